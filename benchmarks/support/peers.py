"""Run the R packages that are installed, as black boxes, and time both sides alike."""

import functools
import gc
import shutil
import subprocess
import tempfile
import time
import timeit
import tracemalloc
from pathlib import Path

import numpy as np

PACKAGES = ("BalancedSampling", "sondage", "sampling", "StratifiedSampling", "WaveSampling")
TIME_LIMIT = 120


@functools.cache
def version(package):
    """The installed version of an R package, or None."""
    if not shutil.which("Rscript"):
        return None
    command = ["Rscript", "-e", f'cat(as.character(packageVersion("{package}")))']
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    return result.stdout if result.returncode == 0 else None


def run_r(code, limit=TIME_LIMIT, **arrays):
    """The numbers that R ``code`` evaluates to, with the arrays as variables; None if too slow."""
    with tempfile.TemporaryDirectory() as folder:
        lines = []
        for name, array in arrays.items():
            array = np.asarray(array, float)
            array.T.tofile(Path(folder, name))
            lines.append(f'{name} <- readBin("{name}", "double", {array.size})')
            if array.ndim == 2:
                lines.append(f"dim({name}) <- c{array.shape}")
        lines.append(f'writeBin(as.double({{ {code} }}), "result")')
        Path(folder, "job.R").write_text("\n".join(lines))
        try:
            done = subprocess.run(
                ["Rscript", "job.R"], cwd=folder, capture_output=True, text=True, timeout=limit
            )
        except subprocess.TimeoutExpired:
            return None
        if done.returncode:
            raise RuntimeError(done.stderr)
        return np.fromfile(Path(folder, "result"))


def best_time(job, repeats=7):
    """The shortest of some warm runs, in seconds."""
    job()
    times = []
    while (len(times) < repeats or sum(times) < 2) and sum(times) < 5:
        start = time.perf_counter()
        job()
        times.append(time.perf_counter() - start)
    return min(times)


def fastest_peer(calls, **arrays):
    """The fastest installed peer and its seconds. ``calls`` maps a package to its R call.

    Like us, a peer gets seven runs and two seconds at least, but starts none after five seconds.
    One that passes the time limit counts as taking that long.
    """
    times = {}
    for package, call in calls.items():
        if version(package):
            code = f"""loadNamespace("{package}"); times <- c()
            while ((length(times) < 7 || sum(times) < 2) && sum(times) < 5) {{
                start <- Sys.time(); {call}
                times <- c(times, as.numeric(Sys.time() - start, units = "secs"))
            }}
            min(times)"""
            result = run_r(code, **arrays)
            name = f"{package} {version(package)}" + (" (stopped)" if result is None else "")
            times[name] = TIME_LIMIT if result is None else result[0]
    return min(times.items(), key=lambda item: item[1], default=("none installed", np.nan))


def median_time(job):
    """The median of five warm runs, in seconds."""
    job()
    # A short job is repeated, so that the clock and the caches don't decide.
    number = int(0.05 / timeit.timeit(job, number=1)) + 1
    times = timeit.repeat(job, "gc.enable()", number=number, repeat=5, globals={"gc": gc})
    return np.median(times) / number


def median_peer(calls, **arrays):
    """The peer that is fastest in one run, and the median of five more."""

    def timed(package, runs, limit, number=1):
        code = f"""loadNamespace("{package}"); median(sapply(1:{runs}, function(run) {{
            start <- Sys.time(); for (again in 1:{number}) {{ {calls[package]} }}
            as.numeric(Sys.time() - start, units = "secs") / {number}
        }}))"""
        result = run_r(code, limit, **arrays)
        return np.inf if result is None else result[0]

    best, seconds = None, TIME_LIMIT
    for package in filter(version, calls):
        if (own := timed(package, 1, min(3 * seconds + 10, TIME_LIMIT))) < seconds:
            best, seconds = package, own
    if best is None:
        return "none installed", np.nan
    return f"{best} {version(best)}", timed(best, 5, 10 * TIME_LIMIT, int(0.1 / seconds) + 1)


def race(job, ours, peer):
    """One row of a table of speeds. ``peer`` is what ``fastest_peer`` gave."""
    name, seconds = peer
    return {"job": job, "skcube s": ours, "peer s": seconds, "ratio": seconds / ours, "peer": name}


def peak_memory(job):
    """The most bytes that a job holds at once."""
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak
