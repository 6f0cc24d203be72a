"""Keys, the habits of ``df.sample``, index levels and vectors."""

import copy
import io
import json

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

import skcube
import skcube as sk

from ..support.laws import assert_probabilities


@pytest.fixture(scope="module")
def users():
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "user": [f"u{k}" for k in rng.permutation(120)],
            "x": rng.normal(size=120).round(),
            "east": rng.random(120),
            "north": rng.random(120),
            "size": rng.uniform(1, 3, 120),
            "site": rng.choice([*"abc"], 120),
            "team": rng.permutation(120) // 4,
        }
    )


SPREAD = {"spread": ["east", "north"]}
DESIGNS = [
    sk.CubeSampler(30),
    sk.CubeSampler(30, balance=["x"], strata="site", proportional_to="size", shuffle=True),
    sk.CubeSampler(9, balance=["x"], cluster="team"),
    sk.SimpleRandomSampler(30, strata="site"),
    sk.PoissonSampler(30),
    sk.SystematicSampler(30),
    sk.ReplacementCubeSampler(30, balance=["x"]),
    sk.EvaluationSampler(30, proba="east", metric="roc_auc"),
    sk.LocalPivotalSampler(30, **SPREAD),
    sk.GRTSSampler(30, **SPREAD),
    sk.SpatiotemporalSampler(20, periods=2, **SPREAD),
    sk.TwoStageSampler(sk.SampfordSampler(9, cluster="team"), sk.SimpleRandomSampler(2)),
    sk.MixtureSampler(sk.PivotalSampler(), sk.CubeSampler(balance=["x"]), n=30),
    sk.CubeAssigner(3, balance=["x", "site"]),
    sk.CompleteAssigner(cluster="team"),
    sk.BernoulliAssigner(),
    sk.MatchedPairsAssigner(balance=["x"]),
    sk.RerandomizedAssigner(balance=["x"], best_of=5),
]


@pytest.mark.parametrize("design", DESIGNS, ids=lambda own: own._method)
def test_with_a_key_the_order_of_the_rows_plays_no_part(users, design):
    found = []
    for frame in (users, users.sample(frac=1, random_state=0).astype({"user": "category"})):
        fitted = clone(design).set_params(key="user", random_state=np.random.default_rng(0))
        fitted.fit(frame)
        draw = fitted.sample if hasattr(fitted, "sample") else fitted.assign
        result, first = draw(), pd.Series(fitted.draw(1, 5)[0], frame.index)
        if hasattr(fitted, "assign"):
            assert result.index.equals(frame.index) and (draw(5)["arm"].cat.codes == first).all()
            result = result.sort_index()
        else:
            assert set(draw(5).index) == set(first.index[first > 0])
        found.append(result.astype({"user": str}))
    pd.testing.assert_frame_equal(*found)
    assert found[0].cube.design == found[1].cube.design
    assert "user" not in (found[0].cube.design.balance or ())


def test_the_probabilities_stay_exact_and_values_stay_with_their_rows(users):
    size = users["size"].to_numpy() ** 2
    for given in (size, size.tolist(), pd.Series(size)[::-1]):
        sampler = sk.CubeSampler(30, balance=["x"], proportional_to=given, key=["site", "user"])
        sample = sampler.fit(users).sample(0)
        np.testing.assert_allclose(sample["inclusion_prob"], 30 * size[sample.index] / size.sum())
    assert_probabilities(sampler.draw(2000, 0), 30 * size / size.sum())
    X, y = sampler.fit_resample(users, users["east"].to_numpy())
    np.testing.assert_array_equal(X["east"], y)
    np.testing.assert_allclose(sampler.sample_weight_, size.sum() / 30 / size[X.index])
    prob = np.column_stack([size / 10, 1 - size / 10])
    assigner = sk.CubeAssigner(prob=prob, balance=["x"], key="user", random_state=0)
    assert_probabilities(assigner.fit(users).draw(2000) == 0, prob[:, 0])
    np.testing.assert_array_equal(assigner.fit_predict(users), assigner.assign()["arm"])


