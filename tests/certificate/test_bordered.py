"""Circles, holes and sets in the verifier. Each case breaks one condition."""

from dataclasses import replace
from pathlib import Path

import pytest
import sympy as sp
from sympy import Rational as R

import koopsym as ks
from koopsym.certificate.claims import claims_of
from koopsym.certificate.density import Density
from koopsym.certificate.proof import FreeTerm, GramTerm
from koopsym.certificate.sets import Border, inequality
from koopsym.certificate.statement import Statement
from koopsym.certificate.verifier import verify

STORED = Path(__file__).parents[1] / "stored" / "format-3"
x, y = sp.symbols("x y")
s, h = sp.sin(x), 1 - sp.cos(x)
CIRCLE = s**2 + h**2 - 2 * h


def stored(name):
    return ks.Result.load(STORED / f"result-{name}.json")


def failures(statement, **changes):
    return {check.name for check in verify(replace(statement, **changes)).failures}


def square(root, weight=1, times=1):
    return GramTerm(sp.S(times), (sp.S(root),), sp.ImmutableMatrix([[weight]]))


def free(multiplier, factor):
    return FreeTerm(sp.S(multiplier), sp.S(factor))


def stated(rates, b, alpha, proofs, level=None, **fields):
    model, density = ks.System([x, y][: len(rates)], rates), Density(R(1), b, R(alpha))
    verdict = "global" if level is None else "regional"
    return Statement(model, verdict, [], density, level and R(level), proofs, **fields)


def line(proofs, **fields):
    """ẋ = −x on x² ≤ 4."""
    own = {"density": (square(x),), "invariance": (square(1, 8), free(4 - x**2, -2))}
    return stated([-x], x**2, 1, own | proofs, 4, **fields)


def ring(proofs, **fields):
    """ẋ = −sin x on a circle, with its source at π."""
    own = {"density": (square(s), square(h), free(CIRCLE, h))}
    return stated([-s], 2 * h, 1, own | proofs, angles=(x,), **fields)


def below(end):
    """end − x on x² ≤ 4, where its least value is end − 2."""
    return square(1, end - 2), square(x - 2, R(1, 4)), square(1, R(1, 4), 4 - x**2)


@pytest.mark.parametrize("name", ["swing-up", "holes"])
def test_a_stored_file_is_accepted_and_needs_each_of_its_proofs(name):
    result = stored(name)
    assert ks.verify(STORED / f"result-{name}.json") and len(result.proofs) >= 5
    for key in result.proofs:
        fewer = {other: proof for other, proof in result.proofs.items() if other != key}
        assert failures(result, proofs=fewer) == {key}


@pytest.mark.parametrize(("end", "failed"), [(3, set()), (2, {"safe.1"}), (1, {"safe.1"})])
def test_the_region_may_not_touch_a_set_to_avoid(end, failed):
    assert failures(line({"safe.1": below(end)}, avoid=((inequality(end, x),),))) == failed


@pytest.mark.parametrize(("end", "failed"), [(3, set()), (2, {"safe.2"}), (1, {"safe.2"})])
def test_an_inequality_to_keep_is_strict_and_numbered_after_the_sets_to_avoid(end, failed):
    sets = {"avoid": ((inequality(5, x),),), "keep": (inequality(x, end),)}
    assert failures(line({"safe.1": below(5), "safe.2": below(end)}, **sets)) == failed


def test_only_a_set_that_is_a_hole_needs_no_proof():
    result = stored("holes")
    larger = (inequality((x - 2) ** 2 + y**2, R(26, 100)),)
    assert failures(result, avoid=(larger,)) == {"safe.1"}
    assert failures(result, avoid=(*result.avoid, larger)) == {"safe.2"}


def test_the_outer_side_of_the_region_is_not_a_hole():
    """x² ≥ 4 meets the region at its ends."""
    statement = line({}, avoid=((inequality(4, x**2),),), border=Border())
    assert failures(statement) == {"safe.1"}


@pytest.mark.parametrize(("size", "failed"), [(1, set()), (4, set()), (5, {"start.1"})])
def test_the_starts_may_touch_the_outer_edge_but_not_cross_it(size, failed):
    proof = (square(1, 4 - size), square(1, 1, size - x**2))
    assert failures(line({"start.1": proof}, start=(inequality(x**2, size),))) == failed


@pytest.mark.parametrize(("end", "failed"), [(R(3, 2), set()), (R(1), {"start.2"})])
def test_the_starts_may_not_touch_a_hole(end, failed):
    proofs = {
        "invariance.1": (square(1, end), free(end - x, -1)),
        "start.1": (square(1, 3), square(1, 1, 1 - x**2)),
        "start.2": (square(1, end - 1), square(x - 1, R(1, 2)), square(1, R(1, 2), 1 - x**2)),
    }
    assert failures(line(proofs, start=(inequality(x**2, 1),), border=Border(holes=(end - x,)))) == failed


def test_a_proof_for_the_starts_may_not_assume_the_region():
    assert failures(line({"start.1": (square(1, 1, 4 - x**2),)}, start=(inequality(x**2, 9),))) == {"start.1"}


