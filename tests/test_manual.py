"""The notebook runs, and the reference lists every public name."""

import importlib
import json
import re
from pathlib import Path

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
