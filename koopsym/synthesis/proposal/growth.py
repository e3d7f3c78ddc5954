"""From LQR's ellipsoid to the largest region that the sampled margins allow, in stages."""

import logging
from dataclasses import dataclass, replace

import numpy as np

from koopsym.certificate.plant import closed_loop
from koopsym.certificate.proof import definiteness
from koopsym.certificate.stability import quadratic_form
from koopsym.polynomials import Monomial
from koopsym.polynomials.basis import monomials
from koopsym.polynomials.rings import lowest_degree
from koopsym.synthesis.linear import Linearisation
from koopsym.synthesis.problem import Problem
from koopsym.synthesis.program.ansatz import Symmetry
from koopsym.synthesis.program.coordinates import Coordinates
from koopsym.synthesis.proposal.core import Core, probes
from koopsym.synthesis.proposal.descent import Descent, Prices
from koopsym.synthesis.proposal.margins import Demands, Draft, Margins, radii
from koopsym.synthesis.proposal.pinches import Pinches, lowest, settled
from koopsym.synthesis.proposal.rays import FloatPlant, Rays, spread
from koopsym.synthesis.proposal.shapes import Family
from koopsym.synthesis.units import monomial_size

log = logging.getLogger(__name__)

_BARRIERS = (1e-2, 1e-3, 1e-4)
_STEPS = 30
_UNUSED = 0.01  # a gain below this share of its unit is dropped
_FINE_SHARES = np.concatenate(
    [np.geomspace(1e-3, 0.1, 5), np.linspace(0.14, 0.9, 20), np.linspace(0.92, 1, 5)]
)


@dataclass(frozen=True)
class Region:
    """A draft in the coordinates z = `to_z`·x, with its `pinches`.

    `log_radius` is the log of the volume per state, up to a constant; −∞ if the margins allow no region.
    """

    to_z: np.ndarray
    family: Family
    parameters: np.ndarray
    draft: Draft
    pinches: Pinches
    log_radius: float = -np.inf


