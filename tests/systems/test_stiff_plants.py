import numpy as np
import pytest
import scipy.linalg

import koopsym as ks
from koopsym.systems.simulation import simulate


def test_robertsons_reaction_reaches_its_published_values():
    plant = ks.System(["a", "b", "c"], ["-0.04*a + 1e4*b*c", "0.04*a - 1e4*b*c - 3e7*b^2", "3e7*b^2"])
    paths = simulate(plant, None, [[1, 0, 0]], [0, 40, 4e10])[:, 0]
    np.testing.assert_allclose(paths[1], [0.7158270687, 9.185534765e-6, 0.2841637457], rtol=1e-6)
    assert paths[2].sum() == pytest.approx(1) and paths[2, 0] == pytest.approx(5.2083e-8, rel=1e-2)


@pytest.mark.parametrize("rate", [1e4, 1e9])
def test_samples_of_a_stiff_linear_plant_follow_its_closed_form(rate):
    data = ks.sample(ks.System(["x", "y"], ["y", f"-{rate}*(x + y)"]), [(-1, 1)] * 2, dt=0.5, samples=20)
    values, vectors = scipy.linalg.eig([[0, 1], [-rate, -rate]])
    exponential = (vectors * np.exp(0.5 * values)) @ np.linalg.inv(vectors)
    np.testing.assert_allclose(data.y, data.x @ exponential.real.T, atol=1e-6)


def test_a_stiff_start_and_an_escaping_one_do_not_spoil_each_other():
    plant = ks.System(["x", "y"], ["x^2", "1e7*(x - y)"])
    ends = simulate(plant, None, [[1, 0], [-1, 0]], [0, 2])[-1]
    assert np.isnan(ends[0]).all()
    np.testing.assert_allclose(ends[1], [-1 / 3, -1 / 3], rtol=1e-5)


def test_a_tank_drains_by_torricellis_law_and_pairs_that_run_dry_are_dropped():
    data = ks.sample(ks.System(["h"], ["-sqrt(h)"]), [(0, 1)], dt=1, samples=40)
    assert 20 < len(data.x) < 40 and data.x.min() > 0.249
    np.testing.assert_allclose(data.y, (np.sqrt(data.x) - 0.5) ** 2, atol=1e-9)
