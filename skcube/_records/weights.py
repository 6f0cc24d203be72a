"""A sample's probabilities and weights, and which to believe where they disagree."""

import numpy as np
import pandas as pd

from .._frame import at_fault, column, describe, positions, read_numbers, recorded_name
from .._kernels import Floats
from .._utils import warn
from ..design import Design, design_of, details_of
from .columns import read_positive, recorded_columns

# How far rounding in a file may take a weight from the inverse of its probability.
_ROUNDED = 1e-2


def _read_weight(values: pd.Series, low: float = -np.inf) -> Floats:
    if values.hasnans:
        raise ValueError(
            f"{describe('weight', values)} is missing in "
            f"{at_fault(values.index, values.isna().to_numpy())}. If those rows are outside the "
            "subsample that it weights, fill it with 0, as fillna(0) does. Keep the rows, since "
            "their strata and clusters count in the standard errors."
        )
    return read_numbers(values, "weight", low=low)


def read_weights(frame: pd.DataFrame, design: Design) -> tuple[Floats, Floats]:
    """Each row's probability and weight."""
    high = np.inf if design.replace else 1 + 1e-9
    if design.inclusion_prob is None:
        (values,) = recorded_columns(frame, [design.weight], "weight")
        weight = _read_weight(values, low=0)
        if not weight.any():
            raise ValueError(f"The weight {design.weight!r} is 0 in every row.")
        if len(weight) > 10 and abs(2 * weight.max() / weight.sum() - 1) < 1e-6:
            raise ValueError(
                f"The weight in {at_fault(frame.index, weight == weight.max())} is the sum of all "
                "the others. Drop the file's row of totals."
            )
        prob = 1 / np.maximum(weight, 1e-150)
        is_inverse = design.fpc is True or (design.cluster_prob is not None and design.fpc is None)
        if is_inverse and (faulty := (prob > high) & (weight > 0)).any():
            raise ValueError(
                f"The weight {design.weight!r} is below 1 in {at_fault(frame.index, faulty)}, "
                "so it is not the inverse of a probability. For rescaled weights, pass "
                "Design(fpc=False), which makes no finite population correction."
            )
        # Relative weights stand for no probability, and keep their ratios.
        if (prob > high).any():
            return prob, weight
    else:
        prob = read_positive(frame, design.inclusion_prob, "inclusion_prob", high)
        weight = 1 / prob
        if design.weight is not None:
            weight = _read_weight(recorded_columns(frame, [design.weight], "weight")[0])
    return (prob if design.replace else np.minimum(prob, 1.0)), weight


def read_site_sizes(frame: pd.DataFrame, design: Design) -> Floats | None:
    """The area or the length that each row stands for, if the rows are sites of ``area_frame``."""
    if (name := details_of(design).site_size) is None:
        return None
    try:
        recorded_name(frame, name)
    except ValueError:
        warn(
            f"The sample's sites have lost their column {name!r}, so the estimates are per site "
            f"and not per {name}. They are biased if the sites differ in size: keep that column."
        )
        return None
    return read_positive(frame, name, "site_size")


def check_not_outdated(sample: object, given: object, record: Design) -> None:
    """Warn of a record from before the calibration of a sample that carries its own."""
    if given is None or record.weight in (None, "sample_weight"):
        return
    carried = design_of(sample)
    is_calibrated = carried is not None and details_of(carried).calibration is not None
    if is_calibrated and carried and carried.weight == record.weight and carried != record:
        warn(
            "The sample has been calibrated, but design= names the earlier weights in "
            f"{record.weight!r}, and the estimates use those. Leave out design= for the new ones."
        )


def uses_sample_weight(frame: pd.DataFrame, design: Design, prob: Floats) -> bool:
    """Whether to use a column ``sample_weight`` that the record does not name. Warns if need be."""
    if details_of(design).calibration is not None or design.weight == "sample_weight":
        return False
    if design.replicate_weights and design.weight is not None:
        return False

    def numbers(name: str) -> Floats:
        values = pd.to_numeric(column(frame, name, "weight"), errors="coerce")
        return values.to_numpy(np.float64, na_value=np.nan)

    if not len(positions(frame, "sample_weight")):
        for name in ("sample_weight_x", "sample_weight_y") * (design.weight is None):
            if len(positions(frame, name)) and np.abs(numbers(name) * prob - 1).max() > _ROUNDED:
                raise ValueError(
                    f"A merge has renamed sample_weight, and {name} is not 1 / "
                    f"{design.inclusion_prob}. Give the right weights their name again, or drop "
                    "those columns to use the probabilities."
                )
        return False
    stored = numbers("sample_weight")
    gap = np.abs(stored * prob - 1).max()
    if gap <= _ROUNDED:
        # A file has rounded one of them, or else a calibration has hardly moved the weights.
        return bool(design.weight is None and gap > 1e-6)
    has_prob = len(positions(frame, "inclusion_prob")) > 0
    is_plain = has_prob and np.abs(stored * numbers("inclusion_prob") - 1).max() <= _ROUNDED
    remedy = "If the sample was calibrated, pass the record of the calibrated sample."
    if design.weight is not None:
        if has_prob and not is_plain:
            warn(
                "sample_weight is not 1 / inclusion_prob, but the estimates use the record's "
                f"weight {design.weight!r}. {remedy} Or name it in Design(weight=)."
            )
        return False
    fault = f"sample_weight is not 1 / {design.inclusion_prob}"
    if is_plain:
        warn(f"{fault}, and is left aside, since it is only 1 / inclusion_prob.")
        return False
    warn(
        f"{fault}. The estimates use sample_weight, but their standard errors can't allow for how "
        f"it was made. {remedy} To use the probabilities instead, drop sample_weight."
    )
    return True


def stored_weight(frame: pd.DataFrame, weight: Floats) -> Floats:
    """The column ``sample_weight`` if it has been edited, with a warning, or else these weights."""
    if not len(positions(frame, "sample_weight")):
        return weight
    stored = _read_weight(column(frame, "sample_weight", "weight"))
    if np.allclose(stored, weight, _ROUNDED, 0):
        return weight
    warn(
        "sample_weight is not what the record's steps give. The estimates use it, but their "
        "standard errors can't allow for how it was made. If the sample was calibrated, pass the "
        "record of the calibrated sample. To use the steps' own weights, drop sample_weight."
    )
    return stored
