"""Options compose. Each is honoured, or the user is told why not."""

from itertools import combinations

import numpy as np
import pytest
import scipy.integrate
import scipy.linalg
import sympy as sp

import koopsym as ks
from koopsym.certificate.estimates.extent import extent
from koopsym.certificate.estimates.region import uniform_points
from koopsym.options import FLAGS, spelling
from koopsym.polynomials import degree
from koopsym.polynomials.numeric import numeric_function

x, v, u = sp.symbols("x v u")
R, COST = sp.Rational, x**2 + v**2 + u**2
DUFFING = ks.System([x, v], [v, x + x**3], [0, 1])
LINEAR = ks.System([x, v], [v, x], [0, 1])


def poles(result):
    field = result.system.F + result.system.G * result.controller
    at_rest = field.jacobian(result.model.states).subs(dict.fromkeys(result.model.states, 0))
    return np.linalg.eigvals(np.array(at_rest, dtype=float))


def peak(result):
    points = uniform_points(result.b, result.level, 500)[0] if result.level else np.eye(2) * 1e3
    return np.abs(result.numpy_controller()(points)).max()


# Each option with a value, and what shows in a result that it was honoured.
OPTIONS = {
    "b": (3 * x**2 + 2 * x * v + v**2, lambda r: r.density.b == 3 * x**2 + 2 * x * v + v**2),
    "b_degree": (4, lambda r: degree(r.b) == 4),
    "alpha": (40, lambda r: r.density.alpha == 40),
    "a": (2 + x**2, lambda r: sp.rem(r.density.a, 2 + x**2, x) == 0),
    "a_degree": (2, lambda r: degree(r.weights()[0]) >= 2),
    "controller_degree": (3, lambda r: degree(r.weights()[1]) == 3),
    "scope": ("regional", lambda r: r.verdict == "regional"),
    "input_limit": (6, lambda r: r.input_limit == (6,) and peak(r) <= 6),
    "saturate": (True, lambda r: r.saturate and peak(r) <= 6),
    "decay_rate": (R(1, 2), lambda r: r.decay_rate == R(1, 2) and poles(r).real.max() < -0.5),
    "rate_filter": (30, lambda r: r.loop.rate_filter == 30 and not r.controller.has(v)),
    "sample_time": (R(1, 50), lambda r: r.loop.sample_time == R(1, 50)),
    "loop_delay": (R(1, 10), lambda r: r.loop.delay == R(1, 10) and r.delay_margin > 0.1),
    "cost": (COST, lambda r: r.cost.running == COST),
    "tolerance": (1e-6, lambda r: "l1_norm" in r.provenance["settings"]),
}
REFUSED = {
    ("b", "b_degree"): "searched b",
    ("b", "rate_filter"): "v_est",
    ("alpha", "saturate"): "no density",
}
PAIRS = list(combinations(OPTIONS, 2))
DRAWN = [PAIRS[index] for index in np.random.default_rng(0).choice(len(PAIRS), 20, replace=False)]


def test_the_pairs_leave_out_only_options_that_no_result_shows():
    unseen = {"box", "robust", "solver", "solver_options", "solver_log", "slack", "seed"}
    assert set(FLAGS) == set(OPTIONS) | unseen | {
        "schedule",
        "angles",
        "avoid",
        "keep",
        "start",
    }  # tested apart


@pytest.mark.parametrize("pair", sorted({*DRAWN, *REFUSED}), ids="+".join)
def test_each_of_a_pair_is_honoured_or_explained(pair):
    options = {name: OPTIONS[name][0] for name in pair} | {"box": 1}
    if "saturate" in pair:
        options["input_limit"] = 6
    if pair in REFUSED:
        with pytest.raises(ks.InputError, match=REFUSED[pair]):
            ks.synthesize(DUFFING, **options)
        return
    result = ks.synthesize(DUFFING, **options)
    assert ks.verify(result), result.reason
    assert result.level is None or extent(result.b, result.level).max() <= 1.001
    for name in pair:
        is_explained = any(text.startswith(f"{name}=") and spelling(name) in text for text in result.advice)
        assert OPTIONS[name][1](result) != is_explained, name


