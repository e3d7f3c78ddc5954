"""A grown region as an exact candidate and law, with as few digits as keep its size."""

from dataclasses import replace

import numpy as np

from koopsym.certificate.estimates.extent import level_within
from koopsym.polynomials import Poly, to_rational
from koopsym.polynomials.rings import to_coefficient
from koopsym.synthesis.improve.sampled.growth import Grower
from koopsym.synthesis.improve.sampled.inequalities import extended
from koopsym.synthesis.improve.sampled.margins import Draft, radii
from koopsym.synthesis.improve.sampled.region import Region
from koopsym.synthesis.pose.problem import Candidate
from koopsym.synthesis.prove.coordinates import Coordinates
from koopsym.synthesis.rounding import settings
from koopsym.synthesis.rounding.digits import fewest_digits, short_floats, short_level, short_poly, tidy_scale

Proposal = tuple[Candidate, list[Poly]]
"""With the weights (a, c) of its law."""


def rounded_region(grower: Grower, region: Region) -> Proposal | None:
    """The proposal for `region`, or None if it misses a start or rounding leaves nothing of it."""
    if region.overshoot:
        return None
    problem, rays, draft = grower.problem, grower.rays(region, settings.VOLUME_RAYS), region.draft
    ring, given = problem.plant.ring, problem.design.b
    slack = (problem.design.slack or settings.SLACK) * settings.REGION_SLACK_SHARE
    allowance = slack * ring.ngens / region.family.size

    def size(trial: Draft) -> float:
        return grower.sized(region, trial, rays).score

    least = size(draft) - allowance

    def with_gains(digits: int) -> Draft:
        return replace(draft, gains=short_floats(draft.gains, digits))

    short_law = fewest_digits(with_gains, lambda trial: size(trial) >= least, least=2)
    coordinates = Coordinates(region.to_z, ring, settings.EXACT_DIGITS)
    in_z = ring.from_dict(dict(zip(draft.terms, map(to_coefficient, draft.shape), strict=True)))
    exact = coordinates.leave(in_z)
    edge, least = rays.directions * radii(draft, rays)[:, None], size(short_law) - allowance
    if given is None:
        scale = tidy_scale(exact[(x * x).LM] for x in ring.gens)
    else:
        largest = max(given, key=lambda term: abs(given[term]))
        scale = float(given[largest] / exact[largest])

    def rounded(digits: int) -> tuple[Poly, np.ndarray, Draft]:
        b = given or short_poly(exact * to_coefficient(scale), digits, edge, scale)
        balances, entered = (
            short_floats(draft.balances / scale, max(digits, settings.LEVEL_DIGITS)),
            coordinates.enter(b),
        )
        shape = np.array([float(entered.get(term, 0)) for term in draft.terms])
        return b, balances, replace(short_law, shape=shape, balances=balances).scaled(1 / scale)

    def keeps_region(found: tuple[Poly, np.ndarray, Draft]) -> bool:
        return region.family.is_near(region.parameters, found[-1].shape) and size(found[-1]) >= least

    b, balances, final = fewest_digits(rounded, keeps_region)
    # Rounding moves the worst points.
    if not (reach := grower.level(grower.measured(replace(region, draft=final)), final)) > 0:
        return None
    level = short_level(min(reach * scale, level_within(b, grower.box, edge)))
    parts = short_law.law_parts(problem.base_weights)
    ansatz = tuple(tuple(part) if free else () for part, free in zip(parts[1:], problem.is_free, strict=True))
    margin, exact_balances = draft.decay_margin / 2, tuple(map(to_rational, balances))
    candidate = Candidate(b, problem.design.alpha, level, ansatz, margin, True, exact_balances)
    return candidate, extended(problem.base_weights, parts)
