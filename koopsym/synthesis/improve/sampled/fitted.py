"""A b that separates the starts from the unsafe sets under a known law, by one convex program.

Between a start and an obstacle on its far side, b must be all but flat. The region's radius jumps there, so a
descent crawls; on a fixed box every condition is linear in b:

    z·∇b is a sum of squares,   −∇b·v ≥ 2·rate·a·b in the box,   b < 1 on the starts,
    b ≥ 1 on the unsafe sets, outside the box, and where a smooth law breaks its limit.

It only proposes. Errors and clipping are left to the margins, which measure the result.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from koopsym.certificate.claims.rates import decrease
from koopsym.certificate.plant import Columns
from koopsym.polynomials import Poly, degree
from koopsym.polynomials.basis import monomials
from koopsym.polynomials.numeric import float_matrix
from koopsym.polynomials.rings import homogeneous_part, to_coefficient
from koopsym.sos import Program
from koopsym.sos.affine import AffinePoly
from koopsym.synthesis.improve import settings
from koopsym.synthesis.improve.sampled.shapes import Family
from koopsym.synthesis.pose.problem import Problem
from koopsym.synthesis.pose.settings import DECAY_SAFETY
from koopsym.synthesis.prove.coordinates import Coordinates
from koopsym.synthesis.prove.solving import solve
from koopsym.synthesis.rounding.digits import short
from koopsym.synthesis.rounding.settings import FLOAT_DIGITS


def fitted_parameters(
    problem: Problem, family: Family, weights: Sequence[Poly], box: np.ndarray, rate: float
) -> tuple[np.ndarray, np.ndarray] | None:
    """The parameters of such a b in `family`, and the `to_z` of its coordinates; None if none is found."""
    ring, to_z = problem.plant.ring, np.diag(1 / np.abs(box).max(axis=1))
    coordinates, program = Coordinates(to_z, ring, FLOAT_DIGITS), Program(ring.symbols)
    in_z = program.unknown([ring.from_dict({term: 1}) for term in family.terms], "b", short=False)
    b, a = in_z.map(coordinates.leave), weights[0]

    def require(side: AffinePoly, where: Sequence[Poly]) -> None:
        sides = [g * (1 / max(map(abs, g.values()))) for g in map(coordinates.enter, where) if g]
        order = max([side.degree + any(degree(g) % 2 for g in sides), *map(degree, sides)])
        program.add_sos(side.map(coordinates.enter), inequalities=sides, degree=order + order % 2)

    def excess(columns: Columns, least: float) -> AffinePoly:
        speed = short(rate / settings.FITTED_DECAY or 1)
        return b.map(
            lambda p: (decrease(p, columns, weights) - a * p * short(2 * least, FLOAT_DIGITS)) / speed
        )

    rising = program.add_sos(in_z.map(lambda p: ring.from_dict({m: v * sum(m) for m, v in p.items()})))
    walls = [
        (short(low, FLOAT_DIGITS) - x, x - short(high, FLOAT_DIGITS))
        for x, (low, high) in zip(ring.gens, box, strict=True)
    ]
    for plant in problem.plants:
        require(excess(plant.nominal, rate), [below * above for below, above in walls])
        if wanted := DECAY_SAFETY * float(problem.required_rate):
            require(excess(plant.nominal, wanted).map(lambda p: homogeneous_part(p, 2)), ())
    require(ring(to_coefficient(settings.FITTED_START)) - b, problem.statement.polys_of(problem.design.start))
    outside = [(wall,) for pair in walls for wall in pair] + list(_beyond_limits(problem, weights))
    for unsafe in (*problem.statement.unsafe, *outside):
        require(b - ring.one, unsafe)
    if (solution := solve(program, problem.design, exact=False)).status.value != "numerical":
        return None
    basis, matrix = monomials(ring.ngens, in_z.degree // 2, 1), np.zeros((family.size, family.size))
    for block in solution.certificate(rising).blocks:
        places = [basis.index(term) for term in block.basis]
        matrix[np.ix_(places, places)] += float_matrix(block.gram)
    return matrix[family.upper], to_z


def _beyond_limits(problem: Problem, weights: Sequence[Poly]) -> Iterator[tuple[Poly]]:
    a, *numerators = weights
    for c, ends in (
        () if problem.design.saturate else zip(numerators, problem.statement.clip_bounds, strict=True)
    ):
        yield from (
            ((c - a * to_coefficient(end)) * sign,) for sign, end in zip((-1, 1), ends, strict=True) if end
        )
