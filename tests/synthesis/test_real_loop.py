"""Designs and audits for a filtered, sampled and delayed loop, against closed forms and the true plant."""

import math
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import scipy.linalg
import sympy as sp

import koopsym as ks
from koopsym.certificate import Statement
from koopsym.certificate.claims import sampled
from koopsym.certificate.estimates.delays import LinearLoop, margin_of
from koopsym.certificate.loop import Loop
from koopsym.cli.main import main
from koopsym.polynomials import ring_of, to_poly
from koopsym.synthesis.pose.loop import rates_of
from koopsym.synthesis.start.robust import ErrorBound, largest_ellipsoid
from koopsym.systems.filtered import with_filter

UNSTABLE = ks.System(["x"], ["x"], [1])
PENDULUM = ks.System(["x", "x_dot"], ["x_dot", "25*x - x_dot"], [0, 10])


@pytest.fixture(scope="module")
def logged():
    """From noisy positions of the pendulum under feedback, whose input acts two steps late."""
    generator = np.random.default_rng(0)
    move = scipy.linalg.expm(0.01 * np.array([[0, 1, 0], [25, -1, 10], [0, 0, 0]]))[:2]
    state, inputs, positions = np.zeros(2), [0.0, 0.0], []
    for push in np.repeat(generator.standard_normal(200), 20):
        positions.append(state[0] + 2e-4 * generator.standard_normal())
        inputs.append(push - 6 * state[0] - state[1])
        state = move @ [*state, inputs[-3]]
    frame = pd.DataFrame({"x": positions, "u": inputs[2:]})
    return ks.identify(ks.load(frame, states=["x"], inputs=["u"], dt=0.01, velocities=True, input_delay=0.02))


@pytest.mark.parametrize("gain", [1.5, 4, 40])
def test_the_delay_margin_of_a_scalar_loop_is_the_known_one(gain):
    result = ks.audit(UNSTABLE, f"-{gain}*x")
    assert result.delay_margin == pytest.approx(math.acos(1 / gain) / math.sqrt(gain**2 - 1), rel=1e-6)
    assert "an estimate, not proved" in str(result)


def test_the_margin_is_that_of_the_weaker_of_two_loops_and_may_be_unlimited():
    two = ks.System(["x", "y"], [0, 0], [[1, 0], [0, 1]])
    assert ks.audit(two, ["-x", "-5*y"]).delay_margin == pytest.approx(math.pi / 10, rel=1e-6)
    assert ks.audit(ks.System(["x"], ["-2*x"], [1]), "-x").delay_margin == math.inf
    assert ks.audit(ks.System(["x"], [0], [1]), "-x^3").delay_margin is None
    assert ks.audit(UNSTABLE, "x").delay_margin is None


def test_the_sampled_margin_of_an_integrator_is_the_known_one():
    result = ks.audit(
        ks.System(["x"], [0], [1]), f"-{2 * math.sin(math.pi / 22)}*x", sample_time=1, loop_delay=2
    )
    assert result.delay_margin == pytest.approx(5, rel=1e-3)


@pytest.mark.parametrize("seed", range(12))
def test_the_proof_and_the_margin_agree_with_a_simulation_of_the_loop(seed):
    generator = np.random.default_rng(seed)
    spring, gain, damping = map(int, generator.integers([-9, 15, 3], [9, 40, 8]))
    loop = Loop(sp.Rational(1, 50), sp.S.Zero, sp.Integer(generator.integers(20, 150)), ((0, 1),))
    whole = with_filter(ks.System(["x", "v"], ["v", f"{spring}*x"], [0, 1]), loop.rates, loop.rate_filter)
    x, _, estimate = whole.states
    weights = [to_poly(part, ring_of(whole.states)) for part in (sp.S.One, -gain * x - damping * estimate)]
    margin = margin_of(LinearLoop.of(Statement(whole, "none"), weights).stable_delays(loop))
    move = scipy.linalg.expm(1e-3 * np.array([[0, 1, 0], [spring, 0, 1], [0, 0, 0]]))[:2]
    pole, slope = loop.recurrence
    for ticks, is_stable in ((int(1000 * margin) - 3, True), (int(1000 * margin) + 4, False)):
        late = Statement(whole, "none", loop=replace(loop, delay=sp.Rational(ticks, 1000)))
        assert [check.passed for check in sampled.SampledLoop(late, weights).checks()] == [is_stable]
        state, last, rate, inputs, path = np.array([1.0, 0]), 1.0, 0.0, [0.0] * ticks, []
        for tick in range(12_000):
            if tick % 20 == 0:
                rate, last = pole * rate + slope * (state[0] - last), state[0]
            inputs.append(-gain * last - damping * rate)
            path.append(state := move @ [*state, inputs[tick]])
        assert (np.abs(path[10_000:]).max() < np.abs(path[4000:6000]).max()) == is_stable


def test_a_delay_close_to_the_known_limit_is_met_and_one_beyond_it_is_not():
    """No gain stabilises ẋ = x + u(t − τ) for τ ≥ 1."""
    result = ks.synthesize(UNSTABLE, sample_time=0.05, loop_delay=0.87)
    assert result.verification and 0.87 < result.delay_margin < 1
    refused = ks.synthesize(UNSTABLE, sample_time=0.05, loop_delay=1.01)
    assert refused.verdict == "none" and "No linear law was found" in refused.reason


