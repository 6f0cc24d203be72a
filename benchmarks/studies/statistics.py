"""The statistics, each with its true value from plain pandas and NumPy."""

import zlib

import numpy as np
import pandas as pd
import statsmodels.api as sm
from sklearn import metrics

import skcube as sk
from skcube import statistics

from .level import Level

N_REPLICATES = 60


class Statistic:
    """One entry has ``fit`` and ``true_value``. A test has only ``table``, with a ``pvalue``."""

    n_outcomes = 16  # that one sample is analysed for
    degree = 1  # the power of an outcome's unit that the statistic has; None if it must be 0 or 1
    moves = None  # by how much it rises if an outcome does by 1, if that is fixed
    per = None  # the column of its denominator
    limits = (0, 1)  # of what it can be for a share
    is_test = False

    def fit(self, data, y, by, frame, **options):
        """The fitted estimator, for the columns ``y``."""
        raise NotImplementedError

    def table(self, data, y, by, frame, alpha=0.05, **options):
        return self.fit(data, y, by, frame, **options).summary(alpha)

    def true_value(self, rows, y):
        """By outcome, in some rows of the population."""
        raise NotImplementedError

    def truth(self, frame, y, by, answer_rate):
        """For each row of the table."""
        parts = [frame] if by is None else [rows for _, rows in frame.groupby(by)]
        return np.concatenate([np.asarray(self.true_value(rows, y), float) for rows in parts])


class Mean(Statistic):
    moves = 1

    def fit(self, data, y, by, frame, **options):
        return sk.Hajek(by=by, **options).fit(data, y)

    def true_value(self, rows, y):
        return rows[y].mean()


class Total(Statistic):
    limits = (0, np.inf)

    def __init__(self, cls, *arguments):
        self.cls, self.arguments = cls, arguments

    def fit(self, data, y, by, frame, **options):
        return self.cls(*self.arguments, by=by, **options).fit(data, y)

    def true_value(self, rows, y):
        return rows[y].sum()

    def truth(self, frame, y, by, answer_rate):
        """With ``missing="omit"``, a total is that of the rows that have an answer."""
        return answer_rate * super().truth(frame, y, by, answer_rate)


class Ratio(Statistic):
    per, limits = "time", (0, np.inf)

    def fit(self, data, y, by, frame, **options):
        return sk.Ratio(by=by, **options).fit(data, y, self.per)

    def true_value(self, rows, y):
        return rows[y].sum() / rows[self.per].sum()


class Quantile(Statistic):
    moves = 1

    def __init__(self, q):
        self.q = q

    def fit(self, data, y, by, frame, **options):
        return sk.Quantile(self.q, by=by, **options).fit(data, y)

    def true_value(self, rows, y):
        return np.quantile(rows[y], self.q, axis=0, method="inverted_cdf")


class ByModel(Mean):
    n_outcomes = 8

    def __init__(self, cls, features):
        self.cls, self.features = cls, features

    def fit(self, data, y, by, frame, **options):
        features = self.features if by in (None, *self.features) else [*self.features, by]
        model = self.cls(features=features, statistic="mean", by=by, **options)
        return model.fit(data, y, frame)


class Difference(Mean):
    """Between the domains, or else between the outcomes."""

    moves, limits = 0, (-1, 1)

    def table(self, data, y, by, frame, alpha=0.05, **options):
        return data.cube.difference(y, by, alpha=alpha, **options)

    def truth(self, frame, y, by, answer_rate):
        means = super().truth(frame, y, by, answer_rate).reshape(-1, 1 if by is None else len(y))
        return (means[1:] - means[0]).ravel()


class Function(Statistic):
    """``make`` takes an outcome's name, and gives a function of the rows and their weights."""

    n_outcomes = 8

    def __init__(self, make, true_value, degree=1, moves=None, limits=(-np.inf, np.inf)):
        self.make, self.of_column = make, true_value
        self.degree, self.moves, self.limits = degree, moves, limits

    def functions(self, y):
        return {name: self.make(name) for name in y}

    def fit(self, data, y, by, frame, **options):
        count = None if data.cube.design.replicate_weights else N_REPLICATES
        seed = zlib.crc32(np.sort(data["east"].to_numpy()).round(2).tobytes())
        functions, options = self.functions(y), {"random_state": seed} | options
        return sk.FunctionEstimator(functions, by=by, n_replicates=count, **options).fit(data)

    def truth(self, frame, y, by, answer_rate):
        parts = [frame] if by is None else [rows for _, rows in frame.groupby(by)]
        return np.array([self.of_column(1.0 * rows[name], frame) for rows in parts for name in y])


