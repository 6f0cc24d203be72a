"""Enrolment over time. Pickles of release 0.1.0 name both classes by this path."""

from ._assigner import SequentialAssigner
from ._state import Enrolment

__all__ = ["Enrolment", "SequentialAssigner"]
