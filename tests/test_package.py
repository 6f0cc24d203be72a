"""The package as a whole: its layers, its examples and its manual."""

import ast
import re
import runpy
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
LAYERS = [
    {"_kernels", "_version", "_extras", "_html"},
    {"_base", "_parallel", "_frame", "design", "planning"},
    {"sampling", "assignment", "exact"},
    {"estimation", "diagnostics"},
    {"accessor", "model_selection", "plotting", "distributed", "__init__"},
]
LEVEL = {name: level for level, names in enumerate(LAYERS) for name in names}


def imports(path):
    package = ["skcube", *path.relative_to(ROOT / "skcube").parts[:-1]]
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) - node.level + 1] if node.level else []
            module = node.module.split(".") if node.module else []
            yield from ([*base, *module, alias.name] for alias in node.names)


def test_imports_point_one_way():
    for path in (ROOT / "skcube").rglob("*.py"):
        own = path.relative_to(ROOT / "skcube").parts[0].removesuffix(".py")
        for name in imports(path):
            if name[0] == "skcube":
                assert LEVEL[name[1]] <= LEVEL[own], (path, name)
            elif own == "_kernels":
                assert name[0] not in ("pandas", "scipy", "sklearn"), (path, name)


@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.stem)
def test_examples_run(path, capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(path), run_name="__main__")
    assert capsys.readouterr().out


def code_of(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


PAGES = [page for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))) if code_of(page)]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_manuals_code_runs(page, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    exec(compile("\n".join(code_of(page)), str(page), "exec"), {"__name__": "__main__"})
