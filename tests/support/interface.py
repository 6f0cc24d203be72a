"""The public interface as lines of text: its names, its signatures and the shape of its results."""

import ast
import importlib
import inspect
import warnings

import numpy as np
import pandas as pd
from sklearn.linear_model import LogisticRegression

import skcube as sk

PACKAGES = ["accessor", "assignment", "design", "diagnostics", "distributed", "estimation"]
PACKAGES += ["exact", "model_selection", "planning", "plotting", "sampling"]
PACKAGES += ["datasets", "statistics"]


def study():
    """Made-up people, with a column for every role."""
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "x": rng.normal(size=120),
            "y": rng.normal(size=120),
            "east": rng.random(120),
            "north": rng.random(120),
            "size": rng.uniform(4, 8, 120),
            "kind": rng.choice(["u", "v"], 120),
            "region": np.repeat(["a", "b"], 60),
            "school": np.arange(120) // 4,
            "flag": np.arange(120) % 2,
            "event": rng.integers(0, 2, 120),
        }
    ).rename_axis("id")


def _on_dask(frame):
    importlib.import_module("skcube.distributed")
    return importlib.import_module("dask.dataframe").from_pandas(frame, npartitions=2)


def roots():
    """The modules, and the accessors' classes under the names by which users reach them."""
    modules = ["skcube", *(f"skcube.{name}" for name in PACKAGES)]
    frame = study()
    return {name: importlib.import_module(name) for name in modules} | {
        "df.cube": type(frame.cube),
        "df.cube.plot": type(frame.cube.plot),
        "ddf.cube": type(_on_dask(frame).cube),
    }


def class_modules():
    """The module under which a pickle names each public class."""
    modules = [owner for owner in roots().values() if inspect.ismodule(owner)]
    public = [getattr(module, name) for module in modules for name in module.__all__]
    return {cls.__name__: cls.__module__ for cls in public if inspect.isclass(cls)}


def find(path, roots):
    root = max((name for name in roots if f"{path}.".startswith(f"{name}.")), key=len)
    found = roots[root]
    for name in path.split(".")[root.count(".") + 1 :]:
        found = getattr(found, name)
    return found


def _members(cls):
    """All but the methods that scikit-learn generates, which differ between its releases."""
    names = [name for name in dir(cls) if not name.startswith("_") or name == "__call__"]
    return [name for name in names if not name.endswith("_request")]


def names_and_signatures():
    """Each owner's public names, and the signature of each callable under its shortest path."""
    owners = roots()
    names, signatures, seen = {}, {}, {id(owner) for owner in owners.values()}
    queue = list(owners.items())
    for path, owner in queue:
        names[path] = _members(owner) if inspect.isclass(owner) else list(owner.__all__)
        for name in names[path]:
            member = getattr(owner, name)
            if callable(member) and getattr(member, "__module__", "").startswith("skcube"):
                if inspect.ismodule(owner) and id(member) in seen:
                    continue
                seen.add(id(member))
                signatures[f"{path}.{name}"] = signature(member)
                if inspect.isclass(member):
                    queue.append((f"{path}.{name}", member))
    names["skcube"] += ["__version__", *PACKAGES]
    signatures["skcube.plotting.PlotAccessor"] = signature(owners["df.cube.plot"])
    return names, signatures


def signature(function):
    """It has no annotations, and ``...`` for a default that is no literal or is the version."""

    def written(default):
        if default is inspect.Parameter.empty:
            return default
        try:
            ast.literal_eval(repr(default))
        except (SyntaxError, ValueError):
            return ...
        return ... if default == sk.__version__ else default

    bare = [
        each.replace(annotation=each.empty, default=written(each.default))
        for each in inspect.signature(function).parameters.values()
    ]
    return str(inspect.Signature(bare)).replace("=Ellipsis", "=...")


def _samplers():
    balance, spread = {"balance": ["x"]}, {"spread": ["east", "north"]}
    plain = ["MaxEntropy", "Multinomial", "Pivotal", "Poisson", "Sampford", "SimpleRandom"]
    for name in [*plain, "Systematic"]:
        yield getattr(sk, f"{name}Sampler")(40)
    for name in ["GRTS", "LocalPivotal", "SCPS", "Tour", "Wave"]:
        yield getattr(sk, f"{name}Sampler")(40, **spread)
    yield sk.CubeSampler(40, **balance)
    yield sk.ReplacementCubeSampler(40, **balance)
    yield sk.LocalCubeSampler(40, **balance, **spread)
    yield sk.SpatiotemporalSampler(inclusion_prob=np.full((120, 2), 0.25), **spread)
    yield sk.DomainSizeSampler({"kind": {"u": 20, "v": 20}}, n=10, cluster="school")
    yield sk.MixtureSampler(sk.SimpleRandomSampler(40), sk.CubeSampler(**balance))
    yield sk.TwoStageSampler(sk.SampfordSampler(20, cluster="school"), sk.SimpleRandomSampler(2))


