"""Laws worth certifying for a cost: the best one first, then ones that give way to the default design."""

import logging
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import sympy as sp

from koopsym.certificate.claims.rates import inflow, least_inflow
from koopsym.certificate.cost import Running
from koopsym.certificate.estimates.feedback import feedback
from koopsym.certificate.estimates.region import boundary_points, uniform_points
from koopsym.certificate.record import Record
from koopsym.polynomials import Poly, degree
from koopsym.polynomials.basis import monomials
from koopsym.polynomials.numeric import evaluate
from koopsym.polynomials.rings import to_coefficient
from koopsym.polynomials.rounding import round_significant
from koopsym.synthesis.cost.policy import Laws, Policy
from koopsym.synthesis.cost.shortening import Restrictions
from koopsym.synthesis.cost.simulation import Simulator, regulator
from koopsym.synthesis.problem import Problem
from koopsym.synthesis.program.ansatz import Symmetry

log = logging.getLogger(__name__)

SLACK = 0.002
"""The share of the cost that is given up for a short law, unless the user chooses."""
_LAW_GRAM = 130
_VALUE_TERMS = 220
_INPUT_SHARE, _FALL_SHARE, _DECAY_ROOM = 0.96, 0.25, 1.12
"""A law uses this share of a limit, keeps this share of the default's margin, and decays this much faster."""