def test_a_nonlinear_law_with_delay_to_spare_is_kept():
    plant = ks.System(["x"], ["x + x^3"], [1])
    result = ks.synthesize(plant, sample_time=0.01)
    assert result.verdict == "global" and result.controller == ks.synthesize(plant).controller
    assert "sampled loop" in str(result.verification) and "This is local" in str(result)


def test_an_audit_says_how_much_delay_a_refused_law_would_take():
    result = ks.audit(UNSTABLE, "-4*x", sample_time=0.01, loop_delay=0.4)
    assert result.verdict == "none" and "delay margin is about 335 ms" in result.reason


def test_an_audit_fails_a_law_that_the_filter_destabilises(tmp_path):
    plant, law = ks.System(["x", "v"], ["v", "v"], [0, 1]), "-9*x - 2*v"
    assert ks.audit(plant, law).verification
    ks.audit(plant, law, rate_filter=1).save(tmp_path)
    assert ks.Result.load(tmp_path / "result.json").reason.startswith("With the rate filter, the closed loop")


def test_validate_sees_a_plant_that_only_the_delay_makes_unstable():
    stronger, law = ks.System(["x"], ["x"], [4]), "-2*x"
    assert ks.audit(UNSTABLE, law).validate(stronger, starts=5).converged == 5
    late = ks.audit(UNSTABLE, law, sample_time=0.05, loop_delay=0.23)
    assert (late.validate(starts=5).converged, late.validate(stronger, starts=5).converged) == (5, 0)


def test_a_design_from_a_log_is_robust_and_holds_the_true_plant(logged, tmp_path):
    logged.save(tmp_path / "model.json")
    assert (
        main(
            [
                "synthesize",
                str(tmp_path / "model.json"),
                "--rate-filter",
                "60",
                "--b-degree",
                "2",
                "--out",
                str(tmp_path),
            ]
        )
        == 0
    )
    result = ks.Result.load(tmp_path / "result.json")
    assert result.robust and not result.controller.has(logged.states[1]) and result.input_limit
    assert (result.loop.sample_time, result.loop.delay) == (sp.Rational(1, 100), sp.Rational(1, 50))
    assert result.delay_margin > 0.03 and not any("--rate-filter" in text for text in result.warnings)
    with ProcessPoolExecutor(1) as executor:
        assert result.validate(PENDULUM, starts=8, executor=executor).converged == 8
    assert result.validate(PENDULUM, starts=8, box=[(-0.1, 0.1), (0, 0)]).converged == 8
    again = ks.audit(result.model, result.controller, a=2, b_degree=2)
    assert again.robust and (again.loop, again.level) == (result.loop, result.level)
    assert result.program.solve().status.value == "proved"


def test_a_log_warns_of_its_own_timing_and_of_derived_rates(logged):
    gentle, sharp = (
        ks.audit(logged, law, b_degree=2).warnings for law in ("-6*x - x_dot", "-100*x - 9*x_dot")
    )
    assert any("--rate-filter" in text for text in gentle) and not any("survive" in text for text in gentle)
    assert any("would not survive" in text and "--loop-delay 0.02" in text for text in sharp)


def test_known_equations_are_certified_with_their_filter(tmp_path):
    plant = ks.System(["x", "v"], ["v", "9*sin(x)"], [0, 1])
    ks.synthesize(plant, rate_filter=30, loop_delay=0.025, box=[1, 3], b_degree=2, decay_rate=1).save(
        tmp_path
    )
    result = ks.Result.load(tmp_path / "result.json")
    assert result.robust and result.verification and result.validate(starts=8).converged == 8
    assert ks.load_model(tmp_path / "result.json").dynamics == plant.dynamics


@pytest.mark.parametrize(
    ("F", "pairs"),
    [
        (["y", "z", "0"], ((0, 1),)),
        (["0", "x", "y"], ((2, 1),)),
        (["y", "x", "z"], ((0, 1),)),
        (["2*y", "x + z", "0"], ()),
    ],
)
def test_a_position_is_measured_and_its_derivative_is_exactly_its_rate(F, pairs):
    assert rates_of(ks.System(["x", "y", "z"], F)) == pairs


@pytest.mark.parametrize(
    ("plant", "options", "message"),
    [
        (UNSTABLE, {"rate_filter": 5}, "no rate to estimate"),
        (PENDULUM, {"rate_filter": 0}, "rate_filter must be positive"),
        (PENDULUM, {"sample_time": -1}, "sample_time must be positive"),
        (PENDULUM, {"loop_delay": "soon"}, "loop_delay"),
        (PENDULUM, {"sample_time": 1e-6, "loop_delay": 0.01}, "above the limit of 200"),
        (ks.System(["x"], ["-x"]), {"sample_time": 1}, "no input"),
    ],
)
def test_a_loop_that_cannot_be_posed_is_refused(plant, options, message):
    with pytest.raises(ks.InputError, match=message):
        ks.synthesize(plant, **options)


@pytest.mark.parametrize(("size", "exists"), [(0.9, True), (1.01, False)])
def test_the_robust_ellipsoid_fills_its_box_exactly_when_the_error_is_below_the_decay(size, exists):
    error = ErrorBound(np.array([1.0, 0]), np.array([[size, 0]]), np.zeros((1, 1)), 1.0)
    found = largest_ellipsoid(np.diag([-1.0, -50]), [error], np.diag([1, 0.5]))
    assert found[0] == pytest.approx(np.diag([1, 4]), abs=0.03) if exists else found is None
