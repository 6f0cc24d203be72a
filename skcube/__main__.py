"""``python -m skcube compile`` compiles every method ahead of its first use."""

import argparse
import sys
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import skcube

from ._kernels import cache_folder, compilations


def _jobs() -> Iterator[tuple[str, Callable[[], object]]]:
    """Small jobs that together call every kernel, with all the types that it gets."""
    rng = np.random.default_rng(0)
    large = pd.DataFrame(rng.normal(size=(20_000, 2)), columns=["x", "z"])
    large["size"], large["a"], large["b"] = 1 + rng.random(20_000), *rng.integers(0, 3, (2, 20_000))
    large["y"] = rng.poisson(1, 20_000)
    small: Any = large.head(90)
    sample, both = partial(small.cube.sample, 20, proportional_to="size"), ["x", "z"]

    yield "the cube", partial(sample, balance=both, strata="a")
    stratified = partial(small.cube.sample, 45, balance=["x"], strata="a")
    yield "its standard errors", lambda: stratified().cube.mean(["y", "z"], by="b")
    yield "the cube for large frames", lambda: skcube.CubeSampler(2000).fit(large[both]).sample()
    yield "the cube with margins", partial(sample, balance=both, strata="a", margins="b")
    yield "the cube with replacement", partial(sample, balance=both, replace=True)
    yield "simple random samples", partial(small.cube.sample, 20, method="srs", strata="a")
    for method in ("poisson", "multinomial", "pivotal", "systematic", "sampford"):
        yield f"{method} samples", partial(sample, method=method, strata=None)
    exact = skcube.MaxEntropySampler(20, proportional_to="size", strata="a").fit
    yield (
        "max-entropy samples",
        lambda: (sampler := exact(small)).sample().size + sampler.joint_inclusion_prob().size,
    )
    for method in ("local-cube", "scps", "grts", "tour", "wave"):
        yield f"{method} samples", partial(sample, method=method, spread=both)
    for variant in (1, 2):
        local = partial(sample, method="local-pivotal", spread=both, variant=variant)
        yield f"local-pivotal samples of variant {variant}", local
    yield "spatiotemporal samples", partial(sample, method="spatiotemporal", spread=both, periods=3)

    def trial(arms: int, **arguments: Any) -> None:
        assigned = small.cube.assign(arms, **arguments)
        assigned.cube.effects("y", by="b")
        skcube.RandomizationTest(n_draws=19).fit(assigned, "y")

    yield "the cube's trials", partial(trial, 3, balance=both, refine=True)
    yield "completely randomized trials", partial(trial, 2, method="complete")
    yield "trials in blocks", partial(trial, 2, method="complete", strata="a")
    for method in ("rerandomized", "gram-schmidt", "cube-matched", "sequential"):
        yield f"{method} trials", partial(trial, 2, method=method, balance=both)
    yield "the biased coin", partial(trial, 2, method="sequential", balance=both, coin=0.75)
    for how in ("enumerate", "cube"):
        test = skcube.ExactPoissonTest("a", formula="y ~ a + b", method=how, n_draws=99)
        yield f"exact tests by {how}", partial(test.fit, small.head(20))


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m skcube")
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser("compile", help="compile every method now, and keep the result")
    parser.parse_args(arguments)
    if (folder := cache_folder()) is None:
        sys.exit(
            "There is nowhere to keep compiled code. Run this as a user who may write to the "
            "installation, or set NUMBA_CACHE_DIR to a folder that can be written."
        )
    compilations.announce, start = lambda: None, time.perf_counter()
    for name, job in _jobs():
        print(f"Compiling {name}", flush=True)
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            job()
    print(f"Done in {time.perf_counter() - start:.0f} s. The compiled code is under {folder}.")


if __name__ == "__main__":
    main()
