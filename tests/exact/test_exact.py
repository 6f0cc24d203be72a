"""The exact tests against their laws."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from skcube import ExactLogisticTest, ExactPoissonTest

from ..support.laws import assert_frequencies, assert_mean

STROKES = pd.DataFrame(
    [(0, 0, 12, 15), (0, 1, 13, 10), (1, 0, 15, 4), (1, 1, 1, 0)],
    columns=["treat", "old", "men", "y"],
)
DRUG = pd.DataFrame(
    [(1, 1, 16, 27), (0, 1, 10, 19), (1, 0, 13, 32), (0, 0, 7, 21)],
    columns=["sex", "treat", "y", "m"],
)
ADMISSION = pd.DataFrame(
    [(0, 0, 0, 12), (0, 1, 4, 8), (1, 0, 1, 5), (1, 1, 7, 7)],
    columns=["female", "calculus", "y", "m"],
)
# The doubled p, mid-p, probability p, estimate and 95% limits, from an independent enumeration.
# Stata's expoisson gives 0.0026 and 0.2794 for the strokes.
REFERENCES = [
    (
        ExactPoissonTest("treat", formula="y ~ treat + old", exposure="men"),
        STROKES,
        (0.0026004205, 0.0015344892, 0.0019854373, -1.5943059, -3.0050893, -0.4701708),
    ),
    (
        ExactPoissonTest("old", formula="y ~ treat + old", exposure="men"),
        STROKES,
        (0.27943754, 0.20930167, 0.23986905, -0.5112067, -1.4161792, 0.3429232),
    ),
    (
        ExactPoissonTest("heat", formula="not_ready ~ heat + C(soak)", exposure="total"),
        "ingots",
        (0.00089454539, 0.00071363892, 0.0040362093, 0.0842510, 0.0351475, 0.1326191),
    ),
    (
        ExactPoissonTest("soak", formula="not_ready ~ soak + C(heat)", exposure="total"),
        "ingots",
        (0.84257445, 0.8290428, 0.64023997, 0.0449052, -0.6316338, 0.6340178),
    ),
    (
        ExactLogisticTest("treat", formula="y ~ treat + sex", trials="m"),
        DRUG,
        (0.093822008, 0.065605967, 0.072025635, 0.7559267, -0.1133375, 1.6460149),
    ),
    (
        ExactLogisticTest("female", formula="y ~ female + calculus", trials="m"),
        ADMISSION,
        (0.030165913, 0.015082956, 0.015082956, 2.3365920, 0.2044942, np.inf),
    ),
]


def changed(test, **arguments):
    return type(test)(**test.get_params() | arguments)


@pytest.fixture(params=REFERENCES, ids=lambda case: case[0].formula + "/" + case[0].term)
def reference(request):
    test, frame, figures = request.param
    if isinstance(frame, str):
        frame = request.getfixturevalue("data")(frame)
    return test, frame, figures


def test_enumeration_gives_the_reference_values(reference):
    test, frame, figures = reference
    fitted, other = changed(test).fit(frame), changed(test, two_sided="probability").fit(frame)
    assert (fitted.method_, fitted.mc_error_) == ("enumerate", 0)
    assert (fitted.pvalue_, fitted.mid_pvalue_, other.pvalue_) == pytest.approx(figures[:3], 1e-7)
    assert (fitted.coef_, *fitted.conf_int()) == pytest.approx(figures[3:], abs=6e-8)


def test_the_cube_is_near_the_reference_values(reference):
    test, frame, figures = reference
    cube = changed(test, method="cube", random_state=0).fit(frame)
    assert (cube.method_, cube.tol_) == ("cube", 0)
    assert abs(cube.pvalue_ - figures[0]) < 4 * cube.mc_error_
    width = 2 * (figures[3] - figures[4])
    assert (cube.coef_, *cube.conf_int()) == pytest.approx(figures[3:], abs=0.03 * width)
    other = changed(cube, two_sided="probability").fit(frame)
    assert abs(other.pvalue_ - figures[2]) < 4 * other.mc_error_


def continuous(n, effect=0.0, seed=0):
    """A skewed nuisance covariate x, a term z that is correlated with it, and outcomes."""
    rng = np.random.default_rng(seed)
    x = rng.exponential(size=n) - 1
    z = 0.7 * x + 0.7 * rng.normal(size=n)
    predictor = 0.3 + 0.5 * x + effect * z
    y, won = rng.poisson(np.exp(predictor)), rng.random(n) < special.expit(predictor)
    return pd.DataFrame({"x": x, "z": z, "y": y, "won": won})


@pytest.mark.parametrize("alternative", ["two-sided", "less", "greater"])
@pytest.mark.parametrize("table", [[[8, 2], [1, 5]], [[3, 3], [3, 3]], [[0, 7], [7, 0]]])
def test_a_two_by_two_table_gives_fishers_test(table, alternative):
    frame = pd.DataFrame(table, columns=["yes", "no"]).assign(z=[1, 0])
    arguments = {"alternative": alternative, "two_sided": "probability"}
    test = ExactLogisticTest("z", formula="yes + no ~ z", **arguments).fit(frame)
    assert test.pvalue_ == pytest.approx(stats.fisher_exact(table, alternative).pvalue, 1e-9)
    ratio = stats.contingency.odds_ratio(table)
    limits = ratio.confidence_interval(0.9, alternative)
    assert np.exp(test.conf_int(0.1)) == pytest.approx(limits, 1e-6)
    if ratio.statistic:
        assert np.exp(test.coef_) == pytest.approx(ratio.statistic, 1e-6)
    cube = changed(test, method="cube", random_state=0).fit(frame)
    assert abs(cube.pvalue_ - test.pvalue_) <= 4 * cube.mc_error_ + 2e-4


@pytest.mark.parametrize("alternative", ["two-sided", "less", "greater"])
def test_two_rates_and_one_share_give_the_binomial_test(alternative):
    arguments = {"alternative": alternative, "two_sided": "probability"}
    binomial = stats.binomtest(11, 17, 0.3, alternative)
    rates = ExactPoissonTest(0, exposure=[30, 70], **arguments).fit([[1], [0]], [11, 6])
    share = ExactLogisticTest(
        "Intercept", formula="y ~ 1", trials=17, offset=special.logit(0.3), **arguments
    ).fit({"y": [11]})
    for test in (rates, share):
        assert test.pvalue_ == pytest.approx(binomial.pvalue, 1e-9)
        limits = special.expit(np.array(test.conf_int()) + special.logit(0.3))
        assert limits == pytest.approx(binomial.proportion_ci(), 1e-7)


def test_one_rate_gives_the_poisson_interval():
    test = ExactPoissonTest("Intercept", formula="y ~ 1", exposure=2.0).fit({"y": [7]})
    assert test.pvalue_ == pytest.approx(2 * stats.poisson.sf(6, 2), 1e-9)
    limits = stats.chi2.ppf([0.025, 0.975], [14, 16]) / 4
    assert np.exp(test.conf_int()) == pytest.approx(limits, 1e-8)


def listed_law(nuisance, term, y, offset, trials):
    """Every outcome with the observed nuisance statistics: the term's sums, and probabilities."""
    most = [y.sum()] * len(y) if trials is None else trials
    outcomes = np.array(list(itertools.product(*(range(m + 1) for m in most))))
    outcomes = outcomes[np.abs((outcomes - y) @ nuisance).max(axis=1) < 1e-9]
    if trials is None:
        weights = stats.poisson.pmf(outcomes, np.exp(offset)).prod(axis=1)
    else:
        weights = stats.binom.pmf(outcomes, trials, special.expit(offset)).prod(axis=1)
    return outcomes @ term, weights / weights.sum()


