"""Sets to avoid, keep and start from, where b is shaped: against closed forms and simulation."""

import re

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp

import koopsym as ks
from koopsym.certificate.estimates.bordered import is_inside
from koopsym.certificate.estimates.extent import ranges

CART = ks.System(["x", "y"], ["y", 0], [0, 1])
CUBIC = ks.System(["x"], ["-x + x^3"])
SINK = ks.System(["x", "y"], ["-x", "-y"])


def circle(x, y, radius, count=8):
    angles = np.linspace(0, 2 * np.pi, count, endpoint=False)
    return np.column_stack([x + radius * np.cos(angles), y + radius * np.sin(angles)])


def paths(result, rates, starts, duration=60):
    """The states of the true equations from each start, which must lie in the region and come to rest."""
    assert result.every_start and ks.verify(result) and is_inside(result, np.array(starts, float)).all()
    law = result.numpy_controller() if result.model.inputs else lambda x: ()
    times = np.linspace(0, duration, 2000)
    runs = [
        solve_ivp(lambda t, x: rates(*x, *law(x)), times[[0, -1]], x, t_eval=times, rtol=1e-7).y
        for x in starts
    ]
    assert max(np.abs(run[:, -1]).max() for run in runs) < 0.05
    return np.hstack(runs)


def test_an_ellipse_holds_the_starts_within_an_input_limit():
    options = {"box": 3, "input_limit": 2, "b_degree": 2}
    starts = circle(1.2, 1.4, 0.1)
    result = ks.synthesize(CART, start="(x - 1.2)^2 + (y - 1.4)^2 <= 0.01", **options)
    states = paths(result, lambda x, y, u: [y, u], starts)
    assert np.abs(result.numpy_controller()(states.T)).max() <= 2


def test_rectangles_and_half_planes():
    sets = {"start": "-2.5 <= x <= -2 and -0.5 <= y <= 0.5", "avoid": "1 <= x <= 2 and 1 <= y <= 2"}
    result = ks.synthesize(CART, box=4, keep="y >= -2", b_degree=2, **sets)
    x, y = paths(result, lambda x, y, u: [y, u], [(x, y) for x in (-2.5, -2) for y in (-0.5, 0.5)])
    assert y.min() > -2 and not ((abs(x - 1.5) <= 0.5) & (abs(y - 1.5) <= 0.5)).any()


def test_the_level_stops_at_the_corner_of_a_rectangle():
    result = ks.synthesize(SINK, b="x^2 + y^2", avoid="3 <= x <= 5 and 4 <= y <= 5", start="x^2 + y^2 <= 24")
    assert 24 <= result.level < 25


def test_a_set_breaks_the_sign_symmetry():
    """No even b holds −2 and leaves out 1."""
    result = ks.synthesize(ks.System(["x"], ["-x"]), start="-2 <= x <= -1.5", keep="x <= 1", box=3)
    ((low, high),) = ranges(result.b, result.level)
    assert -3 <= low <= -2 and high < 1


def test_starts_opposite_two_small_obstacles():
    """FOSSIL's benchmark, for which b must be all but flat between the starts and the equilibrium."""
    plant = ks.System(["x", "y", "z"], ["-3*x - 0.1*x*y^3", "-y + z", "-z"])
    balls = [f"(x - {c})^2 + (y - 0.4)^2 + (z - 0.4)^2 <= 0.04" for c in ("0.4", "(-0.4)")]
    result = ks.synthesize(plant, box=3, start="(x + 0.9)^2 + (y + 0.9)^2 + (z + 0.9)^2 <= 1", avoid=balls)
    starts = -0.9 + np.vstack([np.eye(3), -np.eye(3), -np.ones(3) / 3**0.5])
    x, y, z = paths(result, lambda x, y, z: [-3 * x - 0.1 * x * y**3, z - y, -z], starts, 15)
    assert ((abs(x) - 0.4) ** 2 + (y - 0.4) ** 2 + (z - 0.4) ** 2).min() > 0.04


def test_the_default_box_grows_and_a_law_is_clipped():
    options = {"input_limit": 1, "saturate": True, "scope": "regional", "b_degree": 2}
    result = ks.synthesize(CART, start="(x - 30)^2 + y^2 <= 1", **options)
    paths(result, lambda x, y, u: [y, u], circle(30, 0, 1, 4), 600)


def test_a_global_certificate_holds_any_start():
    assert ks.synthesize(CART, start="(x - 100)^2 + y^2 <= 1").verdict == "global"
    assert ks.synthesize(CART, start="x >= 1", scope="global").verdict == "global"


def test_sets_are_measured_values_for_equations_with_a_sine():
    pendulum = ks.System(["x", "y"], ["y", "-sin(x) - 0.1*y"], [0, 1])
    sets = {"start": "2 <= x <= 2.2 and -0.1 <= y <= 0.1", "keep": "y <= 2"}
    result = ks.synthesize(pendulum, equilibrium={"x": "pi"}, b_degree=2, **sets)
    law, starts = result.numpy_controller(), np.array([[2, -0.1], [2.2, 0.1]])
    assert is_inside(result, starts - [np.pi, 0]).all()
    for start in starts:
        run = solve_ivp(lambda t, x: [x[1], law(x)[0] - np.sin(x[0]) - 0.1 * x[1]], (0, 60), start, rtol=1e-7)
        assert run.y[1].max() < 2 and np.allclose(run.y[:, -1], [np.pi, 0], atol=0.01)


