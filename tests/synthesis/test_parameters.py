"""Interval parameters and scheduled laws, against closed forms and scipy's simulation of the true plant."""

from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import koopsym as ks
from koopsym.certificate.estimates.extent import edge
from koopsym.certificate.estimates.region import uniform_points
from koopsym.cli.main import main

EXAMPLE = Path(__file__).parents[2] / "examples" / "uncertain_pendulum.toml"
theta, omega, m, x, k = sp.symbols("theta omega m x k")
MASSES = (0.25, 0.283, 0.35)
PENDULUM = ks.System(
    {theta: omega, omega: "(m*g*l*sin(theta) - omega/10 + u)/(m*l^2)"},
    inputs=["u"],
    parameters={"g": 9.81, "l": 0.7, m: (0.25, 0.35)},
)
QUICK = {"box": [1, 3], "b_degree": 2}


def runs(result, mass, angle=0.0, length=0.7, friction=0.1):
    """From the region's edge: the final states, the largest input, and the costs of θ² + ω² + u²."""
    law = sp.lambdify([theta, omega], result.controller[0].subs(m, mass))
    held = float(result.system.equilibrium.input[0].subs(m, mass))
    low, high = (float(end) for end in result.clip_bounds[0]) if result.saturate else (-np.inf, np.inf)

    def rates(_, z):
        u = np.clip(law(z[0], z[1]), low, high)
        torque = mass * 9.81 * length * np.sin(z[0] + angle) - friction * z[1] + u + held
        return [z[1], torque / (mass * length**2), z[0] ** 2 + z[1] ** 2 + u**2]

    starts = edge(result.b, result.level, 200)[::25]
    paths = [solve_ivp(rates, (0, 15), [*start, 0], "LSODA", rtol=1e-8, atol=1e-10).y for start in starts]
    peak = max(np.abs(np.clip(law(path[0], path[1]), low, high) + held).max() for path in paths)
    assert max(np.abs(path[:2, -1]).max() for path in paths) < 1e-3
    return starts, peak, [path[2, -1] for path in paths]


def area(result):
    return np.exp(uniform_points(result.b, result.level, 10_000)[1])


def test_one_law_holds_a_pendulum_for_every_mass_and_length(tmp_path):
    assert main(["synthesize", str(EXAMPLE), "--box", "theta=1,omega=3", "--out", str(tmp_path)]) == 0
    result = ks.Result.load(tmp_path)
    assert ks.verify(result) and area(result) > 7 and result.controller.free_symbols == {theta, omega}
    assert {"m", "l", "g", "J"} <= set(map(str, result.system.F.free_symbols)) and "m in [0.25, 0.35]" in str(
        result
    )
    assert ks.load_model(tmp_path).parameters == ks.load_model(EXAMPLE).parameters
    for mass, length in product((0.25, 0.35), (0.6, 0.73, 0.8)):
        runs(result, mass, length=length, friction=0.1 * length**2)


def test_the_region_all_but_reaches_the_worst_plants_basin():
    result = ks.synthesize(ks.System([x], ["-x + k*x^3"], parameters={k: (0.75, 1.5)}))
    assert 0.8 < sp.sqrt(result.level / result.b.LC) < np.sqrt(2 / 3)


@pytest.mark.parametrize(
    ("rate", "ends", "basin"),
    [
        ("-x/(1 + k^2) + x^3", (-2, 2), 5**-0.5),  # the divisor keeps its sign only once the interval is cut
        ("-x*sqrt(k) + x^3", (0.25, 4), 0.5**0.5),
        ("-sin(k*x)", (1, 1.5), np.pi / 1.5),
        ("-x + x^3*(1 - k^2)", (-1, 0.7), 1),  # the worst plant is inside the interval
    ],
)
def test_an_interval_may_stand_anywhere(rate, ends, basin):
    result = ks.synthesize(ks.System([x], [rate], parameters={k: ends}), b_degree=2, box=3)
    assert 0.7 * basin < sp.sqrt(result.level / result.b.LC) < basin


def test_a_family_can_be_global_and_can_travel_to_workers():
    plant = ks.System({x: "k*x^3 + c*u"}, inputs=["u"], parameters={k: (-1, 2), "c": (0.5, 1)})
    with ProcessPoolExecutor(1) as pool:
        result = ks.synthesize(plant, executor=pool)
        assert result.verdict == "global" and result.validate(starts=9, executor=pool).converged == 9
    assert result.controller[0].coeff(x, 3) <= -4  # or the weakest gain loses to the largest k