class Grower:
    """Grows regions for `problem` inside `box`, which has a (low, high) row per state.

    `work` counts the steps so far, each weighted by its size.
    """

    def __init__(self, problem: Problem, box: np.ndarray) -> None:
        self.problem, self.box, self._plant = problem, box, FloatPlant(problem)
        self.work = 0.0
        self._half = np.abs(box).min(axis=1)
        self._linear = linear = Linearisation.of(problem, self._half)
        self._generator = np.random.default_rng(problem.design.seed)
        self._symmetry = Symmetry.of(problem, box=box)
        # Rounding needs some room beyond the wanted rate, but a fixed mode may leave little.
        wanted = float(problem.design.decay_rate or 0)
        decay = min(1.05 * wanted, (wanted - linear.slowest_fixed_mode()) / 2) if wanted else 0.0
        self._regulator = linear.regulator(max(1.5 * decay, linear.natural_rate() / 3)) or linear.regulator(
            decay
        )
        loop = closed_loop(problem.plant.nominal, problem.base_weights)
        flatness = 0 if linear.A.any() or linear.B.any() else max(min(map(lowest_degree, loop)) - 1, 0)
        self._natural = max(linear.natural_rate(), decay) or linear.rate
        ends = [
            [-np.inf if low is None else low, np.inf if high is None else high]
            for low, high in problem.input_room
        ]
        room = np.array(ends, dtype=float).reshape(-1, 2)
        self._demands = Demands(box, room, problem.design.saturate, decay, self._natural, flatness)

    def ellipsoid(self) -> Region:
        """The largest ellipsoid under a linear law; for a given b, its highest level."""
        count, linear, given = len(self.box), self._linear, self.problem.design.b
        P, K = self._regulator or (np.eye(count), np.zeros(linear.B.T.shape))
        if given is not None and definiteness(quadratic_form(given)) == 1:
            P = linear.form_of(given)
        to_z = np.linalg.cholesky(P * np.diag(np.linalg.inv(P)).max()).T / self._half
        if given is None:
            family = Family.star_shaped(count, 2, self._symmetry.is_invariant)
            parameters = 2 * np.eye(count)[family.upper]
        else:
            family = Family.multiples_of(Coordinates(to_z, given.ring, 15).enter(given))
            parameters = 1 / np.abs(family.lift).max(axis=0)
        terms, inputs = self._law_terms(1)
        gains = (K * linear.input_sizes[:, None] / self._half)[inputs, [term.index(1) for term in terms]]
        balances = np.ones(len(self.problem.plant.errors))
        draft = Draft(
            family.terms, family.lift @ parameters, terms, inputs, gains, balances, self._natural / 20
        )
        start = Region(to_z, family, parameters, draft, Pinches.none(count))
        return self._grow(self._boosted(start), _BARRIERS)

    @np.errstate(all="ignore")
    def _boosted(self, start: Region) -> Region:
        """The start with the least multiple of LQR's gain that outweighs the errors, if one does."""
        first = self._shrunk(start)
        is_uncertain = len(start.draft.balances) and len(start.draft.gains) and not self._demands.flatness
        for boost in (1, 3, 10, 30, 100) if is_uncertain else ():
            stronger = replace(start.draft, gains=boost * start.draft.gains)
            trial = first if boost == 1 else self._shrunk(replace(start, draft=stronger))
            if Core(self._demands, trial.draft, probes(self._plant, trial.to_z)).margins[0] > 0:
                return trial
        return first

    def leap(self, region: Region, share: float) -> Region | None:
        """A fresh ellipsoid whose b falls on this `share` of the box, if there is one.

        Growth stops at the first bottleneck that it meets. With the points held fixed, it is seen whole.
        """
        count, family = len(self.box), region.family
        to_z = np.diag(1 / (share * self._half))
        change = region.to_z / np.diag(to_z)
        form = change.T @ family.matrix(region.parameters) @ change
        scale = 2 * count / np.trace(form)
        parameters = (form * scale + 0.1 * np.eye(count))[family.upper]
        draft = replace(
            region.draft,
            shape=family.lift @ parameters,
            balances=region.draft.balances / scale,
            pace=region.draft.pace / 10,
            pinned=True,
        )
        start = Region(to_z, family, parameters, draft, Pinches.none(count))
        for hope in (-0.5, -0.1):
            start = self._descended(start, _BARRIERS[1])
            if (least := self.margins(start.draft, self.rays(start, self._ray_count(start))).all.min()) > 0:
                free = replace(start, draft=replace(start.draft, pinned=False))
                return self._grow(self._shrunk(free), _BARRIERS[1:])
            if not least > hope:
                break
        return None

    def with_law(self, region: Region, order: int) -> Region:
        """`region`, grown with a law of a higher degree."""
        draft, (terms, inputs) = region.draft, self._law_terms(order)
        known = dict(zip(zip(draft.law_terms, draft.inputs, strict=True), draft.gains, strict=True))
        gains = np.array([known.get(pair, 0.0) for pair in zip(terms, inputs, strict=True)])
        return self._grow(
            replace(region, draft=replace(draft, law_terms=terms, inputs=inputs, gains=gains)), _BARRIERS
        )

    def with_degree(self, region: Region, order: int) -> Region:
        """`region`, grown with a b of a higher degree."""
        count, region = len(self.box), self._rounded_off(region)
        family = Family.star_shaped(count, order, self._symmetry.is_invariant)
        widest = radii(region.draft, self.rays(region, 200)).max()
        matrix = np.diag([0.01 / widest ** (2 * sum(term)) for term in monomials(count, order // 2, 1)])
        matrix[: region.family.size, : region.family.size] = region.family.matrix(region.parameters)
        parameters = matrix[family.upper]
        draft = replace(region.draft, terms=family.terms, shape=family.lift @ parameters)
        return self._grow(
            Region(region.to_z, family, parameters, draft, region.pinches), _BARRIERS[order > 4 :]
        )

    def sparser(self, region: Region) -> Region:
        """`region` without the terms of its law that buy next to nothing."""
        draft = region.draft
        used = np.abs(draft.gains) > _UNUSED * self._prices(region, self.rays(region, 200)).units
        if used.all():
            return region
        terms = tuple(term for term, keep in zip(draft.law_terms, used, strict=True) if keep)
        fewer = replace(draft, law_terms=terms, inputs=draft.inputs[used], gains=draft.gains[used])
        sparse = self._grow(replace(region, draft=fewer), _BARRIERS[-1:])
        return sparse if sparse.log_radius > region.log_radius - 0.01 else region

    def _law_terms(self, order: int) -> tuple[tuple[Monomial, ...], np.ndarray]:
        candidates = monomials(len(self.box), order, 1)
        free = [index for index, is_free in enumerate(self.problem.is_free) if is_free]
        pairs = [(term, index) for index in free for term in self._symmetry.allowed(candidates, index + 1)]
        return tuple(term for term, _ in pairs), np.array([index for _, index in pairs], dtype=int)

    def rays(self, region: Region, count: int) -> Rays:
        """About `count` fresh, even rays."""
        units = spread(count, len(self.box), self._generator)
        return Rays(self._plant, region.to_z, units)

    def _ray_count(self, region: Region) -> int:
        return 120 if len(self.box) <= 2 else min(max(60 * len(self.box), 12 * len(region.draft.shape)), 900)

    def margins(self, draft: Draft, rays: Rays, shares: np.ndarray = _FINE_SHARES) -> Margins:
        """The margins of `draft` on `rays`."""
        return Margins(self._demands, draft, rays, radii(draft, rays), shares)

    @np.errstate(all="ignore")
    def _shrunk(self, region: Region) -> Region:
        """The start, halved until its margins are positive or no longer depend on its size."""
        rays, worst = self.rays(region, self._ray_count(region)), -np.inf
        for _ in range(60):
            first, second = (
                part.sum(axis=(0, 1)) + 1e-300
                for part in self.margins(region.draft, rays, _FINE_SHARES[4::5]).young
            )
            ratios = np.sqrt(second / first)
            region = replace(region, draft=replace(region.draft, balances=region.draft.balances * ratios))
            last, worst = worst, self.margins(region.draft, rays, _FINE_SHARES[::2]).all.min()
            if worst > 0 or (abs(worst - last) < 0.05 * abs(worst) and not self._demands.flatness):
                break
            draft = replace(region.draft, shape=region.draft.shape * 4, balances=region.draft.balances / 4)
            region = replace(region, parameters=region.parameters * 4, draft=draft)
        return region

    def _rounded_off(self, region: Region) -> Region:
        """A searched b, in the coordinates in which its region is closest to the unit ball."""
        count, family = len(self.box), region.family
        if self.problem.design.b is not None:
            return region
        if family.size == count:
            spreads = np.linalg.inv(family.matrix(region.parameters) / 2)
        else:
            rays = self.rays(region, self._ray_count(region))
            radius = radii(region.draft, rays)
            spreads = count * (rays.units.T * radius ** (count + 2)) @ rays.units / (radius**count).sum()
            axes = np.eye(count, dtype=int)
            spreads *= [[self._symmetry.is_invariant(tuple(i + j)) for i in axes] for j in axes]
        change = np.linalg.cholesky(np.linalg.inv(spreads)).T
        parameters = family.in_coordinates(region.parameters, change)
        draft = replace(region.draft, shape=family.lift @ parameters)
        return replace(region, to_z=change @ region.to_z, parameters=parameters, draft=draft)

    def _prices(self, region: Region, rays: Rays) -> Prices:
        linear, draft, design = self._linear, region.draft, self.problem.design
        reach = np.abs(rays.directions * radii(draft, rays)[:, None]).max(axis=0)
        share = np.exp(np.log(reach / self._half).mean())
        gains = np.linalg.norm(self._regulator[1], axis=1) if self._regulator else 0.0
        efforts = np.maximum(gains, 1) * linear.input_sizes * share
        sizes = [monomial_size(term, self._half * share) for term in draft.law_terms]
        return Prices(
            roundness=0.15,
            sizes=self._half,
            speed=0.005 if not len(draft.gains) else 0.02 if design.saturate else 0.06,
            best_pace=self._natural / 3,
            effort=0.002 if design.saturate else 0.01,
            units=efforts[draft.inputs] / sizes if sizes else np.zeros(0),
        )

    def _grow(self, region: Region, barriers: tuple[float, ...]) -> Region:
        best = region = replace(region, log_radius=-np.inf)
        for barrier in barriers:
            log.info("enlarging the region, with a barrier of %g", barrier)
            try:
                region = self._measured(
                    self._rounded_off(self._descended(self._rounded_off(region), barrier))
                )
            except np.linalg.LinAlgError:  # where no region exists, b may be driven singular
                break
            best = region if region.log_radius > best.log_radius - 0.002 else best
        return best

    def _descended(self, region: Region, barrier: float) -> Region:
        is_curved, draft = max(map(sum, region.draft.terms)) > 2, region.draft
        steps = (
            np.linspace(0, 1, (15 if len(self.box) <= 2 else 8) if is_curved or draft.pinned else 6)[1:]
            ** 0.8
        )
        rays = self.rays(region, self._ray_count(region))
        if not self._demands.flatness:
            self._demands = replace(self._demands, rate=min(self._natural, 20 * draft.pace))
        prices, shares = self._prices(region, rays), np.array([0.05, *steps])
        descent = Descent(self._demands, prices, region.family, rays, shares, barrier)
        parameters, draft, pinches = descent.run(
            region.parameters, draft, region.pinches, _STEPS, self._generator
        )
        self.work += descent.steps * len(self.box) * (1 + len(parameters) / 40 + len(draft.balances) / 6)
        return replace(region, parameters=parameters, draft=draft, pinches=pinches)

    @np.errstate(all="ignore")
    def _measured(self, region: Region) -> Region:
        """`region` with the size that its margins allow, after a wider search for pinches."""
        rays = self.rays(region, 2 * self._ray_count(region))
        starts = lowest(self.margins(region.draft, rays, _FINE_SHARES[1::2]), 120, self._generator)
        region = replace(
            region, pinches=settled(self._demands, region.draft, rays, starts, 4) + region.pinches
        )
        return replace(
            region, log_radius=self.log_radius(region.draft, rays, self.level(region, region.draft))
        )

    @np.errstate(all="ignore")
    def level(self, region: Region, draft: Draft) -> float:
        """The highest level of b, up to a little above 1, at which no margin fails through its pinches."""
        rays = region.pinches.rays(self.rays(region, 0))
        margins = self.margins(
            replace(draft, pace=draft.pace / 4), rays, np.r_[_FINE_SHARES, 1.02, 1.04, 1.07]
        )
        values, b = np.nan_to_num(margins.all, nan=-1), margins.b
        if (values[..., 0] <= 0).any():
            return 0.0
        share = values[..., :-1] / (values[..., :-1] - values[..., 1:])
        roots = np.sqrt(b[:, :-1]) + share * np.diff(np.sqrt(b))
        crossings = np.where((values[..., :-1] > 0) & (values[..., 1:] <= 0), roots**2, np.inf).min(
            axis=(1, 2)
        )
        # A proof needs b to fall with something to spare; a limit may all but be touched.
        return float(min(0.99 * crossings[0], 0.998 * crossings[1:].min(), b[:, -1].min()))

    def extent(self, region: Region) -> np.ndarray:
        """How far each state reaches in `region`; zero if the margins allow none."""
        rays, draft = self.rays(region, 500), region.draft
        scale = np.exp(region.log_radius - self.log_radius(draft, rays, 1))
        return scale * np.abs(rays.directions * radii(draft, rays)[:, None]).max(axis=0)

    def log_radius(self, draft: Draft, rays: Rays, level: float) -> float:
        """The log of the radius of a ball, in x, with the volume of b ≤ `level`."""
        if not level > 0:
            return -np.inf
        radius = radii(replace(draft, shape=draft.shape / level), rays)
        return float(np.log(np.mean(radius ** len(self.box))) - np.linalg.slogdet(rays.to_z)[1]) / len(
            self.box
        )
