"""Samples of a fixed size that are coordinated by permanent random numbers."""

import numpy as np
import pytest

import skcube

from ..support.laws import assert_variance, with_outcomes

DESIGNS = {"srs": {}, "pareto": {"proportional_to": "vat"}}
pytestmark = pytest.mark.filterwarnings("ignore:The variance of")


@pytest.fixture
def register(firms):
    return firms.assign(prn=np.random.default_rng(1).random(len(firms)))


@pytest.mark.parametrize("method", DESIGNS)
def test_the_units_with_the_least_ranks_are_drawn(register, method):
    options = {"per_stratum": 60, "strata": "trade", "prn": "prn", **DESIGNS[method]}
    sample = register.cube.sample(method=method, **options)
    cls = {"srs": skcube.SimpleRandomSampler, "pareto": skcube.ParetoSampler}[method]
    prob, prn = cls(**options).fit(register).inclusion_prob_, register["prn"]
    rank = (prn * (1 - prob) / (prob * (1 - prn))).groupby(register["trade"]).rank()
    assert sample.index.equals(register.index[rank <= 60])
    assert sample.index.equals(register[::-1].cube.sample(method=method, **options).index[::-1])


@pytest.mark.parametrize("method", DESIGNS)
@pytest.mark.parametrize("variance", ["auto", skcube.BootstrapVariance(20, random_state=0)])
def test_a_sample_that_stays_the_same_shows_no_change(register, method, variance):
    sample = register.cube.sample(200, method, prn="prn", **DESIGNS[method])
    both = skcube.stack({1: sample, 2: sample}, key="id")
    options = {"by": "wave", "variance": variance, "interval": "t"}
    level = both.cube.total("turnover", **options)["std_error"].iloc[0]
    change = both.cube.difference("turnover", statistic="total", **options)["std_error"].item()
    assert level > 0 and change < 1e-5 * level


@pytest.mark.slow
@pytest.mark.parametrize("method", DESIGNS)
def test_the_error_of_a_change(firms, method):
    rng, firms = np.random.default_rng(0), firms.assign(vat=firms["vat"] ** 0.5)
    size, noise = firms[["vat"]].to_numpy() ** (method == "pareto"), rng.normal(size=(2, 4000, 40))
    first, names = with_outcomes(firms, size * (1 + noise[0]))
    second, _ = with_outcomes(firms, size * (1 + noise[0] + 0.4 * noise[1]))
    second["vat"] *= rng.lognormal(0, 0.1, 4000)
    tables = []
    for prn in rng.random((60, 4000)):
        waves = {
            n: own.cube.sample(n, method, prn=prn, strata="trade", **DESIGNS[method])
            for n, own in ((200, first), (220, second))
        }
        tables.append(skcube.stack(waves).cube.difference(names, by="wave", statistic="total"))
    errors = [own["estimate"].to_numpy() - (second[names] - first[names]).sum() for own in tables]
    assert_variance(np.array([own["std_error"] ** 2 for own in tables]), np.array(errors), rel=0.2)


@pytest.mark.parametrize("method", ["srs", "pareto", "poisson"])
def test_numbers_that_are_not_uniform_warn(register, method):
    with pytest.warns(UserWarning, match="not spread evenly"):
        register.cube.sample(100, method, prn=register["vat"] / register["vat"].max())


def test_pareto_warns_where_its_probabilities_are_off(firms):
    frame = firms[:6].assign(vat=[1, 1, 2, 3, 5, 20])
    with pytest.warns(UserWarning, match="Pareto sampling, whose probabilities are then off"):
        sampler = skcube.ParetoSampler(1, proportional_to="vat").fit(frame)
    assert np.abs(sampler.draw(20_000, 0).mean(axis=0) - sampler.inclusion_prob_).max() > 0.015


def test_numbers_do_not_go_with_replacement(register):
    with pytest.raises(ValueError, match="replace=True"):
        register.cube.sample(10, "srs", prn="prn", replace=True)


def test_numbers_that_a_file_has_rounded_still_tie_the_waves(register):
    first = register.cube.sample(200, "srs", prn="prn")
    errors = [
        skcube.stack({1: first, 2: first.assign(prn=own, turnover=first["later"])}, key="id")
        .cube.difference("turnover", by="wave")["std_error"]
        .item()
        for own in (first["prn"], first["prn"].round(6))
    ]
    assert errors[1] == pytest.approx(errors[0], rel=0.02)
    with pytest.warns(UserWarning, match="Many units share"):
        register.cube.sample(200, "srs", prn=register["prn"].round(3))
