"""The convex program for a density that stands alone: the law with the largest margin m in p ≥ m·b.

Where no Lyapunov function exists, the closed loop has saddles. The shortest law would leave them barely
repelling, so this program asks for room instead. Its answer is a proposal, which is rounded and then proved.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from koopsym.certificate.claims import requirements_of
from koopsym.certificate.claims.claim import Claim, Domain
from koopsym.certificate.claims.decay import quadratic_part
from koopsym.certificate.estimates.bordered import inner_points, lifted
from koopsym.certificate.record import Record
from koopsym.polynomials import Poly
from koopsym.polynomials.basis import monomials
from koopsym.polynomials.numeric import evaluate
from koopsym.polynomials.rings import constant_term
from koopsym.sos import Program
from koopsym.sos.affine import AffinePoly
from koopsym.synthesis.pose.problem import Candidate, Problem
from koopsym.synthesis.pose.settings import DECAY_SAFETY
from koopsym.synthesis.pose.units import monomial_size
from koopsym.synthesis.prove import settings
from koopsym.synthesis.prove.ansatz import Symmetry
from koopsym.synthesis.prove.coordinates import Coordinates
from koopsym.synthesis.prove.obligations import Obligations, as_affine
from koopsym.synthesis.prove.solving import solve
from koopsym.synthesis.rounding.digits import short
from koopsym.synthesis.rounding.settings import FLOAT_DIGITS
from koopsym.synthesis.settings import NOISE


class Scales(NamedTuple):
    """The `sizes` of the ring's variables, the plant's `speed`, and the most `effort` of each input."""

    sizes: np.ndarray
    speed: float
    effort: np.ndarray


class Layout(NamedTuple):
    """`candidates` that share a region and lack an α, and the other points of it where the plant `rests`."""

    candidates: list[Candidate]
    scales: Scales
    rests: Sequence[np.ndarray] = ()


class Trial(NamedTuple):
    """With the degrees of a's unknown factor and of c. At rests, ∇·f must be `repulsion` times the speed."""

    candidate: Candidate
    a_degree: int
    law_degree: int
    layout: Layout
    repulsion: float = 0.0


def efforts(statement: Record, natural: np.ndarray) -> np.ndarray:
    """The most that each free input may be: its `natural` size, or enough to overcome the drift."""
    system, points = (
        statement.numeric_system,
        inner_points(statement, settings.SAMPLED_POINTS, np.random.default_rng(0))[0],
    )
    drift, units = system.rhs(points), np.eye(len(natural))
    gains = (system.rhs(points, unit) - drift for unit in units)
    needed = [np.abs((gain * drift).sum(axis=1)).max() / ((gain**2).sum(axis=1).max() or 1) for gain in gains]
    return np.maximum(natural, settings.OVER_THE_DRIFT * np.array(needed))


def largest_margin(problem: Problem, trial: Trial) -> tuple[float, list[Poly]]:
    """The margin, relative to the plant's speed, and the weights; −∞ if the solver finds none."""
    faster = problem.with_rate(DECAY_SAFETY * float(problem.required_rate))
    statement, (sizes, speed, effort) = faster.record(trial.candidate), trial.layout.scales
    ring, b = statement.ring, statement.b
    program = Program(ring.symbols)
    (factor, weights), margin = _weights(problem, trial, program), program.unknown([ring.one], "margin")
    a_size = constant_term(problem.base_weights[0])
    obligations = Obligations(program, statement, Coordinates(np.diag(1 / sizes), ring, 2))
    for requirement in requirements_of(statement, weights):
        for claim in (claim for claim in requirement.inequalities() if not claim.evident):
            spare = margin * (short(speed) * a_size)
            if claim.nonzero:
                for point in trial.layout.rests if trial.repulsion else ():
                    excess = as_affine(claim.nominal - weights[0] * (b * short(trial.repulsion * speed)))
                    program.add_sos(_at(excess, lifted(statement, point), _size(b, sizes) * speed))
                claim = claim._replace(nominal=claim.nominal - spare * b)
            elif claim.domain is Domain.BOUNDARY:
                size = _size(statement.sides[claim.edge], sizes) * settings.EDGE_MARGIN
                claim = claim._replace(nominal=claim.nominal - spare * short(size))
            elif claim.domain is Domain.EQUILIBRIUM:
                claim = quadratic_part(claim, statement)
            elif claim.name != "a" and any(problem.is_free) and isinstance(claim.nominal, AffinePoly):
                claim = claim._replace(
                    nominal=claim.nominal - weights[0] * _limit_spare(problem)
                )  # for rounding
            else:
                continue
            obligations.pose(claim)
    # The claims are homogeneous in the weights, and a free input could be as large as one likes.
    if isinstance(factor, AffinePoly):
        obligations.pose(Claim("least", Domain.REGION, factor - ring(short(settings.LEAST_A))))
        obligations.pose(Claim("most", Domain.REGION, -factor + ring.one))
    for j, ends in enumerate(problem.input_room, start=1):
        for sign, end in zip((-1, 1), ends, strict=True):
            if end is None and problem.is_free[j - 1]:
                room = weights[0] * short(effort[j - 1], 2) - weights[j] * sign
                obligations.pose(Claim(f"effort.{j}.{sign}", Domain.REGION, room))
    program.maximize(margin)
    solution = solve(program, replace(problem.design, slack=None, tolerance=None), exact=False)
    if solution.status.value != "numerical":
        return -np.inf, []
    return float(constant_term(solution.poly(margin))), [solution.poly(as_affine(w)) for w in weights]


def _weights(problem: Problem, trial: Trial, program: Program) -> tuple[AffinePoly | Poly, list]:
    """a's factor and the weights. Their unknown terms respect the symmetry, and hold no sine squared."""
    statement, (sizes, _, effort) = problem.record(trial.candidate), trial.layout.scales
    ring, sines = statement.ring, [s for s, _ in problem.circles.places]
    symmetry = Symmetry.of(problem, [statement.b, *statement.sides])

    def unknown(name: str, column: int, lowest: int, highest: int, size: float) -> AffinePoly | Poly:
        terms = (term for term in monomials(ring.ngens, highest, lowest) if all(term[s] < 2 for s in sines))
        polys = [
            ring.from_dict({t: short(size / monomial_size(t, sizes))})
            for t in symmetry.allowed(terms, column)
        ]
        return program.unknown(polys, name, short=False) if polys else ring.zero

    factor = unknown("a", 0, 0, trial.a_degree, 1.0) if trial.a_degree else ring.one
    weights = [factor * base for base in problem.base_weights]
    for j in (j for j, is_free in enumerate(problem.is_free, start=1) if is_free):
        size = effort[j - 1] * float(constant_term(problem.base_weights[0]))
        weights[j] = unknown(f"c{j}", j, 1, trial.law_degree, size) + weights[j]
    return factor, weights


def _limit_spare(problem: Problem) -> object:
    ends = [abs(float(end)) for room in problem.input_room for end in room if end]
    return short(settings.LIMIT_SPARE * min(ends, default=0))


def _size(poly: Poly, sizes: np.ndarray) -> float:
    return max(abs(float(value)) * monomial_size(term, sizes) for term, value in poly.items())


def _at(poly: AffinePoly, point: np.ndarray, size: float) -> AffinePoly:
    def value(part: Poly) -> Poly:
        share = evaluate(part, point[None])[0] / size if part else 0
        return part.ring(short(share * (abs(share) > NOISE), FLOAT_DIGITS))

    return poly.map(value)