def _assigners():
    for name in ["Complete", "Cube", "CubeMatched", "GramSchmidt", "MatchedPairs", "Sequential"]:
        yield getattr(sk, f"{name}Assigner")(balance=["x"])
    yield sk.RerandomizedAssigner(balance=["x"], acceptance=0.2)
    yield sk.MixtureAssigner(sk.CompleteAssigner(), sk.CubeAssigner(balance=["x"]))


def _draws(frame):
    fitted, found = {}, {}
    for design in [*_samplers(), *_assigners()]:
        name = type(design).__name__
        fitted[name] = design.set_params(random_state=0).fit(frame)
        method = "sample" if name.endswith("Sampler") else "assign"
        found[f"{name}.{method}"] = getattr(design, method)()
    sample, sites = found["CubeSampler.sample"], found["GRTSSampler.sample"]
    found["GRTSSampler.reserve"] = fitted["GRTSSampler"].reserve(sites, 3)
    found["GRTSSampler.substitute"] = fitted["GRTSSampler"].substitute(sites, sites.index[:1])
    found["rotation_groups"] = sk.rotation_groups(sample, 2, random_state=0)
    found["fit_predict"] = fitted["CubeAssigner"].fit_predict(frame)
    found["joint_inclusion_prob"] = fitted["SampfordSampler"].joint_inclusion_prob([3, 5])
    found["approximate"] = sk.DevilleTilleVariance().approximate(fitted["CubeSampler"], "y")
    found["anticipated_variance"] = sk.diagnostics.anticipated_variance(
        fitted["CubeSampler"], "x", n_draws=20
    )
    fitted["CubeSampler"].fit_resample(frame, frame["y"])
    for name, arguments in {
        "clusters with replacement": {"method": "multinomial", "cluster": "school"},
        "probabilities as values": {"method": "pivotal", "proportional_to": np.ones(120)},
        "strata as values": {"method": "srs", "strata": np.arange(120) % 2},
    }.items():
        found[f"sample of {name}"] = frame.cube.sample(20, random_state=0, **arguments)
    enrolling = sk.SequentialAssigner(balance=["x"], random_state=0).partial_fit(frame)
    found["SequentialAssigner.partial_fit.assign"] = enrolling.assign()
    on_dask = _on_dask(frame)
    found["ddf.cube.sample"] = on_dask.cube.sample(40, balance=["x"], random_state=0).compute()
    found["ddf.cube.assign"] = on_dask.cube.assign(2, balance=["x"], random_state=0).compute()
    return fitted | found


def _surveys(frame):
    def drawn(method, **arguments):
        return frame.cube.sample(40, method=method, random_state=0, **arguments)

    sample, found = drawn("cube", balance=["x", "kind"]), {}
    for name, arguments in {
        "total": ["y"],
        "mean": [["y", "kind"]],
        "ratio": ["y", "size"],
        "quantile": ["y"],
    }.items():
        found[f"df.cube.{name}"] = getattr(sample.cube, name)(*arguments)
        found[f"df.cube.{name} by"] = getattr(sample.cube, name)(*arguments, by="region")
    found["df.cube.quantile of several"] = sample.cube.quantile("y", [0.4, 0.6])
    found["df.cube.mean by two"] = sample.cube.mean("y", by=["region", "flag"])
    found["df.cube.balance of a sample"] = sample.cube.balance()
    found["replicate_weights"] = sk.BootstrapVariance(2, random_state=0).replicate_weights(sample)
    calibrator = sk.Calibrator()
    found["Calibrator.fit_transform"] = calibrator.fit_transform(sample)
    sampford = sk.SampfordSampler(40, random_state=0).fit(frame)
    joint = sampford.joint_inclusion_prob()
    stages = sk.TwoStageSampler(sk.SampfordSampler(20, cluster="school"), sk.SimpleRandomSampler(2))
    for fitted in [
        calibrator,
        sk.HorvitzThompson().fit(sample, "y"),
        sk.Hajek().fit(sample, "y"),
        sk.HansenHurwitz().fit(drawn("multinomial"), "y"),
        sk.Ratio().fit(sample, "y", "size"),
        sk.Quantile(0.5).fit(sample, "y"),
        sk.RegressionEstimator(features=["x"]).fit(sample, "y", frame),
        sk.ModelBasedEstimator(features=["x"]).fit(sample, "y", frame),
        sk.BootstrapVariance(20, random_state=0).fit(sample, "y"),
        sk.DevilleTilleVariance().fit(sample, "y"),
        sk.MultinomialVariance().fit(sample, "y"),
        sk.PoissonVariance().fit(drawn("poisson"), "y"),
        sk.LocalMeanVariance().fit(drawn("grts", spread=["east", "north"]), "y"),
        sk.ReplacementCubeVariance().fit(drawn("replacement-cube", balance=["x"]), "y"),
        sk.TwoStageVariance().fit(stages.fit(frame).sample(0), "y"),
        sk.HorvitzThompsonVariance(joint).fit(sampford.sample(), "y"),
        sk.SenYatesGrundyVariance(joint).fit(sampford.sample(), "y"),
    ]:
        found[type(fitted).__name__] = fitted
    return found


