"""The base of every public class."""

import functools
import inspect
from typing import Any, Self

from sklearn.base import BaseEstimator

from .checks import suggestion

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
# Arguments that only some samplers take.
_ELSEWHERE = {
    "extend": " Leave out the method: the cube goes on with the earlier sample's design.",
    "prn": " The methods 'srs', 'pareto' and 'poisson' take it.",
}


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
                hint = _ELSEWHERE.get(name, hint) if cls.__name__.endswith("Sampler") else hint
                raise TypeError(
                    f"{cls.__name__} has no argument {name!r}.{hint} "
                    f"Its arguments are {', '.join(known)}."
                )
        return object.__new__(cls)

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The arguments that it was made with.

        Parameters
        ----------
        deep : bool, default=True
            Whether to list the arguments of nested estimators too.

        Returns
        -------
        dict
            Each argument's value, by its name.
        """
        if deep or type(self).__init__ is object.__init__:
            return dict(super().get_params(deep))
        # scikit-learn reads the signature anew in every call.
        return {name: getattr(self, name) for name in sorted(_argument_names(type(self).__init__))}
