"""Laws worth certifying for a cost: the best one first, then ones that give way to the plain design."""

import logging
from collections.abc import Iterator
from itertools import islice

import numpy as np
import sympy as sp

from koopsym.certificate.cost import Running
from koopsym.certificate.estimates.costs import Simulator
from koopsym.certificate.estimates.feedback import clipped, feedback
from koopsym.certificate.estimates.region import boundary_points, uniform_points
from koopsym.certificate.record import Record
from koopsym.polynomials import Poly, degree
from koopsym.polynomials.basis import monomials
from koopsym.polynomials.numeric import evaluate
from koopsym.polynomials.rings import to_coefficient
from koopsym.polynomials.rounding import ceil_significant
from koopsym.synthesis.improve import settings
from koopsym.synthesis.improve.laws.least_squares import Restrictions
from koopsym.synthesis.improve.laws.policy import Laws, Policy
from koopsym.synthesis.improve.sampled.inequalities import Inequalities
from koopsym.synthesis.improve.sampled.margins import Demands, Draft, Margins
from koopsym.synthesis.improve.sampled.rays import Rays
from koopsym.synthesis.pose.problem import Problem, basis_size
from koopsym.synthesis.pose.units import region_box
from koopsym.synthesis.prove.ansatz import Symmetry, law_terms
from koopsym.synthesis.rounding.digits import short_floats
from koopsym.synthesis.rounding.settings import LEVEL_DIGITS
from koopsym.synthesis.settings import VOLUME_POINTS
from koopsym.synthesis.start.linear import Linearisation

log = logging.getLogger(__name__)


class CostLaws:
    """Kinds of law, in the order in which they are tried. A kind yields `problem` with each of its laws."""

    def __init__(self, problem: Problem, plain: Record) -> None:
        self._problem, self._plain, self._tried = problem, plain, list[list[Poly]]()
        points = uniform_points(plain.b, plain.level, VOLUME_POINTS)[0]
        heights = evaluate(plain.b, points)
        levels = np.quantile(heights, settings.INNER_VOLUMES)
        self.inner_levels = [ceil_significant(level, LEVEL_DIGITS) for level in levels]
        self._core = points[heights <= np.quantile(heights, settings.CHECKED_VOLUME)]

    def __iter__(self) -> Iterator[Iterator[Problem]]:
        yield self._new(islice(Designer(self._problem, self._plain, self._plain.level).best(), 1))
        inner = Designer(self._problem, self._plain, self.inner_levels[-1])
        yield self._new(islice(inner.best(within_limits=True), 2))
        yield self._new(inner.lqr())
        yield self._new(inner.guarded())

    def _new(self, laws: Iterator[list[Poly]]) -> Iterator[Problem]:
        """Those that have not been tried, and keep the input limits in the core of the plain region."""
        a, plain, problem = self._problem.design.a, self._plain, self._problem.with_options(a_degree=0)
        for law in laws:
            inputs = np.column_stack([evaluate(poly, self._core) for poly in law])
            is_within = plain.saturate or (clipped(inputs, plain.clip_bounds) == inputs).all()
            if is_within and law not in self._tried:
                self._tried.append(law)
                yield problem.with_law([a, *(a * poly for poly in law)], "cost")