class Designer:
    """Designs laws for starts in the region of `default`, up to `level`."""

    def __init__(self, problem: Problem, default: Record, running: Running, level: sp.Rational) -> None:
        self._problem, self._default, self._level = problem, default, level
        count, a = len(default.model.states), default.weights()[0]
        starts = uniform_points(default.b, level, 60 + 60 * count)[0]
        starts[::5] *= np.random.default_rng(0).random((len(starts[::5]), 1))
        starts[1::8] = boundary_points(default.b, level, len(starts[1::8]), np.random.default_rng(0))
        self._simulator = Simulator(default, running, starts)
        # Inputs that the cost couples have no sign symmetry of their own.
        is_coupled = np.count_nonzero(self._simulator.R) > len(self._simulator.R)
        symmetry = Symmetry.of(problem, [running.q, *(default.b.ring.gens if is_coupled else ())])
        self.highest = _law_degree(problem, is_plain=default.saturate or level < default.level)
        candidates, free = monomials(count, self.highest, 1), np.flatnonzero(problem.is_free).tolist()
        pairs = [
            (t, j) for j in free for t in (candidates if is_coupled else symmetry.allowed(candidates, j + 1))
        ]
        self._laws = Laws(
            tuple(t for t, _ in pairs), np.array([j for _, j in pairs], dtype=int), len(problem.is_free)
        )
        orders = range(2, self.highest + 4)
        order = max(k for k in orders if k == 2 or math.comb(count + k, count) <= _VALUE_TERMS)
        values = list(symmetry.allowed(monomials(count, order, 2)))
        self._policy = Policy(self._simulator, self._laws, values, self._simulator.run(feedback(default)))
        self._starts = [self._laws.of_polys([c.quo(a) for c in default.weights()[1:]])] if pairs else []
        if pairs and self._simulator.regulator:
            self._starts.insert(0, self._laws.of_gain(self._simulator.regulator.gain))

    def best(self, within_limits: bool = False) -> Iterator[list[Poly]]:
        """The law of least cost, and then those of lower degree, which are easier to certify."""
        held = np.full(len(self._laws.terms), np.nan)
        if self._problem.design.decay_rate and (gain := self._fast_gain()) is not None:
            held = np.where(self._laws.orders == 1, self._laws.of_gain(gain), np.nan)
        yield from self._short(self._restrictions(held, self._limits() if within_limits else []))

    def guarded(self) -> Iterator[list[Poly]]:
        """Those under which the default's own b still falls, and the inputs keep within their limits."""
        held = np.full(len(self._laws.terms), np.nan)
        yield from self._short(self._restrictions(held, [self._falling(), *self._limits()]))

    def lqr(self) -> Iterator[list[Poly]]:
        """LQR itself, made as fast as any decay rate needs."""
        if self._starts and (gain := self._fast_gain()) is not None:
            yield self._polys([round_significant(value, 4) for value in self._laws.of_gain(gain)])

    def _short(self, restrictions: Restrictions) -> Iterator[list[Poly]]:
        policy = self._policy
        log.info("lowering the cost with a law of degree up to %d", self.highest)
        if not self._starts or not (fit := policy.improved(self._starts, restrictions)):
            return
        if (whole := fit.solve()) is None:
            return
        best, count = policy.run(whole), len(self._default.model.states)
        least, allowance = policy.score(best), self._problem.design.slack
        if allowance is None:  # most of the gain over LQR is kept, however small that is
            gain = policy.score(policy.run(self._starts[0])) - least
            allowance = min(SLACK, max(gain / 5, 1e-6)) if gain > -SLACK else SLACK
        highest = self.highest
        while highest >= 1:
            for share in (1, 0.3, 0.1, 0.01):
                if (short := fit.shortest(allowance * share, highest)) is None:
                    return
                # The quadratic is a mean, and does not see a start that a dropped term harms or lets escape.
                runs = policy.run(np.array(short, dtype=float))
                is_even = not (runs.costs > best.costs * (1 + 2 * count**2 * allowance + 1e-3)).any()
                if (is_even and policy.score(runs) < least + 2 * allowance + 1e-4) or highest < self.highest:
                    break
            assert short is not None
            yield (polys := self._polys(short))
            highest = max((order for order in (0, 1, 3) if order < max(map(degree, polys))), default=0)

    def _polys(self, coefficients: list[sp.Rational]) -> list[Poly]:
        ring = self._default.b.ring
        polys = [ring.zero] * self._laws.count
        for term, index, value in zip(self._laws.terms, self._laws.inputs, coefficients, strict=True):
            polys[index] = polys[index] + ring.from_dict({term: to_coefficient(value)})
        return polys

    def _fast_gain(self) -> np.ndarray | None:
        """LQR's gain for the least shift of the poles that gives the decay rate."""
        simulator, rate = self._simulator, _DECAY_ROOM * float(self._problem.design.decay_rate or 0)
        for shift in np.linspace(0, rate, 25 if rate else 1):
            found = regulator(self._default, simulator.running, simulator.sizes, shift)
            if found and found.poles.real.max() < -rate:
                return found.gain
        return None

    def _restrictions(self, held: np.ndarray, parts: list[tuple[np.ndarray, np.ndarray]]) -> Restrictions:
        rows = np.vstack([np.zeros((0, len(held))), *(rows for rows, _ in parts)])
        return Restrictions(rows, np.concatenate([[], *(floors for _, floors in parts)]), held)

    def _points(self) -> np.ndarray:
        """Points of the region: on its boundary, within it, and close to the equilibrium."""
        generator, b = np.random.default_rng(1), self._default.b
        edge = boundary_points(b, self._level, 300 * b.ring.ngens, generator)
        return np.vstack([edge, edge * generator.random((len(edge), 1)), edge[::2] / 1000])

    def _limits(self) -> list[tuple[np.ndarray, np.ndarray]]:
        if self._default.saturate:
            return []
        columns = self._laws.columns(self._points())
        ends = [(j, float(end)) for j, pair in enumerate(self._default.clip_bounds) for end in pair if end]
        floors = np.full(len(columns), -_INPUT_SHARE)
        return [(-columns * (self._laws.inputs == j) / end, floors) for j, end in ends]

    @np.errstate(all="ignore")
    def _falling(self) -> tuple[np.ndarray, np.ndarray]:
        """The fall of b is linear in the law, and a change of law may use up most of the default's margin."""
        default, points = replace(self._default, proofs={}), self._points()
        b, weights, (_, *gains) = default.b, default.weights(), default.plant.nominal
        slopes = np.column_stack([evaluate(inflow(b, (gain,), [b.ring.one]), points) for gain in gains])
        fall = least_inflow("decrease", b, default, weights, "decrease").nominal
        smooth, applied = feedback(replace(default, saturate=False))(points), feedback(default)(points)
        margin = evaluate(fall, points) / evaluate(weights[0], points) + (slopes * (applied - smooth)).sum(1)
        is_near = np.arange(len(points)) >= 0.8 * len(points)
        margin -= is_near * 2 * float(default.decay_rate or 0) * evaluate(b, points)
        floors = (slopes * applied).sum(axis=1) - (1 - _FALL_SHARE) * margin
        kept = margin > 0
        if default.saturate:  # where even the worst input is good enough, any law is
            ends = np.array(default.clip_bounds, dtype=float)
            kept &= ~((slopes[..., None] * ends).min(axis=2).sum(axis=1) >= floors)
        rows = self._laws.columns(points) * slopes[:, self._laws.inputs]
        return (rows / margin[:, None])[kept], (floors / margin)[kept]


def _law_degree(problem: Problem, is_plain: bool) -> int:
    """The degree that was asked for, or else the highest whose proofs stay cheap.

    A law that meets limits `is_plain`: at a high degree it would ripple along them, and its bounds be loose.
    """
    design, count = problem.design, len(problem.model.states)
    if design.controller_degree:
        return max(design.controller_degree - degree(design.a), 1)
    cheap = (
        order
        for order in range(2, (3 if is_plain else 9 if count == 1 else 5) + 1)
        if max(math.comb(count + order, count), problem.gram_size(order)) <= _LAW_GRAM
    )
    return max(cheap, default=1)
