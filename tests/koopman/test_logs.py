"""Models from trajectories as a laboratory records them."""

import numpy as np
import pandas as pd
import pytest
import sympy as sp

import koopsym as ks

q, v, u = sp.symbols("q v u")
COLUMNS = {"states": ["q", "v"], "inputs": ["u"], "time": "t"}
DUFFING = sp.Matrix([v, -q - q**3 - v / 2 + 2 * u])


def duffing(x, force):
    return [x[1], -x[0] - x[0] ** 3 - x[1] / 2 + 2 * force]


def coefficients(model, *terms):
    rate = model.dynamics[-1].xreplace(dict(zip(model.states, (q, v), strict=False)))
    return [float(sp.Poly(rate, q, v, u).coeff_monomial(term)) for term in terms]


def test_uneven_steps_gaps_and_missing_values(record, steps):
    times = np.cumsum(np.random.default_rng(0).uniform(0.02, 0.06, 800))
    log = record(duffing, [1, 0], times, steps(15)).drop(range(300, 340))
    log.loc[500, "v"] = np.nan
    model = ks.identify(ks.load(log, **COLUMNS))
    assert model.dynamics == DUFFING
    assert "2 for missing values; 1 for gaps in time" in str(model)


def test_ten_samples_per_period(record, steps):
    log = record(duffing, [1, 0], 0.45 * np.arange(400), steps(2, 0.5))
    found = coefficients(ks.identify(ks.load(log, **COLUMNS)), q, q**3, v, u)
    assert found == pytest.approx([-1, -1, -0.5, 2], rel=1e-4)


@pytest.mark.parametrize("states", [["q", "v"], ["q"]])
def test_noise_larger_than_the_change_over_a_step(record, steps, states):
    log = record(duffing, [1, 0], 0.01 * np.arange(8000), steps(90), noise=0.02)
    model = ks.identify(ks.load(log, **COLUMNS | {"states": states}, velocities=len(states) == 1))
    assert coefficients(model, q, q**3, v, u) == pytest.approx([-1, -1, -0.5, 2], rel=0.05)
    prediction = model.diagnostics.prediction
    assert prediction.held_out and prediction.steps > 1 and max(prediction.errors) < 0.15


def test_an_unstable_plant_logged_under_feedback_with_a_dither(record, steps):
    dither = steps(25)
    log = record(
        lambda x, force: [x[1], 4 * x[0] + force],
        [0, 0],
        0.02 * np.arange(3000),
        lambda index, x: dither(index, x) - 8 * x[0] - 3 * x[1],
        noise=0.002,
    )
    assert ks.identify(ks.load(log, **COLUMNS)).poles == pytest.approx([2, -2], rel=0.02)


def test_a_late_input_is_pointed_out(record, steps):
    log = record(duffing, [1, 0], 0.04 * np.arange(2000), steps(7), noise=0.002)
    log["u"] = log.u.shift(-2)
    assert "input delay of 0.08 s" in str(ks.identify(ks.load(log, **COLUMNS)))
    assert "seems to act" not in str(ks.identify(ks.load(log, **COLUMNS, input_delay=0.08)))


def test_halving_runs_give_the_rate_of_the_flow():
    runs = [pd.DataFrame({"x": values}) for values in ([1, 0.5, 0.25], [8, 4, 2])]
    assert ks.identify(ks.load(runs, states=["x"], dt=1)).poles == pytest.approx([-np.log(2)], rel=1e-8)


@pytest.fixture(scope="module")
def offset_log(record, steps):
    """Its equilibria are q = 10 + s, u = 4 + (s + s**3) / 2."""
    log = record(duffing, [1, 0], 0.05 * np.arange(1500), steps(15))
    return ks.load(log.assign(q=log.q + 10, u=log.u + 4), **COLUMNS)


@pytest.mark.parametrize("point", [{"q": 11}, {"u": 5}, {"q": 11, "v": 0, "u": 5}, "auto"])
def test_an_operating_point_is_completed_or_found(offset_log, point):
    model = ks.identify(offset_log, equilibrium=point)
    (position, speed), (holding,) = model.equilibrium
    s = position - 10
    assert (speed, holding) == (0, 4 + (s + s**3) / 2) and (s == 1 or point == "auto")
    assert model.dynamics == DUFFING.subs({q: q + s, u: u + holding - 4}, simultaneous=True).expand()


@pytest.mark.parametrize(
    ("point", "cause"),
    [
        (None, "the origin is outside the data"),
        ({"q": 30}, "outside the data: it has q = 30"),
        ({"q": 11, "v": 0, "u": 4}, "not an equilibrium: there d/dt v = -2"),
        ({"v": 1}, "not an equilibrium"),
        ({"angle": 1}, "'angle', which is not among q, v, u"),
    ],
)
def test_an_impossible_operating_point_is_refused(offset_log, point, cause):
    with pytest.raises(ks.InputError, match=cause):
        ks.identify(offset_log, equilibrium=point)


@pytest.mark.parametrize(
    ("control", "samples", "noise", "cause"),
    [
        (lambda index, x: 0.5, 100, 0, "input u is constant"),
        (lambda index, x: index, 4, 0, "too few samples"),
        (lambda index, x: -3 * x[0], 100, 0, "function of the states.*dither"),
        (lambda index, x: -3 * x[0], 300, 1e-3, "function of the states.*dither"),
    ],
)
def test_data_that_cannot_determine_a_model_are_refused_by_cause(record, control, samples, noise, cause):
    log = record(lambda x, force: [x[0] + force], [1], 0.01 * np.arange(samples), control, noise)
    with pytest.raises(ks.InputError, match=cause):
        ks.identify(ks.load(log, states=["q"], inputs=["u"], time="t"))


@pytest.mark.parametrize(("damping", "certified"), [(-1, True), (1, False)])
def test_data_without_an_input_are_certified_only_if_stable(damping, certified):
    data = ks.sample(ks.System([q, v], [v, -q + damping * v]), [(-1, 1)] * 2, dt=0.05, samples=200)
    assert bool(ks.verify(ks.synthesize(ks.identify(data)))) is certified


def test_a_free_run_follows_a_log_that_was_not_fitted(record, steps):
    fitted, fresh = (
        ks.load(record(duffing, start, 0.05 * np.arange(400), steps(length)), **COLUMNS)
        for start, length in (([1, 0], 15), ([0, -1], 22))
    )
    np.testing.assert_allclose(ks.identify(fitted).predict(fresh), fresh.y, atol=1e-5)
