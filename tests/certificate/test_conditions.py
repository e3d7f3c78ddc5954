"""Certificates written out from closed forms, with no solver. Each test breaks one condition."""

from dataclasses import replace

import numpy as np
import pytest
import sympy as sp
from sympy import Rational as R

import koopsym as ks
from koopsym.approximation import approximate
from koopsym.certificate import Density, FreeTerm, GramTerm
from koopsym.systems import ConfidenceSet, UncertainCoefficient

x, y = sp.symbols("x y")
ONE = sp.S.One


def squares(*pairs, times=ONE):
    """times · Σ weight·polynomial²."""
    weights, basis = zip(*pairs, strict=True)
    return GramTerm(times, tuple(map(sp.S, basis)), sp.ImmutableMatrix(sp.diag(*weights)))


def stated(F, *density, a=1, b=x**2, alpha=2, proofs=None, **fields):
    """A certificate for the plant F with no input, whose p is the sum of the terms in `density`."""
    return ks.Result(
        ks.System([x, y][: len(F)], F),
        "regional" if "level" in fields else "global",
        [],
        Density(sp.S(a), b, R(alpha)),
        proofs={"density": density, **(proofs or {})},
        **fields,
    )


def failures(result):
    return [check.name for check in ks.verify(result).failures]


# ẋ = x + u with u = -2x, b = x² and α = 2 gives p = 3x².
GLOBAL = replace(stated([x], squares((3, x))), model=ks.System([x], [x], [1]), controller=sp.Matrix([-2 * x]))
# With x³ added, p = 3x² - x⁴ and -∇b·v = 2x² - 2x⁴.
SLACK = R(1, 4) - x**2
REGIONAL = replace(
    GLOBAL,
    model=ks.System([x], [x + x**3], [1]),
    verdict="regional",
    level=R(1, 4),
    proofs={
        "density": (squares((R(11, 4), x)), squares((1, x), times=SLACK)),
        "invariance": (squares((R(3, 8), 1)), FreeTerm(SLACK, 2 * x**2 - R(3, 2))),
    },
)


def with_proofs(result, proofs, **fields):
    return replace(result, proofs={**result.proofs, **proofs}, **fields)


@pytest.mark.parametrize("result", [GLOBAL, REGIONAL])
def test_the_unbroken_certificates_are_accepted(result):
    verification = ks.verify(result)
    assert verification and verification.locally_stable


@pytest.mark.parametrize(
    "fields",
    [
        {"verdict": "none"},
        {"verdict": "regional"},
        {"level": ONE},
        {"verdict": "regional", "level": -ONE},
        {"density": Density(ONE, x**2, -ONE)},
        {"robust": True},
        {"input_limit": (ONE, ONE)},
        {"decay_rate": -ONE},
        {"controller": [x, x]},
        {"controller": [sp.sin(x)]},
        {"controller": [-2 * x / (1 + x)]},
    ],
)
def test_an_inconsistent_statement(fields):
    assert failures(replace(GLOBAL, **fields)) == ["statement"]


# No plant has p ≥ 0 and breaks one of the next two conditions, so p's proof has to fail beside them.
def test_a_closed_loop_that_is_not_at_rest():
    assert failures(replace(GLOBAL, controller=[1 - 2 * x])) == ["equilibrium", "density"]


def test_a_density_with_no_pole():
    result = stated([-x], squares((3, x)), b=1 + x**2, proofs={"b": (squares((1, 1), (1, x)),)})
    assert failures(result) == ["b(0) = 0", "density"]


def test_a_negative_a_would_certify_an_unstable_plant():
    assert failures(stated([x], squares((3, x)), a=-1)) == ["a"]


def test_an_a_that_touches_zero():
    assert failures(stated([-x], squares((3, x**2)), a=x**2, alpha=3, proofs={"a": (squares((1, x)),)})) == [
        "a"
    ]


def test_a_positive_polynomial_a_is_accepted():
    proofs = {"a": (squares((1, 1), (1, x)),)}
    assert ks.verify(stated([-x], squares((5, x), (3, x**2)), a=1 + x**2, alpha=3, proofs=proofs))


def test_a_negative_b_would_certify_an_unstable_plant():
    assert failures(stated([x], squares((3, x)), b=-(x**2))) == ["b"]


def test_a_semidefinite_b_would_certify_a_saddle():
    assert failures(stated([-x, y], squares((4, x)))) == ["b"]


@pytest.mark.parametrize(
    ("b", "proof", "is_bounded"),
    [
        (x**2 + y**4, squares((1, x), (1, y**2)), True),
        (x**2 + x**2 * y**2, squares((1, x), (1, x * y)), False),
    ],
)
def test_a_region_needs_b_to_grow_along_every_axis(b, proof, is_bounded):
    result = stated([-x, -y], b=b, level=ONE, proofs={"b": (proof,)})
    assert ("b" not in failures(result)) == is_bounded


