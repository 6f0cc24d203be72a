"""What every class shares: the estimator protocol, argument checks, seeds and warnings."""

import difflib
import functools
import inspect
import numbers
import os
import sys
import warnings
from collections.abc import Collection, Iterable, Mapping
from typing import Any, ClassVar, Self, TypeAlias

import numpy as np
from sklearn.base import BaseEstimator

from ._kernels.jit import Seeds

RandomState: TypeAlias = int | np.random.Generator | np.random.RandomState | None

# Names that other libraries use for our arguments.
_OUR_NAME = {
    "weights": "proportional_to",
    "weight": "proportional_to",
    "pik": "inclusion_prob",
    "stratify": "strata",
    "blocks": "strata",
    "groups": "cluster",
    "seed": "random_state",
    "size": "n",
    "coords": "spread",
    "legacy": "keep",
    "legacy_sites": "keep",
}


def suggestion(name: object, known: Iterable[object]) -> str:
    """A sentence that names the nearest known name, or nothing."""
    by_text = {str(candidate).lower(): candidate for candidate in known}
    nearest = difflib.get_close_matches(str(name).lower(), by_text, n=1)
    return f" Did you mean {by_text[nearest[0]]!r}?" if nearest else ""


def check_choice(argument: str, value: object, choices: Collection[object]) -> None:
    """Refuse a value that is not one of the choices."""
    if not any(isinstance(value, type(choice)) and value == choice for choice in choices):
        listed = ", ".join(map(repr, choices))
        raise ValueError(
            f"{argument}={value!r} is not known. Use one of {listed}.{suggestion(value, choices)}"
        )


def check_count(argument: str, value: Any, minimum: int = 0) -> int:
    """A whole number of at least ``minimum``."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{argument} must be a whole number, not {value!r}.")
    if not (minimum <= float(value) < 2**63 and float(value).is_integer()):
        raise ValueError(f"{argument} must be a whole number of at least {minimum}, not {value}.")
    return int(float(value))


def check_fraction(argument: str, value: Any, *, strict: bool = False) -> float:
    """A number from 0 to 1; ``strict`` leaves out the ends."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{argument} must be a number between 0 and 1, not {value!r}.")
    if not (0 < float(value) < 1 if strict else 0 <= float(value) <= 1):
        raise ValueError(f"{argument} must be between 0 and 1, not {value}.")
    return float(value)


def warn(message: str) -> None:
    """Warn at the caller's own line, however deep in the package this is."""
    package = os.path.dirname(__file__) + os.sep
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, UserWarning, stacklevel=level)


def resolve_seed(random_state: RandomState) -> int:
    """The int that stands for a random state, and that a design record can hold."""
    if random_state is None:
        random_state = np.random.default_rng()
    # 53 bits, so that any reader of JSON keeps the seed exactly.
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(2**53))
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**53, dtype=np.int64))
    if isinstance(random_state, bool) or not isinstance(random_state, int | np.integer):
        raise TypeError(
            "random_state must be an int, a NumPy Generator or RandomState, or None, "
            f"not {random_state!r}."
        )
    if random_state < 0:
        raise ValueError(f"random_state must not be negative; it is {random_state}.")
    return int(random_state)


def draw_seeds(seed: int, n_draws: int) -> Seeds:
    """One seed a draw. The first ones do not depend on how many are asked for."""
    return np.asarray(np.random.SeedSequence(seed).generate_state(n_draws, np.uint64), np.uint64)


@functools.cache
def _argument_names(initializer: Any) -> tuple[str, ...]:
    return tuple(inspect.signature(initializer).parameters)[1:]


class Estimator(BaseEstimator):
    """A scikit-learn estimator that explains an argument it does not know."""

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        known = _argument_names(cls.__init__)
        for name in kwargs:
            if name not in known:
                ours = _OUR_NAME.get(name)
                hint = f" Use {ours}= for that." if ours in known else suggestion(name, known)
                raise TypeError(
                    f"{cls.__name__} has no argument {name!r}.{hint} "
                    f"Its arguments are {', '.join(known)}."
                )
        return super().__new__(cls)


class RandomDesign(Estimator):
    """An estimator that draws at random after ``fit``, and records its seed."""

    _method: ClassVar[str]  # the name in the accessor's method= and in the record
    random_state: RandomState

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.string = True
        return tags

    def _recorded_arguments(self, roles: Mapping[str, Any]) -> dict[str, Any]:
        """The arguments that define the design, with the columns in ``roles`` for their values."""
        recorded = {}
        for name, value in self.get_params(deep=False).items():
            if isinstance(value, RandomDesign):
                own = value.design_.arguments if hasattr(value, "design_") else None
                value = {"method": value._method, "arguments": own or value._recorded_arguments({})}
            if name not in ("random_state", "n_jobs", "progress"):
                recorded[name] = roles.get(name, value)
        return recorded

    def _fit_seed(self) -> int:
        """The seed for the record. The first draw after ``fit`` uses it."""
        seed = resolve_seed(self.random_state)
        self._unused_seeds = [seed]
        return seed

    def _next_seed(self, random_state: RandomState) -> int:
        """The seed of one call. An int gives the same result every time, and None a new one."""
        if random_state is not None:
            return resolve_seed(random_state)
        if isinstance(self.random_state, int | np.integer) or not self._unused_seeds:
            return resolve_seed(self.random_state)
        return self._unused_seeds.pop()
