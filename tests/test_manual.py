"""The manual and the notebook run, and they and the contributors' files agree with the code."""

import importlib
import inspect
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import skcube
from benchmarks.studies.statistics import STATISTICS
from docs.tools import outputs, reference

from .laws import harness, test_intervals, test_invariance

ROOT = Path(__file__).parent.parent
MODULES = [
    "",
    ".statistics",
    ".datasets",
    ".diagnostics",
    ".distributed",
    ".model_selection",
    ".plotting",
]


def prints(text):
    """Each block's output, without the numbers, which a draw on another machine may change."""
    blocks = outputs.BLOCK.finditer(text)
    return [re.sub(r"-?\d[\d,.e+-]*", "0", block[3] or "").split() for block in blocks]


@pytest.mark.slow
@pytest.mark.parametrize("page", outputs.pages(), ids=lambda page: page.stem)
def test_a_page_runs_and_is_stored_with_its_outputs(page):
    stored = page.read_text(encoding="utf-8")
    renewed, figures = outputs.run(stored, str(page))
    assert prints(stored) == prints(renewed)
    if outputs.MACHINE.read_text() == outputs.machine():
        assert stored == renewed
    assert all((ROOT / "docs" / path).is_file() for path in figures)


def test_a_stale_output_is_replaced():
    page = "```python\nx = 2\n```\n\n```text\n1\n```\n\n```python\nprint(x + 1)\n```\n\nSo.\n"
    renewed = "```python\nx = 2\n```\n\n```python\nprint(x + 1)\n```\n\n```text\n3\n```\n\nSo.\n"
    assert outputs.run(page, "page") == (renewed, {})
    with pytest.raises(ValueError, match="draws 0 figures, but shows 1"):
        outputs.run(page + "![A plot](figures/plot.png)", "page")
    with pytest.raises(UserWarning, match="careful"):
        outputs.run("```python\nimport warnings\nwarnings.warn('careful')\n```\n", "page")


@pytest.fixture
def examples():
    """What the architecture's examples define."""
    names = {}
    for block in outputs.BLOCK.finditer((ROOT / "docs/architecture.md").read_text("utf-8")):
        exec(block[2], names)
    return names


def test_the_example_of_a_step_agrees_with_the_real_one(examples):
    sample, answered = examples["sample"], np.arange(100) % 3 > 0
    ours, real = examples["with_one_rate"](sample, answered), sample.cube.respondents(answered)
    pd.testing.assert_frame_equal(ours.cube.mean("vote"), real.cube.mean("vote"))


@pytest.mark.slow
@pytest.mark.parametrize(
    "law",
    [
        test_invariance.test_the_unit_of_an_outcome,
        test_invariance.test_the_names_and_the_dtypes,
        test_intervals.test_an_interval_holds_its_estimate,
        test_intervals.test_intervals_nest,
        test_intervals.test_no_cliff_as_a_value_moves,
    ],
)
def test_the_example_of_a_statistic_obeys_the_laws(examples, law, monkeypatch):
    # It takes the place of a statistic that has the same unit.
    monkeypatch.setattr(STATISTICS["standard deviation"].make, "make", examples["rms"])
    monkeypatch.setattr(harness, "analysed", harness.analysed.__wrapped__)
    law([study for study in harness.STUDIES if study.statistic == "standard deviation"][:12])


def test_the_manual_is_short():
    pages = (ROOT / "docs").rglob("*.md")
    assert sum(len(page.read_text("utf-8").split()) for page in pages) < 40_000


def test_the_notebook_runs_and_is_stored_with_its_outputs(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    cells = json.loads((ROOT / "examples/tour.ipynb").read_text(encoding="utf-8"))["cells"]
    code = [cell for cell in cells if cell["cell_type"] == "code"]
    names = {"__name__": "__main__"}
    for cell in code:
        exec(compile("".join(cell["source"]), cell["id"], "exec"), names)
    assert len(names["sample"]) == 100
    assert [cell["execution_count"] for cell in code] == list(range(1, len(code) + 1))
    for cell in code:
        kinds = {output["output_type"] for output in cell["outputs"]}
        assert kinds and kinds <= {"execute_result", "display_data"}, cell["id"]


def test_the_reference_has_every_public_name():
    listed = reference.ENTRY.findall((ROOT / "docs" / reference.INDEX).read_text(encoding="utf-8"))
    public = [
        f"skcube{module}.{name}"
        for module in MODULES
        for name in importlib.import_module(f"skcube{module}").__all__
    ]
    assert sorted(listed) == sorted([*public, "skcube.accessor.CubeAccessor"])


def test_the_contributors_guide_shows_a_real_sampler():
    guide = (ROOT / "CONTRIBUTING.md").read_text(encoding="utf-8")
    (shown,) = re.findall(r"^```python\n(.*?)^```", guide, re.M | re.S)
    source = inspect.getsource(skcube.SampfordSampler)
    assert shown == re.sub(r'    """.*?"""\n\n', "", source, count=1, flags=re.S)
    assert shown.count("def ") == 1


def test_the_citation_and_the_changelog_name_this_release():
    assert f"\nversion: {skcube.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
    assert f"\n## {skcube.__version__}\n" in (ROOT / "CHANGELOG.md").read_text("utf-8")
