"""Proofs that b decreases, written out from closed forms with no solver. Each test breaks one condition."""

from dataclasses import replace

import numpy as np
import pytest
import sympy as sp
from sympy import Rational as R

import koopsym as ks
from koopsym.certificate import Density, GramTerm
from koopsym.certificate.claims.rates import least_decrease
from koopsym.certificate.verifier import is_definite
from koopsym.polynomials import ring_of, to_poly
from koopsym.polynomials.numeric import evaluate
from koopsym.systems import ConfidenceSet, UncertainCoefficient

x, y = sp.symbols("x y")
ONE = sp.S.One


def squares(*pairs, times=ONE):
    weights, basis = zip(*pairs, strict=True)
    return GramTerm(times, tuple(map(sp.S, basis)), sp.ImmutableMatrix(sp.diag(*weights)))


def failures(result):
    return [check.name for check in ks.verify(result).failures]


def with_proofs(result, proofs, **fields):
    return replace(result, proofs={**result.proofs, **proofs}, **fields)


def falling(F, b, /, **proofs):
    """A global certificate that b falls along F, which has no input."""
    model = ks.System([x, y][: len(F)], F)
    return ks.Result(model, "global", [], Density(ONE, b, None), proofs=proofs, every_start=True)


# ẋ = x + u with u = -2x and b = x² gives -∇b·v = 2x², and with α = 2, p = 3x².
SMOOTH = ks.Result(
    ks.System([x], [x], [1]),
    "global",
    [-2 * x],
    Density(ONE, x**2, R(2)),
    proofs={"density": (squares((3, x)),), "decrease": (squares((2, x)),)},
    every_start=True,
)


def test_every_start_needs_its_own_proof():
    assert ks.verify(SMOOTH)
    assert failures(replace(SMOOTH, proofs={"density": SMOOTH.proofs["density"]})) == ["decrease"]


def test_a_stated_density_is_still_checked():
    assert failures(with_proofs(SMOOTH, {"density": (squares((2, x)),)})) == ["density"]


def test_a_line_of_equilibria_is_not_a_decrease():
    assert failures(falling([-x, 0], x**2 + y**2, decrease=(squares((2, x)),))) == ["decrease"]
    assert ks.verify(falling([-x, -(y**3)], x**2 + y**2, decrease=(squares((2, x), (2, y**2)),)))


def test_a_backstepping_b_is_definite_and_one_with_a_curve_of_zeros_is_not():
    w = y + x**2
    F = [-x, -w + 2 * x**2]  # so that w' = -w
    assert ks.verify(
        falling(F, x**2 + w**2, b=(squares((1, x), (1, w)),), decrease=(squares((2, x), (2, w)),))
    )
    assert failures(falling(F, w**2, b=(squares((1, w)),), decrease=(squares((2, w)),))) == ["b", "decrease"]


@pytest.mark.parametrize(
    ("polys", "expected"),
    [
        ([x, y**3 - x**5], True),
        ([y + x**2, x**2], True),
        ([ONE], True),
        ([x + y], False),
        ([x, x * y], False),
        ([x, y**2 - y], False),
        ([x, y - 1], False),
        ([x, y + x * y], False),
        ([x - y**2, y - x**2], False),
        ([x, 0], False),
        ([], False),
    ],
)
def test_which_polynomials_visibly_vanish_only_at_zero(polys, expected):
    assert is_definite([to_poly(poly, ring_of([x, y])) for poly in polys]) == expected


# With u = clip(-2x, -1, 1) on |x| ≤ 2/3, beyond x = 1/2: -∇b·v = 2x(1 - x) = 1/9 + 2(4/9 - x²) + (2x - 1).
SLACK = R(4, 9) - x**2


def piece(side):
    return squares((R(1, 9), 1)), squares((2, 1), times=SLACK), squares((1, 1), times=side)


