"""Generated studies, on which the laws are tested and the grid is simulated.

A study has one level of each factor. A new sampler, step or statistic is one more level, in the
module of its factor, and is then tried with all the others.
"""

from .selection import covering, crossed, drawn_at_random
from .study import FACTORS, Experiment, Study

__all__ = ["FACTORS", "Experiment", "Study", "covering", "crossed", "drawn_at_random"]
