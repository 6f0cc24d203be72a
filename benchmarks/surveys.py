"""A survey's analyses, judged against the population's own, and their speed beside ``svy``."""

import importlib.metadata
import importlib.util
from functools import partial

import numpy as np
import pandas as pd

import skcube
from skcube.statistics import gini, poverty_rate, quintile_ratio

from .support import peers
from .support.frames import benchmark_frame, read
from .support.intervals import told

N_SAMPLES = 1000


def _schools():
    frame, arguments, _ = benchmark_frame("schools")
    frame = frame.assign(won=(frame["awards"] == "Yes") * 1, poor=frame["meals"] > 50)
    frame = frame.assign(tested=frame["api.stu"], one=1.0).reset_index(drop=True)
    return frame, arguments["balance"]


def _samplers(frame, balance):
    """Samples of about 200 schools."""
    within = skcube.SimpleRandomSampler(4)
    by_size = {"n": 55, "cluster": "dnum", "proportional_to": "one"}
    two_stages = partial(skcube.TwoStageSampler, second=within)
    samplers = {
        "simple": skcube.SimpleRandomSampler(200),
        "cube": skcube.CubeSampler(200, balance=balance),
        "stratified cube": skcube.CubeSampler(200, balance=balance, strata="stype"),
        "spread": skcube.LocalPivotalSampler(200, spread=["api99", "meals"], metric="standardized"),
        "two stages": two_stages(skcube.SampfordSampler(**by_size)),
        "two stages, balanced": two_stages(skcube.CubeSampler(**by_size, balance=["api99"])),
    }
    return {name: told(sampler.fit, frame)[0] for name, sampler in samplers.items()}


def _judged(tables, truth):
    """For each row of the tables: its coverage, and its standard error over the true one."""
    found = {name: np.array([table[name] for table in tables]) for name in tables[0]}
    error = np.sqrt(np.square(found["estimate"] - truth).mean(axis=0))
    return {
        "coverage": ((found["ci_low"] <= truth) & (truth <= found["ci_high"])).mean(axis=0),
        "width": np.sqrt(np.nanmean(np.square(found["std_error"]), axis=0)) / error,
    }


def _weighted(frame, sampler, rng):
    """A sample that has lost schools, and whole districts if it has those, and is raked."""
    sample = sampler.sample(rng)
    answers = rng.random(len(sample)) < np.where(sample["stype"] == "E", 0.8, 0.6)
    if sampler.design_.cluster:
        answers &= (rng.random(frame["dnum"].max() + 1) < 0.8)[sample["dnum"]] | (
            sample["cluster_prob"] == 1
        )
    totals = [frame["stype"].value_counts(), frame["poor"].value_counts(normalize=True)]
    return skcube.Calibrator(totals, method="raking").fit_transform(sample[answers])


def _errors_in_r(public, outcomes):
    design = public.cube.design
    code = """library(survey)
    described <- svrepdesign(data = as.data.frame(y), weights = w, repweights = replicates,
        type = "other", scale = 1, rscales = scales, mse = TRUE)
    SE(svymean(y, described))"""
    arrays = {"y": public[outcomes], "w": public[design.weight]}
    arrays["replicates"] = public[list(design.replicate_weights)]
    arrays["scales"] = np.broadcast_to(design.replicate_scale, len(design.replicate_weights))
    return peers.run_r(code, **arrays)


def weighting(n_samples=N_SAMPLES, n_files=20):
    """After nonresponse and raking: coverage, and a public file's errors over the linearized."""
    frame, balance = _schools()
    outcomes = ["api00", "won", "ell", "tested"]
    for design, sampler in _samplers(frame, balance).items():
        rng = np.random.default_rng(0)
        samples = [told(_weighted, frame, sampler, rng)[0] for _ in range(n_samples)]
        tables = [told(own.cube.mean, outcomes)[0] for own in samples]
        coverage = _judged(tables, frame[outcomes].mean().to_numpy())["coverage"]
        for method in ("jackknife", "bootstrap"):
            files = [told(own.cube.with_replicates, method)[0] for own in samples[:n_files]]
            errors = np.array([own.cube.mean(outcomes)["std_error"] for own in files])
            ratios = errors / [table["std_error"] for table in tables[:n_files]]
            in_r = _errors_in_r(files[0], outcomes) if peers.version("survey") else np.nan
            yield {
                "design": design,
                "least coverage": coverage.min(),
                "most coverage": coverage.max(),
                "replicates": method,
                "mean ratio": ratios.mean(),
                "least": ratios.min(),
                "most": ratios.max(),
                "R differs by": np.abs(in_r / errors[0] - 1).max(),
            }