CLIPPED = replace(
    SMOOTH,
    verdict="regional",
    level=R(4, 9),
    density=Density(ONE, x**2, None),
    input_limit=(ONE,),
    saturate=True,
    proofs={
        "decrease": (squares((2, x)),),
        "decrease.low1": piece(2 * x - 1),
        "decrease.high1": piece(-2 * x - 1),
    },
)


@pytest.mark.parametrize("name", CLIPPED.proofs)
def test_every_piece_of_a_clipped_law_needs_its_proof(name):
    assert ks.verify(CLIPPED)
    assert failures(replace(CLIPPED, proofs={k: v for k, v in CLIPPED.proofs.items() if k != name})) == [name]


@pytest.mark.parametrize(
    ("limit", "broken"),
    [((-ONE / 2, ONE), ["decrease.low1"]), ((-ONE, ONE / 2), ["decrease.high1"]), ((-ONE, None), [])],
)
def test_each_end_of_the_limit_has_its_own_piece(limit, broken):
    assert failures(replace(CLIPPED, input_limit=(limit,))) == broken


def test_a_clipped_law_counts_the_holding_input():
    held = ks.System([x], [x], [1], equilibrium=([0], [5]))
    assert ks.verify(replace(CLIPPED, model=held, input_limit=((R(4), R(6)),)))
    assert "holding input" in failures(replace(CLIPPED, model=held))


def test_a_piece_may_not_use_the_side_of_another():
    # -∇b·v = 2x² on the free piece, written with the side 2x - 1 that holds only beyond it.
    terms = (squares((2, x - 1)), squares((1, 1), times=2 * x - 1))
    assert failures(with_proofs(CLIPPED, {"decrease": terms})) == ["decrease"]


def test_a_piece_is_strict():
    # With u ≥ -1, x = 1 is an equilibrium: 2x(1 - x) ≥ 0 up to it, which is true and not enough.
    terms = squares((1, x), times=1 - x**2), squares((1, 1 - x), times=2 * x - 1)
    terms += (squares((1, 1 - x), (1, x - x**2)),)
    fields = {"level": ONE, "input_limit": ((-ONE, None),)}
    (failure,) = ks.verify(with_proofs(CLIPPED, {"decrease.low1": terms}, **fields)).failures
    assert failure.name == "decrease.low1" and "not strict" in failure.detail


def test_a_law_that_is_clipped_at_the_equilibrium_has_no_linearisation():
    result = replace(
        CLIPPED, model=ks.System([x], [-x], [1]), controller=[0 * x], input_limit=((0 * ONE, None),)
    )
    proofs = dict.fromkeys(["decrease", "decrease.low1"], (squares((2, x)),))
    assert failures(replace(result, proofs=proofs)) == ["holding input"]


@pytest.mark.parametrize(
    "fields", [{"every_start": False}, {"input_limit": None}, {"density": Density(ONE, x**2, R(2))}]
)
def test_an_inconsistent_clipped_statement(fields):
    assert failures(replace(CLIPPED, **fields)) == ["statement"]


@pytest.mark.parametrize(
    ("limit", "broken"),
    [((-2 * ONE, None), []), ((-ONE, None), ["input.1.lower"]), ((-2 * ONE, 2 * ONE), ["input.1.upper"])],
)
def test_a_smooth_law_keeps_each_stated_end(limit, broken):
    lower = squares((1, 1 - x)), squares((1, 1), times=1 - x**2)  # -2x + 2 on |x| ≤ 1
    fields = {"verdict": "regional", "level": ONE, "input_limit": (limit,)}
    assert failures(with_proofs(SMOOTH, {"input.1.lower": lower}, **fields)) == broken


