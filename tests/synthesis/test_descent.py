"""The sampled descent: its margins are the verifier's polynomials, and its derivatives match differences."""

from dataclasses import replace

import numpy as np
import pytest
import sympy as sp

import koopsym as ks
from koopsym.certificate.claims import claims_of
from koopsym.polynomials import to_rational
from koopsym.polynomials.basis import monomials
from koopsym.polynomials.numeric import evaluate
from koopsym.polynomials.rings import to_coefficient
from koopsym.synthesis.improve import settings
from koopsym.synthesis.improve.sampled.ellipsoid import Ellipsoid
from koopsym.synthesis.improve.sampled.growth import Grower
from koopsym.synthesis.improve.sampled.inequalities import Inequalities, extended
from koopsym.synthesis.improve.sampled.local_form import LocalForm, probes
from koopsym.synthesis.improve.sampled.margins import Demands, Draft, Margins, radii
from koopsym.synthesis.improve.sampled.rays import Rays, spread
from koopsym.synthesis.improve.sampled.shapes import Family
from koopsym.synthesis.improve.sampled.step import penalty
from koopsym.synthesis.improve.sampled.worst_points import WorstPoints, minimised
from koopsym.synthesis.pose.models import pose
from koopsym.synthesis.pose.options import checked_design
from koopsym.synthesis.pose.problem import Candidate
from koopsym.synthesis.prove.coordinates import Coordinates
from koopsym.systems import ConfidenceSet, UncertainCoefficient

R = sp.Rational
PLANT = ks.System(["x", "y"], ["y + x^2/3", "x - y^3/4"], [["1/2", 0], ["1 + x/5", 1]])
MODELS = ConfidenceSet(
    (
        UncertainCoefficient(0, None, (1, 0), R(1, 10), (R(1, 10),)),
        UncertainCoefficient(1, None, (0, 3), R(1, 4), (R(3, 20), R(1, 5))),
        UncertainCoefficient(1, 0, (0, 0), R(1, 5), (0, R(1, 5))),
        UncertainCoefficient(1, 1, (0, 0), R(1, 5), (R(1, 5), 0)),
    ),
    R(9, 10),
    "",
    "",
)
BOX, SHARES = np.array([[-3.0, 4], [-5, 5]]), np.array([settings.NEAR, 0.3, 0.7, 1])
CASES = {
    "plain": ({}, None),
    "limits": ({"input_limit": {"u1": (-2, 3), "u2": (None, 4)}}, None),
    "clipped": ({"input_limit": {"u1": (-0.3, 0.5), "u2": 0.4}, "saturate": True}, None),
    "rational": ({"a_degree": 2, "a": "1 + y^2/7", "input_limit": 5}, None),
    "errors": ({"decay_rate": 0.5}, MODELS),
    "everything": ({"a_degree": 1, "decay_rate": 1, "input_limit": 0.5, "saturate": True}, MODELS),
}


def posed(options, models):
    defaults = {"a": 1, "a_degree": 0, "seed": 0, "scope": "auto", "solver": "auto"}
    return replace(pose(PLANT, checked_design(PLANT, defaults | options)), confidence_set=models)


@pytest.fixture(params=CASES)
def case(request):
    """A random quartic b and quadratic law, in skew coordinates."""
    problem, generator = posed(*CASES[request.param]), np.random.default_rng(1)
    pairs = [(term, j) for j in (1, 2) for term in monomials(2, 2, 1)]
    pairs += [(term, 0) for term in monomials(2, problem.design.a_degree, 1)]
    columns = np.array([j for _, j in pairs])
    family = Family.star_shaped(2, 4, lambda term: True)
    root = np.eye(family.size) + 0.2 * generator.standard_normal((family.size,) * 2)
    shape = family.lift @ (root @ root.T)[family.upper]
    gains = generator.standard_normal(len(pairs)) * np.where(columns, 1, 0.05)
    balances = generator.uniform(0.1, 2, len(problem.plant.errors))
    draft = Draft(family.terms, shape, tuple(term for term, _ in pairs), columns, gains, balances, 0.2)
    demands = Demands(Inequalities(problem, columns.tolist()), BOX, 0.7)
    return problem, demands, draft, Rays(np.array([[1, 0.4], [-0.2, 0.8]]), spread(20, 2, generator))


def moved(draft, step):
    shape, gains, logs = np.split(step, np.cumsum([len(draft.shape), len(draft.gains)]))
    draft = replace(draft, shape=draft.shape + shape, gains=draft.gains + gains)
    balances, margin = draft.balances * np.exp(logs[:-1]), draft.decay_margin * np.exp(logs[-1])
    return replace(draft, balances=balances, decay_margin=margin)


def size_of(draft):
    return len(draft.shape) + len(draft.gains) + len(draft.balances) + 1


