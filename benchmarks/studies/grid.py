"""Simulate generated studies against the truth: python -m benchmarks grid"""

import argparse
import os
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import pandas as pd
from threadpoolctl import threadpool_limits
from tqdm.auto import tqdm

from .selection import covering, crossed, drawn_at_random
from .study import Study
from .verdict import judge

N_RANDOM = 40
_FIGURES = ["coverage", "rejects", "width", "bias"]


def studies_of(seed):
    """Every pair of levels, a full crossing for the two default designs, and random studies."""
    trial = Study("cube trial", statistic="effect", fraction="all rows")
    defaults = [crossed(each, "structure", "part", "outcome") for each in (Study(), trial)]
    every = [*covering(seed), *defaults[0], *defaults[1], *drawn_at_random(seed, N_RANDOM)]
    return list(dict.fromkeys(every))


def simulate(studies, seed, n_jobs):
    """A row for each study."""
    with ProcessPoolExecutor(n_jobs, initializer=threadpool_limits, initargs=(1,)) as pool:
        rows = tqdm(pool.map(partial(judge, seed=seed), studies), total=len(studies), unit="study")
        return pd.DataFrame(
            rows, columns=["study", "result", "reason", *_FIGURES, "samples", "set aside"]
        )


def _show(title, rows):
    if len(rows):
        print(f"\n{title}")
    for row in rows.to_dict("records"):
        figures = [f"{name} {row[name]:.3g}" for name in _FIGURES if pd.notna(row[name])]
        print(f"  {row['study']}\n      {'; '.join(filter(None, [row['reason'], *figures]))}")


def report(table):
    """Print the studies that did not pass, and the count of each result."""
    bounded = table["study"].map(lambda name: Study.named(name).bounded)
    for reason, widths in table["width"][bounded != ""].dropna().groupby(bounded):
        print(
            f"Upper bounds in {len(widths)} studies, as {reason}. Their median width is "
            f"{widths.median():.2f}, and the greatest {widths.max():.2f}."
        )
    for result, title in (("refused", "Refused"), ("warns", "Mostly warn")):
        for reason, rows in table[table["result"] == result].groupby("reason"):
            print(f"\n{title}: {reason} ...", *rows["study"], sep="\n  ")
    _show("Fail:", table[table["result"] == "fails"])
    counts = (
        table["result"]
        .value_counts()
        .reindex(["passes", "fails", "warns", "refused"], fill_value=0)
    )
    print(f"\n{counts['passes']} of {len(table)} studies pass.", end=" ")
    print("{fails} fail, {warns} mostly warn, and {refused} are refused.".format(**counts))


def main(arguments):
    parser = argparse.ArgumentParser(prog="python -m benchmarks grid")
    parser.add_argument("filter", nargs="*", help="only the studies that have all these levels")
    parser.add_argument("--seed", type=int, default=0, help="of the studies and of their data")
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="the number of processes")
    parser.add_argument("--save", metavar="CSV", help="write every study's figures to this file")
    parser.add_argument("--against", metavar="CSV", help="repeat the studies of a saved run")
    options, start = parser.parse_args(arguments), time.perf_counter()
    earlier = options.against and pd.read_csv(options.against, index_col="study")["result"]
    studies = list(map(Study.named, earlier.index)) if options.against else studies_of(options.seed)
    studies = [study for study in studies if set(options.filter) <= set(study)]
    if not studies:
        parser.error(f"No study has all of {options.filter}. The levels are in benchmarks/studies.")
    table = simulate(studies, options.seed, options.jobs)
    if options.save:
        table.to_csv(options.save, index=False)
    report(table)
    if options.against:
        is_worse = (table["study"].map(earlier) == "passes") & (table["result"] != "passes")
        print(f"{is_worse.sum()} that passed before do not pass now.")
        _show("They are:", table[is_worse])
    print(f"It took {time.perf_counter() - start:.0f} s.")
