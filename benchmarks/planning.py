"""Plans judged by the studies that follow them, and the cost of margins."""

import time
from functools import partial

import numpy as np
import pandas as pd
from sklearn.base import clone

import skcube

from .support import frames, peers
from .support.intervals import judge_intervals, told
from .support.powers import ANALYSES, OUTCOMES, planned_and_found

# For each benchmark frame: an outcome that the design does not see, the target, and clusters.
SURVEYS = {
    "ticino": ("H00P01", 0.01, None),
    "swiss": ("H00P01", 0.005, None),
    "belgian": ("Totaltaxation", 0.005, "Arrondiss"),
    "schools": ("api00", 0.005, "dnum"),
}


def _samplers(name):
    frame, arguments, strata = frames.benchmark_frame(name)
    y, cv, cluster = SURVEYS[name]
    arguments = arguments | {"n": None}
    yield frame, y, "cube", skcube.CubeSampler(**arguments), cv
    yield frame, y, "stratified cube", skcube.CubeSampler(strata=strata, **arguments), cv
    loose = 0.02 if name == "schools" else 0.15
    yield frame, y, "stratified", skcube.SimpleRandomSampler(strata=strata), loose
    if cluster:
        yield frame, y, "clusters", skcube.SimpleRandomSampler(cluster=cluster), 2 * loose
        by_size = {"cluster": cluster, "proportional_to": pd.Series(1, frame.index)}
        yield frame, y, "cube of clusters", skcube.CubeSampler(**arguments | by_size), loose / 2


def sizes(n_draws=4000, n_analysed=200):
    """The true and the reported coefficient of variation at the planned size, over the target."""
    for name in frames.NAMES:
        for frame, y, design, sampler, cv in _samplers(name):
            statistic, start = "mean" if name == "schools" else "total", time.perf_counter()
            n = told(partial(skcube.sample_size, sampler, frame, y, cv=cv, statistic=statistic))[0]
            seconds = time.perf_counter() - start
            fitted = told(clone(sampler).set_params(n=n).fit, frame)[0]
            weights = fitted.draw(n_draws, 1) / fitted.inclusion_prob_.to_numpy()
            estimates = weights @ frame[y] / (weights.sum(axis=1) if statistic == "mean" else 1)
            truth = frame[y].agg("mean" if statistic == "mean" else "sum")
            analyses = (getattr(fitted.sample(k).cube, statistic) for k in range(n_analysed))
            errors = [told(own, y)[0]["std_error"].item() for own in analyses]
            yield {"frame": name, "design": design, "n": n, "seconds": seconds} | {
                "true": np.sqrt(np.mean(np.square(estimates - truth))) / truth / cv,
                "reported": np.sqrt(np.mean(np.square(errors))) / truth / cv,
            }


def _trials():
    schools = frames.benchmark_frame("schools")[0]
    schools = schools[schools.groupby("dnum")["dnum"].transform("size") <= 30]
    schools = schools.assign(good=schools["api00"] > 750)
    baseline = {"balance": ["meals", "ell", "full"]}
    yield "schools, cube", schools, "api00", skcube.CubeAssigner(**baseline), 200
    yield "schools, cube, a share", schools, "good", skcube.CubeAssigner(**baseline), 200
    yield "schools, blocks", schools, "api00", skcube.CompleteAssigner(strata="stype"), 200
    yield "schools, pairs", schools, "api00", skcube.MatchedPairsAssigner(**baseline), 100
    yield "schools, clusters", schools, "api00", skcube.CompleteAssigner(cluster="dnum"), 60
    clusters = skcube.CubeAssigner(cluster="dnum", **baseline)
    yield "schools, cube of clusters", schools, "api00", clusters, 60
    for name, y in (("ticino", "H00P01"), ("belgian", "averageincome")):
        frame, arguments, _ = frames.benchmark_frame(name)
        yield f"{name}, cube", frame, y, skcube.CubeAssigner(balance=arguments["balance"]), None


