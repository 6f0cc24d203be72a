"""How well a sample is spread over its frame."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._frame import as_frame, at_fault, listed, positions, read_numbers, values_of
from .._frame.spatial import (
    check_search_time,
    distinct_sites,
    find_sites,
    name_coordinates,
    neighbourhoods,
    read_points,
)
from .._kernels import Flags, Floats
from .._utils import Frame, Metric, Progress, SharedText, Values, common_text, progress_bar

_SELECTED = (
    "Pass a mask with a value for each row, the chosen rows' positions, or the sample's index."
)

_spread_text = SharedText(
    """
    coords : DataFrame, array or GeoDataFrame
        The coordinates of all the frame's rows, and no other column.
    inclusion_prob : Series, array or float
        Each row's probability of being selected, or one number for all.
    selected : mask, positions, Index or DataFrame
        The sample: a boolean or a count for every row, the positions of its rows, or its index. The
        2-D result of a sampler's ``draw`` gives one index for each draw.
    metric : {"auto", "euclidean", "standardized", "haversine"}, default="auto"
        The distance between rows. "standardized" divides each column by its standard deviation.
        "haversine" takes longitude then latitude, in degrees. "auto" is "euclidean", or
        "haversine" for geometries whose reference system is in degrees.
    """,
    parent=common_text,
)


def _by_label(index: pd.Index, labels: pd.Index) -> Flags:
    if not index.is_unique:
        raise ValueError(
            "selected is ambiguous, since coords repeats index labels. Pass a mask with a value "
            "for each row, such as sampler.draw(1)[0], or call reset_index() on the frame before "
            "drawing."
        )
    absent = ~labels.isin(index) if labels.nlevels == index.nlevels else np.ones(len(labels), bool)
    if absent.any():
        raise ValueError(f"selected names {at_fault(labels, absent)}, not in the index of coords.")
    return np.asarray(index.isin(labels))


def _read_selected(frame: pd.DataFrame, names: Sequence[Hashable], selected: Any) -> Flags:
    """A mask over the rows, or one mask a draw."""
    n_rows = len(frame)
    if isinstance(selected, pd.DataFrame) and all(len(positions(selected, n)) for n in names):
        return np.bincount(find_sites(frame, selected, names, "selected"), minlength=n_rows) > 0
    if isinstance(selected, pd.DataFrame | pd.Index):
        return _by_label(
            frame.index, selected if isinstance(selected, pd.Index) else selected.index
        )
    if isinstance(selected, pd.Series) and len(selected) == n_rows:
        selected = read_numbers(values_of(frame, selected, "selected"), "selected", low=0)
    values = np.asarray(selected)
    if values.ndim == 1 and values.dtype.kind in "OU":
        return _by_label(frame.index, pd.Index(selected))
    if values.ndim not in (1, 2) or values.dtype.kind not in "biuf":
        raise TypeError(f"selected can't be {selected!r:.60}. {_SELECTED}")
    if values.dtype.kind != "b" and not ((values >= 0) & (values == np.floor(values))).all():
        raise ValueError(f"selected has missing, negative or fractional values. {_SELECTED}")
    if values.shape[-1] == n_rows:
        every_row = values.ndim == 1 and n_rows > 2 and (np.sort(values) == range(n_rows)).all()
        return np.asarray((values > 0) | every_row)
    if values.ndim == 2 or values.dtype.kind == "b" or len(values) > 2 > values.max():
        raise ValueError(
            f"selected has {values.shape[-1]:,} values, but coords has {n_rows:,} rows. {_SELECTED}"
        )
    if (values >= n_rows).any():
        raise ValueError(
            f"selected has the position {listed(values[values >= n_rows])}, but coords has only "
            f"{n_rows:,} rows. {_SELECTED}"
        )
    return np.bincount(values.astype(np.intp), minlength=n_rows) > 0


def _read(coords: Any, prob: Any, selected: Any, metric: str) -> tuple[Floats, Floats, Flags]:
    if isinstance(coords, pd.Series):
        coords = coords.to_frame()
    elif isinstance(coords, np.ndarray | list) and len(coords) and np.ndim(coords[0]) == 0:
        coords = pd.DataFrame(coords)
    frame = as_frame(coords, "coords")
    if not isinstance(coords, pd.DataFrame):
        # An array has no labels to align on.
        prob, selected = (x.to_numpy() if isinstance(x, pd.Series) else x for x in (prob, selected))
    if isinstance(prob, float | int):
        prob = np.full(len(frame), prob)
    values = values_of(frame, prob, "inclusion_prob")
    shapes = any(dtype.name == "geometry" for dtype in frame.dtypes)
    given = None if shapes and hasattr(type(frame), "geometry") else list(frame.columns)
    names, metric = name_coordinates(frame, given, metric, "coords")
    points, _ = read_points(frame, names, metric, argument="coords")
    chosen = _read_selected(frame, names, selected)
    if not chosen.any(axis=-1).all():
        raise ValueError("selected has a sample with no row, whose spread can't be measured.")
    return points, read_numbers(values, "inclusion_prob", low=0), chosen


@_spread_text
def voronoi_index(
    coords: Frame | Values,
    inclusion_prob: Values | float,
    selected: Values | pd.DataFrame,
    *,
    metric: Metric = "auto",
    progress: Progress = "auto",
) -> Any:
    """The spatial balance of a sample: 0 is perfect, and simple random sampling gives about 0.3.

    Every row gives its probability to the nearest selected row, in equal parts if there are
    several. The index is the mean squared difference between what a selected row receives and 1.

    Parameters
    ----------
    {coords, inclusion_prob, selected, metric, progress}

    Returns
    -------
    float or ndarray
        The index, or one for each draw if ``selected`` is 2-D.

    See Also
    --------
    skcube.diagnostics.moran_index : A measure of spread, from each row's neighbours.
    skcube.plotting.plot_map : A sample on a map.

    References
    ----------
    Stevens, D. L. and Olsen, A. R. (2004). Spatially balanced sampling of natural resources.
    *Journal of the American Statistical Association* 99, 262-278.

    Examples
    --------
    >>> from skcube.diagnostics import voronoi_index
    >>> line = [[0], [1], [2], [3]]
    >>> voronoi_index(line, 0.5, [0, 3]), voronoi_index(line, 0.5, [0, 1])
    (0.0, 0.25)
    """
    points, prob, chosen = _read(coords, inclusion_prob, selected, metric)
    centres, site = distinct_sites(points)
    mass: Any = np.bincount(site, prob)
    draws = np.atleast_2d(chosen)
    index = np.empty(len(draws))
    with progress_bar(len(draws) * len(centres), progress, "site") as advance:
        for draw, mask in enumerate(draws):
            count: Any = np.bincount(site, mask)
            received = np.zeros(len(centres))
            for some, shares in neighbourhoods(centres, count, centres, 1.0):
                received += mass[some] @ shares
                advance(len(some))
            index[draw] = count @ np.square(received - 1) / count.sum()
    return index if chosen.ndim == 2 else float(index[0])


@_spread_text
def moran_index(
    coords: Frame | Values,
    inclusion_prob: Values | float,
    selected: Values | pd.DataFrame,
    *,
    metric: Metric = "auto",
    progress: Progress = "auto",
) -> Any:
    """The spread of a sample, from −1 (perfect) through 0 (random) to 1 (clustered).

    It is the correlation between being selected and the share of one's neighbours that are. A
    row's neighbourhood is the nearest rows whose probabilities, with its own, add up to 1. Rows at
    the same distance share the last place. A row has about N / n neighbours, so the time grows as
    N² / n, which may be up to 1e11; the memory grows as N.

    Parameters
    ----------
    {coords, inclusion_prob, selected, metric, progress}

    Returns
    -------
    float or ndarray
        The index, or one for each draw if ``selected`` is 2-D. It is NaN where there is no
        correlation to measure, as when every row is selected.

    See Also
    --------
    skcube.diagnostics.voronoi_index : A measure of spread, from the area around each site.
    skcube.plotting.plot_map : A sample on a map.

    References
    ----------
    Tillé, Y., Dickson, M. M., Espa, G. and Giuliani, D. (2018). Measuring the spatial balance of a
    sample: a new measure based on Moran's I index. *Spatial Statistics* 23, 182-192.

    Examples
    --------
    >>> from skcube.diagnostics import moran_index
    >>> line = [[0], [1], [5], [6]]
    >>> moran_index(line, 0.5, [0, 2]), moran_index(line, 0.5, [0, 1])
    (-1.0, 1.0)
    """
    points, prob, chosen = _read(coords, inclusion_prob, selected, metric)
    sites, site = distinct_sites(points)
    mass: Any = np.bincount(site, prob)
    check_search_time(len(sites) ** 2 / max(mass.sum(), 1), "moran_index", "Use voronoi_index.")
    draws = sparse.csr_array(np.atleast_2d(chosen)).T.tocsr().astype(np.float64)
    members = sparse.csr_array((prob, (site, np.arange(len(site)))))
    drawn_mass = members @ draws
    # With a the sample, W the contiguity and d its row sums: Σ d, Σ d a, Σ Wa, Σ a Wa, Σ (Wa)² / d.
    sums = np.zeros((5, draws.shape[1]))
    with progress_bar(len(sites), progress, "site") as advance:
        for some, shares in neighbourhoods(sites, mass, sites, 1.0):
            here = members[some].tocoo()
            place, rows = here.row, here.col
            entries = shares.tocoo()
            on_diagonal = entries.data * (entries.col == some[entries.row])
            diagonal = np.bincount(entries.row, on_diagonal, len(some))[place] * prob[rows]
            total = (shares @ mass)[place] - diagonal
            # A row that fills its neighbourhood alone has no neighbours.
            kept = total > 1e-12
            place, rows, diagonal, total = place[kept], rows[kept], diagonal[kept], total[kept]
            a = draws[rows]
            lagged = (shares @ drawn_mass)[place] - sparse.diags_array(diagonal) @ a
            sums[0] += total.sum()
            sums[1] += total @ a
            sums[2] += lagged.sum(axis=0)
            sums[3] += lagged.multiply(a).sum(axis=0)
            sums[4] += (1 / total) @ lagged.multiply(lagged)
            advance(len(some))
    with np.errstate(all="ignore"):
        mean, mean_lag, product, square = sums[1:] / sums[0]
        variances = np.array([mean - mean**2, square - mean_lag**2])
        index = (product - mean * mean_lag) / np.sqrt(variances.prod(axis=0))
        defined = (variances > 1e-12 * np.array([mean, square])).all(axis=0)
    index = np.where(defined, np.clip(index, -1.0, 1.0), np.nan)
    return index if chosen.ndim == 2 else float(index[0])
