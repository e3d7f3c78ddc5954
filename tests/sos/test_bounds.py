import itertools
import math
import random

import numpy as np
import pytest
import sympy as sp
from sympy import Eq

from koopsym import sos
from koopsym.errors import InputError

x, y, z = sp.symbols("x y z")
CAMEL = 4 * x**2 - sp.Rational(21, 10) * x**4 + x**6 / 3 + x * y - 4 * y**2 + 4 * y**4
GOLDSTEIN_PRICE = (1 + (x + y + 1) ** 2 * (19 - 14 * x + 3 * x**2 - 14 * y + 6 * x * y + 3 * y**2)) * (
    30 + (2 * x - 3 * y) ** 2 * (18 - 32 * x + 12 * x**2 + 48 * y - 36 * x * y + 27 * y**2)
)
MINIMA = {
    "far from unit scale": ((x / 1000) ** 4 - 2 * (x / 1000) ** 2, [], -1),
    "two points": (-3 * x, [Eq(x**2, 1)], -3),
    "disc": (y, [x**2 + y**2 <= 1], -1),
    "interval": (4 - x**2, [2 + x >= 0, 2 - x >= 0], 0),
    "constant": (sp.S(5), [], 5),
    "half circle": (x + y, [x >= 0, Eq(x**2 + y**2, 1)], -1),
    "sphere": (x * y * z, [Eq(x**2 + y**2 + z**2, 1)], -(3**-1.5)),
    "triangle": (-x * y, [x >= 0, y >= 0, x + y <= 1], -0.25),
    "cut of a triangle": (x * y + y * z + z * x, [Eq(s**2, 1) for s in (x, y, z)], -1),
    "six-hump camel": (CAMEL, [], -1.0316284534898774),
    "Goldstein-Price": (GOLDSTEIN_PRICE, [], 3),
    "Himmelblau": ((x**2 + y - 11) ** 2 + (x + y**2 - 7) ** 2, [], 0),
    "Parrilo-Sturmfels": (x**4 + y**4 + z**4 - 4 * x * y * z + x + y + z, [], -2.112913882),
    "Motzkin": (x**4 * y**2 + x**2 * y**4 + 1 - 3 * x**2 * y**2, [], 0),
    "Lasserre's three discs": (
        -((x - 1) ** 2) - (x - y) ** 2 - (y - 3) ** 2,
        [(x - 1) ** 2 <= 1, (x - y) ** 2 <= 1, (y - 3) ** 2 <= 1],
        -2,
    ),
}


@pytest.mark.parametrize("name", MINIMA)
def test_known_minima_are_proved_closely(name, check_identity):
    polynomial, where, minimum = MINIMA[name]
    found = sos.lower_bound(polynomial, where=where)
    assert found.status.value == "proved" and found.bound.is_Rational
    assert found.value == pytest.approx(minimum, rel=1e-5, abs=1e-6)
    assert minimum - max(1e-5 * abs(minimum), 1e-6) <= found.bound <= minimum
    above = [relation.gts - relation.lts for relation in where if not isinstance(relation, Eq)]
    above += [g * h for g, h in itertools.combinations(above, 2)]
    on = [relation.lhs - relation.rhs for relation in where if isinstance(relation, Eq)]
    check_identity(found.certificate, found.denominator * (polynomial - found.bound), above, on)


@pytest.mark.parametrize("seed", range(10))
def test_a_univariate_bound_is_the_least_critical_value(seed):
    generator = random.Random(seed)
    coefficients = [generator.randint(1, 9), *(generator.randint(-9, 9) for _ in range(6))]
    roots = np.roots(np.polyder(coefficients))
    minimum = np.polyval(coefficients, roots.real).min()
    bound = sos.lower_bound(sp.Poly(coefficients, x)).bound
    assert minimum - 1e-5 * abs(minimum) <= bound <= minimum + 1e-12


@pytest.mark.parametrize(
    ("polynomial", "where"), [(x**3, []), (x**2 - y**2, []), (-x, [x >= 0]), (y, [Eq(y, -(x**2))])]
)
def test_an_unbounded_polynomial_says_so(polynomial, where):
    found = sos.lower_bound(polynomial, where=where)
    assert (found.status.value, found.value, found.bound) == ("unbounded", -math.inf, None)
    assert "unbounded below" in found.reason


def test_a_degree_too_low_for_a_bound_is_not_called_unbounded():
    found = sos.lower_bound(4 - x**2, where=[2 + x >= 0, 2 - x >= 0], degree=2)
    assert (found.status.value, found.bound) == ("unknown", None)