def test_a_key_serves_further_batches_and_the_randomization_test(users):
    first = users.cube.sample(20, balance=["x"], key="user", random_state=0)
    frames = users, users[::-1].reset_index(drop=True)
    one, other = (own.cube.sample(10, extend=first, random_state=0) for own in frames)
    assert one["user"].to_list() == other["user"].to_list()
    trial = users.cube.assign(balance=["x"], key="user", random_state=0)
    assert sk.RandomizationTest(n_draws=19).fit(trial.drop(columns="user"), "east").pvalue_ > 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"key": "site"}, "key column 'site' repeats 'a', 'b', 'c'"),
        (
            {"key": pd.Series([np.nan, *range(119)], name="id")},
            "key column 'id' is missing in row 0",
        ),
        ({"key": "users"}, "Did you mean 'user'"),
        ({"key": "user", "order": "frame"}, "plays no part"),
        ({"weights": "size", "proportional_to": "east"}, "one of them"),
        ({"axis": 1}, "Only rows"),
    ],
)
def test_what_is_refused(users, arguments, message):
    with pytest.raises(ValueError, match=message):
        users.cube.sample(10, **arguments)


def test_the_arguments_of_pandas(users):
    ours = users.cube.sample(30, weights="size", ignore_index=True, axis=0, random_state=0)
    usual = users.cube.sample(30, proportional_to="size", random_state=0)
    pd.testing.assert_frame_equal(ours, usual.reset_index(drop=True))
    assert ours.cube.design == usual.cube.design


@pytest.mark.parametrize("labels", [["a", "b", None], [1, 2, np.nan]])
def test_missing_strata_are_a_stratum(users, labels):
    frame = users.assign(site=users["site"].map(dict(zip("abc", labels, strict=True))))
    sample = frame.cube.sample(dict(zip(labels, [5, 10, 15], strict=True)), "srs", strata="site")
    assert sample["site"].value_counts(dropna=False).to_list() == [15, 10, 5]
    read = pd.read_csv(io.StringIO(sample.to_csv())).fillna({"site": labels[0]})
    np.testing.assert_allclose(
        read.cube.mean("east", design=sample.cube.design), sample.cube.mean("east")
    )
    assert frame.cube.sample(30, extend=sample)["site"].isna().sum() == 30
    arms = frame.cube.assign(2, "complete", strata="site")["arm"][frame["site"].isna()]
    assert np.ptp(arms.value_counts()) <= 1


def test_auto_leaves_out_a_column_with_infinite_values(users):
    sampler = sk.CubeSampler(30).fit(users.assign(ratio=users["size"] / users["x"]))
    assert sampler.skipped_columns_ == ["user", "ratio"]


def test_a_level_of_the_index_is_named_like_a_column(users):
    arguments = {"strata": "site", "balance": ["x"], "key": "user", "random_state": 0}
    frame, usual = users.set_index(["user", "site", "x"]), users.cube.sample(30, **arguments)
    sample = frame.cube.sample(30, **arguments)
    assert sample.reset_index()["user"].to_list() == usual["user"].to_list()
    assert (
        sample.groupby("site").size().sum() == 30 and len(frame.cube.sample(9, extend=sample)) == 39
    )
    expected = usual.cube.mean("east", by="site")
    for own in (sample, usual.set_index(["site", "x"])):
        pd.testing.assert_frame_equal(own.cube.mean("east", by="site"), expected)


def test_vectors_stand_for_their_principal_components():
    rng = np.random.default_rng(0)
    topics = rng.normal(size=(2000, 3))
    matrix = topics @ rng.normal(size=(3, 96)) + rng.normal(size=(2000, 96))
    frame = pd.DataFrame({"text": list(matrix), "y": topics.sum(axis=1)})
    sample = frame.cube.sample(80, balance=["text"], random_state=0)
    assert sample.cube.design.balance == tuple(f"text_pc{k}" for k in range(1, 11))
    as_lists = frame.assign(text=matrix.tolist())
    for own, balance in ((frame, matrix), (as_lists, "text")):
        assert own.cube.sample(80, balance=balance, random_state=0).index.equals(sample.index)
    row = sample.drop(columns="text").cube.mean("y").iloc[0]
    assert (
        abs(row["estimate"] - frame["y"].mean())
        < 3 * row["std_error"]
        < frame["y"].std() / 80**0.5 * 1.5
    )
    assert len(frame.cube.sample(20, extend=sample)) == 100
    assert len(frame.cube.assign(balance=["text"]).cube.balance()) == 64
    with pytest.raises(ValueError, match="all of one length"):
        frame.assign(text=[matrix[0, :5], *matrix[1:]]).cube.sample(80, balance=["text"])


