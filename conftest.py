"""Settings for the tests and for the examples in the docstrings."""

import os
import sys
import warnings

import pytest

os.environ["MPLBACKEND"] = "agg"


def pytest_sessionstart(session):
    """Each worker compiles its part of the kernels, and later reads the others' from the cache.

    No test starts until all the workers have collected, so none compiles them a second time.
    """
    if worker := getattr(session.config, "workerinput", None):
        from skcube.__main__ import _jobs

        jobs, place = list(_jobs()), int(worker["workerid"].removeprefix("gw"))
        size = -(-len(jobs) // worker["workercount"])
        with warnings.catch_warnings(action="ignore"):
            for _, job in jobs[place * size :][:size]:
                job()


@pytest.fixture(autouse=True)
def close_figures():
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")
