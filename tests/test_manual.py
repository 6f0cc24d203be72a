"""The notebook runs, and the reference and the contributors' files agree with the code."""

import importlib
import inspect
import json
import re
from pathlib import Path

import skcube

ROOT = Path(__file__).parent.parent
MODULES = ["", ".diagnostics", ".distributed", ".model_selection", ".plotting"]


def test_the_notebook_runs(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    cells = json.loads((ROOT / "examples/tour.ipynb").read_text(encoding="utf-8"))["cells"]
    names = {"__name__": "__main__"}
    for cell in cells:
        if cell["cell_type"] == "code":
            exec(compile("".join(cell["source"]), cell["id"], "exec"), names)
    assert len(names["sample"]) == 500


def test_the_reference_has_every_public_name():
    pages = "".join(page.read_text(encoding="utf-8") for page in ROOT.glob("docs/reference/*.md"))
    public = {
        f"skcube{module}.{name}"
        for module in MODULES
        for name in importlib.import_module(f"skcube{module}").__all__
    }
    assert set(re.findall(r"^::: (\S+)", pages, re.M)) == public | {"skcube.accessor.CubeAccessor"}


def test_the_contributors_guide_shows_a_real_sampler():
    guide = (ROOT / "CONTRIBUTING.md").read_text(encoding="utf-8")
    (shown,) = re.findall(r"^```python\n(.*?)^```", guide, re.M | re.S)
    source = inspect.getsource(skcube.SampfordSampler)
    assert shown == re.sub(r'    """.*?"""\n\n', "", source, count=1, flags=re.S)
    assert shown.count("def ") == 1


def test_the_citation_and_the_changelog_name_this_release():
    assert f"\nversion: {skcube.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
    assert f"\n## {skcube.__version__}\n" in (ROOT / "CHANGELOG.md").read_text("utf-8")