@pytest.mark.parametrize("seed", range(24))
def test_enumeration_matches_a_list_of_all_outcomes(seed):
    rng = np.random.default_rng(seed)
    logistic, n = seed % 2, 8 if seed % 2 else 6
    frame = pd.DataFrame(
        {
            "a": rng.permutation(n) % 2,
            "b": 0.1 * rng.integers(-1, 2, n),
            "z": rng.normal(size=n) if seed % 3 else rng.permutation(n) % 3 / 7,
        }
    )
    offset, trials = rng.normal(size=n), rng.integers(2, 4, n) if logistic else None
    frame["y"] = rng.binomial(trials, 0.5) if logistic else rng.multinomial(6, [1 / n] * n)
    nuisance = ["a", "b"][: 1 + seed % 8 // 4]
    constant = not logistic or seed % 4 == 1
    formula = f"y ~ {int(constant)} + z + {' + '.join(nuisance)}"
    test = ExactLogisticTest("z", trials=trials) if logistic else ExactPoissonTest("z")
    test.set_params(formula=formula, offset=offset, method="enumerate")
    columns = frame[nuisance].assign(one=int(constant)).to_numpy()
    sums, prob = listed_law(columns, frame["z"].to_numpy(), frame["y"].to_numpy(), offset, trials)
    law = pd.Series(prob).groupby(sums.round(9)).sum()
    assert len(law) > 1
    found = test.fit(frame).null_distribution_
    np.testing.assert_allclose(found.index, law.index, atol=1e-8)
    np.testing.assert_allclose(found, law, rtol=1e-9)


GRID = pd.DataFrame(
    {
        "a": [0, 0, 0, 1, 1, 1, 2, 2, 2] * 2,
        "b": [0, 1, 2] * 6,
        "uneven": [0, 1, 3, 7, 3, 1, 0, 7, 12] * 2,
        "z": [2, 0, 1, 0, 2, 0, 1, 0, 3, 3, 0, 0, 1, 2, 0, 0, 1, 2],
        "y": [2, 0, 1, 1, 3, 0, 0, 1, 2, 1, 1, 0, 0, 2, 1, 1, 0, 3],
        "m": [3, 2, 4, 2, 5, 1, 2, 3, 4, 2, 3, 2, 1, 4, 3, 2, 2, 3],
    }
)


@pytest.mark.slow
@pytest.mark.parametrize("nuisance", ["C(a)", "C(a) + C(b)", "a + b", "uneven"])
@pytest.mark.parametrize(
    "test",
    [
        ExactPoissonTest("z", exposure="m"),
        ExactLogisticTest("z", trials="m", offset=GRID.index / 9),
    ],
    ids=["Poisson", "logistic"],
)
def test_the_cube_draws_from_the_enumerated_law(test, nuisance):
    exact = changed(test, formula=f"y ~ z + {nuisance}", method="enumerate").fit(GRID)
    cube = changed(exact, method="cube", random_state=1).fit(GRID)
    law, drawn = exact.null_distribution_, cube.null_distribution_
    assert drawn.index.isin(law.index).all()
    hits = np.rint(drawn.reindex(law.index, fill_value=0) * 10_000) - (law.index == cube.statistic_)
    assert_frequencies(hits, 9999, law)
    width = np.ptp(exact.conf_int())
    assert cube.conf_int() == pytest.approx(exact.conf_int(), abs=0.04 * width)


def test_a_joint_test_matches_a_list_of_all_outcomes():
    frame = GRID[:9].assign(m=[3, 2, 2, 2, 3, 1, 2, 3, 2])
    term, y = np.eye(3)[frame["a"], 1:], frame["y"].to_numpy()
    sums, prob = listed_law(np.eye(3)[frame["b"]], term, y, 0.0, frame["m"].to_numpy())
    precision = np.linalg.inv(np.cov(sums.T, aweights=prob, ddof=0))
    centred = np.vstack([y @ term, sums]) - prob @ sums
    observed, *scores = (centred @ precision * centred).sum(axis=1)
    test = ExactLogisticTest("a", formula="y ~ C(a) + C(b)", trials="m").fit(frame)
    assert test.statistic_ == pytest.approx(observed)
    assert test.pvalue_ == pytest.approx(prob[np.array(scores) > observed - 1e-9].sum())
    law = pd.Series(prob).groupby(list(sums.T)).sum()
    rarer = law[law <= law[tuple(y @ term)] * (1 + 1e-9)].sum()
    assert changed(test, two_sided="probability").fit(frame).pvalue_ == pytest.approx(rarer)
    cube = changed(test, method="cube", random_state=0).fit(frame)
    assert abs(cube.pvalue_ - test.pvalue_) < 4 * cube.mc_error_

    alone = changed(test, term="C(a)[T.2]").fit(frame)
    low, high = test.conf_int()
    assert (test.coef_.iloc[1], low.iloc[1], high.iloc[1]) == (alone.coef_, *alone.conf_int())
    wald = test.full_fit_.wald_test(np.eye(5)[1:3], scalar=True).pvalue
    ratio = stats.chi2.sf(test.null_fit_.deviance - test.full_fit_.deviance, 2)
    assert test.summary()["pvalue"].to_list() == pytest.approx([test.pvalue_, wald, ratio], 1e-4)


def saddlepoint_tail(test, coef=0.0):
    """Skovgaard's approximation to the conditional upper tail, from statsmodels' fits."""
    full, model = test.full_fit_, test.full_fit_.model
    null = type(model)(
        model.endog, test.null_fit_.model.exog, model.family, offset=coef * model.exog[:, 1]
    ).fit()
    gap = full.params["z"] - coef
    root = np.sign(gap) * np.sqrt(null.deviance - full.deviance)
    wald = gap * np.sqrt(np.linalg.det(null.cov_params()) / np.linalg.det(full.cov_params()))
    return stats.norm.sf(root + np.log(wald / root) / root)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "outcome", "n", "effect"),
    [
        (ExactPoissonTest, "y", 25, 0.3),
        (ExactPoissonTest, "y", 40, 1.5),
        (ExactLogisticTest, "won", 60, 0.8),
    ],
)
def test_with_continuous_covariates_the_cube_matches_the_saddlepoint(family, outcome, n, effect):
    test = family("z", formula=f"{outcome} ~ z + x", random_state=0).fit(continuous(n, effect))
    assert test.method_ == "cube"
    assert 0.2 < test.acceptance_rate_ <= 1 and test.tol_ >= 0.2
    tail = saddlepoint_tail(test)
    assert abs(test.pvalue_ - 2 * min(tail, 1 - tail)) < 4 * test.mc_error_
    low, high = test.conf_int()
    assert saddlepoint_tail(test, low) == pytest.approx(0.025, abs=0.006)
    assert saddlepoint_tail(test, high) == pytest.approx(0.975, abs=0.006)
    assert test.coef_ == pytest.approx(test.full_fit_.params["z"], abs=0.05 * (high - low))


