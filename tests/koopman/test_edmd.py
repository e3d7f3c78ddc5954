"""The route through L = log(K)/dt, against closed forms and the true plants."""

import numpy as np
import pytest
import sympy as sp
from scipy.linalg import expm

import koopsym as ks
from koopsym.polynomials.basis import monomials
from koopsym.systems import reference

x, y = sp.symbols("x y")
VAN_DER_POL = reference.van_der_pol()


def by_edmd(plant, width, dt, samples=1000, noise=0.0, amplitude=1.0, **options):
    box = [(-width, width)] * len(plant.states)
    data = ks.sample(plant, box, dt=dt, samples=samples, noise=noise, amplitude=amplitude)
    return ks.identify(data, method="edmd", **options)


def is_same(model, plant):
    return (model.dynamics - plant.dynamics).expand().is_zero_matrix


def test_the_generators_of_a_linear_plant_have_their_closed_form():
    model = by_edmd(ks.System([x], [-x], [1]), 2, 0.1, degree=3)
    np.testing.assert_allclose(model.L[0], np.diag([0, -1, -2, -3]), atol=1e-8)
    np.testing.assert_allclose(model.L[1], np.diag([1, 2, 3], k=1), atol=1e-8)
    decay = np.exp(-0.1)
    np.testing.assert_allclose(model.K[1][:, 1], [1 - decay, decay, 0, 0], atol=1e-9)


@pytest.mark.parametrize("name", ["van-der-pol", "lorenz", "rigid-body"])
def test_the_papers_polynomial_plants_come_back_exactly_from_an_accurate_generator(name):
    case = reference.REFERENCES[name]
    model = by_edmd(case.system, case.half_width, case.dt, samples=2000)
    assert model.fit == "exact" and is_same(model, case.system) and not model.warnings
    points = np.random.default_rng(1).uniform(-1, 1, (200, len(model.states))) * case.half_width
    field = model.edmd.basis.evaluate(points) @ model.L[0][:, 1 : len(model.states) + 1]
    assert np.linalg.norm(field - case.system.rhs(points)) < 2e-5 * np.linalg.norm(field)


@pytest.mark.parametrize("seed", range(8))
def test_a_random_polynomial_plant_comes_back_exactly(seed):
    generator = np.random.default_rng(seed)
    states = sp.symbols(f"z:{generator.integers(1, 4)}")
    terms = [sp.Mul(*map(sp.Pow, states, powers)) for powers in monomials(len(states), 3, 1)]

    def some(count, among):
        return sum(
            sp.Rational(generator.integers(-200, 200), 100) * t for t in generator.choice(among, count)
        )

    G = [[1 + some(1, terms[:2]), some(1, terms[:1]) - 2][: 1 + seed % 2] for _ in states]
    plant = ks.System(states, [some(3, terms) for _ in states], G)
    model = by_edmd(plant, 1, 0.01, amplitude=generator.choice([1, -0.3, 5]))
    assert model.fit == "exact" and is_same(model, plant)


def test_the_dictionary_grows_with_the_step():
    short, long = (by_edmd(VAN_DER_POL, 2, dt) for dt in (0.001, 0.05))
    assert len(short.Psi) < len(long.Psi) and is_same(short, VAN_DER_POL) and is_same(long, VAN_DER_POL)


def test_a_sine_is_only_approximated():
    plant = reference.pendulum()
    model, points = by_edmd(plant, 3, 0.001), np.random.default_rng(0).uniform(-3, 3, (200, 2))
    assert model.fit == "approximate" and np.abs(model.rhs(points, 1) - plant.rhs(points, 1)).max() < 1e-3


def test_the_holding_input_need_not_be_a_sampled_one():
    model = by_edmd(VAN_DER_POL, 2, 0.01, equilibrium={"x1": 0.5})
    x1, x2 = model.states
    assert model.equilibrium.input == (sp.Rational(1, 2),)
    assert sp.expand(model.F[1] - (1 - (x1 + sp.Rational(1, 2)) ** 2) * x2 + x1) == 0


def test_a_stored_model_keeps_its_logarithm(tmp_path):
    (model := by_edmd(VAN_DER_POL, 2, 0.01)).save(tmp_path / "model.json")
    np.testing.assert_allclose(
        ks.load_model(tmp_path / "model.json").K[0], expm(0.01 * model.L[0]), atol=1e-12
    )


@pytest.mark.parametrize("turn", [3.1, 3.5])
def test_an_eigenvalue_near_the_negative_axis_is_refused(turn):
    with pytest.raises(ks.InputError, match="negative axis.*refined"):
        by_edmd(ks.System([x, y], [turn * y, -turn * x], [0, 1]), 1, 1, samples=100)


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"dt": 0.3}, "step is long"), ({"noise": 1e-3}, "noisy"), ({"degree": 2}, "not accurate")],
)
def test_a_doubt_is_a_warning_that_names_the_refined_method(options, cause):
    model = by_edmd(VAN_DER_POL, 2, **{"dt": 0.01, "samples": 300} | options)
    assert any(cause in text and "refined" in text for text in model.warnings)
    assert model.fit != "exact" or is_same(model, VAN_DER_POL)


@pytest.mark.parametrize(
    ("u", "dt", "cause"),
    [
        (np.linspace(-1, 1, 200) ** 3, 0.1, "takes over 8 values"),
        (np.arange(200) % 2, np.linspace(0.1, 0.2, 200), "step varies"),
        (np.arange(200) == 7, 0.1, "too few pairs"),
    ],
)
def test_data_of_another_form_are_refused(u, dt, cause):
    start, decay = np.random.default_rng(0).uniform(-1, 1, 200), np.exp(-dt)
    with pytest.raises(ks.InputError, match=f"{cause}.*refined"):
        ks.identify(ks.Snapshots(start, decay * start + (1 - decay) * u, 1.0 * u, dt), method="edmd")


def test_the_generators_bias_does_not_damp_an_undamped_mode():
    rates = ["-2.2*a*c - 4*a - 1.4*b", "0.003*a*b*c - 5.6*b", "-4.7*a - 0.7*d", "0.03*a + c/4"]
    data = ks.sample(ks.System(list("abcd"), rates), [(-1, 1)] * 2 + [(-1, 0.3)] * 2, dt=0.02, samples=3000)
    assert abs(ks.identify(data, method="edmd").poles.real.max()) < 1e-12


def test_coefficients_that_the_generator_leaves_open_are_noted():
    model = by_edmd(ks.System([x, y], [y, y - sp.pi * x - x**2 * y], [0, 1]), 1, 0.01, degree=3)
    assert "last digits" in str(model) and "last digits" not in str(by_edmd(VAN_DER_POL, 2, 0.01))


@pytest.mark.parametrize("method", ["edmd", "refined"])
@pytest.mark.parametrize("A", [[[-0.5, 1], [0, 1.2]], [[-2, 1], [0, -1]], [[0, 1], [1, 0]]])
def test_a_map_that_no_flow_gives_is_named(A, method):
    starts, u = np.random.default_rng(0).uniform(-1, 1, (400, 2)), np.repeat([[0.0], [1]], 200, axis=0)
    try:
        said = ks.identify(ks.Snapshots(starts, starts @ np.transpose(A) + u * [0, 1], u, 1), method=method)
    except ks.InputError as error:
        said = error
    assert "near the negative axis" in str(said)
