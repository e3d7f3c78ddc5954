"""Right-hand sides and python-control systems, for `sample` and `validate`."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import koopsym as ks

BOX = [(-1, 1), (-2, 2)]
PENDULUM = ks.System(["th", "om"], ["om", "-sin(th)"], [0, 1])


def pendulum(t, x, u):
    return [x[1], -math.sin(x[0]) + u[0]]


def first_order(x, u, dt):
    return x * math.exp(-dt) + 100 * u * (1 - math.exp(-dt))


@pytest.fixture
def control():
    return pytest.importorskip("control")


def assert_flows(data, rhs):
    for x, y, u in zip(data.x, data.y, data.u, strict=True):
        end = solve_ivp(rhs, (0, data.step), x, args=(u,), rtol=1e-11, atol=1e-12).y[:, -1]
        assert y == pytest.approx(end, abs=1e-8)
    assert not data.preparation.warnings


@pytest.mark.parametrize(
    ("function", "vectorized"),
    [
        (pendulum, False),
        (lambda x, u, dt: pendulum(x, u, dt), False),  # names that mislead
        (lambda t, x, u: [x[1], u - math.sin(x[0])], False),
        (lambda t, x, u: [x[1], math.fsum([u, -math.sin(x[0])])], False),
        (lambda t, x, u, params: [x[1], u[0] - params.get("g", 1) * math.sin(x[0])], False),
        (lambda t, x, u: np.column_stack([x[:, 1], u[:, 0] - np.sin(x[:, 0])]), True),
    ],
)
def test_a_right_hand_side_is_integrated(function, vectorized):
    assert_flows(ks.sample(function, BOX, dt=0.2, samples=5, vectorized=vectorized), pendulum)


@pytest.mark.parametrize("rhs", [lambda a, b, c: 100 * c - b, lambda a, b, c: b + c, lambda t, x, u: -x])
def test_one_that_can_also_be_called_as_a_step_is_still_integrated(rhs):
    assert_flows(ks.sample(rhs, [(-1, 1)], dt=0.1, samples=5), rhs)


@pytest.mark.parametrize("method", ["refined", "edmd", "paper"])
def test_a_rate_in_the_place_of_a_step_warns_in_the_result(method):
    data = ks.sample(lambda x, u, dt: 0.5 * x + u, [(-1, 1)], dt=0.1, samples=100)
    assert data.y == pytest.approx(0.5 * data.x + data.u)  # as a map with a fixed step needs
    assert any("dx/dt" in text for text in ks.synthesize(ks.identify(data, method=method)).warnings)


@pytest.mark.parametrize(
    "rate",
    [
        lambda x, u, dt: u,
        lambda t, u, dt: u - t,
        lambda x, u, t: x + 1e-4 * u,
        lambda x, t, u: 100 * u - x,
        lambda x, u, dt: dt * (u - x),
        lambda a, b, c: np.sin(a) - b + c,
    ],
)
def test_no_other_rate_passes_for_a_step(rate):
    assert ks.sample(rate, [(-1, 1)], dt=0.1, samples=50).preparation.warnings


def test_true_steps_get_no_warning_and_keep_their_own_noise():
    def noisy(x, u, dt):
        return first_order(x, u / 100, dt) + generator.normal(0, 0.1)

    generator = np.random.default_rng(1)
    data = ks.sample(noisy, [(-1, 1)], dt=0.01, samples=50)
    noise = data.y - first_order(data.x, data.u / 100, 0.01)
    assert noise[:, 0] == pytest.approx(np.random.default_rng(1).normal(0, 0.1, 100))
    for step in (noisy, first_order, lambda x, u, dt: np.round(first_order(x, u, dt), 2)):
        assert not ks.sample(step, [(-1, 1)], dt=0.1, samples=50).preparation.warnings


def test_starts_outside_the_domain_of_math_are_dropped():
    data = ks.sample(lambda t, x, u: -math.sqrt(x[0]), [(-1, 1)], dt=0.01, samples=40, inputs=0)
    assert 10 < len(data) < 30 and data.y == pytest.approx((np.sqrt(data.x) - 0.005) ** 2)


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda x, u: [x[1], u[0]], r"lambda t, x, u: f\(x, u\)"),
        (lambda t, x, u: [x[1], u[0] + (5 < t < 6)], "time-varying"),
        (lambda t, x, u: [x[1], u[0], 0], r"returned shape \(3,\)"),
        (lambda t, x, u: [x[1], u[1]], "2 states and 1 input: IndexError"),
        (lambda t, x, u, params: [x[1], params["g"]], "KeyError"),
        ("plant", "must be a System"),
    ],
)
def test_a_function_that_cannot_be_used_is_refused_by_name(function, cause, raised):
    with pytest.raises(ks.InputError, match=cause):
        ks.sample(function, BOX, dt=0.1, samples=5)
    with pytest.raises(ks.InputError, match=cause):
        raised.validate(function)


def test_python_control_systems_are_sampled(control):
    plant = control.nlsys(
        lambda t, x, u, params: [x[1], u[0] - params["g"] * math.sin(x[0])],
        states=["th", "om"],
        inputs=["T"],
        params={"g": 1},
    )
    assert_flows(data := ks.sample(plant, BOX, dt=0.2, samples=5), pendulum)
    assert (data.states, data.inputs) == (("th", "om"), ("T",))
    linear = control.ss([[0, 1], [2, -1]], np.eye(2), np.eye(2), 0)
    for system in (linear, linear.sample(0.2)):
        assert_flows(ks.sample(system, BOX, dt=0.2, samples=5), lambda t, x, u: linear.A @ x + u)
    for system, cause in [(linear.sample(0.1), "discrete time"), (control.tf(1, [1, 1, 1]), "control.ss")]:
        with pytest.raises(ks.InputError, match=cause):
            ks.sample(system, BOX, dt=0.2)


@pytest.fixture(scope="module")
def raised():
    return ks.audit(PENDULUM, "-2*th - 2*om", equilibrium={"th": 2}, box=0.5, b_degree=2)


def test_a_function_is_validated_in_measured_coordinates(raised):
    outcome, own = raised.validate(pendulum, starts=10), raised.validate(starts=10)
    assert outcome.converged == 10 and outcome.peak_input == pytest.approx(own.peak_input, rel=1e-4)
    assert raised.validate(lambda t, x, u: raised.system.rhs(x, u), starts=5).converged == 0
    assert raised.validate(lambda t, x, u: [x[1], math.exp(x[1] ** 2)], starts=2).converged == 0


def test_a_python_control_system_is_validated(raised, control):
    assert raised.validate(raised.control_plant(), starts=5).converged == 5
    for plant, cause in [
        (control.rss(3, 1, 1), "3 states and 1 input, not 2 states"),
        (control.drss(2, 1, 1), "discrete time"),
        (control.nlsys(lambda t, x, u, params: x, states=["om", "th"], inputs=1), "order is om, th"),
    ]:
        with pytest.raises(ks.InputError, match=cause):
            raised.validate(plant)


def test_a_function_runs_in_the_real_loop_and_in_the_figures():
    loop = {"rate_filter": 20, "sample_time": 0.05, "equilibrium": {"th": 2}}
    result = ks.audit(PENDULUM, "-2*th - 2*om", box=0.5, b_degree=2, **loop)
    assert result.validate(pendulum, starts=4).converged == 4
    drawn, own = (result.plot("response", plant=plant).axes[1].lines[1] for plant in (pendulum, None))
    assert drawn.get_ydata() == pytest.approx(own.get_ydata(), abs=1e-4)


def test_only_a_continuous_state_space_has_equations_to_prove(control):
    linear = control.ss([[0, 1], [0.1, -1]], [[0], [2]], [[1, 0]], 0)
    assert str(list(ks.System(linear).dynamics)) == "[x_1, 2*u_0 + x_0/10 - x_1]"
    assert ks.audit(linear, control.lqr(linear, np.eye(2), 1)[0]).verdict == "global"
    for plant, remedy in [
        (linear.sample(0.1), "discrete time"),
        (control.tf(1, [1, 1]), "control.ss"),
        (control.nlsys(lambda t, x, u, params: x, states=1, inputs=1), r"identify\(sample"),
        (pendulum, r"identify\(sample"),
    ]:
        with pytest.raises(ks.InputError, match=remedy):
            ks.synthesize(plant)
