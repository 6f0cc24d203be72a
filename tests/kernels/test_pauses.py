"""Long compiled work pauses, and no result depends on that."""

import sys
import threading
import time

import numpy as np
import pandas as pd
import pytest

import skcube
from skcube._kernels import compiling, jit, pauses
from skcube._utils import Workers
from skcube._utils.progress import _announce_compiling

RNG = np.random.default_rng(0)
FRAME = pd.DataFrame(RNG.lognormal(size=(300, 14))).add_prefix("x")
X = list(FRAME)
FRAME = FRAME.assign(a=RNG.integers(0, 7, 300), b=RNG.integers(0, 5, 300))
DESIGNS = {
    "cube": skcube.CubeSampler(60, balance=X, proportional_to="x0"),
    "strata": skcube.CubeSampler(60, balance=X[:3], strata="a", landing="drop"),
    "margins": skcube.CubeSampler(60, balance=X[:3], strata="a", margins="b"),
    "replacement": skcube.ReplacementCubeSampler(400, balance=X[:4], strata="b"),
    "arms": skcube.CubeAssigner(4, balance=X[:4], strata=np.arange(300) // 3),
}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", DESIGNS)
def test_a_pause_after_every_step_changes_no_draw(name, monkeypatch):
    design, shares = DESIGNS[name].fit(FRAME), []
    expected = design.draw(3, 0)
    monkeypatch.setattr(pauses, "BUDGET", 0)
    with pauses.watched(None, shares.append):
        np.testing.assert_array_equal(design.draw(3, 0), expected)
    assert len(shares) > 300 and 0 <= min(shares) < max(shares) < 1


def test_one_long_flight_has_a_bar(monkeypatch, capsys):
    sampler = skcube.CubeSampler(60, balance=X[:3], progress=True).fit(FRAME)
    sampler.sample()
    assert "%|" not in capsys.readouterr().err
    monkeypatch.setattr(pauses, "BUDGET", 0)
    sampler.sample()
    assert "100%|" in capsys.readouterr().err


def test_tasks_on_threads_end_when_their_results_are_no_longer_wanted():
    def task(number):
        while number:
            pauses.check_wanted()
            time.sleep(0.001)

    threads, results = threading.active_count(), Workers(2)(task, [0, 1, 1])
    next(results)
    results.close()
    assert threading.active_count() <= threads


def test_work_aside_gives_its_result_or_its_error_and_can_be_left():
    assert pauses.aside(threading.get_ident, True) != threading.get_ident()
    with pytest.raises(ZeroDivisionError):
        pauses.aside(lambda: 1 / 0, True)
    stop, release = threading.Event(), threading.Event()
    stop.set()
    with pauses.watched(stop, None), pytest.raises(pauses.GivenUp):
        pauses.aside(release.wait, True)
    release.set()


@pytest.mark.parametrize(
    ("progress", "terminal", "said"),
    [("auto", True, 1), ("auto", False, 0), (True, False, 1), (False, True, 0)],
)
def test_compiling_is_announced_once_where_a_bar_would_be(
    progress, terminal, said, monkeypatch, capsys
):
    monkeypatch.setattr("sys.stderr.isatty", lambda: terminal)
    monkeypatch.setattr(jit.compilations, "announce", _announce_compiling)
    select = skcube.CubeSampler._select

    def compiling(*arguments):
        for source in ("lambda: 1", "lambda: 2"):
            jit.lean_kernel(eval(source))()
        return select(*arguments)

    monkeypatch.setattr(skcube.CubeSampler, "_select", compiling)
    FRAME.cube.sample(60, balance=X[:2], progress=progress)
    assert capsys.readouterr().err.count("is compiling") == said


def test_ctrl_c_is_put_off_while_llvm_calls_back(monkeypatch):
    again = threading.Event()
    monkeypatch.setattr(compiling._thread, "interrupt_main", again.set)
    call = "interrupt(2, sys._getframe())"
    names = {"interrupt": compiling._interrupt, "sys": sys}
    eval(call, {"__name__": "llvmlite.binding.executionengine", **names})
    assert again.wait(5)
    with pytest.raises(KeyboardInterrupt):
        eval(call, {"__name__": "numba.core.lowering", **names})