def _of_all(function, names):
    """One function of the rows and their weights, for all these columns."""

    def of_rows(rows, weight):
        values = np.array([rows[name].to_numpy(float, na_value=np.nan) for name in names]).T
        return dict(zip(names, function(values, weight), strict=True))

    return of_rows


def _medians(values, weight):
    order = np.argsort(values, axis=0)
    values = np.take_along_axis(values, order, 0)
    running = (weight[order] * ~np.isnan(values)).cumsum(axis=0)
    return values[(running < running[-1] * (0.5 - 1e-9)).sum(axis=0), np.arange(values.shape[1])]


class MeanAsFunction(Function):
    def __init__(self):
        super().__init__(None, lambda y, frame: y.mean(), moves=1)

    def functions(self, y):
        return _of_all(lambda values, weight: weight @ values / weight.sum(), y)


def _gini(y, frame):
    return 2 * (y * (y.rank() - 0.5)).sum() / len(y) / y.sum() - 1


def _quintile_ratio(y, frame):
    low, high = np.quantile(y, [0.2, 0.8], method="averaged_inverted_cdf")
    return y[y > high].sum() / y[y <= low].sum()


def _metric(name):
    """Of the model in ``score``. The truth is scikit-learn's."""

    def true_value(y, frame):
        score = frame["score"][y.index]
        return getattr(metrics, f"{name}_score")(y, score if name == "roc_auc" else score > 0.5)

    statistic = Function(lambda y: getattr(statistics, name)(y, "score"), true_value, None)
    return _function(statistic, name, "share")


class Standardized(Mean):
    """To equal shares of the rows that comply and of the others."""

    def fit(self, data, y, by, frame, **options):
        return sk.Hajek(by=by, standardize={"complies": [1, 1]}, **options).fit(data, y)

    def true_value(self, rows, y):
        return rows.groupby("complies")[y].mean().mean()


class OneAtATime(Statistic):
    """A statistic whose estimator takes one outcome."""

    n_outcomes = 3

    def rows(self, data, name, by, alpha, **options):
        """The table of one outcome."""
        raise NotImplementedError

    def table(self, data, y, by, frame, alpha=0.05, **options):
        return pd.concat({name: self.rows(data, name, by, alpha, **options) for name in y})


def _first_level(data, by):
    return None if by is None else data[by] == min(data[by])


def _model(data, name, right, **options):
    answers = data[name].astype("float64")
    return sk.SurveyGLM(f"answer ~ {right}", **options).fit(data.assign(answer=answers))


class Slope(OneAtATime):
    """The coefficient of ``z`` beside ``baseline``, in the first domain."""

    limits = (-np.inf, np.inf)

    def __init__(self, family):
        self.family = family
        self.degree, self.moves = (1, 0) if family == "gaussian" else (None, None)

    def fit(self, data, y, by, frame, **options):
        return _model(
            data, y[0], "baseline + z", family=self.family, domain=_first_level(data, by), **options
        )

    def rows(self, data, name, by, alpha, **options):
        return self.fit(data, [name], by, None, **options).summary(alpha).loc[["z"]]

    def truth(self, frame, y, by, answer_rate):
        rows = frame if by is None else frame[_first_level(frame, by)]
        terms, family = (
            sm.add_constant(rows[["baseline", "z"]]),
            getattr(sm.families, self.family.title()),
        )
        return np.array([sm.GLM(1.0 * rows[name], terms, family()).fit().params["z"] for name in y])


class Margin(OneAtATime):
    """That of a linear model, for the rows that comply."""

    moves, limits = 1, (-np.inf, np.inf)

    def rows(self, data, name, by, alpha, **options):
        model = _model(data, name, "baseline + complies", domain=_first_level(data, by), **options)
        return model.margins("complies", alpha).iloc[[1]]

    def truth(self, frame, y, by, answer_rate):
        rows = frame if by is None else frame[_first_level(frame, by)]
        terms = sm.add_constant(1.0 * rows[["baseline", "complies"]])
        return terms.assign(complies=1.0).mean() @ np.linalg.lstsq(terms, 1.0 * rows[y], None)[0]


class LogOfMean(OneAtATime):
    """The logarithm of an amount's mean over that of ``time``, as a function of both."""

    degree, limits = None, (-np.inf, np.inf)

    def rows(self, data, name, by, alpha, **options):
        means = sk.Hajek(domain=_first_level(data, by), **options).fit(data, [name, "time"])
        return means.contrast(lambda means: np.log(means.iloc[0] / means.iloc[1]), alpha)

    def truth(self, frame, y, by, answer_rate):
        rows = frame if by is None else frame[_first_level(frame, by)]
        return np.log(rows[y].mean() / rows["time"].mean()).to_numpy()


