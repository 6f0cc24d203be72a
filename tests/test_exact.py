"""The exact tests against their laws."""

import numpy as np
import pandas as pd
import pytest

from skcube import ExactLogisticTest, ExactPoissonTest

STROKES = pd.DataFrame(
    [(0, 0, 12, 15), (0, 1, 13, 10), (1, 0, 15, 4), (1, 1, 1, 0)],
    columns=["treat", "old", "men", "y"],
)
DRUG = pd.DataFrame(
    [(1, 1, 16, 27), (0, 1, 10, 19), (1, 0, 13, 32), (0, 0, 7, 21)],
    columns=["sex", "treat", "y", "m"],
)
ADMISSION = pd.DataFrame(
    [(0, 0, 0, 12), (0, 1, 4, 8), (1, 0, 1, 5), (1, 1, 7, 7)],
    columns=["female", "calculus", "y", "m"],
)
# The doubled p, mid-p, probability p, estimate and 95% limits, from an independent enumeration.
# Stata's expoisson gives 0.0026 and 0.2794 for the strokes.
REFERENCES = [
    (
        ExactPoissonTest("treat", formula="y ~ treat + old", exposure="men"),
        STROKES,
        (0.0026004205, 0.0015344892, 0.0019854373, -1.5943059, -3.0050893, -0.4701708),
    ),
    (
        ExactPoissonTest("old", formula="y ~ treat + old", exposure="men"),
        STROKES,
        (0.27943754, 0.20930167, 0.23986905, -0.5112067, -1.4161792, 0.3429232),
    ),
    (
        ExactPoissonTest("heat", formula="not_ready ~ heat + C(soak)", exposure="total"),
        "ingots",
        (0.00089454539, 0.00071363892, 0.0040362093, 0.0842510, 0.0351475, 0.1326191),
    ),
    (
        ExactPoissonTest("soak", formula="not_ready ~ soak + C(heat)", exposure="total"),
        "ingots",
        (0.84257445, 0.8290428, 0.64023997, 0.0449052, -0.6316338, 0.6340178),
    ),
    (
        ExactLogisticTest("treat", formula="y ~ treat + sex", trials="m"),
        DRUG,
        (0.093822008, 0.065605967, 0.072025635, 0.7559267, -0.1133375, 1.6460149),
    ),
    (
        ExactLogisticTest("female", formula="y ~ female + calculus", trials="m"),
        ADMISSION,
        (0.030165913, 0.015082956, 0.015082956, 2.3365920, 0.2044942, np.inf),
    ),
]


def changed(test, **arguments):
    return type(test)(**test.get_params() | arguments)


@pytest.fixture(params=REFERENCES, ids=lambda case: case[0].formula + "/" + case[0].term)
def reference(request):
    test, frame, figures = request.param
    if isinstance(frame, str):
        frame = request.getfixturevalue("data")(frame)
    return test, frame, figures


def test_enumeration_gives_the_reference_values(reference):
    test, frame, figures = reference
    fitted, other = changed(test).fit(frame), changed(test, two_sided="probability").fit(frame)
    assert (fitted.method_, fitted.mc_error_) == ("enumerate", 0)
    assert (fitted.pvalue_, fitted.mid_pvalue_, other.pvalue_) == pytest.approx(figures[:3], 1e-7)
    assert (fitted.coef_, *fitted.conf_int()) == pytest.approx(figures[3:], abs=6e-8)


def test_the_cube_is_near_the_reference_values(reference):
    test, frame, figures = reference
    cube = changed(test, method="cube", random_state=0).fit(frame)
    assert (cube.method_, cube.tol_) == ("cube", 0)
    assert abs(cube.pvalue_ - figures[0]) < 4 * cube.mc_error_
    width = 2 * (figures[3] - figures[4])
    assert (cube.coef_, *cube.conf_int()) == pytest.approx(figures[3:], abs=0.03 * width)
    other = changed(cube, two_sided="probability").fit(frame)
    assert abs(other.pvalue_ - figures[2]) < 4 * other.mc_error_
