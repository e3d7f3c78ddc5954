"""What stands beside a proof is a claim too. Each is checked against a simulation or a closed form."""

import re

import numpy as np
import pytest
import scipy.linalg
import sympy as sp

import koopsym as ks
from koopsym.systems.simulation import simulate

SPRING = ks.System(["x", "v"], ["v", "-100*x - v/10"], [0, 1])
LATE = {"sample_time": 0.02, "loop_delay": 0.63}


def gains(result):
    states = result.model.states
    return np.array(result.controller.jacobian(states).subs(dict.fromkeys(states, 0)), dtype=float)


def is_stable(K, samples):
    """The spring under a delay of whole samples, by its transition matrix."""
    step = scipy.linalg.expm(0.02 * np.array([[0, 1, 0], [-100, -0.1, 1], [0, 0, 0]]))
    M = np.eye(2 + samples, k=-1)
    M[:3] = 0
    M[:2, :2], M[:2, -1], M[2, :2] = step[:2, :2], step[:2, 2], K
    return np.abs(np.linalg.eigvals(M)).max() < 1


def test_the_delay_margin_is_scanned_from_zero(tmp_path):
    result = ks.audit(SPRING, "8.34*x - 0.938*v", **LATE)
    (_, margin), (low, high) = result.stable_delays
    for samples in range(1, 42):
        delay = 0.02 * samples
        assert is_stable(gains(result), samples) == (delay < margin or low < delay < high)
    assert result.delay_margin == margin < 0.3 and low < 0.63 < high
    result.save(tmp_path)
    for text in (str(ks.Result.load(tmp_path)), result.code("c"), result.latex()):
        assert "SHORTER DELAY IS UNSTABLE" in " ".join(text.replace(r"\hspace{0pt}", "").split())


def test_a_law_that_survives_every_shorter_delay_is_preferred():
    result = ks.synthesize(SPRING, **LATE, decay_rate=0.07)
    assert all(is_stable(gains(result), samples) for samples in range(1, 33))
    assert result.delay_margin > 0.63 and "SHORTER" not in str(result)


@pytest.mark.parametrize("dt", [1, 0.01])
def test_a_law_is_checked_against_the_step_of_independent_pairs(dt):
    step = scipy.linalg.fractional_matrix_power(np.array([[2.0, 1, 0], [0, 2, 1], [0, 0, 1]]), dt).real[:2]
    points = np.random.default_rng(0).uniform(-1, 1, (200, 3))
    result = ks.synthesize(ks.identify(ks.Snapshots(points[:, :2], points @ step.T, points[:, 2:], dt)))
    radius = np.abs(np.linalg.eigvals(step[:, :2] + step[:, 2:] @ gains(result))).max()
    assert (
        ("would not survive the data's own timing" in " ".join(result.warnings))
        == (radius > 0.999)
        == (dt == 1)
    )


def rescaled(plant, sizes, unit):
    old = {x: x / size for x, size in zip(plant.states, sizes, strict=True)}
    scale = sp.diag(*sizes)
    return ks.System(plant.states, scale * plant.F.xreplace(old), scale * plant.G.xreplace(old) / unit)


@pytest.mark.parametrize(("sizes", "unit"), [([1, 1, 1], 1), ([100, sp.Rational(1, 50), 3], 20)])
def test_a_global_law_is_frugal_in_any_units(sizes, unit):
    F = ["-0.9*x + 0.2*y - 0.1*z + 0.3*x*y*z", "-0.6*y - 1.5*z", "-0.6*y - 0.15*x*y*z"]
    plant = ks.System(["x", "y", "z"], F, [[-1.2, "-5 + z"], [1.1, 0], [0.9, 0.2]])
    box = [(-float(size), float(size)) for size in sizes]
    data = ks.sample(rescaled(plant, sizes, unit), box, dt=0.01, samples=500, amplitude=unit)
    result = ks.synthesize(ks.identify(data))
    rest = dict.fromkeys(plant.states, 0)
    A, B = (np.array(matrix.subs(rest), dtype=float) for matrix in (plant.F.jacobian(plant.states), plant.G))
    K, law = B.T @ scipy.linalg.solve_continuous_are(A, B, np.eye(3), np.eye(2)), result.numpy_controller()
    starts, times = np.random.default_rng(1).uniform(-1, 1, (30, 3)), np.geomspace(1e-4, 15, 200) - 1e-4

    def cost(control):
        paths = simulate(plant, control, starts, times, tolerance=1e-5)
        return np.diff(times) @ ((paths**2).sum(axis=2) + (control(paths) ** 2).sum(axis=2))[:-1].mean(axis=1)

    ratio = cost(lambda x: law(x * np.array(sizes, dtype=float)) / unit) / cost(lambda x: -x @ K.T)
    assert result.verdict == "global" and ratio < 8 and not result.warnings


def test_a_law_that_stays_wasteful_is_warned_of():
    # This b leaves the input almost no hold on x, so only a high gain makes it fall.
    plant = ks.System(["x", "v"], ["v", "x"], [0, 1])
    result = ks.synthesize(plant, b="(100*x + v)^2 + x^2")
    assert np.abs(gains(result)).max() > 30 and "WASTEFUL" in result.warnings[0]
    assert not ks.synthesize(plant).warnings
    assert not ks.synthesize(plant, b="(100*x + v)^2 + 2500*x^2", decay_rate=60).warnings


