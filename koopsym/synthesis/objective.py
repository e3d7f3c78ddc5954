"""What makes one certificate better than another: robustness, delay reserve, volume and cost, in turn."""

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
import sympy as sp

from koopsym.certificate.cost import Running
from koopsym.certificate.estimates.costs import Simulator
from koopsym.certificate.estimates.delays import margin_of, stable_delays
from koopsym.certificate.estimates.feedback import feedback
from koopsym.certificate.estimates.region import uniform_points
from koopsym.certificate.record import Record
from koopsym.koopman import Model
from koopsym.polynomials import degree
from koopsym.polynomials.rounding import round_significant
from koopsym.synthesis import settings
from koopsym.synthesis.pose.loop import lengthened
from koopsym.synthesis.pose.problem import Candidate, Problem
from koopsym.synthesis.pose.units import search_box
from koopsym.synthesis.start.linear import Linearisation


class Shortfall(NamedTuple):
    """The terms of the objective, each zero once its aim is met. An earlier one outweighs all later ones."""

    robustness: bool
    reserve: int
    volume: bool
    cost: float


class Baseline:
    """LQR for the running `cost`, simulated from the `starts`, with every pole left of −`decay`."""

    def __init__(self, record: Record, cost: sp.Expr, starts: np.ndarray, decay: float = 0) -> None:
        simulator = Simulator(record, Running.of(cost, record.model), starts, decay=decay)
        self.cost, self.simulator = cost, simulator
        self.costs = simulator.run(simulator.lqr).costs if simulator.regulator else np.array([np.nan])

    @np.errstate(all="ignore")
    def ratio(self, record: Record) -> float:
        """The law's mean cost over LQR's, on the starts that LQR brings to rest; 0 if there are none."""
        if not (settled := np.isfinite(self.costs)).any():
            return 0.0
        runs = self.simulator.run(feedback(record))
        spent = self.simulator.durations @ np.nan_to_num(runs.rates)  # by a run that has not settled
        costs = np.where(np.isnan(runs.costs), spent, runs.costs)
        return float(costs[settled].sum() / self.costs[settled].sum())

    @np.errstate(all="ignore")
    def overpowers(self, record: Record) -> bool:
        """Whether the law pushes the plant much harder than that moves by itself."""
        plant, starts = self.simulator.plant, self.simulator.starts
        drift = plant.rhs(starts)
        forced = plant.rhs(starts, feedback(record)(starts)) - drift
        push, own = (np.linalg.norm(rates / self.simulator.sizes, axis=1).mean() for rates in (forced, drift))
        return bool(push > settings.OVERPOWERING * own)


def bryson_sizes(problem: Problem) -> tuple[Linearisation, np.ndarray]:
    """For Bryson's rule: the linearisation in the states' ranges, and each input's size in the data."""
    linear = Linearisation.of(problem, np.abs(search_box(problem, 1)).max(axis=1))
    sampled = problem.model.diagnostics.input_sizes if isinstance(problem.model, Model) else ()
    return linear, np.array(sampled or linear.input_sizes)


def loses_volume(record: Record, other: Record) -> bool:
    """Whether the region is less than half the `other` one."""
    if record is other or record.level is None or other.level is None:
        return record.level is not None and other.level is None
    return log_volume(record) < log_volume(other) + math.log(settings.KEPT_VOLUME)


def log_volume(region: Record | Candidate) -> float:
    """An estimate, for b ≤ level."""
    return uniform_points(region.b, region.level, settings.VOLUME_POINTS)[1]


class Objective:
    """Ranks certificates for `problem` beside the `plain` one, which was designed for volume alone."""

    def __init__(self, problem: Problem, plain: Record) -> None:
        self.problem, self.plain = problem, plain
        # An audited law has no rival, and a constant input costs without end.
        self._is_open = any(problem.is_free) and not any(problem.input_at_rest)
        self.cost = problem.design.cost if self._is_open else None
        self._cheap_enough = settings.FRUGAL if self.cost is None else settings.AS_GOOD_AS_LQR
        if problem.filtered_rates and self.cost is not None:
            self._cheap_enough = settings.NEAR_LQR
        self.cost_ratio, self.shortfall = cache(self._cost_ratio), cache(self._shortfall)

    def ranked(self, records: Iterable[Record | None]) -> list[Record]:
        """The `records` that hold the loop, the best first. It stops at one that meets every aim."""
        found = []
        for record in filter(self._holds_loop, filter(None, records)):
            found.append(record)
            if self.problem.source == "given" or not any(self.shortfall(record)):
                break
        ranked = sorted(found, key=self.shortfall) if len(found) > 1 else found
        is_spare = self.cost is not None and self.plain not in ranked and self._holds_loop(self.plain)
        return [*ranked, self.plain] if is_spare else ranked  # in case no other law's cost can be bounded

    def _holds_loop(self, record: Record) -> bool:
        return self.problem.loop is None or bool(replace(record, loop=self.problem.loop).verification)

    def _shortfall(self, record: Record) -> Shortfall:
        excess = 0.0
        if self.cost is not None or self._weighs_effort:
            excess = self.cost_ratio(record) - self._cheap_enough
        is_weaker = self.plain.robust and not record.robust
        return Shortfall(is_weaker, self.missing_reserve(record), self.loses_volume(record), max(excess, 0))

    def missing_reserve(self, record: Record) -> int:
        """How many of the reserves of delay the law misses, by an estimate from its linear part."""
        if (loop := self.problem.loop) is None:
            return 0
        margin = margin_of(stable_delays(replace(record, loop=loop))) or 0
        return sum(bool(margin <= lengthened(loop, reserve).delay) for reserve in settings.RESERVES)

    def loses_volume(self, record: Record) -> bool:
        """Whether the region is less than half the plain one."""
        return loses_volume(record, self.plain)

    def _cost_ratio(self, record: Record) -> float:
        """The simulated cost over LQR's: the user's in the record's own region, or else that of `effort`."""
        if self.cost is None:
            return self.effort.ratio(record) if self.effort and record.level is None else 0.0
        starts = uniform_points(record.b, record.level, settings.COST_STARTS)[0]
        baseline = Baseline(record, self.cost, starts)
        return baseline.ratio(record) if np.isfinite(baseline.costs).all() else 0.0  # LQR lets a start escape

    @cached_property
    def effort(self) -> Baseline | None:
        """For a global law, LQR by Bryson's rule from the states' ranges. A required rate is no waste."""
        problem, model = self.problem, self.problem.model
        if not self._is_open or self.plain.level is not None or self.plain.input_limit:
            return None
        (linear, input_sizes), box = bryson_sizes(problem), search_box(problem, 1)
        sizes = zip(model.states + model.inputs, [*linear.sizes, *input_sizes], strict=True)
        cost = sp.Add(*(round_significant(size**-2, 2) * symbol**2 for symbol, size in sizes))
        starts = np.random.default_rng(0).uniform(box[:, 0], box[:, 1], (settings.EFFORT_STARTS, len(box)))
        return Baseline(self.plain, cost, starts, float(problem.required_rate))

    @cached_property
    def _weighs_effort(self) -> bool:
        """Whether another ellipsoid may well give a cheaper global law."""
        is_searched = self.problem.design.b is None and degree(self.plain.b) == 2
        return bool(is_searched and self.effort and self.effort.overpowers(self.plain))
