"""The warning that release 0.1.0 did not give when it assigned a trial."""

from ..._records import Trial
from ..._utils import warn
from ...assignment import FIRST_RELEASE, describe_dominance, dominant_units
from ...design import details_of, drawn_by_skcube
from ._rebuild import rebuild


def check_first_release(trial: Trial) -> None:
    """Warn of the dominant units of a trial drawn as by release 0.1.0, which did not."""
    design, layout = trial.design, trial.layout
    is_old = FIRST_RELEASE in (design.release, design.arguments.get("refine"))
    if not (is_old and drawn_by_skcube(design) and design.variables and trial.is_whole):
        return
    if trial.is_follow_up:  # The rows no longer tell which clusters were dominant.
        return
    assigner = rebuild(design.method, design.arguments, trial.frame, design.release)
    if not assigner._offsets(is_symmetric=len(set(details_of(design).prob)) == 1):
        return
    covariates, clusters = trial.covariates, layout.clusters
    if clusters is not None:
        covariates = covariates.summed(clusters.codes, len(clusters))
    units, term = dominant_units(covariates, layout.unit_stratum)
    if len(units):
        fault = describe_dominance(covariates, units, term, trial.frame.index, clusters)
        warn(f"{fault} Use RandomizationTest, whose p-value and interval stay valid.")
