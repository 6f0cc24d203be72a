"""Text that several docstrings share, filled in when a class or a function is defined."""

import inspect
import re
from collections.abc import Callable
from typing import Any, TypeVar

Documented = TypeVar("Documented", bound=Callable[..., Any])

_ENTRY = re.compile(r"^(\*{0,2}\w+)( : .*)?\n(?: .*\n)*", re.MULTILINE)
_MARKER = re.compile(r"^( *)\{(\w+(?:, \w+)*)\}$", re.MULTILINE)


class SharedText:
    """Entries of NumPy-style sections, by name. As a decorator, it fills them into docstrings.

    A line such as ``{n, frac}`` becomes those entries, in a function's docstring, or in those of a
    class and its own methods. ``text`` adds to the entries of ``parent``, or replaces them.
    """

    def __init__(self, text: str, parent: "SharedText | None" = None) -> None:
        entries = {entry[1]: entry[0] for entry in _ENTRY.finditer(inspect.cleandoc(text) + "\n")}
        self._entries: dict[str, str] = entries if parent is None else parent._entries | entries

    def _expanded(self, marker: re.Match[str]) -> str:
        text = "".join(self._entries[name] for name in marker[2].split(", "))
        return "\n".join(marker[1] + line for line in text.splitlines())

    def __call__(self, documented: Documented) -> Documented:
        members = vars(documented).values() if isinstance(documented, type) else ()
        methods = (getattr(member, "__func__", member) for member in members)
        for owner in (documented, *filter(inspect.isfunction, methods)):
            # With python -OO there are no docstrings.
            if owner.__doc__:
                owner.__doc__ = _MARKER.sub(self._expanded, owner.__doc__)
        return documented


common_text = SharedText(
    """
    random_state : int, Generator, RandomState or None, default=None
        The source of randomness. The same int, data and release give the same result.
    n_jobs : int, optional
        The number of threads; -1 for all. None is one, unless ``joblib.parallel_config`` sets it.
        The result does not depend on it.
    progress : "auto" or bool, default="auto"
        Whether to show a progress bar. "auto" shows one after two seconds, in a terminal or a
        notebook.
    key : column or list of columns, optional
        What tells the rows apart, such as an id. A draw then depends on the keys and the seed, and
        not on the order of the rows. A sample comes in the order of its keys, and a trial in the
        frame's.
    design : Design, optional
        The design record. By default it is the one that the data carry.
    alpha : float, default=0.05
        One minus the confidence level: 0.05 gives 95% intervals.
    detail : bool or "all", default=False
        Add ``n``, the unweighted number of rows behind each estimate; ``cv``, its standard error
        divided by its absolute value; and ``deff``, its variance divided by that of a simple random
        sample of ``n`` rows. "all" also adds ``interval``, the name of the interval's rule, and
        ``interval_df``, the degrees of freedom that it used.
    frame_ : DataFrame
        The frame. An argument that was passed as a Series or an array is added as a column.
    skipped_columns_ : list
        The columns that ``balance="auto"`` left out.
    feature_names_in_ : ndarray
        The names of the columns that ``fit`` was given.
    n_features_in_ : int
        The number of columns that ``fit`` was given.
    """
)