def differences(function, count, step=1e-6):
    """Central ones, along the last axis."""
    return np.stack([(function(step * e) - function(-step * e)) / (2 * step) for e in np.eye(count)], axis=-1)


def test_the_margins_are_the_polynomials_that_the_verifier_checks(case):
    problem, demands, draft, rays = case
    draft, ring = replace(draft, decay_margin=0.0), problem.plant.ring
    b = ring.from_dict(dict(zip(draft.terms, map(to_coefficient, draft.shape), strict=True)))
    b, parts = Coordinates(rays.to_z, ring, 15).leave(b), [ring.zero] * 3
    for term, column, gain in zip(draft.law_terms, draft.columns, draft.gains, strict=True):
        parts[column] += ring.from_dict({term: to_coefficient(gain)})
    weights, balances = extended(problem.base_weights, parts), tuple(map(to_rational, draft.balances))
    record = problem.record(Candidate(b, None, sp.S.One, every_start=True, balances=balances), weights)
    claims = {claim.name: claim for claim in claims_of(record, weights)}
    margins = Margins(demands, draft, rays, radii(draft, rays), SHARES[1:])
    points = rays.directions[:, None] * (margins.radius[:, None] * SHARES[1:])[..., None]
    assert evaluate(b, points[:, -1]) == pytest.approx(1, rel=1e-6)

    least = np.full(points.shape[:2], np.inf)
    for claim in (claim for name, claim in claims.items() if name.startswith("decrease")):
        inside = np.all([np.ones_like(least), *(evaluate(side, points) >= 0 for side in claim.where)], axis=0)
        least = np.where(inside, np.minimum(least, evaluate(claim.nominal, points)), least)
    assert margins.decrease * demands.rate * evaluate(weights[0] * b, points) == pytest.approx(least)
    others = [c.nominal for name, c in claims.items() if name.startswith(("a", "input")) and not c.evident]
    relative = [evaluate(side, points) / float(side(0, 0)) for side in others]
    assert margins.all[1:-1] == pytest.approx(np.reshape(relative, (-1, *least.shape)))


def test_each_margins_gradient(case):
    _, demands, draft, rays = case
    radius = radii(draft, rays)
    margins, at = Margins(demands, draft, rays, radius, SHARES), np.nonzero(np.ones((len(radius), 4)))
    found = differences(lambda d: Margins(demands, moved(draft, d), rays, radius, SHARES).all, size_of(draft))
    for kind, expected in enumerate(found):
        assert margins.jacobian(kind, at) == pytest.approx(expected[at], rel=1e-5, abs=1e-6)
    assert found[0].any()


def test_each_margins_gradient_in_the_point(case):
    _, demands, draft, rays = case
    z = rays.units * radii(draft, rays)[:, None] * 0.8

    def at(points):
        lengths = np.linalg.norm(points, axis=1)
        return Margins(
            demands, draft, Rays(rays.to_z, points / lengths[:, None]), lengths / 0.8, np.array([0.8])
        )

    margins = at(z)
    for kind, expected in enumerate(differences(lambda d: at(z + d).all[..., 0], 2)):
        found = margins.slopes(np.full(len(z), kind), margins.everywhere)[0]
        assert found == pytest.approx(expected, rel=1e-4, abs=1e-6)


def test_worst_points_reach_what_a_far_finer_grid_finds(case):
    _, demands, draft, rays = case
    fine = Rays(rays.to_z, spread(3000, 2, np.random.default_rng(0)))
    least = Margins(demands, draft, fine, radii(draft, fine), np.linspace(0.01, 1, 60)).all.min(axis=(1, 2))
    for kind, expected in enumerate(least):
        starts = WorstPoints(rays.directions, np.full(len(rays.units), 0.7), np.full(len(rays.units), kind))
        found = minimised(demands, draft, rays.to_z, minimised(demands, draft, rays.to_z, starts))
        along = found.rays(rays.to_z)
        values = Margins(demands, draft, along, radii(draft, along), found.shares[:, None]).all[kind]
        assert values.min() <= expected + 0.01 * abs(expected)


def test_an_ellipsoid_moves_along_a_line_in_the_inverse_of_its_matrix():
    generator, family = np.random.default_rng(3), Family.star_shaped(3, 2, lambda term: True)
    parameters, to_z = (2 * np.eye(3) + 0.4)[family.upper], np.eye(3) + 0.3 * generator.random((3, 3))
    terms, columns = tuple(monomials(3, 1, 1)), np.ones(3, dtype=int)
    draft = Draft(
        family.terms, family.lift @ parameters, terms, columns, np.array([1.0, -2, 3]), np.zeros(0), 1
    )
    start, step, gains = (
        Ellipsoid(family, parameters, to_z),
        generator.normal(size=6),
        generator.normal(size=3),
    )
    step -= parameters * np.trace(start.X @ family.matrix(step)) / 6  # the mean growth is a logarithm instead

    def after(length):
        moved, law = start.moved(draft, length * step, length * gains)
        X = Ellipsoid(family, moved, to_z).X
        return np.r_[X.ravel(), law.gains @ np.linalg.inv(to_z) @ X], np.r_[moved, law.gains]

    assert after(0.1)[0] == pytest.approx((after(0)[0] + after(0.2)[0]) / 2)
    assert differences(lambda d: after(d[0])[1], 1)[:, 0] == pytest.approx(np.r_[step, gains])


