"""For one shape of b, the highest level at which an SOS program finds a law: a bisection."""

import logging
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import sympy as sp

from koopsym.certificate.proof import definiteness
from koopsym.certificate.record import Record
from koopsym.certificate.stability import quadratic_form
from koopsym.polynomials import Poly
from koopsym.polynomials.rounding import ceil_significant, floor_significant
from koopsym.synthesis.linear import Linearisation, doubling, passes_screen, short_shape
from koopsym.synthesis.problem import Candidate, Problem
from koopsym.synthesis.program.ansatz import dense_ansatz
from koopsym.synthesis.program.joint import is_feasible, prove
from koopsym.synthesis.units import level_within

log = logging.getLogger(__name__)

_LOWEST = 1e-10
"""The least share of its full level at which a shape is tried."""


class LevelSearch:
    """Finds a region in `box` that is at least `smallest` times its shape's full size.

    The shape is the user's b, or else that of the `seed`, or else LQR's.
    """

    def __init__(
        self, problem: Problem, box: np.ndarray, smallest: float, seed: Candidate | None = None
    ) -> None:
        self._problem, self._box, self._smallest, self._seed = problem, box, smallest, seed
        self._linear = Linearisation.of(problem, np.abs(box).min(axis=1))
        free = [k for k in (1, 2, 3) if problem.gram_size(k + problem.a_degree) == problem.gram_size(1)]
        self._order = problem.design.controller_degree or max(free, default=1) + problem.a_degree

    def run(self) -> Record | None:
        """The verified record of the first shape that has one. That b falls is the stronger claim."""
        falling = []
        if self._problem.plant.errors or (self._problem.design.alpha is None and self._linear.natural_rate()):
            start = self._start(self._shapes()[0], self._problem.design.alpha)
            falling = [replace(start, every_start=True, balances=self._seed.balances if self._seed else ())]
        for starts in (falling, () if self._problem.plant.errors else self.density_candidates()):
            for start in starts:
                if (found := self._highest(start)) and (
                    record := self._prove(found, found.level != start.level)
                ):
                    return record
        return None

    def density_candidates(self) -> Iterator[Candidate]:
        """Shapes with their α, each at the highest level that fits the box."""
        for b in self._shapes():
            given = self._problem.design.alpha
            yield from (self._start(b, alpha) for alpha in ([given] if given else self._alphas(b)))

    def _shapes(self) -> list[Poly]:
        if self._problem.design.b is not None:
            return [self._problem.design.b]
        regulator = self._linear.regulator(1.15 * float(self._problem.design.decay_rate or 0))
        P = regulator[0] if regulator else np.eye(len(self._box))
        return [
            *([self._seed.b] if self._seed else []),
            short_shape(P, self._linear.sizes, self._problem.plant.ring),
        ]

    def _pace(self, b: Poly) -> float:
        natural = self._linear.natural_rate()
        if not (natural and any(self._problem.is_free) and definiteness(quadratic_form(b)) == 1):
            return 0.0
        pace = max(0.0, min(self._linear.best_rate(self._linear.form_of(b))[0], natural) / 4)
        return min(pace, self._seed.pace) if self._seed else pace

    def _start(self, b: Poly, alpha: sp.Rational | None) -> Candidate:
        return Candidate(
            b, alpha, level_within(b, self._box), dense_ansatz(self._problem, self._order), self._pace(b)
        )

    def _alphas(self, b: Poly) -> list[sp.Rational]:
        """Well above what the linearisation needs: as α grows, p ≥ 0 approaches plain decrease of b."""
        linear, first = self._linear, sp.Integer(len(self._box))
        if not linear.natural_rate() or definiteness(quadratic_form(b)) < 1:
            return [8 * first, first + 1, first + sp.Rational(1, 2)]
        P, pace, design = linear.form_of(b), self._pace(b), self._problem.design
        passing = (alpha for alpha in doubling(first, 14) if passes_screen(linear, P, alpha, pace, design))
        return [4 * alpha for alpha in [next(passing, None)] if alpha]

    def _highest(self, start: Candidate) -> Candidate | None:
        problem, high = self._problem, float(start.level or 0)
        if high <= 0:
            return None
        log.info("trying the whole region")
        if (
            problem.design.controller_degree is None
            and self._order > 1 + problem.a_degree
            and any(start.ansatz)
        ):
            simple = replace(start, ansatz=dense_ansatz(problem, 1 + problem.a_degree))
            if is_feasible(problem, simple):
                return simple
        if is_feasible(problem, start):
            return start
        best, low, stride = None, high * max(self._smallest**2, _LOWEST), 4.0
        # Descend in ever longer strides to a feasible level, then bisect.
        while high > (1.5 if problem.plant.perturbations else 1.02) * low:
            level = ceil_significant(math.sqrt(low * high) if best else max(high / stride, low), 3)
            log.info("trying the level %.3g", float(level))
            if is_feasible(problem, trial := replace(start, level=level)):
                best, low = trial, float(level)
            else:
                high, stride = float(level), 2 * stride
        return best

    def _prove(self, candidate: Candidate, at_edge: bool) -> Record | None:
        """At the edge of feasibility there is no room to round, so step back until there is."""
        for share in ("0.99" if at_edge else "1", "0.95", "0.8", "0.5"):
            log.info("rounding to an exact certificate")
            level = floor_significant((candidate.level or 0) * sp.Rational(share), 3)
            if record := prove(self._problem, replace(candidate, level=level)):
                return record
        return None
