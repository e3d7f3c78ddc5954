"""Synthesis for known equations, against published optima and simulation."""

import json

import numpy as np
import pytest
import scipy.integrate
import sympy as sp

import koopsym as ks
from koopsym.certificate.estimates.region import sample_region
from koopsym.systems import reference

x, y, z = sp.symbols("x y z")
SPHERE = "x1^2 + x2^2 + x3^2"


def l1_norm(result):
    return sum(abs(value) for law in result.controller for value in sp.Poly(law).coeffs())


def closed_loop(result):
    return result.system.F + result.system.G * result.controller


def converges(result, starts=4, seconds=200):
    """By scipy's integrator, so that the package's own simulation is not its own witness."""
    generator, rates = np.random.default_rng(0), sp.lambdify([result.model.states], list(closed_loop(result)))
    if result.level is None:
        points = generator.uniform(-3, 3, (starts, len(result.model.states)))
    else:
        points = sample_region(result.b, result.level, starts, generator)
    ends = [
        scipy.integrate.solve_ivp(lambda _, s: rates(s), (0, seconds), point, "LSODA", atol=1e-9).y[:, -1]
        for point in points
    ]
    return bool(np.all(np.abs(ends) < 1e-3 * np.abs(points).max(axis=0)))


@pytest.mark.parametrize(
    ("system", "b", "alpha", "optimum"),
    [
        (reference.lorenz(), SPHERE, 4, 26.046 + 6.245),
        (reference.prajna_1(), "3*x^2 + 2*x*y + 2*y^2", 4, 1.933033),
        (reference.prajna_2(), "x^2 + y^2", "5/2", 17.079222),
    ],
    ids=["lorenz", "prajna-1", "prajna-2"],
)
def test_published_l1_optima(system, b, alpha, optimum, tmp_path, recheck):
    result = ks.synthesize(system, b=b, alpha=alpha)
    assert result.verdict == "global"
    assert float(result.provenance["settings"]["l1_optimum"]) == pytest.approx(optimum, rel=1e-4)
    assert optimum <= l1_norm(result) <= 1.05 * optimum
    result.save(tmp_path)
    recheck(tmp_path / "result.json")


@pytest.mark.parametrize(
    ("system", "verdict"),
    [
        (ks.System([x], [x + x**2], [1]), "global"),
        (ks.System([x], [x], [1 + x]), "regional"),
        (ks.System([x, y, z], [y, z, 0], [0, 0, 1]), "global"),
        (ks.System([x, y], [10**4 * y, x / 10**4 - x**3 / 10**12], [0, 1]), "global"),
        (ks.System([x, y, z], [35 * (y - x), 28 * y - 7 * x - x * z, x * y - 3 * z], [0, 1, 0]), "global"),
        (ks.System([x, y, z], [y * z, x * z + y, x * y + z + x], [[1, 0], [0, 1], [0, 0]]), "global"),
        (ks.System([x, y], [-y - 3 * x**2 / 2 - x**3 / 2, 0], [0, 1]), "regional"),
        (ks.System([x, y], [-y, x + (x**2 - 1) * y]), "regional"),
        (ks.System([x, y], [2 * sp.tanh(y) - x, sp.tanh(x)], [0, 1]), "regional"),
    ],
    ids=["scalar", "vanishing gain", "chain", "scaled", "chen", "two inputs", "jet", "no input", "tanh"],
)
def test_plants_need_no_tuning(system, verdict, tmp_path, recheck):
    result = ks.synthesize(system)
    assert result.verdict == verdict and converges(result)
    result.save(tmp_path)
    assert ks.verify(tmp_path / "result.json")
    recheck(tmp_path / "result.json")


@pytest.mark.parametrize("seed", range(6))
def test_a_random_controllable_plant_is_stabilised(seed):
    k = np.random.default_rng(seed).integers(-2, 3, 7).tolist()
    F = [k[0] * x + y + k[1] * x**2, k[2] * x + k[3] * y + k[4] * x * y + k[5] * x**3 + k[6] * y**3]
    result = ks.synthesize(ks.System([x, y], F, [0, 1]))
    assert ks.verify(result) and converges(result)


def test_a_region_stops_short_of_a_second_equilibrium():
    result = ks.synthesize(ks.System([x], [x**3 - x]))
    assert 0.9 < float(result.level / result.density.b.subs(x, 1)) < 1


def test_a_rational_controller_keeps_an_input_limit_everywhere():
    result = ks.synthesize(ks.System([x], [x - x**3], [1]), a_degree=2, input_limit=2)
    assert result.verdict == "global" and not result.controller[0].is_polynomial(x) and converges(result)
    assert np.abs(sp.lambdify(x, result.controller[0])(np.linspace(-100, 100, 10_001))).max() <= 2


def test_a_chain_of_eight_states_cancels_each_cubic_spring():
    chain = reference.duffing_chain(4)
    q, v = chain.states[:4], chain.states[4:]
    result = ks.synthesize(chain, b=sum((s + t) ** 2 + s**2 for s, t in zip(q, v, strict=True)), alpha=16)
    assert result.verdict == "global" and converges(result)
    assert [law.coeff(s, 3) for law, s in zip(result.controller, q, strict=True)] == [1] * 4


