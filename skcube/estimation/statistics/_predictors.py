"""A sample beside the population that it came from, and a model's predictions for both."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import BaseEstimator, clone

from ..._frame import (
    COPY_COLUMN,
    as_frame,
    column,
    encode,
    is_values,
    listed,
    locate,
    reencode,
    several,
)
from ..._kernels import Codes, Flags, Floats
from ..._records import Outcomes, Survey, indicator, picking, read_domains
from ..._utils import (
    Columns,
    Frame,
    Progress,
    RandomState,
    check_choice,
    check_count,
    progress_bar,
    resolve_seed,
    squared_lengths,
    warn,
)
from ...design import Design
from .._arguments import is_auto
from .._subpopulations import as_all, one_after_another, read_mask, under
from ..inference import Support
from ._base import bounds_of
from ._linear_model import LinearFit, ModelTerms
from ._statistic import Analysis, Statistic

_NO_FEATURES = ("inclusion_prob", "sample_weight", "cluster_prob", "design_weight", COPY_COLUMN)
# A fit gets a warning if so few rows make up half of how far it is extrapolated.
_A_FEW = 5
# The time of least squares grows as the rows times the square of the terms.
_MOST_TERMS = 1500


@dataclass(frozen=True)
class Predictors(Outcomes):
    """Outcomes, with the features of the sample's rows and of the population's."""

    terms: ModelTerms
    # What a regressor is given. They are None for least squares, which needs only the totals.
    features: Any
    population_features: Any
    fold: Codes
    population_index: pd.Index
    is_wanted: Flags = field(kw_only=True)  # by domain: whether it lies in ``domain``

    @classmethod
    def of(
        cls,
        model: Any,
        survey: Survey,
        y: Columns,
        population: Frame | None,
    ) -> Predictors:
        """Read all that the estimator ``model`` names in its arguments."""
        if population is None or isinstance(population, Design):
            raise TypeError(
                f"{type(model).__name__}.fit needs the population: a frame with the features of "
                "every unit. With known totals alone, use Calibrator."
            )
        frame, whole = survey.frame, as_frame(population, "population")
        size = survey.design.population_size
        if (
            not len(whole)
            or (len(whole) < len(frame) and not survey.design.replace)
            or size not in (None, len(whole))
        ):
            raise ValueError(
                f"population has {len(whole):,} rows, so it is not what the sample of "
                f"{len(frame):,} was drawn from. Pass the whole frame, with the drawn rows."
            )
        by = _names(model.by, "by")
        both = [
            pd.concat([column(frame, name, "by"), column(whole, name, "by, in population,")])
            for name in by
        ]
        domain, levels, is_wanted = _domains(model, both, frame, whole)
        domains = domain[: len(frame)], levels
        outcomes = Outcomes.read(
            frame, y, None, model.missing, domains=domains, inside=survey.inside
        )
        of_population = domain[len(frame) :]
        if (
            absent := np.bincount(of_population + 1, minlength=outcomes.n_domains + 1)[1:] == 0
        ).any():
            outputs = outcomes.index[np.repeat(absent, outcomes.values.shape[1])]
            raise ValueError(
                f"The sample has the domain {listed(outputs)}, but population has not."
            )

        if is_auto(model.features):
            taken = [values.name for values in several(frame, y, "y")] + list(_NO_FEATURES)
            taken += [*survey.design.cluster, survey.design.inclusion_prob, survey.design.weight]
            taken += survey.design.replicate_weights
            taken += [name for name in whole.columns if name not in frame.columns]
            covariates = encode(whole, "auto", taken=taken, n=len(frame), argument="features")[0]
            if not covariates.variables:
                raise ValueError(
                    "The sample and population share no column that can be a feature. Give them "
                    "the same names, or pass features=."
                )
        else:
            for name in (names := _names(model.features, "features")):
                locate(frame, name, "features")
                locate(whole, name, "features, in population,")
            covariates = encode(whole, names, argument="features")[0]
        variables = covariates.variables
        if covariates.n_terms > _MOST_TERMS and _is_least_squares(model.estimator):
            raise ValueError(
                f"The features have {covariates.n_terms:,} terms or levels, and the limit is "
                f"{_MOST_TERMS:,}. Merge levels, or use Calibrator, which takes any number."
            )
        terms, population_terms = (
            reencode(frame, variables).raw().dense(),
            covariates.raw().matrix(),
        )
        features: Any = None
        population_features: Any = None
        if not _is_least_squares(model.estimator):
            if not variables:
                raise ValueError("A regressor needs at least one column in features.")
            if hasattr(model.estimator, "steps"):
                labels = list(dict.fromkeys(variable.column for variable in variables))
                features, population_features = frame[labels], whole[labels]
            else:
                features, population_features = terms[:, 1:], covariates.raw().dense()[:, 1:]
        # An offset would cost precision, and the constant makes up for it.
        centre = np.append(0.0, terms[:, 1:].mean(axis=0))
        if isinstance(population_terms, np.ndarray):
            population_terms = population_terms - centre
        else:
            centre *= covariates.are_numbers()
            population_terms = population_terms - population_terms[:, [0]] @ sparse.csr_array(
                centre[None]
            )
        linear = ModelTerms(terms - centre, population_terms, of_population, outcomes.n_domains)
        fold = _folds(survey, model.cv, model.random_state)
        parts = (
            outcomes.values,
            outcomes.present,
            outcomes.domain,
            outcomes.n_domains,
            outcomes.index,
        )
        return cls(
            *parts,
            linear,
            features,
            population_features,
            fold,
            whole.index,
            is_level=outcomes.is_level,
            sources=outcomes.sources,
            is_placed=outcomes.is_placed,
            is_wanted=is_wanted,
        )

    def as_asked(self, model: Any, analysis: Analysis) -> Analysis:
        """The domains that are wanted, and their sum or mean if ``overall`` is."""
        check_choice("overall", model.overall, (True, False))
        width, n_by = self.values.shape[1], len(_names(model.by, "by"))
        has_overall = model.overall and n_by > 0
        if model.domain is None and not has_overall:
            return analysis
        outputs = np.flatnonzero(np.repeat(self.is_wanted, width))
        index = self.index[outputs]
        index = index if model.domain is None else index.droplevel(0)  # type: ignore[arg-type]
        weights = picking(outputs, len(self.index))
        if has_overall:
            sizes = self.divisor(model.statistic)[::width] * self.is_wanted
            sizes /= sizes.sum() if model.statistic == "mean" else 1.0
            weights = sparse.hstack([weights, sparse.kron(sizes[:, None], sparse.eye_array(width))])
            weights = sparse.csr_array(weights)
            weights.eliminate_zeros()
            labels = [as_all(index.get_level_values(k).to_series()).iloc[:1] for k in range(n_by)]
            every = under(list(map(pd.Index, labels)), index.get_level_values(-1)[:width])
            index = one_after_another([index, every])
        return analysis.combined(weights, index)

    def divisor(self, statistic: str) -> Floats:
        """By output: what a total is divided by."""
        check_choice("statistic", statistic, ("total", "mean"))
        sizes = self.sizes if statistic == "mean" else np.ones(self.n_domains)
        return np.repeat(sizes, self.values.shape[1])

    @property
    def sizes(self) -> Floats:
        """The number of the population's rows in each domain."""
        return self.terms.totals[:, 0]

    def by_domain(self, values: Floats) -> Floats:
        """Sums over the sample's rows."""
        return np.asarray(indicator(self.domain, self.n_domains).T @ values)

    def check_reach(self, fit: LinearFit, variable: int, residuals: Floats) -> None:
        """Warn if an inexact fit is followed to a few rows that are unlike any drawn one."""
        y = self.values[self.present[:, variable], variable]
        if not fit.followed.shape[1] or np.abs(residuals).max() <= 1e-8 * np.ptp(y):
            return
        distance = squared_lengths(self.terms.population, fit.followed)
        far = np.argsort(-distance, kind="stable")[:_A_FEW]
        # Where the bulk of the population is that far, the slopes' variance shows it.
        if 2 * distance[far].sum() < distance.sum():
            return
        name = self.index.get_level_values(-1)[variable]
        far = far[distance[far] > distance.max() / 10]
        warn(
            f"The sample has nothing like row {listed(self.population_index[far])} of the "
            f"population, so the model can only guess {name!r} there, and the interval may be "
            "too short. Draw so that such rows are certain."
        )

    def predict(
        self,
        estimator: BaseEstimator,
        variable: int,
        weight: Floats,
        fit: LinearFit | None,
        progress: Progress,
    ) -> tuple[Floats, Floats]:
        """The sum of the predictions over each domain of the population, and the residuals.

        A flexible model follows its own training rows too closely, so each row of the sample is
        predicted by a model that has not seen its fold, and the other rows by the models' mean.
        """
        y, present = self.values[:, variable], self.present[:, variable]
        if self.features is None:
            assert fit is not None
            slopes = (weight * y) @ fit.basis
            totals = fit.totals @ slopes + self.terms.unseen_effects(fit, weight, y)
            return totals, (y - fit.basis @ slopes) * present
        folds = np.unique(self.fold)
        totals, fitted = np.zeros(self.n_domains), np.zeros(len(y))
        with progress_bar(len(folds), progress, "fit") as advance:
            for fold in folds:
                training = (weight > 0) & ((self.fold != fold) | (len(folds) == 1))
                model = _fitted(estimator, self.features, y, weight, training)
                of_sample = np.ravel(model.predict(self.features))
                of_population = np.ravel(model.predict(self.population_features))
                fitted[self.fold == fold] = of_sample[self.fold == fold]
                totals += self.terms.by_domain(of_population)
                totals -= self.by_domain(of_sample * present)
                advance(1)
        return totals / len(folds) + self.by_domain(fitted * present), (y - fitted) * present


