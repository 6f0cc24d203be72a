"""Replicate files that are unsound give a warning, and sound ones of every kind give none."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import linalg

import skcube
from benchmarks import surveys
from skcube import Calibrator, Design

N_ROWS = 960
KINDS = ["jk1", "jk2", "jkn", "brr", "fay", "constant row", "sdr", "bootstrap", "negative"]


def replicates(kind, rng):
    """Each row's cluster, the clusters' factors, and what describes them."""
    unit, eye = np.arange(48), np.eye(48)
    side = 2.0 * (unit % 2)[:, None] - 1
    if kind == "jk1":
        factors, arguments = (1 - eye) * 48 / 47, {"replicate_method": "jackknife"}
    elif kind == "jk2":
        factors, arguments = 1 + np.eye(24)[unit // 2] * side, {"replicate_scale": 1}
    elif kind == "jkn":
        factors = (1 - eye) * (1 + (unit[:, None] // 4 == unit // 4) / 3)
        arguments = {"replicate_method": "jackknife", "replicate_scale": 0.75}
    elif kind == "brr":
        factors = 1 + linalg.hadamard(32)[1 + unit // 2] * side
        arguments = {"replicate_method": "brr"}
    elif kind in ("fay", "constant row"):
        factors = 1 + linalg.hadamard(32)[(kind == "fay") + unit // 2] * side / 2
        arguments = {"replicate_method": "fay", "rho": 0.5}
    elif kind == "bootstrap":
        counts = rng.multinomial(3, [0.25] * 4, (100, 12)).reshape(100, 48)
        factors, arguments = counts.T * 4 / 3, {"replicate_method": "bootstrap"}
    else:
        rows = linalg.hadamard(64)[np.arange(N_ROWS + 1) % 64]
        factors = 1 + np.diff(rows, axis=0) / 8**0.5
        if kind == "negative":
            factors += rng.normal(0, 0.2, factors.shape)
        return np.arange(N_ROWS), factors, {"replicate_method": "sdr"}
    cluster = np.sort(np.append(unit, rng.choice(48, N_ROWS - 48, p=rng.dirichlet([4] * 48))))
    return cluster, factors[cluster], arguments


def public_file(kind, is_calibrated=False, seed=0, sigma=0.6):
    rng = np.random.default_rng(seed)
    cluster, factors, arguments = replicates(kind, rng)
    w, cell = rng.lognormal(4, sigma, N_ROWS), rng.integers(4, size=N_ROWS)
    weights = pd.DataFrame(factors * w[:, None]).add_prefix("r").assign(w=w)
    if is_calibrated:
        weights *= 15_000 / weights.groupby(cell).transform("sum")
    rows = weights.assign(y=rng.normal(10, 1, N_ROWS), psu=cluster, cell=cell)
    return rows, {"weight": "w", "replicate_weights": list(weights.columns[:-1]), **arguments}


def error(rows, arguments, **changes):
    return rows.cube.total("y", design=Design(**arguments | changes))["std_error"].item()


def parts(rows):
    psu = rows["psu"] % 48
    chosen = [rows["cell"] == 1, psu < 8, psu % 2 == 0, psu % 2 == 1, psu.isin([0, 1, 5, 9, 30])]
    chosen += [rows["w"] > rows["w"].median(), (psu == 7) | (np.arange(len(rows)) % 97 == 0)]
    return [rows, rows[::25], rows.round(), *(rows[own] for own in chosen)]


@pytest.mark.parametrize("is_calibrated", [False, True])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_sound_files_and_their_parts_are_silent(kind, is_calibrated):
    rows, arguments = public_file(kind, is_calibrated)
    for part in parts(rows):
        assert error(part, arguments) > 0


@pytest.mark.parametrize("sigma", [0, 0.6])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_a_column_that_is_no_replicate_is_named(kind, sigma):
    rows, arguments = public_file(kind, sigma=sigma)
    rows = rows.assign(
        flag=1, serial=np.arange(N_ROWS) / 8, old=rows["y"] > 10, other=rows["y"] * 99
    )
    for strays in (["flag"], ["serial"], ["old"], ["w"], ["flag", "other"]):
        with pytest.warns(
            UserWarning, match=f"column '{strays[0]}'.*'{strays[-1]}|'{strays[0]}' in"
        ):
            error(rows, arguments, replicate_weights=arguments["replicate_weights"] + strays)


@pytest.mark.parametrize("kind", ["brr", "sdr", "bootstrap"])
def test_the_full_weight_under_another_name_is_no_replicate(kind):
    rows, arguments = public_file(kind, is_calibrated=kind == "sdr")
    rows = rows.assign(copy=rows["w"], r0=rows["r1"] if kind == "sdr" else rows["r0"])
    with pytest.warns(UserWarning, match="column 'copy' in replicate_weights"):
        error(rows, arguments, replicate_weights=["copy", *arguments["replicate_weights"]])


def trimmed(w):
    return w.clip(upper=w.quantile(0.9))


EDITS = {
    "trimmed": trimmed,
    "trimmed and restored": lambda w: trimmed(w) * w.sum() / trimmed(w).sum(),
    "rescaled": lambda w: w * 1.3,
    "zeroed": lambda w: w * (np.arange(len(w)) % 10 > 0),
}


@pytest.mark.parametrize("edit", EDITS)
@pytest.mark.parametrize("kind", KINDS)
def test_a_weight_that_has_left_its_replicates(kind, edit):
    rows, arguments = public_file(kind)
    new, names = EDITS[edit](rows["w"]), arguments["replicate_weights"]
    with pytest.warns(UserWarning, match="'w' was trimmed, rescaled or replaced"):
        error(rows.assign(w=new), arguments)
    assert error(rows.assign(w=new, **rows[names].mul(new / rows["w"], axis=0)), arguments) > 0


@pytest.mark.parametrize("method", ["jackknife", "bootstrap"])
def test_a_weight_that_was_edited_after_with_replicates(city, method):
    sample = city.cube.sample(300, "poisson", proportional_to="x", random_state=0)
    public = sample.cube.with_replicates(method, 100)
    w = public["sample_weight"]
    assert public.cube.total("y")["std_error"].item() > 0
    for new in (trimmed(w), w / 2, w.where(public["kind"] != "a", w / 2)):
        with pytest.warns(UserWarning, match="'sample_weight' was trimmed"):
            public.assign(sample_weight=new).cube.total("y")


def test_a_few_rescaled_rows_show_in_a_jackknife():
    rows, arguments = public_file("jk1")
    new = rows["w"].mask(rows.index % 50 == 0, rows["w"] / 1.5)
    with pytest.warns(UserWarning, match="2.1% of the rows, the replicates average 1.5 times"):
        error(rows.assign(w=new), arguments)


@pytest.mark.parametrize("is_calibrated", [False, True])
def test_a_stratified_jackknife_is_given_its_factor(is_calibrated):
    rows, arguments = public_file("jkn", is_calibrated)
    for part in (rows, rows[rows["psu"] % 3 == 0]):
        with pytest.warns(UserWarning, match=r"one of 4 clusters.*1\.14 times.*scale=0\.75\."):
            error(part, arguments, replicate_scale=None)


def test_strata_of_several_sizes_are_given_their_factors():
    rows = public_file("jk1")[0][["y", "w", "psu"]]
    rows = rows.assign(stratum=np.digitize(rows["psu"], [2, 5, 9, 14, 20, 26, 33, 40]))
    design = Design(weight="w", strata="stratum", cluster="psu", fpc=False)
    public = rows.cube.with_replicates(design=design)
    given = {"weight": "w", "replicate_weights": public.cube.design.replicate_weights}
    with pytest.warns(UserWarning, match="one of 2 to 8 clusters") as caught:
        error(public, given, replicate_method="jackknife")
    factors = re.search(r"=\[(.*)\]", str(caught[0].message))[1].split(",")
    found = error(public, given, replicate_scale=[*map(float, factors)])
    assert found == pytest.approx(rows.cube.total("y", design=design)["std_error"].item(), 1e-4)


@pytest.fixture(scope="module")
def homes(city):
    streets = city[["street"]].drop_duplicates()
    return streets.cube.sample(60, "srs", random_state=0).cube.with_replicates()


def test_a_file_that_is_merged_to_its_members(city, homes):
    design, people = homes.cube.design, homes.merge(city, on="street")
    names = ("weight", "replicate_weights", "replicate_method", "replicate_scale")
    retyped = Design(**{name: getattr(design, name) for name in names})
    for analyse in (people.cube.mean, people.cube.total, people.cube.quantile):
        pd.testing.assert_frame_equal(analyse("y", design=design), analyse("y", design=retyped))
    calibrated = Calibrator({"const": 6000}).fit_transform(people, design)
    assert calibrated["replicate_1"].sum() == pytest.approx(6000)
    # The record's population is that of the streets.
    with pytest.raises(ValueError, match="needs the population size"):
        skcube.Hajek("total").fit(people, "y", design)


def test_stacked_files_are_not_taken_for_members(city, homes):
    design, people = homes.cube.design, homes.merge(city, on="street")
    for rows in (homes, people):
        with pytest.warns(UserWarning, match="3 copies of every row"):
            pd.concat([rows] * 3).cube.total("street", design=design)
    with pytest.warns(UserWarning, match="60 rows now occurs 2 times.*totals are too large"):
        pd.concat([homes.assign(imputation=k) for k in range(2)]).cube.total("street")
    other = homes[:7].assign(**homes[list(design.replicate_weights)][:7] * 2)
    with pytest.raises(ValueError, match=r"67 rows, but 60 were drawn.*totals are too large"):
        pd.concat([homes, other]).cube.total("street", design=design)


@pytest.mark.slow
@pytest.mark.filterwarnings("error:.*was trimmed", "ignore:.*dominated")
def test_a_jackknife_whose_scales_differ_is_not_taken_for_trimmed(data):
    frame, balance = surveys._schools()
    sampler = surveys._samplers(frame, balance)["two stages, balanced"]
    sample = surveys._weighted(frame, sampler, np.random.default_rng(0))
    errors = [
        own.cube.mean("api00")["std_error"].item()
        for own in (sample.cube.with_replicates(), sample)
    ]
    assert 0.95 < errors[0] / errors[1] < 1.3