def test_a_b_whose_top_form_is_not_definite():
    proofs = {"b": (squares((1, x), (1, y**2)),)}
    assert failures(stated([-x, -y], squares((2, x), (6, y**2)), b=x**2 + y**4, proofs=proofs)) == ["b"]


def test_integrability_is_strict():
    assert failures(stated([-x - x**3], squares((2, x)), alpha="3/2")) == ["integrability"]
    assert ks.verify(stated([-x - x**3], squares((3, x), (1, x**2))))


def test_a_zero_p_would_certify_an_undamped_oscillator():
    assert failures(stated([y, -x], b=x**2 + y**2)) == ["p is not zero"]


@pytest.mark.parametrize(
    ("F", "terms"),
    [
        (-x, [squares((3 + R(1, 10**30), x))]),
        (x, [squares((-3, x))]),
        (x, [squares((3, x), times=-ONE)]),
        (x, [FreeTerm(ONE, -3 * x**2)]),
        (x, [GramTerm(ONE, (x, x), sp.ImmutableMatrix([[1, -5], [0, 1]]))]),
        (x, [GramTerm(ONE, (x, x), sp.ImmutableMatrix([[0, R(-3, 2)], [R(-3, 2), 0]]))]),
        (-x, [GramTerm(ONE, (x, x), sp.ImmutableMatrix([[3]]))]),
    ],
    ids=["sum", "negative", "multiplier", "free term", "asymmetric", "zero diagonal", "shape"],
)
def test_a_wrong_proof_of_p(F, terms):
    assert failures(stated([F], *terms)) == ["density"]


def test_a_regional_proof_is_not_a_global_one():
    assert failures(replace(REGIONAL, verdict="global", level=None)) == ["density"]


def test_a_free_term_is_not_allowed_inside_the_region():
    proofs = {"density": (squares((R(11, 4), x)), FreeTerm(SLACK, x**2))}
    assert failures(with_proofs(REGIONAL, proofs)) == ["density"]


def test_invariance_is_strict():
    # At level 1 the boundary holds the equilibria ±1, and p is still positive.
    proofs = {
        "density": (squares((2, x)), squares((1, x), times=1 - x**2)),
        "invariance": (FreeTerm(1 - x**2, 2 * x**2),),
    }
    assert failures(with_proofs(REGIONAL, proofs, level=ONE)) == ["invariance"]


def test_invariance_cannot_be_left_out():
    assert failures(replace(REGIONAL, proofs={"density": REGIONAL.proofs["density"]})) == ["invariance"]


def limited(held):
    """|held - 2x| ≤ 1 on |x| ≤ 1/2, with the proofs of each side for |held| to spare."""
    proofs = {
        f"input.1.{side}": (
            squares((R(1, 2), 1 + sign * 2 * x), (abs(held), 1)),
            squares((2, 1), times=SLACK),
        )
        for side, sign in (("upper", 1), ("lower", -1))
    }
    model = ks.System([x], [x + x**3], [1], equilibrium=([0], [held]))
    return with_proofs(REGIONAL, proofs, model=model, input_limit=(ONE,))


@pytest.mark.parametrize(
    ("held", "broken"), [(0, []), (R(1, 9), ["input.1.upper"]), (-R(1, 9), ["input.1.lower"])]
)
def test_the_input_limit_counts_the_holding_input(held, broken):
    assert failures(limited(held)) == broken


def test_the_decay_rate_is_strict():
    assert ks.verify(replace(GLOBAL, decay_rate=1 - R(1, 10**30)))
    assert failures(replace(GLOBAL, decay_rate=ONE)) == ["decay rate"]


def test_the_decay_rate_allows_for_the_scale_of_a():
    scaled = stated([-x], squares((30, x)), a=10)
    assert ks.verify(scaled) and failures(replace(scaled, decay_rate=R(2))) == ["decay rate"]


def uncertain(radius, **changes):
    """The coefficient of x is off by up to `radius`, which changes p by -3·radius·x²."""
    box = ConfidenceSet((UncertainCoefficient(0, None, (1,), R(radius)),), "0.99", "", "")
    proofs = {
        "density.plus.1": (),
        "density.minus.1": (squares((3 * R(radius), x)),),
        "density.margin": (squares((3 - 3 * R(radius), x)),),
    }
    proofs |= {f"density.{name}": terms for name, terms in changes.items()}
    return with_proofs(GLOBAL, proofs, robust=True, confidence_set=box)


@pytest.mark.parametrize(("radius", "broken"), [("1/2", []), (1, ["p is not zero"]), (2, ["density"])])
def test_a_confidence_set_must_hold_no_unstable_plant(radius, broken):
    assert failures(uncertain(radius)) == broken


def test_a_perturbation_cannot_be_understated():
    understated = {"minus.1": (squares((1, x)),), "margin": (squares((2, x)),)}
    assert failures(uncertain(2, **understated)) == ["density"]


def test_a_margin_cannot_be_overstated():
    assert failures(uncertain(2, margin=(squares((1, x)),))) == ["density"]