def panels(n_samples=N_SAMPLES):
    """The change between two periods of a rotating sample, as sites keep their values or not."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.random((600, 2)), columns=["east", "north"])
    trend, lasting = np.sin(4 * frame["east"]), rng.normal(size=600)
    for frac, later, shared in (
        (0.1, 1, "none"),
        (0.5, 1, "none"),
        (0.5, 2, "all"),
        (0.4, 2, "half"),
    ):
        sampler = skcube.SpatiotemporalSampler(frac=frac, periods=3, spread=["east", "north"])
        samples = [sampler.fit(frame).sample(0), *map(sampler.sample, range(1, n_samples))]
        for correlation in (0.9, 0.0):
            noise = np.sqrt(1 - correlation) * rng.normal(size=(3, 600))
            y = trend.to_numpy() + np.sqrt(correlation) * lasting + noise
            tables = [
                own.cube.difference(y[own["period"].cat.codes, own.index], "period").iloc[
                    [later - 1]
                ]
                for own in samples
            ]
            found = _judged(tables, (y[later] - y[0]).mean())
            labels = {"share visited": frac, "sites in both": shared, "correlation": correlation}
            yield labels | {name: found[name][0] for name in ("coverage", "width")}


def _public_file(n_rows):
    rng = np.random.default_rng(0)
    cluster = rng.integers(2000, size=n_rows)
    data = pd.DataFrame(rng.normal(size=(n_rows, 3)), columns=["x1", "x2", "x3"])
    data["y"] = data["x1"] + rng.normal(size=n_rows) + rng.normal(size=2000)[cluster]
    columns = {"stratum": cluster // 4, "cluster": cluster, "domain": rng.integers(50, size=n_rows)}
    return data.assign(**columns, w=rng.uniform(50, 150, n_rows), event=(data["y"] > 0) * 1)


def _jobs(data):
    """Each job in skcube, and in svy, with the description of the design counted in both."""

    def ours():
        return {"design": skcube.Design(weight="w", strata="stratum", cluster="cluster")}

    def theirs():
        import polars
        import svy

        design = svy.Design(stratum="stratum", psu="cluster", wgt="w")
        return svy.Sample(polars.from_pandas(data), design)

    terms = ["x1", "x2", "x3"]
    return {
        "mean": (lambda: data.cube.mean("y", **ours()), lambda: theirs().estimation.mean("y")),
        "share": (
            lambda: data.cube.mean("event", **ours()),
            lambda: theirs().estimation.mean("event"),
        ),
        "domain means": (
            lambda: data.cube.mean("y", by="domain", **ours()),
            lambda: theirs().estimation.mean("y", by="domain"),
        ),
        "median": (
            lambda: data.cube.quantile("y", **ours()),
            lambda: theirs().estimation.median("y"),
        ),
        "domain medians": (
            lambda: data.cube.quantile("y", by="domain", **ours()),
            lambda: theirs().estimation.median("y", by="domain"),
        ),
        "linear regression": (
            lambda: data.cube.glm("y ~ x1 + x2 + x3", **ours()),
            lambda: theirs().glm.fit(y="y", x=terms),
        ),
        "logistic regression": (
            lambda: data.cube.glm("event ~ x1 + x2 + x3", family="binomial", **ours()),
            lambda: theirs().glm.fit(y="event", x=terms, family="binomial"),
        ),
    }


def speed():
    """1,000,000 rows in 500 strata, 2,000 clusters and 50 domains, and memory against a tenth."""
    has_svy = importlib.util.find_spec("svy") is not None
    name = f"svy {importlib.metadata.version('svy')}" if has_svy else "svy is not installed"
    smaller = _jobs(_public_file(100_000))
    for job, (ours, theirs) in _jobs(_public_file(1_000_000)).items():
        peer = name, peers.best_time(theirs) if has_svy else np.nan
        row, peak = peers.race(job, peers.best_time(ours), peer), peers.peak_memory(ours)
        yield row | {"MB": peak / 2**20, "memory growth": peak / peers.peak_memory(smaller[job][0])}


def _income_indicators(y):
    return {"gini": gini(y), "poor": poverty_rate(y), "s80/s20": quintile_ratio(y)}


def indicators():
    """Three income indicators in the nine regions of eusilc, with 500 bootstrap replicates."""
    data = read("eusilc")
    design = skcube.Design(weight="rb050", strata="db040", cluster="db030", fpc=False)
    job = partial(data.cube.estimate, _income_indicators("eqIncome"), by="db040", design=design)
    ours, table, peer, found = (
        peers.median_time(job),
        job(),
        ("survey and laeken are not installed", np.nan),
        np.full(55, np.nan),
    )
    if peers.version("survey") and peers.version("laeken"):
        # The clock starts once the replicates are made. Ours includes making them.
        code = """library(survey); library(laeken); data <- data.frame(y, w, region, home)
        described <- svydesign(ids = ~home, strata = ~region, weights = ~w, data = data)
        described <- as.svrepdesign(described, type = "subbootstrap", replicates = 500)
        start <- Sys.time()
        found <- withReplicates(described, function(w, data) {
            by <- function(f) f(data$y, w, breakdown = factor(data$region))$valueByStratum$value
            c(rbind(by(gini) / 100, by(arpr) / 100, by(qsr)))
        })
        c(as.numeric(Sys.time() - start, units = "secs"), coef(found), SE(found))"""
        columns = {"y": "eqIncome", "w": "rb050", "home": "db030"}
        arrays = {name: data[own] for name, own in columns.items()}
        found = peers.run_r(code, 600, region=pd.factorize(data["db040"], sort=True)[0], **arrays)
        peer = f"survey {peers.version('survey')}, laeken {peers.version('laeken')}", found[0]
    estimates, errors = table[["estimate", "std_error"]].to_numpy().T / found[1:].reshape(2, -1)
    agreement = {
        "estimates differ by": np.abs(estimates - 1).max(),
        "error over R's": errors.mean(),
    }
    yield peers.race("27 estimates", ours, peer) | agreement


def _auc(rows, weight):
    """By Mann and Whitney's count, for rows that are sorted by their score."""
    is_ill = rows["ill"].to_numpy()
    below = np.cumsum(weight * ~is_ill)
    return (weight * is_ill) @ below / (weight @ is_ill) / below[-1]