def powers(n_trials=1500):
    """How often trials of the planned size find the effect that was planned for a power of 0.8."""
    rng = np.random.default_rng(1)
    for name, frame, y, assigner, n in _trials():
        start = time.perf_counter()
        effect = told(partial(skcube.detectable_effect, assigner, frame, y, n=n))[0]
        seconds, found = time.perf_counter() - start, []
        unit = frame.index if assigner.get_params().get("cluster") is None else frame["dnum"]
        for k in range(n_trials):
            if k % 10 == 0:
                own = frame[unit.isin(rng.permutation(unit.unique())[:n])]
                fitted = told(clone(assigner).fit, own)[0]
            trial = fitted.assign(rng)
            treated = trial["arm"].cat.codes == 1
            outcome = trial[y] + effect * treated
            if y == "good":
                changes = rng.random(len(trial)) < effect / (1 - frame[y].mean())
                outcome = trial[y] | (treated & changes)
            row = told(trial.cube.effects, outcome)[0].iloc[0]
            found.append(row["ci_low"] > 0 or row["ci_high"] < 0)
        yield {"trial": name, "effect": effect, "seconds": seconds, "power": np.mean(found)}


def analyses(n_trials=1500):
    """The planned power and the simulated, for a rise and for a fall."""
    for analysis in ANALYSES:
        for outcome in OUTCOMES:
            found = [planned_and_found(outcome, analysis, sign, n_trials) for sign in (1, -1)]
            names = ["rise, planned", "rise, found", "fall, planned", "fall, found"]
            yield {
                "analysis": analysis,
                "outcome": outcome,
                **dict(zip(names, np.ravel(found), strict=True)),
            }


def domain_cvs(sampler, frame, y, by, n_draws=2000):
    """The true coefficient of variation of the total in each level of each column."""
    weights = sampler.fit(frame).draw(n_draws, 0) / sampler.inclusion_prob_.to_numpy()
    levels = pd.get_dummies(frame[by].astype(str)) if by else pd.DataFrame({"all": 1}, frame.index)
    values = levels.to_numpy() * frame[[y]].to_numpy()
    errors = np.sqrt(np.square(weights @ values - values.sum(axis=0)).mean(axis=0))
    return pd.Series(errors / values.sum(axis=0), levels.columns)


def probabilities():
    """Probabilities planned on a proxy: their size, and the worst domain's cv over the target."""
    schools, swiss = frames.benchmark_frame("schools")[0], frames.read("swiss")
    belgian, both = frames.read("belgian"), ["cnum", "stype"]
    for frame, proxy, y, cv, by, balance in (
        (schools, "api99", "api00", 0.05, both, []),
        (schools, "api99", "api00", 0.02, both, []),
        (schools, "api99", "api00", 0.005, [], ["meals", "ell"]),
        (schools, "api99", "api00", 0.01, ["stype"], ["meals", "ell"]),
        (schools, "api00", "api00", 0.01, ["stype"], ["api99"]),
        (schools, "api00", "api00", 0.02, ["cnum"], ["api99"]),
        (schools, "enroll", "api.stu", 0.1, both, []),
        (swiss, "POPTOT", "H00PTOT", 0.02, [], []),
        (swiss, "POPTOT", "H00PTOT", 0.05, ["CT"], []),
        (swiss, "H00P01", "H00P02", 0.02, ["REG"], ["POPTOT"]),
        (swiss, "Pop65P", "Pop65P", 0.05, ["REG", "CT"], ["POPTOT"]),
        (belgian, "Tot04", "Tot04", 0.002, ["Province"], ["Tot03"]),
        (belgian, "Tot03", "Tot04", 0.05, ["Province"], []),
    ):
        prob = skcube.optimal_probabilities(frame, proxy, cv, by=by, balance=balance)
        sampler = skcube.CubeSampler(inclusion_prob=prob, margins=by, balance=balance)
        found = told(domain_cvs, sampler, frame, y, by)[0] / cv
        # Proportional allocation, with no error from the rounding of the counts.
        groups = [frame[y].groupby(frame[name] if name else 0 * frame[y]) for name in by or [None]]
        needed = max(
            (1 / (1 + own.size() * (cv * own.mean() / own.std()) ** 2)).max() for own in groups
        )
        yield {"proxy": proxy, "by": ", ".join(by), "cv": cv, "n": prob.sum()} | {
            "certain": (prob == 1).sum(),
            "proportional n": round(needed * len(frame)),
            "worst": found.max(),
            "median": found.median(),
        }