class Predicted(Statistic):
    """A total or a mean that takes a model's predictions for the population's rows."""

    outcomes: Predictors
    has_a_model = True

    def __init__(self, model: Any, survey: Survey, outcomes: Predictors) -> None:
        super().__init__(outcomes, bounds_of(model, survey, outcomes))
        self.model, self.survey = model, survey

    def support(self, weight: Floats, estimate: Floats, rarity: Floats) -> Support:
        """That of the weighted mean. A prediction need not be one, so it counts as no share."""
        outcomes, width = self.outcomes, self.outcomes.values.shape[1]
        sizes = np.repeat(outcomes.sizes, width) / outcomes.divisor(self.model.statistic)
        slope = outcomes.as_parts(np.abs(weight)[:, None] * outcomes.present)
        support = Support.of(
            outcomes, self.range, slope * sizes[outcomes.output], rarity, mean=None
        )
        ends = np.tile(self.range.of_statistic(is_mean=True), outcomes.n_domains) * sizes
        return support._replace(ends=ends)


def _is_least_squares(estimator: BaseEstimator) -> bool:
    """Whether the model is ordinary linear regression, whose variance has a closed form."""
    if estimator is None:
        return True
    from sklearn.base import is_classifier
    from sklearn.linear_model import LinearRegression

    usable = not isinstance(estimator, type) and all(
        hasattr(estimator, name) for name in ("fit", "predict", "get_params")
    )
    if not usable or is_classifier(estimator):
        raise TypeError(
            f"estimator must be a scikit-learn regressor, such as Ridge(), and not {estimator!r}."
        )
    return (
        type(estimator) is LinearRegression and estimator.fit_intercept and not estimator.positive
    )