@pytest.mark.parametrize("options", [{"alpha": 6}, {"b": "x^2 + 2*x*y + 3*y^2"}, {"cost": "x^2 + y^2 + u^2"}])
def test_other_routes_hold_the_starts(options):
    result = ks.synthesize(
        CART, start="(x - 1)^2 + y^2 <= 0.01", keep="y <= 1", box=2, **({"b_degree": 2} | options)
    )
    assert ks.verify(result) and is_inside(result, circle(1, 0, 0.1)).all()
    assert ranges(result.b, result.level)[1, 1] < 1 and bool(result.cost) == ("cost" in options)


def test_an_audit_holds_the_starts():
    result = ks.audit(CART, "-x - 2*y", start="(x - 1)^2 + y^2 <= 0.01", keep="y >= -0.7", box=2, b_degree=2)
    assert paths(result, lambda x, y, u: [y, u], circle(1, 0, 0.1))[1].min() > -0.7


def test_interval_parameters_up_to_the_true_limit():
    """Every plant converges from |x| < √(2/3) = 0.816."""
    plant = ks.System(["x"], ["-x + k*x^3"], parameters={"k": (0.75, 1.5)})
    assert ks.synthesize(plant, start="0.5 <= x <= 0.78").verdict == "regional"
    assert ks.synthesize(plant, start="0.5 <= x <= 0.82", b_degree=2).verdict == "none"


def test_a_start_set_beyond_the_basin_gets_its_share():
    """The basin is |x| < 1, which is half of the starts."""
    result = ks.synthesize(CUBIC, start="0.5 <= x <= 1.5", b_degree=2)
    assert result.verdict == "none" and result.start
    assert 45 <= int(re.search(r"an estimated (\d+)% of its volume", result.reason)[1]) <= 50


def test_another_failure_names_the_sets():
    result = ks.synthesize(
        ks.System(["x"], ["-x + x^3"]), keep="x <= 2", start="0 <= x <= 1", alpha="1/10", b="x^4"
    )
    assert (
        result.verdict == "none" and "keeps x <= 2" in result.reason and "0 <= x and x <= 1" in result.reason
    )


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"avoid": "x^2 + y^2 <= 1"}, "equilibrium.* lies inside or on the edge of the set to avoid"),
        ({"avoid": "0 <= x <= 1 and -1 <= y <= 1"}, "equilibrium.* on the edge of the set to avoid"),
        ({"keep": "x >= 1"}, "equilibrium.* lies outside or on the edge of keep's 1 <= x"),
        ({"keep": "x <= pi", "equilibrium": {"x": "pi"}}, "equilibrium.* on the edge of keep's"),
        ({"start": "x^2 + y^2 <= 1", "keep": "x <= 0.5"}, "start set holds .* outside or on the edge"),
        ({"start": "x^2 + y^2 <= 1", "avoid": "(x - 2)^2 + y^2 <= 1"}, r"holds \(x, y\) = \(1, 0\)"),
        ({"start": "x^2 + y^2 <= -1"}, "seems empty"),
        ({"start": "x + y >= 2 and x + y <= 1"}, "seems empty"),
        ({"start": "-1 <= x <= 1"}, "unbounded"),
        ({"start": "y >= x^2", "box": 2}, "unbounded"),
        ({"start": "x^2 + y^2 <= 4.1", "box": 2}, "leaves the box"),
        ({"avoid": "sin(x) >= 0.5"}, "avoid: .*not a polynomial"),
        ({"start": "1/x >= 2"}, "start: .*not a polynomial"),
        ({"keep": "x <= 1", "scope": "global"}, "scope cannot be global"),
        ({"start": "x^2 + y^2 <= 1", "rate_filter": 20}, "rate_filter .* y_est"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(ks.InputError, match=words):
        ks.synthesize(CART, **options)


def test_an_interval_parameter_in_a_set_is_refused():
    with pytest.raises(ks.InputError, match="k is an interval"):
        ks.synthesize(ks.System(["x"], ["-k*x"], parameters={"k": (1, 2)}), keep="x <= k")


def test_a_witness_is_exact_for_a_small_overlap_far_away():
    with pytest.raises(ks.InputError) as refusal:
        ks.synthesize(CART, start="(x - 500)^2 + (y - 7)^2 <= 1", avoid="(x - 501.41)^2 + (y - 8.41)^2 <= 1")
    x, y = map(sp.Rational, re.search(r"= \((.*?), (.*?)\)", str(refusal.value)).groups())
    assert (x - 500) ** 2 + (y - 7) ** 2 <= 1
    assert (x - sp.Rational("501.41")) ** 2 + (y - sp.Rational("8.41")) ** 2 <= 1


def test_refusals_on_a_circle():
    pendulum = ks.System(["x", "y"], ["y", "sin(x)"], [0, 1])
    with pytest.raises(ks.InputError, match=r"start set holds .* set to avoid"):
        ks.synthesize(pendulum, angles=["x"], start="y^2 <= 1", avoid="cos(x) <= -0.9")
