"""Draws on a Dask DataFrame: the law on awkward partitions, the record, and bad input."""

import os
import pickle
from functools import partial

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client

import skcube
from benchmarks.support.frames import benchmark_frame, imbalance
from benchmarks.support.partitions import cut, local_cluster, repeat, restart_midway
from skcube.distributed import _flight_tree, _flights, _graph, assign, sample

from ..support.laws import assert_floor_or_ceiling, assert_mean, assert_probabilities

# Empty, tiny and large partitions. Sorted by region, most of them lack a level.
EDGES = [0, 1, 3, 3, 26]


@pytest.fixture(autouse=True)
def deep_tree_in_one_thread(monkeypatch):
    monkeypatch.setattr(_graph, "FAN_IN", 4)
    # With the usual number, a small frame would all be decided by the last task.
    monkeypatch.setattr(_flights, "SEGMENTS", 4)
    with dask.config.set({"scheduler": "sync", "dataframe.convert-string": False}):
        yield


@pytest.fixture
def rows(frame):
    frame["p"] = np.linspace(0, 1, 60) ** 1.5
    frame["p0"], frame["p1"], frame["p2"] = 0.05 + frame["east"] / 2, 0.2, frame["north"] / 4
    return frame.sort_values(["region", "size"])


SAMPLES = {
    "equal": {"n": 17},
    "capped": {"n": 31, "proportional_to": "size", "strata": "region"},
    "by stratum": {"n": {"a": 9, "b": 2, "c": 20}, "proportional_to": "size", "strata": "region"},
    "given": {"inclusion_prob": "p", "strata": ["colour", "region"]},
    "frac": {"frac": 0.3, "strata": "village", "order": "random", "landing": "drop"},
}
TRIALS = {
    "two": {"arms": {"old": 41, "new": 19}, "strata": "colour"},
    "three": {"arms": ["c", "b", "a"], "prob": [0.45, 0.33, 0.22]},
    "by row": {"arms": 3, "prob": ["p0", "p1", "p2"], "strata": "village"},
    "some": {"arms": 2, "prob": [0.3, 0.25], "strata": "colour"},
}


def assert_same_record(ours, theirs):
    ours, theirs = ours.to_dict(), theirs.to_dict()
    assert ours["details"].pop("partitions") == len(EDGES) + 1
    assert dict(ours.pop("totals")) == pytest.approx(dict(theirs.pop("totals")))
    assert ours.pop("drawn").keys() == theirs.pop("drawn").keys()
    for own, other in zip(
        *(each["details"].pop("kept", []) for each in (ours, theirs)), strict=True
    ):
        assert own[:3] == other[:3] and own[3] == pytest.approx(other[3])
    for name in ("size", "rounding"):
        assert ours.pop(name) == pytest.approx(theirs.pop(name))
    assert ours == theirs


@pytest.mark.slow
@pytest.mark.parametrize("case", SAMPLES)
@pytest.mark.filterwarnings("ignore:Stratum .* may get no row")
def test_a_sample_is_as_in_memory(rows, case):
    arguments = SAMPLES[case] | {"balance": ["x", "region"], "random_state": 3}
    sampler = skcube.CubeSampler(**arguments).fit(rows)
    lazy = sample(cut(rows, EDGES), **arguments)
    drawn = lazy.compute()
    pd.testing.assert_frame_equal(drawn[rows.columns], rows[rows.index.isin(drawn.index)])
    assert lazy.dtypes.equals(drawn.dtypes)
    np.testing.assert_allclose(drawn["inclusion_prob"], sampler.inclusion_prob_[drawn.index], 1e-12)
    assert_same_record(drawn.cube.design, sampler.sample().cube.design)
    if listed := drawn.cube.design.drawn.get("strata"):
        weights = drawn.groupby(list(drawn.cube.design.strata), observed=True)["sample_weight"]
        found = weights.agg(["size", "sum"]).loc[list(listed["labels"][0])]
        np.testing.assert_allclose(found.T, [listed["units"], listed["weights"]])
    assert lazy.cube.design == lazy.persist().cube.design == drawn.cube.design
    assert skcube.Design.from_dict(lazy.attrs["skcube"]) == drawn.cube.design
    np.testing.assert_allclose(
        drawn.cube.design.drawn["estimates"], drawn.cube.balance()["estimate"]
    )
    # The shortcut of the tests below draws what the scheduler does.
    chosen = repeat(partial(sample, cut(rows, EDGES), **arguments), 4)[3] == 0
    assert rows.index[chosen].equals(drawn.index)