@pytest.fixture
def shuffled():
    rng = np.random.default_rng(3)
    columns = {"id": rng.permutation(300), "x": rng.random(300), "z": rng.random(300)}
    columns |= {"p": rng.uniform(0.1, 0.9, 300), "g": rng.integers(0, 3, 300)}
    return pd.DataFrame(columns).eval("y = 9 * x + z")


@pytest.mark.parametrize(
    "form",
    [
        lambda p: {0: (1 - p).to_list(), 1: p.to_list()},
        lambda p: {0: 1 - p, 1: p},
        lambda p: np.column_stack([1 - p, p]).tolist(),
        lambda p: pd.DataFrame({0: 1 - p, 1: p}),
        lambda p: pytest.importorskip("polars").DataFrame({"a": list(1 - p), "b": list(p)}),
    ],
)
def test_with_a_key_each_row_keeps_its_probabilities_of_the_arms(shuffled, form):
    trial = shuffled.cube.assign(prob=form(shuffled["p"]), balance="x", key="id", random_state=0)
    expected = np.where(trial["arm"] == 1, trial["p"], 1 - trial["p"])
    np.testing.assert_allclose(trial["assignment_prob"], expected)


def test_with_a_key_values_in_a_tuple_stay_with_their_rows(shuffled):
    sizes = {0: 5, 1: 10, 2: 20}
    sample = shuffled.cube.sample(sizes, strata=tuple(shuffled["g"]), balance="x", key="id")
    assert sample["g"].value_counts().to_dict() == sizes


def test_a_tuple_where_one_column_is_wanted_gets_the_remedy(shuffled):
    with pytest.raises(ValueError, match=r"proportional_to is a tuple.*pass a list"):
        shuffled.cube.sample(20, proportional_to=tuple(shuffled["p"]))


def test_an_edit_of_a_later_steps_column_is_refused(shuffled):
    first = shuffled.cube.sample(150, method="srs", random_state=0)
    sample = first.cube.sample(40, balance="x", random_state=0)
    calibrated = skcube.Calibrator({"z": shuffled["z"].sum()}).fit_transform(sample)
    for own in (sample, calibrated):
        assert own.cube.mean("y")["std_error"].item() > 0
        with pytest.raises(ValueError, match="A later step of this sample rests on 'x'"):
            own.assign(x=own["x"].clip(0.3, 0.6)).cube.mean("y")


def test_a_record_that_lacks_a_later_steps_total_is_damaged(shuffled):
    sample = shuffled.cube.sample(150, method="srs", random_state=0).cube.sample(40, balance="x")
    record = json.loads(sample.cube.design.to_json())
    record["drawn"]["step_totals"].pop()
    with pytest.raises(ValueError, match="totals of its later steps"):
        sample.cube.mean("y", design=skcube.Design.from_json(json.dumps(record)))


def test_calibration_goes_on_without_a_balanced_column(shuffled):
    sample = shuffled.cube.sample(60, balance=["x", "p"], random_state=0).drop(columns="p")
    with pytest.warns(UserWarning, match="'p' was balanced on"):
        calibrated = skcube.Calibrator({"z": shuffled["z"].sum()}).fit_transform(sample)
    assert calibrated.cube.total("z")["estimate"].item() == pytest.approx(shuffled["z"].sum())


@pytest.mark.parametrize("key", ["uuid()", "make_time(i // 60, i % 60, 0)", "i"])
def test_a_query_takes_any_type_of_key_and_its_sampler_can_be_pickled(key):
    base = pytest.importorskip("duckdb").connect()
    base.sql(f"create table t as select {key} as id, i * 1.5 as x, i as y from range(200) r(i)")
    sampler = skcube.CubeSampler(20, balance="x", key="id", random_state=0).fit(base.table("t"))
    assert sampler.sample()["y"].to_list() == copy.deepcopy(sampler).sample()["y"].to_list()


def test_a_sample_has_its_own_attrs_and_a_column_may_lack_a_name(shuffled):
    shuffled.attrs = {"notes": ["frame"]}
    shuffled.columns = pd.Index([*shuffled.columns[:-1], None], dtype="string")
    shuffled.cube.sample(30, strata="g").attrs["notes"].append("sample")
    assert shuffled.attrs == {"notes": ["frame"]}
