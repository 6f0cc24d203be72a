"""The paths under which the pickles of release 0.1.0 name classes that have since moved."""

import sys
from types import ModuleType
from typing import Any

from ._core import Population
from ._kernels.trials import Stream


class _Cohort:
    """Becomes a ``Population`` as it is unpickled."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__class__ = Population  # type: ignore[assignment]
        vars(self).update(state, stratum=state["block"])
        del vars(self)["block"]


def register() -> None:
    """Make the old paths importable."""
    moved: dict[str, dict[str, type]] = {
        "_kernels.stream": {"Stream": Stream},
        "assignment._cohort": {"Cohort": _Cohort},
    }
    for path, classes in moved.items():
        module = ModuleType(f"{__package__}.{path}")
        vars(module).update(classes)
        sys.modules[module.__name__] = module
