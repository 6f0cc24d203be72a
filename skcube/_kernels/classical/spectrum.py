"""The inclusion probabilities of Poisson sampling given its size, by Fourier inversion.

The size of a Poisson sample has the generating function f(z) = Π (q + p z), and P(size = n) is the
mean of f(z) / z^n over equally spaced points of the unit circle. Requiring unit k to be in the
sample multiplies f by g_k = p z / (q + p z). So every probability given the size is a weighted
mean of products of the g_k. The size's law is narrow and f falls off fast, so at most 36 points
count in double precision, at any N. The usual recursions cost N n and are unstable near 0 and 1.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ..jit import Floats, Indices, inner, kernel

Complexes = NDArray[np.complex128]

# They bound the points of a Fourier sum, and the steps that find the working probabilities.
_MOST_POINTS = 36
_MOST_STEPS = 500


@inner
def _spectrum(p: Floats, q: Floats, size: int, points: Complexes, weights: Complexes) -> int:
    """Fill in the points and their weights, whose real parts add up to 1, and count them."""
    variance = 0.0
    for k in range(p.shape[0]):
        variance += p[k] * q[k]
    # An odd number avoids z = -1, where q + p z can be 0.
    n_circle = min(p.shape[0] + 1, int(9.0 * math.sqrt(variance)) + 24) | 1
    turn, n_points = 2.0 * math.pi / n_circle, 0
    while 2 * n_points < n_circle and (variance - 0.75) * (1.0 - math.cos(turn * n_points)) < 40.0:
        back = turn * (size * n_points % n_circle)
        points[n_points] = complex(math.cos(turn * n_points), math.sin(turn * n_points))
        # Each point but the first stands for its conjugate too.
        weights[n_points] = complex(math.cos(back), -math.sin(back)) * (2.0 if n_points else 1.0)
        n_points += 1
    for k in range(p.shape[0]):
        for t in range(1, n_points):
            weights[t] *= complex(q[k] + p[k] * points[t].real, p[k] * points[t].imag)
    total = 0.0
    for t in range(n_points):
        total += weights[t].real
    for t in range(n_points):
        weights[t] *= 1.0 / total
    return n_points


@inner
def _log_odds_ratio(p: float, q: float, points: Complexes, weights: Complexes) -> float:
    """How much the log odds of a unit rise when the size is given."""
    inside, outside = 0.0, 0.0
    for t in range(points.shape[0]):
        factor = complex(q + p * points[t].real, -p * points[t].imag)
        without = weights[t] * factor * (1.0 / (factor.real**2 + factor.imag**2))
        inside += (without * points[t]).real
        outside += without.real
    return math.log(max(inside, 1e-30) / max(outside, 1e-30))


@kernel
def working_probabilities(prob: Floats, starts: Indices, sizes: Indices) -> tuple[Floats, float]:
    """The Poisson probabilities that give ``prob`` when each stratum's size is given.

    Also returns the largest error that is left in a probability.
    """
    working, complement = prob.copy(), np.empty_like(prob)
    shift, gap = np.zeros(len(prob)), np.empty_like(prob)
    points, weights = np.empty(_MOST_POINTS, np.complex128), np.empty(_MOST_POINTS, np.complex128)
    worst = 0.0
    for h in range(len(sizes)):
        start, stop = starts[h], starts[h + 1]
        if sizes[h] <= 0 or sizes[h] >= stop - start:
            continue
        for _ in range(_MOST_STEPS):
            # The whole part is kept apart, or it would swamp probabilities near 0 and 1.
            whole, rest, variance = sizes[h], 0.0, 0.0
            for k in range(start, stop):
                odds = prob[k] * math.exp(shift[k])
                p, q = odds / (odds + (1.0 - prob[k])), (1.0 - prob[k]) / (odds + (1.0 - prob[k]))
                working[k], complement[k] = p, q
                whole -= p > 0.5
                rest += q if p > 0.5 else -p
                variance += p * q
            n_points = _spectrum(
                working[start:stop], complement[start:stop], sizes[h], points, weights
            )
            mean, mass = 0.0, 0.0
            for k in range(start, stop):
                rise = _log_odds_ratio(working[k], complement[k], points[:n_points], weights)
                gap[k] = -shift[k] - rise
                mean += prob[k] * (1.0 - prob[k]) * gap[k]
                mass += prob[k] * (1.0 - prob[k])
            # A common shift changes no probability, so it is used to keep the size at the mode.
            centring = min(max((whole + rest) / variance, -1.0), 1.0)
            # With little variance a full step overshoots, by up to its own length.
            step = 1.0 / (1.0 + 0.5 / max(mass, 1.0))
            relative, error = 0.0, 0.0
            for k in range(start, stop):
                centred = gap[k] - mean / mass
                shift[k] += step * centred + centring
                relative = max(relative, abs(centred))
                error = max(error, abs(centred) * prob[k] * (1.0 - prob[k]))
            if relative < 1e-11 or (relative < 1e-7 and error < 1e-13):
                break
        worst = max(worst, error)
    return working, worst


@kernel
def spectra(
    working: Floats, starts: Indices, sizes: Indices, wanted: Indices
) -> tuple[Complexes, Complexes, Complexes]:
    """For each wanted stratum: the points, their weights, and the sum of q g over its units."""
    points = np.ones((len(wanted), _MOST_POINTS), np.complex128)
    weights, sums = np.zeros_like(points), np.zeros_like(points)
    for row, h in enumerate(wanted):
        p = working[starts[h] : starts[h + 1]]
        q = 1.0 - p
        for t in range(_spectrum(p, q, sizes[h], points[row], weights[row])):
            for k in range(len(p)):
                sums[row, t] += q[k] * p[k] * points[row, t] / (q[k] + p[k] * points[row, t])
    return points, weights, sums
