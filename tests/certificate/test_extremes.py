"""Statements beyond the usual: too much work, indices out of range, and numbers that no double holds."""

from dataclasses import replace

import pytest
import sympy as sp
from flint import fmpq, fmpq_mat
from sympy import Rational as R

import koopsym as ks
from koopsym.certificate import Density, GramTerm
from koopsym.certificate import density as weights
from koopsym.certificate.cost import Cost
from koopsym.certificate.proof import characteristic, definiteness, quadratic_sum
from koopsym.certificate.stability import poles_left_of
from koopsym.polynomials import ring_of, to_poly
from koopsym.systems import ConfidenceSet, UncertainCoefficient

x, y = sp.symbols("x y")
MANY = sp.symbols("x:8")
ONE, HUGE = sp.S.One, R(10) ** 400


def falling(b=ONE, gain=ONE, level=ONE, centre=0):
    """ẋ = u with u = -gain·x, and b·x² for b."""
    model = ks.System([x], [0], [1], equilibrium=([centre], [0]))
    proofs = {"decrease": (GramTerm(ONE, (x,), sp.ImmutableMatrix([[2 * b * gain]])),)}
    density = Density(ONE, b * x**2, None)
    return ks.Result(model, "regional", [-gain * x], density, level, proofs, every_start=True)


def test_a_division_stops_at_the_first_term_that_does_not_divide():
    with pytest.raises(ks.InputError, match="does not divide"):
        weights.weights_of([1 / (x + y)], y**60, ring_of([x, y]))


@pytest.mark.parametrize(
    ("a", "divisor"),
    [(MANY[0] ** 60, sum(MANY) + 1), (sp.prod(z**20 - 1 for z in MANY), sp.prod(z - 1 for z in MANY))],
    ids=["not exact", "exact"],
)
def test_a_huge_quotient_is_refused(a, divisor, monkeypatch):
    monkeypatch.setattr(weights, "MAX_TERM_PRODUCTS", 50_000)
    with pytest.raises(ks.LimitError, match="quotient"):
        weights.weights_of([1 / divisor], a, ring_of(MANY))


def test_an_exact_quotient_is_found():
    ring, quotient, divisor = ring_of([x, y]), 3 * x**2 - x * y / 7 + 2, 5 * y**3 + x + 1
    assert weights.weights_of([x / divisor], quotient * divisor, ring)[1] == to_poly(x * quotient, ring)


def test_a_matrix_with_unrelated_denominators_is_refused():
    matrix = fmpq_mat([[fmpq(1, 10**9 + i * j + i + j) for i in range(150)] for j in range(150)])
    for test in (definiteness, poles_left_of):
        with pytest.raises(ks.LimitError, match="150 rows"):
            test(matrix)


def test_the_largest_gram_matrix_of_a_search_is_admitted():
    class Unsolved(fmpq_mat):
        def charpoly(self):
            return "reached"

    assert (
        characteristic(Unsolved(170, 170, [fmpq(7**1100 + k, 3**1900) for k in range(170**2)])) == "reached"
    )


def test_long_numbers_count_towards_the_size_of_a_product():
    ring = ring_of([x, y])
    with pytest.raises(ks.LimitError, match="too large"):
        to_poly(((HUGE**9 * x + HUGE**9 * y + 1) ** 8 + 1) ** 20, ring)
    with pytest.raises(ks.LimitError, match="too large"):
        quadratic_sum(ring, [ring.from_dict({(i, j): 10**4000 for i in range(40) for j in range(40)})])


@pytest.mark.parametrize("loadings", [(), (R(9),)], ids=["box", "ellipsoid"])
@pytest.mark.parametrize(
    "place",
    [
        (-1, None, (1,)),
        (1, None, (1,)),
        (0, -1, (1,)),
        (0, 1, (0,)),
        (0, None, (1, 0)),
        (0, None, (-1,)),
        (0, None, ()),
    ],
)
def test_an_uncertain_coefficient_must_belong_to_the_model(place, loadings):
    models = ConfidenceSet([UncertainCoefficient(*place, R(9), loadings)], "0.99", "", "")
    result = replace(
        falling(), robust=True, confidence_set=models, balances={"decrease": (ONE,) * len(loadings)}
    )
    (failure,) = ks.verify(result).failures
    assert "that the model cannot have" in failure.detail and "Rejected" in repr(result)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("size", [HUGE, 1 / HUGE], ids=["1e400", "1e-400"])
@pytest.mark.parametrize("name", ["level", "b", "gain", "centre"])
def test_numbers_that_no_double_holds_are_still_worded(name, size):
    result = falling(**{name: size})
    assert "Certified, regional" in repr(result) and "Theorem" in result.latex()
    if name in ("level", "b"):
        assert "Region: not estimated" in repr(result)


@pytest.mark.parametrize("level", [HUGE, 1 / HUGE], ids=["1e400", "1e-400"])
def test_so_are_bounds_on_a_cost(level):
    result = falling(level=level)
    cost = Cost(x**2 + result.model.inputs[0] ** 2, x**2, x**2)
    result = replace(result, cost=cost, proofs={**result.proofs, "cost.upper": (), "cost.lower": ()})
    assert "costs at most the upper bound" in repr(result) and "Theorem" in result.latex()