def _trials(frame):
    trial = frame.cube.assign(["control", "drug", "talk"], balance=["x"], random_state=0)
    test = sk.RandomizationTest(n_draws=39, random_state=0)
    return {
        "df.cube.effects": trial.cube.effects("y"),
        "df.cube.effects of several": trial.cube.effects(["y", "east"]),
        "df.cube.effects by regression": trial.cube.effects("y", estimator="regression"),
        "df.cube.balance of a trial": trial.cube.balance(),
        "TreatmentEffect": sk.TreatmentEffect().fit(trial, "y"),
        "RandomizationTest": test.fit(trial, "y"),
    }


def _exact_tests(frame):
    rows, formula = frame.head(24), "event ~ flag + kind"
    simulated = {"method": "cube", "n_draws": 99, "random_state": 0}
    return {
        "ExactLogisticTest": sk.ExactLogisticTest("flag", formula=formula).fit(rows),
        "ExactPoissonTest": sk.ExactPoissonTest("flag", formula=formula).fit(rows),
        "simulated test": sk.ExactPoissonTest("flag", formula=formula, **simulated).fit(rows),
    }


def _tools(frame):
    tools, half = sk.diagnostics, np.arange(120) % 2 == 0
    options = {"balance": ["x"], "n_draws": 20, "random_state": 0}
    samplers = [sk.SimpleRandomSampler(40), sk.CubeSampler(40, balance=["x"])]
    subsampled = sk.model_selection.SubsampledEstimator(
        LogisticRegression(), sampler=sk.CubeSampler(40), random_state=0
    )
    return {
        "compare_designs of samplers": tools.compare_designs(
            frame, samplers, "y", spread=["east", "north"], **options
        ),
        "compare_designs of assigners": tools.compare_designs(
            frame, [sk.CompleteAssigner()], "y", **options
        ),
        "robustness": tools.robustness(samplers[0], frame),
        "mahalanobis_imbalance": tools.mahalanobis_imbalance(frame[["x"]], half),
        "voronoi_index": tools.voronoi_index(frame[["east", "north"]], np.full(120, 0.5), half),
        "moran_index": tools.moran_index(frame[["east", "north"]], np.full(120, 0.5), half),
        "inclusion_probabilities": sk.inclusion_probabilities(frame["size"], 40),
        "allocate": sk.allocate(frame["region"].value_counts(), 40),
        "rake_probabilities": sk.rake_probabilities(frame[["east", "north"]], [60, 60]),
        "SubsampledEstimator": subsampled.fit(frame[["x", "y"]], frame["event"]),
    }


def _shape(result, frame):
    """A table's columns and index names. The frame's own columns are written as ``...``."""
    if isinstance(result, pd.DataFrame):
        columns, own = result.columns.to_list(), frame.columns.to_list()
        if columns[: len(own)] == own:
            columns = ["...", *columns[len(own) :]]
        return f"DataFrame {columns} by {list(result.index.names)}"
    if isinstance(result, pd.Series):
        # Without a name for the index, its labels are what a program looks up.
        labels = result.index.to_list() if result.index.names == [None] else result.index.names
        return f"Series {result.name!r} by {list(labels)}"
    return None


def attributes_and_tables():
    """The attributes of each fitted object, and the shape of each table that any call gives."""
    frame, results = study(), {}
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        for part in (_draws, _surveys, _trials, _exact_tests, _tools):
            results |= part(frame)
        attributes, tables = {}, {name: _shape(result, frame) for name, result in results.items()}
        for name, result in results.items():
            if not type(result).__module__.startswith("skcube"):
                continue
            own = [each for each in {*vars(result), *_members(result)} if each[0] != "_"]
            if hasattr(result, "fit"):
                own = [each for each in own if each.endswith("_")]
            else:
                own = [each for each in own if not hasattr(float, each)]
            attributes[name] = sorted(each for each in own if hasattr(result, each))
            for each in attributes[name]:
                tables[f"{name}.{each}"] = _shape(getattr(result, each), frame)
            for method in ("summary", "conf_int"):
                if hasattr(result, method):
                    table = getattr(result, method)()
                    tables[f"{name}.{method}"] = _shape(table, frame) or type(table).__name__
    return attributes, {name: shape for name, shape in tables.items() if shape}