def functions(n_samples=300):
    """The Gini index, the poverty rate and an AUC, with eusilc as the population and n near 500."""
    rng, frame = np.random.default_rng(0), read("eusilc")
    frame = frame.rename(columns={"eqIncome": "income", "db030": "home", "db040": "region"})
    frame["tax"] = (frame["income"] + 500) * rng.lognormal(0, 0.15, len(frame))
    frame["band"] = pd.qcut(frame["tax"], [0, 0.1, 0.2, 0.5, 0.8, 0.95, 1], labels=list("abcdef"))
    frame["score"] = frame["age"] / 25 + rng.normal(size=len(frame))
    frame["ill"] = frame["score"] + rng.logistic(size=len(frame)) > 3
    frame = frame.sort_values("score", ignore_index=True)
    statistics = {"gini": gini("income"), "poor": poverty_rate("income"), "auc": _auc}
    truth = np.array([own(frame, np.ones(len(frame))) for own in statistics.values()])
    raking = skcube.Calibrator(
        [frame[name].value_counts() for name in ("region", "rb090")], method="raking"
    )
    samplers = {
        "simple": skcube.SimpleRandomSampler(500),
        "balanced": skcube.CubeSampler(500, balance=["tax", "band"]),
        "clustered and raked": skcube.SimpleRandomSampler(210, cluster="home", strata="region"),
    }
    for design, sampler in samplers.items():
        sampler.fit(frame)
        tables = []
        for seed in range(n_samples):
            sample = sampler.sample(rng).sort_values("score")
            sample = raking.fit_transform(sample) if "raked" in design else sample
            tables.append(
                told(
                    partial(sample.cube.estimate, n_replicates=200, random_state=seed), statistics
                )[0]
            )
        figures, every = _judged(tables, truth), pd.concat(tables)
        errors = np.sqrt(np.square(np.array([own["estimate"] for own in tables]) - truth).mean(0))
        lengths = (every["ci_high"] - every["ci_low"]).groupby("variable").mean()
        for k, name in enumerate(statistics):
            row = {"design": design, "statistic": name, "error": errors[k], "length": lengths[name]}
            yield row | {figure: values[k] for figure, values in figures.items()}


BENCHMARKS = [speed, weighting, panels, indicators, functions]
