"""Where the data show that the plant is not the model, the result says so; elsewhere it is silent."""

import re

import numpy as np
import pytest
import scipy.linalg
import scipy.signal

import koopsym as ks

BOX = [(-2, 2)] * 2
SADDLE = ks.System(["x", "v"], ["v", "x - v/2"], [0, 1])


def identified(plant, noise, **options):
    return ks.identify(ks.sample(plant, BOX, dt=0.02, samples=3000, noise=noise), **options)


@pytest.mark.parametrize("drift", ["-x", "x"])
def test_an_unused_input_does_not_cost_robustness(drift):
    result = ks.synthesize(identified(ks.System(["x", "y"], [drift, "-y"], [[1, 0], [0, 1]]), 1e-3))
    assert result.controller[1] == 0 and result.robust and not result.warnings


def test_a_sensors_bias_is_reported_with_its_effect():
    data, bias = ks.sample(SADDLE, BOX, dt=0.02, samples=3000, noise=1e-3), np.array([0, 0.1])
    result = ks.synthesize(ks.identify(ks.Snapshots(data.x + bias, data.y + bias, data.u, data.dt)))
    # At rest the true velocity is 0, so the measured one is the bias.
    (stated,) = re.findall(r"x2 would settle about (\S+)", " ".join(result.warnings))
    assert float(stated) == pytest.approx(0.1, rel=0.05)
    assert "offset" in result.code("c")


@pytest.mark.parametrize("noise", [0, 1e-3])
def test_a_plant_that_no_polynomial_fits_gets_a_warning(noise):
    model = identified(ks.System(["x", "v"], ["v", "tanh(5*x)"], [0, 1]), noise)
    assert any("is not noise" in note for note in model.diagnostics.notes)


@pytest.mark.parametrize(("degree", "is_too_low"), [(1, True), (3, False)])
def test_a_given_degree_that_is_too_low_gets_a_warning(degree, is_too_low):
    model = identified(ks.System(["x", "v"], ["v", "x - x^3"], [0, 1]), 1e-3, degree=degree)
    assert ("is not noise" in " ".join(ks.synthesize(model).warnings)) == is_too_low


@pytest.mark.parametrize(("rate", "is_resolved"), [(20, True), (50, False)])
def test_a_fit_is_exact_only_if_its_flow_is(rate, is_resolved):
    step = scipy.linalg.expm(0.1 * np.array([[-1, 0, 1], [rate, -rate, 0], [0, 0, 0]]))
    points = np.random.default_rng(0).uniform(-1, 1, (500, 3))
    model = ks.identify(ks.Snapshots(points[:, :2], (points @ step.T)[:, :2], points[:, 2:], 0.1))
    assert (model.fit == "exact") == (model.F[1].coeff(model.states[1]) == -rate) == is_resolved
    assert ("too fast for the step" in str(model)) != is_resolved


def test_a_doubt_about_the_time_unit_travels_with_the_result(tmp_path):
    u = np.repeat(np.random.default_rng(0).uniform(-1, 1, 30), 10)
    w = scipy.signal.lfilter([0, 0.4], [1, -0.92], u)
    np.savetxt(
        path := tmp_path / "log.csv",
        np.c_[20 * np.arange(300), w, u],
        delimiter=",",
        header="t,w,u",
        comments="",
    )
    result = ks.synthesize(ks.identify(ks.load(path, states=["w"], inputs=["u"], time="t")))
    assert "--time-unit" in " ".join(result.advice + result.warnings)
