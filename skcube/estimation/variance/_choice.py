"""The variance that was asked for, or the one that ``variance="auto"`` stands for."""

from ..._records import Survey
from .._arguments import is_auto
from ._base import BaseVariance
from ._replicated import ReplicateVariance


def choose_variance(variance: object, survey: Survey) -> BaseVariance:
    """For "auto", a file's replicates if it has any, and else each step's own form."""
    design = survey.design
    if isinstance(variance, BaseVariance):
        if design.replicate_weights and not (design.strata or design.cluster):
            raise ValueError(
                f"{type(variance).__name__} needs the strata and the clusters, and this design has "
                "only replicate weights. Leave out variance=, and those are used."
            )
        return variance
    if not is_auto(variance):
        raise ValueError(
            f"variance must be 'auto' or an object like DevilleTilleVariance(), not {variance!r}."
        )
    return ReplicateVariance() if design.replicate_weights else BaseVariance()