@pytest.mark.parametrize("case", TRIALS)
def test_a_trial_is_as_in_memory(rows, case):
    arguments = TRIALS[case] | {"balance": ["x", "region"], "random_state": 3, "refine": False}
    assigner = skcube.CubeAssigner(**arguments).fit(rows)
    trial, in_memory = assign(cut(rows, EDGES), **arguments).compute(), assigner.assign()
    pd.testing.assert_frame_equal(trial[rows.columns], rows)
    assert trial.dtypes.equals(in_memory.dtypes)
    codes = trial["arm"].cat.codes.to_numpy()
    own = np.where(codes < 0, np.nan, assigner.assignment_prob_.to_numpy()[np.arange(60), codes])
    np.testing.assert_allclose(trial["assignment_prob"], own)
    assert_same_record(trial.cube.design, in_memory.cube.design)
    assert list(trial.cube.design.drawn["sizes"]) == trial["arm"].value_counts(sort=False).to_list()


def check_law(chosen, prob, rows, strata):
    assert_probabilities(chosen, prob)
    assert_mean(chosen @ rows[["x", "north"]].to_numpy(), prob @ rows[["x", "north"]].to_numpy())
    assert_floor_or_ceiling(chosen.sum(axis=1), prob.sum())
    if strata is not None:
        cells = pd.get_dummies(rows.groupby(strata).ngroup()).to_numpy(float)
        assert_floor_or_ceiling(chosen @ cells, prob @ cells)


@pytest.mark.slow
@pytest.mark.parametrize(("case", "most_apart"), [("equal", 0), ("capped", 8192), ("given", 0)])
def test_probabilities_and_sizes_of_samples(rows, case, most_apart, monkeypatch):
    monkeypatch.setattr(_flights, "MOST_APART", most_apart)
    arguments = SAMPLES[case] | {"balance": ["x"]}
    prob = skcube.CubeSampler(**arguments).fit(rows).inclusion_prob_.to_numpy()
    draws = repeat(partial(sample, cut(rows, EDGES), **arguments), 400)
    check_law(draws == 0, prob, rows, arguments.get("strata"))


@pytest.mark.slow
@pytest.mark.parametrize("case", ["two", "three", "by row"])
def test_probabilities_and_sizes_of_arms(rows, case, monkeypatch):
    monkeypatch.setattr(_flights, "MOST_APART", 0)
    arguments = TRIALS[case] | {"balance": ["x"]}
    prob = skcube.CubeAssigner(**arguments).fit(rows).assignment_prob_.to_numpy()
    draws = repeat(partial(assign, cut(rows, EDGES), **arguments), 200)
    for arm in range(prob.shape[1]):
        check_law(draws == arm, prob[:, arm], rows, arguments.get("strata"))


@pytest.mark.slow
def test_sorted_partitions_balance_better_than_the_peers(data, monkeypatch):
    monkeypatch.undo()
    frame, arguments, _ = benchmark_frame("ticino")
    frame = frame.sort_values("POPTOT")
    prob = skcube.inclusion_probabilities(frame["POPTOT"], 50).to_numpy()
    draws = repeat(partial(sample, cut(frame, [0, 2, 50, 100, 200]), **arguments), 150) == 0
    # The median of R's sampling 2.9 in memory, the best of three packages.
    assert np.median(imbalance(draws, prob, frame[arguments["balance"]].to_numpy(float))) < 0.103


