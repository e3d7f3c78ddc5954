"""A grown region as an exact candidate and law, with as few digits as keep its size."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from koopsym.polynomials import Poly
from koopsym.polynomials.numeric import evaluate_monomials
from koopsym.polynomials.rings import to_coefficient
from koopsym.polynomials.rounding import floor_significant, round_significant
from koopsym.synthesis.problem import Candidate
from koopsym.synthesis.program.coordinates import Coordinates
from koopsym.synthesis.program.solving import SLACK
from koopsym.synthesis.proposal.growth import Grower, Region
from koopsym.synthesis.proposal.margins import Draft, radii
from koopsym.synthesis.units import level_within, power_of_ten

_DIGITS = (1, 2, 3, 4, 5, 6, 8, 10, 13)


@dataclass(frozen=True)
class Proposal:
    """A candidate with the `weights` (a, c) of its law, and the log of its region's mean radius."""

    candidate: Candidate
    weights: tuple[Poly, ...]
    log_radius: float


def shortened(grower: Grower, region: Region) -> Proposal | None:
    """The proposal for `region`, or None if rounding leaves nothing of it."""
    problem, rays, draft = grower.problem, grower.rays(region, 1000), region.draft
    ring, allowance = (
        problem.plant.ring,
        (problem.design.slack or SLACK) / 4 / (region.family.size / len(rays.to_z)),
    )

    def size(trial: Draft) -> float:
        return grower.log_radius(trial, rays, grower.level(region, trial))

    least = size(draft) - allowance
    for digits in _DIGITS[1:]:
        gains = [round_significant(gain, digits) for gain in draft.gains]
        if size(rounded := replace(draft, gains=np.array(gains, dtype=float))) >= least:
            break
    weights = list(problem.base_weights)
    for term, index, gain in zip(draft.law_terms, draft.inputs, gains, strict=True):
        weights[index + 1] = weights[index + 1] + ring.from_dict({term: to_coefficient(gain)})

    coordinates, least = Coordinates(region.to_z, ring, 15), size(rounded) - allowance
    edge = rays.directions * radii(draft, rays)[:, None]
    for b, scale in _roundings(problem.design.b, coordinates.leave(_poly(draft, ring.zero)), edge):
        entered = coordinates.enter(b)
        shape = np.array([float(entered.get(term, 0)) for term in draft.terms]) / scale
        trial = replace(rounded, shape=shape)
        if region.family.is_near(region.parameters, shape) and size(trial) >= least:
            break
    if not (reach := grower.level(region, trial)) > 0:
        return None
    level = min(floor_significant(reach * scale, 3), level_within(b, grower.box, edge))
    ansatz = tuple(
        tuple(term for term in weight if any(term)) * free
        for weight, free in zip(weights[1:], problem.is_free, strict=True)
    )
    balances = tuple(round_significant(balance / scale, 3) for balance in draft.balances)
    candidate = Candidate(b, problem.design.alpha, level, ansatz, draft.pace / 2, True, balances)
    return Proposal(candidate, tuple(weights), grower.log_radius(trial, rays, float(level) / scale))


def _poly(draft: Draft, zero: Poly) -> Poly:
    return zero.ring.from_dict(dict(zip(draft.terms, map(to_coefficient, draft.shape), strict=True)))


def _roundings(given: Poly | None, exact: Poly, edge: np.ndarray) -> Iterator[tuple[Poly, float]]:
    """Ever longer forms of b, each with its ratio to `exact`, whose region has the boundary points `edge`."""
    if given is not None:
        term = max(given, key=lambda term: abs(given[term]))
        yield given, float(given[term] / exact[term])
        return
    values = np.array([float(value) for value in exact.values()])
    effects = np.abs(evaluate_monomials(list(exact), edge)).max(axis=0) * np.abs(values)
    squares = np.array([float(exact[next(iter(x * x))]) for x in exact.ring.gens])
    scale = 10.0 ** power_of_ten(squares[0] / np.exp(np.log(squares).mean())) / squares[0]
    for digits in _DIGITS:
        pairs = zip(exact, values * scale, effects > 10.0**-digits / 10, strict=True)
        yield (
            exact.ring.from_dict(
                {t: to_coefficient(round_significant(v, digits)) for t, v, keep in pairs if keep}
            ),
            scale,
        )
