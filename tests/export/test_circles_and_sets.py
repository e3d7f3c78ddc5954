"""What is said, simulated, exported and drawn of results with angles and sets."""

import functools
from dataclasses import replace

import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import koopsym as ks
from koopsym.certificate.estimates.validation import Validation
from koopsym.export.plots import standard_figures

CART = ks.System(["x", "y"], ["y", 0], [0, 1])
ROBOT = ks.System({"x": "u1", "y": "u2"}, inputs=["u1", "u2"])
PENDULUM = ks.System({"theta": "omega", "omega": "-sin(theta) - omega/2 + u"}, inputs=["u"])
RING = ks.System({"theta": "sin(2*theta) + u"}, inputs=["u"])
BUILDERS = {
    "pendulum": lambda: ks.synthesize(
        PENDULUM, equilibrium={"theta": "pi"}, angles=["theta"], box={"omega": 4}
    ),
    "ring": lambda: ks.synthesize(RING, angles=["theta"]),
    "robot": lambda: ks.synthesize(ROBOT, equilibrium={"x": 1}, box=4, avoid="(x - 3)^2 + y^2 <= 0.25"),
    "cart": lambda: ks.synthesize(CART, box=3, keep="y <= 1.5", start="(x - 1)^2 + y^2 <= 0.1", b_degree=2),
}


@functools.cache
def built(kind):
    return BUILDERS[kind]()


@pytest.fixture(params=BUILDERS)
def result(request):
    return built(request.param)


def truth(result):
    """Measured states over several turns, one in the obstacle; their inputs and whether they are covered."""
    model, rows = result.model, []
    points = np.random.default_rng(0).uniform(-5, 5, (30, len(model.states)))
    points[:2] = np.array([[3, 0.1], [20, 0.5]])[:, : len(model.states)]
    for point in points:
        at = dict(zip(model.states, point - np.array(model.equilibrium.state, float), strict=True))
        inputs = result.controller.xreplace(at) + sp.Matrix(model.equilibrium.input)
        rows.append([*map(float, inputs), all(each.xreplace(at) for each in result.region)])
    return points, np.array(rows)


def assert_agrees(found, expected):
    assert_allclose(np.array(found, float).reshape(expected.shape), expected, rtol=1e-9, atol=1e-9)


def test_the_region_is_public():
    x, y = ROBOT.states
    outer, hole = built("robot").region
    assert outer.lhs == built("robot").density.b and outer.rhs == built("robot").level
    assert isinstance(hole, sp.Gt) and sp.expand(hole.lhs - (x - 2) ** 2 - y**2) == -sp.Rational(1, 4)
    assert built("pendulum").region[0].has(sp.cos) and built("ring").region == ()
    assert replace(built("robot"), proofs={}).region is None


def test_the_summary_names_the_true_region_and_never_drops_almost():
    pendulum, robot, cart = (str(built(kind)) for kind in ("pendulum", "robot", "cart"))
    for text in (pendulum, robot, str(built("ring")), built("pendulum").code("c"), built("robot").code("c")):
        assert text.count("every start") == text.count("almost every start") == 1
    assert "b <=" not in pendulum and "holds every angle for omega between" in pendulum
    assert "at theta = 0, omega = 0, a saddle that repels" in pendulum
    assert "less its hole" in robot and "No trajectory enters a set to avoid, from any start" in robot
    assert "y**2 + (x - 3)**2 <= 0.25" in robot and "(x - 3)**2" in built("robot").code("python")
    assert "always has y <= 1.5" in cart and "Start set" in cart and "almost" not in cart


def test_a_failure_prints_and_plots():
    for failed in (
        ks.audit(RING, "sin(theta)", angles=["theta"]),
        ks.audit(CART, "x", box=3, avoid="(x - 1)^2 + (y - 2.5)^2 <= 0.25", start="x^2 + y^2 <= 0.1"),
    ):
        assert "No certificate." in str(failed) and failed.region is None and failed.plot("phase")


def test_the_estimates_on_a_circle_match_hand_formulas():
    ring, (theta,) = built("ring"), RING.states
    slope = ring.controller[0].diff(theta)
    # For x' = 2x - k x(t - delay), the loop is unstable from acos(2/k)/sqrt(k^2 - 4).
    gain = -float(slope.subs(theta, 0))
    assert ring.delay_margin == pytest.approx(np.arccos(2 / gain) / np.sqrt(gain**2 - 4), rel=1e-5)
    rate = 2 + float(slope.subs(theta, sp.pi))
    assert f"at theta = 3.14, a source that repels at a rate of {rate:.2g}/s" in str(ring)


