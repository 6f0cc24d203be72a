"""Store a release's tables for generated studies, in ``records/<version>/studies.jsonl.xz``.

Run it with that release installed: ``python -m tests.support.stored_studies``. Each line holds its
own rows and record, so that it outlasts any change to the samplers or to the generator.
"""

import io
import json
import lzma
import warnings

import numpy as np
import pandas as pd

import skcube
from benchmarks.studies import Experiment, Study, covering, drawn_at_random
from benchmarks.studies.study import Data

from .release import RECORDS

FILE = "studies.jsonl.xz"
# What a model needs of the population.
_FEATURES = ["x", "size", "stratum", "domain"]


def _written(data, study):
    rows, record = data.rows, data.rows.cube.design.to_json()
    unused = [name for name in ("east", "north") if f'"{name}"' not in record]
    return {
        "study": study.name,
        "y": data.y,
        "options": data.options,
        "record": record,
        "rows": rows.drop(columns=unused).to_csv(index=False),
        "frame": data.frame[_FEATURES].to_csv(index=False) if study.has("frame-needed") else None,
    }


def restored(line):
    """The study of a stored line, and its data."""
    study = Study.named(line["study"])
    rows, frame = (
        text and pd.read_csv(io.StringIO(text)) for text in (line["rows"], line["frame"])
    )
    rows = rows.cube.with_design(skcube.Design.from_json(line["record"]))
    by, statistic = study.level("part").make, study.level("statistic").make
    return study, Data(rows, line["y"], by, line["options"], statistic, frame)


def read(version):
    with lzma.open(RECORDS / version / FILE, "rt") as file:
        return [json.loads(line) for line in file]


def _lines():
    for study in dict.fromkeys([*covering(0), *drawn_at_random(0, 200)]):
        # A variance object is no text, and files of replicates are long.
        is_short = study.has("linearized") or study.has("file strata everyone")
        if study.level("statistic").make.is_test or study.has("by-chance") or not is_short:
            continue
        try:
            line = _written(Experiment(study, 0, 2).collect(np.random.default_rng(0)), study)
            table = restored(line)[1].table(interval="t")
        except ValueError:
            continue
        yield line | {"table": {name: values.tolist() for name, values in table.items()}}


if __name__ == "__main__":
    path = RECORDS / skcube.__version__ / FILE
    with lzma.open(path, "xt", preset=9) as file, warnings.catch_warnings(action="ignore"):
        file.writelines(json.dumps(line) + "\n" for line in _lines())
