"""Heaters, tanks and motors: slow plants, whose models must hold over a whole log."""

import numpy as np
import pytest
import sympy as sp

import koopsym as ks

ONE = {"states": ["q"], "inputs": ["u"], "time": "t"}
BOTH = ONE | {"states": ["q", "v"]}


def lagged_heater(x, power):
    return [(x[1] - x[0]) / 20, -(x[1] - 20) / 150 + 0.004 * power]


def plain_error(data):
    """The free-run RMSE of ordinary least squares on differences."""
    weights = np.linalg.lstsq(np.c_[data.x, data.u, np.ones(len(data))], data.y, rcond=None)[0]
    run = [data.x[0]]
    for u in data.u:
        run.append(np.r_[run[-1], u, 1] @ weights)
    return np.sqrt(np.mean((run[1:] - data.y) ** 2))


def error(model, data):
    return np.sqrt(np.mean((model.predict(data) - data.y)[:, 0] ** 2))


@pytest.fixture(scope="module")
def heater(record, steps):
    return record(lagged_heater, [20, 20], np.arange(600.0), steps(110, 50, 50), noise=0.05)


@pytest.mark.parametrize("seed", range(6))
def test_a_self_regulating_plant_is_stable_and_beats_least_squares(record, seed):
    random = np.random.default_rng(seed)
    slow, lag, levels = random.uniform(100, 400), random.uniform(5, 40), random.uniform(0, 100, 9)
    log = record(
        lambda x, power: [(x[1] - x[0]) / lag, (20 + power / 2 - x[1]) / slow],
        [20, 20],
        np.arange(700.0),
        lambda index, _: levels[index // 140],
        noise=0.1 * (seed % 3),
    )
    data = ks.load(log, **ONE)
    model = ks.identify(data, equilibrium="auto")
    assert model.poles.real.max() < 0 and error(model, data) < 1.1 * plain_error(data)
    assert model.diagnostics.prediction.seconds > 300


def test_a_true_integrator_gets_no_pole(record, steps):
    log = record(lambda x, flow: [0.02 * (flow - 2)], [5], np.arange(800.0), steps(50, 1, 2), noise=0.02)
    model = ks.identify(ks.load(log, **ONE), equilibrium="auto")
    assert model.F[0] == 0 and not model.warnings


def test_a_lag_is_named_with_the_error_that_its_flag_gives(heater):
    model = ks.identify(ks.load(heater, **ONE), equilibrium="auto")
    (warning,) = model.warnings
    assert warning.startswith("The fit is rough") and f"WARNING: {warning}" in str(model)
    assert f"--input-delay {model.input_delay:g})" in warning and 10 < model.input_delay < 25
    for flag, options in (
        ("--velocities", {"velocities": True}),
        ("--input-delay", {"input_delay": model.input_delay}),
    ):
        promised = float(warning.split(flag)[1].split("about ")[1].split("%")[0]) / 100
        data = ks.load(heater, **ONE, **options)
        mended = ks.identify(data, equilibrium="auto")
        assert error(mended, data) / data.y[:, 0].std() == pytest.approx(promised, rel=0.3)
    assert ks.identify(ks.load(heater, **ONE), equilibrium="auto", method="paper").warnings


def test_with_its_rate_the_heater_has_its_true_poles_and_no_warning(heater, tmp_path):
    model = ks.identify(ks.load(heater, **ONE, velocities=True), equilibrium="auto")
    assert model.poles == pytest.approx([-1 / 150, -1 / 20], rel=0.05) and not model.warnings
    model.save(tmp_path / "model.json")
    again = ks.load_model(tmp_path / "model.json")
    assert (again.rates, again.step, again.input_range) == (((0, 1),), 1, model.input_range)


def test_the_input_range_is_that_of_a_log_and_not_of_sampled_pairs(heater):
    model = ks.identify(ks.load(heater, **ONE), equilibrium={"u": 40})
    assert [float(end) + 40 for end in model.input_range[0]] == pytest.approx(
        [heater.u.min(), heater.u.max()], abs=0.02
    )
    x = sp.Symbol("x")
    assert (
        ks.identify(ks.sample(ks.System([x], [-x], [1]), [(-1, 1)], dt=0.01, samples=50)).input_range is None
    )


@pytest.mark.parametrize("noise", [0, 0.05])
def test_the_found_operating_point_has_room_on_every_side(record, noise):
    log = record(
        lambda x, power: [-(x[0] - 20) / 150 + 0.004 * power],
        [20],
        np.arange(600.0),
        lambda index, _: [0, 100, 20, 80, 0, 60, 100, 10][index // 75],
        noise=noise,
    )
    model = ks.identify(ks.load(log, **ONE), equilibrium="auto")
    (temperature,), (power,) = model.equilibrium
    assert min(map(abs, model.data_range[0])) > 17 and float(temperature) == pytest.approx(
        20 + 0.6 * power, abs=0.1
    )


def test_a_saturating_inductor_is_not_called_noise(record, steps):
    def circuit(x, volts):
        return [(volts - x[1] - x[0] / 5) / (0.05 + 0.95 / np.cosh(2 * x[0]) ** 2), x[0] - x[1] / 5]

    model = ks.identify(ks.load(record(circuit, [0, 0], 0.02 * np.arange(1500), steps(60, 3)), **BOTH))
    assert model.fit == "approximate" and "MISSES ITS DATA" in model.warnings[0]


def test_a_saturation_in_sampled_pairs_is_not_called_noise():
    x = sp.Symbol("x")
    model = ks.identify(ks.sample(ks.System([x], [-sp.tanh(20 * x)], [1]), [(-1, 1)], dt=0.001, samples=500))
    assert model.fit == "approximate" and "not noise" in model.warnings[0]


@pytest.mark.parametrize("noise", [0, 0.003])
def test_a_pendulum_that_dry_friction_stops_is_damped_and_warned_of(record, noise):
    def pendulum(x, _):
        return [x[1], -9 * np.sin(x[0]) - 0.3 * np.tanh(100 * x[1])]

    log = record(pendulum, [1.2, 0], 0.02 * np.arange(1400), lambda *_: 0, noise)
    model = ks.identify(ks.load(log, states=["q", "v"], time="t"))
    assert model.poles.real.max() < -0.02 and "dry friction" in model.warnings[0]


def test_the_error_of_a_fixed_step_integrator_is_no_term_but_a_faint_round_one_is(record, steps):
    q, v, u = sp.symbols("q v u")
    log = record(
        lambda x, force: [x[1], -4 * x[0] - x[1] / 2 + 2 * force], [1, 0], 0.15 * np.arange(400), steps(9)
    )
    assert ks.identify(ks.load(log, **BOTH)).dynamics == sp.Matrix([v, -4 * q - v / 2 + 2 * u])
    plant = ks.System([q, v], [v + q / 10**6, -4 * q - v / 2], [0, 2])
    assert ks.identify(ks.sample(plant, [(-1, 1)] * 2, dt=0.01, samples=300)).F == plant.F


@pytest.mark.parametrize("options", [{"velocities": True}, {"input_delay": 0.5}, {"smoothing": 0.1}])
def test_the_logged_range_is_not_that_of_a_filtered_input(heater, options):
    data = ks.load(heater, **ONE, **options)
    model = ks.identify(data, equilibrium={"u": 40})
    assert data.u.min() < heater.u.min() - 1 or data.u.max() > heater.u.max() + 1
    assert [float(end) + 40 for end in model.input_range[0]] == pytest.approx(
        [heater.u.min(), heater.u.max()], abs=0.02
    )


def test_a_model_that_loses_to_a_linear_fit_with_lags_misses_its_data(record, steps):
    log = record(lambda x, force: [force - x[1] - 0.8 * x[0], x[0]], [0, 0], 0.5 * np.arange(400), steps(7))
    (warning, *_) = ks.identify(ks.load(log, **ONE), equilibrium="auto").warnings
    assert "MISSES ITS DATA" in warning and float(warning.split("lags misses by ")[1].split("%")[0]) < 10
