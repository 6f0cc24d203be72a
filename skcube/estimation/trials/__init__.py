"""The randomization test, and what else needs a trial's assigner. Import it from ``skcube``."""

from ._first_release import check_first_release
from ._randomization import RandomizationTest
from ._rebuild import rebuild as rebuild

__all__ = ["RandomizationTest", "check_first_release"]
