"""A classifier's metrics as functions of weighted labels, for planning and for estimating."""

from .linearized import METRICS, Metric, metric_of
from .plan import plan_labels
from .predictions import Predictions

__all__ = ["METRICS", "Metric", "Predictions", "metric_of", "plan_labels"]