def test_an_empty_region_is_proved_empty(check_identity):
    found = sos.lower_bound(x, where=[x >= 2, x <= 1])
    assert (found.status.value, found.value, found.bound) == ("infeasible", math.inf, None)
    check_identity(found.certificate, -1, [x - 2, 1 - x])


@pytest.mark.parametrize(
    ("keywords", "named"),
    [
        ({"where": [x == 1]}, r"Eq\(a, b\)"),
        ({"where": [x]}, "relations"),
        ({"where": [sp.Ne(x, 0)]}, "relations"),
        ({"where": [sp.cos(x) >= 0]}, "cos"),
        ({"degree": 2}, "too low"),
        ({"degree": 4.5}, "whole number"),
        ({"solver": "sedumi"}, "clarabel"),
    ],
)
def test_bad_arguments_are_named(keywords, named):
    with pytest.raises(InputError, match=named):
        sos.lower_bound(x**4, **keywords)


def test_floats_on_both_sides_of_a_relation_are_read_as_decimals():
    assert sos.lower_bound(x, where=[x + 10000000000.3 >= 10000000000.1]).bound == sp.Rational(-1, 5)
    assert sos.lower_bound(x, where=[Eq(x + 0.1, 0.3), Eq(x, 0.2)]).bound == sp.Rational(1, 5)
    program = sos.Program([x])
    program.add_equality(Eq((k := program.scalar("k")) + 0.1, 0.3))
    assert program.solve().value(k) == sp.Rational(1, 5)


def test_a_falling_curve_keeps_strict_inequalities():
    assert sos.lower_bound(y, where=[x >= 0, x * y >= 0]).status.value == "unbounded"
    assert sos.lower_bound(y, where=[x > 0, x * y >= 0]).status.value != "unbounded"
    assert sos.lower_bound(y, where=(x > 0) & (y < 1)).status.value == "unbounded"


@pytest.mark.parametrize(
    ("polynomial", "where", "points"),
    [
        (x + y, [x**2 + y**2 <= 1], [(-(0.5**0.5), -(0.5**0.5))]),
        (CAMEL, [], [(-0.089842, 0.712656), (0.089842, -0.712656)]),
        (
            *MINIMA["Himmelblau"][:2],
            [(-3.77931, -3.283186), (-2.805118, 3.131313), (3, 2), (3.584428, -1.848127)],
        ),
        (*MINIMA["Lasserre's three discs"][:2], [(1, 2), (2, 2), (2, 3)]),
        (*MINIMA["Motzkin"][:2], [(-1, -1), (-1, 1), (1, -1), (1, 1)]),
        ((x - 1) ** 4 + y**2, [], [(1, 0)]),
        ((x - 300) ** 2 + (y + 0.002) ** 2, [], [(300, -0.002)]),
        (x**3 + y, [], []),
        (x**2 + (x * y - 1) ** 2, [], []),
    ],
)
def test_minimisers_are_the_known_ones(polynomial, where, points):
    found = sos.lower_bound(polynomial, where=where)
    assert len(found.minimisers) == len(points)
    for minimiser, point in zip(found.minimisers, points, strict=True):
        assert (minimiser[x], minimiser[y]) == pytest.approx(point, abs=1e-3)
        assert minimiser.value == pytest.approx(float(polynomial.subs(minimiser)), abs=1e-9)


def test_a_cusp_gives_a_proved_bound_or_no_number(check_identity):
    cusp = [Eq(x**3, y**2)]
    found = sos.lower_bound(x, where=cusp)
    assert -0.1 < found.bound <= 0
    check_identity(found.certificate, found.denominator * (x - found.bound), [], [x**3 - y**2])
    found = sos.lower_bound(x, where=cusp, degree=6)
    assert (found.status.value, found.value, found.bound) == ("unknown", -math.inf, None)
    assert sos.lower_bound(y, where=cusp).status.value == "unbounded"


def test_moments_are_means_over_the_minimisers():
    assert sos.lower_bound((x - 3) ** 2).moments == pytest.approx({1: 1, x: 3, x**2: 9}, rel=1e-4)
    expected = {1: 1, x: 0, x**2: 4, x**3: 0, x**4: 16}
    assert sos.lower_bound(x**4 - 8 * x**2).moments == pytest.approx(expected, rel=1e-4)


def test_the_higher_of_two_steep_wells_holds_no_minimiser():
    found = sos.lower_bound(10**6 * (x**2 - 1) ** 2 + x / 10**4)
    assert [round(point[x], 6) for point in found.minimisers] == [-1]