def test_the_extent_along_each_axis_stands_beside_the_shadow():
    plant = ks.System(["x", "y"], ["-x", "-y"], equilibrium=([10, 0], []))
    result = ks.synthesize(plant, b="x^2 + 1.6*x*y + y^2", box=1, scope="regional")
    reach = float(sp.sqrt(result.level))
    low, high = map(float, re.search(r"x between (\S+) and (\S+),", str(result)).groups())
    assert (low, high) == pytest.approx((10 - reach, 10 + reach), abs=0.002) and reach < 0.61
    assert "x from about 9" in str(result) and "not a box" in result.latex()


def test_a_proved_density_has_no_counterexample_in_its_region():
    plant = ks.System(["x"], ["-x/(1 + 0.6*x)"], [1])
    result = ks.audit(plant, 0, b="x^2", alpha=1, box=1.5)
    assert result.verdict == "regional" and result.counterexample is None


def test_a_counterexample_beside_a_region_is_about_the_density_with_its_denominator():
    result = ks.audit(ks.System(["x"], ["(x^3 - x)/(1 + x^2)"], [1]), 0, b="x^2", alpha=3, box=3)
    (point,) = result.counterexample.point
    assert result.counterexample.value == point**2 * (3 * point**2 - 1) - 6 * point * (point**3 - point)
    assert "outside the certified region" in str(result)


@pytest.mark.parametrize("equilibrium", [None, {"x": 0, "u": 0}])
def test_a_rate_that_may_be_zero_is_not_called_nonzero(equilibrium):
    with pytest.raises(ks.InputError, match="not shown to be an equilibrium"):
        ks.synthesize(ks.System(["x"], ["log(6) - log(2) - log(3 + x)"], [1]), equilibrium=equilibrium)
    with pytest.raises(ks.InputError, match="is not an equilibrium"):
        ks.synthesize(ks.System(["x"], ["log(7) - log(2) - log(3 + x)"], [1]), equilibrium=equilibrium)


@pytest.mark.parametrize(
    ("limit", "words"), [("1.414213563", "not shown"), ("sqrt(2):3", "not shown"), ("1.4142", "outside")]
)
def test_a_holding_input_is_outside_a_limit_only_if_it_is(limit, words):
    plant = ks.System(["x"], ["x - sqrt(2)"], [1])
    assert words in ks.synthesize(plant, equilibrium={"x": 0}, input_limit=limit).reason


@pytest.mark.parametrize(
    ("F", "G", "cause"),
    [
        (["m*x + sin(x)", "0"], [1, 0], "m never changes"),
        (["m^3 - x", "x - m^3"], [1, -1], "m + x never changes"),
        (["m", "-x"], None, "m**2 + x**2 never changes"),
        (["m", "-x - x^3"], None, "2*m**2 + x**4 + 2*x**2 never changes"),
        (["x", "-m^2"], [1, 0], "just below its equilibrium value, m moves away"),
        (["x", "m^3"], [1, 0], "just above its equilibrium value, m moves away"),
    ],
)
def test_a_mode_that_nothing_moves_is_named_without_a_search(F, G, cause):
    result = ks.synthesize(ks.System(["x", "m"], F, G))
    assert cause in result.reason and "degree" not in " ".join(result.advice)


def test_a_failure_with_a_mode_that_feedback_misses_first_asks_about_that_mode():
    result = ks.synthesize(ks.System(["x", "m"], ["x", "m^3 + m*x^2"], [1, 0]), scope="global")
    assert "can come to rest at all" in result.advice[0]


def test_a_slow_mode_that_comes_to_rest_is_no_obstacle():
    assert ks.synthesize(ks.System(["x", "m"], ["x", "-m^3"], [1, 0])).verification


@pytest.mark.parametrize(
    ("rate", "gain", "running", "value"),
    [("-x", 0, "x^2 + u^2", 1 / 2), ("-x^3", "x", "x^4 + u^2", 2**0.5 - 1)],
)
def test_a_cost_is_bounded_where_the_input_has_no_hold_at_rest(rate, gain, running, value):
    """The best cost is `value`·x², by the Hamilton-Jacobi equation."""
    result = ks.synthesize(ks.System(["x"], [rate], [gain]), cost=running, box=1)
    lower, upper = (float(bound.subs("x", 1)) for bound in (result.cost.lower, result.cost.upper))
    assert lower <= value <= upper < 1.01 * lower


def test_a_constant_in_an_option_is_rounded_to_the_safe_side():
    result = ks.synthesize(ks.System(["x"], ["x"], [1]), input_limit="-pi:sqrt(2)", decay_rate="pi/10")
    ((low, high),) = result.input_limit
    assert (
        0 < low + sp.pi < 1e-8 and 0 < sp.sqrt(2) - high < 1e-8 and 0 < result.decay_rate - sp.pi / 10 < 1e-8
    )
