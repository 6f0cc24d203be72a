"""The fifth and the seventh law: intervals make sense, and move smoothly."""

import numpy as np
import pandas as pd
import pytest

import skcube
from benchmarks.studies import Experiment

from .harness import AS_DRAWN, FIGURES, is_estimate, law, statistic

ALPHAS = [0.5, 0.2, 0.1, 0.05, 0.02, 0.01, 0.005, 0.002, 0.001]


def limits(table):
    return table[["ci_low", "ci_high"]].to_numpy().T


def slack(table):
    return 1e-9 * (table["estimate"].abs() + table["std_error"]).to_numpy()


def has_estimator(study):
    return is_estimate(study) and not study.has("table-only")


@law(is_estimate)
def test_an_interval_holds_its_estimate(study, data, table):
    (low, high), estimate = limits(table), table["estimate"].to_numpy()
    assert not ((estimate < low - slack(table)) | (estimate > high + slack(table))).any()


@law(lambda study: is_estimate(study) and study.has("share"))
def test_an_interval_lies_within_what_the_statistic_can_be(study, data, table):
    (low, high), (least, most) = limits(data.table(alpha=0.001)), data.statistic.limits
    # A model's estimate can itself lie outside, with a warning.
    least, most = np.fmin(least, table["estimate"]), np.fmax(most, table["estimate"])
    assert not (low < least - 1e-9).any(), f"A limit is {np.nanmin(low)}."
    assert not (high > most + 1e-9).any(), f"A limit is {np.nanmax(high)}."


@law(has_estimator)
def test_intervals_nest(study, data, table):
    fitted = data.fit()
    low, high = np.stack([limits(fitted.conf_int(alpha)) for alpha in ALPHAS], axis=1)
    margin = slack(fitted.summary())
    assert not ((low[1:] > low[:-1] + margin) | (high[1:] < high[:-1] - margin)).any()


@law(has_estimator)
def test_a_pvalue_is_the_level_at_which_the_interval_reaches_the_null(study, data, table):
    fitted = data.fit()
    if len(estimate := fitted.estimate_.to_numpy()) < 2:
        return
    # The first estimate, less so much of the second that it is 2.7 of its standard errors from 0.
    rest = (estimate[0] - 2.7 * fitted.std_error_.iloc[0]) / estimate[1] if estimate[1] else 1
    contrasts = np.zeros((2, len(estimate)))
    contrasts[:, 0], contrasts[:, 1] = 1, [-1, -np.nan_to_num(rest)]
    tables = [lambda alpha, row=row: fitted.contrast(row, alpha).iloc[0] for row in contrasts]
    if "pvalue" in table:
        tables.append(lambda alpha: data.table(alpha=alpha).iloc[0])
    for at in tables:
        if 1e-12 < (pvalue := at(0.05)["pvalue"]) < 0.99:
            below, above = at(pvalue * 0.999), at(pvalue * 1.001)
            rounding = 1e-12 * abs(below["estimate"])
            holds = below["ci_low"] <= rounding and -rounding <= below["ci_high"]
            assert holds, f"p is {pvalue:.4g}, and too high."
            assert above["ci_low"] > 0 or above["ci_high"] < 0, f"p is {pvalue:.4g}, and too low."


def assert_smooth(figures_at, points, scale, is_closer=False):
    """No small step is far from both of its neighbours. A bend passes when the steps are finer."""
    figures = figures_at(points)
    steps = np.diff(np.where(np.isinf(figures), np.nan, figures), axis=0)
    around = np.stack([steps[:-2], steps[2:]])
    jump = np.maximum(steps[1:-1] - around.max(axis=0), around.min(axis=0) - steps[1:-1])
    # A figure with no error, such as a recall of 1, still has rounding.
    rounding = 1e-14 * np.abs(np.nan_to_num(figures[0], posinf=0, neginf=0))
    is_cliff = jump > 0.01 * scale + 0.25 * np.abs(around).max(axis=0) + rounding
    assert not (is_closer and is_cliff.any()), f"A figure jumps by {jump[is_cliff][0]:.3g}."
    for k in np.unique(np.nonzero(is_cliff)[0]):
        assert_smooth(figures_at, np.linspace(points[k], points[k + 3], 25), scale, True)