@pytest.mark.parametrize("schedule", [None, ["m"]])
@pytest.mark.parametrize("saturate", [False, True])
def test_a_limit_holds_for_every_mass(schedule, saturate):
    result = ks.synthesize(PENDULUM, input_limit=2, saturate=saturate, schedule=schedule, **QUICK)
    assert result.controller.has(m) == bool(schedule) and area(result) > 4
    assert all(runs(result, mass)[1] <= 2 for mass in MASSES)


@pytest.mark.parametrize("schedule", [None, ["m"]])
def test_the_bounds_on_a_cost_hold_for_every_mass(schedule):
    result = ks.synthesize(PENDULUM, cost=(np.eye(2), 1), schedule=schedule, **QUICK)
    upper, lower = (
        sp.lambdify([theta, omega], bound or 0) for bound in (result.cost.upper, result.cost.lower)
    )
    assert (result.cost.lower is None) == bool(schedule)
    for mass in MASSES:
        starts, _, costs = runs(result, mass)
        assert all(lower(*start) <= cost <= upper(*start) for start, cost in zip(starts, costs, strict=True))


def linearised(mass):
    return np.array([[0, 1], [9.81 / 0.7, -0.1 / (mass * 0.49)]]), np.array([[0], [1 / (mass * 0.49)]])


def test_a_decay_rate_and_a_sampled_loop_hold_for_every_mass():
    result = ks.synthesize(PENDULUM, decay_rate=2, sample_time=0.04, loop_delay=0.04, **QUICK)
    K = np.array(result.controller.jacobian([theta, omega]).subs({theta: 0, omega: 0}), dtype=float)
    for A, B in map(linearised, np.linspace(0.25, 0.35, 11)):
        step = expm(0.04 * np.block([[A, B], [np.zeros((1, 3))]]))
        step[2] = [*K[0], 0]
        assert np.linalg.eigvals(A + B @ K).real.max() < -2 and np.abs(np.linalg.eigvals(step)).max() < 1


def test_a_law_that_fails_at_one_end_is_refused_with_that_value():
    weak = ks.audit(PENDULUM, "-2.2*theta - omega", **QUICK)  # mgl runs from 1.7 to 2.4
    assert weak.verdict == "none" and "With m = 0.35, the closed loop has a pole" in weak.reason
    late = ks.audit(PENDULUM, "-4*theta - 2*omega", sample_time=0.02, loop_delay=0.1, **QUICK)
    assert late.verdict == "none" and "with m = 0.25" in late.reason


@pytest.mark.parametrize(("gain", "value"), [("k", "k = 0,"), ("k - 1/3", "k = 1/3,"), ("k^3 - 2", "Likely")])
def test_a_gain_of_either_sign_is_named(gain, value):
    result = ks.synthesize(ks.System([x], [x], [gain], parameters={k: (-1, 2)}), b_degree=2)
    assert result.verdict == "none" and "either sign" in result.reason and value in result.reason


def test_a_gain_of_either_sign_is_no_obstacle_where_no_feedback_is_needed():
    assert ks.synthesize(ks.System([x], [-x], [k], parameters={k: (-1, 2)})).verdict == "global"


def test_validate_finds_a_corner_that_the_law_does_not_hold():
    result = ks.audit(PENDULUM, "-2.6*theta - omega", **QUICK)
    wider = ks.System(
        PENDULUM.states, PENDULUM.F, PENDULUM.G, parameters={**PENDULUM.parameters, "m": (0.25, 0.4)}
    )
    assert result.validate(starts=50).converged == 50 > result.validate(wider, starts=50).converged >= 20


def test_a_scheduled_law_cancels_what_no_one_law_can():
    plant = ks.System({x: "v", "v": "k*x^3 + x + u"}, inputs=["u"], parameters={k: (-2, 2)})
    result = ks.synthesize(plant, schedule="k")
    assert result.verdict == "global" and result.controller[0].coeff(x, 3) == -k


def test_a_scheduled_parameter_may_move_the_holding_input(tmp_path):
    result = ks.synthesize(PENDULUM, equilibrium={"theta": 0.5}, schedule=["m"], input_limit=4, **QUICK)
    result.save(tmp_path)
    assert ks.verify(tmp_path) and all(runs(result, mass, angle=0.5)[1] <= 4 for mass in MASSES)
    assert result.validate(result.system.at({m: 0.35}), starts=10).converged == 10


