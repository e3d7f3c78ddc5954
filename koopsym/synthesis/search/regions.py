"""The search for the largest certified region in a box: which proposals are made, and which is proved."""

import logging
import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cache, cached_property

import numpy as np
import sympy as sp

from koopsym.certificate.record import Record
from koopsym.errors import LimitError
from koopsym.polynomials import degree
from koopsym.polynomials.rounding import floor_significant
from koopsym.synthesis.problem import Problem
from koopsym.synthesis.program.joint import prove
from koopsym.synthesis.program.known_law import prove_law
from koopsym.synthesis.proposal.growth import Grower, Region
from koopsym.synthesis.proposal.shortening import Proposal, shortened
from koopsym.synthesis.search.levels import LevelSearch

log = logging.getLogger(__name__)

MAX_REGIONAL_GRAM = 170
MAX_B_MONOMIALS = 35
"""The most rows in the Gram matrix of a searched b."""

_CHEAP_GRAM, _CHEAP_B = 60, 20
_WORTH_A_DEGREE = 1.2
"""The gain in volume for which an ellipsoid is given up."""
_WORTH_A_TERM = 1.1
"""That for which b gets two more degrees, or the law gets nonlinear terms."""
_LEAPS = (0.9, 0.5)
_WORK = 1200
"""Once the search has done this much work, it raises the degree of b no further unasked."""
_RETREATS = (1, 0.96, 0.85, 0.6, 0.3, 0.1, 0.01, 1e-3, 1e-5)
"""Shares of a proposal's volume at which a proof is tried. A b of high degree gets only the first four."""