def correlated(drift, gain, balance=ONE / 4, margin=None):
    """F's and G's coefficients move together by w·(drift, gain), which changes v by w(drift - 2·gain)x."""
    entries = [
        UncertainCoefficient(0, column, power, abs(R(size)), (R(size),))
        for column, power, size in ((None, (1,), drift), (0, (0,), gain))
    ]
    left = 2 - 2 * balance - (R(drift) - 2 * R(gain)) ** 2 / (2 * balance) if margin is None else margin
    fields = {"confidence_set": ConfidenceSet(entries, "0.99", "", ""), "balances": {"decrease": (balance,)}}
    return with_proofs(SMOOTH, {"decrease": (squares((left, x)),)}, robust=True, **fields)


@pytest.mark.parametrize(
    ("drift", "gain", "broken"), [(20, 10, []), ("1/2", "1/8", []), (20, -10, ["decrease"])]
)
def test_an_ellipsoid_keeps_its_correlation(drift, gain, broken):
    assert failures(correlated(drift, gain)) == broken


def test_an_ellipsoid_that_touches_an_equilibrium_is_rejected():
    assert failures(correlated(3, 1, balance=ONE / 2)) == ["decrease"]


def test_an_error_cannot_be_left_out_of_the_sum():
    assert failures(correlated(20, -10, margin=2)) == ["decrease"]


def test_a_negative_balance_would_turn_the_error_into_a_gain():
    assert failures(correlated(20, -10, balance=-ONE)) == ["statement"]


@pytest.mark.parametrize("fields", [{"balances": {}}, {"every_start": False}])
def test_an_ellipsoid_needs_its_balances_and_a_decrease(fields):
    assert failures(replace(correlated(20, 10), **fields)) == ["statement"]


def test_an_uncertain_constant_moves_the_equilibrium():
    constant = ConfidenceSet([UncertainCoefficient(0, None, (0,), ONE, (ONE,))], "0.99", "", "")
    assert "equilibrium" in failures(replace(correlated(20, 10), confidence_set=constant))


@pytest.mark.parametrize(("rate", "broken"), [(R(1, 4), []), (R(3, 4), ["decay"])])
def test_the_decay_rate_must_hold_for_the_whole_ellipsoid(rate, broken):
    result = with_proofs(correlated(1, "1/4"), {"decay": (squares((1 - 2 * rate, x)),)}, decay_rate=rate)
    assert failures(result) == broken


@pytest.mark.parametrize("seed", range(5))
def test_youngs_bound_is_below_the_fall_of_every_model_in_the_set(seed):
    generator, model = np.random.default_rng(seed), ks.System([x, y], [y + x**2, x * y], [0, 1 + x])
    terms, entries = [(None, (1, 0)), (None, (1, 1)), (0, (0, 0)), (0, (0, 1))], []
    loadings = generator.integers(1, 10, (2, 4, 3)) * generator.choice([-1, 1], (2, 4, 3))
    for row, index in np.ndindex(2, 4):
        radius = R(int(np.ceil(1000 * np.linalg.norm(loadings[row, index]))), 1000)
        entries.append(UncertainCoefficient(row, *terms[index], radius, tuple(map(R, loadings[row, index]))))
    b, u = x**2 + x * y + y**4, -x - 2 * y
    fields = {
        "confidence_set": ConfidenceSet(entries, "0.99", "", ""),
        "balances": {"decrease": (R(3), R(9))},
    }
    result = ks.Result(model, "global", [u], Density(ONE, b, None), **fields)
    points = generator.uniform(-1, 1, (500, 2))
    px, py = points.T
    bound = evaluate(least_decrease("decrease", result.b, result, result.weights()).nominal, points)
    law, gradient = -px - 2 * py, np.array([2 * px + py, px + 4 * py**3])
    nominal = -(gradient * model.rhs(points, law[:, None]).T).sum(axis=0)
    spreads = np.linalg.norm(np.einsum("rkw,kp->rwp", loadings, [px, px * py, law, law * py]), axis=1)
    worst = nominal - (np.abs(gradient) * spreads).sum(axis=0)
    assert np.all(bound <= worst + 1e-12)
    balances = np.array([[3], [9]])
    np.testing.assert_allclose(
        worst - bound, ((balances * np.abs(gradient) - spreads) ** 2 / balances).sum(0) / 2
    )