@pytest.mark.parametrize(
    ("rate", "given", "rest"),
    [
        ("k - sqrt(x)/2 + u", {"u": 0}, 4 * k**2),
        ("k - x^2 + u", {"u": 0}, sp.sqrt(k)),
        ("k*u - x", {"x": "2*k"}, 2 * k),
    ],
)
def test_a_scheduled_parameter_may_move_the_state_of_rest(rate, given, rest):
    plant = ks.System({x: rate}, inputs=["u"], parameters={k: (0.8, 1.2)})
    result = ks.synthesize(plant, equilibrium=given, schedule=[k], box=0.5, b_degree=2)
    assert result.system.equilibrium.state == (rest,) and result.validate(starts=10).converged == 10


def test_an_unmatched_parameter_is_scheduled_by_fitted_gains():
    plant = ks.System({x: "k*x + v", "v": "u"}, inputs=["u"], parameters={k: (0.5, 1.5)})
    result = ks.synthesize(plant, schedule=["k"], box=1, b_degree=2)
    for value in (0.5, 0.9, 1.5):
        closed = (plant.F + plant.G * result.controller).subs(k, value).jacobian(plant.states)
        assert result.controller.has(k) and np.linalg.eigvals(np.array(closed, dtype=float)).real.max() < 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ks.synthesize(PENDULUM, equilibrium={"theta": 0.5}), r"moves with m .*schedule=\['m'\]"),
        (lambda: ks.synthesize(ks.System([x], ["k - x"], parameters={k: (-1, 1)})), "moves with k"),
        (lambda: ks.audit(PENDULUM, "-(m*g*l + 2)*theta"), r"holds m.*schedule=\['m'\]"),
        (lambda: ks.synthesize(PENDULUM, schedule=["g"]), "no interval of its own"),
        (lambda: ks.synthesize(PENDULUM, schedule=["mass"]), "not an interval parameter; they are m"),
        (lambda: ks.synthesize(ks.System([x], ["-x/k"], parameters={k: (-1, 2)})), "for some value of k"),
        (lambda: ks.audit(PENDULUM, "-cos(theta)"), "is -1 at the equilibrium"),
        (lambda: ks.audit(PENDULUM, "-sqrt(theta)"), "not smooth at the operating point"),
    ],
)
def test_what_cannot_be_posed_is_refused_with_its_remedy(call, message):
    with pytest.raises(ks.InputError, match=message):
        call()


def test_feedback_linearisation_is_global_and_is_not_changed():
    plant = ks.System({theta: omega, omega: "g*sin(theta) + u"}, inputs=["u"], parameters={"g": 9.81})
    result = ks.audit(plant, "-g*sin(theta) - theta - omega", decay_rate=0.4)
    assert (
        result.verdict == "global"
        and result.controller[0] == -sp.Rational("9.81") * sp.sin(theta) - theta - omega
    )
    assert (
        ks.audit(plant, "-g*sin(theta) - theta - omega", decay_rate=0.6).verdict == "none"
    )  # its poles are at -0.5
    assert ks.audit(plant, "-g*sin(theta) + theta - omega").verdict == "none"


def test_a_point_that_no_parameter_moves_is_preferred():
    plant = ks.System({x: "k*(x - 1) + u"}, inputs=["u"], parameters={k: (1, 2)})
    assert ks.synthesize(plant, equilibrium="auto").system.equilibrium == ((1,), (0,))


def test_a_holding_input_that_leaves_the_limit_is_named_with_its_parameter():
    plant = ks.System({x: "k - x + u"}, inputs=["u"], parameters={k: (-2, 2)})
    assert "u = -k, which for some value of k" in ks.synthesize(plant, schedule="k", input_limit=1).reason


def test_an_interval_may_reach_a_plant_with_no_linear_part():
    assert ks.synthesize(ks.System([x], ["-k*x - x^3"], parameters={k: (0, 1)})).verdict == "global"


def test_an_estimate_does_not_take_a_parameters_name(tmp_path):
    plant = ks.System({x: "v", "v": "v_est*x + u"}, inputs=["u"], parameters={"v_est": (1, 2)})
    ks.synthesize(plant, rate_filter=30, box=1, b_degree=2).save(tmp_path)
    assert ks.verify(tmp_path) and ks.Result.load(tmp_path).model.states[-1].name == "v_est_"
