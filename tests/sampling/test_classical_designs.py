"""The classical designs against their laws, which are worked out here from the definitions."""

import collections
import io
import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special, stats

from skcube import (
    CubeSampler,
    Design,
    MaxEntropySampler,
    MultinomialSampler,
    PivotalSampler,
    PoissonSampler,
    SampfordSampler,
    SimpleRandomSampler,
    SystematicSampler,
    TwoStageSampler,
    allocate,
)

from ..support.laws import (
    assert_floor_or_ceiling,
    assert_frequencies,
    assert_law,
    assert_mean,
    assert_probabilities,
)

PROB = np.array([0.07, 0.17, 0.41, 0.61, 0.83, 0.91])
N_DRAWS = 40_000
FIXED = [MaxEntropySampler, SampfordSampler, SystematicSampler, PivotalSampler]


def rows(n_rows, **columns):
    return pd.DataFrame({"id": range(n_rows), **columns})


def weighted_law(n_units, size, weight):
    samples = [s for s in itertools.product([0, 1], repeat=n_units) if size in (None, sum(s))]
    weights = np.array([weight(np.array(s, bool)) for s in samples])
    return dict(zip(samples, weights / weights.sum(), strict=True))


def poisson_law(prob):
    return weighted_law(len(prob), None, lambda s: np.where(s, prob, 1 - prob).prod())


def sampford_law(prob):
    odds = prob / (1 - prob)
    return weighted_law(
        len(prob), round(prob.sum()), lambda s: (1 - prob[s]).sum() * odds[s].prod()
    )


def max_entropy_law(prob):
    odds = prob / (1 - prob)
    for _ in range(200):
        law = weighted_law(len(prob), round(prob.sum()), lambda s, odds=odds: odds[s].prod())
        found = np.diag(moments(law))
        odds = odds * (prob / found * (1 - found) / (1 - prob)) ** 0.6
    return law


def systematic_law(prob):
    ends, law = np.append(0, np.cumsum(prob)), collections.Counter()
    for low, high in itertools.pairwise(np.unique(np.append(ends % 1, 1).round(12))):
        law[tuple(np.diff(np.floor(ends - (low + high) / 2)).astype(int).tolist())] += high - low
    return law


def pivotal_law(prob):
    undecided = np.flatnonzero((prob > 1e-9) & (prob < 1 - 1e-9))[:2]
    if not len(undecided):
        return {tuple(prob.round().astype(int).tolist()): 1.0}
    total = prob[undecided].sum()
    high, low = min(total, 1), max(total - 1, 0)
    chance, law = (prob[undecided[0]] - low) / (high - low), collections.Counter()
    for values, own in (((high, low), chance), ((low, high), 1 - chance)):
        after = prob.copy()
        after[undecided] = values
        law.update({s: own * p for s, p in pivotal_law(after).items()})
    return law


def multinomial_law(prob):
    n = round(prob.sum())
    samples = [s for s in itertools.product(range(n + 1), repeat=len(prob)) if sum(s) == n]
    return dict(zip(samples, stats.multinomial.pmf(samples, n, prob / prob.sum()), strict=True))


def in_random_order(law_of):
    def law(prob):
        total, orders = collections.Counter(), list(itertools.permutations(range(len(prob))))
        for order in orders:
            for s, p in law_of(prob[list(order)]).items():
                total[tuple(s[order.index(k)] for k in range(len(s)))] += p / len(orders)
        return total

    return law


def moments(law):
    samples = np.array(list(law), float)
    return samples.T @ (np.array(list(law.values()))[:, None] * samples)


LAWS = {
    "poisson": (PoissonSampler, {}, poisson_law),
    "sampford": (SampfordSampler, {}, sampford_law),
    "max entropy": (MaxEntropySampler, {}, max_entropy_law),
    "multinomial": (MultinomialSampler, {}, multinomial_law),
    "systematic": (SystematicSampler, {"order": "frame"}, systematic_law),
    "pivotal": (PivotalSampler, {"order": "frame"}, pivotal_law),
    "random systematic": (SystematicSampler, {}, in_random_order(systematic_law)),
    "random pivotal": (PivotalSampler, {}, in_random_order(pivotal_law)),
}