def test_a_jump_is_a_cliff_and_a_bend_is_none():
    points = np.linspace(0, 1, 20)
    assert_smooth(lambda x: np.clip(4 * x, 2, 2.3)[:, None], points, 1.0)
    with pytest.raises(AssertionError, match=r"jumps by 0\.02"):
        assert_smooth(lambda x: 0.02 * (x[:, None] > 0.5), points, 1.0)


def is_smooth(study):
    """A quantile's limits are values of the sample, so they move in steps."""
    return has_estimator(study) and not study.has("steps")


@law(is_smooth)
def test_no_cliff_as_alpha_moves(study, data, table):
    fitted = data.fit()
    assert_smooth(
        lambda alphas: np.array([limits(fitted.conf_int(alpha)) for alpha in alphas]),
        np.geomspace(0.3, 0.001, 24),
        np.diff(limits(fitted.summary()), axis=0) / 4,
    )


@law(lambda study: is_smooth(study) and study.has("amount") and statistic(study).n_outcomes > 8)
def test_no_cliff_as_a_value_moves(study, data, table):
    y = data.rows[data.y[0]].to_numpy()

    def figures_at(steps):
        values = np.tile(y[:, None], len(steps))
        values[np.nanargmax(y)] += steps * np.nanstd(y)
        moved = data.with_outcomes(pd.DataFrame(values, data.rows.index).add_prefix("y"))
        return moved.fit().summary()[FIGURES].to_numpy().reshape(-1, len(steps), 4).swapaxes(0, 1)

    assert_smooth(figures_at, np.linspace(0, 8, 40), figures_at(np.zeros(2))[0, :, 1:2])


@law(
    lambda study: is_smooth(study) and study.has("sample plain one-step"),
    **AS_DRAWN,
)
def test_no_cliff_as_a_weight_moves(study, data, table):
    drawn = data.rows.cube.design
    totals = {"const": len(data.frame)}
    design = skcube.Design(
        weight="w", strata=drawn.strata, cluster=drawn.cluster, fpc=False, totals=totals
    )
    rows = data.rows.drop(columns=["sample_weight", "inclusion_prob"])

    def figures_at(factors):
        factors = np.where(np.arange(len(rows)) == 0, factors[:, None], 1)
        samples = (rows.assign(w=data.rows["sample_weight"] * own) for own in factors)
        return np.array(
            [data.but(rows=own.cube.with_design(design)).table()[FIGURES] for own in samples]
        )

    assert_smooth(figures_at, np.linspace(1, 5, 12), figures_at(np.ones(1))[0, :, 1:2])


@law(
    lambda study: study.has("sample") and not study.has("clusters"),
    **AS_DRAWN | {"weighting": "default calibration"},
    then="one step",
    statistic="total",
    part="everyone",
    outcome="predicted",
    fraction="6%",
)
def test_one_lost_row_moves_an_error_little(study, data, table):
    # A step can only lose what the draw has gained, and spreading gains on a map.
    whole = study._replace(population="map") if study.has("spread") else study
    experiments = Experiment(whole), Experiment(whole._replace(loss="one row lost"))
    for seed in range(3):
        before, after = (each.collect(np.random.default_rng(seed)).table() for each in experiments)
        ratio = np.median(after["std_error"] / before["std_error"])
        assert 0.9 < ratio < 1.1, f"The error is {ratio:.2f} times as large."


@pytest.mark.parametrize("design", [{}, {"cluster": "pair"}, {"prob": [0.7, 0.3]}])
@pytest.mark.parametrize("outlier", [1e2, 1e3, 1e4, 1e5])
def test_an_outlying_baseline_leaves_the_error_of_another_subgroup_alone(design, outlier):
    x, y = np.random.default_rng(0).normal(size=(2, 160))
    x[0], y[3::5] = outlier, np.nan
    row = np.arange(160)
    assigner = skcube.CubeAssigner(balance=["x"], **design)
    assigner.fit(pd.DataFrame({"x": x, "y": y, "is_late": row >= 120, "pair": row // 2}))
    for seed in range(4):
        trial = assigner.assign(seed)
        error = trial.cube.effects("y", by="is_late", missing="omit")["std_error"].iloc[1]
        by_arm = trial[trial["is_late"]].groupby("arm", observed=True)["y"]
        # The outcome is noise, so Neyman's error holds.
        assert 0.5 < error / np.sqrt((by_arm.var() / by_arm.count()).sum()) < 1.5