def test_limits_hold_on_the_real_pendulum_away_from_upright():
    result = ks.synthesize(reference.pendulum(), equilibrium={"x1": 1}, input_limit=2, decay_rate=1)
    states = result.model.states
    assert result.verdict == "regional" and result.system.F.has(sp.sin) and converges(result)
    assert result.model.equilibrium.input == (-sp.sin(1),)
    points = sample_region(result.b, result.level, 5000, np.random.default_rng(0))
    assert np.abs(sp.lambdify(states, result.controller[0])(*points.T) - np.sin(1)).max() <= 2
    jacobian = np.array(closed_loop(result).jacobian(states).subs(dict.fromkeys(states, 0)), dtype=float)
    assert np.linalg.eigvals(jacobian).real.max() < -1


def test_irrational_constants_survive_the_file(tmp_path):
    ks.synthesize(reference.pendulum(), equilibrium={"x1": "pi/4"}, box=1).save(tmp_path)
    result = ks.Result.load(tmp_path / "result.json")
    assert ks.verify(result) and result.model.equilibrium.input == (-sp.sqrt(2) / 2,)


def test_an_uncertain_rotation_needs_its_own_proof_of_the_decay_rate():
    result = ks.synthesize(ks.System([x, y], [sp.pi * y - x, -sp.pi * x - y]), b="x^2 + y^2", decay_rate=0.5)
    assert ks.verify(result) and "decay" in result.proofs


def test_slow_convergence_is_still_counted():
    result = ks.synthesize(reference.prajna_2())
    assert not result.verification.locally_stable and result.validate(starts=20).converged == 20


def test_validation_counts_failures():
    result = ks.synthesize(ks.System([x], [x], [1]))
    assert result.validate(ks.System([x], [x], [-1]), starts=20).converged == 0


@pytest.mark.parametrize(
    ("system", "design", "cause"),
    [
        (reference.van_der_pol(), {"b": "x1^2 + x2^2"}, "p the zero polynomial"),
        (reference.rigid_body(), {"alpha": 4, "scope": "global"}, "Integrability fails"),
        (reference.lorenz(), {"decay_rate": 3}, "real part -2.667"),
        (reference.lorenz(), {"b": SPHERE, "alpha": "1/2"}, "alpha = 1/2 is too small"),
        (reference.lorenz(), {"input_limit": 5, "scope": "global"}, "input limit everywhere"),
        (reference.pendulum(), {"scope": "global"}, "not polynomial"),
        (reference.pendulum(), {"equilibrium": {"x1": 1}, "input_limit": 0.5}, "Holding the equilibrium"),
        (ks.System([x, y], [x, y], [0, 1]), {}, "no input can move"),
        (ks.System([x], [x]), {}, "There is no input"),
        (ks.System([x, y], [y, -x]), {}, "imaginary axis"),
    ],
)
def test_no_certificate_comes_with_its_cause(system, design, cause, tmp_path):
    result = ks.synthesize(system, **design)
    assert result.verdict == "none" and result.controller is None and not ks.verify(result)
    assert cause in result.reason and result.advice
    result.save(tmp_path)
    content = json.loads((tmp_path / "result.json").read_text(encoding="utf-8"))
    assert cause in content["reason"] and len(content["model"]["F"]) == len(system.states)


@pytest.mark.parametrize(
    ("design", "cause"),
    [
        ({"b": "x1^2"}, "not positive definite"),
        ({"b": "x1^2 + x2^2 + 1"}, "no constant or linear term"),
        ({"b": "x1^2 + x3^2"}, "unknown name 'x3'"),
        ({"alpha": 0}, "alpha must be positive"),
        ({"alpha": 10**7}, "limit"),
        ({"a": -1}, "a must be positive"),
        ({"controller_degree": 99}, "limit of 12"),
        ({"controller_degree": 1.5}, "whole number"),
        ({"scope": "local"}, "scope must be"),
        ({"solver": "sedumi"}, "sedumi"),
        ({"input_limit": {"v": 1}}, "names 'v'"),
        ({"box": [1, 2, 3]}, "one for each"),
        ({"decay_rate": float("nan")}, "decay_rate"),
        ({"executor": 4}, "executor"),
    ],
)
def test_a_bad_design_is_refused_by_name(design, cause):
    with pytest.raises(ks.InputError, match=cause):
        ks.synthesize(reference.van_der_pol(), **design)


def test_a_point_that_is_not_at_rest_is_refused():
    with pytest.raises(ks.InputError, match="not an equilibrium"):
        ks.synthesize(ks.System([x], [1 + x], [1]))


def test_an_oversized_program_is_refused():
    with pytest.raises(ks.LimitError, match="Gram"):
        ks.synthesize(reference.duffing_chain(20), controller_degree=9, scope="regional")


@pytest.mark.parametrize("scope", ["global", "regional"])
def test_an_energy_function_serves_as_b(scope):
    spring, energy = ks.System([x, y], [y, -x - y - x**3]), x**4 / 2 + 3 * x**2 / 2 + x * y + y**2
    result = ks.synthesize(spring, b=energy, scope=scope)
    assert result.verdict == scope and result.every_start and result.density.b == energy and converges(result)


def test_a_plant_with_no_drift_gets_gains_of_a_useful_size():
    result = ks.synthesize(ks.System([x, y], [0, 0], [[1, 0], [0, 1]]), b=x**2 + y**2, alpha=2)
    assert result.verdict == "global" and converges(result)