class Designer:
    """Designs laws for starts in the region of `plain`, up to `level`."""

    def __init__(self, problem: Problem, plain: Record, level: sp.Rational) -> None:
        self._problem, self._plain, self._level, count = problem, plain, level, len(plain.model.states)
        running = Running.of(problem.design.cost, plain.model)
        starts = uniform_points(plain.b, level, settings.STARTS_PER_STATE * (1 + count))[0]
        inner, edge = starts[:: settings.INNER_EVERY], starts[1 :: settings.EDGE_EVERY]
        inner *= np.random.default_rng(0).random((len(inner), 1))
        edge[:] = boundary_points(plain.b, level, len(edge), np.random.default_rng(0))
        self._simulator = simulator = Simulator(plain, running, starts)
        self._decay = Linearisation.of(problem, simulator.sizes).decay
        # Inputs that the cost couples have no sign symmetry of their own.
        is_coupled = np.count_nonzero(simulator.R) > len(simulator.R)
        symmetry = Symmetry.of(problem, [running.q, *(plain.b.ring.gens if is_coupled else ())])
        self._highest = _law_degree(problem, meets_limits=plain.saturate or level < plain.level)
        pairs = law_terms(problem, symmetry, self._highest, 0)
        terms, inputs = tuple(term for term, _ in pairs), np.array([j - 1 for _, j in pairs], dtype=int)
        self._laws = Laws(terms, inputs, len(simulator.R))
        orders = range(2, self._highest + settings.VALUE_EXCESS + 1)
        order = max(k for k in orders if k == 2 or basis_size(count, k) < settings.VALUE_TERMS)
        values = list(symmetry.allowed(monomials(count, order, 2)))
        self._policy = Policy(simulator, self._laws, values, simulator.run(feedback(plain)))
        a, *numerators = plain.weights()
        self._starts = [self._laws.of_polys([c.quo(a) for c in numerators])] if pairs else []
        if pairs and simulator.regulator:
            self._starts.insert(0, self._laws.of_gain(simulator.regulator.gain))

    def best(self, within_limits: bool = False) -> Iterator[list[Poly]]:
        """The law of least cost, and then those of lower degree, which are easier to certify."""
        held = np.full(len(self._laws.terms), np.nan)
        if self._decay and (gain := self._fast_gain()) is not None:
            held = np.where(self._laws.orders == 1, self._laws.of_gain(gain), np.nan)
        rows, floors = self._requirements(False) if within_limits else (np.zeros((0, len(held))), np.zeros(0))
        yield from self._short(Restrictions(rows, floors, held))

    def guarded(self) -> Iterator[list[Poly]]:
        """Those that meet every requirement with the plain design's own b."""
        held = np.full(len(self._laws.terms), np.nan)
        yield from self._short(Restrictions(*self._requirements(True), held))

    def lqr(self) -> Iterator[list[Poly]]:
        """LQR itself, made as fast as any decay rate needs."""
        if self._starts and (gain := self._fast_gain()) is not None:
            yield self._polys(short_floats(self._laws.of_gain(gain), LEVEL_DIGITS + 1))

    def _short(self, restrictions: Restrictions) -> Iterator[list[Poly]]:
        policy, highest = self._policy, self._highest
        log.info("lowering the cost with a law of degree up to %d", highest)
        fit = policy.improved(self._starts, restrictions) if self._starts else None
        if fit is None or (whole := fit.solve()) is None:
            return
        best, slack = policy.run(whole), self._problem.design.slack
        least = policy.score(best)
        if slack is None:  # most of the gain over LQR is kept, however small that is
            gain, slack = policy.score(policy.run(self._starts[0])) - least, settings.COST_SLACK
            if gain > -slack:
                slack = min(slack, max(settings.GAIN_SHARE * gain, settings.LEAST_SLACK))
        dearest = best.costs * (1 + 2 * len(self._simulator.sizes) ** 2 * slack + settings.START_NOISE)
        while highest >= 1:
            for share in settings.SLACK_SHARES:
                if (short := fit.shortest(slack * share, highest)) is None:
                    return
                # The quadratic is a mean, and does not see a start that a dropped term harms or lets escape.
                runs = policy.run(short)
                is_cheap = policy.score(runs) < least + 2 * slack + settings.MEAN_NOISE
                if (is_cheap and not (runs.costs > dearest).any()) or highest < self._highest:
                    break
            assert short is not None
            yield (polys := self._polys(short))
            lower = (order for order in (1, settings.HIGHEST_LAW_DEGREE) if order < max(map(degree, polys)))
            highest = max(lower, default=0)

    def _polys(self, coefficients: np.ndarray) -> list[Poly]:
        polys = [self._plain.b.ring.zero for _ in range(self._laws.count)]
        for term, j, value in zip(self._laws.terms, self._laws.inputs, coefficients, strict=True):
            polys[j] += polys[j].ring.from_dict({term: to_coefficient(value)})
        return polys

    def _fast_gain(self) -> np.ndarray | None:
        """LQR's gain for the least shift of the poles that gives the decay rate."""
        shifts = np.linspace(0, self._decay, settings.POLE_SHIFTS if self._decay else 1)
        found = filter(None, map(self._simulator.shifted_regulator, shifts))
        return next((each.gain for each in found if each.poles.real.max() < -self._decay), None)

    @np.errstate(all="ignore")
    def _requirements(self, with_decrease: bool) -> tuple[np.ndarray, np.ndarray]:
        """Rows and floors: the sampled inequalities for the plain b, linearised about the plain law."""
        plain, laws, generator = self._plain, self._laws, np.random.default_rng(1)
        count, law = len(plain.model.states), self._starts[-1] if self._starts else np.zeros(0)
        edge = boundary_points(plain.b, self._level, settings.RESTRICTION_RAYS * count, generator)
        shares = np.column_stack(np.broadcast_arrays(1, generator.random(len(edge)), settings.NEAR))
        shape, columns = np.array(list(plain.b.values()), dtype=float), laws.inputs + 1
        balances = np.array(plain.balances.get("decrease", ()), dtype=float)
        draft = Draft(tuple(plain.b), shape, laws.terms, columns, law, balances, 0.0)

        def margins_of(problem: Problem) -> Margins:
            demands = Demands(Inequalities(problem, columns.tolist()), region_box(problem), 1.0)
            return Margins(demands, draft, Rays(np.eye(count), edge), np.ones(len(edge)), shares)

        problem = self._problem.with_options(a=plain.b.ring.one, a_degree=0).with_rate(self._decay)
        smooth = applied = margins_of(problem)
        if plain.saturate:  # where the unclipped law is enough, so is the clipped one, as the plain law shows
            smooth = margins_of(problem.with_options(saturate=False, input_limit=None))
        rows, floors = [np.zeros((0, len(law)))], [np.zeros(0)]
        for kind in range(0 if with_decrease else 1, len(smooth.all) - 1):
            unit = np.ones(shares.shape) if kind else applied.decrease
            at = np.nonzero(unit > 0)
            slopes = smooth.jacobian(kind, (at[0], at[1]))[:, len(shape) :][:, : len(law)]
            kept = settings.KEPT_MARGIN if kind else settings.KEPT_DECREASE
            rows.append(slopes / unit[at][:, None])
            floors.append((slopes @ law - smooth.all[kind][at]) / unit[at] + kept)
        return np.vstack(rows), np.concatenate(floors)


def _law_degree(problem: Problem, meets_limits: bool) -> int:
    """The degree that was asked for, or else the highest whose proofs stay cheap.

    A law that `meets_limits` stays low: at a high degree it would ripple along them, and its bounds be loose.
    """
    design, count = problem.design, len(problem.model.states)
    if design.controller_degree:
        return max(design.controller_degree - degree(design.a), 1)
    highest = settings.SCALAR_COST_DEGREE if count == 1 else settings.COST_DEGREE
    orders = range(2, (settings.HIGHEST_LAW_DEGREE if meets_limits else highest) + 1)
    sizes = {k: max(basis_size(count, k) + 1, problem.gram_size(k)) for k in orders}
    return max((k for k, rows in sizes.items() if rows <= settings.COST_GRAM), default=1)