def test_the_derivation_is_in_the_angle():
    pendulum = built("pendulum")
    steps, model, density = pendulum.derivation, pendulum.model, pendulum.density
    flow = density.a / density.b**density.alpha * (model.F + model.G * pendulum.controller)
    p = flow.jacobian(model.states).trace() * density.b ** (density.alpha + 1)
    at = dict(zip(model.states, (2.2, -0.7), strict=True))
    assert float(steps.p.xreplace(at)) == pytest.approx(float(p.xreplace(at)))
    assert float((steps.v[0] / steps.a).xreplace(at)) == pytest.approx(-0.7) and "p = " in repr(steps)
    for refused in (lambda: steps.constraint, lambda: steps.C_a, lambda: pendulum.program):
        with pytest.raises(ks.InputError, match="with angles"):
            refused()


def test_every_simulated_start_converges_safely(result):
    outcome = result.validate(starts=30)
    assert (outcome.starts, outcome.converged, outcome.unsafe) == (30, 30, 0)


def test_unsafe_trajectories_are_counted():
    assert built("robot").validate(starts=5, box=[(1.9, 2.1), (-0.1, 0.1)]).unsafe == 5
    # These starts are safe, but so far away that the law exceeds the speed limit.
    assert built("cart").validate(starts=5, box=[(-60, -50), (0, 1)]).unsafe == 5
    assert Validation(1, 1, 2.0, (3.0,)) == Validation(1, 1, 2.0, (3.0,), 0)


def test_the_exported_law_swings_the_pendulum_up():
    module = {}
    exec(built("pendulum").code("python"), module)

    def rates(t, x):
        return [x[1], -np.sin(x[0]) - x[1] / 2 + module["controller"](x)[0]]

    path = solve_ivp(rates, (0, 60), [4 * np.pi + 0.01, 0], rtol=1e-8).y
    assert np.cos(path[0, -1]) == pytest.approx(-1) and all(map(module["in_region"], path.T))


def test_python_numpy_and_python_control_agree_with_sympy(result):
    (points, expected), module = truth(result), {}
    exec(result.code("python"), module)
    covered = module.get("in_region", lambda x: True)
    assert_agrees([[*module["controller"](x), covered(x)] for x in points.tolist()], expected)
    assert_agrees(result.numpy_controller()(points), expected[:, :-1])
    pytest.importorskip("control")
    assert_agrees(result.control_system().output(0, [], points[1]), expected[1, :-1])


def test_c_agrees_with_sympy(result, c_outputs):
    points, expected = truth(result)
    assert_agrees(c_outputs(result, points, "-lm"), expected)


def test_octave_agrees_with_sympy(result, tmp_path, run):
    points, expected = truth(result)
    (tmp_path / "law.m").write_text(result.code("matlab", name="law"), encoding="ascii")
    np.savetxt(tmp_path / "points.txt", points)
    script = "for x = load('points.txt')', [u, inside] = law(x); fprintf('%.17g ', [u; inside]); end"
    assert_agrees(run("octave", "--no-gui", "--quiet", "--eval", script).split(), expected)


def test_the_standard_figures_are_drawn(result):
    assert {"phase-portrait", "time-response"} <= set(standard_figures(result))


def test_the_cylinder_is_one_turn_with_no_line_across_it():
    closed = built("pendulum").plot("phase").axes[1]
    assert np.ptp(closed.get_xlim()) == pytest.approx(2 * np.pi)
    paths = [line.get_xdata() for line in closed.lines if line.get_color() == "#0072b2"]
    assert max(np.nanmax(np.abs(np.diff(path))) for path in paths if np.isnan(path).any()) < 1
    (saddles,) = (line for line in closed.lines if line.get_marker() == "X")
    assert np.cos(saddles.get_xdata()).max() == pytest.approx(1)


def test_sets_are_drawn_at_their_measured_places():
    for kind, labels in (("robot", {"set to avoid"}), ("cart", {"bound to keep", "start set"})):
        assert labels <= {text.get_text() for text in built(kind).plot("phase").legends[0].get_texts()}
    (edge,) = built("robot").plot("phase").axes[1].collections[-1].get_paths()
    assert_allclose(np.hypot(*(edge.vertices - [3, 0]).T), 0.5, atol=0.01)
