"""Every public entry point as a function of one frame, and the frames to try them on."""

import decimal
import io
import traceback
import warnings
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd

import skcube as sk
from skcube import diagnostics

N = 48


def study():
    """Values that float32 holds exactly, so that every dtype has the same data."""
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "x": rng.permutation(N) * 1.0,
            "flag": rng.integers(0, 2, N) * 1.0,
            "kind": rng.choice(["u", "v", "w"], N),
            "region": np.repeat(["north", "south"], N // 2),
            "school": np.arange(N) // 3,
            "size": rng.integers(4, 12, N) * 1.0,
            "p": np.tile([0.25, 0.5, 0.375, 0.375], N // 4),
            "q": np.tile([0.5, 0.25], N // 2),
            "east": rng.permutation(N) + rng.integers(0, 64, N) / 64,
            "north": rng.permutation(N) + rng.integers(0, 64, N) / 64,
            "y": rng.integers(0, 200, N) / 4,
            "count": rng.poisson(0.6, N) * 1.0,
            "event": rng.integers(0, 2, N) * 1.0,
        }
    )


COLUMNS = list(study())
NUMBERS = [name for name in COLUMNS if name not in ("kind", "region", "school")]


def roles(frame):
    """The columns by their role, whatever they are called, and a size that suits the frame."""
    c = SimpleNamespace(**dict(zip(COLUMNS, frame.columns, strict=False)))
    c.balance = [c.x, c.flag, c.kind, *frame.columns[len(COLUMNS) :]]
    c.spread, c.n = [c.east, c.north], min(18, len(frame))
    return c


def spread(c):
    return {"spread": c.spread}


def balance(c):
    return {"balance": c.balance}


def nothing(c):
    return {}


SAMPLERS = {
    "cube": balance,
    "replacement-cube": balance,
    "local-cube": lambda c: spread(c) | balance(c),
    **dict.fromkeys(["srs", "poisson", "systematic", "pivotal"], nothing),
    **dict.fromkeys(["max-entropy", "sampford", "multinomial"], nothing),
    **dict.fromkeys(["local-pivotal", "scps", "grts", "tour", "wave"], spread),
}
SAMPLER_ROLES = {
    "equal": lambda c: {"n": c.n},
    "size": lambda c: {"n": c.n, "proportional_to": c.size, "strata": c.region},
    "prob": lambda c: {"inclusion_prob": c.p},
    "cluster": lambda c: {"frac": 0.5, "cluster": c.school, "strata": c.region},
}
ASSIGNERS = {
    **dict.fromkeys(["cube", "complete", "matched", "cube-matched", "gram-schmidt"], balance),
    "rerandomized": lambda c: balance(c) | {"best_of": 5},
}
ASSIGNER_ROLES = {
    "equal": lambda c: {"arms": ["control", "drug"]},
    "three": lambda c: {"arms": 3, "strata": c.region},
    "prob": lambda c: {"prob": [c.p, c.q]},
    "cluster": lambda c: {"cluster": c.school},
}


def _sample(method, role):
    return lambda f, c: f.cube.sample(
        method=method, random_state=1, **SAMPLERS[method](c), **SAMPLER_ROLES[role](c)
    )


def _assign(method, role):
    return lambda f, c: f.cube.assign(
        method=method, random_state=1, **ASSIGNERS[method](c), **ASSIGNER_ROLES[role](c)
    )


def _built(build):
    return lambda f, c: f.cube.sample(method=build(c), random_state=1)


def _sequential(f, c):
    assigner = sk.SequentialAssigner(batch_size=16, random_state=1, **balance(c))
    return assigner.partial_fit(f.iloc[:20]).partial_fit(f.iloc[20:]).flush().assign()


SAMPLES = {
    f"{method}/{role}": _sample(method, role)
    for method in SAMPLERS
    for role in SAMPLER_ROLES
    if method != "srs" or role in ("equal", "cluster")
} | {
    "srs-replace/equal": _built(lambda c: sk.SimpleRandomSampler(c.n, replace=True)),
    "prn/equal": _built(lambda c: sk.PoissonSampler(c.n, prn=c.p)),
    "entropy/size": _built(
        lambda c: sk.ReplacementCubeSampler(
            c.n, algorithm="entropy", proportional_to=c.size, **balance(c)
        )
    ),
    "duplication/equal": _built(
        lambda c: sk.ReplacementCubeSampler(c.n, algorithm="duplication", **balance(c))
    ),
    "two-stage/cluster": _built(
        lambda c: sk.TwoStageSampler(
            sk.CubeSampler(frac=0.5, cluster=c.school, **balance(c)),
            sk.SampfordSampler(2, proportional_to=c.size),
        )
    ),
    "self-weighted/cluster": _built(
        lambda c: sk.TwoStageSampler(
            sk.SampfordSampler(frac=0.5, cluster=c.school),
            sk.SimpleRandomSampler(2),
            self_weighted=True,
        )
    ),
    "spatiotemporal/prob": _built(
        lambda c: sk.SpatiotemporalSampler(inclusion_prob=[c.p, c.q], **spread(c))
    ),
    "domain-size/equal": _built(
        lambda c: sk.DomainSizeSampler({c.size: 7.5 * c.n}, n=c.n, **balance(c))
    ),
    "mixture/equal": _built(
        lambda c: sk.MixtureSampler(sk.SimpleRandomSampler(c.n), sk.CubeSampler(c.n, **balance(c)))
    ),
}
TRIALS = {
    f"{method} trial/{role}": _assign(method, role)
    for method in ASSIGNERS
    for role in ASSIGNER_ROLES
    if role != "prob" or method in ("cube", "complete")
    if role != "three" or method in ("cube", "complete", "rerandomized")
} | {
    "mixture trial/equal": lambda f, c: f.cube.assign(
        method=sk.MixtureAssigner(sk.CompleteAssigner(), sk.CubeAssigner(**balance(c))),
        random_state=1,
    ),
    "sequential trial/equal": _sequential,
}


def _cube(f, c):
    return sk.CubeSampler(c.n, proportional_to=c.size, random_state=1, **balance(c)).fit(f)


def _drawn(f, c):
    return _cube(f, c).sample()


def _trial(f, c):
    return TRIALS["cube trial/equal"](f, c)


def _joint(variance):
    def run(f, c):
        sampler = sk.SampfordSampler(c.n, proportional_to=c.size, random_state=1).fit(f)
        sample = sampler.sample()
        return variance(sampler.joint_inclusion_prob(sample.index)).fit(sample, c.y).variance_

    return run


def _variance(method, variance):
    return lambda f, c: variance.fit(SAMPLES[method](f, c), c.y).variance_


def _exact(test, outcome, **arguments):
    def run(f, c):
        given = {name: f[getattr(c, role)] for name, role in arguments.items() if name != "method"}
        method = arguments.get("method", "auto")
        fitted = test(c.flag, method=method, n_draws=99, random_state=1, **given)
        fitted.fit(f[[c.flag, c.kind]], f[getattr(c, outcome)]).summary()
        return [fitted.pvalue_, fitted.coef_, *fitted.conf_int()]

    return run


def _formula(f, c):
    data = f.set_axis([*COLUMNS, *range(f.shape[1] - len(COLUMNS))], axis=1)
    test = sk.ExactPoissonTest("flag", formula="count ~ flag + C(kind)", exposure="size")
    return test.fit(data).pvalue_


def _glm(f, c):
    sample = _drawn(f, c)
    rows = pd.DataFrame({name: sample[own].array for name, own in {"y": c.y, "x": c.x}.items()})
    rows["p"] = sample["inclusion_prob"].to_numpy()
    return rows.cube.glm("y ~ x", design=sk.Design(inclusion_prob="p"))


def _half(f):
    return np.arange(len(f)) % 2 == 0


ANALYSES = {
    "total": lambda f, c: _drawn(f, c).cube.total([c.y, c.flag], by=c.region),
    "shares": lambda f, c: _drawn(f, c).cube.mean(c.kind, missing="omit").sort_values("estimate"),
    "series": lambda f, c: (s := _drawn(f, c)).cube.mean(s[c.y], by=s[c.region]),
    "ratio": lambda f, c: _drawn(f, c).cube.ratio(c.y, c.size, by=c.region),
    "quantile": lambda f, c: _drawn(f, c).cube.quantile(c.y, [0.25, 0.5], by=c.region),
    "balance": lambda f, c: _drawn(f, c).cube.balance().iloc[:3, :2],
    "trial balance": lambda f, c: _trial(f, c).cube.balance().iloc[:2],
    "elsewhere": lambda f, c: f.cube.mean(
        c.y, design=sk.Design(inclusion_prob=c.p, strata=c.region)
    ),
    "weighted": lambda f, c: f.cube.total(c.y, design=sk.Design(weight=c.size, strata=c.region)),
    "difference": lambda f, c: _drawn(f, c).cube.difference(c.y, by=c.flag),
    "crosstab": lambda f, c: _drawn(f, c).cube.crosstab(c.region, c.flag, normalize="index"),
    "RaoScottTest": lambda f, c: sk.RaoScottTest().fit(_drawn(f, c), c.region, c.flag).pvalue_,
    "SurveyGLM": _glm,
    "with_replicates": lambda f, c: _drawn(f, c).cube.with_replicates().cube.mean(c.y),
    "HansenHurwitz": lambda f, c: (
        sk.HansenHurwitz().fit(SAMPLES["multinomial/size"](f, c), c.y).summary()
    ),
    "RegressionEstimator": lambda f, c: (
        sk.RegressionEstimator(features=c.balance).fit(_drawn(f, c), c.y, f).summary()
    ),
    "ModelBasedEstimator": lambda f, c: (
        sk.ModelBasedEstimator(features=c.balance).fit(_drawn(f, c), c.y, f).summary()
    ),
    "Calibrator": lambda f, c: sk.Calibrator().fit_transform(_drawn(f, c)).cube.total(c.y),
    "raking": lambda f, c: (
        sk.Calibrator({"const": len(f), c.flag: len(f) / 2}, method="raking")
        .fit_transform(_drawn(f, c))
        .cube.mean(c.y)
    ),
    "DevilleTilleVariance": _variance("cube/size", sk.DevilleTilleVariance()),
    "MultinomialVariance": _variance("cube/size", sk.MultinomialVariance()),
    "PoissonVariance": _variance("poisson/size", sk.PoissonVariance()),
    "LocalMeanVariance": _variance("grts/size", sk.LocalMeanVariance()),
    "TwoStageVariance": _variance("two-stage/cluster", sk.TwoStageVariance()),
    "ReplacementCubeVariance": _variance("replacement-cube/size", sk.ReplacementCubeVariance()),
    "BootstrapVariance": _variance("cube/size", sk.BootstrapVariance(20, random_state=1)),
    "SenYatesGrundyVariance": _joint(sk.SenYatesGrundyVariance),
    "HorvitzThompsonVariance": _joint(sk.HorvitzThompsonVariance),
    "approximate": lambda f, c: sk.DevilleTilleVariance().approximate(_cube(f, c), c.y),
    "draw": lambda f, c: _cube(f, c).draw(3),
    "joint_inclusion_prob": lambda f, c: _cube(f, c).joint_inclusion_prob(n_draws=20),
    "fit_resample": lambda f, c: _cube(f, c).fit_resample(f, f[c.y])[1],
    "fit_predict": lambda f, c: sk.CubeAssigner(random_state=1, **balance(c)).fit_predict(f),
    "adjusted": lambda f, c: _trial(f, c).cube.effects(
        c.y, estimator="regression", covariates=c.balance
    ),
    "horvitz-thompson": lambda f, c: _trial(f, c).cube.effects(c.y, estimator="horvitz-thompson"),
    "RandomizationTest": lambda f, c: (
        sk.RandomizationTest(n_draws=59, random_state=1).fit(_trial(f, c), c.y).summary()
    ),
    "ExactPoissonTest": _exact(sk.ExactPoissonTest, "count", exposure="size"),
    "ExactPoissonTest by cube": _exact(sk.ExactPoissonTest, "count", method="cube"),
    "ExactLogisticTest": _exact(sk.ExactLogisticTest, "event"),
    "formula": _formula,
    "inclusion_probabilities": lambda f, c: sk.inclusion_probabilities(f[c.size], c.n),
    "allocate": lambda f, c: sk.allocate(f[c.size], 3 * c.n, std=f[c.y], lower=0),
    "rake_probabilities": lambda f, c: sk.rake_probabilities(f[[c.size, c.p]], [len(f) / 2] * 2),
    "rotation_groups": lambda f, c: sk.rotation_groups(_drawn(f, c), 3, random_state=1),
    "voronoi_index": lambda f, c: diagnostics.voronoi_index(f[c.spread], f[c.p], _half(f)),
    "moran_index": lambda f, c: diagnostics.moran_index(f[c.spread], f[c.p], _half(f)),
    "mahalanobis_imbalance": lambda f, c: diagnostics.mahalanobis_imbalance(f[c.balance], _half(f)),
    "mahalanobis_law": lambda f, c: diagnostics.mahalanobis_law(len(f), len(f), 2).mean(),
    "robustness": lambda f, c: diagnostics.robustness(_cube(f, c), n_draws=100, random_state=1),
    "trial robustness": lambda f, c: diagnostics.robustness(
        sk.CubeAssigner(**balance(c)), f, n_draws=100, random_state=1
    ),
    "anticipated_variance": lambda f, c: diagnostics.anticipated_variance(
        _cube(f, c), c.y, std=f[c.size], n_draws=20
    ),
    "compare samplers": lambda f, c: diagnostics.compare_designs(
        f, [_cube(f, c)], c.y, n_draws=20, random_state=1, **balance(c), **spread(c)
    ).drop(columns="seconds", errors="ignore"),
    "compare assigners": lambda f, c: diagnostics.compare_designs(
        f, [sk.CompleteAssigner()], c.y, n_draws=20, random_state=1, **balance(c)
    ).drop(columns="seconds", errors="ignore"),
}


def estimate(result, y, design=None, **arguments):
    """What a user asks first of a sample or a trial."""
    if "arm" in result:
        return result.cube.effects(y, design=design, **arguments)
    return result.cube.total(y, design=design, **arguments)


def _analysed(draw):
    return lambda f, c: estimate(draw(f, c), c.y)


ENTRY_POINTS = {name: _analysed(draw) for name, draw in (SAMPLES | TRIALS).items()} | ANALYSES


def _cast(dtype):
    return lambda f: f.astype(dict.fromkeys(NUMBERS, dtype))


def _set(name, value, rows=5):
    def change(f):
        values = f[name].astype(object if isinstance(value, str) else f[name].dtype)
        return f.assign(**{name: values.mask(np.isin(np.arange(N), rows), value)})

    return change


def _with(**columns):
    return lambda f: f.assign(**columns)


def _text(dtype):
    return lambda f: f.astype({"kind": dtype, "region": dtype})


def _days(f):
    return pd.to_timedelta(f["x"], unit="D")


# The same data, held in another way: every result must be the same.
DTYPES = {
    "nullable": lambda f: f.convert_dtypes(),
    "arrow": lambda f: f.convert_dtypes(dtype_backend="pyarrow"),
    "float32": _cast("float32"),
    "objects": lambda f: f.astype(object),
    "decimal": lambda f: f.assign(**{name: f[name].map(decimal.Decimal) for name in NUMBERS}),
    "small integers": lambda f: f.astype(dict.fromkeys(["x", "size", "count", "flag"], "uint8")),
    "booleans": lambda f: f.astype({"flag": bool, "event": bool}),
    "nullable booleans": lambda f: f.astype({"flag": "boolean", "event": "boolean"}),
    "unused levels": _text(pd.CategoricalDtype(["none", "north", "south", "u", "v", "w"])),
}
INDEXES = {
    "repeated index": lambda f: f.set_axis(np.arange(N) % 5),
    "unsorted index": lambda f: f.set_axis(np.arange(N) * 7 % N),
    "text index": lambda f: f.set_axis([f"id {k}" for k in range(N)]),
    "multi-level index": lambda f: f.set_index(["region", "x"], drop=False),
}
NAMES = {
    "integer names": lambda f: f.set_axis(range(f.shape[1]), axis=1),
    "tuple names": lambda f: f.set_axis(
        pd.Index([("a", name) for name in f], tupleize_cols=False), axis=1
    ),
    "multi-level names": lambda f: f.set_axis(pd.MultiIndex.from_product([["a"], COLUMNS]), axis=1),
    "odd names": lambda f: f.add_suffix(' it\'s "2" + (%)'),
}
SAME = DTYPES | INDEXES | NAMES
# Awkward data, with which every entry point must work.
AWKWARD = {
    "dates": _with(x=lambda f: pd.Timestamp("2020-01-01") + _days(f)),
    "zoned dates": _with(x=lambda f: pd.Timestamp("2020-01-01", tz="Europe/Paris") + _days(f)),
    "durations": _with(x=_days),
    "missing number": _set("x", np.nan, [5, 6, 30, 31]),
    "missing level": _set("kind", np.nan, [5, 6, 30, 31]),
    "missing nullable": lambda f: _set("x", np.nan, [5, 6, 30, 31])(f).convert_dtypes(),
    "collinear": _with(twice=lambda f: f["x"], both=lambda f: f["x"] + f["flag"], one=1, nil=0.0),
    "wide": lambda f: f.join(
        pd.DataFrame(np.random.default_rng(0).normal(size=(N, 50))).add_prefix("v")
    ),
    "tiny": lambda f: f.assign(**{k: f[k] * 1e-12 for k in ("x", "east", "north", "y")}),
    "huge": lambda f: f.assign(**{k: f[k] * 1e12 for k in ("x", "east", "north", "y")}),
    "offset": lambda f: f.assign(**{k: f[k] + 1e12 for k in ("x", "east", "north")}),
    "constant": _with(x=3.0, y=2.0, east=1.0, north=1.0, kind="u"),
    "certain": _with(p=np.tile([0, 1, 0.5, 0.5], N // 4), q=np.tile([1, 0, 0.5, 0.5], N // 4)),
    "lone stratum": lambda f: _set("school", 99, 0)(_set("region", "isle", 0)(f)),
    "size of 0": _set("size", 0.0),
}
# Bad or degenerate data: an entry point that does not work must say why.
BAD = {
    "empty": lambda f: f.iloc[:0],
    "one row": lambda f: f.iloc[:1],
    "two rows": lambda f: f.iloc[:2],
    "census": lambda f: f.iloc[:18].assign(p=1.0, q=0.0),
    "all zero": _with(size=0.0, p=0.0, q=0.0, y=0.0, count=0.0, event=0.0, flag=0.0),
    "no outcome": _with(y=np.nan, count=np.nan, event=np.nan),
    **{
        f"{value} {name}": _set(name, value, range(0, N, 2))
        for name, values in {
            "size": [np.nan, -1.0, np.inf, "1,5"],
            "p": [np.nan, -1.0, np.inf],
            "east": [np.nan, np.inf],
            "region": [np.nan],
            "school": [np.nan],
            "x": [np.inf, "12 %"],
            "flag": [np.nan, np.inf],
            "y": [np.nan, np.inf],
        }.items()
        for value in values
    },
    "identifier": _with(kind=[f"id {k}" for k in range(N)]),
    "output columns": _with(sample_weight=1.0, assignment_prob=0.5),
}


def as_numbers(result):
    if isinstance(result, pd.DataFrame):
        result = result.select_dtypes("number")
    return np.asarray(result, float)


def attempt(call, *arguments):
    """The result, or the library's own refusal. Any other error or a RuntimeWarning is raised."""
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.filterwarnings("ignore", category=UserWarning)
        try:
            return call(*arguments)
        except (ValueError, TypeError) as error:
            last = traceback.extract_tb(error.__traceback__)[-1]
            own = Path(last.filename).is_relative_to(Path(sk.__file__).parent)
            if own and last.line.startswith("raise "):
                return error
            raise


def travelled(result, y):
    """The result after a CSV file, a shuffle and a merge with the answers, and its record."""
    numbered = result.assign(visit=np.arange(len(result)))
    file = pd.read_csv(io.StringIO(numbered.drop(columns=[y]).to_csv(index=False)))
    answers = pd.DataFrame({"visit": np.arange(len(result)), y: result[y].to_numpy()})
    merged = file.sample(frac=1, random_state=0).merge(answers, on="visit")
    return merged, sk.Design.from_json(result.cube.design.to_json())
