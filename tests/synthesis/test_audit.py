"""The controllers printed by Choi, Vaidya and Chen, and by Prajna, Parrilo and Rantzer."""

from dataclasses import replace

import pytest
import sympy as sp

import koopsym as ks
from koopsym.systems import reference

x = sp.Symbol("x")
REFUTED = [
    (reference.van_der_pol(), "0.9015*x1^2*x2 + 0.0251*x2^3 + 0.0241*x2^2 - 1.2505*x2", "x1^2 + x2^2", 6),
    (reference.pendulum(), "0.1553*x1^3 - 1.9884*x1", "x1^2 + x2^2", 4),
    (reference.prajna_1(), "-1.22*x - 0.57*y - 0.129*y^3", "3*x^2 + 2*x*y + 2*y^2", 4),
]


def test_the_papers_lorenz_controller_is_accepted_unchanged():
    result = ks.audit(reference.lorenz(), "-26.9591*x1 - 6*x2", b="x1^2 + x2^2 + x3^2", alpha=4)
    assert result.verdict == "global" and result.counterexample is None
    assert result.controller[0] == sp.S("-269591*x1/10000 - 6*x2")


@pytest.mark.parametrize(("system", "law", "b", "alpha"), REFUTED, ids=["van-der-pol", "pendulum", "prajna"])
def test_a_counterexample_is_one(system, law, b, alpha):
    result = ks.audit(system, law, b=b, alpha=alpha, scope="global")
    found, u, b = result.counterexample, sp.S(law, rational=True), sp.S(b)
    v = system.F + system.G * u
    flux = sum((f / b**alpha).diff(state) for f, state in zip(v, system.states, strict=True))
    p = (flux * b ** (alpha + 1)).subs(dict(zip(system.states, found.point, strict=True)))
    assert result.verdict == "none" and p <= found.value < 0
    assert found.exact or not system.is_polynomial
    assert p == found.value or not found.exact


def test_a_violation_in_a_narrow_cone_is_found():
    system = ks.System(["x", "y"], ["-x + 2.00001*y", "-y"])
    assert ks.audit(system, [], b="x^2 + y^2", alpha=10**6).counterexample.holds(system)


def test_a_density_is_searched_for_a_controller_that_works():
    result = ks.audit(reference.van_der_pol(), "x1^2*x2 - 2*x2")
    assert result.verdict == "global" and result.controller[0] == sp.S("x1**2*x2 - 2*x2")


def test_a_rational_controller_is_audited():
    result = ks.audit(ks.System([x], [x - x**3], [1]), -2 * x / (1 + x**2))
    assert result.verdict == "global" and sp.cancel(result.controller[0] + 2 * x / (1 + x**2)) == 0


def test_an_unstable_loop_gets_no_certificate():
    result = ks.audit(ks.System([x], [x], [1]), "-x/2")
    assert result.verdict == "none" and "+0.5" in result.reason


@pytest.mark.parametrize(
    ("law", "cause"),
    [
        (["x", "x"], "one expression per input"),
        ("1/x", "not defined"),
        ("1 - x", "not an equilibrium"),
        ("abs(x)", "not smooth"),
    ],
)
def test_an_unusable_controller_is_refused(law, cause):
    with pytest.raises(ks.InputError, match=cause):
        ks.audit(ks.System([x], [x], [1]), law)


def test_a_far_counterexample_is_not_blamed_for_a_missing_region():
    plant, density = ks.System([x], [x**3 - x], [1]), {"b": x**2, "alpha": 2, "scope": "regional"}
    assert "decay rate 3" in ks.audit(plant, -x, decay_rate=3, **density).reason
    assert "Counterexample: at x = -10," in str(regional := ks.audit(plant, -x, **density))

    other = replace(ks.audit(plant, -x - x**3, **density), counterexample=regional.counterexample)
    assert other.verification and "about another controller" in str(other)


def test_a_counterexample_says_what_it_is_measured_from():
    plant = ks.System([x], [(x - 5) ** 3 - (x - 5)], [1])
    result = ks.audit(plant, -x, b=x**2, alpha=2, scope="global", equilibrium={"x": 5})
    assert all("x = -10 (in deviations" in text for text in (str(result), result.latex()))


def test_code_states_the_input_that_is_applied_at_the_equilibrium():
    assert '"u", -1.0 at the equilibrium' in ks.audit(ks.System([x], [1 + x], [1]), -1 - 2 * x).code("c")
