"""Laws on circles and among obstacles, whose closed loops have saddles: against simulation."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import koopsym as ks
from koopsym.certificate.estimates.bordered import is_inside

PENDULUM = ks.System({"theta": "omega", "omega": "sin(theta) - omega/10 + u"}, inputs=["u"])
ROBOT = ks.System({"x": "u1", "y": "u2"}, inputs=["u1", "u2"])
ROTOR = ks.System({"theta": "sin(theta) + u"}, inputs=["u"])
DISCS = [(2, 0, 0.5), (-1, 2, 0.6), (-1.5, -1.5, 0.5)]


@pytest.fixture(scope="module")
def swing_up():
    return ks.synthesize(PENDULUM, angles=["theta"], input_limit=0.75, box={"omega": 4})


@pytest.fixture(scope="module")
def navigation():
    discs = [f"(x - ({x}))^2 + (y - ({y}))^2 <= {radius}^2" for x, y, radius in DISCS]
    return ks.synthesize(ROBOT, box=4, avoid=discs)


def path(result, rates, start, duration=100):
    """The states of the true equations, a row each, from a start that must lie in the region."""
    assert is_inside(result, np.array([start], float)).all()
    law, times = result.numpy_controller(), np.linspace(0, duration, 5000)
    run = solve_ivp(
        lambda t, x: rates(*x, *law(x)), (0, duration), start, t_eval=times, rtol=1e-8, atol=1e-10
    )
    assert run.success
    return run.y


def off_whole_turns(angles):
    return np.abs(np.angle(np.exp(1j * angles))).max()


def test_the_swing_up_is_certified_for_almost_every_start(swing_up):
    assert swing_up.verdict == "regional" and ks.verify(swing_up) and swing_up.every_start is False
    assert "almost every start" in str(swing_up) and "up to whole turns" in str(swing_up)


@pytest.mark.parametrize("start", [(np.pi - 0.01, 0), (1.5, 0), (-2, 3), (0, -3), (10, 1)])
def test_the_pendulum_swings_up_with_less_torque_than_gravity(swing_up, start):
    states = path(swing_up, lambda theta, omega, u: [omega, np.sin(theta) - omega / 10 + u], start)
    assert off_whole_turns(states[0, -1]) < 1e-3 and abs(states[1, -1]) < 1e-3
    assert np.abs(swing_up.numpy_controller()(states.T)).max() <= 0.75 and np.abs(states[1]).max() <= 4


def test_the_region_among_three_discs_is_most_of_the_free_space(navigation):
    """The largest disc in the box has an area of 47.6 without the obstacles."""
    assert navigation.verdict == "regional" and ks.verify(navigation) and navigation.every_start is False
    assert "almost every start" in str(navigation)
    axis = np.linspace(-3.99, 3.99, 400)
    points = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    inside = points[is_inside(navigation, points)]
    assert 64 * len(inside) / len(points) >= 44
    assert all(np.hypot(*(inside - (x, y)).T).min() > radius for x, y, radius in DISCS)


@pytest.mark.parametrize("start", [(3.5, 0.1), (-1.5, 3.1), (-2.4, -2.3)])
def test_a_robot_behind_a_disc_goes_round_it(navigation, start):
    states = path(navigation, lambda x, y, u1, u2: [u1, u2], start, 300)
    assert np.abs(states[:, -1]).max() < 0.05 and np.abs(states).max() <= 4
    assert all(np.hypot(*(states.T - (x, y)).T).min() > radius for x, y, radius in DISCS)


def test_a_torus_needs_no_region():
    plant = ks.System({"a": "sin(a) + sin(b - a)/2 + u", "b": "sin(a - b)"}, inputs=["u"])
    result = ks.synthesize(plant, angles=["a", "b"])
    assert result.verdict == "global" and ks.verify(result) and not result.every_start
    for start in np.random.default_rng(0).uniform(-np.pi, np.pi, (6, 2)):
        states = path(result, lambda a, b, u: [np.sin(a) + np.sin(b - a) / 2 + u, np.sin(a - b)], start, 40)
        assert off_whole_turns(states[:, -1]) < 1e-3


def test_a_ring_with_a_double_angle():
    result = ks.synthesize(ks.System({"theta": "sin(2*theta) + u"}, inputs=["u"]), angles=["theta"])
    assert result.verdict == "global" and ks.verify(result) and not result.every_start
    for start in (-3.1, -np.pi / 2, 1, 3.1, 8):
        states = path(result, lambda theta, u: [np.sin(2 * theta) + u], [start], 40)
        assert off_whole_turns(states[:, -1]) < 1e-3


def test_an_audit_certifies_the_given_law_on_a_circle():
    result = ks.audit(ROTOR, "-2*sin(theta)", angles=["theta"])
    assert result.verdict == "global" and ks.verify(result) and not result.every_start
    assert result.numpy_controller()([1.0]) == pytest.approx([-2 * np.sin(1)])


def test_an_audit_does_not_certify_a_law_that_also_holds_pi():
    assert ks.audit(ROTOR, "-sin(theta) - sin(2*theta)", angles=["theta"], scope="global").verdict == "none"


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"saturate": True, "input_limit": 2}, "saturate does not go with angles"),
        ({"cost": "omega^2 + u^2"}, "cost does not go with angles"),
        ({"decay_rate": 0.1}, "decay_rate does not go with angles"),
        ({"rate_filter": 20}, "rate_filter does not go with angles"),
        ({"sample_time": 0.01}, "sample_time does not go with angles"),
        ({"loop_delay": 0.01}, "loop_delay does not go with angles"),
        ({"scope": "global"}, "scope cannot be global: a region must bound omega"),
    ],
)
def test_options_that_do_not_go_with_angles_are_refused(options, words):
    with pytest.raises(ks.InputError, match=words):
        ks.synthesize(PENDULUM, angles=["theta"], **options)


@pytest.mark.parametrize("options", [{"avoid": "cos(theta) <= -0.9"}, {"keep": "cos(theta) >= -0.9"}])
def test_a_set_on_a_circle_cannot_be_global(options):
    with pytest.raises(ks.InputError, match="scope cannot be global"):
        ks.synthesize(ROTOR, angles=["theta"], scope="global", **options)


def test_interval_parameters_are_refused_with_angles():
    plant = ks.System({"theta": "k*sin(theta) + u"}, inputs=["u"], parameters={"k": (1, 2)})
    with pytest.raises(ks.InputError, match="interval parameters do not go with angles"):
        ks.synthesize(plant, angles=["theta"])


@pytest.mark.parametrize("rate", ["theta + u", "sin(theta/2) + u", "tanh(sin(theta)) + u"])
def test_equations_that_are_not_polynomial_on_the_circle_are_refused(rate):
    with pytest.raises(ks.InputError, match="change the equations, or leave out angles"):
        ks.synthesize(ks.System({"theta": rate}, inputs=["u"]), angles=["theta"])
