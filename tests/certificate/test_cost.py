"""Bounds on a cost, written out from closed forms with no solver. Each test breaks one condition."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import sympy as sp
from sympy import Rational as R

import koopsym as ks
from koopsym.approximation import approximate
from koopsym.certificate import Density, FreeTerm, GramTerm
from koopsym.certificate.claims import claims_of
from koopsym.certificate.claims.cost import is_plainly_nonnegative, outer_limits
from koopsym.certificate.cost import Cost
from koopsym.certificate.loop import Loop
from koopsym.polynomials import to_poly
from koopsym.systems import ConfidenceSet, Equilibrium, UncertainCoefficient

x, u = sp.symbols("x u")
ZERO, ONE = sp.S.Zero, sp.S.One


def square(weight, base=x, times=ONE):
    return GramTerm(times, (sp.S(base),), sp.ImmutableMatrix([[weight]]))


def failures(result):
    return [check.name for check in ks.verify(result).failures]


def changed(result, proofs=(), **cost):
    return replace(result, cost=replace(result.cost, **cost), proofs={**result.proofs, **dict(proofs)})


def claimed(result):
    return {claim.name: claim.nominal.as_expr() for claim in claims_of(result, result.weights())}


# For ẋ = x + u and the cost 3x² + u², Riccati's equation gives the value 3x² and the law -3x.
OPTIMAL = ks.Result(
    ks.System([x], [x], [1]),
    "regional",
    [-3 * x],
    Density(ONE, x**2, R(1)),
    ONE,
    {"density": (square(2),), "decrease": (square(4),), "cost.upper": (), "cost.lower": ()},
    every_start=True,
    cost=Cost(3 * x**2 + u**2, 3 * x**2, 3 * x**2),
)


def test_the_exact_value_is_both_bounds_and_survives_a_file(tmp_path):
    assert ks.verify(OPTIMAL) and OPTIMAL.cost.gap == 0
    OPTIMAL.save(tmp_path)
    assert ks.verify(tmp_path / "result.json")
    assert ks.Result.load(tmp_path / "result.json").cost == OPTIMAL.cost


def test_loose_bounds_are_accepted_with_their_gap():
    loose = changed(
        OPTIMAL, {"cost.upper": (square(4),), "cost.lower": (square(3),)}, upper=4 * x**2, lower=2 * x**2
    )
    assert ks.verify(loose) and loose.cost.gap == pytest.approx(1)
    assert "within 100% of the best admissible control that keeps the state in the region" in repr(loose)
    assert changed(loose, lower=None).cost.gap is None and ks.verify(changed(loose, lower=None))


@pytest.mark.parametrize(
    ("cost", "failure"),
    [
        ({"upper": R(299, 100) * x**2}, "cost.upper"),
        ({"lower": R(301, 100) * x**2}, "cost.lower"),
        ({"upper": 3 * x**2 - 1}, "cost.upper(0) = 0"),
        ({"lower": 3 * x**2 + 1}, "cost.lower(0) = 0"),
        ({"running": 3 * x**2 + u**2 + x * u}, "statement"),
        ({"running": 3 * x**2 - u**2}, "statement"),
        ({"upper": 3 * x**2 + u**2}, "statement"),
        ({"prices": ((ZERO, x**2),)}, "statement"),
        ({"prices": ((ZERO,),)}, "statement"),
    ],
)
def test_a_wrong_bound_is_rejected(cost, failure):
    assert failures(changed(OPTIMAL, **cost)) == [failure]


def test_the_running_cost_must_be_positive():
    negative = changed(OPTIMAL, {"cost.upper": (square(4),)}, running=u**2 - x**2, lower=None)
    assert failures(negative) == ["cost.running"]
    free = changed(OPTIMAL, {"cost.upper": (square(9),)}, running=3 * x**2, lower=None)
    assert failures(free) == ["cost of the inputs"]


def test_bounds_need_a_region():
    everywhere = replace(OPTIMAL, verdict="global", level=None)
    assert failures(everywhere) == ["statement"] and ks.verify(replace(everywhere, cost=None))


def test_a_loop_and_the_bounds_are_each_checked_beside_the_other():
    sampled = replace(OPTIMAL, loop=Loop(R(1, 100), ZERO))
    assert ks.verify(sampled) and failures(replace(sampled, loop=Loop(R(5), ZERO))) == ["sampled loop"]
    assert failures(replace(sampled, cost=replace(sampled.cost, upper=x**2 / 2))) == ["cost.upper"]


def test_the_upper_bound_needs_a_sign_unless_every_start_converges():
    invariance = {"invariance": (square(4, 1), FreeTerm(1 - x**2, sp.S(-4)))}
    almost = replace(changed(OPTIMAL, invariance), every_start=False)
    assert failures(almost) == ["cost.upper.sign"]
    assert ks.verify(changed(almost, {"cost.upper.sign": (square(3),)}))


def test_a_rational_law_is_charged_for_its_quotient():
    rational = replace(OPTIMAL, controller=[-3 * x / (1 + x**2)], density=Density(1 + x**2, x**2, R(1)))
    law = rational.controller[0]
    truth = -((1 + x**2) ** 2) * (6 * x * (x + law) + 3 * x**2 + law**2)
    assert sp.cancel(claimed(rational)["cost.upper"] - truth) == 0


def test_a_cleared_denominator_does_not_rescale_time():
    model, equations = approximate(ks.System([x], [x / (1 + x**2)], [1]), np.array([[-1, 1]]), 5)
    found = claimed(replace(OPTIMAL, model=model, equations=equations, robust=True))
    rate = 6 * x * (x / (1 + x**2) + u) + 3 * x**2 + u**2  # least at u = -3x, which is the law too
    assert sp.cancel(found["cost.upper"] + (1 + x**2) * rate.subs(u, -3 * x)) == 0
    assert sp.cancel(found["cost.lower"] - (1 + x**2) ** 2 * rate.subs(u, -3 * x)) == 0


def test_the_upper_bound_covers_a_confidence_set_and_the_lower_its_centre():
    models = ConfidenceSet((UncertainCoefficient(0, None, (1,), ONE, (ONE,)),), R(99, 100), "", "")
    robust = replace(
        changed(OPTIMAL, {"decrease": (square(2),)}),
        robust=True,
        confidence_set=models,
        balances={"decrease": (R(1, 2),), "cost.upper": (R(1, 12),)},
    )
    assert failures(robust) == ["cost.upper"]
    # The worst model, ẋ = 2x + u, costs exactly 6x² under the law.
    assert ks.verify(worst := changed(robust, upper=6 * x**2))
    assert failures(replace(worst, balances={**worst.balances, "cost.upper": (-ONE,)})) == ["statement"]


def test_both_bounds_allow_for_the_remainders_of_equations():
    system = ks.System([x], [sp.sin(x)], [sp.cos(x)])
    model, equations = approximate(system, np.array([[-1, 1]]), 3)
    balances = dict.fromkeys(
        ["decrease", "cost.upper", "cost.lower"], (R(1, 50),) * len(equations.enclose().errors)
    )
    result = replace(OPTIMAL, model=model, equations=equations, robust=True, balances=balances)
    found = claimed(result)
    rate = 6 * x * (sp.sin(x) + sp.cos(x) * u) + 3 * x**2 + u**2
    for point in (R(k, 10) for k in range(-10, 11)):
        assert found["cost.upper"].subs(x, point) <= -rate.subs(u, -3 * x).subs(x, point)
        assert found["cost.lower"].subs(x, point) <= rate.subs(u, -3 * x * sp.cos(x)).subs(x, point)
    tiny = {**balances, "cost.lower": (R(1, 10**12),) * len(balances["decrease"])}
    assert failures(replace(result, balances=tiny)) == ["statement"]


def test_each_piece_of_a_clipped_law_is_charged():
    clipped = replace(OPTIMAL, density=Density(ONE, x**2, None), saturate=True, input_limit=((None, R(2)),))
    assert claimed(clipped)["cost.upper.high1"] == sp.expand(-6 * x * (x + 2) - 3 * x**2 - 4)
    assert "cost.upper.high1" in failures(clipped) and "cost.upper" not in failures(clipped)


@pytest.mark.parametrize(("prices", "end"), [((x**2, ZERO), -3), ((ZERO, x**2), 4)])
def test_a_price_brings_in_its_limit_and_must_not_be_negative(prices, end):
    limited = replace(changed(OPTIMAL, prices=(prices,)), input_limit=((R(-3), R(4)),))
    rate = 6 * x * (x + u) + 3 * x**2 + u**2 + sp.sign(end) * x**2 * (u - end)
    assert claimed(limited)["cost.lower"] == sp.expand(rate.subs(u, sp.solve(rate.diff(u), u)[0]))
    name = "cost.price.low1" if end < 0 else "cost.price.high1"
    proved = changed(limited, {name: (square(1),)})
    assert name not in failures(proved)
    assert name in failures(changed(proved, prices=(tuple(-price for price in prices),)))


def test_limits_about_an_irrational_holding_input_leave_no_control_out():
    model = ks.System([x], [x], [1], equilibrium=Equilibrium((ZERO,), (sp.sqrt(2),)))
    ((low, high),) = outer_limits(replace(OPTIMAL, model=model, input_limit=((ZERO, R(2)),)))
    assert sp.QQ.to_sympy(low) < -sp.sqrt(2) and sp.QQ.to_sympy(high) > 2 - sp.sqrt(2)


def test_the_upper_bound_covers_a_box():
    box = ConfidenceSet((UncertainCoefficient(0, None, (1,), ONE),), R(99, 100), "", "")
    proofs = {"decrease.plus.1": (), "decrease.minus.1": (square(2),), "decrease.margin": (square(2),)}
    robust = replace(changed(OPTIMAL, proofs), robust=True, confidence_set=box)
    assert failures(robust) == ["cost.upper"]
    proofs = {"": (square(12),), ".plus.1": (), ".minus.1": (square(12),), ".margin": ()}
    assert ks.verify(changed(robust, {f"cost.upper{k}": v for k, v in proofs.items()}, upper=6 * x**2))


@pytest.mark.parametrize("term", [-(x**4), x**3, -ONE])
def test_a_definite_quadratic_part_does_not_make_the_running_cost_positive(term):
    assert not is_plainly_nonnegative(to_poly(x**2 + term, OPTIMAL.b.ring))
    assert is_plainly_nonnegative(to_poly(x**2 + term**2, OPTIMAL.b.ring))


def test_there_is_no_lower_bound_for_an_enclosure_of_format_1():
    stored = ks.Result.load(Path(__file__).parents[1] / "stored" / "format-1" / "result-equations.json")
    running = sum(symbol**2 for symbol in stored.model.states + stored.model.inputs)
    (failure,) = ks.verify(replace(stored, cost=Cost(running, ZERO, ZERO))).failures
    assert "not available for this enclosure" in failure.detail


def test_there_is_no_lower_bound_if_the_error_in_a_gain_grows_with_the_state():
    model, equations = approximate(ks.System([x], [x], [1 + sp.sin(x)]), np.array([[-1, 1]]), 3)
    (entry,) = equations.approximations
    equations = replace(equations, flat=True, approximations=(replace(entry, order=1),))
    balances = dict.fromkeys(
        ["decrease", "cost.upper", "cost.lower"], (ONE,) * len(equations.enclose().errors)
    )
    result = replace(OPTIMAL, model=model, equations=equations, robust=True, balances=balances)
    (failure,) = ks.verify(result).failures
    assert "constant bounds on the errors in G" in failure.detail