def test_the_gradient_of_the_radii(case):
    _, demands, draft, rays = case
    found = differences(
        lambda d: np.log(radii(replace(draft, shape=draft.shape + d), rays)), len(draft.shape)
    )
    assert Margins(demands, draft, rays, radii(draft, rays), SHARES).stretch == pytest.approx(found, abs=1e-5)


def test_the_curvature_in_the_gains_and_in_each_logarithm():
    problem, generator = posed({}, MODELS), np.random.default_rng(2)
    terms, columns = ((1, 0), (0, 1)) * 2, np.array([1, 1, 2, 2])
    draft = Draft(((2, 0), (0, 2)), np.ones(2), terms, columns, generator.normal(size=4), np.ones(2) / 3, 0.2)
    demands, rays = Demands(Inequalities(problem, [1, 2]), BOX, 1), Rays(np.eye(2), spread(8, 2, generator))
    radius, prices = radii(draft, rays), generator.random((12, 4))

    def gradient(step):
        margins = Margins(demands, moved(draft, step), rays, radius, SHARES)
        return -prices.ravel() @ margins.jacobian(0, np.nonzero(prices))

    hessian, found = differences(gradient, 9), Margins(demands, draft, rays, radius, SHARES).curvature(prices)
    assert found[2:6, 2:6] == pytest.approx(hessian[2:6, 2:6], rel=1e-5, abs=1e-7)
    assert found[6:, 6:] == pytest.approx(hessian[6:, 6:], rel=1e-5, abs=1e-7)
    assert np.diag(found)[2:].min() > 0


def test_the_gradient_of_the_eigenvalues_at_the_equilibrium(case):
    _, demands, draft, rays = case
    near = probes(rays.to_z)
    found = differences(lambda d: LocalForm(demands, moved(draft, d), near).margins, size_of(draft))
    changes = LocalForm(demands, draft, near).jacobian()
    assert pytest.approx(found, rel=1e-4, abs=1e-4) == np.diagonal(changes, axis1=1, axis2=2).T


def test_the_derivatives_of_the_two_barriers():
    margins = np.array([-0.3, 0.001, 0.02, 1.5])
    for order in (0, 1):
        found = differences(lambda d, order=order: penalty(margins + d, 0.01)[order], 1, 1e-8)[:, 0]
        assert penalty(margins, 0.01)[order + 1] == pytest.approx(found, rel=1e-5)
    family = Family.star_shaped(2, 4, lambda term: True)
    point = (np.eye(family.size) + 0.3)[family.upper]
    gradient, hessian = family.barrier_derivatives(point)
    assert gradient == pytest.approx(differences(lambda d: family.barrier(point + d), len(point)), abs=1e-7)
    found = differences(lambda d: family.barrier_derivatives(point + d)[0], len(point))
    assert hessian == pytest.approx(found, abs=1e-6)


@pytest.mark.parametrize("name", ["limits", "errors"])
def test_the_local_model_has_the_merits_gradient_and_its_own_derivatives(name, monkeypatch):
    grower = Grower(posed(*CASES[name]), BOX / 4)
    region = grower.ellipsoid()
    monkeypatch.setattr(settings, "LINEARISED_QUANTILE", 1)
    monkeypatch.setattr(settings, "LINEARISED_MARGIN", np.inf)
    descent, draft = grower.descent(region, 0.01), region.draft.scaled(2)
    point = descent.point(2 * region.parameters, draft)
    model = descent.model(
        point, Margins(grower.demands, draft, point.grid.rays, point.grid.radius, SHARES[2:])
    )
    rest, on_grid = np.zeros(size_of(draft)), model.weights == model.weights[0]

    gradient, hessian = model.derivatives(rest)
    assert gradient == pytest.approx(differences(model.penalties, len(rest)), rel=1e-4, abs=1e-7)
    found = differences(lambda d: model.derivatives(d)[0], len(rest))
    assert hessian == pytest.approx(found, rel=1e-2, abs=1e-4 * np.abs(found).max())

    def merit_after(step):
        trial = moved(draft, step)
        return descent.point(np.linalg.solve(region.family.lift, trial.shape), trial).merit

    grid = replace(model, margins=model.margins[on_grid], rows=model.rows[on_grid], weights=model.weights[0])
    found = differences(merit_after, len(rest))
    assert model.gradient + grid.derivatives(rest)[0] == pytest.approx(found, rel=1e-3, abs=1e-5)
