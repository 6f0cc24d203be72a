"""Read a regression from a fitted statsmodels model."""

import re
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._frame import at_fault
from ..._frame.formulas import ModelMatrix, is_bitwise, sides
from ..._kernels import Floats
from ..._utils import warn
from . import syntax
from .model import Model, Roles, Term, build_model, is_fractional, terms_of
from .success import NEEDS_LEVELS, find_level

_FAMILIES = {False: "Poisson with the log link", True: "Binomial with the logit link"}


def _used_arguments(results: Any, logistic: bool) -> tuple[str, ...]:
    """The arguments with a value a row that this class of model uses. It only stores others."""
    from statsmodels.discrete.discrete_model import Logit, Poisson
    from statsmodels.genmod.generalized_linear_model import GLM

    model = getattr(results, "model", None)
    if model is None:
        raise TypeError(
            f"results must be a fitted statsmodels model, not a {type(results).__name__}. Pass "
            "what its fit() returns."
        )
    used = {
        GLM: ("offset", "exposure", "freq_weights", "var_weights", "n_trials"),
        Poisson: ("offset", "exposure"),
        Logit: ("offset",),
    }
    if type(model) not in used:
        raise ValueError(
            f"The model is {type(model).__name__}, but this test needs a GLM of the family "
            f"{_FAMILIES[logistic]}, or a {'Logit' if logistic else 'Poisson'}. It can't allow for "
            "correlated rows, penalties or overdispersion. To condition on groups, add C(group)."
        )
    described = _FAMILIES[type(model) is Logit]
    if type(model) is GLM:
        family, link = type(model.family).__name__, type(model.family.link).__name__
        described = f"{family} with the {link.lower()} link"
    if described != _FAMILIES[logistic]:
        raise ValueError(
            f"The model is {described}, but this test needs a GLM of the family "
            f"{_FAMILIES[logistic]}. Use ExactPoissonTest for Poisson with the log link and "
            "ExactLogisticTest for Binomial with the logit link. Other families and links have no "
            "such test."
        )
    if model.endog is None or model.exog is None:
        raise ValueError("The model has lost its data to remove_data(). Fit it again.")
    return used[type(model)]


def _warn_of_ignored(results: Any) -> None:
    """Name what the fit assumed that an exact test can't."""
    # A constrained fit keeps its covariance's type on the inner fit only.
    inner = getattr(results, "results_constrained", None) or results
    ignored = []
    # The results of the elastic net have no covariance at all, unless they were refitted.
    if (
        not hasattr(results, "cov_type")
        or getattr(results, "regularized", False)
        or np.any(getattr(results, "mle_settings", {}).get("alpha", 0))
    ):
        ignored.append("penalty")
    if (scale := float(getattr(results, "scale", 1))) != 1:
        ignored.append(f"scale of {scale:.3g}")
    if (cov_type := getattr(inner, "cov_type", "nonrobust")) != "nonrobust":
        ignored.append(f"robust covariance (cov_type={cov_type!r})")
    if ignored:
        warn(
            f"The exact test ignores the fit's {' and its '.join(ignored)}. It tests the plain "
            "model, with independent rows and no overdispersion, and its p-value is too small if "
            "the data vary more than that. To test the plain model, pass the results of fit()."
        )


def _constrained(model: Model, constraints: Any, term: Term) -> Model:
    """The model in the coefficients that the constraints leave free."""
    matrix = np.asarray(constraints.coefs, float)
    tested, design = model.columns_of(term), model.design.to_numpy()
    # Each constraint is solved for one coefficient, which is the term's only if it must be.
    solved: list[int] = []
    for j in sorted(np.flatnonzero(matrix.any(axis=0)).tolist(), key=lambda j: (j in tested, -j)):
        if np.linalg.matrix_rank(matrix[:, [*solved, j]]) > len(solved):
            solved.append(j)
    if set(tested) <= set(solved):
        raise ValueError(
            f"The fit's constraints fix the coefficient of term {term!r}, so there is nothing to "
            "test. Pass a fit in which it is free."
        )
    sides = np.column_stack([matrix, np.ravel(constraints.constants)])
    slopes = np.linalg.lstsq(matrix[:, solved], sides, rcond=None)[0]
    # Rounding error would tell apart rows that have the same covariates.
    slopes[np.abs(slopes) < 1e-13 * np.abs(slopes).max()] = 0
    slopes = np.where(np.isclose(slopes, np.rint(slopes), 1e-13, 0), np.rint(slopes), slopes)
    moved = design[:, solved] @ slopes
    model = replace(
        model,
        design=replace(model.design, values=design - moved[:, :-1]),
        offset=model.offset + moved[:, -1],
    )
    return model.without(solved)


