"""Many roots at once. SciPy has that only from release 1.15."""

from collections.abc import Callable

import numpy as np

from ..._kernels import Floats, Indices

# A root is found to within this.
_TOLERANCE = 1e-10


def crossing(rising: Callable[[Floats, Indices], Floats], count: int, end: float) -> Floats:
    """Where each of some rising functions reaches 0, or else the nearer of 0 and ``end``.

    ``rising(x, some)`` gives the values of some of them, which may jump. The method is that of
    Chandrupatla (1997): inverse quadratic interpolation where that is safe, and else bisection.
    """
    some: Indices = np.arange(count)
    a, b = np.zeros(count), np.full(count, end)
    fa, fb = rising(a, some), rising(b, some)
    roots, is_open = np.where(fa >= 0, 0.0, end), (fa < 0) & (fb > 0)
    c, fc, step = b, fb, np.full(count, 0.1)
    while is_open.any():
        a, b, c, fa, fb, fc, step = np.array([a, b, c, fa, fb, fc, step])[:, is_open]
        some = some[is_open]
        x = a + step * (b - a)
        fx = rising(x, some)
        # The root stays between a, the newest point, and b. The point that drops out is c.
        same = (fx < 0) == (fa < 0)
        c, fc, b, fb = np.where(same, [a, fa, b, fb], [b, fb, a, fa])
        a, fa, least = x, fx, _TOLERANCE / np.maximum(np.abs(b - x), _TOLERANCE)
        roots[some], is_open = x, (least < 0.5) & (fx != 0)
        with np.errstate(all="ignore"):
            xi, phi = (a - b) / (c - b), (fa - fb) / (fc - fb)
            step = fa / (fb - fa) * fc / (fb - fc)
            step += (c - a) / (b - a) * fa / (fc - fa) * fb / (fc - fb)
            step = np.where((phi**2 < xi) & ((1 - phi) ** 2 < 1 - xi), step, 0.5)
        step = np.clip(step, least, 1 - least)
    return roots
