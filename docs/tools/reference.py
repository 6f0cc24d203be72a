"""A MkDocs hook that makes a page for each name that the reference's index lists."""

import inspect
import pkgutil
import re
from pathlib import Path
from typing import Any

INDEX = "reference/index.md"
ENTRY = re.compile(r"^- `(skcube[\w.]+)`$", re.M)
_ACCESSORS = {"accessor.CubeAccessor": "df.cube", "plotting.PlotAccessor": "df.cube.plot"}


def _sections(config: Any) -> dict[str, list[str]]:
    text = Path(config.docs_dir, INDEX).read_text(encoding="utf-8")
    parts = re.split(r"^## (.+)$", text, flags=re.M)[1:]
    return {title: ENTRY.findall(body) for title, body in zip(parts[::2], parts[1::2], strict=True)}


def _short(path: str) -> str:
    """The name by which a user calls it."""
    name = path.removeprefix("skcube.")
    return _ACCESSORS.get(name, name)


def _in_menu(path: str) -> str:
    return _short(path) if path.endswith("Accessor") else path.rpartition(".")[2]


def on_config(config: Any) -> None:
    (reference,) = (entry["API reference"] for entry in config.nav if "API reference" in entry)
    for title, paths in _sections(config).items():
        reference.append({title: [{_in_menu(path): f"reference/{path}.md"} for path in paths]})


def on_files(files: Any, config: Any) -> Any:
    from mkdocs.structure.files import File

    for paths in _sections(config).values():
        for path in paths:
            text = f"::: {path}\n    options:\n      heading: {_short(path)}\n"
            # pandas makes the accessors, so their own argument is no user's concern.
            text += "      merge_init_into_class: false\n" * path.endswith("Accessor")
            files.append(File.generated(config, f"reference/{path}.md", content=text))
    return files


def on_page_markdown(markdown: str, page: Any, **others: Any) -> str:
    def described(entry: re.Match[str]) -> str:
        summary = str(inspect.getdoc(pkgutil.resolve_name(entry[1]))).partition("\n")[0]
        return f"[`{_short(entry[1])}`]({entry[1]}.md)\n:   {summary}\n"

    return ENTRY.sub(described, markdown) if page.file.src_uri == INDEX else markdown
