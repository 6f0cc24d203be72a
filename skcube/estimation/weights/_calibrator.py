"""Calibration as a transformer: from a sample and known totals to new weights and their record."""

from __future__ import annotations

import dataclasses
import math
import numbers
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from sklearn.base import TransformerMixin
from sklearn.utils.validation import check_is_fitted

from ..._details import CALIBRATIONS, Calibrated, Details, Drawn, are_bounds, are_limits
from ..._frame import (
    at_fault,
    check_free,
    column,
    fragile_labels,
    freeze,
    listed,
    name_role,
    name_roles,
    plain,
    positions,
    recorded_name,
    reencode,
    set_column,
)
from ..._kernels import Floats
from ..._records import (
    Calibration,
    Growing,
    Survey,
    check_drawn_count,
    read_scope,
    step_totals,
    with_stand_ins,
)
from ..._utils import (
    Columns,
    Estimator,
    Frame,
    RowValues,
    SharedText,
    ShowsResult,
    Values,
    check_choice,
    progress_bar,
    warn,
)
from ...design import (
    ATTRS_KEY,
    Design,
    amended,
    design_of,
    details_of,
    drawn_of,
    has_two_stages,
    read_totals,
    steps_of,
)
from .._text import survey_text
from ..variance import read_replicate
from ._checks import (
    cannot_meet,
    check_certain,
    check_limits,
    check_reach,
    check_shared,
    check_steps,
    check_strata_are_whole,
    check_unlisted,
)
from ._defaults import in_each_period, periods_to_fill, recorded_targets
from ._rounding import reconciled
from ._targets import Targets, as_counts

_calibrator_text = SharedText(
    """
    sample : DataFrame
        Drawn rows, each at most once. A calibration that was the last step is replaced, unless
        ``keep`` is true.
    """,
    parent=survey_text,
)


