"""The verifier's building blocks against eigenvalues and dense grids."""

from dataclasses import replace

import numpy as np
import pytest
import sympy as sp
from flint import fmpq, fmpq_mat

import koopsym as ks
from koopsym.certificate.estimates.extent import extent
from koopsym.certificate.estimates.region import share_of_box
from koopsym.certificate.proof import definiteness
from koopsym.certificate.series import Approximation, SeriesEquations, split_argument
from koopsym.certificate.stability import poles_left_of
from koopsym.polynomials import ring_of, to_poly
from koopsym.polynomials.balls import bracket
from koopsym.polynomials.numeric import evaluate, numeric_function
from koopsym.polynomials.rounding import round_significant

x, y = sp.symbols("x y")


def test_definiteness_agrees_with_eigenvalues():
    generator, seen = np.random.default_rng(0), set()
    for _ in range(300):
        factor = generator.integers(-3, 4, generator.integers(1, 6, 2))
        matrix = factor @ np.diag(generator.choice([1, 1, 1, 1, -1], factor.shape[1])) @ factor.T
        expected = np.sign(np.round(np.linalg.eigvalsh(matrix)[0], 9))
        assert definiteness(fmpq_mat(matrix.tolist())) == expected
        seen.add(expected)
    assert seen == {-1, 0, 1}


def test_definiteness_sees_what_floats_cannot():
    assert definiteness(fmpq_mat([[1, 1], [1, 1 - fmpq(1, 10**40)]])) == -1


def test_the_routh_test_agrees_with_eigenvalues():
    generator, stable = np.random.default_rng(0), 0
    for _ in range(400):
        size = generator.integers(1, 7)
        matrix = generator.integers(-3, 4, (size, size)) - 3 * np.eye(size, dtype=int)
        expected = np.linalg.eigvals(matrix).real.max() < -0.5 - 1e-6
        assert poles_left_of(fmpq_mat(matrix.tolist()), "1/2") == expected
        stable += expected
    assert 50 < stable < 350


def test_poles_on_the_axis_are_not_stable():
    assert not poles_left_of(fmpq_mat([[0, 1, 0], [-1, 0, 0], [0, 0, -1]]))


@pytest.mark.parametrize("number", [sp.pi, -sp.sin(1), sp.exp(40) / 3, sp.tanh(sp.E) - 1, sp.sqrt(3) / 2])
def test_a_bracket_holds_its_number(number):
    low, high = bracket(number)
    assert low < sp.N(number, 50) < high and high - low < 1e-7 * abs(number)


def series(call, reach):
    """Format 1's approximation of `call`: its Taylor polynomial, with a bound from a grid."""
    t, s = sp.Dummy(), np.linspace(-reach, reach, 2000)[:, None]
    function = call.func(split_argument(call)[0] + t)
    terms = [round_significant(function.diff(t, k).subs(t, 0) / sp.factorial(k), 4) for k in (2, 3, 4)]
    entry = Approximation(call, tuple(terms), sp.Rational(str(reach)), sp.S.One)
    error = np.abs(numeric_function([(function - entry.polynomial(t)).diff(t) / t], [t])(s)).max()
    return replace(entry, bound=round_significant(1.1 * error, 2))


@pytest.mark.parametrize(
    "rate",
    [
        sp.sin(x) * y,
        sp.cos(x - y) - 1,
        sp.exp(x * y) - 1,
        sp.tanh(x + 1) * y,
        sp.sin(y) ** 2 * sp.cos(x) * sp.pi,
    ],
)
def test_the_enclosure_holds_the_real_field_and_its_divergence(rate):
    system = ks.System([x, y], [y, rate])
    equations = SeriesEquations(
        system, tuple(series(call, 2.6) for call in rate.atoms(sp.Function) if call.free_symbols)
    )
    plant, points = equations.enclose(), np.random.default_rng(0).uniform([-1.3, -1.3], [1.3, 1.3], (2000, 2))

    def values(columns):
        polys = (columns[0].components[1], columns[0].divergence)
        return np.column_stack([evaluate(poly, points) if poly else 0 * points[:, 0] for poly in polys])

    error = np.abs(numeric_function([rate, rate.diff(y)], [x, y])(points) - values(plant.nominal))
    bound = sum(np.abs(values(columns)) for columns in plant.perturbations)
    assert np.all(error <= bound + 1e-12) and np.any(error > bound / 100)


@pytest.mark.parametrize("function", [sp.sin, sp.cos, sp.exp, sp.tanh])
def test_a_remainder_bound_is_accepted_only_if_true(function):
    entry = series(function(x), 2)
    s = np.linspace(-float(entry.reach), float(entry.reach), 2000)[:, None]
    true = np.abs(numeric_function([(function(x) - entry.polynomial(x)).diff(x) / x], [x])(s)).max()
    assert replace(entry, bound=sp.Rational(1.05 * true)).holds()
    assert not replace(entry, bound=sp.Rational(0.999 * true)).holds()


def test_the_size_of_a_region():
    ellipse, quartic = (to_poly(b, ring_of([x, y])) for b in (x**2 + 4 * y**2, x**4 + 16 * y**4))
    np.testing.assert_allclose([extent(ellipse, 4), extent(quartic, 16)], [[2, 1], [2, 1]], rtol=1e-3)
    assert share_of_box(ellipse, 4, [(-2, 2), (-1, 1)]) == pytest.approx(np.pi / 4)
    assert share_of_box(ellipse, 4, [(0, 2), (-1, 1)]) == pytest.approx(np.pi / 4, rel=0.02)
