"""Write what ``test_compatibility`` holds later releases to, in ``records/<version>``.

Run it once for each release, with that release installed beside the oldest dependencies, since
their pickles open in all newer ones: ``python -m tests.support.release``.
Never rewrite what it stored.
"""

import copy
import io
import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.base import clone

import skcube as sk

from . import interface

RECORDS = Path(__file__).parent.parent / "records"
N_NULL = 50
N_ENROLLED = 27

BALANCE = {"balance": ["age", "score"]}
# A program passes these with the record. They rely on the defaults, as that program does.
ASSIGNERS = {
    "two arms": sk.CubeAssigner(),
    "three arms in blocks": sk.CubeAssigner(["control", "drug", "talk"], strata="site", **BALANCE),
    "base of a rerandomization": sk.RerandomizedAssigner(
        base=sk.CubeAssigner(**BALANCE), best_of=3
    ),
    "first of a mixture": sk.MixtureAssigner(sk.CubeAssigner(**BALANCE), sk.CompleteAssigner()),
    "refined": sk.CubeAssigner(refine=True, **BALANCE),
}


def read_people(text):
    return pd.read_csv(io.StringIO(text), dtype={"site": "category"})


def arms_of(trial):
    return " ".join(trial["arm"].astype(str))


def given_arms(assigner, seed):
    return arms_of(assigner.assign(seed)) if hasattr(assigner, "design_") else ""


def go_on(assigner, people):
    """Enrol the later people a few at a time, and then those who are still waiting."""
    for start in range(N_ENROLLED, len(people), 7):
        assigner.partial_fit(people[start : start + 7])
    return assigner.flush().assign()


def _people():
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "age": rng.normal(50, 12, 60).round(2),
            "score": rng.lognormal(size=60).round(3),
            "site": rng.choice(["east", "west"], 60),
        }
    )


def _trials():
    people = _people()
    y = (people["age"] / 10 + np.random.default_rng(1).normal(size=60)).round(3)
    for name, assigner in ASSIGNERS.items():
        trial = clone(assigner).fit(people).assign(0)
        design, text = trial.cube.design, trial.assign(y=y).to_csv(index=False)
        null, again = (
            sk.RandomizationTest(given, n_draws=N_NULL, random_state=0)
            .fit(pd.read_csv(io.StringIO(text)), "y", design)
            .null_distribution_
            for given in (None, assigner)
        )
        np.testing.assert_allclose(again, null)
        yield {
            "kind": name,
            "null": null.round(10).tolist(),
            "record": design.to_dict(),
            "csv": text,
        }


def _saved_assigners(people):
    def new(arms=("control", "drug"), **arguments):
        return sk.SequentialAssigner(list(arms), batch_size=12, **arguments)

    def enrol(assigner):
        for start in range(0, N_ENROLLED, 3):
            assigner.partial_fit(people[start : start + 3])
        return assigner

    seen = new().fit(people[:N_ENROLLED])
    seen.assign(3)
    return {
        "unfitted": new(random_state=0),
        "waiting": new(random_state=1).partial_fit(people[:5]),
        "mid-trial": enrol(new(random_state=np.random.default_rng(2))),
        "mid-trial-unequal": enrol(new("abc", prob=[0.5, 0.25, 0.25], random_state=3, **BALANCE)),
        "fitted": new(random_state=4).fit(people[:N_ENROLLED]),
        "fitted-and-assigned": seen,
    }


def _write_pickles(folder):
    people = _people().assign(smokes=np.random.default_rng(2).choice(["no", "yes"], 60))
    people.loc[[2, 13, 25, 40], "score"] = people.loc[[7, 26, 33], "site"] = np.nan
    text = people.to_csv(index=False)
    people = read_people(text)
    (folder / "people.csv").write_text(text)
    sample = people.cube.sample(30, balance=["age", "site"], strata="smokes", random_state=0)
    (folder / "design.json").write_text(sample.cube.design.to_json() + "\n")
    saved, arms = _saved_assigners(people), {}
    for name, value in (saved | {"design": sample.cube.design, "sample": sample}).items():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(value, protocol=4))
    for name, assigner in saved.items():
        seed = 3 if name == "fitted-and-assigned" else None
        arms[name] = {
            "waiting": len(getattr(assigner, "reservoir_", ())),
            "seed": seed,
            "given": given_arms(copy.deepcopy(assigner), seed),
            "final": arms_of(go_on(assigner, people)),
        }
    (folder / "enrolment.json").write_text(json.dumps(arms, indent=1) + "\n")


def write(folder):
    folder.mkdir()
    names, signatures = interface.names_and_signatures()
    attributes, tables = interface.attributes_and_tables()
    for file, lines in {
        "names.txt": [f"{owner}: {' '.join(own)}" for owner, own in names.items()],
        "signatures.txt": [f"{path}: {text}" for path, text in signatures.items()],
        "classes.txt": [f"{name}: {path}" for name, path in interface.class_modules().items()],
        "attributes.txt": [f"{owner}: {' '.join(own)}" for owner, own in attributes.items()],
        "tables.txt": [f"{name}: {shape}" for name, shape in tables.items()],
        "trials.jsonl": [json.dumps(trial) for trial in _trials()],
    }.items():
        (folder / file).write_text("\n".join(sorted(lines)) + "\n")
    _write_pickles(folder)


if __name__ == "__main__":
    write(RECORDS / sk.__version__)