@pytest.mark.parametrize("prob", [None, [0.5, 0.3, 0.2], ["p0", "p1", "p2"]])
def test_arms_are_balanced_and_can_be_analysed(people, prob, monkeypatch):
    monkeypatch.setattr(_flights, "SEGMENTS", 32)
    frame = people.head(3000).sort_values("disea").assign(p1=0.3)
    frame = frame.assign(p0=0.1 + frame["disea"] / 150, p2=0.6 - frame["disea"] / 150)
    columns = ["lncoins", "disea", "lpi"]
    ddf = cut(frame, [5, 5, 1000, 2000])
    trial = ddf.cube.assign(3, prob=prob, balance=columns, random_state=0).compute()
    scores = (trial[columns] - trial[columns].mean()) / trial[columns].std()
    gaps = scores.div(trial["assignment_prob"], axis=0).groupby(trial["arm"], observed=True).sum()
    # Complete randomization gives about 0.025.
    assert gaps.abs().max(axis=None) / len(trial) < 0.005
    effects = trial.cube.effects("mdvis")
    assert (effects["estimate"].abs() < 4 * effects["std_error"]).all()


def test_columns_are_read_as_in_memory(rows):
    rows = rows[["x", "colour", "village"]].assign(
        far=1e13 + rows["y"],
        late=rows["y"].where(np.arange(60) > 30).astype("Float64"),
        text=rows["region"].where(np.arange(60) > 3),
        when=pd.Timestamp("2020-01-01", tz="Europe/Zurich") + pd.to_timedelta(rows["east"], "D"),
        flag=rows["x"] > 0,
        grade=pd.Categorical(rows["village"] % 3, categories=[9, 2, 1, 0]),
        name=[f"person {k}" for k in range(60)],
        nothing=np.nan,
    )
    drawn = sample(cut(rows, EDGES), 30, random_state=0).compute()
    assert_same_record(drawn.cube.design, rows.cube.sample(30, random_state=0).cube.design)
    assert "name" not in drawn.cube.design.balance
    assert abs(drawn["far"].mean() - rows["far"].mean()) < 0.5


@pytest.mark.slow
def test_none_and_all(rows):
    ddf = cut(rows, EDGES)
    assert sample(ddf, 0).compute().empty
    assert sample(ddf, 60, strata="region").compute().index.equals(rows.index)
    for arguments in ({}, {"strata": "region"}, {"proportional_to": "size"}):
        assert sample(cut(rows.iloc[:0], [0]), 0, **arguments).compute().empty
    assert len(sample(cut(rows.iloc[:1], []), 1).compute()) == 1
    own = cut(rows.rename(columns={"p": "inclusion_prob"}), EDGES)
    assert sample(own, inclusion_prob="inclusion_prob").compute().shape[1] == rows.shape[1] + 1


def test_an_unseeded_draw_is_fixed_and_recorded(rows):
    ddf = dd.from_pandas(rows, npartitions=4)
    lazy = ddf.cube.sample(20, method="cube")
    first = lazy.compute()
    assert lazy.divisions == ddf.divisions
    assert lazy.compute(scheduler="threads").equals(first)
    assert pd.concat(lazy.partitions[k].compute() for k in range(4)).equals(first)
    assert sample(ddf, 20, random_state=lazy.cube.design.seed).compute().equals(first)
    assert not sample(ddf, 20).compute().index.equals(first.index)


def test_what_travels_does_not_grow_with_the_rows(monkeypatch):
    sizes, merge = [], _flight_tree._fly_node

    def watched(children, *arguments):
        sizes.append(max(len(pickle.dumps(child)) for child in children))
        return merge(children, *arguments)

    monkeypatch.setattr(_flight_tree, "_fly_node", watched)
    for n_rows in (2000, 40_000):
        frame = pd.DataFrame(np.random.default_rng(0).normal(size=(n_rows, 3))).add_prefix("x")
        sample(dd.from_pandas(frame, npartitions=2), frac=0.5)
    assert sizes[1] < 1.1 * sizes[0] < 4000