@pytest.mark.slow
def test_the_size_holds_with_a_skewed_and_correlated_nuisance_covariate():
    test = ExactPoissonTest("z", alternative="greater", n_draws=39, method="cube")
    frames = [continuous(25, seed=seed) for seed in range(200)]
    pvalues = [
        changed(test, random_state=seed).fit(frame[["x", "z"]], frame["y"]).pvalue_
        for seed, frame in enumerate(frames)
    ]
    levels = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
    assert_frequencies((np.array(pvalues)[:, None] <= levels + 1e-9).sum(axis=0), 200, levels)
    # So few data sets can't tell a size of 5% from 10%. The small p-values themselves can.
    ratios = []
    for seed in np.flatnonzero(np.array(pvalues) <= 0.1):
        again = changed(test, formula="y ~ z + x", n_draws=3999, random_state=200 + seed)
        ratios.append((again.fit(frames[seed]).pvalue_ - 1 / 4000) / saddlepoint_tail(again))
    assert_mean(ratios, 1)
    assert stats.sem(ratios) < 0.04


@pytest.mark.slow
@pytest.mark.parametrize("effect", [0.1, 0.15])
def test_ranking_a_continuous_statistic_by_density_is_near_doubling(effect):
    test = ExactPoissonTest("z", formula="y ~ z + x", random_state=0)
    frame = continuous(60, effect)
    doubled = test.fit(frame).pvalue_
    ranked = changed(test, two_sided="probability").fit(frame)
    assert abs(ranked.pvalue_ - doubled) < 4 * ranked.mc_error_ + 0.05 * doubled


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scale", "origin"), [(1e-12, 0), (1e12, 0), (-0.37, 1e6), (1 / 3, -273.15), (1, 1e9)]
)
def test_units_and_origins_do_not_matter(scale, origin):
    cube = ExactPoissonTest("z", formula="y ~ z + x", n_draws=1999, random_state=0)
    for test, frame in (
        (cube, continuous(30, 0.3)),
        (changed(cube, method="enumerate"), GRID.assign(x=GRID["uneven"])),
    ):
        before = changed(test).fit(frame)
        moved = frame.assign(x=frame["x"] * scale + origin, z=frame["z"] * scale + origin)
        after = changed(test).fit(moved)
        assert after.tol_ == pytest.approx(before.tol_)
        assert abs(after.pvalue_ - before.pvalue_) <= 4 * before.mc_error_ + 1e-9
        old, new = before.summary(), after.summary()
        assert new["pvalue"][1:].to_list() == pytest.approx(old["pvalue"][1:].to_list(), 1e-4)
        slack = 0.05 * np.ptp(before.conf_int())
        assert (new["coef"] * scale).to_list() == pytest.approx(old["coef"].to_list(), abs=slack)


