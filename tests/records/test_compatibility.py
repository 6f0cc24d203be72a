"""A program that was written for a release keeps working, and what it saved opens.

``tests/support/release.py`` wrote each release's folder here, by running that release.
"""

import ast
import io
import json
import pickle

import numpy as np
import pandas as pd
import pytest

import skcube

from ..support import interface
from ..support.release import ASSIGNERS, N_NULL, RECORDS, arms_of, given_arms, go_on, read_people

FOLDERS = sorted(RECORDS.glob("[0-9]*"))
TRIALS = [
    json.loads(line)
    for folder in FOLDERS
    for line in (folder / "trials.jsonl").read_text().splitlines()
]
STATES = list(json.loads((FOLDERS[0] / "enrolment.json").read_text()))

# Defaults that were changed on purpose, because the released one gave wrong results.
NEW_DEFAULTS = {}


@pytest.fixture(params=FOLDERS, ids=lambda folder: folder.name)
def folder(request):
    return request.param


def stored(folder, name):
    return dict(line.split(": ", 1) for line in (folder / name).read_text().splitlines())


def unpickled(folder, name):
    return pickle.loads((folder / f"{name}.pickle").read_bytes())


@pytest.fixture(scope="module")
def roots():
    return interface.roots()


@pytest.fixture(scope="module")
def results():
    return interface.attributes_and_tables()


def test_every_name_is_where_it_was(folder, roots):
    lost = []
    for path, names in stored(folder, "names.txt").items():
        owner = interface.find(path, roots)
        exported = {*getattr(owner, "__all__", names.split()), "__version__", *interface.PACKAGES}
        lost += [f"{path}.{n}" for n in names.split() if not (hasattr(owner, n) and n in exported)]
    assert not lost


def test_a_name_with_two_import_paths_is_one_object(folder, roots):
    names = stored(folder, "names.txt")
    for package in interface.PACKAGES:
        for name in set(names.get(f"skcube.{package}", "").split()) & set(names["skcube"].split()):
            assert getattr(roots[f"skcube.{package}"], name) is getattr(skcube, name)


def parameters(signature):
    """By name: the kind, with the position if it has one, and the default or None."""
    found = ast.parse(f"def f{signature}: pass").body[0].args
    positional = found.posonlyargs + found.args
    defaults = [None] * (len(positional) - len(found.defaults)) + found.defaults + found.kw_defaults
    kinds = [(k, k < len(found.posonlyargs)) for k in range(len(positional))]
    kinds += ["keyword"] * len(found.kwonlyargs)
    named = zip(positional + found.kwonlyargs, kinds, defaults, strict=True)
    table = {each.arg: (kind, default and ast.unparse(default)) for each, kind, default in named}
    rest = {"*": (found.vararg, len(positional)), "**": (found.kwarg, "keyword")}
    return table | {stars: (kind, "") for stars, (given, kind) in rest.items() if given}


def breaks(old, new, new_defaults=()):
    """What a call that suited the ``old`` signature can trip over in the ``new``."""
    old, new, found = parameters(old), parameters(new), []
    for name, (kind, default) in old.items():
        if name not in new:
            found.append(f"{name} is gone")
        elif new[name][0] != kind:
            found.append(f"{name} has another kind or position")
        elif default is not None and new[name][1] != dict(new_defaults).get(name, default):
            found.append(f"{name} defaults to {new[name][1]}, not to {default}")
    if [name for name in new if name in old] != [name for name in old if name in new]:
        found.append("the order has changed")
    return found + [
        f"{name} is required" for name in new if name not in old and new[name][1] is None
    ]