def test_a_frame_that_changes_between_reads_is_refused(rows):
    state = {"rows": rows}
    ddf = dd.from_map(lambda k: state["rows"].iloc[30 * k : 30 * k + 30], range(2))
    lazy = sample(ddf, 20, balance=["x"])
    state["rows"] = rows.iloc[::-1]
    with pytest.raises(ValueError, match="another order"):
        lazy.compute()


@pytest.mark.parametrize(
    ("draw", "arguments", "message"),
    [
        (sample, {"n": 61}, "more than the 60 rows"),
        (sample, {}, "exactly one of"),
        (sample, {"n": 5, "balance": ["colur"]}, "Did you mean 'colour'"),
        (sample, {"n": 5, "weights": "size"}, "proportional_to"),
        (sample, {"n": 5, "cluster": "village"}, "cluster is not supported"),
        (sample, {"n": 5, "strata": np.zeros(60)}, "column names, not values"),
        (sample, {"n": {"a": 2}, "strata": "region"}, "lacks the stratum 'b', 'c'"),
        (sample, {"n": 5, "proportional_to": "x"}, "'x' is negative in row"),
        (sample, {"n": 5, "strata": "gap"}, "'gap' is missing in row"),
        (sample, {"n": 5, "balance": ["huge"]}, "'huge' is infinite in row"),
        (sample, {"n": 5, "balance": ["name"]}, "nearly unique: it has 60 different values in 60"),
        (sample, {"n": 5, "method": "srs"}, "method='srs' is not known. Use one of 'cube'"),
        (assign, {"arms": 61}, "more arms"),
        (assign, {"arms": {"a": 5, "b": 5}}, "add up to 10"),
        (assign, {"prob": [0.7, 0.7]}, "above 1"),
        (assign, {"prob": ["p", "p0"]}, "more than 1 in row"),
        (assign, {"prob": np.full((60, 2), 0.5)}, "column names, not values"),
        (assign, {"refine": True}, "refine=True"),
        (assign, {"blocks": "region"}, "Use strata="),
    ],
)
def test_bad_input(rows, draw, arguments, message):
    rows = rows.assign(gap=rows["region"].where(rows["x"] > -1), name=[f"n{k}" for k in range(60)])
    rows["huge"] = rows["x"].where(rows["x"] > -1, np.inf)
    with pytest.raises((TypeError, ValueError), match=message):
        draw(cut(rows, [20]), **{"balance": ["x"]} | arguments)


def test_other_faults(rows):
    with pytest.raises(TypeError, match="must be a Dask DataFrame"):
        sample(rows, 5)
    with pytest.raises(ValueError, match="already has a column 'arm'"):
        assign(cut(rows.assign(arm=1), []))
    with pytest.warns(UserWarning, match="is 0 for 1 of the rows"):
        sample(cut(rows, EDGES), 5, proportional_to="p", balance=[])


@pytest.mark.slow
def test_a_restarted_worker_changes_nothing(people, tmp_path, monkeypatch):
    monkeypatch.undo()  # the workers would not see the patches
    dd.from_pandas(people, npartitions=12).to_parquet(tmp_path)
    ddf = dd.read_parquet(tmp_path)
    draw = partial(sample, ddf, 500, balance=["disea", "lpi"], strata="idp", random_state=0)
    expected = draw().compute()
    with local_cluster(n_workers=2, threads_per_worker=1) as cluster, Client(cluster) as client:
        before = set(client.run(os.getpid).values())
        drawn = restart_midway(client, draw).compute()
        assert len(before - set(client.run(os.getpid).values())) == 1
        with pytest.raises(ValueError, match="is negative"):
            sample(ddf.assign(size=ddf["lpi"] - 1), 5, proportional_to="size")
    pd.testing.assert_frame_equal(drawn, expected)
    mean = drawn.cube.mean("mdvis").iloc[0]
    assert (
        len(drawn) == 500 and abs(mean["estimate"] - people["mdvis"].mean()) < 4 * mean["std_error"]
    )