def test_a_term_that_nearly_repeats_a_covariate_has_the_same_test():
    frame = continuous(40, 0.3)
    test = ExactPoissonTest("z", formula="y ~ z + x", n_draws=1999, random_state=0)
    before = test.fit(frame).pvalue_
    assert test.fit(frame.assign(z=frame["z"] + 500 * frame["x"])).pvalue_ == pytest.approx(before)


@pytest.mark.slow
def test_a_seed_fixes_the_result_whatever_the_threads_and_the_order_of_questions():
    frame = continuous(30, 0.6)
    test = ExactPoissonTest("z", formula="y ~ z + x", n_draws=999, random_state=3).fit(frame)
    other = changed(test, n_jobs=2).fit(frame)
    other.conf_int(0.2)
    pd.testing.assert_frame_equal(test.summary(), other.summary(), check_exact=True)
    assert changed(test, random_state=4).fit(frame).coef_ != test.coef_


def test_a_simulated_p_value_counts_the_observed_data():
    test = ExactPoissonTest("z", formula="y ~ z + x", n_draws=99, random_state=0)
    assert test.fit(continuous(40, 1.5)).pvalue_ == pytest.approx(0.02)
    assert test.mid_pvalue_ == pytest.approx(0.01)


def test_a_tolerance_that_accepts_nothing_is_an_error():
    test = ExactPoissonTest("z", formula="y ~ z + x", tol=0, random_state=0)
    with pytest.raises(ValueError, match=r"tol=0 accepted only 0 of .* tol='auto'"):
        test.fit(continuous(30))