def _fitted(
    estimator: BaseEstimator, features: Any, y: Floats, weight: Floats, rows: Flags
) -> BaseEstimator:
    from sklearn.utils.validation import has_fit_parameter

    if not rows.any():
        raise ValueError("Too few units have a value of y to fit the model in folds. Lower cv.")
    model, options = clone(estimator), {}
    step, last = model.steps[-1] if hasattr(model, "steps") else (None, model)
    if has_fit_parameter(last, "sample_weight") and np.ptp(weight[rows]) > 0:
        # With a mean of 1, a penalty means the same as without weights.
        name = "sample_weight" if step is None else f"{step}__sample_weight"
        options[name] = weight[rows] / weight[rows].mean()
    return model.fit(features[rows], y[rows], **options)


def _domains(
    model: Any, by: list[pd.Series], frame: pd.DataFrame, whole: pd.DataFrame
) -> tuple[Codes, list[pd.Index], Flags]:
    """Of the sample's rows and then the population's. All outside ``domain`` are one more."""
    n_rows = len(frame) + len(whole)
    if model.domain is None:
        domain, levels = read_domains(by, n_rows, model.missing)
        return domain, levels, np.ones(len(levels[0]) if levels else 1, bool)
    if is_values(model.domain):
        raise TypeError(
            "domain must name a column that both the sample and population have, or be a function "
            "of either, such as lambda rows: rows['age'] >= 18."
        )
    masks = [read_mask(data, model.domain, None, model.missing) for data in (frame, whole)]
    inside = np.concatenate(masks)
    domain, levels = read_domains(by, n_rows, model.missing, inside)
    count, has_rest = len(levels[0]) if levels else 1, not masks[1].all()
    is_wanted = np.arange(count + has_rest) < count
    levels = [level.take(np.arange(len(is_wanted)) % count) for level in levels]
    domain = np.where(inside, domain, np.int32(count if has_rest else -1))
    return domain, [pd.Index(is_wanted, name="domain"), *levels], is_wanted


def _names(given: Any, argument: str) -> list[Hashable]:
    names = [] if given is None else list(given) if isinstance(given, list | pd.Index) else [given]
    if any(map(is_values, names)):
        raise TypeError(f"{argument} must name columns that both the sample and population have.")
    return names


def _folds(survey: Survey, cv: int, random_state: RandomState) -> Codes:
    """Each row's fold. A cluster stays together."""
    rng = np.random.default_rng(resolve_seed(random_state))
    fold = (rng.permutation(survey.n_units) % check_count("cv", cv, 1)).astype(np.int32)
    return np.asarray(survey.to_rows(fold))