def arriving(frame, edges):
    """Partitions whose rows come in a new order, and are numbered anew, on every read."""
    rng = np.random.default_rng(0)

    def read(k):
        part = frame.iloc[edges[k] : edges[k + 1]]
        return part.iloc[rng.permutation(len(part))].reset_index(drop=True)

    return dd.from_delayed([dask.delayed(read)(k) for k in range(2)], meta=frame.iloc[:0])


def outcomes(lazy):
    return lazy.compute().set_index("id").sort_index()


@pytest.mark.parametrize("balance", [[], ["x", "colour"]])
@pytest.mark.parametrize("draw", [partial(sample, n=20), partial(assign, arms=3)])
def test_rows_that_arrive_in_any_order(rows, draw, balance, monkeypatch):
    rows = rows.reset_index()
    draw = partial(draw, balance=balance, strata="colour" if balance else None, random_state=0)
    ddf = arriving(rows, [0, 25, 60])
    with pytest.raises(ValueError, match="another order"):
        draw(ddf).compute()
    monkeypatch.setattr(_graph.Partitions, "is_shuffled", True)
    lazy = draw(ddf)
    first = outcomes(lazy)
    pd.testing.assert_frame_equal(outcomes(lazy), first)
    pd.testing.assert_frame_equal(outcomes(draw(ddf)), first)


def test_a_shuffled_row_keeps_its_own_probabilities(rows, monkeypatch):
    monkeypatch.setattr(_graph.Partitions, "is_shuffled", True)
    rows = rows.reset_index()
    ddf = arriving(rows, [0, 25, 60])
    drawn = sample(ddf, inclusion_prob="p", balance=["x"]).compute()
    np.testing.assert_array_equal(drawn["inclusion_prob"], drawn["p"])
    assert drawn.cube.mean("y")["std_error"]["y"] > 0
    with pytest.raises(ValueError, match="another order"):
        sample(ddf, 20, order="frame").compute()


SHUFFLES = {
    "merge": lambda a, b: a.merge(b, on="id"),
    "shuffle": lambda a, b: a.shuffle("g"),
    "set_index": lambda a, b: a.set_index("g"),
    "groupby": lambda a, b: a.groupby("id")[["g"]].max(split_out=3).reset_index(),
}


@pytest.mark.slow
@pytest.mark.parametrize("step", SHUFFLES)
def test_arms_stay_after_a_shuffle_on_threads(step):
    ids = pd.DataFrame({"id": range(600), "g": np.arange(600) % 7})
    with dask.config.set(scheduler="threads", num_workers=4):
        ddf = SHUFFLES[step](dd.from_pandas(ids, 5), dd.from_pandas(ids[["id"]][::-1], 3))
        assert _graph.Partitions(ddf, False).is_shuffled
        trial = assign(ddf, 2, balance=[], random_state=0)
        arms = [outcomes(lazy)["arm"] for lazy in (trial, trial)]
        arms.append(outcomes(assign(ddf, 2, balance=[], random_state=0))["arm"])
    assert arms[0].equals(arms[1]) and arms[0].equals(arms[2])
    assert arms[0].value_counts().to_list() == [300, 300]


@pytest.mark.parametrize(
    "frame",
    [
        pd.DataFrame({"same": 1}, range(20)),
        pd.DataFrame({"same": 1}, pd.Index(list("abcdefghijklmnopqrst"))),
        pd.DataFrame({"same": 1, "tags": [[k] for k in range(20)]}, [0] * 20),
    ],
)
def test_rows_that_differ_only_in_their_index_or_a_list(frame):
    state = {"rows": frame}
    lazy = assign(dd.from_map(lambda k: state["rows"], [0], meta=frame.iloc[:0]), balance=[])
    assert len(lazy.compute()) == 20
    state["rows"] = frame.iloc[::-1]
    with pytest.raises(ValueError, match="another order"):
        lazy.compute()


