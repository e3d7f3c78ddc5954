import numpy as np
import pytest
import sympy as sp

import koopsym as ks
from koopsym.systems import reference

x, y = sp.symbols("x y")


def test_the_koopman_matrices_of_a_linear_plant_are_binomial_expansions():
    plant = ks.System([x], [-x], [1])
    model = ks.identify(ks.sample(plant, [(-2, 2)], dt=0.1, samples=200), method="paper", degree=3)
    assert list(model.Psi) == [1, x, x**2, x**3]
    decay = np.exp(-0.1)
    for K, u in zip(model.K, (0, 1), strict=True):
        images = [sp.Poly((decay * x + u * (1 - decay)) ** power, x) for power in range(4)]
        expected = [[float(image.coeff_monomial(term)) for image in images] for term in model.Psi]
        np.testing.assert_allclose(K, expected, atol=1e-9)
    np.testing.assert_allclose(model.L[0], (model.K[0] - np.eye(4)) / 0.1, atol=1e-9)
    np.testing.assert_allclose(model.L[1], (model.K[1] - model.K[0]) / 0.1, atol=1e-9)


def test_arbitrary_inputs_give_the_field_too():
    start, u = np.random.default_rng(0).uniform(-3, 3, (2, 200))
    decay = np.exp(-0.1)
    model = ks.identify(
        ks.Snapshots(start, decay * start + (1 - decay) * u, u, 0.1), method="paper", degree=2
    )
    np.testing.assert_allclose(model.rhs([2.0], [5.0]), [3 * (1 - decay) / 0.1], rtol=1e-8)


@pytest.mark.parametrize(("name", "error"), [("van-der-pol", 0.084), ("lorenz", 0.009)])
def test_the_papers_generator_has_its_first_order_error(name, error):
    case = reference.REFERENCES[name]
    data = ks.sample(case.system, case.box, dt=case.dt)
    true, fitted = (system.rhs(data.x) for system in (case.system, ks.identify(data, method="paper")))
    assert np.linalg.norm(fitted - true) / np.linalg.norm(true) == pytest.approx(error, rel=0.1)


@pytest.fixture(scope="module")
def model():
    return ks.identify(
        ks.sample(ks.System([x, y], [y, -(x**3)], [0, 1 + x * y]), [(-1, 1)] * 2, dt=0.01, samples=500)
    )


def test_the_generators_act_exactly_at_any_degree(model):
    assert model.koopman_generator(x**4 + 2 * y**2) == 0
    assert model.koopman_generator(y**20, 1) == 20 * y**19 + 20 * x * y**20
    assert model.perron_frobenius_generator(x * y) == x**4 - y**2
    assert model.perron_frobenius_generator(1, 1) == -x


def test_the_two_generators_are_adjoint(model):
    density, observable = (1 - x**2) * (1 - y**2) * (2 + x), x**2 * y + y**2 + x

    def integral(integrand):
        return sp.integrate(integrand.expand(), (x, -1, 1), (y, -1, 1))

    for index in (0, 1):
        forward = integral(density * model.koopman_generator(observable + y**3 * x, index))
        assert (
            forward
            == integral((observable + y**3 * x) * model.perron_frobenius_generator(density, index))
            != 0
        )


def test_a_generator_refuses_what_it_cannot_act_on(model):
    with pytest.raises(ks.InputError, match="sin"):
        model.koopman_generator(sp.sin(x))
    with pytest.raises(ks.InputError, match="index"):
        model.koopman_generator(x, 2)
