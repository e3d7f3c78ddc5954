"""The conditions on a rate filter and a sampled loop, on certificates from closed forms."""

from dataclasses import replace

import numpy as np
import pytest
import sympy as sp
from scipy.optimize import brentq
from sympy import Rational as R

import koopsym as ks
from koopsym.certificate import Density, GramTerm
from koopsym.certificate.claims import rate_filter, sampled
from koopsym.certificate.equations import Equations
from koopsym.certificate.loop import Loop
from koopsym.systems import ConfidenceSet, UncertainCoefficient

x, v, e = STATES = sp.symbols("x v e")
LOOP = Loop(R(1, 100), R(1, 40), R(10), ((0, 1),))
FILTER = 10 * v - 10 * e


def certified(F, G, law, loop, **system):
    """A linear closed loop with the b of Lyapunov's equation, for which p is a quadratic form."""
    states = sp.Matrix(STATES[: len(F)])
    model = ks.System(list(states), F, G, **system)
    A, identity = (model.F + model.G * law).jacobian(states), sp.eye(len(F))
    lyapunov = sp.kronecker_product(A.T, identity) + sp.kronecker_product(identity, A.T)
    P = lyapunov.solve(-identity.vec()).reshape(*A.shape)
    gram = sp.ImmutableMatrix(1000 * identity + A.trace() * P)
    density = Density(sp.S.One, sp.expand((states.T * P * states)[0]), R(1000))
    proofs = {"density": (GramTerm(sp.S.One, tuple(states), gram),)}
    return ks.Result(model, "global", [law], density, proofs=proofs, loop=loop)


def pendulum(F=(v, x, FILTER), G=(0, 1, 0), law=-3 * x - 2 * e, loop=LOOP, **system):
    return certified(F, G, law, loop, **system)


def failures(result):
    return [check.name for check in ks.verify(result).failures]


def test_the_unbroken_loop_is_accepted_from_its_file(tmp_path):
    pendulum().save(tmp_path)
    names = [check.name for check in ks.verify(tmp_path / "result.json").checks if check.passed]
    assert {"positions", "rate filter", "plant", "measured states", "sampled loop", "density"} <= set(names)
    assert ks.Result.load(tmp_path / "result.json").loop == LOOP
    assert ks.load_model(tmp_path / "result.json").states == (x, v)


@pytest.mark.parametrize(
    ("broken", "fields"),
    [
        ("positions", {"F": (v * R(9, 10), x, FILTER)}),
        ("positions", {"G": (R(1, 100), 1, 0)}),
        ("rate filter", {"F": (v, x, 2 * FILTER)}),
        ("rate filter", {"G": (0, 1, R(1, 100))}),
        ("rate filter", {"equilibrium": ((0, 0, 1), (0,))}),
        ("rate filter", {"loop": replace(LOOP, rate_filter=R(11))}),
        ("plant", {"F": (v, x - e / 10, FILTER)}),
        ("measured states", {"law": -3 * x - e - v}),
        ("sampled loop", {"loop": replace(LOOP, delay=R(1, 2))}),
        ("sampled loop", {"loop": replace(LOOP, sample_time=R(1))}),
    ],
)
def test_each_condition_fails_alone(broken, fields):
    assert failures(pendulum(**fields)) == [broken]


@pytest.mark.parametrize(
    ("broken", "row", "monomial"),
    [
        (["positions"], 0, (0, 1, 0)),
        (["rate filter"], 2, (0, 1, 0)),
        (["plant"], 1, (0, 0, 1)),
        ([], 1, (1, 0, 0)),
    ],
)
def test_only_the_plant_may_be_uncertain(broken, row, monomial):
    models = ConfidenceSet((UncertainCoefficient(row, None, monomial, R(1, 100)),), R(99, 100), "", "")
    result = replace(pendulum(), robust=True, confidence_set=models)
    assert [
        check.name for check in rate_filter.RateFilter(result, result.weights()).checks() if not check.passed
    ] == broken


@pytest.mark.parametrize(
    ("delay", "limit"),
    [
        (0, 2),
        (1, 1),
        (2, (5**0.5 - 1) / 2),
        (5, 2 * np.sin(np.pi / 22)),
        (R(1, 2), 2),
        (R(1, 4), 4),
        (R(3, 4), 4 / 3),
    ],
)
def test_an_integrator_is_stable_exactly_up_to_its_known_gain(delay, limit):
    """With d whole steps the limit is 2·sin(π/(4d + 2)); with a share f of one, min(1/f, 2/(1 − 2f))."""
    for factor, expected in ((1 - 1e-6, []), (1 + 1e-6, ["sampled loop"])):
        assert failures(certified([0], [1], -R(limit * factor) * x, Loop(R(1), R(delay)))) == expected


def test_a_pole_on_the_unit_circle_is_not_accepted():
    assert failures(certified([0], [1], -2 * x, Loop(R(1), R(0)))) == ["sampled loop"]


def test_the_law_and_the_plant_are_linearised_at_the_input_that_the_law_holds():
    """ẋ = x + xu with u = (kx − 3)/(1 + x²) has the pole −2, whatever k and the delay."""
    result = replace(
        certified([0], [1], -x, Loop(R(1), R(3))),
        model=ks.System([x], [x], [x]),
        controller=[(50 * x - 3) / (1 + x**2)],
        density=Density(1 + x**2, x**2, R(2)),
    )
    slopes, gains = sampled.ClosedLoop.of(result, result.weights()).linearisation([])
    assert (slopes.tolist(), gains.tolist()) == ([[-2, 0]], [[50]])


@pytest.mark.parametrize("rates", [((0, 2),), ((0, 7),), ((-3, 1),)])
def test_rates_outside_the_plant_are_refused(rates):
    assert failures(pendulum(loop=replace(LOOP, rates=rates))) == ["statement"]


@pytest.mark.parametrize(
    "fields",
    [
        {"sample_time": R(0)},
        {"delay": R(-1)},
        {"rate_filter": R(0)},
        {"rate_filter": None},
        {"rates": ()},
        {"rates": ((0, 1), (1, 2))},
    ],
)
def test_a_loop_that_makes_no_sense_cannot_be_stated(fields):
    with pytest.raises(ks.InputError, match="loop"):
        replace(LOOP, **fields)


def test_a_delay_of_too_many_samples_is_refused_before_any_work():
    outcome = ks.verify(pendulum(loop=replace(LOOP, sample_time=R(1, 10**9))))
    assert "above the limit of 200" in outcome.failures[0].detail


def test_a_filtered_loop_is_stable_up_to_the_margin_of_its_transfer_function():
    """Holding and Tustin's rule together lag by half a sample."""

    def gain(frequency):
        s = 1j * frequency
        return (3 + 20 * s / (s + 10)) / (1 - s**2)

    crossing = brentq(lambda frequency: abs(gain(frequency)) - 1, 0.1, 10)
    margin = np.angle(gain(crossing)) / crossing - float(LOOP.sample_time) / 2
    for factor, expected in ((0.99, []), (1.01, ["sampled loop"])):
        assert failures(pendulum(loop=replace(LOOP, delay=R(margin * factor)))) == expected


def test_the_real_equations_are_linearised_and_not_their_model():
    real = ks.System([x], [sp.sin(3 * x)], [2 * sp.cos(x)])
    result = replace(certified([0], [1], -x, None), equations=Equations(real, (None,)))
    assert sampled.ClosedLoop.of(result, result.weights()).linearisation([])[0].tolist() == [[3, 2]]
