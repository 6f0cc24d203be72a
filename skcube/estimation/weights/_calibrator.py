"""Calibration as a transformer: from a sample and known totals to new weights and their record."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from sklearn.base import TransformerMixin
from sklearn.utils.validation import check_is_fitted

from ..._details import CALIBRATIONS, Details, are_bounds
from ..._frame import (
    NUMERIC_KINDS,
    Variable,
    as_floats,
    at_fault,
    check_finite,
    check_free,
    column,
    describe,
    fragile_labels,
    freeze,
    kind_of,
    listed,
    match_levels,
    plain,
    positions,
    read_levels,
    recorded_name,
    reencode,
    set_column,
)
from ..._kernels import Floats
from ..._records import Calibration, Survey, check_drawn_count, raw_terms
from ..._utils import Estimator, Frame, SharedText, Values, check_choice, suggestion, warn
from ...design import ATTRS_KEY, Design, amended, details_of, drawn_of, read_totals
from .._extrapolation import curves
from .._text import survey_text

# A sample's mean is far from its target beyond this many standard deviations, and standard errors.
_FAR, _SIGNIFICANT = 0.3, 2.5
_FEWEST_VALUES = 15

_calibrator_text = SharedText(
    """
    sample : DataFrame
        Drawn rows, each at most once. If it is calibrated, that is replaced.
    """,
    parent=survey_text,
)


def _levels_by_column(
    frame: pd.DataFrame, keys: Iterable[Hashable]
) -> dict[Hashable, list[str | None]]:
    """The levels that keys like ``column[level]`` name in each column; None for its own total."""
    by_text = {str(plain(name)): name for name in frame.columns}
    found: dict[Hashable, list[str | None]] = {}
    for key in keys:
        text = str(key)
        cuts = [k for k, mark in enumerate(text) if mark == "[" and text[:k] in by_text]
        if text in by_text:
            found.setdefault(by_text[text], []).append(None)
        elif cuts and text.endswith("]"):
            found.setdefault(by_text[text[: cuts[-1]]], []).append(text[cuts[-1] + 1 : -1])
        else:
            name = text.partition("[")[0]
            raise ValueError(
                f"totals names {key!r}, but the sample has no such column."
                f"{suggestion(name, ['const', *frame.columns])} The population size is 'const'."
            )
    return found


def _numeric_variable(values: pd.Series, name: Hashable, marked: bool) -> Variable:
    kind = kind_of(values)
    if kind not in NUMERIC_KINDS:
        raise ValueError(
            f"{describe('totals', values)} does not hold numbers, so it has no total. Convert it "
            f"with pd.to_numeric, or give its counts by level: {{{name!r}: {{level: count, ...}}}}."
        )
    check_finite(values, as_floats(values, kind), "totals", missing_ok=marked)
    return Variable(name, kind, (), marked)


def _category_variable(values: pd.Series, name: Hashable, given: list[str]) -> Variable:
    codes, levels = read_levels(values, "totals")
    marked = "missing" in given and "missing" not in levels.to_list()
    given = [level for level in given if not (marked and level == "missing")]
    if (codes < 0).any() and not marked:
        raise ValueError(
            f"{describe('totals', values)} is missing in {at_fault(values.index, codes < 0)}. Fill "
            "those values, or give the count of the level 'missing'."
        )
    matches = match_levels(list(levels), given)
    others = [plain(level) for level, match in zip(levels, matches, strict=True) if match < 0]
    return Variable(name, "category", (*given, *others), marked)


def _read_variables(frame: pd.DataFrame, totals: Mapping[Hashable, float]) -> tuple[Variable, ...]:
    """How to read the columns that the totals name."""
    variables = []
    keys = {str(key): key for key in totals if key != "const"}
    for label, levels in _levels_by_column(frame, keys.values()).items():
        values, name = column(frame, label, "totals"), plain(label)
        given = [level for level in levels if level is not None]
        if None in levels:
            variables.append(_numeric_variable(values, keys[str(name)], "missing" in given))
            given = [level for level in given if level != "missing"]
        if given:
            variables.append(_category_variable(values, name, given))
    return tuple(variables)


@_calibrator_text
class Calibrator(TransformerMixin, Estimator):
    """Adjust the weights as little as possible, so that the sample meets known totals.

    It also corrects for nonresponse: pass the respondents alone, with the sample's record.
    Estimators on the result allow for both. The result has a new record, so store that one with it.

    Parameters
    ----------
    totals : mapping or Series, optional
        Population totals: ``{"const": 6194, "api99": 3914069, "stype": {"E": 4421, ...}}``. The key
        ``"const"`` is the population size, and a category's counts may be a ``value_counts()``.
        By default, the totals in the design record.
    method : {"linear", "raking", "logit"}, default="linear"
        "linear" gives the regression estimator, and its weights can be negative. Those of "raking"
        are positive, and those of "logit" are within ``bounds``.
    bounds : (float, float), optional
        For "logit": the least and the greatest factor of a weight, one on each side of 1. By
        default (0.2, 5).

    Attributes
    ----------
    totals_ : Series
        The totals that were met, by term.
    factor_ : Series
        Each row's calibrated weight over its design weight.
    design_ : Design
        The record of the calibrated sample.

    References
    ----------
    Deville, J.-C. and Särndal, C.-E. (1992). Calibration estimators in survey sampling. *Journal
    of the American Statistical Association* 87, 376-382.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcube import Calibrator, Design
    >>> sample = pd.DataFrame({"sex": ["f", "f", "m"], "p": 0.1})
    >>> calibrator = Calibrator({"sex": {"f": 24, "m": 16}})
    >>> calibrated = calibrator.fit_transform(sample, Design(inclusion_prob="p"))
    >>> calibrated["sample_weight"].round().to_list()
    [12.0, 12.0, 16.0]
    """

    def __init__(
        self,
        totals: Mapping[Any, Any] | pd.Series | None = None,
        *,
        method: Literal["linear", "raking", "logit"] = "linear",
        bounds: tuple[float, float] | Values | None = None,
    ) -> None:
        self.totals = totals
        self.method = method
        self.bounds = bounds

    def fit(self, sample: Frame, design: Design | None = None) -> Self:
        """Calibrate a sample, and keep only the totals, the factors and the record.

        Parameters
        ----------
        {sample, design}

        Returns
        -------
        self
            The fitted calibrator.
        """
        self.fit_transform(sample, design)
        return self

    def fit_transform(self, sample: Frame, design: Design | None = None) -> pd.DataFrame:
        """Calibrate a sample, or its respondents.

        Parameters
        ----------
        {sample, design}

        Returns
        -------
        DataFrame
            The same rows with the calibrated ``sample_weight``, and a new record.
        """
        survey = Survey.read_any_rows(sample, design)
        totals = survey.design.totals if self.totals is None else read_totals(self.totals)
        result, self.design_, factor = self._calibrate(sample, survey, totals)
        self.totals_ = pd.Series(
            list(totals.values()), pd.Index(list(totals), tupleize_cols=False), name="total"
        )
        self.factor_ = pd.Series(factor, result.index, name="factor")
        return result

    def transform(self, sample: Frame, design: Design | None = None) -> pd.DataFrame:
        """Calibrate a sample, or its respondents, to the fitted totals.

        Parameters
        ----------
        {sample, design}

        Returns
        -------
        DataFrame
            The same rows with the calibrated ``sample_weight``, and a new record.
        """
        check_is_fitted(self)
        survey = Survey.read_any_rows(sample, design)
        return self._calibrate(sample, survey, read_totals(self.totals_))[0]

    def _read_bounds(self) -> tuple[float, float] | None:
        check_choice("method", self.method, CALIBRATIONS)
        if self.method != "logit":
            if self.bounds is not None:
                raise ValueError(f"bounds needs method='logit', but method is {self.method!r}.")
            return None
        bounds = (0.2, 5.0) if self.bounds is None else freeze(self.bounds)
        if not are_bounds(bounds):
            raise ValueError(
                "bounds must be two finite factors, one below 1 and one above, such as (0.5, 2), "
                f"and not {self.bounds!r}."
            )
        return bounds

    def _calibrate(
        self, sample: Frame, survey: Survey, totals: Mapping[Hashable, float]
    ) -> tuple[pd.DataFrame, Design, Floats]:
        bounds, frame, design = self._read_bounds(), survey.frame, survey.design
        if not totals:
            raise ValueError(
                "There are no totals to calibrate to. Pass totals={'const': N, column: total, ...}."
            )
        own = totals.keys() == design.totals.keys() and design.variables
        covariates = reencode(frame, design.variables if own else _read_variables(frame, totals))
        calibration = Calibration(
            covariates, totals, self.method, bounds, _has_nonresponse(survey, totals)
        )
        weight = calibration.solve(survey.weight)
        if unmet := calibration.unmet(weight, 1e-8):
            raise _cannot_meet(calibration, unmet, survey.weight)
        if (weight < 0).any():
            warn(
                f"The calibrated weight is negative in {at_fault(frame.index, weight < 0)}. For "
                "positive weights use method='raking' or 'logit'."
            )

        _check_reach(calibration, survey.weight)

        result, names = frame.copy(), {}
        if design.inclusion_prob is None:
            if len(positions(frame, "inclusion_prob")) and not np.allclose(
                column(frame, "inclusion_prob", ""), survey.prob
            ):
                check_free(frame, "inclusion_prob")
            set_column(result, "inclusion_prob", survey.prob)
            names = {"inclusion_prob": "inclusion_prob", "weight": None}
        elif design.weight == "sample_weight":
            check_free(frame, "design_weight")
            set_column(result, "design_weight", survey.weight)
            names = {"weight": "design_weight"}
        set_column(result, "sample_weight", weight)
        drawn = drawn_of(design)
        fragile = [recorded_name(frame, name) for name, _ in drawn.labels]
        drawn = dataclasses.replace(drawn, rows=len(frame), labels=fragile_labels(frame, fragile))
        if drawn.estimates is not None or design.variables:
            estimates = survey.covariates.totals(1 / survey.prob)
            drawn = dataclasses.replace(drawn, estimates=tuple(estimates.tolist()))
        record = amended(design, Details(calibration=calibration.recorded()), drawn, **names)
        result.attrs = {**getattr(sample, "attrs", {}), ATTRS_KEY: record.to_dict()}
        factor = np.divide(
            weight, survey.weight, out=np.ones(len(weight)), where=survey.weight != 0
        )
        return result, record, factor


def _check_reach(calibration: Calibration, weight: Floats) -> None:
    """Warn of a long-tailed column whose total the sample can meet only by extrapolating."""
    covariates, totals = calibration.covariates, calibration.totals
    starts = np.cumsum([0] + [block.n_levels or 1 for block in covariates.blocks])
    size, share = totals.get("const", weight.sum()), weight / weight.sum()
    for start, block in zip(starts[1:], covariates.blocks[1:], strict=False):
        name = covariates.names[start]
        if block.n_levels or block.filled or name not in totals or not size > 0:
            continue
        mean = share @ block.values
        gaps = (block.values - mean) * block.scale
        deviation = np.sqrt(share @ np.square(gaps))
        if not deviation > 0 or len(np.unique(gaps)) < _FEWEST_VALUES:
            continue
        # Both in standard deviations.
        shift = (totals[name] / size - mean) * block.scale / deviation
        towards_tail = shift * np.sign(share @ (gaps / deviation) ** 3)
        is_far = towards_tail > max(_FAR, _SIGNIFICANT * np.linalg.norm(share))
        if is_far and curves(gaps[:, None], np.zeros(1, np.intp)).size:
            warn(
                f"The sample lacks the largest values of {name!r}: its mean is {abs(shift):.2g} "
                "standard deviations from that of the totals. Calibrating extrapolates to them, so "
                "intervals will be too short. Check the total, or use counts by size class."
            )


def _has_nonresponse(survey: Survey, totals: Mapping[Hashable, float]) -> bool:
    """Whether drawn rows are absent. More rows than were drawn, or changed ones, are refused."""
    design, rows, units = survey.design, drawn_of(survey.design).rows, survey.expected_units
    absent = False
    if (earlier := details_of(design).calibration) is not None:
        absent = earlier.nonresponse
        if lost := [name for name in earlier.totals if name not in totals]:
            warn(
                "Calibrating starts again from the design weights, so the totals of "
                f"{listed(lost)} are no longer met. Give all the totals at once."
            )
    if rows is not None:
        absent |= len(survey.frame) < rows
        check_drawn_count(max(len(survey.frame), rows), rows, "rows")
    elif units is not None:
        absent |= survey.n_units < math.floor(units)
    if not absent:
        survey.check_complete()
    return absent


def _cannot_meet(calibration: Calibration, unmet: list[Hashable], weight: Floats) -> ValueError:
    """An error that names the totals at fault, and the likeliest cause."""
    names, terms = calibration.covariates.names, raw_terms(calibration.covariates)
    empty = [
        name
        for name, used in zip(names, np.count_nonzero(terms, axis=0), strict=True)
        if not used and name in unmet
    ]
    linear = dataclasses.replace(calibration, method="linear", bounds=None)
    if empty:
        unmet, cause = (
            empty,
            "no row of the sample has a value there. Merge levels, or leave it out.",
        )
    elif contradictory := linear.unmet(linear.solve(weight), 1e-8):
        unmet = contradictory
        cause = (
            "in this sample it follows from the other totals, and disagrees with them. Check that "
            "each category's counts add up to the population size, and that the sample has more "
            "rows than there are totals."
        )
    elif calibration.bounds is not None:
        cause = f"no factors within bounds={calibration.bounds} reach it. Widen the bounds."
    else:
        cause = "no positive weights reach it. Check the totals, use fewer, or use method='linear'."
    return ValueError(f"The total of {listed(unmet, 10)} can't be met: {cause}")