def log_volume(result):
    return uniform_points(result.b, result.level, 5000)[1]


def test_a_global_certificate_says_why_b_has_not_the_degree_that_was_asked_for():
    result = ks.synthesize(DUFFING, b_degree=4)
    assert degree(result.b) == 2 and "b_degree=4" in str(result) and "already gives a global" in str(result)


def test_a_clipped_law_is_rational_where_that_gains():
    options = {"input_limit": 200, "saturate": True, "box": 5, "b_degree": 2, "scope": "regional"}
    plain, rational = (ks.synthesize(DUFFING, a_degree=order, **options) for order in (0, 2))
    assert degree(rational.weights()[0]) == 2 and log_volume(rational) > log_volume(plain) + np.log(1.2)
    assert rational.validate(starts=20).converged == 20


def test_a_filtered_law_gains_nonlinear_terms_in_what_is_measured():
    options = {"rate_filter": 10, "box": 3, "b_degree": 2}
    linear, cubic = (ks.synthesize(DUFFING, controller_degree=order, **options) for order in (1, 3))
    assert cubic.controller[0].coeff(x**3) < 0 and not cubic.controller.has(v)
    assert log_volume(cubic) > log_volume(linear) + np.log(2) and cubic.delay_margin == linear.delay_margin


def test_a_filtered_law_reads_no_rate_through_a():
    result = ks.synthesize(DUFFING, rate_filter=10, a=1 + v**2 / 10, controller_degree=5, box=3, b_degree=2)
    assert ks.verify(result) and not result.controller.has(v) and "holds a filtered rate" in str(result)


def test_the_bounds_on_a_cost_hold_for_the_continuous_loop_with_its_filter(tmp_path):
    loop = {"rate_filter": 30, "sample_time": 0.01, "loop_delay": 0.05}
    ks.synthesize(DUFFING, cost=COST, box=1, b_degree=2, controller_degree=3, **loop).save(tmp_path)
    result = ks.Result.load(tmp_path)
    assert ks.verify(result) and not result.controller.has(v) and result.cost.gap < 0.1
    law = sp.lambdify([result.model.states], result.controller[0])

    def rates(_, state):
        (position, rate, estimate), push = state[:3], law(state[:3])
        return [rate, position + position**3 + push, 30 * (rate - estimate), position**2 + rate**2 + push**2]

    starts = uniform_points(result.b, result.level, 6)[0]
    bounds = numeric_function([result.cost.lower, result.cost.upper], result.model.states)(starts)
    for start, (lower, upper) in zip(starts, bounds, strict=True):
        spent = scipy.integrate.solve_ivp(rates, (0, 30), [*start, 0], "LSODA", rtol=1e-9, atol=1e-11).y[
            3, -1
        ]
        assert lower <= spent <= upper
    for text in (str(result), result.latex()):
        assert "in continuous time, with the rate filter" in " ".join(text.split())


def test_a_cost_gives_way_to_the_delay_only_as_far_as_it_must():
    """LQR for this plant survives about 0.4 s."""
    P = scipy.linalg.solve_continuous_are([[0, 1], [1, 0]], [[0], [1]], np.eye(2), [[1]])
    options = {"cost": COST, "box": 1, "b_degree": 2, "sample_time": 0.02}
    prompt, late = (ks.synthesize(LINEAR, loop_delay=delay, **options) for delay in (0.02, 0.4))
    assert [-float(prompt.controller[0].coeff(s)) for s in (x, v)] == pytest.approx(P[1], rel=0.02)
    assert prompt.delay_margin < 0.6 < late.delay_margin and late.cost.gap > prompt.cost.gap
    assert "continuous feedback" in late.plot("cost").axes[0].get_title()
    assert "continuous feedback" in late.advice[0]
    assert "delay reserve" in " ".join(late.advice) and "not for its sampling and delay" in str(late)
