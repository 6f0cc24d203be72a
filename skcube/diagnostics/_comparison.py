"""Several designs on one frame, side by side."""

from __future__ import annotations

import copy
import time
import warnings
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, TypeAlias, cast

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.base import clone

from .._core import RandomDesign
from .._frame import (
    as_frame,
    at_fault,
    column,
    encode,
    listed,
    read_numbers,
    recorded_name,
    several,
)
from .._frame.spatial import name_coordinates
from .._kernels import Floats
from .._records import Outcomes
from .._utils import (
    Columns,
    Frame,
    Metric,
    Progress,
    RandomState,
    check_choice,
    check_count,
    common_text,
    progress_bar,
    resolve_seed,
)
from ..assignment import BaseAssigner
from ..design import details_of
from ..estimation import (
    HorvitzThompson,
    TreatmentEffect,
    check_one_period,
    outcome_columns,
    seen_by,
)
from ..planning import IS_GRID
from ._draws import check_design, counts, probabilities
from ._robustness import Spectrum
from ._spread import voronoi_index

Designs: TypeAlias = Mapping[Any, RandomDesign] | Sequence[RandomDesign] | RandomDesign

# With fewer draws than this for each unit, a simulated eigenvalue says too little.
_DRAWS_A_UNIT = 2
# At most so many draws get an interval, which gives a coverage to within about a point.
_MOST_ANALYSED = 1000


def _named(designs: Designs) -> dict[Hashable, RandomDesign]:
    if not isinstance(designs, Mapping):
        listing: Sequence[Any] = designs if isinstance(designs, list | tuple) else [designs]
        designs = {}
        for design in listing:
            check_design(design, "Each of designs")
            name, count = design._method, 1
            while name in designs:
                count += 1
                name = f"{design._method} {count}"
            designs[name] = design
    if not designs:
        raise ValueError("designs is empty. Pass a list or a mapping of samplers or assigners.")
    for name, design in designs.items():
        check_design(design, f"designs[{name!r}]")
    return dict(designs)


def _in_either_order(X: Any, designs: Any) -> tuple[pd.DataFrame, dict[Hashable, RandomDesign]]:
    if isinstance(designs, pd.DataFrame | np.ndarray):
        X, designs = designs, X
    named = _named(designs)
    frame = as_frame(X)
    frame.attrs[IS_GRID] = None  # Only totals are compared, which sites don't change.
    return frame, named


def _fit_and_time(design: RandomDesign, X: Frame, seed: int) -> tuple[RandomDesign, float]:
    """A fitted copy, and the time to fit and draw once its kernels are loaded."""
    clone(design).fit(X).draw(1, seed, progress=False)
    with warnings.catch_warnings(action="ignore"):
        start = time.perf_counter()
        fitted = clone(design).fit(X)
        fitted.draw(1, seed, progress=False)
        return fitted, time.perf_counter() - start


def _used_columns(fitted: Mapping[Hashable, RandomDesign], role: str) -> list[pd.Series]:
    """The columns that any of the designs has in a role."""
    results: dict[Hashable, pd.Series] = {}
    for design in fitted.values():
        for name in getattr(design.design_, role) or ():
            names = [recorded_name(design.frame_, name)]
            results.setdefault(name, several(design.frame_, names, role)[0])
    return list(results.values())


def _read_spread(
    frame: pd.DataFrame, fitted: Mapping[Hashable, RandomDesign], spread: Columns, metric: str
) -> tuple[list[pd.Series], Metric]:
    """The coordinates, and their metric: by default those of the designs that spread."""
    if spread is not None:
        frame = as_frame(frame)
        names, chosen_metric = name_coordinates(frame, spread, metric)
        places = [column(frame, name, "spread") for name in names]
    else:
        places, chosen_metric = _used_columns(fitted, "spread"), metric
    records = [design.design_ for design in fitted.values()]
    names = tuple(values.name for values in places)
    metrics = {details_of(record).metric for record in records if record.spread == names}
    if metric == "auto" and len(metrics) == 1:
        chosen_metric = metrics.pop() or chosen_metric
    return places, cast(Metric, chosen_metric) if places else "euclidean"