def check_law(sampler, law, exact=True):
    assert_law(sampler.draw(N_DRAWS, 0), law)
    joint = sampler.joint_inclusion_prob(n_draws=1)
    assert joint.attrs["exact"] == exact
    if exact:
        np.testing.assert_allclose(joint, moments(law), atol=1e-10)


@pytest.mark.parametrize(
    "prob", [PROB, np.array([0.7, 0.6, 0.7, 0.5, 0.5])], ids=["lecture", "ties"]
)
@pytest.mark.parametrize("name", LAWS)
def test_whole_samples_and_joint_probabilities(name, prob):
    cls, arguments, law = LAWS[name]
    sampler = cls(inclusion_prob=prob, **arguments).fit(rows(len(prob)))
    check_law(sampler, law(prob), exact="random" not in name)


@pytest.mark.parametrize("name", ["sampford", "max entropy", "systematic", "pivotal"])
def test_a_fractional_size_is_drawn_as_with_one_more_unit(name):
    cls, arguments, law = LAWS[name]
    order = [4, 0, 5, 1, 3, 2]
    without = {s[:-1]: p for s, p in law(PROB[order]).items()}
    check_law(cls(inclusion_prob=PROB[order[:-1]], **arguments).fit(rows(5)), without)


@pytest.mark.parametrize(
    "name", ["sampford", "max entropy", "systematic", "pivotal", "multinomial"]
)
def test_strata_of_whole_sizes_are_independent(name):
    cls, arguments, law = LAWS[name]
    first, second = np.array([0.2, 0.3, 0.5]), np.array([0.9, 0.7, 0.4])
    both = {
        tuple(np.ravel([s, t], "F").tolist()): p * q
        for (s, p), (t, q) in itertools.product(law(first).items(), law(second).items())
    }
    sampler = cls(inclusion_prob=np.ravel([first, second], "F"), strata="h", **arguments)
    check_law(sampler.fit(rows(6, h=[0, 1] * 3)), both)


@pytest.mark.parametrize("replace", [False, True])
def test_simple_random_samples(replace):
    law = (multinomial_law if replace else sampford_law)(np.full(5, 0.6))
    check_law(SimpleRandomSampler(3, replace=replace).fit(rows(5)), law)


@pytest.mark.parametrize(
    "sampler",
    [
        SimpleRandomSampler(7),
        SimpleRandomSampler(7, replace=True),
        MultinomialSampler(7, proportional_to="size"),
        MaxEntropySampler(7, proportional_to="size"),
        SampfordSampler(inclusion_prob=np.linspace(0, 1, 16) ** 2),
        SystematicSampler(7, proportional_to="size", order="frame"),
        PivotalSampler(7, proportional_to="size", order="frame"),
    ],
    ids=lambda sampler: sampler._method,
)
@pytest.mark.filterwarnings("ignore:Stratum .* may get no row")
def test_strata_of_fractional_sizes(sampler):
    frame = rows(16, h=list("abcabcabcaadbbee"), size=[30, *np.arange(15) % 5 + 1])
    draws = sampler.set_params(strata="h").fit(frame).draw(N_DRAWS, 0)
    prob, members = sampler.inclusion_prob_.to_numpy(), pd.get_dummies(frame["h"]).to_numpy(int)
    assert_floor_or_ceiling(draws @ members, prob @ members)
    assert_floor_or_ceiling(draws.sum(axis=1), prob.sum())
    joint = sampler.joint_inclusion_prob()
    assert joint.attrs["exact"]
    products = (draws[:, :, None] * draws[:, None]).reshape(N_DRAWS, -1)
    if sampler.design_.replace:
        assert_mean(products, joint.to_numpy().ravel())
    else:
        assert_frequencies(products.sum(axis=0), N_DRAWS, joint.to_numpy().ravel())
    if sampler.n:
        np.testing.assert_allclose(joint.sum(), 7 * prob)
    some = [15, 3, 11]
    np.testing.assert_allclose(sampler.joint_inclusion_prob(some), joint.loc[some, some])


