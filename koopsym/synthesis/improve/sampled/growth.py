"""From a first ellipsoid to the largest sublevel set that the sampled margins allow, in stages."""

import logging
from dataclasses import replace
from itertools import compress

import numpy as np

from koopsym.certificate.proof import definiteness
from koopsym.certificate.stability import jacobian, quadratic_form
from koopsym.polynomials import Monomial
from koopsym.polynomials.basis import monomials
from koopsym.polynomials.numeric import float_matrix
from koopsym.polynomials.rings import lowest_degree
from koopsym.synthesis.improve import settings
from koopsym.synthesis.improve.sampled.blocks import fewer_terms, joined_states
from koopsym.synthesis.improve.sampled.descent import Descent, Prices
from koopsym.synthesis.improve.sampled.fitted import fitted_parameters
from koopsym.synthesis.improve.sampled.inequalities import Inequalities, extended
from koopsym.synthesis.improve.sampled.local_form import LocalForm, probes
from koopsym.synthesis.improve.sampled.margins import Demands, Draft, Margins, radii
from koopsym.synthesis.improve.sampled.rays import Rays, spread, unit
from koopsym.synthesis.improve.sampled.region import Region, largest
from koopsym.synthesis.improve.sampled.set_points import SetPoints
from koopsym.synthesis.improve.sampled.shapes import Family
from koopsym.synthesis.improve.sampled.worst_points import WorstPoints, lowest, minimised
from koopsym.synthesis.pose.problem import Problem
from koopsym.synthesis.pose.semialgebraic import start_reach
from koopsym.synthesis.pose.units import monomial_size
from koopsym.synthesis.prove.ansatz import Symmetry, law_terms
from koopsym.synthesis.prove.coordinates import Coordinates
from koopsym.synthesis.rounding.settings import EXACT_DIGITS
from koopsym.synthesis.start.linear import Linearisation
from koopsym.synthesis.start.robust import is_hopeless, robust_ellipsoid

log = logging.getLogger(__name__)


