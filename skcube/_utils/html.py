"""How records and fitted estimators look in a notebook. All text is escaped here, and only here."""

from collections.abc import Hashable, Mapping, Sequence
from html import escape
from typing import Any

import pandas as pd

# A notebook shows so many items of a list.
_MOST_ITEMS = 30


def _text(value: object) -> str:
    if isinstance(value, tuple | list):
        more = f" and {len(value) - _MOST_ITEMS:,} more" if len(value) > _MOST_ITEMS else ""
        return ", ".join(map(str, value[:_MOST_ITEMS])) + more
    return f"{value:.4g}" if isinstance(value, float) and abs(value) < 1000 else str(value)


def card(title: str, facts: Mapping[str, Any], table: pd.DataFrame | None = None) -> str:
    """A title, the facts that are not None or empty, and perhaps a table."""
    rows = "".join(
        f'<tr><th style="text-align: left">{escape(name)}</th>'
        f'<td style="text-align: left">{escape(_text(value))}</td></tr>'
        for name, value in facts.items()
        if value is not None and _text(value)
    )
    below = ""
    if table is not None:
        below = table.to_html(
            escape=True, border=0, na_rep="", max_rows=_MOST_ITEMS, float_format="{:.4g}".format
        )
    # The classes keep MathJax from reading a name with two dollar signs as a formula.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><strong>{escape(title)}</strong>'
        f"<table>{rows}</table>{below}</div>"
    )


def design_card(design: Any, arms: Sequence[Hashable] | None, steps: Sequence[str]) -> str:
    """A design record: its method, sizes and columns."""
    facts = {
        "Method": design.method or "drawn elsewhere",
        "Arms": arms,
        "Clusters" if design.cluster else "Size": design.size,
        "Rows in the frame": design.population_size,
        "Replacement": "yes" if design.replace else None,
        "Probability column": design.inclusion_prob,
        "Weight column": design.weight,
        "Strata": design.strata,
        "Clustered by": design.cluster,
        "Clusters' probability column": design.cluster_prob,
        "Finite population correction": design.fpc,
        "Replicate weights": len(design.replicate_weights) or None,
        "Replication": design.replicate_method,
        "Balanced on": design.balance,
        "Spread over": design.spread,
        **{f"Step {k}": step for k, step in enumerate(steps, 1) if len(steps) > 1},
        "Seed": design.seed,
        "Release": design.release,
    }
    return card("Design", facts)


class ShowsResult:
    """Shows an estimator's result once it has one, and scikit-learn's diagram until then."""

    _result = "pvalue_"  # an attribute that fitting sets

    def _shown(self) -> tuple[Mapping[str, Any], pd.DataFrame | None]:
        """The facts and the table of the result. They must be quick to get."""
        raise NotImplementedError

    def _repr_mimebundle_(self, **options: Any) -> dict[str, str]:
        if not hasattr(self, self._result):
            return super()._repr_mimebundle_(**options)  # type: ignore[misc,no-any-return]
        return {"text/plain": repr(self), "text/html": card(type(self).__name__, *self._shown())}

    def _repr_html_(self) -> str | None:
        return self._repr_mimebundle_().get("text/html")