@pytest.mark.parametrize(
    ("sampler", "expected", "tolerance"),
    [
        # From UPmaxentropypi2, UPsampfordpi2 and UPsystematicpi2 in R's sampling 2.9.
        (MaxEntropySampler(), [0.004917, 0.021477, 0.140686, 0.746068], 1e-6),
        (SampfordSampler(), [0.004013496, 0.02155794, 0.14477944, 0.74500034], 1e-8),
        (SystematicSampler(order="frame"), [0, 0.07, 0.02, 0.74], 1e-12),
    ],
)
def test_joint_reference_values(sampler, expected, tolerance):
    joint = sampler.set_params(inclusion_prob=PROB).fit(rows(6)).joint_inclusion_prob().to_numpy()
    np.testing.assert_allclose(joint[[0, 0, 2, 4], [1, 3, 3, 5]], expected, rtol=0, atol=tolerance)


def near_the_bounds(n_units, seed=0):
    """Probabilities from 1e-12 to 1 - 1e-12, which add up to a whole number."""
    prob = special.expit(np.random.default_rng(seed).uniform(-28, 28, n_units // 2))
    return np.concatenate([prob, 1 - prob])


@pytest.mark.parametrize("cls", [MaxEntropySampler, SampfordSampler])
def test_probabilities_near_0_and_1(cls):
    sampler = cls(inclusion_prob=near_the_bounds(1000)).fit(rows(1000))
    draws, prob = sampler.draw(4000, 0), sampler.inclusion_prob_.to_numpy()
    assert_probabilities(draws, prob)
    assert (draws.sum(axis=1) == 500).all()
    # The diagonal is given, so this holds only if the design has those probabilities.
    np.testing.assert_allclose(sampler.joint_inclusion_prob().sum(), 500 * prob, rtol=1e-9)


@pytest.mark.parametrize("cls", [MaxEntropySampler, SampfordSampler])
@pytest.mark.parametrize("gaps", [(1e-16, 1e-13), (1e-10, 1e-300), (1e-12, 1e-9)], ids=str)
def test_all_probabilities_near_a_bound(cls, gaps):
    prob = np.repeat([1 - gaps[0], gaps[1]], [10, 20_000])
    assert (cls(inclusion_prob=prob).fit(rows(len(prob))).draw(20, 0) == prob.round()).all()


@pytest.mark.filterwarnings("ignore:The variance of .* is dominated")
@given(st.lists(st.floats(-36, 36), min_size=1, max_size=12), st.sampled_from(FIXED))
def test_any_probabilities_give_the_size(logits, cls):
    prob = special.expit(logits)
    sampler = cls(inclusion_prob=prob).fit(rows(len(prob)))
    assert (np.abs(sampler.draw(20, 0).sum(axis=1) - prob.sum()) < 1).all()
    joint = sampler.joint_inclusion_prob(n_draws=1)
    if joint.attrs["exact"]:
        spread = joint.sum().sum() - prob.sum() ** 2
        assert spread == pytest.approx(prob.sum() % 1 * (1 - prob.sum() % 1), abs=1e-6)


@pytest.mark.parametrize("cls", [MaxEntropySampler, SampfordSampler])
def test_200_of_1000_with_some_nearly_certain(cls):
    prob = np.append(np.full(50, 0.999), np.full(950, (200 - 49.95) / 950))
    sampler = cls(inclusion_prob=prob).fit(rows(1000))
    # A sample's weight depends only on how many of the 50 it has, and their mean is 49.95.
    high, odds = np.arange(51), prob[[0, -1]] / (1 - prob[[0, -1]])
    logs = np.log(special.comb(50, high) * special.comb(950, 200 - high))
    if cls is SampfordSampler:
        logs += high * np.log(odds[0] / odds[1]) + np.log(
            0.001 * high + (1 - prob[-1]) * (200 - high)
        )
    else:
        logs += high * optimize.brentq(
            lambda t: special.softmax(logs + t * high) @ high - 49.95, 0, 20
        )
    law = special.softmax(logs)
    assert_frequencies(
        np.bincount(sampler.draw(10_000, 0)[:, :50].sum(axis=1), minlength=51), 10_000, law
    )
    assert sampler.joint_inclusion_prob([0, 1]).iloc[0, 1] == pytest.approx(
        law @ (high * (high - 1)) / 2450, rel=1e-10
    )


@pytest.mark.parametrize("cls", [MaxEntropySampler, SampfordSampler])
def test_joint_probabilities_of_a_few_rows_of_a_large_frame(cls):
    sampler = cls(inclusion_prob=near_the_bounds(100_000)).fit(rows(100_000))
    some = sampler.sample(0).index[::500]
    joint, prob = sampler.joint_inclusion_prob(some).to_numpy(), sampler.inclusion_prob_.to_numpy()
    spread = prob * (1 - prob)
    # Hájek's approximation to the covariances errs by about one part in the sum of π (1 - π).
    expected = -np.outer(spread[some], spread[some]) / spread.sum() + np.diag(spread[some])
    found, apart = joint - np.outer(prob[some], prob[some]), ~np.eye(len(some), dtype=bool)
    np.testing.assert_allclose(found[apart], expected[apart], rtol=0.01, atol=1e-12)
    with pytest.raises(ValueError, match="GiB"):
        sampler.joint_inclusion_prob()


@pytest.mark.parametrize("cls", FIXED)
@pytest.mark.parametrize(
    ("size", "prob"), [([100, 1, 1], [1, 0.5, 0.5]), ([10, 20, 100], [1 / 3, 2 / 3, 1])]
)
def test_a_certain_row_appears_once(cls, size, prob):
    backwards = pd.Series(size)[::-1]
    draws = cls(2, proportional_to=backwards).fit(rows(3)).draw(5000, 0)
    assert_probabilities(draws, prob)
    assert draws.max() == 1 and (draws.sum(axis=1) == 2).all()


@pytest.mark.parametrize("order", ["frame", "random"])
def test_10_of_77_are_always_10(order):
    assert (
        SystematicSampler(10, order=order).fit(rows(77)).draw(20_000, 0).sum(axis=1) == 10
    ).all()


@pytest.mark.parametrize(
    "method", ["srs", "systematic", "pivotal", "max-entropy", "sampford", "multinomial"]
)
def test_n_with_strata(frame, method):
    assert len(frame.cube.sample(30, method=method, strata="region")) == 30
    with pytest.raises(ValueError, match="lacks the stratum 'b'"):
        frame.cube.sample({"a": 5, "c": 5}, method=method, strata="region")


def test_permanent_random_numbers(frame):
    small, large = (
        frame.cube.sample(n, method="poisson", prn=frame["east"].to_numpy()) for n in (10, 30)
    )
    assert small.index.equals(frame.index[frame["east"] < 10 / 60])
    assert small.index.isin(large.index).all() and "prn" in large
    assert (PoissonSampler(inclusion_prob=0.123).fit(frame).inclusion_prob_ == 0.123).all()
    with pytest.raises(ValueError, match="prn column 'east' differs within cluster"):
        PoissonSampler(5, prn="east", cluster="village").fit(frame)
    with pytest.raises(ValueError, match="prn column 'y' is above 1"):
        PoissonSampler(5, prn="y").fit(frame)


def chunks(frame, size):
    return (frame.iloc[start : start + size] for start in range(0, len(frame), size))


@pytest.mark.slow
@pytest.mark.parametrize(
    "arguments",
    [
        {"n": 2},
        {"n": 2, "strata": "h", "cluster": "c"},
        {"n": {"a": 2, "b": 1}, "strata": "h", "replace": True},
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore:Stratum .* may get no row")
def test_the_reservoir_has_the_law_of_the_whole_frame(arguments):
    frame, sampler = rows(5, h=list("abaab"), c=[0, 1, 2, 0, 1]), SimpleRandomSampler(**arguments)
    seen, hits = np.unique(sampler.fit(frame).draw(200_000, 0), axis=0, return_counts=True)
    prob, design = sampler.inclusion_prob_, sampler.design_
    samples = [
        sampler.set_params(random_state=seed).fit(chunks(frame, 3)).sample() for seed in range(300)
    ]
    draws = [np.bincount(sample["id"], minlength=5) for sample in samples]
    assert_law(np.array(draws), dict(zip(map(tuple, seen.tolist()), hits / 200_000, strict=True)))
    np.testing.assert_allclose(samples[0]["inclusion_prob"], prob[samples[0].index])
    found = samples[0].cube.design
    assert (found.size, found.totals, found.rounding) == (
        design.size,
        design.totals,
        pytest.approx(design.rounding),
    )


@pytest.mark.parametrize("replace", [False, True])
def test_the_reservoir_favours_no_chunk(replace):
    """Each stratum is a replicate, whose five rows arrive in five chunks."""
    frame = rows(25_000, h=np.arange(25_000) % 5000)
    sizes = dict.fromkeys(range(5000), 2)
    sampler = SimpleRandomSampler(sizes, strata="h", replace=replace, random_state=0)
    counts = np.bincount(sampler.fit(chunks(frame, 5000)).sample()["id"], minlength=25_000)
    law = (multinomial_law if replace else sampford_law)(np.full(5, 0.4))
    assert_law(counts.reshape(5, 5000).T, law)


@pytest.mark.parametrize("cluster", [None, "family"])
def test_the_reservoir_does_not_depend_on_the_chunks(people, cluster):
    frame = people[["mdvis", "idp"]].assign(family=people.index % 5000 * 2 + people["idp"])
    sampler = SimpleRandomSampler(300, strata="idp", cluster=cluster, random_state=0)
    with pd.read_csv(io.StringIO(frame.to_csv(index=False)), chunksize=700) as reader:
        sample = sampler.fit(reader).sample()
    pd.testing.assert_frame_equal(sample, sampler.fit([frame]).sample())
    row = sample.cube.mean("mdvis").iloc[0]
    assert abs(row["estimate"] - frame["mdvis"].mean()) < 4 * row["std_error"]
    assert cluster is None or frame["family"].isin(sample["family"]).sum() == len(sample)
    with pytest.raises(ValueError, match="in chunks"):
        sampler.draw(2)
    with pytest.raises(ValueError, match="not frac"):
        SimpleRandomSampler(frac=0.1).fit([frame])
    with pytest.raises(ValueError, match="more than the 3 rows"):
        SimpleRandomSampler(4).fit([frame.head(3)])
    with pytest.raises(ValueError, match="read only once"):
        sampler.fit(iter([]))


def test_the_law_of_two_stages():
    frame = rows(6, c=list("aaabbc"), p=[0.8, 0.8, 0.8, 0.7, 0.7, 0.5], size=[1, 2, 2, 3, 1, 1])
    first = SampfordSampler(inclusion_prob="p", cluster="c")
    sampler = TwoStageSampler(first, SampfordSampler(1, proportional_to="size")).fit(frame)
    within = frame["size"] / frame.groupby("c")["size"].transform("sum")
    of_pair = {frozenset("ab"): 0.5, frozenset("ac"): 0.3, frozenset("bc"): 0.2}
    check_law(
        sampler,
        weighted_law(6, 2, lambda s: of_pair.get(frozenset(frame["c"][s]), 0) * within[s].prod()),
    )
    sample = sampler.sample(0)
    np.testing.assert_allclose(sample["cluster_prob"], sample["p"])


def test_each_copy_of_a_cluster_has_its_own_second_stage():
    sampler = TwoStageSampler(MultinomialSampler(2, cluster="c"), SimpleRandomSampler(1))
    sampler.fit(rows(3, c=list("aab")))
    check_law(sampler, multinomial_law(np.array([0.5, 0.5, 1])), exact=False)
    for seed in range(10):
        sample = sampler.sample(seed)
        assert len(sample.groupby(["c", "cluster_copy"])) == 2


@pytest.mark.parametrize("first", [SampfordSampler, SimpleRandomSampler, MultinomialSampler])
def test_self_weighted(first):
    sizes = [1, 1, 2, 9, 10, 12, 15, 50]
    frame = rows(100, c=np.repeat(range(8), sizes))
    sampler = TwoStageSampler(first(3, cluster="c"), SimpleRandomSampler(4), self_weighted=True)
    draws = sampler.fit(frame).draw(5000, 0)
    np.testing.assert_allclose(sampler.inclusion_prob_, 0.12)
    assert_mean(draws, 0.12)
    with pytest.raises(ValueError, match=r"cluster 0, 1.* is lower"):
        sampler.set_params(second__n=20).fit(frame)


def test_the_second_stage_takes_its_own_roles(frame):
    first = CubeSampler(2, cluster=frame["region"].to_numpy(), balance=["x"])
    by_colour = SimpleRandomSampler({"red": 2, "green": 2, "blue": 3}, strata="colour")
    sample = TwoStageSampler(first, by_colour).fit(frame).sample(0)
    assert sample["colour"].value_counts().to_dict() == {"red": 4, "green": 4, "blue": 6}
    villages = SystematicSampler(3, cluster="village", proportional_to=frame["size"].to_numpy())
    sample = TwoStageSampler(first, villages).fit(frame).sample(0)
    assert sample.groupby("region")["village"].nunique().to_list() == [3, 3]
    assert frame["village"].isin(sample["village"]).sum() == len(sample)
    assert (
        Design.from_json(sample.cube.design.to_json()).arguments["second"]["arguments"][
            "proportional_to"
        ]
        is None
    )
    with pytest.raises(ValueError, match="needs cluster="):
        TwoStageSampler(SimpleRandomSampler(2), villages).fit(frame)
    with pytest.raises(TypeError, match="second must be a sampler"):
        TwoStageSampler(first, 5).fit(frame)


@pytest.mark.filterwarnings("ignore:Stratum .* holds most of the variance")
@given(
    st.lists(
        st.tuples(st.integers(1, 6), st.integers(0, 9), st.integers(1, 4)), min_size=1, max_size=4
    ),
    st.floats(0, 1),
)
def test_the_allocation_is_the_best_in_whole_numbers(strata, share):
    sizes, std, cost = np.array(strata).T
    low, high = np.minimum(sizes, 2), np.minimum(sizes, 5)
    n = round(low.sum() + share * (high - low).sum())
    found = allocate(sizes, n, std=std, cost=cost, lower=2, upper=5)
    assert found.sum() == n and (low <= found).all() and (found <= high).all()
    options = np.array(list(itertools.product(*map(range, low, high + 1))))
    losses = ((sizes * std) ** 2 / cost / options[options.sum(axis=1) == n]).sum(axis=1)
    assert ((sizes * std) ** 2 / cost / found).sum() == pytest.approx(losses.min())


def test_allocation_by_label(frame):
    sizes = frame["region"].value_counts()
    n = allocate(sizes, 17)
    assert n.sum() == 17
    assert_floor_or_ceiling(n, 17 * sizes / 60)
    assert (
        frame.cube.sample(n, method="srs", strata="region")["region"].value_counts().to_dict()
        == n.to_dict()
    )
    found = allocate({"a": 100, "b": 100}, 30, std={"b": 1, "a": 4}, cost=[4, 1])
    assert found.to_dict() == {"a": 20, "b": 10}
    with pytest.raises(ValueError, match="lacks 'b'"):
        allocate(sizes, 17, std={"a": 1, "c": 2})
    with pytest.raises(ValueError, match="allow from 3 to 15"):
        allocate(sizes, 17, upper=5)
    with pytest.warns(UserWarning, match="gets no unit"):
        allocate(sizes, 2)
