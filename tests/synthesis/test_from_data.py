"""Synthesis for identified models, judged on the true plant."""

import itertools

import numpy as np
import pytest
import sympy as sp

import koopsym as ks
from koopsym.certificate.estimates.region import sample_region
from koopsym.certificate.wording.facts import certified_share
from koopsym.systems.reference import REFERENCES

x, y = sp.symbols("x y")


def identified(name, noise=0.0, seed=0, **options):
    case = REFERENCES[name]
    return ks.identify(ks.sample(case.system, case.box, dt=case.dt, noise=noise, seed=seed), **options)


@pytest.fixture(scope="module")
def pendulum():
    return identified("pendulum")


def test_the_pendulum_region_is_large_and_inside_the_data(pendulum):
    result = ks.synthesize(pendulum)
    form = np.array(sp.hessian(result.density.b, pendulum.states), dtype=float) / 2 / float(result.level)
    share = np.pi / np.sqrt(np.linalg.det(form)) / (2 * np.pi) ** 2
    assert share >= 0.5 and certified_share(result) == pytest.approx(share, rel=0.01)
    assert np.sqrt(np.diag(np.linalg.inv(form))).max() < 1.002 * np.pi


def test_an_input_limit_holds_on_the_true_pendulum(pendulum):
    outcome = ks.synthesize(pendulum, input_limit=2).validate(REFERENCES["pendulum"].system)
    assert outcome.converged == 200 and 1 < outcome.peak_input[0] <= 2


def test_a_decay_rate_holds_on_the_true_pendulum(pendulum):
    law = ks.synthesize(pendulum, decay_rate=1).controller[0]
    k1, k2 = (float(law.diff(state).subs(dict.fromkeys(pendulum.states, 0))) for state in pendulum.states)
    assert np.linalg.eigvals([[0, 1], [1 + k1, k2 - 0.5]]).real.max() < -1


def test_a_harsh_request_gets_a_region_that_is_called_negligible(pendulum):
    result = ks.synthesize(pendulum, input_limit=0.001, decay_rate=100)
    assert result.verdict == "regional" and "negligible" in " ".join(result.warnings)


def test_a_robust_certificate_holds_on_the_plant_and_at_the_corners_of_its_set():
    result = ks.synthesize(identified("lorenz", noise=0.01))
    assert result.robust and not result.warnings
    assert result.validate(REFERENCES["lorenz"].system).converged == 200
    model, b, entries = result.model, result.density.b, result.confidence_set.coefficients
    errors = sp.symbols(f"e:{len(entries)}")
    rates = sp.Matrix(model.dynamics)
    for entry, error in zip(entries, errors, strict=True):
        rates[entry.row] += error * entry.radius * entry.term(model.states, model.inputs)
    v = rates.subs(zip(model.inputs, result.controller, strict=True))
    p = sum(
        b * f.diff(s) - result.density.alpha * b.diff(s) * f for f, s in zip(v, model.states, strict=True)
    )
    points = sample_region(result.b, result.level, 500, np.random.default_rng(0))
    evaluate = sp.lambdify([model.states, errors], p)
    assert all(evaluate(points.T, e).min() >= 0 for e in itertools.product((-1, 1), repeat=len(entries)))


def test_data_too_noisy_for_a_robust_certificate_give_a_warning():
    result = ks.synthesize(identified("lorenz", noise=0.1))
    assert ks.verify(result) and not result.robust and result.confidence_set is None
    assert all(part in result.warnings[0] for part in ("NOT ROBUST", "u in d/dt x", "larger changes of u"))


def test_a_nominal_design_for_noisy_data_says_so():
    result = ks.synthesize(identified("lorenz", noise=0.001), robust=False)
    assert result.verdict == "regional" and not result.robust and "NOT ROBUST" in result.warnings[0]


def test_the_papers_route_certifies_a_plant_that_its_dictionary_fits():
    plant = ks.System([x, y], [y, x], [0, 1])
    model = ks.identify(ks.sample(plant, [(-1, 1)] * 2, dt=1e-4, samples=2000), method="paper", degree=3)
    result = ks.synthesize(model)
    assert ks.verify(result) and result.validate(plant, starts=50).converged == 50


def test_the_papers_route_is_not_believed_where_it_fails():
    result = ks.synthesize(identified("van-der-pol", method="paper"), b="x1^2 + x2^2", alpha=6)
    assert result.verdict == "none" and "--method refined" in result.advice[0]


def test_a_barely_known_input_gain_is_outweighed_by_a_stronger_law():
    result = ks.synthesize(identified("lorenz", noise=0.01, seed=2), b_degree=2)
    (gain,) = (entry for entry in result.confidence_set.coefficients if entry.input is not None)
    assert result.robust and gain.radius > 0.9 * result.model.G[1]
