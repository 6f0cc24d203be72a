"""A Numba that lacks what the tuned kernels use costs speed, and changes no result."""

import json
import os
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numba.core.errors import TypingError

import skcube
from skcube._kernels import jit
from skcube._kernels.cube import harvest

DRAW = """
import numpy as np
import pandas as pd
import skcube

def draw(landing):
    frame = pd.DataFrame(np.random.default_rng(0).lognormal(size=(120, 10))).add_prefix("x")
    frame["kind"] = pd.Categorical(np.arange(120) % 3)
    common = {"proportional_to": "x0", "random_state": 0}
    samplers = [
        skcube.CubeSampler(30, balance=list(frame), landing=landing, **common),
        skcube.LocalPivotalSampler(30, spread=["x1", "x2"], **common),
    ]
    return [np.asarray(sampler.fit(frame).draw(5)).tolist() for sampler in samplers]
"""
REPORT = """
import json
import warnings

{before_import}
with warnings.catch_warnings(action="error", category=RuntimeWarning):
    import skcube
{definitions}
with warnings.catch_warnings(record=True, action="always") as caught:
    result = {expression}
print(json.dumps([result, [str(w.message) for w in caught if w.category is RuntimeWarning]]))
"""
# Kernels of a script are never cached, so this one is compiled in every run.
PARTIAL_SUM = """
import numpy as np
from skcube._kernels.jit import lean_kernel
from skcube._kernels.lanes import load_part, total

@lean_kernel
def partial_sum(numbers, count):
    numbers[0] += 1.0
    return total(load_part(numbers, 0, count))
"""
UNKNOWN_INTRINSIC = """
from skcube._kernels.tuned import intrinsics

call = intrinsics._call
intrinsics._call = lambda builder, name, *rest: call(builder, name.replace("masked", "gone"), *rest)
"""


def run(expression, definitions, before_import="", **settings):
    """In a new process: the expression's value, and the warnings that it gave."""
    script = REPORT.format(
        expression=expression, definitions=definitions, before_import=before_import
    )
    done = subprocess.run(
        [sys.executable, "-c", script],
        cwd=Path(skcube.__file__).parent.parent,
        env=os.environ | settings,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def tuned_draws(landing):
    namespace = {}
    exec(DRAW, namespace)
    return namespace["draw"](landing)


def assert_one_warning(messages, cause):
    (message,) = messages
    assert "slower" in message and "right" in message and cause in message


@pytest.mark.slow
def test_the_same_samples_are_drawn_without_a_private_class_or_an_intrinsic():
    # One test for both, so that the second finds the plain kernels in the cache.
    expected = tuned_draws("drop")
    removal = "import numba.core.typed_passes as passes; del passes.NativeLowering"
    draws, messages = run("draw('drop')", DRAW, removal)
    assert draws == expected
    assert_one_warning(messages, "NativeLowering")

    (value, draws), messages = run(
        "partial_sum(np.arange(8.0), 3), draw('drop')", DRAW + PARTIAL_SUM + UNKNOWN_INTRINSIC
    )
    assert value == 4 and draws == expected
    assert_one_warning(messages, "llvm.gone.load")


@pytest.mark.slow
def test_a_private_option_may_be_gone():
    removal = "from numba.core.cpu import CPUTargetOptions; CPUTargetOptions._nrt = None"
    value, messages = run("partial_sum(np.arange(8.0), 3)", PARTIAL_SUM, removal)
    assert value == 4
    assert_one_warning(messages, "_nrt")


@pytest.mark.slow
def test_without_the_compiler_the_kernels_run_quietly_as_python():
    draws, messages = run("draw('auto')", DRAW, NUMBA_DISABLE_JIT="1")
    assert draws == tuned_draws("auto") and not messages


@jit.kernel
def count_and_fail(calls):
    calls[0] += 1
    raise FloatingPointError("overflow")


def test_a_kernel_that_raises_is_not_run_again():
    calls = np.zeros(1)
    with pytest.raises(FloatingPointError):
        count_and_fail(calls)
    assert calls[0] == 1 and jit._failure is None


def test_wrong_arguments_do_not_slow_the_other_kernels():
    with pytest.raises(TypingError):
        count_and_fail(1.0)
    assert jit._failure is None


def test_a_kernel_is_pickled_by_name():
    assert pickle.loads(pickle.dumps(harvest)) is harvest