def _levels(model: Any) -> pd.Index | None:
    """The levels of an outcome that has them, with statsmodels' success first."""
    given = pd.DataFrame(model.data.orig_endog)
    if given.shape[1] == 1:
        return pd.Index([True, False]) if given.dtypes.iloc[0].kind == "b" else None
    if isinstance(model.data.orig_endog, np.ndarray) or (model.n_trials != 1).any():
        return None
    names = [str(name) for name in given.columns]
    if match := re.fullmatch(r"(.*?)\[(.*)\]\n\1\[(.*)\]", "\n".join(names)):
        names = [match[2], match[3]]
    return pd.Index(
        [name == "True" for name in names] if set(names) == {"True", "False"} else names
    )


def _with_success(model: Model, levels: pd.Index | None, success: Hashable) -> Model:
    """The same fitted model, told as the odds of the chosen level."""
    assert model.trials is not None
    if success is None:
        return model if levels is None else replace(model, success=levels.to_list()[0])
    if levels is None:
        raise ValueError(NEEDS_LEVELS)
    # statsmodels keeps the levels only as the text of its column names.
    if find_level(levels, str(success) if str(success) in levels else success):
        model = replace(model, events=model.trials - model.events, offset=-model.offset)
    return replace(model, success=success)


def from_results(results: Any, term: Term, logistic: bool, success: Hashable) -> Model:
    """The model that statsmodels fitted, on the rows that it kept."""
    used, fitted = _used_arguments(results, logistic), results.model
    labels = fitted.data.row_labels
    index = pd.RangeIndex(len(fitted.endog)) if labels is None else labels

    def part(name: str, default: float) -> Floats:
        value = getattr(fitted, name, None) if name in used else None
        return np.broadcast_to(np.asarray(default if value is None else value, float), len(index))

    weights = part("freq_weights", 1) * part("var_weights", 1)
    formula = getattr(fitted, "formula", None)
    text = sides(formula)[0] if isinstance(formula, str) else str(fitted.endog_names)
    if isinstance(formula, str):
        syntax.check_fitted_left_side(text, logistic)
    if fitted.endog.ndim > 1 or (is_bitwise(text) and not np.isin(fitted.endog, [0, 1]).all()):
        raise syntax.misread(text, logistic, "is not one column of counts")

    design = pd.DataFrame(np.array(fitted.exog, float), index, list(fitted.exog_names))
    facts = getattr(fitted.data, "model_spec", None) or getattr(fitted.data, "design_info", None)
    terms = terms_of(facts) or {name: [j] for j, name in enumerate(design.columns)}
    if labels is None and facts is None:
        terms |= {j: [j] for j in range(design.shape[1])}

    # Either kind of weight stands for that many rows, or trials, with the outcome as their mean.
    size = weights * part("n_trials", 1)
    events = np.where(size == 0, 0, fitted.endog) * size
    faulty = is_fractional(events) | is_fractional(size if logistic else part("freq_weights", 1))
    if (weights != 1).any() and faulty.any():
        raise ValueError(
            f"The model's weights don't give whole counts in {at_fault(index, faulty)}. An exact "
            "test takes freq_weights that count rows, and var_weights that are the denominators of "
            "a share or a rate. It can't allow for survey or propensity weights."
        )
    if (weights == 1).all() and (logistic or not faulty.any()):
        syntax.check_not_divided(text, logistic)
    # statsmodels holds the exposure's logarithm.
    roles: Roles = {"offset": pd.Series(part("offset", 0) + part("exposure", 0), index)}
    roles["trials" if logistic else "exposure"] = pd.Series(size, index)
    model = build_model(
        pd.Series(events, index, name=str(fitted.endog_names)), ModelMatrix.of(design), terms, roles
    )
    if getattr(results, "constraints", None) is not None:
        model = _constrained(model, results.constraints, term)
    if logistic:
        levels = _levels(fitted)
        if levels is None and success is not None and np.isin(fitted.endog, [0, 1]).all():
            levels = pd.Index([1, 0]) if (part("n_trials", 1) == 1).all() else None
        model = _with_success(model, levels, success)
    _warn_of_ignored(results)
    return model
