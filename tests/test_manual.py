"""The manual and the notebook run, and they and the contributors' files agree with the code."""

import importlib
import inspect
import json
import re
from pathlib import Path

import pytest

import skcube
from docs.tools import outputs, reference

ROOT = Path(__file__).parent.parent
MODULES = ["", ".statistics", ".diagnostics", ".distributed", ".model_selection", ".plotting"]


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
    assert all((ROOT / "docs" / path).is_file() for path in figures)


def test_a_stale_output_is_replaced():
    page = "```python\nx = 2\n```\n\n```text\n1\n```\n\n```python\nprint(x + 1)\n```\n\nSo.\n"
    renewed = "```python\nx = 2\n```\n\n```python\nprint(x + 1)\n```\n\n```text\n3\n```\n\nSo.\n"
    assert outputs.run(page, "page") == (renewed, {})
    with pytest.raises(ValueError, match="draws 0 figures, but shows 1"):
        outputs.run(page + "![A plot](figures/plot.png)", "page")
    with pytest.raises(UserWarning, match="careful"):
        outputs.run("```python\nimport warnings\nwarnings.warn('careful')\n```\n", "page")


def test_the_readme_opens_with_the_home_pages_example():
    readme, home = (
        outputs.BLOCK.search((ROOT / name).read_text(encoding="utf-8"))[0]
        for name in ("README.md", "docs/index.md")
    )
    assert readme == home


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
