"""Regressions, cross-tables and their tests. Import the public ones from ``skcube``."""

from ._cross_table import CrossTable
from ._glm import SurveyGLM
from ._rao_scott import RaoScottTest

__all__ = ["CrossTable", "RaoScottTest", "SurveyGLM"]
