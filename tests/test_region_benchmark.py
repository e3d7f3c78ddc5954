"""The measures of `benchmarks/regions.py`, against regions that are known in closed form."""

import math
import runpy
from pathlib import Path

import numpy as np
import pytest
import sympy as sp

import koopsym as ks
from koopsym.polynomials import ring_of, to_poly

BENCHMARKS = Path(__file__).parents[1] / "benchmarks"
x = sp.Symbol("x")


@pytest.fixture
def regions(monkeypatch):
    monkeypatch.syspath_prepend(BENCHMARKS)
    return runpy.run_path(BENCHMARKS / "regions.py")


@pytest.mark.parametrize(
    ("plant", "options", "length"),
    [
        (ks.System([x], [x**3 - 4 * x]), {}, 4),
        # At x = 1 the input holds −1, which leaves it 1/2 below: the plant escapes from x = 3/2.
        (ks.System([x], [x], [1]), {"equilibrium": {"x": 1}, "input_limit": 1.5, "saturate": True}, 1),
        (ks.System([x], [x], [1]), {"input_limit": 9, "box": {"x": (-0.25, 3)}}, 0.5),
    ],
)
def test_the_lqr_ellipsoid_of_one_state_is_the_known_interval(regions, plant, options, length):
    found = regions["lqr_ellipsoid"](*regions["posed"](plant, options), options.get("saturate"))
    assert found.volume == pytest.approx(length, rel=0.02)


def test_volumes_in_many_states(regions):
    states = sp.symbols("x:20")
    ball, quartic = sum(state**2 for state in states), sum(state**4 for state in states[:6])
    volume = regions["volume"](to_poly(4 * ball, ring_of(states)), sp.Integer(4))
    assert volume == pytest.approx(np.pi**10 / math.factorial(10))
    volume = regions["volume"](to_poly(quartic, ring_of(states[:6])), sp.Integer(1))
    assert volume == pytest.approx((2 * math.gamma(1.25)) ** 6 / math.gamma(2.5), rel=0.02)