class CrossTable(OneAtATime):
    """The share without the event in each domain, which every sample has a cell for."""

    degree = None

    def rows(self, data, name, by, alpha, **options):
        table = data.cube.crosstab(by, name, normalize="index", alpha=alpha, **options)
        return table[table.index.get_level_values(1) == 0].droplevel(1)

    def truth(self, frame, y, by, answer_rate):
        return 1 - frame.groupby(by)[y].mean().to_numpy(float).T.ravel()


class Test(OneAtATime):
    """A test that the outcome has the same mean in every ``group``, as it does."""

    degree, is_test, alike = 0, True, "group"

    def __init__(self, pvalue, degree=0):
        self.pvalue, self.degree, self.moves = pvalue, degree, degree

    def rows(self, data, name, by, alpha, **options):
        return pd.DataFrame({"pvalue": [self.pvalue(data, name, **options)]})


def _wald(data, name, **options):
    return _model(data, name, "group", **options).wald_test("group")["pvalue"]


def _rao_scott(data, name, **options):
    return sk.RaoScottTest(**options).fit(data, "group", name).pvalue_


class Effect(Statistic):
    """``treated`` gives the amounts of treated rows. No treatment changes a share."""

    moves, limits = 0, (-1, 1)

    def __init__(self, treated=lambda y, rows: y + 0.1, **arguments):
        self.treated, self.arguments = treated, arguments
        self.per = arguments.get("denominator")
        if self.per or "received" in arguments:
            self.moves, self.limits = None if self.per else 0, (-np.inf, np.inf)
        if "scale" in arguments:
            self.degree, self.moves, self.limits = 0, None, (-1, np.inf)

    def potential(self, rows, y):
        """Rows by outcomes, in the control and under treatment."""
        control = rows[y].to_numpy()
        return control, control if control.dtype == bool else self.treated(control, rows)

    def fit(self, data, y, by, frame, **options):
        arguments = dict(self.arguments)
        if "received" in arguments:
            arguments["received"] = data["complies"] & (data["arm"].astype(int) == 1)
        return sk.TreatmentEffect(by=by, **arguments, **options).fit(data, y)

    def table(self, data, y, by, frame, alpha=0.05, **options):
        fitted = self.fit(data, y, by, frame, **options)
        return fitted.summary(alpha).assign(pvalue=fitted.pvalue_)

    def true_value(self, rows, y):
        control, treated = (values.mean(axis=0) for values in self.potential(rows, y))
        if "scale" in self.arguments:
            return treated / np.where(control > 0, control, np.nan) - 1
        if "received" in self.arguments:
            return (treated - control) / rows["complies"].mean()
        return (treated - control) / (rows[self.per].mean() if self.per else 1)


class EffectOnMedian(Effect):
    n_outcomes = 8

    def fit(self, data, y, by, frame, **options):
        statistic = sk.FunctionEstimator(_of_all(_medians, y), n_replicates=N_REPLICATES)
        return sk.TreatmentEffect(by=by, statistic=statistic, **options).fit(data)


class Interaction(Effect):
    """The test that the effect is the same in every subgroup, as it is."""

    is_test = True

    def __init__(self):
        super().__init__()
        self.degree = 0

    def table(self, data, y, by, frame, alpha=0.05, **options):
        return self.fit(data, y, by, frame, **options).interaction_test()[["pvalue"]]


class Randomization(Effect):
    """The test that nothing has an effect, as nothing has."""

    n_outcomes, is_test = 8, True

    def __init__(self):
        super().__init__(lambda y, rows: y)
        self.degree = 0

    def table(self, data, y, by, frame, alpha=0.05, interval=None, **options):
        seed = int(data["arm"].astype(int) @ np.arange(len(data)))
        test = sk.RandomizationTest(n_draws=39, random_state=seed, **options)
        return test.fit(data, y).summary()[["pvalue"]]


def _survey(statistic, covers="", needs="", **traits):
    return Level(statistic, covers=covers, needs=f"sample {needs}", **traits)


def _trial(statistic, covers="", needs="", **traits):
    return Level(statistic, covers=covers, needs=f"trial {needs}", **traits)


def _column(rows, name):
    return rows[[name]].to_numpy()


def _function(statistic, covers, needs="", gives="", **traits):
    gives = f"function by-chance {gives}"
    return _survey(statistic, covers, needs, gives=gives, odds=0.5, **traits)


