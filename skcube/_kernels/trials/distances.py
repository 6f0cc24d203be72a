"""The arms' means in many assignments, and the distances between them."""

import numpy as np

from ..jit import Codes, Floats, lean_kernel


@lean_kernel
def _add_up(values: Floats, arms: Codes, weight: Floats, sums: Floats) -> None:
    for draw in range(arms.shape[0]):
        for unit in range(arms.shape[1]):
            arm = arms[draw, unit]
            if arm >= 0:
                unit_weight = weight[unit, arm] if weight.shape[0] else 1.0
                for j in range(values.shape[1]):
                    sums[draw, arm, j] += unit_weight * values[unit, j]


def inverse_weights(prob: Floats) -> Floats:
    """One over each probability, and 0 for a probability of 0."""
    return np.divide(1.0, prob, out=np.zeros(prob.shape), where=prob > 0)


def arm_sums(values: Floats, arms: Codes, n_arms: int, weight: Floats | None = None) -> Floats:
    """Draws by arms by variables. ``arms`` is draws by units, and ``weight`` units by arms."""
    sums = np.zeros((len(arms), n_arms, values.shape[1]))
    weight = np.empty((0, 0)) if weight is None else weight
    _add_up(np.ascontiguousarray(values), np.ascontiguousarray(arms, np.int32), weight, sums)
    return sums


def ratios(sums: Floats) -> Floats:
    """The other variables' sums over the first's, or NaN for an empty arm."""
    count, out = sums[..., :1], np.full(sums[..., 1:].shape, np.nan)
    np.divide(sums[..., 1:], count, out=out, where=count > 0)
    return out


def mean_distance(means: Floats, *, squared: bool = False) -> Floats:
    """Each draw's mean distance over the pairs of arms that are not empty, or NaN with none."""
    total, n_pairs = np.zeros(len(means)), np.zeros(len(means))
    for arm in range(1, means.shape[1]):
        squares = np.square(means[:, :arm] - means[:, arm, None]).sum(axis=2)
        total += np.nansum(squares if squared else np.sqrt(squares), axis=1)
        n_pairs += (~np.isnan(squares)).sum(axis=1)
    out = np.full(len(means), np.nan)
    np.divide(total, n_pairs, out=out, where=n_pairs > 0)
    return out
