"""Estimators and their variances. They read a design record, never a sampler's insides."""

from ._arguments import is_auto as is_auto
from ._pooling import pool
from ._simulated import check_one_period as check_one_period
from ._simulated import mentioned as mentioned
from ._simulated import outcome_columns as outcome_columns
from ._simulated import seen_by as seen_by
from ._simulated import simulate as simulate
from .analyses import CrossTable as CrossTable
from .analyses import RaoScottTest, SurveyGLM
from .effects import TreatmentEffect
from .effects import check_missing_shares as check_missing_shares
from .effects import first_effect as first_effect
from .fits import StratifiedRegression as StratifiedRegression
from .functions import BuiltIn as BuiltIn
from .functions import Classified as Classified
from .functions import Correlation as Correlation
from .functions import FunctionEstimator
from .functions import Gini as Gini
from .functions import OfClassifier as OfClassifier
from .functions import PovertyRate as PovertyRate
from .functions import QuintileRatio as QuintileRatio
from .functions import StandardDeviation as StandardDeviation
from .inference import label_of as label_of
from .inference import t_quantile as t_quantile
from .replicates import BootstrapVariance
from .replicates import with_replicates as with_replicates
from .statistics import (
    Hajek,
    HansenHurwitz,
    HorvitzThompson,
    ModelBasedEstimator,
    Quantile,
    Ratio,
    RegressionEstimator,
)
from .trials import RandomizationTest
from .trials import rebuild as rebuild
from .variance import (
    DevilleTilleVariance,
    HorvitzThompsonVariance,
    LocalMeanVariance,
    MultinomialVariance,
    PoissonVariance,
    ReplacementCubeVariance,
    SenYatesGrundyVariance,
    TwoStageVariance,
)
from .weights import Calibrator
from .weights import respondents as respondents

__all__ = [
    "BootstrapVariance",
    "Calibrator",
    "DevilleTilleVariance",
    "FunctionEstimator",
    "Hajek",
    "HansenHurwitz",
    "HorvitzThompson",
    "HorvitzThompsonVariance",
    "LocalMeanVariance",
    "ModelBasedEstimator",
    "MultinomialVariance",
    "PoissonVariance",
    "Quantile",
    "RandomizationTest",
    "RaoScottTest",
    "Ratio",
    "RegressionEstimator",
    "ReplacementCubeVariance",
    "SenYatesGrundyVariance",
    "SurveyGLM",
    "TreatmentEffect",
    "TwoStageVariance",
    "pool",
]
