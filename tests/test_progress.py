"""Long work shows a bar when asked to, and stops on Ctrl-C."""

import _thread
import gc
import inspect
import signal
import threading
import time

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import skcube
from skcube import diagnostics, distributed, model_selection
from skcube._utils import progress as _progress

RNG = np.random.default_rng(0)
FRAME = pd.DataFrame(RNG.normal(size=(400, 12))).add_prefix("x").assign(y=RNG.poisson(0.2, 400))


def randomization(size, **options):
    trial = FRAME.cube.assign(3, random_state=0)
    skcube.RandomizationTest(n_draws=200 * size, n_jobs=2, **options).fit(trial, "y")


def exact(size, **options):
    test = skcube.ExactPoissonTest("x0", formula="y ~ x0 + x1", n_draws=2000 * size, **options)
    test.fit(FRAME.head(60))


def partitions(size, **options):
    def read(k):
        time.sleep(size / 500)
        return FRAME

    ddf = dd.from_map(read, range(10), meta=FRAME.iloc[:0])
    with dask.config.set(scheduler="threads", num_workers=2):
        distributed.sample(ddf, 10, **options)


def joint(size, **options):
    skcube.CubeSampler(40, **options).fit(FRAME).joint_inclusion_prob([0, 1], n_draws=700 * size)


def many_levels(size, **options):
    frame = pd.DataFrame({"g": pd.Categorical(np.arange(10_000) % (size + 1))})
    skcube.CubeSampler(1000, balance=["g"], n_jobs=2, **options).fit(frame).draw(30)


def many_arms(size, **options):
    frame = pd.concat([FRAME.iloc[:, :8]] * 5, ignore_index=True)
    assigner = skcube.CubeAssigner(min(2 * size, 50), strata=np.arange(2000) // 10, **options)
    assigner.fit(frame).draw(70)


# Each takes under a second at size 1, and half a minute or more at size 1000.
JOBS = {
    "many levels": many_levels,
    "many arms": many_arms,
    "joint probabilities": joint,
    "randomization test": randomization,
    "exact test": exact,
    "partitions": partitions,
    "comparison": lambda size, **options: diagnostics.compare_designs(
        FRAME, [skcube.CubeSampler(40)], n_draws=700 * size, **options
    ),
    "splits": lambda size, **options: list(
        model_selection.BalancedShuffleSplit(30 * size, **options).split(FRAME)
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("job", JOBS)
def test_a_bar_on_request_and_a_quick_stop(job, capsys):
    JOBS[job](1)
    assert capsys.readouterr() == ("", "")
    JOBS[job](1, progress=True)
    assert "%|" in capsys.readouterr().err
    pressed, threads = [], threading.active_count()

    def press():
        pressed.append(time.process_time())
        _thread.interrupt_main()

    timer = threading.Timer(0.5, press)
    # Python drops an interrupt that lands in a garbage collector's callback.
    gc.disable()
    # A process started in the background ignores Ctrl-C.
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    timer.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            JOBS[job](1000)
    finally:
        timer.cancel()
        timer.join()
        signal.signal(signal.SIGINT, handler)
        gc.enable()
    assert time.process_time() - pressed[0] < 2
    assert threading.active_count() <= threads


def test_auto_shows_a_bar_only_when_watched_and_late(capsys, monkeypatch):
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    monkeypatch.setattr(_progress, "_BAR_DELAY", 600)
    joint(1)
    assert not capsys.readouterr().err
    monkeypatch.setattr(_progress, "_BAR_DELAY", 0)
    joint(1)
    assert "%|" in capsys.readouterr().err


def test_every_design_takes_progress():
    exported = [getattr(skcube, name) for name in skcube.__all__]
    designs = [cls for cls in exported if hasattr(cls, "draw") or hasattr(cls, "from_glm")]
    assert len(designs) > 20
    for cls in designs:
        assert inspect.signature(cls).parameters["progress"].default == "auto", cls
