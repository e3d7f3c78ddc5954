import math
import random
from fractions import Fraction

import numpy as np
import pytest
import sympy as sp

from koopsym import InputError, LimitError
from koopsym.polynomials import divergence, lie_derivative, ring_of, to_poly, to_rational
from koopsym.polynomials.basis import Basis, monomials
from koopsym.polynomials.numeric import numeric_function
from koopsym.polynomials.rounding import ceil_significant, floor_significant, simplest_rational

x, y, z = STATES = sp.symbols("x y z")
RING = ring_of(STATES)


def random_polynomial(generator):
    def factor():
        return sum(sp.Rational(generator.randint(-9, 9), generator.randint(1, 9)) * s for s in (1, *STATES))

    return factor() * factor() ** 2 + factor()


@pytest.mark.parametrize("seed", range(8))
def test_the_coefficient_map_is_exact_both_ways(seed):
    expression, basis = random_polynomial(random.Random(seed)), Basis(STATES, 3)
    coefficients = basis.coefficients(expression)
    assert list(coefficients) == [sp.Poly(expression, *STATES).coeff_monomial(m) for m in basis.expressions]
    assert basis.expression(coefficients) == sp.expand(expression)


@pytest.mark.parametrize("seed", range(4))
def test_calculus_agrees_with_sympy(seed):
    generator = random.Random(seed)
    *field, scalar = (random_polynomial(generator) for _ in range(4))
    polys, pairs = [to_poly(entry, RING) for entry in field], list(zip(field, STATES, strict=True))
    assert divergence(polys).as_expr() == sp.expand(sum(f.diff(s) for f, s in pairs))
    derivative = lie_derivative(polys, to_poly(scalar, RING))
    assert derivative.as_expr() == sp.expand(sum(f * scalar.diff(s) for f, s in pairs))


def test_monomials_come_by_rising_degree():
    assert list(Basis([x, y], 2).expressions) == [1, x, y, x**2, x * y, y**2]
    assert len(monomials(6, 4)) == math.comb(10, 4)


@pytest.mark.parametrize(
    ("expression", "named"),
    [(sp.sin(x), "sin"), (1 / x, "1/x"), (sp.sqrt(2) * x, "sqrt"), (sp.Symbol("k") * x, "k is not one")],
)
def test_what_is_not_polynomial_is_refused_by_name(expression, named):
    with pytest.raises(InputError, match=named):
        to_poly(expression + y, RING)


def test_a_term_outside_the_basis_is_not_dropped():
    with pytest.raises(InputError, match=r"x\*\*3"):
        Basis([x], 2).coefficients(x**3 + x)


def test_sizes_beyond_the_limits_are_refused():
    many = sp.symbols("v:30")
    with pytest.raises(LimitError):
        monomials(50, 50)
    with pytest.raises(LimitError):
        to_poly(sum(many) ** 30, ring_of(many))
    with pytest.raises(LimitError):
        to_poly(x**10**9, RING)


def test_numeric_evaluation_agrees_with_sympy():
    expressions = [sp.sin(x) * y**3 - sp.tanh(z) / (1 + x**2), sp.exp(x * y) + sp.cos(z), sp.Rational(1, 3)]
    points = np.random.default_rng(0).uniform(-2, 2, (5, 3))
    expected = [[float(e.subs(dict(zip(STATES, row, strict=True)))) for e in expressions] for row in points]
    np.testing.assert_allclose(numeric_function(expressions, STATES)(points), expected, rtol=1e-12)


def test_floats_mean_their_shortest_decimal():
    assert [to_rational(v) for v in (0.1, np.float64(2.5), "8/3", "1e-3")] == [
        sp.Rational(*pair) for pair in ((1, 10), (5, 2), (8, 3), (1, 1000))
    ]


@pytest.mark.parametrize("value", [math.nan, math.inf, True, "1/0", "two", None, 1j, "1e999999999"])
def test_what_is_not_a_number_is_refused(value):
    with pytest.raises(InputError):
        to_rational(value)


def test_the_simplest_rational_agrees_with_brute_force():
    generator = random.Random(0)
    for _ in range(100):
        low = Fraction(generator.randint(-5000, 5000), 997)
        high = low + Fraction(generator.randint(1, 50), 1009)
        smallest = next(q for q in range(1, 2000) if math.ceil(low * q) <= high * q)
        found = simplest_rational(low, high)
        assert found.q == smallest and low <= Fraction(found.p, found.q) <= high


def test_directed_rounding_brackets_the_value():
    assert floor_significant(-1.234, 2) == sp.Rational(-13, 10)
    assert ceil_significant(1234, 2) == 1300
    assert floor_significant(1000, 1) == ceil_significant(1000, 1) == 1000
