"""A reason that rules out every certificate is a claim, so it has to be true."""

import numpy as np
import pytest
import sympy as sp

import koopsym as ks

x = sp.symbols("x:4")


@pytest.mark.parametrize("seed", range(6))
def test_a_hidden_mode_is_found_in_any_coordinates(seed):
    generator = np.random.default_rng(seed)
    A, B = sp.Matrix(np.triu(generator.integers(1, 4, (4, 4)), -1)), sp.Matrix([1, 0, 0, 0])
    A[2:, :] = sp.Matrix([[0, 0, sp.Rational(1, 4), 3], [0, 0, -3, sp.Rational(1, 4)]])
    lower = sp.eye(4) + sp.Matrix(np.tril(generator.integers(-2, 3, (4, 4)), -1))
    T = lower * lower.T
    result = ks.synthesize(ks.System(x, T * A * T.inv() * sp.Matrix(x), T * B))
    assert "no input can move, with real part +0.25: the equilibrium is unstable" in result.reason


@pytest.mark.parametrize(
    ("F", "G"),
    [
        (["2*x + 2*y - 2*z - x^3", "5*x + y - 3*z - y^3", "x + 5*y - 3*z - z^3"], None),
        (["-sqrt(2)*x + y - x^3", "x - y/sqrt(2) - y^3"], None),
        (["x", "(1 + 1e-12)*y"], [1, 1]),
    ],
    ids=["nilpotent", "stable but for rounding", "barely controllable"],
)
def test_rounding_error_is_not_called_instability(F, G):
    result = ks.synthesize(ks.System(["x", "y", "z"][: len(F)], F, G), scope="global")
    assert result.verdict == "none" and "unstable" not in result.reason


def test_a_repeated_pole_is_compared_with_the_decay_rate_exactly():
    chain = ks.System(["x", "y", "z"], ["y", "z", "0"], [0, 0, 1])
    assert ks.audit(chain, "-x - 3*y - 3*z", decay_rate="0.999999").verdict != "none"
    assert "real part -1," in ks.audit(chain, "-x - 3*y - 3*z", decay_rate=1).reason