def _measure(
    design: RandomDesign,
    terms: Floats,
    outcomes: Outcomes | None,
    coords: Floats,
    metric: Metric,
    n_draws: int,
    seed: int,
    progress: Progress,
) -> dict[Hashable, float]:
    prob, spectrum = probabilities(design), Spectrum(design)
    exact = spectrum.exact()
    is_simulated = exact is None and not spectrum.is_too_large
    is_simulated &= n_draws >= _DRAWS_A_UNIT * len(spectrum.rows)
    (n_rows, width), sizes = terms.shape, prob.sum(axis=1)
    values = terms if outcomes is None else np.hstack([terms, outcomes.values])
    weight = np.divide(1.0, prob, out=np.zeros(prob.shape), where=prob > 0)
    errors, spreads = [], []
    n_spread = int(np.clip(100_000 // prob.size, 3, 100)) * bool(coords.shape[1])
    for batch in counts(design, n_draws, seed, progress):
        errors.append(
            ((batch * weight - 1).reshape(-1, n_rows) @ values).reshape(*batch.shape[:2], -1)
        )
        if is_simulated:
            spectrum.add(batch)
        for draw in batch[:n_spread]:
            n_spread -= 1
            spreads += [
                voronoi_index(coords, np.minimum(period_prob, 1.0), drawn > 0, metric=metric)
                for period_prob, drawn in zip(prob, draw, strict=True)
                if drawn.any()
            ]
    error = np.concatenate(errors)
    # What a simple random sample of the same size gives for one whitened term.
    chance = n_rows**2 * (n_rows - sizes) / np.maximum(sizes * (n_rows - 1), 1e-300)
    imbalance = np.nan
    if width and (chance > 0).all():
        imbalance = (np.square(error[..., :width]).mean(axis=(0, 2)) / chance).mean()
    row: dict[Hashable, float] = {"size": sizes.mean(), "imbalance": imbalance}
    known = spectrum.result(exact) if is_simulated or exact is not None else None
    row["robustness"] = np.nan if known is None else known.eigenvalue
    row["robustness_low"] = np.nan if known is None else known.low
    row["robustness_high"] = np.nan if known is None else known.high
    row["spread"] = float(np.mean(spreads)) if spreads else np.nan
    if outcomes is not None:
        error = error[..., width:]
        if isinstance(design, BaseAssigner):
            error = (error[:, 1:] - error[:, :1]) / n_rows
        variances = np.square(error).mean(axis=(0, 1))
        row |= {f"variance[{name}]": v for name, v in zip(outcomes.index, variances, strict=True)}
    return row


def _coverage(
    design: RandomDesign, outcomes: Outcomes, n_draws: int, seed: int, progress: Progress
) -> dict[Hashable, float]:
    """How often the usual intervals hold the truth. One that is missing does not."""
    rng, values = np.random.default_rng(seed), outcomes.values
    is_trial = isinstance(design, BaseAssigner)
    truth = values.sum(axis=0) * (not is_trial)
    slack, covered = 1e-9 * np.abs(values).sum(axis=0), np.zeros(len(truth))
    if not is_trial:
        # The sample's index then says which rows were drawn.
        design = copy.copy(design)
        design.frame_ = design.frame_.reset_index(drop=True)
    with (
        progress_bar(n_draws, progress, "draw") as advance,
        warnings.catch_warnings(action="ignore"),
    ):
        for _ in range(n_draws):
            advance(1)
            data = design.assign(rng) if is_trial else design.sample(rng)
            if not len(data):
                continue
            y = pd.DataFrame(values if is_trial else values[data.index], data.index)
            table = (TreatmentEffect() if is_trial else HorvitzThompson()).fit(data, y).summary()
            low, high = table[["ci_low", "ci_high"]].to_numpy().T.reshape(2, -1, len(truth))
            covered += ((low - slack <= truth) & (truth <= high + slack)).mean(axis=0)
    shares = zip(outcomes.index, covered / n_draws, strict=True)
    return {f"coverage[{name}]": share for name, share in shares}


@common_text
def compare_designs(
    X: Frame | Designs,
    designs: Designs | pd.DataFrame | NDArray[Any],
    y: Columns = None,
    *,
    balance: Columns = None,
    spread: Columns = None,
    metric: Metric = "auto",
    n_draws: int = 2000,
    detail: bool = False,
    random_state: RandomState = None,
    progress: Progress = "auto",
) -> pd.DataFrame:
    """Fit several designs on a frame, draw from each, and measure them in the same way.

    Smaller is better in every column but ``size``.

    Parameters
    ----------
    X : DataFrame or 2-D array
        The frame. It may also come after ``designs``.
    designs : mapping or list
        Samplers, or else assigners, by name. They are copied and not changed.
    y : column name, list of names or Series, optional
        Outcomes that are known for every row: proxies, or earlier measurements. A design's
        ``balance="auto"`` leaves them out.
    balance : list of columns, optional
        The columns whose balance is measured. By default, those that any of the designs balances,
        or else all that ``balance="auto"`` would take.
    spread : list of columns, optional
        The coordinates over which spread is measured. By default, those of any of the designs, or
        else the columns of ``balance``, standardized and made uncorrelated.
    metric : {"auto", "euclidean", "standardized", "haversine"}, default="auto"
        The distance over ``spread``. "standardized" divides each column by its standard deviation,
        and "haversine" takes longitude then latitude, in degrees. "auto" is that of the designs
        which spread over those columns.
    n_draws : int, default=2000
        The number of draws from each design. A variance has a relative error of about
        ``sqrt(2 / n_draws)``.
    detail : bool, default=False
        Also analyse up to 1,000 of the draws, for the coverage of ``y``. That takes some seconds.
    {random_state, progress}

    Returns
    -------
    DataFrame
        A row for each design. For assigners the columns are means over the arms.

        - ``size``: the expected number of rows.
        - ``imbalance``: the mean squared Mahalanobis error of the estimated totals, relative to a
          simple random sample of that size.
        - ``robustness``, ``robustness_low``, ``robustness_high``: see ``robustness``. Without a
          formula, they are missing unless ``n_draws`` is at least twice the number of units.
        - ``spread``: the mean Voronoi index of up to 100 draws.
        - ``variance[y]``: the mean squared error of the Horvitz-Thompson total, or of the
          Horvitz-Thompson effect of an arm that has none.
        - ``seconds``: the time to fit and to draw once.
        - ``coverage[y]``, with ``detail``: the share of the 95% intervals of ``cube.total`` that
          hold the true total, or of those of ``cube.effects`` that hold 0.

    See Also
    --------
    skcube.diagnostics.robustness : A design's variance for the worst outcome.
    skcube.plotting.plot_tradeoff : The balance of several designs against their robustness.

    Notes
    -----
    - ``size``: The expected number of rows in a sample, or in an arm.
    - ``imbalance``: The mean squared Mahalanobis distance between the estimated totals and the true
      ones, scaled so that simple random sampling has 1.
    - ``robustness``: The worst-case variance λ, which is explained below. ``robustness_low`` and
      ``robustness_high`` bracket it. If it has no formula, it is missing unless ``n_draws`` is at
      least twice the number of units.
    - ``spread``: The mean Voronoi index, over the columns in ``spread=``, or else the standardized
      balancing columns.
    - ``variance[y]``: The variance of the Horvitz-Thompson total. For assigners, it is that of the
      Horvitz-Thompson effect when the true effect is 0.
    - ``seconds``: The time to fit the design and draw once.
    - ``coverage[y]``: With ``detail=True``, the share of 95% intervals that hold the truth, in up
      to 1,000 of the draws.

    The designs must all be samplers, or all be assigners. The outcomes in ``y`` stand for ones that
    are not known before the draw, so ``balance="auto"`` leaves them out, also inside a mixture. A
    design that names one of them does use it.

    References
    ----------
    Talovic, E. (2025). *Survey Sampling Methods Applied to Experiments*. Université de
    Neuchâtel. Section 2.8.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcube import CompleteAssigner, CubeAssigner
    >>> from skcube.diagnostics import compare_designs
    >>> frame = pd.DataFrame({"age": range(20, 60)})
    >>> table = compare_designs(frame, [CompleteAssigner(), CubeAssigner()], random_state=0)
    >>> table["imbalance"].round().to_dict()
    {'complete': 1.0, 'cube': 0.0}
    """
    frame, named = _in_either_order(X, designs)
    n_draws, seed = check_count("n_draws", n_draws, 2), resolve_seed(random_state)
    if not len(frame):
        raise ValueError("X has no rows, so there is nothing to compare the designs on.")
    check_choice("detail", detail, (True, False))
    if detail and y is None:
        raise ValueError("detail=True gives the coverage for an outcome. Pass a proxy as y.")
    outcomes = None if y is None else Outcomes.read(frame, y, missing="omit")
    if outcomes is not None and not outcomes.present.all():
        raise ValueError(
            f"y is missing in {at_fault(frame.index, ~outcomes.present.min(axis=1))}, and a proxy "
            "must be known for every row. Fill those values, or drop the rows."
        )
    taken = [] if y is None else outcome_columns(frame, y)
    timed = {
        name: _fit_and_time(design, seen_by(design, frame, taken), seed)
        for name, design in named.items()
    }
    fitted = {name: design for name, (design, _) in timed.items()}
    assigners = [name for name, design in fitted.items() if isinstance(design, BaseAssigner)]
    if 0 < len(assigners) < len(fitted):
        raise ValueError(
            f"designs has both samplers and assigners ({listed(assigners)}), which estimate "
            "different things. Compare each kind in its own call."
        )
    if outcomes is not None:
        for design in fitted.values():
            check_one_period(design)
    if balance is None:
        used = _used_columns(fitted, "balance")
        balance = pd.concat(used, axis=1) if used else "auto"
    size = min(probabilities(design).sum(axis=1).min() for design in fitted.values())
    terms = encode(frame, balance, taken=taken, n=size)[0].whitened()
    places, metric = _read_spread(frame, fitted, spread, metric)
    coords = terms
    if places:
        coords = np.column_stack([read_numbers(values, "spread") for values in places])
    rows = [
        _measure(design, terms, outcomes, coords, metric, n_draws, seed, progress)
        | {"seconds": seconds}
        for design, seconds in timed.values()
    ]
    if detail and outcomes is not None:
        for row, design in zip(rows, fitted.values(), strict=True):
            row |= _coverage(design, outcomes, min(n_draws, _MOST_ANALYSED), seed, progress)
    return pd.DataFrame(rows, pd.Index(list(named), name="design", tupleize_cols=False))