def test_enumeration_refuses_what_it_cannot_do_and_auto_then_uses_the_cube():
    frame = continuous(60)
    for formula, reason in [("y ~ z + x", "continuous"), ("y ~ z", "values at once")]:
        test = ExactPoissonTest("z", formula=formula, n_draws=99)
        with pytest.raises(ValueError, match=f"{reason}.*method='cube'"):
            changed(test, method="enumerate").fit(frame)
        assert test.fit(frame).method_ == "cube"


def test_auto_does_not_settle_for_a_degenerate_law():
    frame = pd.DataFrame({"x": [0, 1, 10, 100, 109, 120], "z": [3, 1, 4, 1, 5, 9]})
    test, y = ExactPoissonTest("z", n_draws=999, random_state=0), [0, 1, 0, 0, 0, 1]
    with pytest.warns(UserWarning, match="degenerate.*method='cube'"):
        assert changed(test, method="enumerate").fit(frame, y).pvalue_ == 1
    assert test.fit(frame, y).method_ == "cube"
    assert len(test.null_distribution_) > 1


def test_nor_for_the_few_values_that_a_rounded_covariate_leaves():
    frame = continuous(14, seed=1).round({"x": 2})
    test = ExactLogisticTest("z", formula="won ~ z + x", n_draws=999, random_state=0)
    assert 1 < len(changed(test, method="enumerate").fit(frame).null_distribution_) < 20
    assert test.fit(frame).method_ == "cube"
    assert len(test.null_distribution_) > 50