@_calibrator_text
class Calibrator(ShowsResult, TransformerMixin, Estimator, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """Adjust the weights as little as possible, so that the sample meets known totals.

    It also corrects for nonresponse: pass the respondents alone, with the sample's record. The
    weight of the nonrespondents is then first shared among the respondents of their stratum.
    Estimators on the result allow for all of this. The result has a new record, so store that one
    with it. If the sample has replicate weights, each of them is calibrated too.

    Parameters
    ----------
    totals : mapping, Series, DataFrame or list of those, optional
        Population totals: ``{"const": 6194, "api99": 3914069, "stype": {"E": 4421, ...}}``. The key
        ``"const"`` is the population size, and a category's counts may be a ``value_counts()``.
        They may be shares or percentages instead. A crossed table is a ``groupby([a, b]).size()``
        or a ``pd.crosstab``. Amounts by level are ``{"vat": frame.groupby("nace")["vat"].sum()}``,
        or that Series alone, or a DataFrame of several. Tables that disagree only through rounding
        are moved until they agree. By default, the totals are all that the draw kept: those of its
        balance, its strata, its margins and its measure of size.
    method : {"linear", "raking", "logit"}, default="linear"
        "linear" gives the regression estimator, and its weights can be negative. Those of "raking"
        are positive, and those of "logit" are within ``bounds``.
    bounds : (float, float), optional
        The least and the greatest factor of a weight, one on each side of 1. They don't count the
        factor for nonresponse, which comes first. "linear" and "raking" are cut off at them, and
        have none by default. "logit" only nears them, and has (0.2, 5).
    trim : float or (float, float), optional
        The greatest final weight, or the least and the greatest, of which one may be None. The
        other weights move so that the totals are still met.
    eligible : column name, Series or array, optional
        False for the units that were found to be out of scope. Pass their rows with the
        respondents'. They get the weight 0. With the frame's totals, the absent units are taken to
        be out of scope as often as those that were reached.
    scope : {"auto", "frame", "eligible"}, default="auto"
        With ``eligible``: whether the totals count the whole frame, or only the units in scope.
        "auto" tells by their sum. If it can't, it takes them for the frame's, with a warning.
    same_within : column name or list of them, optional
        Groups, such as households, whose rows all get one weight. They must have one before
        calibration too. Rows that are out of scope still get 0.
    keep : bool, default=False
        Start from the weights of an earlier calibration, and make this one a further step.

    Attributes
    ----------
    totals_ : Series
        The totals that were met, by term.
    factor_ : Series
        Each row's calibrated weight divided by its design weight, so with any factor for
        nonresponse.
    design_ : Design
        The record of the calibrated sample.

    See Also
    --------
    RegressionEstimator : A total that a model makes more precise.
    Design : The record of how a sample was drawn.

    Notes
    -----
    A Series holds amounts if it is named after a numeric column of the sample, and its index after
    other columns. It holds counts if it has any other name or none, if it is named ``count`` or
    ``proportion``, or if it is named after the design's weights or ``fpc``.
    ``groupby("nace")["vat"].count()`` has the names of a sum, so it is told by its numbers, with a
    warning. A key settles the matter: ``{"vat": table}`` for amounts, and ``{"nace": table}`` for
    counts.

    Published tables seldom agree to the last digit. If the counts of two classifications add up to
    sizes within 0.1% of each other, they are scaled to agree. Any gap that is left is shared out by
    least squares, so that the more coarsely rounded table moves more. That covers tables that share
    a column, nested classifications and amounts. A stated grand total moves only if the tables
    can't close the gap. ``totals_`` has the totals that were met.

    A table's rounding unit is the largest of 1, 5, 10, 50 and so on, or of 0.5, 0.1 and so on, that
    divides all its entries. A unit above 1 counts as at most 1% of the table's sum. A gap that
    rounding to these units can't explain is an error, which names the totals.

    The factor for nonresponse comes first, and ``bounds`` does not count it. If half of a stratum
    responds, ``bounds=(0.5, 2)`` keeps its weights between 1 and 4 times the design's. Where the
    record has no counts by stratum, the whole sample's response rate is used. ``factor_`` and
    ``summary()`` show both factors together. If ``"logit"`` can meet the totals only when its
    bounds count both factors, it does so with a warning.

    With ``same_within``, each row's terms are replaced by its group's means. A row that is out of
    scope still gets 0. A replicate that starts from different weights within a group multiplies
    them all by one factor.

    With nonresponse:

    - The strata respond at different rates: The weight of each stratum's nonrespondents is first
      shared among its respondents. The record has the counts for this if there are up to 2,000
      strata, with four rows each on average. Otherwise there is a warning, unless the strata's
      counts are among the totals.
    - Some rows were certain to be drawn: They are a class of their own. If they all answered, they
      keep their weights.
    - Whole clusters refuse: They count as missing clusters. The standard errors are then larger
      than if as many scattered rows were missing.
    - Nobody in a stratum responds: That is an error if the stratum had five units or 5% of the
      weight. The others stand in for a smaller stratum, with a warning.
    - Some units turn out to be out of scope, such as empty houses: Keep their rows, and pass a
      column that is false for them as ``eligible=``. They stand for the frame's other such units,
      and then get the weight 0. ``scope=`` says whether your totals include such units, if their
      sum does not show it.

    References
    ----------
    Deville, J.-C. and Särndal, C.-E. (1992). Calibration estimators in survey sampling. *Journal
    of the American Statistical Association* 87, 376-382.

    Lemaître, G. and Dufour, J. (1987). An integrated method for weighting persons and families.
    *Survey Methodology* 13, 199-207.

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

    _result = "factor_"
    # A calibrator that an earlier release pickled may lack these.
    trim: float | tuple[float | None, float | None] | Values | None = None
    eligible: RowValues | None = None
    scope: Literal["auto", "frame", "eligible"] = "auto"
    same_within: Columns = None
    keep = False
    _default: Targets | None = None

    def __init__(
        self,
        totals: Mapping[Any, Any] | pd.Series | pd.DataFrame | Sequence[Any] | None = None,
        *,
        method: Literal["linear", "raking", "logit"] = "linear",
        bounds: tuple[float, float] | Values | None = None,
        trim: float | tuple[float | None, float | None] | Values | None = None,
        eligible: RowValues | None = None,
        scope: Literal["auto", "frame", "eligible"] = "auto",
        same_within: Columns = None,
        keep: bool = False,
    ) -> None:
        self.totals = totals
        self.method = method
        self.bounds = bounds
        self.trim = trim
        self.eligible = eligible
        self.scope = scope
        self.same_within = same_within
        self.keep = keep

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
        result, self.design_, calibration = self._calibrate(sample, design, self.totals)
        rules = calibration.rules
        is_fixed = self.totals is None and not rules.estimated_size
        self._default = Targets(dict(rules.totals), rules.variables, True) if is_fixed else None
        totals, before = calibration.totals, calibration.design_weight
        after = calibration.calibrated_weight * calibration.eligibility_factor
        factor = np.divide(after, before, out=np.ones(len(after)), where=before != 0)
        self.totals_ = pd.Series(
            list(totals.values()), pd.Index(list(totals), tupleize_cols=False), name="total"
        )
        self.factor_ = pd.Series(factor, result.index, name="factor")
        rows = {"design": before, "calibrated": after, "factor": factor * (before != 0)}
        table = pd.DataFrame([_described(weight) for weight in rows.values()], list(rows))
        table.loc["factor", ["sum", "effective_n"]] = np.nan
        self._table = table.rename_axis("weights")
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
        # Shares and tables are read against each sample anew.
        totals = self._default or (
            read_totals(self.totals_) if self.totals is None else self.totals
        )
        return self._calibrate(sample, design, totals)[0]

    def _read_bounds(self) -> tuple[float, float] | None:
        check_choice("method", self.method, CALIBRATIONS)
        if self.method != "logit" and self.bounds is None:
            return None
        bounds = (0.2, 5.0) if self.bounds is None else freeze(self.bounds)
        if not are_bounds(bounds):
            raise ValueError(
                "bounds must be two finite factors, one below 1 and one above, such as (0.5, 2), "
                f"and not {self.bounds!r}."
            )
        return bounds

    def _read_trim(self) -> tuple[float | None, float | None] | None:
        trim = freeze((None, self.trim) if isinstance(self.trim, numbers.Real) else self.trim)
        if isinstance(trim, tuple):
            trim = tuple(None if bound in ("inf", "-inf") else bound for bound in trim)
        if trim is not None and not are_limits(trim):
            raise ValueError(
                "trim must be the greatest weight, or the least and the greatest, such as "
                f"(10, 500) or (10, None), and not {self.trim!r}."
            )
        return trim  # type: ignore[no-any-return]

    def _read_rules(self, survey: Survey, targets: Targets | None) -> Calibrated:
        """All that the record will say of this calibration."""
        frame, design, trim = survey.frame, survey.design, self._read_trim()
        eligible = None
        if self.eligible is not None:
            eligible = plain(name_role(frame, self.eligible, "eligible"))
        scope, size = read_scope(frame, eligible), design.totals.get("const")
        if not (scope & (survey.weight != 0)).any():
            raise ValueError("eligible is False in every row, so nothing is left to weight.")
        check_choice("scope", self.scope, ("auto", "frame", "eligible"))
        share = survey.weight @ scope / survey.weight.sum()
        in_scope = eligible is not None and self.scope == "eligible"
        if (
            targets is not None
            and not targets.are_recorded
            and share < 1 - 1e-12
            and self.scope == "auto"
        ):
            in_scope = targets.leave_out_some(size, share)
        if targets is None:
            is_optional = trim is not None or eligible is not None or bool(steps_of(design))
            targets = recorded_targets(survey, is_optional)
        if not targets.totals:
            raise ValueError(
                "There are no totals to calibrate to. Pass totals={'const': N, column: total, ...}."
            )
        counted = (survey.weight != 0) & (scope | (not in_scope))
        rows, totals, is_estimated = with_stand_ins(frame, counted), dict(targets.totals), False
        is_own = totals.keys() == design.totals.keys() and design.variables
        variables = design.variables if is_own else targets.variables(rows)
        n_periods = periods_to_fill(survey, targets, variables)
        if totals != design.totals and not targets.are_recorded:
            covariates = reencode(rows, variables)
            weight, size = survey.weight * counted / n_periods, size and size / n_periods
            if in_scope and size is not None:
                # The number in scope is not known, but their share of the frame is estimated.
                weight, size = weight * size * n_periods / survey.weight.sum(), None
            totals, is_estimated = as_counts(covariates, totals, weight, size)
        if n_periods > 1:
            totals, variables = in_each_period(rows, totals, variables)
        nonresponse, by_stratum = _has_nonresponse(survey, totals), False
        counts = [
            set(variable.columns)
            for variable in variables
            if variable.kind in ("category", "crossed")
        ]
        has_strata = not targets.are_recorded and any(
            columns >= set(design.strata) for columns in counts
        )
        if nonresponse:
            check_certain(survey)
            by_stratum = survey.rates.is_apart is not None or bool(
                is_estimated and steps_of(design)
            )
            by_stratum &= survey.rates.factor is not None
        if design.strata and not has_strata:
            if nonresponse:
                survey.rates.check_strata(survey.base, bool(variables))
                by_stratum = survey.rates.factor is not None
            else:
                check_strata_are_whole(survey.base)
        elif nonresponse and design.replicate_weights and not design.strata:
            warn(
                "Rows have gone since the replicates were made, and their record has no strata, so "
                "the weights can't allow for strata that responded less than others. Calibrate the "
                "respondents first, and then call with_replicates."
            )
        if by_stratum and is_estimated and steps_of(design):
            # The size is then that which all the rows of the step before gave.
            factor = float(np.average(survey.rates.factor, weights=survey.weight))  # type: ignore[arg-type]
            totals = {name: total * factor for name, total in totals.items()}
        bounds = self._read_bounds()
        own_bounds = nonresponse and bounds is not None
        return Calibrated(
            self.method,
            bounds,
            totals,
            variables,
            nonresponse,
            by_stratum,
            trim,
            eligible,
            in_scope,
            is_estimated,
            own_bounds,
            _response_rate(survey) if own_bounds and survey.rates.factor is None else None,
            targets.are_recorded and self.same_within is None and bool((survey.weight == 1).any()),
            tuple(map(plain, name_roles(frame, self.same_within, "same_within"))),
        )

    def _calibrate(
        self, sample: Frame, design: Design | None, given: Any
    ) -> tuple[pd.DataFrame, Design, Calibration]:
        self._read_bounds()
        check_choice("keep", self.keep, (True, False))
        record = design_of(sample, design)
        if self.keep and record is not None and details_of(record).calibration is not None:
            survey = Survey.read(sample, design)
            closed = Growing.of(survey).frame(np.arange(len(survey.frame)))
            closed.attrs = {**getattr(sample, "attrs", {}), **closed.attrs}
            sample, design = closed, None
        survey = Survey.read_any_rows(sample, design)
        survey.check_one_wave()
        frame, targets = survey.frame, given
        if not (given is None or isinstance(given, Targets)):
            targets = Targets.read(given, survey)
        calibration = survey.calibrated_by(self._read_rules(survey, targets))
        check_shared(calibration)
        check_limits(calibration, frame.index)
        if targets is not None and calibration.unmet(calibration.calibrated_weight, 1e-8):
            calibration = reconciled(calibration, targets.totals) or calibration
        if calibration.rules.own_bounds and calibration.unmet(calibration.calibrated_weight, 1e-8):
            calibration = _with_whole_bounds(survey, calibration)
        if unmet := calibration.unmet(calibration.calibrated_weight, 1e-8):
            raise cannot_meet(calibration, unmet)
        weight = calibration.calibrated_weight * calibration.eligibility_factor
        if (weight < 0).any():
            warn(
                f"The calibrated weight is negative in {at_fault(frame.index, weight < 0)}. For "
                "positive weights use method='raking' or 'logit'."
            )
        check_reach(calibration)
        check_unlisted(calibration)
        check_steps(survey, calibration, given is not None)
        result, record = frame.copy(), design_of(sample, design) or survey.design
        if record.replicate_weights:
            record = _with_replicates(survey, calibration, result)
        else:
            # The survey's record lacks any balanced columns that have been dropped or edited.
            names = "weight", "variables", "balance", "totals"
            as_read = {name: getattr(survey.design, name) for name in names}
            record = amended(record, drawn=drawn_of(survey.design), **as_read)
            record = _recorded(survey, record, calibration.rules, result)
        set_column(result, "sample_weight", weight)
        result.attrs = {**getattr(sample, "attrs", {}), ATTRS_KEY: record.to_dict()}
        return result, record, calibration

    def summary(self) -> pd.DataFrame:
        """What calibration did to the weights.

        Returns
        -------
        DataFrame
            A row each for the design weights, the calibrated ones and their ratio, over the rows
            that have a weight. The columns are ``n``, ``sum``, ``min``, ``median``, ``max``, ``cv``
            and ``effective_n``, which is Kish's: the size of an equally weighted sample that would
            be as precise for an outcome that has nothing to do with the weights.
        """
        check_is_fitted(self)
        if not hasattr(self, "_table"):
            raise ValueError(
                "An earlier release fitted this calibrator. Fit it again to use this method."
            )
        return self._table.copy()

    def _shown(self) -> tuple[Mapping[str, Any], pd.DataFrame | None]:
        facts = {"Method": self.method, "Totals": self.totals_.index.to_list()}
        return facts, getattr(self, "_table", None)


def _with_whole_bounds(survey: Survey, calibration: Calibration) -> Calibration:
    """Logit bounds that were chosen to count the factor for nonresponse do, with a warning."""
    other = survey.calibrated_by(calibration.rules._replace(own_bounds=False, response_rate=None))
    if calibration.rules.method != "logit" or other.unmet(other.calibrated_weight, 1e-8):
        return calibration
    warn(
        f"The totals can't be met with bounds={calibration.rules.bounds} on the calibration's own "
        "factor, so they are taken to bound it together with the factor for nonresponse. Pass "
        "bounds that leave that out."
    )
    return other


def _described(weight: Floats) -> dict[str, float]:
    weight = weight[weight != 0]
    return {
        "n": len(weight),
        "sum": weight.sum(),
        "min": weight.min(),
        "median": float(np.median(weight)),
        "max": weight.max(),
        "cv": weight.std() / weight.mean(),
        "effective_n": weight.sum() ** 2 / (weight @ weight),
    }


def _recorded(survey: Survey, design: Design, rules: Calibrated, result: pd.DataFrame) -> Design:
    """The calibrated sample's record. The design weights get their own column in ``result``."""
    frame = survey.frame
    base = survey.base
    if design.inclusion_prob is None and base.fractions is None and survey.inside is None:
        if len(positions(frame, "inclusion_prob")) and not np.allclose(
            column(frame, "inclusion_prob", ""), base.prob
        ):
            check_free(frame, "inclusion_prob")
        set_column(result, "inclusion_prob", base.prob)
        design = amended(design, inclusion_prob="inclusion_prob", weight=None)
    elif design.weight == "sample_weight" and not steps_of(design):
        check_free(frame, "design_weight")
        set_column(result, "design_weight", survey.weight)
        design = amended(design, weight="design_weight")
    drawn = drawn_of(design)
    names = dict.fromkeys([*(name for name, _ in drawn.labels), *rules.same_within])
    fragile = [recorded_name(frame, name) for name in names]
    labels = fragile_labels(frame, fragile)
    units = drawn.units if steps_of(design) else None
    drawn = dataclasses.replace(drawn, rows=len(frame), units=units, labels=labels)
    is_first_loss = rules.nonresponse and details_of(design).calibration is None
    if is_first_loss and base.is_balanced and not (steps_of(design) or has_two_stages(design)):
        drawn = dataclasses.replace(drawn, cluster_estimates=drawn.estimates)
    if drawn.estimates is not None or design.variables:
        estimates = base.covariates.totals(1 / base.prob)
        drawn = dataclasses.replace(drawn, estimates=tuple(estimates.tolist()))
    drawn = dataclasses.replace(drawn, step_totals=step_totals(base.frame, base.design, base.prob))
    return amended(design, Details(calibration=rules), drawn)


def _with_replicates(survey: Survey, calibration: Calibration, result: pd.DataFrame) -> Design:
    """Calibrate each replicate in ``result``. They then hold all that the record has to say."""
    design = survey.design
    with progress_bar(len(design.replicate_weights), "auto", "replicate") as advance:
        for name in design.replicate_weights:
            start = read_replicate(survey, name)
            met = calibration.meeting(start)
            if (met[start >= 0] < 0).any() or calibration.unmet(met, 1e-6, start):
                raise ValueError(
                    f"The replicate {name!r} can't meet the totals with positive weights. Use "
                    "method='raking', fewer totals or wider bounds, or merge rare levels."
                )
            result[recorded_name(result, name)] = met * calibration.eligibility_factor
            advance(1)
    size = dataclasses.replace(survey, calibration=calibration).known_size
    totals = {} if size is None else {"const": size}
    changes: dict[str, Any] = {"weight": "sample_weight", "inclusion_prob": None, "size": None}
    return amended(design, drawn=Drawn(len(result)), totals=totals, **changes)


def _response_rate(survey: Survey) -> float:
    """The share of the drawn rows that are here, or else that of the expected units."""
    rows, earlier = drawn_of(survey.design).rows, details_of(survey.design).calibration
    # A calibrated sample's record counts only the respondents' rows.
    before = earlier.response_rate if earlier is not None and earlier.nonresponse else 1.0
    if rows and before:
        return before * len(survey.frame) / rows
    return min(survey.base.n_units / (survey.design.size or survey.base.n_units), 1.0)


def _has_nonresponse(survey: Survey, totals: Mapping[Hashable, float]) -> bool:
    """Whether drawn rows are absent. More rows than were drawn, or changed ones, are refused."""
    design, rows, units = survey.design, drawn_of(survey.design).rows, survey.expected_units
    absent = False
    if (earlier := details_of(design).calibration) is not None:
        absent = earlier.nonresponse
        if lost := [name for name in earlier.totals if name not in totals]:
            warn(
                "Calibrating starts again from the design weights, so the totals of "
                f"{listed(lost)} are no longer met. Give all the totals at once, or pass keep=True."
            )
    if rows is not None:
        absent |= len(survey.frame) < rows
        check_drawn_count(max(len(survey.frame), rows), rows, "rows")
    elif units is not None:
        absent |= survey.base.n_units < math.floor(units)
    if not absent:
        survey.check_complete()
    return absent