_MODEL = {"gives": "model frame-needed"}

# ``make`` is a Statistic.
STATISTICS = {
    "mean": _survey(Mean(), "Hajek mean", odds=3),
    "total": _survey(Total(sk.HorvitzThompson), "HorvitzThompson total", bars="waves", odds=3),
    "Hajek total": _survey(Total(sk.Hajek, "total"), bars="members waves"),
    "Hansen-Hurwitz total": _survey(
        Total(sk.HansenHurwitz), "HansenHurwitz", "replace", bars="waves"
    ),
    "ratio": _survey(Ratio(), "Ratio ratio"),
    "median": _survey(Quantile(0.5), "Quantile quantile", "amount", gives="steps"),
    "upper decile": _survey(Quantile(0.9), needs="amount everyone", gives="steps"),
    "difference": _survey(Difference(), "difference"),
    "cross-table": _survey(CrossTable(), "crosstab", "share", bars="everyone", gives="table-only"),
    "linear slope": _survey(Slope("gaussian"), "SurveyGLM glm"),
    "logistic slope": _survey(Slope("binomial"), needs="share", bars="rare"),
    "assisted mean": _survey(
        ByModel(sk.RegressionEstimator, ["x"]),
        "RegressionEstimator",
        gives="frame-needed",
        bars="waves",
    ),
    "model-based mean": _survey(
        ByModel(sk.ModelBasedEstimator, ["x", "size", "stratum"]),
        "ModelBasedEstimator",
        "unweighted",
        bars="replace spread waves",
        **_MODEL,
    ),
    "function": _function(
        MeanAsFunction(),
        "FunctionEstimator estimate",
        bars="blanks",
    ),
    "Gini index": _function(Function(statistics.gini, _gini, 0), "gini", "amount", "unsigned"),
    "poverty rate": _function(
        Function(
            statistics.poverty_rate, lambda y, frame: (y < 0.6 * frame[y.name].median()).mean(), 0
        ),
        "poverty_rate",
        "skewed",
        "steps",
    ),
    "quintile ratio": _function(
        Function(statistics.quintile_ratio, _quintile_ratio, 0), "quintile_ratio", "skewed", "steps"
    ),
    "standard deviation": _function(
        Function(statistics.std, lambda y, frame: y.std(), moves=0), "std", "amount", "unsigned"
    ),
    "correlation": _function(
        Function(
            lambda name: statistics.corr(name, "baseline"),
            lambda y, frame: y.corr(frame["baseline"]),
            0,
            0,
        ),
        "corr",
        "amount",
    ),
    **{name: _metric(name) for name in ("accuracy", "precision", "recall", "f1", "roc_auc")},
    "standardized mean": _survey(Standardized(), odds=0.5),
    "predictive margin": _survey(Margin(), needs="amount", gives="table-only", odds=0.5),
    "function of means": _survey(LogOfMean(), needs="amount", gives="table-only", odds=0.5),
    "Wald test": _survey(Test(_wald), needs="everyone"),
    "Rao-Scott test": _survey(Test(_rao_scott, None), "RaoScottTest", "everyone share"),
    "effect": _trial(Effect(), "TreatmentEffect effects", odds=3),
    "varying effect": _trial(
        Effect(lambda y, rows: 1.5 * y),
        needs="amount",
        bounded="no row shows both of its outcomes",
    ),
    "adjusted effect": _trial(Effect(estimator="regression", covariates=["baseline"])),
    "Horvitz-Thompson effect": _trial(Effect(estimator="horvitz-thompson"), gives="unshifted"),
    "lift": _trial(Effect(lambda y, rows: 1.02 * y, scale="lift"), bars="rare"),
    "effect on a rate": _trial(
        Effect(lambda y, rows: y + 0.1 * _column(rows, "time"), denominator="time")
    ),
    "effect on compliers": _trial(
        Effect(lambda y, rows: y + 0.1 * _column(rows, "complies"), received=True)
    ),
    "effect on a median": _trial(
        EffectOnMedian(), needs="amount", gives="steps by-chance", odds=0.5
    ),
    "interaction test": _trial(Interaction(), bars="everyone"),
    "randomization test": _trial(
        Randomization(), "RandomizationTest", "everyone", gives="by-chance"
    ),
}

# ``make`` is the column of ``by``.
PARTS = {
    "everyone": Level(None, gives="everyone", odds=2),
    "by stratum": Level("stratum", needs="strata"),
    "by domain": Level("domain"),
}
