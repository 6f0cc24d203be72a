"""Polynomials in the coordinates, by whose means a frame tells how a sample is displaced."""

import itertools
import math
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from ..._kernels import Floats

# They bound a record's size, and the degrees of freedom that a trend takes.
_MOST_DEGREE, _MOST_TERMS = 5, 20
# A surface has at most one term for so many drawn units, so that residuals are left.
_UNITS_A_TERM = 4
# An outlier counts as if it were this many standard deviations away.
_FARTHEST = 4.0
# It bounds the memory, and changes no result.
_ROWS_AT_ONCE = 2**14


class Surface(NamedTuple):
    """The frame's means of the products of powers of the coordinates, weighted by π."""

    stratum: tuple[Hashable, ...]  # its labels in the first few columns of the strata
    centre: tuple[float, ...]
    scale: tuple[float, ...]
    degree: int
    means: tuple[float, ...]

    @classmethod
    def of(
        cls, stratum: tuple[Hashable, ...], places: Floats, prob: Floats, is_angle: bool, room: int
    ) -> "Surface":
        """With as high a degree as the sample can bear, and as the record has ``room`` for terms.

        ``is_angle`` says that the first coordinate is a longitude.
        """
        size, n_axes = prob.sum(), places.shape[1]
        most = min(max(min(_MOST_TERMS, room), n_axes), size / _UNITS_A_TERM)
        degree = sum(n_terms(n_axes, degree) <= most for degree in range(1, _MOST_DEGREE + 1))
        share = prob / size
        centre = share @ places
        if is_angle:
            centre[0] = np.angle(share @ np.exp(1j * places[:, 0]))
        gaps = _from_centre(places, centre, is_angle)
        largest = np.maximum(np.abs(gaps).max(axis=0), 1e-300)
        scale = np.maximum(largest * np.sqrt(share @ np.square(gaps / largest)), 1e-300)
        surface = cls(stratum, tuple(centre.tolist()), tuple(scale.tolist()), degree, ())
        chunks = (np.s_[k : k + _ROWS_AT_ONCE] for k in range(0, len(prob), _ROWS_AT_ONCE))
        means = np.sum([share[rows] @ surface.terms(places[rows], is_angle) for rows in chunks], 0)
        return surface._replace(means=tuple(means.tolist()))

    def is_valid(self) -> bool:
        """Whether the fields, as a stored record gave them, fit each other."""
        return (
            len(self.centre) == len(self.scale)
            and min(self.scale, default=0) > 0
            and self.degree <= _MOST_DEGREE
            and len(self.means) == n_terms(len(self.centre), self.degree)
        )

    def terms(self, places: Floats, is_angle: bool) -> Floats:
        """Units by terms: by degree, and within a degree in the order x², xy, y²."""
        gaps = _from_centre(places, np.array(self.centre), is_angle) / self.scale
        axes = np.ascontiguousarray(np.clip(gaps, -_FARTHEST, _FARTHEST).T)
        terms = np.empty((n_terms(len(axes), self.degree), len(places)))
        monomials: dict[tuple[int, ...], Floats | float] = {(): 1.0}
        for degree in range(1, self.degree + 1):
            for factors in itertools.combinations_with_replacement(range(len(axes)), degree):
                term = terms[len(monomials) - 1]
                monomials[factors] = np.multiply(
                    monomials[factors[:-1]], axes[factors[-1]], out=term
                )
        return terms.T


def n_terms(n_axes: int, degree: int) -> int:
    """How many products of powers there are up to a degree, without the constant."""
    return math.comb(n_axes + degree, degree) - 1


def _from_centre(places: Floats, centre: Floats, is_angle: bool) -> Floats:
    gaps = places - centre
    if is_angle:
        gaps[:, 0] = (gaps[:, 0] + np.pi) % (2 * np.pi) - np.pi
    return gaps