@pytest.mark.parametrize(("rate", "broken"), [(R(1, 4), []), (R(3, 4), ["decay"])])
def test_the_decay_rate_must_hold_for_the_whole_set(rate, broken):
    proofs = {
        "decay": (squares((2 - 2 * rate, x)),),
        "decay.plus.1": (),
        "decay.minus.1": (squares((1, x)),),
        "decay.margin": (squares((1 - 2 * rate, x)),),
    }
    assert failures(with_proofs(uncertain("1/2"), proofs, decay_rate=rate)) == broken


def test_local_stability_is_a_separate_fact():
    verification = ks.verify(stated([-(x**3)], squares((1, x**2))))
    assert verification and not verification.locally_stable


def test_equations_about_another_equilibrium():
    result = ks.synthesize(ks.System([x], [sp.sin(x)], [1]), box=1, input_limit=3)
    moved = ks.System([x], [sp.sin(x)], [1], equilibrium=([0], [100]))
    assert failures(replace(result, equations=replace(result.equations, system=moved))) == ["statement"]


def test_equations_and_a_confidence_set_are_not_covered_together():
    model, equations = approximate(ks.System([x], [-x / (1 + x**2)]), np.array([[-1, 1]]), 3)
    proofs = {"denominator": (squares((1, 1), (1, x)),)}
    result = replace(
        stated([-x], squares((3, x)), proofs=proofs), model=model, equations=equations, robust=True
    )
    assert ks.verify(result)
    assert failures(replace(result, confidence_set=uncertain(2).confidence_set)) == ["statement"]


def test_a_free_term_on_the_boundary_must_vanish_there():
    proofs = {
        "density": (squares((2, x)), squares((1, x), times=1 - x**2)),
        "invariance": (squares((1, 1)), FreeTerm(ONE, 2 * x**2 - 2 * x**4 - 1)),
    }
    assert failures(with_proofs(REGIONAL, proofs, level=ONE)) == ["invariance"]


def test_two_uncertainties_with_the_same_effect_both_count():
    # Either alone leaves the pole at -1/4; together they move it to 1/2.
    entries = UncertainCoefficient(0, None, (1,), R(3, 4)), UncertainCoefficient(0, 0, (0,), R(3, 8))
    one = replace(uncertain("3/4"), model=ks.System([x], [x], [-1]), controller=[2 * x])
    assert ks.verify(one)
    assert failures(replace(one, confidence_set=ConfidenceSet(entries, "0.99", "", ""))) == ["density"]


def test_invariance_must_hold_for_the_whole_set():
    # The set holds ẋ = -x + 5x³, which leaves at x = 1/2 although p = 3x² - 5x⁴ is positive.
    box = ConfidenceSet((UncertainCoefficient(0, None, (3,), R(4)),), "0.99", "", "")
    proofs = {
        "density.plus.1": (),
        "density.minus.1": (squares((4, x**2)),),
        "density.margin": (squares((R(7, 4), x)), squares((5, x), times=SLACK)),
    }
    assert failures(with_proofs(REGIONAL, proofs, robust=True, confidence_set=box)) == ["invariance"]


def test_limits_about_an_irrational_holding_input_are_moved_inwards():
    model = ks.System([x], [x], [1], equilibrium=([0], [sp.sqrt(2)]))
    ((low, high),) = replace(GLOBAL, model=model, input_limit=((sp.S.Zero, R(2)),)).clip_bounds
    assert 0 < low + sp.sqrt(2) < 1e-8 and 0 < 2 - sp.sqrt(2) - high < 1e-8


@pytest.mark.parametrize("box", [[-0.5, 2], [-2, 0.5]])
@pytest.mark.parametrize(("level", "fits"), [(R(1, 4), True), (R(26, 100), False)])
def test_the_region_must_fit_the_nearer_side_of_the_box(box, level, fits):
    model, equations = approximate(ks.System([x], [-sp.sin(x)]), np.array([box]), 5)
    fields = {"every_start": True, "balances": {"decrease": (ONE,) * len(equations.enclose().errors)}}
    result = replace(stated([-x], level=level), model=model, equations=equations, robust=True, **fields)
    assert ("box.1" not in failures(result)) == fits


@pytest.mark.parametrize(("level", "broken"), [(R(1, 2), []), (ONE, ["denominator"])])
def test_a_denominator_may_not_vanish_even_on_the_boundary(level, broken):
    model, equations = approximate(ks.System([x], [-x / (1 - x**2)]), np.array([[-0.9, 0.9]]), 3)
    proofs = {
        "invariance": (squares((2 * level, 1)), FreeTerm(level - x**2, sp.S(-2))),
        "denominator": (squares((1 - level, 1)), squares((1, 1), times=level - x**2)),
    }
    result = stated([-x], squares((3, x)), level=level, proofs=proofs)
    assert failures(replace(result, model=model, equations=equations, robust=True)) == broken
