"""Simple random sampling."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any, Self, TypeAlias, cast

import numpy as np
import pandas as pd

from ..._core import Draws, Reading, Traits
from ..._details import Details, Drawn
from ..._frame import Layout, check_free, is_chunks, number_copies, read_numbers, set_column
from ..._kernels import Floats, Indices, Seeds
from ..._kernels.classical import (
    Strata,
    draw_sizes,
    multinomial,
    plan_strata,
    simple_random,
    split_sums,
)
from ..._utils import (
    Columns,
    Frame,
    Progress,
    RandomState,
    RowValues,
    Size,
    Values,
    Workers,
    check_choice,
    check_count,
    draw_seeds,
    resolve_seed,
)
from ...design import ATTRS_KEY, Design, record_of_draw
from .._probabilities import SIZES, check_shares, drawn_sizes
from .._text import sampler_text
from ._base import ClassicalSampler
from ._joint import exchangeable_pairs, joint_prob
from ._order import least_ranks, with_numbers
from ._reservoir import Reservoir

Chunks: TypeAlias = Iterator[Frame] | Sequence[pd.DataFrame]


@sampler_text
class SimpleRandomSampler(ClassicalSampler):
    """Every sample of the given size is equally likely, within each stratum.

    ``fit`` also takes an iterator of DataFrames, such as ``read_csv(..., chunksize=)``. It then
    draws one sample in one pass, and keeps about ``n`` units per stratum in memory.

    Parameters
    ----------
    {n, frac}
    replace : bool, default=False
        Whether to draw with replacement. A row then repeats, ``inclusion_prob`` is its expected
        count, and the sample may be larger than the frame. With ``cluster``, the column
        ``cluster_copy`` tells a cluster's repeats apart.
    {strata, cluster}
    {random_state, n_jobs, progress, per_stratum, shuffle, prn, key}

    Attributes
    ----------
    inclusion_prob_ : Series
        Each row's probability, or with replacement its expected count. After chunks, it has the
        drawn rows alone.
    {design_}
    frame_ : DataFrame
        The frame. An argument that was passed as a Series or an array is added as a column. After
        chunks there is none.
    {feature_names_in_, n_features_in_}

    See Also
    --------
    CubeSampler : A sample that is balanced on the columns you name.
    allocate : Sample sizes for the strata.

    Notes
    -----
    A frame can be given in chunks.

    It needs ``n``, and not ``frac``. It holds up to about twice ``n`` units for each stratum, and
    one label for each stratum and cluster. The sample does not depend on the size of the chunks,
    but it differs from the one that the same seed draws from the whole frame.

    ``read_csv`` guesses the types of each chunk anew. If a stratum or a cluster is the number
    ``10`` in one chunk and the text ``"10"`` in another, ``fit`` refuses the file. Read that column
    with ``dtype=str``.

    References
    ----------
    Efraimidis, P. S. and Spirakis, P. G. (2006). Weighted random sampling with a reservoir.
    *Information Processing Letters* 97, 181-185. Chunks are drawn by its algorithm A-Res, with
    equal weights.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcube import SimpleRandomSampler
    >>> frame = pd.DataFrame({"age": range(100)})
    >>> len(SimpleRandomSampler(10).fit(frame).sample())
    10
    >>> chunks = (frame.iloc[start : start + 25] for start in range(0, 100, 25))
    >>> SimpleRandomSampler(2).fit(chunks).sample()["sample_weight"].to_list()
    [50.0, 50.0]
    """

    _method = "srs"
    _traits = Traits(any_probabilities=False, high_entropy=True)
    prn: RowValues = None  # a sampler that an earlier release pickled has none
    _streamed: pd.DataFrame | None = None  # the one sample of a frame that came in chunks

    def __init__(
        self,
        n: Size | None = None,
        *,
        frac: float | None = None,
        replace: bool = False,
        strata: Columns | None = None,
        cluster: Columns | None = None,
        random_state: RandomState = None,
        n_jobs: int | None = None,
        progress: Progress = "auto",
        per_stratum: int | None = None,
        shuffle: bool = False,
        prn: RowValues | None = None,
        key: Columns = None,
    ) -> None:
        self.n = n
        self.frac = frac
        self.replace = replace
        self.strata = strata
        self.cluster = cluster
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.progress = progress
        self.per_stratum = per_stratum
        self.shuffle = shuffle
        self.prn = prn
        self.key = key

    @property
    def _replace(self) -> bool:
        return bool(self.replace)

    def _check_arguments(self) -> None:
        check_choice("replace", self.replace, (True, False, np.True_, np.False_))
        if self.replace and self.prn is not None:
            raise ValueError("prn= gives each unit one chance, so it can't go with replace=True.")

    def _read(self, frame: pd.DataFrame) -> Reading:
        return with_numbers(super()._read(frame), self.prn)

    def _select(self, plan: Strata, seeds: Seeds, workers: Workers) -> Draws:
        if self._replace:
            return multinomial(plan, draw_sizes(plan, seeds), seeds)
        if (numbers := self._population.extra) is not None:
            uniform = np.broadcast_to(numbers[plan.units], (len(seeds), len(plan.units)))
            return least_ranks(plan, draw_sizes(plan, seeds), uniform)
        chosen = np.tile(plan.certain, (len(seeds), 1))
        simple_random(plan, draw_sizes(plan, seeds), seeds, chosen)
        return chosen

    def _joint_prob(self, units: Indices) -> Floats:
        within = partial(exchangeable_pairs, replace=self._replace)
        return joint_prob(self._prepared, units, within, replace=self._replace)

    def fit(self, X: Frame | Chunks, y: object = None) -> Self:
        """Read the frame and work out the probabilities, or draw from chunks of it.

        Parameters
        ----------
        X : DataFrame, 2-D array, or iterator or list of DataFrames
            The frame, or its chunks. Chunks need ``n``, and names for ``strata`` and ``cluster``.
        y : None
            Ignored. scikit-learn passes it.

        Returns
        -------
        self
            The fitted sampler.
        """
        self._streamed = None
        if not is_chunks(X):
            return super().fit(cast(Frame, X))
        for name in (
            "frame_",
            "_some_columns",
            "_source",
            "_twin",
            "_planned",
            "_layout",
            "_prepared",
            "_population",
            "_covariates",
        ):
            self.__dict__.pop(name, None)
        self._check_arguments()
        self._streamed = self._draw_from_chunks(cast(Chunks, X))
        self.inclusion_prob_ = self._streamed["inclusion_prob"].copy()
        return self

    def _draw_from_chunks(self, chunks: Chunks) -> pd.DataFrame:
        given = {name: size for name in SIZES if (size := self._argument(name)) is not None}
        if list(given) not in (["n"], ["per_stratum"]):
            raise ValueError(
                "The number of rows in chunks is not known in advance. Give n, not frac, or else "
                "per_stratum alone."
            )
        if self.prn is not None or self.key is not None:
            raise ValueError("prn= and key= need the whole frame. Join the chunks with pd.concat.")
        if isinstance(self.n, Mapping | pd.Series):
            capacity = int(read_numbers(pd.Series(dict(self.n)), "n", low=0).max(initial=0))
        else:
            capacity = check_count(*next(iter(given.items())))
        seed = resolve_seed(self.random_state)
        rng = np.random.default_rng(seed)
        reservoir = Reservoir(capacity, self.strata, self.cluster, rng)
        kept, stratum, rank = reservoir.read(chunks)
        check_free(kept, "inclusion_prob", "sample_weight")

        roles = {"strata": reservoir.strata.names, "cluster": reservoir.clusters.names}
        n_units, noun = reservoir.n_units, "clusters" if roles["cluster"] else "rows"
        layout = Layout(kept, (), (), reservoir.groups, None)
        sizes, groups = drawn_sizes(given, layout, n_units, noun, self._replace)
        prob = sizes / np.maximum(n_units.sum(keepdims=True) if groups is None else n_units, 1)
        prob = np.broadcast_to(prob, len(n_units))
        if reservoir.groups is not None:
            check_shares(prob * n_units, reservoir.groups.labels)
        floor, fraction = split_sums(prob * n_units)
        strata = plan_strata(np.empty(0))._replace(floor=floor, fraction=fraction)
        (drawn,) = draw_sizes(strata, draw_seeds(seed, 1))
        counts = np.ones(drawn.sum(), np.intp)
        if self._replace:
            # The units that independent picks hit are a simple random sample, of a random size.
            of_pick = np.repeat(np.arange(len(drawn)), drawn)
            hit, counts = np.unique(
                of_pick + 1j * rng.integers(n_units[of_pick]), return_counts=True
            )
            drawn = np.bincount(hit.real.astype(np.intp), minlength=len(drawn))
        rows = np.flatnonzero(rank < drawn[stratum])
        rows = np.repeat(rows, counts[(np.cumsum(drawn) - drawn)[stratum[rows]] + rank[rows]])

        sample = kept.take(rows).copy()
        set_column(sample, "inclusion_prob", prob[stratum[rows]])
        set_column(sample, "sample_weight", 1 / prob[stratum[rows]])
        if self._replace and roles["cluster"]:
            number_copies(sample, rows)
        self.feature_names_in_ = kept.columns.to_numpy(object, copy=True)
        self.n_features_in_ = kept.shape[1]
        self.design_ = Design(
            inclusion_prob="inclusion_prob",
            strata=roles["strata"],
            cluster=roles["cluster"],
            totals={
                "const": reservoir.n_rows
                if prob.all() or roles["cluster"]
                else n_units @ (prob > 0)
            },
            replace=self._replace,
            method=self._method,
            arguments=self._recorded_arguments(roles),
            seed=seed,
            size=round(sizes.sum()),
            population_size=reservoir.n_rows,
            rounding=float(fraction @ (1 - fraction)),
            details=Details(chunks=True).written(),
        )
        sample.attrs = {ATTRS_KEY: record_of_draw(self.design_, seed, Drawn(len(rows)), sample)}
        return self._in_order(sample, seed)

    def sample(self, random_state: RandomState = None) -> pd.DataFrame:
        """Draw a sample. After chunks, it is the one that was drawn as they were read.

        Parameters
        ----------
        random_state : int, Generator, RandomState or None, default=None
            The source of randomness for this call, instead of the sampler's own.

        Returns
        -------
        DataFrame
            The chosen rows, with ``inclusion_prob`` and ``sample_weight``.
        """
        if self._streamed is None:
            return super().sample(random_state)
        if random_state is not None:
            self._check_can_draw()
        return self._delivered(self._streamed.copy)

    def _check_can_draw(self) -> None:
        if self._streamed is not None:
            raise ValueError(
                "This sampler read its frame in chunks and kept one sample, which sample() "
                "returns. For another, fit it again with another random_state. For anything else, "
                "fit it to a whole DataFrame."
            )
        super()._check_can_draw()

    def fit_resample(self, X: Frame, y: Values | pd.DataFrame | None = None) -> tuple[Any, Any]:
        if is_chunks(X):
            raise TypeError("fit_resample needs a whole DataFrame. For chunks use fit and sample.")
        return super().fit_resample(X, y)
