"""The search for the largest certified region inside a box, over the shape of b, the level and α."""

import logging
import math
from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial

import numpy as np
import scipy.linalg
import sympy as sp

from koopsym.certificate import Record
from koopsym.certificate.proof import definiteness
from koopsym.certificate.region import extent, float_matrix
from koopsym.certificate.stability import quadratic_form
from koopsym.polynomials import Poly, degree
from koopsym.polynomials.rationals import ceil_significant, floor_significant
from koopsym.synthesis.ansatz import dense_ansatz
from koopsym.synthesis.design import input_room
from koopsym.synthesis.ellipsoid import largest_ellipsoid
from koopsym.synthesis.linear import Linearisation, doubling, short_shape
from koopsym.synthesis.problem import Candidate, Problem, in_order
from koopsym.synthesis.program import is_feasible, prove
from koopsym.synthesis.screen import passes_screen

log = logging.getLogger(__name__)

SMALLEST_REACH = 1e-3
"""A region must reach this share of the box in every state to be worth stating."""

_EFFORT = 3.0
"""Without an input limit, a shape may need this many times the input of a plain LQR."""


class RegionalSearch:
    """Finds a region within `box` (half-widths) that is at least `smallest` times its shape's full size."""

    def __init__(self, problem: Problem, box: np.ndarray, smallest: float, executor: Executor | None) -> None:
        self._problem, self._box, self._smallest, self._executor = problem, box, smallest, executor
        self._linear = Linearisation.of(problem, box)
        self._order = self._controller_degree()
        # Solver time grows about as the cube of a Gram matrix's size, times the number of matrices.
        self._cost = (1 + 2 * len(problem.plant.perturbations)) * (problem.gram_size(self._order) + 6) ** 3

    def run(self) -> Record | None:
        """The verified record with the largest region found."""
        found: list[Candidate] = []
        for start in self.starts():
            if better := self._enlarge(start, found[-1] if found else None):
                found.append(better)
                if better.level == start.level or self._cost > 1e6:
                    break
        if found and self._problem.design.b is None and found[-1].level < self._full_level(found[-1].b):
            found.append(self._reshape(found[-1]))
        for candidate in dict.fromkeys(reversed(found)):
            if record := self._prove(candidate):
                return record
        return None

    def _controller_degree(self) -> int:
        """The highest degree, up to 3, that does not enlarge the Gram matrices."""
        problem = self._problem
        free = [
            order
            for order in (1, 2, 3)
            if problem.gram_size(order + problem.a_degree) == problem.gram_size(1)
        ]
        return problem.design.controller_degree or max(free, default=1) + problem.a_degree

    def starts(self) -> Iterator[Candidate]:
        """Shapes with their α, each at the highest level that fits the box."""
        design, ansatz = self._problem.design, dense_ansatz(self._problem, self._order)
        for b, pace, K in self._shapes():
            level = self._full_level(b)
            if level > 0:
                for alpha in [design.alpha] if design.alpha else self._alphas(b, pace, K):
                    yield Candidate(b, alpha, level, ansatz, pace)

    def _shapes(self) -> Iterator[tuple[Poly, float, np.ndarray | None]]:
        problem, linear, design = self._problem, self._linear, self._problem.design
        natural, wanted = linear.natural_rate(), float(design.decay_rate or 0)
        if design.b is not None:
            definite = natural and definiteness(quadratic_form(design.b)) == 1
            best = linear.best_rate(linear.form_of(design.b))[0] if definite else 0.0
            yield design.b, 0.0 if problem.fixed else max(0.0, min(best, natural) / 4), None
            return
        ring = problem.plant.ring
        # Rounding b needs some room beyond the wanted rate, but a fixed mode may leave little.
        decay = min(1.15 * wanted, (wanted - linear.slowest_fixed_mode()) / 2) if wanted else 0.0
        if (regulator := linear.regulator(decay)) is None:
            yield short_shape(np.eye(len(self._box)), self._box, ring), 0.0, None
            return
        P, K = regulator
        P = P * np.diag(np.linalg.inv(P)).max()
        needed = np.sqrt(np.diag(K @ np.linalg.solve(P, K.T)))
        efforts = _EFFORT * np.maximum(needed, 1e-2 * needed.max(initial=0) or 1.0)
        if design.input_limit and not problem.fixed:
            room = 0.95 * np.array(input_room(problem.model, design), dtype=float) / linear.input_sizes
            P, efforts = P * max(1.0, (needed / room).max()) ** 2, np.minimum(efforts, room)
        shapes = 0
        for rate, boost in ((natural / 3, 1), (natural / 15, 1 if design.input_limit else 5)):
            log.info("shaping the region")
            if ellipsoid := largest_ellipsoid(linear, P, max(rate, decay), efforts * boost, design.solver):
                shapes += 1
                yield (
                    short_shape(ellipsoid[0], self._box, ring),
                    0.0 if problem.fixed else 0.6 * rate,
                    ellipsoid[1],
                )
                break
        # Where the uncertain linearisations have no common ellipsoid, LQR's cannot do better.
        if shapes or not linear.perturbations:
            b = short_shape(P, self._box, ring)
            best = linear.best_rate(linear.form_of(b))[0]
            yield b, 0.0 if problem.fixed else max(0.0, min(best, natural) / 5), K

    def _alphas(self, b: Poly, pace: float, K: np.ndarray | None) -> list[sp.Rational]:
        """Well above what the linearisation needs: as α grows, p ≥ 0 approaches plain decrease of b."""
        linear, first = self._linear, sp.Integer(len(self._box))
        if not linear.natural_rate() or definiteness(quadratic_form(b)) < 1:
            return [8 * first, first + 1, first + sp.Rational(1, 2)]
        P = linear.form_of(b)
        if K is not None:
            closed = linear.A + linear.B @ K
            slowest = scipy.linalg.eigvalsh(-closed.T @ P - P @ closed, P)[0]
            if slowest > 0:
                return [ceil_significant(max(4 * abs(np.trace(closed)) / slowest, 4 * first), 1)]
        solver = self._problem.design.solver
        passing = (alpha for alpha in doubling(first, 14) if passes_screen(linear, P, alpha, pace, solver))
        return [4 * alpha for alpha in [next(passing, None)] if alpha]

    def _full_level(self, b: Poly) -> sp.Rational:
        """The highest short level at which the region lies in the box."""
        if degree(b) == 2:
            return floor_significant(((self._box / extent(b, 1)) ** 2).min() * (1 - 1e-9), 3)
        # The lowest value of b on the box's faces, from samples, so with a little to spare.
        level = 1.0
        for _ in range(12):
            level *= (0.97 * self._box / extent(b, level)).min() ** 2 if level < 1e300 else 1
            level /= max(1.0, (extent(b, level) / self._box).max()) ** degree(b)
        return floor_significant(level, 2)

    def _enlarge(self, start: Candidate, rival: Candidate | None) -> Candidate | None:
        """`start` at the highest feasible level, by bisection, unless that is no larger than `rival`."""
        high, spans = float(start.level), extent(start.b, start.level) / self._box
        low = high * max(self._smallest, SMALLEST_REACH / spans.min()) ** 2
        if rival:
            low = max(
                low, 1.1 * high * math.exp(2 * (_log_volume(rival) - _log_volume(start)) / len(self._box))
            )
        if low > high:
            return None
        log.info("trying the whole region, with alpha = %s", start.alpha)
        if self._problem.design.controller_degree is None and self._order > 1 + self._problem.a_degree:
            simple = replace(start, ansatz=dense_ansatz(self._problem, 1 + self._problem.a_degree))
            if is_feasible(self._problem, simple):
                return simple
        if is_feasible(self._problem, start):
            return start
        best = None
        # Descend in long strides to a feasible level, then bisect.
        while high > (1.05 if self._cost < 1e6 else 1.5) * low:
            trial = replace(
                start, level=ceil_significant(math.sqrt(low * high) if best else max(high / 9, low), 3)
            )
            log.info("trying the level %.3g", float(trial.level))
            if is_feasible(self._problem, trial):
                best, low = trial, float(trial.level)
            else:
                high = float(trial.level)
        return best

    def _reshape(self, best: Candidate) -> Candidate:
        """A seeded random search over the shape: each trial is slightly larger than the best so far."""
        generator, count = np.random.default_rng(self._problem.design.seed), len(self._box)
        for _ in range(min(12, int(4e5 / self._cost)) if count > 1 else 0):
            log.info("reshaping the region")
            root = np.linalg.cholesky(self._linear.form_of(best.b))
            trials = []
            for step in generator.standard_normal((2, count, count)) * generator.uniform(0.05, 0.4) / count:
                for sign in (1, -1):
                    P = root @ scipy.linalg.expm(sign * (step + step.T)) @ root.T
                    trial = replace(best, b=short_shape(P, self._box, best.b.ring))
                    growth = 1.06 * math.exp(_log_volume(best) - _log_volume(trial))
                    trial = replace(
                        trial, level=ceil_significant(float(best.level) * growth ** (2 / count), 3)
                    )
                    if trial.level <= self._full_level(trial.b):
                        trials.append(trial)
            outcomes = in_order(partial(is_feasible, self._problem), trials, self._executor)
            if winner := next((trial for trial, feasible in outcomes if feasible), None):
                best = self._enlarge(replace(winner, level=self._full_level(winner.b)), winner) or winner
        return best

    def _prove(self, candidate: Candidate) -> Record | None:
        """At the edge of feasibility there is no room to round, so step back until there is."""
        at_edge = candidate.level < self._full_level(candidate.b)
        for share in (0.97 if at_edge else 1, 0.85, 0.5):
            log.info("rounding to an exact certificate")
            level = floor_significant(candidate.level * sp.Rational(str(share)), 3)
            if record := prove(self._problem, replace(candidate, level=level)):
                return record
        return None


def _log_volume(candidate: Candidate) -> float:
    """The region's log-volume, up to a constant for each degree of b."""
    count = candidate.b.ring.ngens
    shape = np.linalg.slogdet(float_matrix(quadratic_form(candidate.b)))[1] if degree(candidate.b) == 2 else 0
    return float(count * math.log(candidate.level) - shape) / 2