@pytest.mark.parametrize("method", ["auto", "enumerate", "cube"])
@pytest.mark.parametrize("family", [ExactPoissonTest, ExactLogisticTest])
def test_without_events_nothing_is_known(family, method):
    test = family("z", formula="y ~ z + x", method=method).fit(continuous(12).assign(y=0))
    assert (test.pvalue_, test.conf_int()) == (1, (-np.inf, np.inf))
    assert np.isnan(test.coef_)
    assert (test.summary()["pvalue"] == 1).all()
    assert test.full_fit_.fittedvalues.max() < 1e-6


def test_complete_separation_gives_a_median_unbiased_estimate_and_one_finite_limit():
    z = np.arange(14.0)[:, None]
    exact = ExactLogisticTest(0).fit(z, z[:, 0] > 6)
    assert exact.pvalue_ == pytest.approx(2 / math.comb(14, 7))
    sums = np.array([sum(some) for some in itertools.combinations(range(14), 7)])
    low, high = exact.conf_int()
    assert high == np.inf
    for coef, chance in [(exact.coef_, 0.5), (low, 0.025)]:
        assert special.softmax(coef * sums).max() == pytest.approx(chance)
    cube = changed(exact, method="cube", random_state=0).fit(z, z[:, 0] > 6)
    assert (cube.coef_, *cube.conf_int()) == pytest.approx((exact.coef_, low, high), rel=0.06)
    assert exact.summary()["coef"].to_list() == [exact.coef_, np.inf, np.inf]


@pytest.mark.slow
@pytest.mark.parametrize("sign", [1, -1])
def test_separation_with_a_continuous_nuisance_covariate(sign):
    frame = continuous(40)
    test = ExactLogisticTest("z", formula="won ~ z + x", n_draws=999, random_state=0)
    test.fit(frame.assign(won=sign * (frame["z"] - 0.5 * frame["x"]) > 0))
    near, far = sorted(sign * np.array(test.conf_int()))
    assert 1 < near < sign * test.coef_ < far == np.inf


@pytest.mark.parametrize("method", ["enumerate", "cube"])
def test_a_stratum_of_5000_rows(method):
    table = np.array([[800, 1700], [740, 1760]])
    rows = np.repeat([[1, 1], [1, 0], [0, 1], [0, 0]], table.ravel(), axis=0)
    test = ExactLogisticTest(0, method=method, alternative="greater", random_state=0)
    test.fit(rows[:, :1], rows[:, 1])
    expected = stats.fisher_exact(table, "greater").pvalue
    assert abs(test.pvalue_ - expected) <= 4 * test.mc_error_ + 1e-9


@pytest.mark.slow
def test_a_far_tail_is_kept_on_the_log_scale():
    frame = pd.DataFrame({"y": [2400, 100], "z": [1, 0], "m": 2500})
    test = ExactLogisticTest("z", formula="y ~ z", trials="m").fit(frame)
    ratio = stats.contingency.odds_ratio([[2400, 100], [100, 2400]])
    assert np.exp(test.conf_int()) == pytest.approx(ratio.confidence_interval(), 1e-6)


@pytest.mark.slow
def test_a_large_configuration_is_cut_up_without_changing_its_law():
    rng = np.random.default_rng(0)
    z, y = rng.normal(size=(1200, 1)), rng.random(1200) < 0.3
    law = ExactLogisticTest(0, n_draws=1999, random_state=0).fit(z, y).null_distribution_
    mean, variance = y.sum() * z.mean(), 1200 * y.var() * z.var(ddof=1)
    assert law @ law.index == pytest.approx(mean, abs=4 * (variance / 2000) ** 0.5)
    assert law @ (law.index - mean) ** 2 == pytest.approx(variance, rel=4 * (2 / 2000) ** 0.5)


def test_matched_pairs_give_mcnemars_test():
    case, control = np.repeat([[1, 0, 1, 0], [0, 1, 1, 0]], [25, 12, 30, 13], axis=1)
    frame = pd.DataFrame({"z": np.r_[case, control], "y": np.repeat([1, 0], 80)})
    test = ExactLogisticTest("z", formula="y ~ z + C(pair)").fit(
        frame.assign(pair=frame.index % 80)
    )
    assert test.pvalue_ == pytest.approx(stats.binomtest(25, 37).pvalue)
    assert test.coef_ == pytest.approx(np.log(25 / 12))