class RegionSearch:
    """Finds a region within `box`, which has a (low, high) row per state."""

    def __init__(self, problem: Problem, box: np.ndarray) -> None:
        design, count = problem.design, len(box)
        if (size := problem.gram_size(design.controller_degree or 1, design.b_degree)) > MAX_REGIONAL_GRAM:
            raise LimitError(
                f"a regional certificate needs Gram matrices of {size} rows, above the limit of "
                f"{MAX_REGIONAL_GRAM}; lower the degree of the model, the controller, a or b"
            )
        if (
            design.b is None
            and (design.b_degree or 2) > 2
            and _b_size(count, design.b_degree or 2) > MAX_B_MONOMIALS
        ):
            raise LimitError(
                f"a b of degree {design.b_degree} in {count} states is too large to search; lower b_degree"
            )
        self.problem, self.box, self._grower = problem, box, Grower(problem, box)

    @cached_property
    def ellipsoid(self) -> Region:
        """The first proposal: an ellipsoid, or the user's b, with a linear law."""
        log.info("shaping the region")
        design, region = self.problem.design, self._grower.ellipsoid()
        is_limited = design.input_limit and not design.saturate
        if design.b is None and not is_limited and (design.saturate or len(self.box) <= 3):
            reach = math.exp(region.log_radius - np.log(np.abs(self.box).min(axis=1)).mean())
            for share in (share for share in _LEAPS if 0 < 1.3 * reach < share):
                if (leapt := self._grower.leap(region, share)) and leapt.log_radius > region.log_radius:
                    return leapt
        return region

    @property
    def extent(self) -> np.ndarray:
        """How far the `ellipsoid` reaches in each state."""
        return self._grower.extent(self.ellipsoid)

    def run(self, smallest: float = 0.0) -> Record | None:
        """The record of the largest region found, if that reaches the share `smallest` of the box."""
        problem, design = self.problem, self.problem.design
        if (self.extent / np.abs(self.box).min(axis=1)).max() < smallest and not problem.plant.perturbations:
            return None
        # With b or α given the law is a convex problem, which an SOS program solves outright.
        is_given = design.b is not None or design.alpha is not None or design.a_degree > 0
        is_proposed = not (is_given and problem.is_convex) or (
            design.b is None and (design.b_degree or 2) > 2
        )
        if is_proposed and not problem.plant.perturbations and (record := self._prove_largest()):
            return record
        seed = shortened(self._grower, self.ellipsoid) if self.ellipsoid.log_radius > -np.inf else None
        if not problem.is_convex or (problem.plant.errors and not seed):
            return None
        return LevelSearch(problem, self.box, smallest, seed.candidate if seed else None).run()

    def _prove_largest(self) -> Record | None:
        """Try each region at each retreat, in the order of what would be gained."""
        design, regions, attempts = self.problem.design, list(self._regions()), []
        for index, region in enumerate(regions):
            order = max(map(sum, region.draft.terms))
            price = 0.0 if order == 2 else math.log(_WORTH_A_DEGREE * _WORTH_A_TERM ** (order / 2 - 2))
            gain = len(self.box) * region.log_radius - (
                -100.0 * (order == design.b_degree) if design.b_degree else price
            )
            shares = _RETREATS if order == 2 or design.b is not None else _RETREATS[:4]
            attempts += [(gain + math.log(share), share, index) for share in shares]
        proposal = cache(lambda index: shortened(self._grower, self._grower.sparser(regions[index])))
        for _, share, index in sorted(attempts, reverse=True):
            if (found := proposal(index)) and (record := self._prove(found, share)):
                return record
        return None

    def _prove(self, proposal: Proposal, share: float) -> Record | None:
        problem, candidate = self.problem, proposal.candidate
        assert candidate.level is not None
        # Near its boundary, b grows about as a power between 2 and its degree.
        factor = sp.Rational(f"{share ** ((1 + degree(candidate.b) / 2) / len(self.box)):.3g}")
        candidate = replace(
            candidate, level=floor_significant(candidate.level * factor, 3 + (share == 1) * 12)
        )
        log.info(
            "proving a b of degree %d up to the level %.3g", degree(candidate.b), float(candidate.level or 0)
        )
        record = prove_law(problem, problem.record(candidate, proposal.weights))
        if (
            record
            and problem.is_convex
            and any(candidate.ansatz)
            and (problem.design.slack or problem.design.tolerance)
        ):
            return prove(problem, candidate) or record
        return record

    def _regions(self) -> Iterator[Region]:
        """The ellipsoid, then b of rising degree for as long as that gains."""
        grower, design, count = self._grower, self.problem.design, len(self.box)
        region, law = self.ellipsoid, self._law_degree()
        if law > 1:
            log.info("trying a law of degree %d", law)
            curved = grower.with_law(region, law)
            region = (
                curved
                if count * (curved.log_radius - region.log_radius) > math.log(_WORTH_A_TERM)
                else region
            )
        if region.log_radius == -np.inf:
            return
        yield region
        law = max(map(sum, region.draft.law_terms), default=1)
        ball = math.pi ** (count / 2) / math.gamma(count / 2 + 1)
        whole = math.log(np.prod(np.diff(self.box)) / ball)
        for order in range(4, (2 if design.b is not None else design.b_degree or 8) + 1, 2):
            worth = math.log(_WORTH_A_DEGREE if order == 4 else _WORTH_A_TERM**1.5)
            is_cheap = (
                count <= 3
                and _b_size(count, order) <= _CHEAP_B
                and self.problem.gram_size(law, order) <= _CHEAP_GRAM
            )
            if not design.b_degree and not (
                is_cheap and grower.work < _WORK and whole - count * region.log_radius > worth
            ):
                return
            log.info("growing the region with a b of degree %d", order)
            grown = grower.with_degree(region, order)
            gain = count * (grown.log_radius - region.log_radius)
            if grown.log_radius > -np.inf:
                yield (region := grown)
            if not design.b_degree and gain < math.log(_WORTH_A_TERM):
                return

    def _law_degree(self) -> int:
        """The degree that was asked for, or the highest up to 3 that does not enlarge the Gram matrices."""
        problem = self.problem
        if not any(problem.is_free):
            return 1
        free = [order for order in (2, 3) if problem.gram_size(order) == problem.gram_size(1)]
        return problem.design.controller_degree or (1 if problem.design.saturate else max(free, default=1))


def _b_size(count: int, order: int) -> int:
    return math.comb(count + order // 2, count) - 1