def test_with_no_density_and_no_decrease_nothing_is_proved():
    assert failures(replace(falling([x], x**2), every_start=False)) == ["statement"]


def test_a_law_with_a_pole_is_rejected_though_a_is_positive_at_rest():
    density = Density(1 - x**2, x**2, None)
    result = replace(SMOOTH, model=ks.System([x], [0], [1]), controller=[-x / (1 - x**2)], density=density)
    assert failures(result) == ["a"]


def test_b_needs_a_proof_on_the_whole_space_unless_it_is_quadratic():
    assert "b" in failures(falling([-x], x**2 - x**4))
    b = x**2 + x**4
    result = falling([-x], b, decrease=(squares((2, x), (4, x**2)),))
    result = replace(result, verdict="regional", level=ONE / 2)
    assert ks.verify(with_proofs(result, {"b": (squares((1, x), (1, x**2)),)}))
    inside = squares((ONE / 2, x), (2, x**2), (1, x**3)), squares((1, x), times=ONE / 2 - b)
    assert failures(result) == failures(with_proofs(result, {"b": inside})) == ["b"]


def test_the_ends_of_a_clipped_law_allow_for_the_scale_of_a():
    proofs = {"decrease": (squares((4, x)),)}
    for name, side in (("low1", 4 * x - 2), ("high1", -4 * x - 2)):
        proofs[f"decrease.{name}"] = (
            squares((R(2, 9), 1)),
            squares((4, 1), times=SLACK),
            squares((1, 1), times=side),
        )
    assert ks.verify(replace(CLIPPED, density=Density(2 * ONE, x**2, None), proofs=proofs))


def test_inputs_that_are_clipped_together_have_their_own_pieces():
    fields = {"model": ks.System([x], [x], [[1, 1]]), "controller": [-x, -x], "input_limit": (ONE, ONE)}
    pieces = {f"decrease{one}{two}" for one in ("", ".low1", ".high1") for two in ("", ".low2", ".high2")}
    assert set(failures(replace(CLIPPED, proofs={}, **fields))) == pieces


def boxed(radius, rate=None, a=ONE):
    """ẋ = (-1 ± radius)x, for which the slowest model has -∇b·v = 2a(1 - radius)x²."""
    proofs = {}
    for name, nominal in (("decrease", 2 * a), ("decay", 2 * a * (1 - (rate or 0)))):
        parts = {"": nominal, ".plus.1": 0, ".minus.1": 2 * a * radius, ".margin": nominal - 2 * a * radius}
        proofs |= {name + suffix: (squares((weight, x)),) for suffix, weight in parts.items()}
    box = ConfidenceSet([UncertainCoefficient(0, None, (1,), radius)], "0.99", "", "")
    density = Density(a, x**2, None)
    return replace(SMOOTH, density=density, proofs=proofs, robust=True, confidence_set=box, decay_rate=rate)


@pytest.mark.parametrize(("radius", "broken"), [(ONE / 2, []), (ONE, ["decrease"]), (2 * ONE, ["decrease"])])
def test_b_must_fall_strictly_for_the_whole_box(radius, broken):
    assert failures(boxed(radius)) == broken


@pytest.mark.parametrize("a", [ONE, R(10)])
@pytest.mark.parametrize(("rate", "broken"), [(R(49, 100), []), (ONE / 2, ["decay"])])
def test_the_decay_rate_of_a_box_is_strict_whatever_the_scale_of_a(a, rate, broken):
    assert failures(boxed(ONE / 2, rate, a)) == broken


def test_a_flat_b_bounds_no_poles_of_a_set():
    assert "decay rate" in failures(replace(boxed(ONE / 2, ONE / 4), density=Density(ONE, x**4, None)))