class Grower:
    """Grows regions for `problem` inside `box`, which has a (low, high) row per state.

    `work` counts the steps so far, each weighted by its size.
    """

    def __init__(self, problem: Problem, box: np.ndarray) -> None:
        self.problem, self.box, self._count = problem, box, len(box)
        self.work, self._last_steps = 0.0, 0
        self.linear = linear = Linearisation.of(problem, np.abs(box).min(axis=1))
        self.generator = np.random.default_rng(problem.design.seed)
        self._symmetry = Symmetry.of(problem, box=box)
        self.shift = float(np.max(np.multiply(settings.START_SHIFTS, [linear.decay, linear.natural_rate])))
        self._regulator = linear.regulator(self.shift) or linear.regulator(linear.decay)
        self._natural = max(linear.natural_rate, linear.decay) or linear.speed
        is_flat = not (linear.A.any() or linear.B.any())
        flatness = max(min(map(lowest_degree, problem.base_field)) - 1, 0) if is_flat else 0
        design, self.joined = problem.design, joined_states(problem, self._regulator)
        highest = 1 + design.a_degree if problem.fixed else settings.HIGHEST_LAW_DEGREE
        columns = self._law_terms(design.controller_degree or highest, design.a_degree)[1].tolist()
        inequalities = Inequalities(problem.with_rate(linear.decay), columns)
        self.demands = Demands(inequalities, box, self._natural, flatness)

    def grown(self, start: Region, barriers: tuple[float, ...]) -> Region:
        """The largest region from a `start` that is measured; never a smaller one."""
        return largest(start, self._grow(start, barriers))

    def carried(self, region: Region, origin: "Grower") -> Region:
        """An ellipsoid of the `origin`, for a problem that differs in its box and so in its errors."""
        region, draft, linear = origin._normalised(region), region.draft, self.linear
        to_z, K = region.to_z * linear.sizes, np.zeros(linear.B.T.shape)
        K[draft.columns - 1, [term.index(1) for term in draft.law_terms]] = draft.gains
        start = self.start(to_z.T @ to_z, K * linear.sizes / linear.input_sizes[:, None])
        start = start.with_draft(decay_margin=draft.decay_margin)
        balances = self.matched_balances(start, self.rays(start))
        if len(balances) == len(draft.balances):  # they keep what the descent has made of the matched ones
            balances *= draft.balances / origin.matched_balances(region, origin.rays(region))
        return self.measured(start.with_draft(balances=balances))

    def ellipsoid(self) -> Region:
        """The largest ellipsoid under a linear law, from one design; for a given b, its highest level."""
        linear, given = self.linear, self.problem.design.b
        if given is None and (robust := robust_ellipsoid(self.problem, linear)):
            P, balances, margin = robust
            start = self.measured(self.start(P).with_draft(balances=balances, decay_margin=margin))
            is_stiff = self.problem.filtered_rates  # a descent is then slow
            if is_stiff and not start.overshoot and self.level(start, start.draft) > settings.FULL_LEVEL:
                return start
            return largest(start, self._grow(self._shrunk(start), settings.BARRIERS))
        P = self._regulator.P if self._regulator else np.eye(self._count)
        if given is not None and definiteness(quadratic_form(given)) == 1:
            P = linear.form_of(given)
        start = self.start(P * np.diag(np.linalg.inv(P)).max())
        if is_hopeless(self.problem, linear):
            return start
        return self._grow(self._boosted(start), settings.BARRIERS)

    def start(self, P: np.ndarray, K: np.ndarray | None = None) -> Region:
        """The ellipsoid of P under the gain K, or LQR's; both in the linearisation's coordinates."""
        linear, given = self.linear, self.problem.design.b
        to_z = np.linalg.cholesky(P * self.joined).T / linear.sizes
        if given is None:
            family = Family.star_shaped(self._count, 2, self._may_hold)
            parameters = 2 * np.eye(self._count)[family.upper]
        else:
            family = Family.multiples_of(Coordinates(to_z, given.ring, EXACT_DIGITS).enter(given))
            parameters = 1 / np.abs(family.lift).max(axis=0)
        terms, columns = self._law_terms(1)
        if K is None:
            K = self._regulator.gain if self._regulator else np.zeros(linear.B.T.shape)
        K = K * linear.input_sizes[:, None] / linear.sizes
        gains = K[columns - 1, [term.index(1) for term in terms]]
        balances, margin = np.ones(len(self.problem.plant.errors)), settings.FIRST_DECAY_SHARE * self._natural
        draft = Draft(family.terms, family.lift @ parameters, terms, columns, gains, balances, margin)
        sets = SetPoints.of(self.problem.statement, self.box)
        return Region(to_z, family, parameters, draft, WorstPoints.none(self._count), sets)

    def _may_hold(self, term: Monomial) -> bool:
        """Whether an ellipsoid may have this term."""
        states = np.flatnonzero(term)
        return self._symmetry.is_invariant(term) and bool(self.joined[states[0], states[-1]])

    @np.errstate(all="ignore")
    def _boosted(self, start: Region) -> Region:
        """The start with the least multiple of LQR's gain that outweighs the errors, if one does."""
        first, draft = self._shrunk(start), start.draft
        has_errors = len(draft.balances) or self.problem.family
        if not (has_errors and len(draft.gains)) or self._decreases_locally(first, first.draft):
            return first
        trials = (self._shrunk(start.with_draft(gains=boost * draft.gains)) for boost in settings.GAIN_BOOSTS)
        return next((trial for trial in trials if self._decreases_locally(trial, trial.draft)), first)

    def _decreases_locally(self, region: Region, draft: Draft) -> bool:
        if self.demands.flatness:
            return True
        return bool(LocalForm(self.demands, draft, probes(region.to_z)).margins[0] > 0)

    def restart_on_fixed_domain(self, region: Region, share: float) -> Region | None:
        """A fresh ellipsoid whose b decreases on this `share` of the box, if there is one.

        Growth stops at the first bottleneck that it meets. With the points held fixed, it is seen whole.
        """
        family, to_z = region.family, np.diag(1 / (share * self.linear.sizes))
        change = region.to_z / np.diag(to_z)
        form = change.T @ family.matrix(region.parameters) @ change
        scale = 2 * self._count / np.trace(form)
        parameters = (form * scale + settings.RESTART_ROUNDNESS * np.eye(self._count))[family.upper]
        start = replace(region, worst=WorstPoints.none(self._count)).shaped(family, parameters, to_z)
        balances, margin = region.draft.balances / scale, settings.RESTART_DECAY * region.draft.decay_margin
        start = start.with_draft(balances=balances, decay_margin=margin, fixed_domain=True)
        for _ in range(settings.RESTART_TRIES):
            start = self._descended(start, settings.BARRIERS[1])
            checked = self.rays(start), start.worst.rays(to_z)
            if all(self.margins(start.draft, rays).all.min() > 0 for rays in checked):
                return self._grow(self._shrunk(start.with_draft(fixed_domain=False)), settings.BARRIERS[1:])
        return None

    def with_law(self, region: Region, order: int, barriers: tuple[float, ...] = settings.BARRIERS) -> Region:
        """`region`, grown with a law of a higher degree, and with any unknown a."""
        draft, (terms, columns) = region.draft, self._law_terms(order, self.problem.design.a_degree)
        if len(terms) == len(draft.law_terms):
            return region
        known = dict(zip(zip(draft.law_terms, draft.columns, strict=True), draft.gains, strict=True))
        gains = np.array([known.get(pair, 0.0) for pair in zip(terms, columns, strict=True)])
        return self._grow(region.with_draft(law_terms=terms, columns=columns, gains=gains), barriers)

    def with_degree(self, region: Region, order: int) -> Region:
        """`region`, grown with every term that a b of this degree may have."""
        barriers = settings.BARRIERS if order > 2 else settings.BARRIERS[1:]
        region = self._normalised(region)
        family = Family.star_shaped(self._count, order, self._symmetry.is_invariant)
        widest = radii(region.draft, self.rays(region, settings.SIZE_RAYS)).max()
        basis = monomials(self._count, order // 2, 1)
        matrix = np.diag([settings.NEW_TERMS_SIZE / widest ** (2 * sum(term)) for term in basis])
        matrix[: region.family.size, : region.family.size] = region.family.matrix(region.parameters)
        return self._grow(region.shaped(family, matrix[family.upper], region.to_z), barriers)

    def fitted(self, region: Region, order: int) -> Region | None:
        """With a b of this degree that is solved for, under the law of `region`, if it holds the starts."""
        family, draft = Family.star_shaped(self._count, order, self._symmetry.is_invariant), region.draft
        reach = settings.FITTED_ROOM * np.maximum(self.extent(region), start_reach(self.problem.statement))
        box, margin = (
            np.clip(self.box, -reach[:, None], reach[:, None]),
            settings.FITTED_DECAY * draft.decay_margin,
        )
        weights = extended(self.problem.base_weights, draft.law_parts(self.problem.base_weights))
        if not (
            found := fitted_parameters(
                self.problem, family, weights, box, margin * (not self.demands.flatness)
            )
        ):
            return None
        start = replace(region, worst=WorstPoints.none(self._count)).with_draft(decay_margin=margin)
        start = self.measured(self._normalised(start.shaped(family, *found)))
        # It is well inside every constraint. Growing it would flatten b beyond what a proof can follow.
        return start if start.log_radius > -np.inf and not start.overshoot else None

    def sparser(self, region: Region) -> Region:
        """`region` without the terms of its law that buy next to nothing."""
        draft, units = region.draft, self._prices(region, self.rays(region, settings.SIZE_RAYS)).units
        if (used := np.abs(draft.gains) > settings.UNUSED_GAIN * units).all():
            return region
        terms = tuple(compress(draft.law_terms, used))
        fewer = region.with_draft(law_terms=terms, columns=draft.columns[used], gains=draft.gains[used])
        sparse = self._grow(fewer, settings.BARRIERS[-1:])
        return sparse if sparse.score > region.score - settings.SPARSITY_PRICE else region

    def _law_terms(self, order: int, a_degree: int = 0) -> tuple[tuple[Monomial, ...], np.ndarray]:
        pairs = law_terms(self.problem, self._symmetry, order, a_degree)
        pairs = fewer_terms(self.problem, pairs, self.joined)
        return tuple(term for term, _ in pairs), np.array([column for _, column in pairs], dtype=int)

    def rays(self, region: Region, count: int | None = None) -> Rays:
        """About `count` fresh, even rays; by default as many as a descent needs."""
        return Rays(region.to_z, spread(count or self._ray_count(region), self._count, self.generator))

    def _ray_count(self, region: Region) -> int:
        wanted = max(settings.RAYS_PER_STATE * self._count, settings.RAYS_PER_TERM * len(region.draft.shape))
        return settings.PLANE_RAYS if self._count <= 2 else min(wanted, settings.MOST_RAYS[region.degree > 2])

    def margins(self, draft: Draft, rays: Rays, shares: np.ndarray = settings.FINE_SHARES) -> Margins:
        """The margins of `draft` on `rays`."""
        return Margins(self.demands, draft, rays, radii(draft, rays), shares)

    def matched_balances(self, region: Region, rays: Rays) -> np.ndarray:
        """Those that make the two terms of Young's bound equal, on average over the region."""
        return region.draft.balances * self.margins(region.draft, rays, settings.ROUGH_SHARES).imbalance()

    @np.errstate(all="ignore")
    def _shrunk(self, region: Region) -> Region:
        """The start, halved until its margins are positive or no longer depend on its size."""
        rays, least = self.rays(region), -np.inf
        for _ in range(settings.MOST_HALVINGS):
            region = region.with_draft(balances=self.matched_balances(region, rays))
            last, least = least, self.margins(region.draft, rays, settings.FINE_SHARES[::2]).all.min()
            is_settled = abs(least - last) < settings.SETTLED_MARGIN * abs(least)
            is_safe = region.sets.safe_level(region.draft, region.to_z) > 1
            if is_safe and (least > 0 or (is_settled and not self.demands.flatness)):
                break
            region = region.scaled(2**2)
        return region

    def _normalised(self, region: Region) -> Region:
        """A searched b, in the coordinates in which its region is closest to the unit ball."""
        count, family = self._count, region.family
        if self.problem.design.b is not None:
            return region
        if family.size == count:
            moments = np.linalg.inv(family.matrix(region.parameters) / 2)
        else:
            radius, axes = radii(region.draft, rays := self.rays(region)), np.eye(count, dtype=int)
            moments = count * (rays.units.T * radius ** (count + 2)) @ rays.units / (radius**count).sum()
            moments *= [[self._symmetry.is_invariant(tuple(i + j)) for i in axes] for j in axes]
        change = np.linalg.cholesky(np.linalg.inv(moments)).T
        return region.shaped(family, family.in_coordinates(region.parameters, change), change @ region.to_z)

    def _prices(self, region: Region, rays: Rays) -> Prices:
        linear, draft = self.linear, region.draft
        share = np.exp(np.log(_reach(draft, rays) / linear.sizes).mean())
        gains = np.linalg.norm(self._regulator.gain, axis=1) if self._regulator else 0.0
        tuned = float_matrix(jacobian(self.problem.base_weights))[1:]
        efforts = np.maximum(np.maximum(gains, 1) * linear.input_sizes, np.abs(tuned) @ linear.sizes)
        sizes = np.array([1, *efforts * share])  # of a's factor, then of c
        units = sizes[draft.columns] / [monomial_size(term, linear.sizes * share) for term in draft.law_terms]
        decay, effort = settings.DECAY_PRICE, settings.EFFORT_PRICE
        if self.problem.design.saturate:
            decay, effort = settings.CLIPPED_DECAY_PRICE, settings.CLIPPED_EFFORT_PRICE
        decay = decay if len(draft.gains) else settings.FIXED_DECAY_PRICE
        dilution = min(1, settings.PRICED_STATES / self._count)  # or they would cost ever more volume
        best = settings.BEST_DECAY_SHARE * self._natural
        return Prices(linear.sizes, decay * dilution, best, effort * dilution**2, units)

    def _grow(
        self, region: Region, barriers: tuple[float, ...], rounds: int = settings.MOST_ROUNDS
    ) -> Region:
        """A descent for each of the `barriers`; and further rounds, while the region is far from settled."""
        found, pending = [region], list(barriers)
        while pending:
            volume = max(each.volume for each in found)
            log.info("enlarging the region%s", f"; its volume is about {volume:.3g} so far" if volume else "")
            try:
                descended = self._descended(self._normalised(found[-1]), pending[0])
                found.append(self.measured(self._normalised(descended)))
            except np.linalg.LinAlgError:  # where no region exists, b may be driven singular
                break
            # Steps are longest under the highest barrier, so it is kept while they gain.
            is_rising = found[-1].score > found[-2].score + settings.UNSETTLED_GAIN and len(found) <= rounds
            if not (
                is_rising and pending[0] == settings.BARRIERS[0] and self._last_steps == settings.MOST_STEPS
            ):
                pending.pop(0)
        first, *later = found[1:] or [replace(region, log_radius=-np.inf)]
        best = largest(first, *later)
        least = min(each.score for each in (first, *later))
        is_cut_short = self._last_steps == settings.MOST_STEPS and best is not first
        is_unsettled = is_cut_short or best.score > least + settings.UNSETTLED_GAIN
        if rounds > 1 and best.log_radius > -np.inf and is_unsettled:
            return largest(best, self._grow(best, barriers[-2:], rounds - 1))
        return best

    def descent(self, region: Region, barrier: float) -> Descent:
        """One for `region`, on a fresh grid."""
        draft, rays, count = region.draft, self.rays(region), settings.ELLIPSOID_SHARES
        if region.degree > 2 or draft.fixed_domain:
            count = settings.PLANE_SHARES if self._count <= 2 else settings.CURVED_SHARES
        shares = np.r_[settings.FIRST_SHARE, np.linspace(0, 1, count + 1)[1:]]
        if not self.demands.flatness:
            rate = min(self._natural, settings.MARGIN_SCALE * draft.decay_margin)
            self.demands = replace(self.demands, rate=rate)
        prices = self._prices(region, rays)
        return Descent(
            self.demands, prices, region.family, rays, shares, barrier, self.generator, region.sets
        )

    def _descended(self, region: Region, barrier: float) -> Region:
        left = settings.MOST_STEPS
        while left:
            region = replace(region, sets=region.sets.tracked(region.draft, region.to_z))
            descent = self.descent(region, barrier)
            parameters, draft, worst = descent.run(region.parameters, region.draft, region.worst, left)
            size = 1 + np.dot(settings.WORK_PER_VARIABLE, [len(parameters), len(draft.balances)])
            self.work, left = self.work + descent.steps * self._count * size, left - descent.steps
            region = replace(region, parameters=parameters, draft=draft, worst=worst)
            if not descent.has_drifted:
                break
            region = self._normalised(region)
        self._last_steps = settings.MOST_STEPS - left
        return region

    @np.errstate(all="ignore")
    def measured(self, region: Region) -> Region:
        """`region` with the size that its margins allow, after a wider search for worst points."""
        draft, rays = region.draft, self.rays(region, 2 * self._ray_count(region))
        grid = self.margins(draft, rays, settings.FINE_SHARES[1::2])
        starts = lowest(grid, settings.MEASURED_POINTS, self.generator)
        found = minimised(self.demands, draft, region.to_z, starts)
        region = replace(region, worst=found + region.worst, sets=region.sets.tracked(draft, region.to_z))
        return self.sized(region, draft, rays)

    def sized(self, region: Region, draft: Draft, rays: Rays) -> Region:
        """`region` with the log-radius and the overshoot that `draft` has at its highest level."""
        level = self.level(region, draft)
        starts = region.sets.starts(region.to_z)
        overshoot = (
            float(starts.logs(draft.scaled(settings.LEVEL_SPARE / level)).max(initial=0)) if level else 0
        )
        return replace(region, log_radius=self.log_radius(draft, rays, level), overshoot=overshoot)

    @np.errstate(all="ignore")
    def level(self, region: Region, draft: Draft) -> float:
        """The highest level of b, up to a little above 1, at which no margin fails on the worst rays."""
        draft = replace(draft, decay_margin=settings.KEPT_DECAY * draft.decay_margin)
        margins = self.margins(draft, region.worst.rays(region.to_z), settings.LEVEL_SHARES)
        if not self._decreases_locally(region, draft):
            return 0.0
        decrease, *others = margins.levels()
        others.append(region.sets.safe_level(draft, region.to_z))
        # A proof needs b to decrease with something to spare; a limit may all but be touched.
        highest = min(settings.DECREASE_SPARE * decrease, settings.LIMIT_SPARE * min(others))
        return float(min(highest, margins.b[:, -1].min()))

    def extent(self, region: Region) -> np.ndarray:
        """How far each state reaches in `region`; zero if the margins allow none."""
        rays = self.rays(region, settings.EXTENT_RAYS)
        return np.exp(region.log_radius - self.log_radius(region.draft, rays, 1)) * _reach(region.draft, rays)

    def log_radius(self, draft: Draft, rays: Rays, level: float) -> float:
        """The log of the radius of a ball, in x, with the volume of b ≤ `level`."""
        if not level > 0:
            return -np.inf
        volume = np.mean(radii(draft.scaled(1 / level), rays) ** self._count)
        return float(np.log(volume) - np.linalg.slogdet(rays.to_z)[1]) / self._count


def _reach(draft: Draft, rays: Rays) -> np.ndarray:
    """Also along the directions in which an ellipsoid with the same moments reaches furthest."""
    edge = rays.directions * radii(draft, rays)[:, None]
    furthest = Rays(rays.to_z, unit(np.vstack([edge.T @ edge, -edge.T @ edge]) @ rays.to_z.T))
    return np.abs(np.vstack([edge, furthest.directions * radii(draft, furthest)[:, None]])).max(axis=0)