def _firms(n_rows, n_regions, n_industries, n_columns=10):
    rng, frame = np.random.default_rng(1), frames.synthetic(n_rows, n_columns)
    levels = {"region": n_regions, "industry": n_industries}
    frame = frame.assign(**{name: rng.integers(own, size=n_rows) for name, own in levels.items()})
    return frame.assign(sales=rng.lognormal(size=n_rows))


def speed():
    """The time of margins over that of the strata alone, and the time to plan 200 domains."""
    for shape in ((3000, 30, 40), (100_000, 30, 40), (100_000, 100, 100), (100_000, 1000, 1000)):
        frame = _firms(*shape)
        for size in (None, "sales"):
            roles = {"strata": "region", "balance": list(frame)[:10], "proportional_to": size}
            draw = partial(frame.cube.sample, len(frame) // 10, **roles)
            with_margins = peers.best_time(partial(told, partial(draw, margins="industry")))
            ratio = with_margins / peers.best_time(partial(told, draw))
            yield {"job": f"margins, {shape}, by {size}", "seconds": with_margins, "ratio": ratio}
    seconds = []
    for n_rows in (100_000, 1_000_000):
        frame, start = _firms(n_rows, 100, 100, 0), time.perf_counter()
        skcube.optimal_probabilities(frame, "sales", 0.1, by=["region", "industry"])
        seconds.append(time.perf_counter() - start)
        yield {"job": f"plan {n_rows}", "seconds": seconds[-1], "ratio": seconds[-1] / seconds[0]}


def margins(n_samples=1000):
    """Coverage and width with margins, for schools by type and county, and by type alone."""
    frame, arguments, _ = frames.benchmark_frame("schools")
    y = ["api00", "api.stu", "ell"]
    frame = frame.dropna(subset=y)
    for own in ({}, {"margins": "cnum"}, {"margins": "cnum", "proportional_to": "enroll"}):
        roles = {"strata": "stype", "balance": ["meals"], **own}
        sampler = told(skcube.CubeSampler(arguments["n"], **roles).fit, frame)[0]
        table = judge_intervals(
            lambda rng, at=sampler: at.sample(rng).cube.total(y), frame[y].sum(), y, n_samples
        )
        for name, row in table.iterrows():
            yield {"design": ", ".join(own), "y": name, **row[["coverage", "width"]]}


def lake():
    """A disc with a hole and an island beside it, and the total of a surface over them."""
    import geopandas
    import shapely

    ring = shapely.Point(0, 0).buffer(1000, 64) - shapely.box(-300, -200, 300, 400)
    shape = shapely.union(ring, shapely.box(1200, 0, 1500, 700))
    area, centre = shape.area, shape.centroid
    # A plane's total is its value at the centroid, times the area.
    return geopandas.GeoSeries([shape], crs=3035), area * (10 + centre.x / 300 + centre.y / 500)


def areas(n_samples=1000):
    """The bias and the coverage of a surface's total, over the grid's origin and the draw."""
    shapes, truth = lake()
    for method, n_points, n in (
        ("srs", 2000, 100),
        ("local-pivotal", 2000, 100),
        ("systematic", 2000, 100),
        ("local-pivotal", 400, 100),
    ):
        rows = []
        for seed in range(n_samples):
            sites = skcube.area_frame(shapes, n_points, random_state=seed)
            grid = {"grid": "geometry"} if method == "systematic" else {}
            sample = told(partial(sites.cube.sample, n, method=method, random_state=seed, **grid))[
                0
            ]
            density = 10 + sample.geometry.x / 300 + sample.geometry.y / 500
            rows.append(sample.cube.total(density * sample["area"]).iloc[0])
        table = pd.DataFrame(rows)
        errors = table["estimate"] / truth - 1
        yield {"design": method, "sites": n_points, "bias": errors.mean(), "sd": errors.std()} | {
            "coverage": ((table["ci_low"] <= truth) & (truth <= table["ci_high"])).mean(),
            "width": table["std_error"].median() / truth / errors.std(),
        }


BENCHMARKS = [speed, sizes, powers, analyses, probabilities, margins, areas]
