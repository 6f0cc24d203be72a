"""The rows to label, for estimating how good a classifier is."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from ..._core import Reading, Traits
from ..._frame import name_roles
from ..._metrics import plan_labels
from ..._utils import Columns, Progress, RandomState, Size
from .._cube import CubeSampler
from .._probabilities import in_proportion, planned_size
from .._text import cube_text


@cube_text
class EvaluationSampler(CubeSampler):
    """The rows to label, so that few labels give a classifier's accuracy, F1 score or AUC.

    Rows are drawn more often where the model is unsure and the label matters for the metric, and
    the sample is balanced on what the model expects. No row has less than half of the mean
    probability. So the estimates of ``skcube.statistics`` are right however wrong the scores are,
    and their errors are then at most about 1.4 times those of a simple random sample.

    The sample gains the columns that it was balanced on: ``predicted``, and for each metric one
    such as ``influence_f1``, which is how the model expects the row to move that metric.

    Parameters
    ----------
    {n, frac}
    proba : column, Series, array, or list or mapping of columns
        The model's probability of the positive class, or one column for each class. A mapping
        gives each label's column. Of two classes, 1 or else the second is the positive one.
    metric : str or list of str, default="accuracy"
        What to plan for: "accuracy", "precision", "recall", "f1" or "roc_auc". The sample serves
        for any other estimate too.
    versus : as proba, optional
        A second model. The plan is then for the difference between the two.
    threshold : float, optional
        With two classes, the positive one is predicted above this. By default, the likelier is.
    balance : column or list of columns, optional
        Further columns to balance on.
    {strata, cluster, extend, shuffle}
    {random_state, n_jobs, progress, per_stratum, key}

    Attributes
    ----------
    {inclusion_prob_, design_, frame_, feature_names_in_, n_features_in_}

    See Also
    --------
    skcube.statistics.accuracy : The share of rows that a model gets right.
    skcube.statistics.f1 : The F1 score.
    skcube.statistics.roc_auc : The area under the ROC curve.
    CubeSampler : A balanced sample, with probabilities of your own.

    Notes
    -----
    Under the model's probabilities, a metric's linearized value has a mean m and a standard
    deviation s in each row. The design that is balanced on m, and draws in proportion to s, has the
    least anticipated variance (Godambe and Joshi, 1965). ``EvaluationSampler`` draws in proportion
    to max(s, c), where c is half of the mean of those sizes. It also balances on the predicted
    class and the score, so the gain does not need the model's calibration to be right. With several
    metrics, s² is the sum of theirs, each over the least variance that it could have. With two
    models, the probabilities are the mean of both.

    A further batch follows Tillé and Favre (2004). If the rows had the probabilities π₁ and are to
    have π, those that are left are drawn with (π - π₁) / (1 - π₁), and balanced on x / π. Those
    chances add up to the batch's size on average, and in every sample if they are equal.

    References
    ----------
    Godambe, V. P. and Joshi, V. M. (1965). Admissibility and Bayes estimation in sampling finite
    populations. I. *Annals of Mathematical Statistics* 36, 1707-1722.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> from skcube import EvaluationSampler
    >>> from skcube.statistics import f1
    >>> rng = np.random.default_rng(0)
    >>> pool = pd.DataFrame({"score": rng.beta(0.2, 0.6, 5000)})
    >>> sample = EvaluationSampler(200, proba="score", metric="f1").fit(pool).sample(0)
    >>> sample["label"] = rng.random(200) < sample["score"]
    >>> sample.cube.estimate(f1("label", "score")).index.to_list()
    ['f1']
    """

    _method = "evaluation"
    _traits = Traits(random_order=True, by_stratum=True, any_probabilities=False)
    order, landing = "auto", "auto"

    def __init__(
        self,
        n: Size | None = None,
        *,
        frac: float | None = None,
        proba: Columns | Mapping[Any, Any] = None,
        metric: str | Sequence[str] = "accuracy",
        versus: Columns | Mapping[Any, Any] = None,
        threshold: float | None = None,
        balance: Columns = None,
        strata: Columns | None = None,
        cluster: Columns | None = None,
        extend: pd.DataFrame | None = None,
        shuffle: bool = False,
        random_state: RandomState = None,
        n_jobs: int | None = None,
        progress: Progress = "auto",
        per_stratum: int | None = None,
        key: Columns = None,
    ) -> None:
        self.n = n
        self.frac = frac
        self.proba = proba
        self.metric = metric
        self.versus = versus
        self.threshold = threshold
        self.balance = balance
        self.strata = strata
        self.cluster = cluster
        self.extend = extend
        self.shuffle = shuffle
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.progress = progress
        self.per_stratum = per_stratum
        self.key = key

    def _check_arguments(self) -> None:
        super()._check_arguments()
        if isinstance(self.balance, str) and self.balance == "auto":
            raise ValueError("balance lists further columns here, and can't be 'auto'. Name them.")
        has_plan = self.versus is not None or self.threshold is not None
        if self.proba is None and (self.extend is None or has_plan or self.metric != "accuracy"):
            raise ValueError(
                "Name the column with the model's probability of the positive class in proba=, or "
                "one column for each class."
            )

    @property
    def _is_by_size(self) -> bool:
        return True

    def _read_one_batch(self, frame: pd.DataFrame) -> Reading:
        if self.proba is None:
            return super()._read_one_batch(frame)
        layout, arguments = self._read_layout(frame), self.get_params(deep=False)
        plan = plan_labels(layout, arguments, planned_size(layout, arguments))
        balance = [*plan.balance, *name_roles(frame, self.balance, "balance")]
        prob = in_proportion(layout, arguments, plan.size)
        return Reading(layout, prob, plan.roles, list(dict.fromkeys(balance)))
