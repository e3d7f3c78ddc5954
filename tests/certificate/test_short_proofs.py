"""Multipliers that follow from a claim's set, and one proof for a clipped law. None comes from a solver."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import sympy as sp
from sympy import Rational as R

import koopsym as ks
from koopsym.certificate import Density, FreeTerm, GramTerm
from koopsym.certificate.claims import claims_of
from koopsym.certificate.claims.decrease import graph
from koopsym.certificate.storage import decode, encode
from koopsym.certificate.verifier import is_evident
from koopsym.polynomials import ring_of
from koopsym.polynomials.numeric import evaluate
from koopsym.systems import ConfidenceSet, UncertainCoefficient

x, y, u = sp.symbols("x y u")
ONE, B, HALF = sp.S.One, x**2 + x * y + y**2, R(1, 2)


def squares(*pairs, times=ONE):
    weights, basis = zip(*pairs, strict=True)
    return GramTerm(times, tuple(map(sp.S, basis)), sp.ImmutableMatrix(sp.diag(*weights)))


def b_times(factor, multiplier=ONE):
    return GramTerm(multiplier, (x, y), factor * sp.ImmutableMatrix([[1, HALF], [HALF, 1]]))


def failures(result):
    return [check.name for check in ks.verify(result).failures]


def radial(multiplier):
    """ẋ = −(1/100 + multiplier)·x on b ≤ 3, with the true identity −∇b·v = b/50 + 2b·multiplier."""
    model = ks.System([x, y], [-(R(1, 100) + multiplier) * state for state in (x, y)])
    proofs = {"decrease": (b_times(R(1, 50)), b_times(2, multiplier))}
    return ks.Result(model, "regional", [], Density(ONE, B, None), R(3), proofs, every_start=True)


@pytest.mark.parametrize(
    "multiplier",
    [
        4 - x**2,  # the ellipse reaches x = 2
        12 - (x - y) ** 2,
        B,
        B * (4 - x**2),
        B * (3 - B),
        R(399, 100) - x**2,  # too tight
        B - 3,  # a negative multiple of the constraint
        4 - x**2 + x,  # the rest is no quadratic form
        4 - x**2 - y**4,
        x**2 - y**2,
        B * (3 - x**2),  # one factor of two fails
        (x + y) * (3 - B),
    ],
    ids=str,
)
def test_a_multiplier_is_accepted_just_where_it_is_non_negative_on_the_region(multiplier):
    angle, radius = np.meshgrid(np.linspace(0, 2 * np.pi, 721), np.linspace(0, 1, 21))
    ray = np.array([np.cos(angle), np.sin(angle)])
    points = ray * radius * np.sqrt(3 / sp.lambdify((x, y), B)(*ray))
    is_true = sp.lambdify((x, y), multiplier)(*points).min() > -1e-9
    assert failures(radial(multiplier)) == ([] if is_true else ["decrease"])


def test_a_projection_needs_its_region_and_a_sum_of_squares():
    result = radial(4 - x**2)
    assert failures(replace(result, level=R(301, 100))) == ["decrease"]
    assert failures(replace(result, verdict="global", level=None)) == ["decrease"]
    free = (b_times(R(1, 50)), FreeTerm(4 - x**2, 2 * B))
    assert failures(replace(result, proofs={"decrease": free})) == ["decrease"]


def test_a_claim_off_the_region_cannot_use_its_side():
    """The start set x ≥ 0 is not in the region, though 3 − b and x²(3 − b) are sound multipliers there."""
    result = radial(3 - B)
    for multiplier in (3 - B, 4 - x**2, x**2 * (3 - B)):
        proofs = {**result.proofs, "start.1": (squares((1, 1), times=multiplier),)}
        (failure,) = ks.verify(replace(result, start=(x >= 0,), proofs=proofs)).failures
        assert failure.name == "start.1" and "does not follow" in failure.detail


def test_the_first_constraint_may_be_zero_or_negative_at_the_equilibrium():
    (v,) = ring_of([x]).gens
    assert is_evident(v**2, [v]) and not is_evident(1 - v**2, [v])
    assert is_evident(3 * v**2 - 2, [v**2 - 1]) and not is_evident(1 - v**2, [v**2 - 1])


def clipped(count):
    """ẋ = −x + Σ uⱼ with uⱼ = sat(−x), where −2x·uⱼ = (−x − uⱼ)(uⱼ + 1) + (uⱼ + x)(1 − uⱼ) + 2uⱼ²."""
    model = ks.System([x], [-x], [[1] * count])
    sides = [side for v in model.inputs for side in ((-x - v) * (v + 1), (v + x) * (1 - v))]
    proof = (
        squares((2, x), *((2, v) for v in model.inputs)),
        *(squares((1, 1), times=sp.expand(side)) for side in sides),
    )
    stated = {"input_limit": (ONE,) * count, "every_start": True, "saturate": True}
    proofs = {"decrease.clipped": proof}
    return ks.Result(model, "global", [-x] * count, Density(ONE, x**2, None), proofs=proofs, **stated)


def test_one_proof_stands_for_the_pieces_of_any_number_of_inputs():
    assert ks.verify(clipped(1)) and ks.verify(clipped(6))
    assert failures(replace(clipped(1), proofs={})) == ["decrease", "decrease.low1", "decrease.high1"]
    assert "limit of 4" in repr(ks.verify(replace(clipped(6), proofs={})))
    assert "limit of 100" in repr(ks.verify(clipped(101)))


@pytest.mark.parametrize("change", [{"controller": [3 * x]}, {"input_limit": (R(2),)}], ids=["law", "limit"])
def test_the_graph_is_that_of_the_stated_law(change):
    assert failures(replace(clipped(1), **change)) == ["decrease.clipped"]


def test_a_factor_may_be_any_constraint_of_the_graph():
    result = clipped(1)
    _, lower, upper = proof = result.proofs["decrease.clipped"]
    for factor, expected in ((upper.multiplier, []), (upper.multiplier - 1, ["decrease.clipped"])):
        unused = squares((0, 1), times=lower.multiplier * factor)
        assert failures(replace(result, proofs={"decrease.clipped": (*proof, unused)})) == expected


def test_the_graph_too_needs_a_holding_input_strictly_within_its_limits():
    """For u = max(−x, 0), 2x² − 2xu = 2x² + 2u² + 2(−x − u)u."""
    terms = (squares((2, x), (2, u)), squares((2, 1), times=-x * u - u**2))
    result = replace(clipped(1), proofs={"decrease.clipped": terms}, input_limit=((sp.S.Zero, None),))
    assert failures(result) == ["holding input"]


def test_a_law_that_is_not_clipped_cannot_use_the_graph():
    assert failures(replace(clipped(1), saturate=False, input_limit=None)) == ["decrease"]


def test_the_law_may_exceed_the_input_only_towards_an_open_end():
    """With no upper limit u ≥ −x, and 2x² − 2xu = 2x² + 2u² + 2(−x − u)(u + 1) + 2(u + x)."""
    terms = (
        squares((2, x), (2, u)),
        squares((2, 1), times=sp.expand((-x - u) * (u + 1))),
        squares((2, 1), times=u + x),
    )
    result = replace(clipped(1), proofs={"decrease.clipped": terms})
    assert ks.verify(replace(result, input_limit=((-ONE, None),)))
    assert failures(result) == ["decrease.clipped"]


def test_the_decrease_on_the_graph_must_be_strict():
    """For ẋ = u the same terms leave only u², which says nothing of x."""
    _, *sides = clipped(1).proofs["decrease.clipped"]
    model, proofs = ks.System([x], [0], [1]), {"decrease.clipped": (squares((2, u)), *sides)}
    assert "not strict" in repr(ks.verify(replace(clipped(1), model=model, proofs=proofs)))


@pytest.mark.parametrize("is_box", [False, True])
def test_on_the_graph_the_claim_is_that_of_the_piece_that_applies(is_box):
    model = ks.System([x, y], [y, x**2], [[x, 1, 0], [1, y, 2]])
    entry = UncertainCoefficient(1, 0, (1, 0), R(1, 10), () if is_box else (R(1, 10),))
    a, limits = 1 + x**2, ((-ONE, R(2)), None, (None, HALF))
    result = replace(
        clipped(3),
        model=model,
        controller=[(x - 3 * y) / a, y, -x - y],
        density=Density(a, B, None),
        input_limit=limits,
        confidence_set=ConfidenceSet((entry,), R(9, 10), "", ""),
        balances={} if is_box else {"decrease": (R(3),)},
    )
    points = 2 * np.random.default_rng(0).standard_normal((400, 2))
    X, Y = points.T
    lifted = np.column_stack([X, Y, np.clip((X - 3 * Y) / (1 + X**2), -1, 2), np.minimum(-X - Y, 0.5)])
    assert all(evaluate(g, lifted).min() > -1e-9 for g in graph(result, result.weights()).sides.values())

    (whole,), parts = (
        [claim for claim in claims_of(each, each.weights()) if claim.name.startswith("decrease")]
        for each in (result, replace(result, proofs={}))
    )
    met = 0
    for part in parts:
        inside = np.all([evaluate(side, points) >= 0 for side in part.where], axis=0)
        pairs = zip((whole.nominal, *whole.perturbations), (part.nominal, *part.perturbations), strict=True)
        assert all(np.allclose(evaluate(p, lifted[inside]), evaluate(q, points[inside])) for p, q in pairs)
        met += inside.sum()
    assert len(parts) == 6 and met == len(points)


@pytest.mark.parametrize(
    ("result", "number"), [(radial(3 - B), 2), (radial(B * (4 - x**2)), 3), (clipped(2), 3)], ids=list("abc")
)
def test_a_file_with_such_a_proof_has_format_3(result, number):
    content = json.loads(json.dumps(encode(result)))
    assert content["format"] == number and decode(content).verification


def test_a_result_with_too_many_limits_is_still_saved():
    assert encode(replace(clipped(1), proofs={}, input_limit=(ONE, ONE)))["input_limit"] == ["1", "1"]


def test_a_law_that_is_part_of_the_equations_has_no_graph():
    result = ks.Result.load(Path(__file__).parents[1] / "stored" / "format-3" / "result-scheduled.json")
    assert result.saturate and result.is_closed
    assert ks.verify(replace(result, proofs={**result.proofs, "decrease.clipped": ()}))