@pytest.mark.parametrize(
    ("new", "is_break"),
    [
        ("(a, b=1, *, c=2, d=3, **rest)", False),
        ("(a=0, b=1, e=4, *, c=2, f=5, d=3, **others)", False),
        ("(a, b=1, *, c=2, **rest)", True),
        ("(a, b=1, *, c=2, d=3)", True),
        ("(a, e=4, b=1, *, c=2, d=3, **rest)", True),
        ("(a, *, b=1, c=2, d=3, **rest)", True),
        ("(a, /, b=1, *, c=2, d=3, **rest)", True),
        ("(a, b=1, *, d=3, c=2, **rest)", True),
        ("(a, b, *, c=2, d=3, **rest)", True),
        ("(a, b=1, *, c=0, d=3, **rest)", True),
        ("(a, b=1, *, c=2, d=3, e, **rest)", True),
    ],
)
def test_what_counts_as_a_break(new, is_break):
    assert bool(breaks("(a, b=1, *, c=2, d=3, **rest)", new)) == is_break


def test_every_call_is_still_taken(folder, roots):
    found = {
        path: breaks(
            old, interface.signature(interface.find(path, roots)), NEW_DEFAULTS.get(path, {})
        )
        for path, old in stored(folder, "signatures.txt").items()
    }
    assert not {path: faults for path, faults in found.items() if faults}


@pytest.mark.slow
def test_fitted_attributes_are_kept(folder, results):
    lost = {
        name: set(old.split()) - set(results[0][name])
        for name, old in stored(folder, "attributes.txt").items()
    }
    assert not {name: gone for name, gone in lost.items() if gone}


def test_tables_keep_exactly_their_columns_and_index_names(folder, results):
    old = stored(folder, "tables.txt")
    assert {name: results[1].get(name) for name in old} == old


def test_a_pickled_design_and_sample_open(folder):
    record = json.loads((folder / "design.json").read_text())
    design, sample = unpickled(folder, "design"), unpickled(folder, "sample")
    assert design == sample.cube.design == skcube.Design.from_dict(record)
    assert (record | {"format": design.format}).items() <= design.to_dict().items()
    table = sample.cube.total("age")
    assert table["estimate"].item() == pytest.approx(sample["age"] @ sample["sample_weight"])
    sample.attrs = {}
    pd.testing.assert_frame_equal(sample.cube.total("age", design=design), table)


def test_a_pickle_finds_every_public_class_under_its_released_path(folder):
    for name, module in stored(folder, "classes.txt").items():
        found = pickle.loads(f"c{module}\n{name}\n.".encode())
        assert found.__name__ == name


@pytest.mark.parametrize("saved_again", [False, True], ids=["as saved", "saved again"])
@pytest.mark.parametrize("state", STATES)
def test_a_pickled_enrolment_keeps_its_arms_and_goes_on(folder, state, saved_again):
    def opened():
        return (
            pickle.loads(pickle.dumps(unpickled(folder, state)))
            if saved_again
            else unpickled(folder, state)
        )

    expected, assigner = json.loads((folder / "enrolment.json").read_text())[state], opened()
    assert len(getattr(assigner, "reservoir_", ())) == expected["waiting"]
    assert given_arms(assigner, expected["seed"]) == expected["given"]
    assert type(assigner).__name__ in repr(assigner)
    trial = go_on(opened(), read_people((folder / "people.csv").read_text()))
    assert arms_of(trial) == expected["final"]
    assert expected["final"].startswith(expected["given"])
    test = skcube.RandomizationTest(n_draws=19, random_state=0)
    assert test.fit(trial.assign(y=10.0 * trial["arm"].cat.codes), "y").pvalue_ == 0.05


@pytest.mark.parametrize("passed", [False, True], ids=["record", "record and assigner"])
@pytest.mark.parametrize("trial", TRIALS, ids=lambda trial: trial["kind"])
def test_a_stored_trial_is_tested_under_the_law_that_drew_it(trial, passed):
    assigner = ASSIGNERS[trial["kind"]] if passed else None
    test = skcube.RandomizationTest(assigner, n_draws=N_NULL, random_state=0)
    test.fit(pd.read_csv(io.StringIO(trial["csv"])), "y", skcube.Design.from_dict(trial["record"]))
    np.testing.assert_allclose(test.null_distribution_, trial["null"], rtol=0, atol=1e-8)
