"""Planned domain sizes."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

from skcube import Design, DomainSizeSampler, PivotalSampler, inclusion_probabilities
from skcube.planning._projection import Programme, nearest_probabilities

from ..support.laws import assert_honest_totals, with_outcomes


@pytest.fixture
def towns():
    rng = np.random.default_rng(0)
    counts = rng.poisson(rng.lognormal(2, 0.6, (300, 1)) * rng.uniform(0.2, 2, (300, 3)))
    towns = pd.DataFrame(counts, columns=["young", "middle", "old"])
    return towns.assign(region=np.arange(300) % 3, y=counts @ [1, 2, 3] + rng.normal(size=300))


TARGETS = {"young": 500, "middle": 400, "old": 450}


def test_it_is_the_quadratic_programmes_solution(towns):
    towns = towns.head(30)
    counts = towns[list(TARGETS)].to_numpy(float)
    start = inclusion_probabilities(counts.sum(axis=1), 10)
    targets = start @ counts * [1.12, 0.9, 0.95]
    planned = dict(zip(TARGETS, targets, strict=True))
    found = DomainSizeSampler(planned, n=10, min_prob=0.15, max_prob=0.7).fit(towns).inclusion_prob_
    sums = np.vstack([counts.T, np.ones(30)])
    solution = optimize.minimize(
        lambda prob: np.square(prob - start).sum(),
        start,
        method="SLSQP",
        bounds=[(0.15, 0.7)] * 30,
        constraints={"type": "eq", "fun": lambda prob: sums @ prob - [*targets, 10]},
        tol=1e-12,
    )
    assert (found == 0.15).any() and (found == 0.7).any()
    np.testing.assert_allclose(found, solution.x, atol=1e-5)


@pytest.mark.slow
def test_it_finds_a_plan_whenever_a_linear_programme_does():
    rng, feasible = np.random.default_rng(1), []
    for _ in range(120):
        n_units, width, n_groups = rng.integers([6, 1, 1], [80, 7, 4])
        counts = rng.poisson(rng.lognormal(size=(n_units, width))) * 10.0 ** rng.integers(
            -2, 4, width
        )
        counts = np.column_stack([counts, counts[:, 0] + counts[:, -1]])
        group = (np.arange(n_units) % n_groups).astype(np.int32)
        # Some of these are corners of what can be reached.
        prob = np.clip(rng.normal(0.3, rng.choice([0.2, 5]), n_units), 0.01, 1)
        totals = prob @ counts[:, :-1] * rng.choice([1, 1, 1.5, 0.3], width)
        totals = np.append(totals, totals[0] + totals[-1])
        bounds = np.full(n_units, 0.01), np.ones(n_units)
        sizes = np.bincount(group, prob)
        programme = Programme(counts, totals, np.full(n_units, 0.3), *bounds, group, sizes)
        sums = np.vstack([counts.T, group == np.arange(n_groups)[:, None]])
        linear = optimize.linprog(prob, None, None, sums, np.append(totals, sizes), (0.01, 1))
        feasible.append(linear.success)
        assert programme.missed(nearest_probabilities(programme), 1e-7).any() != linear.success
    assert 20 < sum(feasible) < 100


def test_school_types_in_districts(data):
    schools, planned = data("schools"), {"E": 1400, "M": 300, "H": 230}
    sampler = DomainSizeSampler({"stype": planned}, n=60, cluster="dnum").fit(schools)
    prob, counts = (
        sampler.inclusion_prob_,
        pd.get_dummies(schools["stype"], dtype=float)[list(planned)],
    )
    np.testing.assert_allclose(prob @ counts, list(planned.values()), rtol=0, atol=1e-6)
    assert prob.groupby(schools["dnum"]).first().sum() == pytest.approx(60, abs=1e-6)
    assert prob.min() > 0 and sampler.sample()["dnum"].nunique() == 60
    plain = PivotalSampler(inclusion_prob=prob, cluster="dnum").fit(schools)
    spreads = [(s.draw(400, 0) @ counts.to_numpy(float)).std(axis=0) for s in (sampler, plain)]
    assert (spreads[0] < 0.5 * spreads[1]).all()


@pytest.mark.filterwarnings("ignore:The variance of .* is dominated")
def test_overlapping_sets_of_domains(frame):
    colours, regions = {"red": 8, "green": 9, "blue": 7}, {"a": 7, "b": 8, "c": 9}
    sampler = DomainSizeSampler({"colour": colours, "region": regions}, n=8, cluster="village")
    prob = sampler.fit(frame).inclusion_prob_
    assert prob.groupby(frame["colour"]).sum().to_dict() == pytest.approx(colours)
    assert prob.groupby(frame["region"]).sum().to_dict() == pytest.approx(regions)
    assert sampler.domain_sizes_.loc["colour[red]", "expected"] == pytest.approx(8)
    with pytest.raises(ValueError, match="same total"):
        sampler.set_params(targets={"colour": colours, "region": regions | {"a": 8}}).fit(frame)


def test_without_n_and_with_a_bound_for_each_cluster(towns):
    floor = pd.Series(0.01, towns.index).mask(towns.index < 3, 1.0)
    sampler = DomainSizeSampler(TARGETS, min_prob=floor.iloc[::-1]).fit(towns)
    np.testing.assert_allclose(sampler.inclusion_prob_ @ towns[list(TARGETS)], [500, 400, 450])
    assert (sampler.inclusion_prob_ >= floor).all()


@pytest.mark.slow
def test_the_standard_error_knows_of_the_balance(towns):
    sampler = DomainSizeSampler(TARGETS, n=40).fit(towns)
    # Weighted, these outcomes are mostly sums of the counts, and so they are nearly fixed.
    rng = np.random.default_rng(1)
    values = towns[list(TARGETS)].to_numpy() @ rng.normal(size=(3, 30))
    values += 6 * rng.normal(size=(300, 30))
    towns, outcomes = with_outcomes(towns, values * sampler.inclusion_prob_.to_numpy()[:, None])
    assert_honest_totals(sampler.fit(towns), outcomes, 150, rel=0.1)

    sample = sampler.sample(0)
    file = pd.read_csv(io.StringIO(sample.sample(frac=1, random_state=0).to_csv()))
    design = Design.from_json(sample.cube.design.to_json())
    pd.testing.assert_frame_equal(file.cube.total("y0", design=design), sample.cube.total("y0"))


def test_an_unreachable_target_is_named_with_its_range(towns):
    with pytest.raises(ValueError, match="'old': 9000 is planned") as error:
        DomainSizeSampler({"old": 9000}, n=10, min_prob=1e-12).fit(towns)
    assert f"to {towns['old'].nlargest(10).sum()}\n" in str(error.value)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"targets": 40}, "must map each column"),
        ({"targets": {"yong": 5}}, "Did you mean 'young'"),
        ({"targets": {"young": -1}}, "not negative"),
        ({"targets": {"young": np.nan}}, "finite"),
        ({"targets": {"region": {7: 3}}}, "no row has"),
        ({"targets": {"region": {1: 3}, "region[1]": 4}}, "twice"),
        ({"min_prob": 0}, "would bias"),
        ({"min_prob": 0.5, "max_prob": 0.4}, "above max_prob"),
        ({"max_prob": 0.1}, "n=40 can't be met"),
        ({"n": 301}, "Lower n"),
        ({"frac": 0.1}, "not both"),
    ],
)
def test_bad_input(towns, arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        DomainSizeSampler(**{"targets": TARGETS, "n": 40} | arguments).fit(towns)
