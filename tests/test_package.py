"""The package as a whole: its layers, its examples and its manual."""

import ast
import graphlib
import re
import runpy
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PACKAGE = ROOT / "skcube"
SOURCES = sorted(PACKAGE.rglob("*.py"))
# A part imports only from the lines above its own.
LAYERS = [
    {"_version", "_moved", "_registration", "datasets"},
    {"_kernels"},
    {"_utils"},
    {"_frame"},
    {"_details", "_metrics"},
    {"_arms", "_consistency", "_steps"},
    {"design"},
    {"_core", "_records", "planning"},
    {"exact", "sampling", "assignment"},
    {"estimation", "_waves"},
    {"diagnostics", "statistics", "_studies"},
    {"plotting", "model_selection", "distributed"},
    {"accessor"},
    {"__init__"},
    {"__main__"},
]
LEVEL = {name: level for level, names in enumerate(LAYERS) for name in names}


def nodes(path):
    return ast.walk(ast.parse(path.read_text(encoding="utf-8")))


def imports(path):
    """Each module that a file imports from, as a list of parts, and the name that it takes."""
    package = list(path.relative_to(ROOT).parts[:-1])
    for node in nodes(path):
        if isinstance(node, ast.Import):
            yield from ((alias.name.split("."), None) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) - node.level + 1] if node.level else []
            module = base + (node.module.split(".") if node.module else [])
            yield from ((module, alias.name) for alias in node.names)


@pytest.mark.slow
def test_imports_point_one_way():
    for path in SOURCES:
        own = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for module, name in imports(path):
            if module[0] == "skcube":
                other = [*module, name][1] or "__init__"
                assert other == own or LEVEL[other] < LEVEL[own], (path, other)
            elif own == "_kernels":
                assert module[0] not in ("pandas", "scipy", "sklearn"), (path, module)


@pytest.mark.slow
def test_a_package_is_entered_through_its_init():
    for path in SOURCES:
        for module, _ in imports(path):
            target = ROOT.joinpath(*module)
            if module[0] == "skcube" and not target.is_dir():
                assert path.is_relative_to(target.parent), (path, module)


@pytest.mark.slow
def test_no_modules_import_each_other_in_a_circle():
    def module_of(parts):
        path = ROOT.joinpath(*parts)
        return path / "__init__.py" if path.is_dir() else path.with_suffix(".py")

    graph = {path: set() for path in SOURCES}
    for path, needed in graph.items():
        for module, name in imports(path):
            inner = module_of([*module, name or ""])
            needed.add(inner if inner in graph else module_of(module))
    # It raises CycleError, which names the circle.
    assert set(graphlib.TopologicalSorter(graph).static_order()) >= set(SOURCES)


def test_no_folder_has_more_than_about_a_dozen_modules():
    files = [
        path for top in ("skcube", "tests", "benchmarks") for path in ROOT.glob(f"{top}/**/*.py")
    ]
    sizes = Counter(path.parent for path in files if not path.name.startswith("__"))
    assert max(sizes.values()) <= 12, sizes.most_common(1)


@pytest.mark.slow
def test_only_the_record_touches_its_untyped_parts():
    for path in SOURCES:
        used = {node.attr for node in nodes(path) if isinstance(node, ast.Attribute)}
        assert "__subclasses__" not in used, path
        assert path == PACKAGE / "design.py" or not used & {"details", "drawn"}, path


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.stem)
def test_examples_run(path, capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(path), run_name="__main__")
    # A calibration's factors have no sum.
    words = re.sub(r"(?m)^factor .*", "", capsys.readouterr().out).lower().split()
    assert sum(bool(re.fullmatch(r"-?\d+\.\d+", word)) for word in words) >= 6
    assert "nan" not in words


def test_the_import_loads_only_pandas_and_still_lists_every_name():
    code = """
import sys, pandas, skcube
assert hasattr(pandas.DataFrame, "cube") and set(skcube.__all__) <= set(dir(skcube))
print(*{"sklearn", "numba", "statsmodels", "scipy.stats"} & set(sys.modules))
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""


def test_every_tuned_constant_says_what_it_guards():
    arithmetic = ast.Tuple, ast.BinOp, ast.UnaryOp, ast.operator, ast.unaryop, ast.Load
    silent = []
    for path in ROOT.glob("skcube/**/*.py"):
        lines, explained = path.read_text().splitlines(), set()
        for node in ast.parse("\n".join(lines)).body:
            if not isinstance(node, ast.Assign) or not all(
                isinstance(part, arithmetic) or type(getattr(part, "value", None)) in (int, float)
                for part in ast.walk(node.value)
            ):
                continue
            # One comment may serve several lines of constants.
            above, line = lines[node.lineno - 2 : node.lineno]
            if above.startswith("#") or "#" in line or node.lineno - 1 in explained:
                explained.add(node.end_lineno)
            elif not line.startswith("FORMAT"):
                silent.append(f"{path.name}: {line}")
    assert not silent
