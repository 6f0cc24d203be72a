"""Whether a stored record is whole. A field that is lost would be read as another design."""

from collections.abc import Mapping
from typing import Any

# Every release writes these, and never as null, which some stores of JSON leave out.
_ALWAYS_WRITTEN = (
    "strata",
    "cluster",
    "spread",
    "totals",
    "replace",
    "fixed_size",
    "rounding",
    "arguments",
    "variables",
    "details",
    "drawn",
)


def check_whole(record: Mapping[str, Any]) -> None:
    """Refuse a record that lacks a field, or has an empty one that another part of it names."""
    if "release" not in record:
        return
    if absent := [name for name in _ALWAYS_WRITTEN if name not in record]:
        raise ValueError(f"it lacks the field {absent[0]!r}. Pass all that to_json gave.")
    if record.get("method") is None:
        if "method" not in record and record["arguments"]:
            raise ValueError("it has arguments, but no method.")
        return
    arguments, details, drawn = (_part(record, name) for name in ("arguments", "details", "drawn"))
    # A design made of others has the clusters of its first, or of its base. It has those strata
    # too, unless it is a mixture.
    inner = _part(_part(arguments, "first") or _part(arguments, "base"), "arguments")
    inner_strata = record["method"] != "mixture" and inner.get("strata")
    implied = {
        "strata": arguments.get("strata") or inner_strata or _part(drawn, "strata").get("labels"),
        "cluster": arguments.get("cluster") or inner.get("cluster"),
        "cluster_prob": details.get("stages"),
        "balance": record["variables"],
        "spread": details.get("metric"),
        "replace": arguments.get("replace"),
    }
    if arguments.get("pairs") is not None and "pairs" not in details:
        raise ValueError("its details lack the pairs that its arguments name.")
    for name, evidence in implied.items():
        if evidence and not record.get(name):
            raise ValueError(
                f"its {name} is empty, though the rest of it says that the draw had that. Pass "
                "what to_json gave. To analyse under another design, describe it with Design(...)."
            )


def _part(record: Mapping[str, Any], name: str) -> Mapping[str, Any]:
    part = record.get(name)
    return part if isinstance(part, Mapping) else {}