CATEGORIES = {
    "known": lambda ddf: ddf.categorize("region"),
    "two": lambda ddf: ddf.categorize(["region", "colour"]),
    "filtered": lambda ddf: (known := ddf.categorize(["colour", "region"]))[known["x"] > -9],
    "reversed": lambda ddf: ddf[list(ddf.columns[::-1])].categorize("colour"),
    "unknown": lambda ddf: ddf.astype({"region": "category", "colour": "category"}),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", CATEGORIES)
def test_categories_draw_what_text_does(rows, case):
    plain = dd.from_pandas(rows, npartitions=3, sort=False)
    roles = {"balance": ["colour", "x"], "strata": "region", "random_state": 0}
    drawn, expected = (
        sample(ddf, 20, proportional_to="size", **roles).compute()
        for ddf in (CATEGORIES[case](plain), plain)
    )
    pd.testing.assert_frame_equal(drawn.cube.mean("y"), expected.cube.mean("y"))
    trial, expected = (assign(ddf, 2, **roles) for ddf in (CATEGORIES[case](plain), plain))
    pd.testing.assert_frame_equal(trial[["arm", "x"]].compute(), expected.compute()[["arm", "x"]])
    assert trial.compute().cube.effects("y")["std_error"].gt(0).all()


@pytest.mark.parametrize("role", [{"strata": "zip", "balance": []}, {"balance": "auto"}])
@pytest.mark.filterwarnings("ignore:Stratum .* may get no row")
def test_labels_that_partitions_read_differently(tmp_path, role):
    path = tmp_path / "codes.csv"
    pd.DataFrame({"zip": ["2A", "2B", "2C"] + ["01", "02"] * 300, "x": 1.5}).to_csv(path)
    read = partial(dd.read_csv, path, blocksize=3000)
    parts = [pd.DataFrame({"zip": labels}) for labels in (["2A", "10"], [10, 10])]
    mixed = dd.from_map(lambda k: parts[k], [0, 1], meta=parts[0][:0], enforce_metadata=False)
    with pytest.raises((TypeError, ValueError), match=r"dtype=\{'zip': str\}"):
        sample(mixed, 2, **role)
    with dask.config.set({"dataframe.convert-string": True}):
        with pytest.warns(UserWarning, match=r"'1', '01'.*dtype=\{'zip': str\}"):
            sample(read(), 100, **role)
        assert len(sample(read(dtype={"zip": str}), 100, **role).compute()) == 100


@pytest.mark.parametrize("draw", [partial(sample, n=20), assign])
def test_labels_that_only_look_alike(draw):
    frame = pd.DataFrame({"code": np.repeat(["1.1", "1.10"], 20), "y": np.arange(40.0)})
    drawn = draw(cut(frame, [20]), strata="code", balance=[]).compute()
    stored, design = drawn.astype({"code": float}), drawn.cube.design
    with pytest.raises(ValueError, match="dtype="):
        (stored.cube.effects if "arm" in drawn else stored.cube.mean)("y", design=design)


@pytest.mark.slow
@pytest.mark.parametrize("prob", [[0.5, 0, 0.5], ["p0", "none", "p2"]])
def test_a_closed_arm_stays_empty(rows, prob):
    rows = rows.assign(none=0.0)
    arguments = {"arms": 3, "prob": prob, "balance": ["x"]}
    expected = skcube.CubeAssigner(**arguments).fit(rows).assignment_prob_.to_numpy()
    draws = repeat(partial(assign, cut(rows, EDGES), **arguments), 100)
    assert not (draws == 1).any()
    for arm in (0, 2):
        check_law(draws == arm, expected[:, arm], rows, None)


def test_a_merge_may_give_rows_that_are_equal_in_every_column():
    rows = pd.DataFrame({"key": np.arange(600) % 30, "x": np.arange(600) % 4})
    other = pd.DataFrame({"key": range(30), "z": np.arange(30) % 7})
    merged = dd.from_pandas(rows, 4).merge(dd.from_pandas(other, 4), on="key")
    lazy = skcube.distributed.assign(merged, balance=["x", "z"], random_state=0)
    counts = [lazy.compute().value_counts(["key", "x", "arm"]).sort_index() for _ in range(3)]
    assert counts[0].equals(counts[1]) and counts[0].equals(counts[2])