def test_the_flow_must_cross_the_outer_edge_strictly():
    """The rate of h is −sin² x: −1 where h = 1, and 0 where h = 2."""
    crossing = (square(1), free(CIRCLE, 1), free(1 - h, h - 1))
    assert failures(ring({"invariance": crossing}, level=1, border=Border(h))) == set()
    resting = ring({"invariance": (square(s),)}, level=2, border=Border(h))
    (failure,) = verify(resting).failures
    assert failure.name == "invariance" and "not strict" in failure.detail


def test_the_flow_must_cross_the_edge_of_a_hole_strictly():
    proofs = {
        "invariance": (square(1), free(CIRCLE, 1), free(1 - h, h - 1)),
        "invariance.1": (square(s),),
    }
    (failure,) = verify(ring(proofs, level=1, border=Border(h, holes=(2 - h,)))).failures
    assert failure.name == "invariance.1" and "not strict" in failure.detail


def test_the_edge_of_a_hole_may_not_borrow_the_equation_of_the_outer_edge():
    """−2x(x − 1), the rate of the hole's polynomial, is negative on its far edge."""
    hole = (x - 1) ** 2 - R(1, 16)
    # The two edges share no point, so their equations together would prove anything.
    first, second, _ = sp.gcdex(hole, 4 - x**2)
    rest = -2 * x * (x - 1) - 1
    proof = (square(1), free(hole, first * rest), free(4 - x**2, second * rest))
    (failure,) = verify(line({"invariance.1": proof}, border=Border(holes=(hole,)))).failures
    assert failure.name == "invariance.1" and "free sign" in failure.detail


def test_a_hole_may_not_cover_the_equilibrium():
    """This one covers everything, so it has no edge to cross."""
    hole = -1 - x**2
    proof = (square(1), square(x, 3), free(hole, 1))
    assert failures(line({"invariance.1": proof}, border=Border(holes=(hole,)))) == {"target"}


def test_the_equilibrium_may_not_lie_on_the_edge_of_a_hole():
    """No flow crosses an edge at a point of rest."""
    statement = line({"invariance.1": (free(-x, -1),)}, border=Border(holes=(-x,)))
    assert failures(statement) == {"target", "invariance.1"}


def test_only_angles_need_no_region():
    assert failures(ring({})) == set()
    squares = (square(s, 2), square(y, 2), square(s * y, R(1, 2)), square(h * y, R(1, 2)))
    proofs = {"density": (*squares, free(CIRCLE, h - y**2 / 2))}
    assert failures(stated([-s, -y], 2 * h + y**2, 2, proofs, angles=(x,))) == {"compact"}


@pytest.mark.parametrize(("reach", "failed"), [((R(39, 10),), {"bounded.2"}), ((), {"statement"})])
def test_each_state_that_is_no_angle_needs_a_true_bound(reach, failed):
    """The region reaches omega = 3.99."""
    result = stored("swing-up")
    assert failures(result, border=replace(result.border, reach=reach)) == failed


def test_p_may_not_vanish_on_the_circle():
    """ρf is constant here, though p is not the zero polynomial in the sine and cosine."""
    statement = stated([2 * h], 2 * h, 1, {"density": (free(CIRCLE, 2 * s),)}, angles=(x,))
    assert failures(statement) == {"p is not zero"}


def test_b_may_not_vanish_at_pi_as_well():
    """Half of all starts go to π."""
    proofs = {"density": (square(s**2), square(s * (1 - h))), "b": (square(s),)}
    (failure,) = verify(stated([-s * sp.cos(x)], s**2, 1, proofs, angles=(x,))).failures
    assert failure.name == "b" and "do not bound every state" in failure.detail


def test_the_divergence_is_taken_in_the_angle():
    result = stored("swing-up")
    (theta, omega), (u,), density = result.model.states, result.controller, result.density
    rho = density.a / density.b**density.alpha
    divergence = sp.diff(rho * omega, theta) + sp.diff(rho * (sp.sin(theta) - omega / 10 + u), omega)
    (claim,) = (claim for claim in claims_of(result, result.weights()) if claim.name == "density")
    p = result.circles.lower(claim.nominal.as_expr())
    both = sp.lambdify([theta, omega], [p, divergence * density.b ** (density.alpha + 1)])
    for point in [(0.3, -0.2), (2.0, 1.5), (-1.1, 3.0), (3.1, -0.7)]:
        checked, true = both(*point)
        assert checked == pytest.approx(true, rel=1e-8) and true > 0


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("swing-up", {"decay_rate": R(1, 100)}),
        ("swing-up", {"level": None, "verdict": "global"}),
        ("holes", {"level": None, "verdict": "global"}),
        ("holes", {"border": Border(x**2 + y**2, (R(4), R(4)))}),
    ],
    ids=[
        "angles and a decay rate",
        "a border and no level",
        "holes and no level",
        "a function and no angles",
    ],
)
def test_a_combination_without_an_argument_is_refused(name, changes):
    (failure,) = verify(replace(stored(name), **changes)).failures
    assert failure.name == "statement" and "do not go with" in failure.detail


def test_a_clipped_law_is_refused_on_circles():
    result = stored("swing-up")
    changes = {"saturate": True, "every_start": True, "density": replace(result.density, alpha=None)}
    (failure,) = verify(replace(result, **changes)).failures
    assert failure.name == "statement" and "do not go with" in failure.detail


@pytest.mark.parametrize("name", ["swing-up", "holes"])
def test_every_start_cannot_be_claimed_beside_a_saddle(name):
    assert failures(stored(name), every_start=True) == {"decrease"}
