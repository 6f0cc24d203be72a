"""What the data's design record says that an exact test can't allow for."""

from collections.abc import Hashable, Iterable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from ..._frame import column, listed, positions, read_groups
from ..._frame.formulas import bare_name
from ..._utils import warn
from ...design import Design, design_of, is_trial
from .model import Model


def _conditioned_on(model: Model, tested: list[int]) -> set[Hashable]:
    """The names of the categories each of whose levels has a nuisance coefficient."""
    return {
        bare_name(str(name)) if isinstance(name, str) else name
        for name, columns in model.terms.items()
        if name not in model.design.columns and not set(columns) & set(tested)
    }


def _has_unequal_weights(data: Any, design: Design, conditioned: set[Hashable]) -> bool:
    """Whether the weights differ, other than between strata that the test conditions on."""
    name = design.inclusion_prob if design.weight is None else design.weight
    if not isinstance(data, pd.DataFrame) or not len(positions(data, name)):
        return False
    strata = read_groups(data, [key for key in design.strata if key in conditioned], "strata")
    weights = pd.to_numeric(column(data, name, "weight")).to_numpy(np.float64, na_value=np.nan)
    first = weights[0] if strata is None else weights[strata.first][strata.codes]
    return not np.allclose(weights, first, 1e-6, 0)


def _ignored(data: Any, design: Design, conditioned: set[Hashable]) -> str:
    """The warning for a record, or nothing."""
    if is_trial(data, design):
        way, drawn = "trial.cube.effects(...) or RandomizationTest", "assigned"
    else:
        way, drawn = "sample.cube.glm(...)", "drawn"
    if design.cluster and not conditioned.issuperset(design.cluster):
        return (
            f"The data's design record says that whole clusters of {listed(design.cluster)} were "
            f"{drawn}. An exact test takes the rows as independent, so its p-value can be far too "
            f"small. Use {way}."
        )
    if design.replicate_weights or (
        not is_trial(data, design) and _has_unequal_weights(data, design, conditioned)
    ):
        kind = "replicate" if design.replicate_weights else "unequal"
        return (
            f"The data's design record has {kind} weights, which an exact test ignores. It is "
            "valid only if the rows are independent, and the model holds in the sample as it does "
            f"in the population. To allow for the design, use {way}."
        )
    return ""


def warn_of_design(sources: Iterable[Any], model: Model, tested: list[int]) -> None:
    """Warn if the first of the ``sources`` that has a record has clusters or weights in it."""
    for data in sources:
        message = ""
        # The test itself needs no record, so one that can't be read does not stop it.
        with suppress(TypeError, ValueError):
            if (design := design_of(data)) is None:
                continue
            message = _ignored(data, design, _conditioned_on(model, tested))
        if message:
            warn(message)
        return
