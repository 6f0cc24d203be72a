"""Run the manual's code, and put what it prints and draws on its pages.

A page's Python blocks run in order, as one program. What a block prints follows it as a text block.
The page's figures are saved, in order, to the images that it shows from ``figures/``.

As a MkDocs hook, this makes all of them anew for each build. ``mkdocs serve`` shows the stored
copies, as a reader of the repository sees them. To renew those, run this file, with the pages to
renew or with none for all.

markdown-exec would leave the stored pages without outputs, and needs extra code for each figure.
"""

import contextlib
import io
import re
import sys
import tempfile
import textwrap
import warnings
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[2]
BLOCK = re.compile(r"^(```python\n(.*?)^```\n)(\n```text\n.*?^```\n)?", re.M | re.S)
IMAGE = re.compile(r"!\[[^]]+\]\((?:\.\./)*(figures/[\w-]+\.png)\)")
MACHINE = ROOT / "docs/tools/machine.txt"  # that of the stored outputs
_WIDTH = 96
_TABLES = ("display.width", _WIDTH, "display.max_columns", 20)


def machine() -> str:
    """What decides the last digit of a sum, and so the path of a draw."""
    from importlib.metadata import version

    from llvmlite import binding

    names = ["numpy", "scipy", "numba", "pandas", "scikit-learn", "statsmodels"]
    return " ".join([binding.get_host_cpu_name(), *(f"{k}={version(k)}" for k in names)]) + "\n"


def pages() -> list[Path]:
    """The pages that have code."""
    found = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
    return [page for page in found if BLOCK.search(page.read_text(encoding="utf-8"))]


def run(text: str, name: str) -> tuple[str, dict[str, bytes]]:
    """A page with new outputs, and its figures by path. A warning is an error."""
    import matplotlib
    import pandas as pd

    matplotlib.use("Agg")
    import matplotlib.pyplot as plt

    names = {"__name__": "__main__"}

    def with_output(block: re.Match[str]) -> str:
        code = "\n" * text.count("\n", 0, block.start(2)) + block[2]
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(compile(code, name, "exec"), names)
        # A message is one long line, which a page can't show.
        lines = [
            part.rstrip()
            for line in printed.getvalue().rstrip().splitlines()
            for part in (textwrap.wrap(line, _WIDTH) if len(line) > _WIDTH else [line])
        ]
        return block[1] + ("\n".join(["", "```text", *lines, "```", ""]) if lines else "")

    def as_png(number: int) -> bytes:
        plt.figure(number).savefig(saved := io.BytesIO(), dpi=110, metadata={"Software": None})
        return saved.getvalue()

    with contextlib.ExitStack() as stack:
        stack.enter_context(contextlib.chdir(stack.enter_context(tempfile.TemporaryDirectory())))
        stack.enter_context(pd.option_context(*_TABLES))
        stack.enter_context(warnings.catch_warnings())
        stack.callback(plt.close, "all")
        plt.close("all")
        for kind in (UserWarning, RuntimeWarning):
            warnings.filterwarnings("error", category=kind, module=r"(?!matplotlib|pyparsing)")
        renewed = BLOCK.sub(with_output, text)
        figures = [as_png(number) for number in plt.get_fignums()]
    paths = IMAGE.findall(text)
    if len(paths) != len(figures):
        raise ValueError(f"{name} draws {len(figures)} figures, but shows {len(paths)}.")
    return renewed, dict(zip(paths, figures, strict=True))


_command = "build"


def on_startup(command: str, dirty: bool) -> None:
    global _command
    _command = command


def on_files(files: Any, config: Any) -> Any:
    from mkdocs.structure.files import File

    for page in files.documentation_pages() if _command != "serve" else ():
        if BLOCK.search(page.content_string):
            page.content_string, figures = run(page.content_string, page.src_uri)
            for path, content in figures.items():
                if stored := files.get_file_from_path(path):
                    files.remove(stored)
                files.append(File.generated(config, path, content=content))
    return files


if __name__ == "__main__":
    if not sys.argv[1:]:
        MACHINE.write_text(machine())
    for page in [Path(name).resolve() for name in sys.argv[1:]] or pages():
        renewed, figures = run(page.read_text(encoding="utf-8"), str(page))
        page.write_text(renewed, encoding="utf-8")
        for path, content in figures.items():
            (ROOT / "docs" / path).write_bytes(content)
