"""A sample or a trial gives the same answer after a file, or a refusal that names the cause."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest

import skcube
from skcube import Calibrator, Design, RandomizationTest

N = 240
STEP = np.arange(N)


def through_csv(frame, **options):
    return pd.read_csv(io.StringIO(frame.to_csv(index=False)), **options)


def through_stata(frame):
    file = io.BytesIO()
    # pandas says which names it changes, and which integers it narrows.
    with warnings.catch_warnings(action="ignore"):
        frame.to_stata(file, write_index=False, version=118)
    return pd.read_stata(io.BytesIO(file.getvalue()))


def through_json(frame, date_format="iso"):
    with warnings.catch_warnings(action="ignore"):
        text = frame.to_json(orient="records", double_precision=15, date_format=date_format)
    return pd.read_json(io.StringIO(text))


def periods(frequency):
    return pd.period_range("2011-05-17", periods=9, freq=frequency)[STEP % 9]


TEXT = pd.Series(np.array(["a", "b", None, "c"], object)[STEP % 4])
DAYS = pd.Timestamp("2020-03-01") + pd.to_timedelta(STEP % 50, "D")
COLUMNS = {
    **{f"periods {f}": (periods(f), through_csv) for f in "Q Q-MAR Y Y-JUN M W D h".split()},  # noqa: SIM905
    "missing quarters": (pd.Series(periods("Q")).mask(STEP % 7 == 0), through_csv),
    "missing years": (pd.Series(periods("Y")).mask(STEP % 7 == 0), through_csv),
    "text, Stata": (TEXT, through_stata),
    "category, Stata": (TEXT.astype("category"), through_stata),
    "flags, Stata": (STEP % 3 == 0, through_stata),
    "dates, Stata": (pd.Series(DAYS).mask(STEP % 7 == 0), through_stata),
    "text, JSON": (TEXT, through_json),
    "dates, JSON": (DAYS, through_json),
    "dates, JSON milliseconds": (DAYS, lambda frame: through_json(frame, "epoch")),
    "blanks kept": (TEXT, lambda frame: through_csv(frame, keep_default_na=False)),
    "blank numbers kept": (
        np.where(STEP % 5, STEP / 7, np.nan),
        lambda frame: through_csv(frame, keep_default_na=False),
    ),
}


@pytest.fixture
def plain():
    rng = np.random.default_rng(0)
    return pd.DataFrame({"x": rng.normal(size=N), "y": STEP % 9 + rng.normal(size=N)})


def stored(result):
    return Design.from_json(result.cube.design.to_json())


@pytest.mark.parametrize("case", COLUMNS)
def test_a_balancing_column_is_read_as_it_was(plain, case):
    values, through = COLUMNS[case]
    frame = plain.assign(**{"2nd col.": values})
    sample = frame.cube.sample(60, balance=["x", "2nd col."], random_state=0)
    found = through(sample).cube.mean("y", design=stored(sample))
    pd.testing.assert_frame_equal(found, sample.cube.mean("y"), rtol=1e-6)
    trial = frame.cube.assign(["a", "b"], balance=["x", "2nd col."], random_state=0)
    found = through(trial).cube.effects("y", design=stored(trial))
    pd.testing.assert_frame_equal(found, trial.cube.effects("y"), rtol=1e-6)


def test_quarters_under_a_record_that_does_not_name_their_frequency(plain):
    sample = plain.assign(q=periods("Q")).cube.sample(60, balance=["q"], random_state=0)
    record = sample.cube.design.to_dict()
    record["variables"][0]["levels"] = []
    found = through_csv(sample).cube.mean("y", design=Design.from_dict(record))
    pd.testing.assert_frame_equal(found, sample.cube.mean("y"))


def test_blank_answers_and_arms_are_missing(plain):
    sample = plain.assign(answer=TEXT).cube.sample(60, balance=["x"], random_state=0)
    for arguments in ({"y": "answer"}, {"y": "y", "by": "answer"}):
        found = through_stata(sample).cube.mean(**arguments, missing="omit", design=stored(sample))
        np.testing.assert_allclose(found, sample.cube.mean(**arguments, missing="omit"))
    trial = plain.cube.assign(["a", "b"], prob=[0.3, 0.3], balance=["x"], random_state=0)
    found = through_stata(trial.astype({"arm": object})).cube.effects("y", design=stored(trial))
    pd.testing.assert_frame_equal(found, trial.cube.effects("y"))


LABELS = np.array(["1.1", "1.10", "1.2", "1.20"])[STEP % 4]
IDS = np.array([f"{k // 2:0{2 + k % 2}}" for k in range(40)])[STEP % 40]
STAGES = skcube.TwoStageSampler(
    skcube.SimpleRandomSampler(3, cluster="big"), skcube.SimpleRandomSampler(12, strata="s")
)
MERGED = {
    "strata": ("s", lambda frame: frame.cube.sample(80, strata="s", balance=["x"])),
    "simple strata": ("s", lambda frame: frame.cube.sample(80, "srs", strata="s")),
    "clusters": ("id", lambda frame: frame.cube.sample(frac=0.8, method="poisson", cluster="id")),
    "second stage": ("s", lambda frame: frame.cube.sample(method=STAGES)),
    "blocks": ("s", lambda frame: frame.cube.assign(strata="s", balance=["x"])),
    "pairs": (
        "id",
        lambda frame: frame[:80].cube.assign(method="matched", pairs="id", balance=["x"]),
    ),
}


@pytest.mark.parametrize("case", MERGED)
def test_labels_that_a_file_merges_are_refused(plain, case):
    name, draw = MERGED[case]
    result = draw(plain.assign(s=LABELS, id=IDS, big=STEP // 40))
    analyse = "effects" if "arm" in result else "mean"
    with pytest.raises(ValueError, match=rf"'{name}' had \d+ labels.*dtype={{'{name}': str}}"):
        getattr(through_csv(result).cube, analyse)("y", design=stored(result))
    found = getattr(through_csv(result, dtype={name: str}).cube, analyse)(
        "y", design=stored(result)
    )
    pd.testing.assert_frame_equal(found, getattr(result.cube, analyse)("y"))


def test_merged_labels_are_refused_among_respondents_too(plain):
    sample = plain.assign(s=LABELS).cube.sample(80, strata="s", balance=["x"], random_state=0)
    with pytest.raises(ValueError, match="'s' had 4 labels"):
        Calibrator().fit(through_csv(sample)[5:], stored(sample))
    calibrated = Calibrator().fit_transform(sample[5:])
    with pytest.raises(ValueError, match="'s' had 4 labels"):
        through_csv(calibrated).cube.mean("y", design=stored(calibrated))
    with pytest.raises(ValueError, match="'s' had 4 labels"):
        trial = plain.assign(s=LABELS).cube.assign(strata="s", balance=["x"])
        RandomizationTest().fit(through_csv(trial), "y", stored(trial))


@pytest.mark.parametrize("role", ["strata", "cluster"])
def test_a_label_that_was_read_as_a_number_and_as_text_is_refused(plain, role):
    frame = plain.assign(zip=pd.Series([10, 11, "10", "2A"] * 60, dtype=object))
    with pytest.raises(ValueError, match=r"10, '10'.*dtype=\{'zip': str\}"):
        frame.cube.sample(2, **{role: "zip"})


def test_long_ids_that_floats_merge_are_refused(plain):
    sample = plain.assign(s=10**17 + STEP % 3).cube.sample(60, strata="s", balance=["x"])
    with pytest.raises(ValueError, match="'s' had 3 labels"):
        sample.astype({"s": float}).cube.mean("y")
    with pytest.raises(ValueError, match=f"Nobody responded in stratum {10**17},"):
        Calibrator().fit_transform(sample[sample["s"] > 10**17])


def test_labels_that_stay_apart_may_be_read_as_numbers(plain):
    frame = plain.assign(s=np.array(["01", "02", "10"])[STEP % 3])
    sample = frame.cube.sample(60, strata="s", balance=["x"], random_state=0)
    found = through_csv(sample).cube.mean("y", design=stored(sample))
    pd.testing.assert_frame_equal(found, sample.cube.mean("y"))


@pytest.fixture
def calibrated():
    frame = pd.DataFrame({"id": range(1000), "x": np.arange(1000) % 7})
    sample = frame.cube.sample(100, balance=["x"], random_state=0)
    answers = Calibrator().fit_transform(sample[40:]).merge(frame[["id"]].assign(y=1.0))
    answers.attrs = {}
    return answers, sample


def test_calibrated_weights_count_when_the_record_is_lost(calibrated):
    answers, _ = calibrated
    for design in (None, Design(inclusion_prob="inclusion_prob")):
        with pytest.warns(UserWarning) as caught:
            assert answers.cube.total("y", design=design)["estimate"].item() == pytest.approx(1000)
        assert any("estimates use sample_weight" in str(entry.message) for entry in caught)


def test_weights_that_a_merge_has_renamed_are_not_passed_over(calibrated):
    answers, sample = calibrated
    merged = answers.merge(sample[["id", "sample_weight"]], on="id")
    with pytest.raises(ValueError, match="sample_weight_x is not"):
        merged.cube.total("y", design=Design(inclusion_prob="inclusion_prob"))


def test_edited_weights_count_under_the_samples_own_record(calibrated):
    _, sample = calibrated
    edited = sample.assign(y=1.0, sample_weight=sample["sample_weight"] * 1.5)
    with pytest.warns(UserWarning, match="estimates use sample_weight"):
        assert edited.cube.total("y")["estimate"].item() == pytest.approx(1500)
    slightly = edited.assign(sample_weight=sample["sample_weight"] * 1.005)
    assert slightly.cube.total("y")["estimate"].item() == pytest.approx(1005)


def test_weights_that_a_design_names_come_first(calibrated):
    answers, sample = calibrated
    with pytest.warns(UserWarning, match="use the record's weight 'w'"):
        total = answers.assign(w=5.0).cube.total("y", design=Design(weight="w", fpc=True))
    assert total["estimate"].item() == pytest.approx(300)
    with pytest.warns(UserWarning, match="left aside"):
        total = sample.assign(y=1.0, p=0.05).cube.total("y", design=Design(inclusion_prob="p"))
    assert total["estimate"].item() == pytest.approx(2000)


@pytest.mark.parametrize("levels", [["None", "Basic", "Full"], ["NA", "01", "02"], ["", "a", "b"]])
@pytest.mark.parametrize("role", ["balance", "strata", "margins"])
@pytest.mark.filterwarnings("ignore:The rows that have an answer")
def test_a_level_that_is_read_as_missing_is_restored(plain, levels, role):
    frame = plain.assign(c=pd.Categorical(np.array(levels)[STEP % 3]), ill=STEP % 4 == 0)
    sample = frame.cube.sample(60, **{"balance": ["x"], role: ["c"]}, random_state=0)
    back = through_csv(sample).cube.with_design(stored(sample))
    table = back.cube.mean("y", by="c")
    assert sorted(table.index.get_level_values("c")) == sorted(levels)
    np.testing.assert_allclose(table, sample.cube.mean("y", by="c"))
    np.testing.assert_allclose(back.cube.crosstab("c", "ill"), sample.cube.crosstab("c", "ill"))
    np.testing.assert_allclose(back.cube.glm("y ~ C(c)"), sample.cube.glm("y ~ C(c)"))
    assert back["c"].isna().any()


def test_such_a_level_is_restored_after_calibration_and_in_a_trial(plain):
    frame = plain.assign(c=np.array(["None", "a", "b"])[STEP % 3])
    sample = frame.cube.sample(60, "srs", random_state=0)
    calibrated = Calibrator(frame["c"].value_counts()).fit_transform(sample)
    table = through_csv(calibrated).cube.mean("y", by="c", design=stored(calibrated))
    np.testing.assert_allclose(table, calibrated.cube.mean("y", by="c"), atol=1e-9)
    trial = frame.cube.assign(balance=["c"], random_state=0)
    back = through_csv(trial).cube.with_design(stored(trial))
    np.testing.assert_allclose(back.cube.effects("y", by="c"), trial.cube.effects("y", by="c"))
    test = RandomizationTest(skcube.CubeAssigner(), n_draws=39, random_state=0)
    assert test.fit(back, "y").pvalue_ == test.fit(trial, "y").pvalue_
    design = Design.for_trial(frame, "c")
    table = through_csv(frame).cube.effects("y", design=design)
    np.testing.assert_allclose(table, frame.cube.effects("y", design=design))


def test_such_a_level_is_restored_for_an_exact_test_and_a_prediction(plain):
    frame = plain.assign(
        c=np.array(["None", "a", "b"])[STEP % 3], ill=plain["y"] > plain["y"].mean()
    )
    sample = frame.cube.sample(30, balance=["c"], random_state=0).assign(z=STEP[:30] % 2)
    back = through_csv(sample).cube.with_design(stored(sample))
    for formula, y in (("ill ~ z + c", None), (None, "ill")):
        test = skcube.ExactLogisticTest("z", formula=formula)
        before, after = (test.fit(rows[["ill", "z", "c"]], y).pvalue_ for rows in (sample, back))
        assert after == pytest.approx(before) and test.n_rows_ == 30
    model = skcube.SurveyGLM("y ~ c").fit(sample)
    np.testing.assert_allclose(model.predict(back), model.predict())
    assert back["c"].isna().any()


def test_a_lost_level_is_not_guessed_among_values_that_were_missing(plain):
    frame = plain.assign(c=np.array(["None", "a", None], object)[STEP % 3])
    sample = frame.cube.sample(60, balance=["c"], random_state=0)
    with pytest.raises(ValueError, match=r"c\[None\].*keep_default_na=False"):
        through_csv(sample).cube.mean("y", design=stored(sample))


LONG = "household_income_before_tax_in_the_year_"


@pytest.mark.parametrize("name", [LONG + "2020", "class", "2nd région"])
def test_a_name_that_stata_changes_is_found(plain, name):
    sample = plain.assign(**{name: STEP % 3}).cube.sample(60, "srs", strata=name, random_state=0)
    back = through_stata(sample)
    assert name not in back
    np.testing.assert_allclose(back.cube.mean("y", design=stored(sample)), sample.cube.mean("y"))


@pytest.mark.parametrize("names", [(LONG + "2020", LONG + "2021"), ("a_b", "a b")])
def test_names_that_stata_confuses_are_not_guessed(plain, names):
    frame = plain.assign(**{names[0]: 2.0, names[1]: 7.0})
    design = Design(weight=names[1])
    with pytest.raises(ValueError, match=r"it may be '_0.*rename"):
        through_stata(frame).cube.total("y", design=design)


def test_the_zeros_that_read_sas_misreads_are_zeros(plain):
    exact = plain.assign(w=100.0 * (STEP % 3 > 0), event=1.0 * (STEP % 20 == 1), sex=STEP % 2.0)
    misread = exact.mask(exact == 0, 5.397605346934028e-79)
    design = Design(weight="w", fpc=False)
    for analyse in (
        lambda frame: frame.cube.mean("event", by="sex", design=design, detail=True),
        lambda frame: frame.cube.total(frame["event"], design=design),
        lambda frame: frame.cube.glm("event ~ I(sex > 0) + x", design=design).iloc[:, :2],
    ):
        pd.testing.assert_frame_equal(analyse(misread), analyse(exact), check_exact=True)
    assert misread["w"].all()


@pytest.mark.parametrize(
    "lose",
    [
        lambda frame: frame.join(pd.DataFrame({"z": 1}, frame.index)),
        lambda frame: pd.concat([frame, pd.DataFrame({"z": 1}, frame.index)], axis=1),
        lambda frame: pd.get_dummies(frame.assign(c="a"), columns=["c"]),
    ],
)
def test_a_step_that_loses_the_record_is_named(plain, lose):
    sample = lose(plain.cube.sample(60, random_state=0))
    with pytest.warns(UserWarning, match="join, concat and get_dummies"):
        sample.cube.mean("y")
