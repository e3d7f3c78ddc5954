"""A global law against LQR. Its effort depends on b far more than on the objective, so b is varied."""

import logging
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.linalg
import sympy as sp

from koopsym.certificate.cost import Running
from koopsym.certificate.estimates.feedback import feedback
from koopsym.certificate.record import Record
from koopsym.koopman import Model
from koopsym.polynomials.printer import readable, readable_name
from koopsym.polynomials.rounding import round_significant
from koopsym.synthesis.cost.simulation import Simulator, regulator
from koopsym.synthesis.linear import Linearisation, short_shape
from koopsym.synthesis.problem import Candidate, Problem
from koopsym.synthesis.program.ansatz import dense_ansatz
from koopsym.synthesis.program.joint import JointProgram, prove
from koopsym.synthesis.search.whole_space import SEARCH_GRAM, controller_degree, smallest_alpha
from koopsym.synthesis.units import search_box

log = logging.getLogger(__name__)

_STARTS = 40
_FRUGAL, _WASTEFUL = 2.0, 10.0
"""Costs over LQR's: one that is good enough, and one that the user is told of."""
_OVERPOWERING = 1.5
"""|Gu| over |F|. A law below this does little more than cancel the plant's own terms."""
_DRAWN_SHAPES, _NEARBY_SHAPES, _PROOFS = 40, 30, 3
_DECADES, _NUDGE = 0.75, 0.15
"""How far a size in LQR's weights is drawn from Bryson's, and by what share a nearby shape differs."""
_DECAY_SHARE = 0.25
"""Of LQR's slowest decay, which a law is asked to keep."""


class Effort(NamedTuple):
    """A law's mean simulated `cost` over LQR's, and its mean |Gu| over |F|."""

    cost: float
    push: float


def with_less_effort(problem: Problem, record: Record) -> Record:
    """The global `record`, or one for another b whose law costs far less; with a word on any waste."""
    if not any(problem.is_free) or problem.offset or record.input_limit:
        return record
    yardstick = _Yardstick(problem, record)
    effort = yardstick.effort(record)
    if effort.cost > _FRUGAL and effort.push > _OVERPOWERING and problem.design.b is None:
        record, effort = _cheapest(problem, record, effort, yardstick)
    if effort.cost <= _WASTEFUL:
        return record
    text = yardstick.sentence(record, effort)
    if effort.push > _OVERPOWERING:
        return replace(record, warnings=(*record.warnings, f"The law is WASTEFUL. {text}"))
    return replace(record, advice=(*record.advice, text))


class _Yardstick:
    """LQR by Bryson's rule: each state weighs by its range, and each input by its size in the data."""

    def __init__(self, problem: Problem, record: Record) -> None:
        model, box = problem.model, search_box(problem, 1)
        self.linear = Linearisation.of(problem, np.abs(box).max(axis=1))
        sampled = model.diagnostics.input_sizes if isinstance(model, Model) else ()
        self.input_sizes = np.array(sampled or self.linear.input_sizes)
        sizes = zip(model.states + model.inputs, [*self.linear.sizes, *self.input_sizes], strict=True)
        self._cost = sp.Add(*(round_significant(size**-2, 2) * symbol**2 for symbol, size in sizes))
        starts = np.random.default_rng(0).uniform(box[:, 0], box[:, 1], (_STARTS, len(box)))
        self._simulator = simulator = Simulator(record, Running.of(self._cost, model), starts)
        if rate := float(record.decay_rate or 0):  # speed that was asked for is no waste
            simulator.regulator = regulator(record, simulator.running, simulator.sizes, rate)
        self.regulator = simulator.regulator
        self._lqr = self._simulator.run(self._simulator.lqr).costs if self.regulator else np.array([np.nan])

    @np.errstate(all="ignore")
    def effort(self, record: Record) -> Effort:
        """On the starts that LQR brings to rest. With none, there is nothing to compare."""
        if not (settled := np.isfinite(self._lqr)).any():
            return Effort(0.0, 0.0)
        simulator, law = self._simulator, feedback(record)
        runs, drift = simulator.run(law), simulator.plant.rhs(simulator.starts)
        # A run that has not settled has cost at least what it has spent so far.
        costs = np.where(np.isnan(runs.costs), simulator.durations @ np.nan_to_num(runs.rates), runs.costs)
        forced = simulator.plant.rhs(simulator.starts, law(simulator.starts)) - drift
        push, own = (np.linalg.norm(rates / self.linear.sizes, axis=1).mean() for rates in (forced, drift))
        return Effort(float(costs[settled].sum() / self._lqr[settled].sum()), float(push / own))

    def size(self, record: Record) -> float:
        """The law's mean square over LQR's, at the starts. It takes no simulation."""
        laws, starts = (feedback(record), self._simulator.lqr), self._simulator.starts
        own, theirs = (np.sum((law(starts) / self.input_sizes) ** 2) for law in laws)
        return float(own / (theirs + 1e-300))

    def sentence(self, record: Record, effort: Effort) -> str:
        simulator, model = self._simulator, record.model
        own, theirs = (np.abs(law(simulator.starts)).max(axis=0) for law in (feedback(record), simulator.lqr))
        worst = int(np.argmax(own / self.input_sizes))
        reach = (
            f"|{readable_name(x)}| <= {size:.3g}"
            for x, size in zip(model.states, self.linear.sizes, strict=True)
        )
        return (
            f"In simulation from {', '.join(reach)}, the law costs about "
            f"{int(round_significant(effort.cost, 2)):,} times as much as LQR, and moves "
            f"{readable_name(model.inputs[worst])} by {own[worst]:.3g} where LQR takes {theirs[worst]:.3g}. "
            "No certificate for LQR was sought. For a frugal law on a region, give --input-limit, or the "
            f'cost of this comparison: --cost "{readable(self._cost)}".'
        )


def _cheapest(
    problem: Problem, record: Record, effort: Effort, yardstick: _Yardstick
) -> tuple[Record, Effort]:
    """The cheapest certificate found that is as strong as `record`."""
    for _, candidate in _proposals(problem, record, yardstick)[:_PROOFS]:
        if effort.cost > _FRUGAL and (found := prove(problem, candidate)):
            record, effort = min(
                (record, effort), (found, yardstick.effort(found)), key=lambda pair: pair[1].cost
            )
    return record, effort


def _proposals(problem: Problem, record: Record, yardstick: _Yardstick) -> list[tuple[float, Candidate]]:
    """Candidates by the size of their laws: LQR's ellipsoids for random weights, then some near the best."""
    design, linear, order = problem.design, yardstick.linear, controller_degree(problem)
    assert record.density is not None and yardstick.regulator is not None
    if problem.gram_size(order) > SEARCH_GRAM or (design.b_degree or 2) > 2:
        return []
    generator, ansatz = np.random.default_rng(design.seed), dense_ansatz(problem, order)
    pace = -_DECAY_SHARE * float(yardstick.regulator.poles.real.max())
    alphas = [record.density.alpha, record.density.alpha and (design.alpha or smallest_alpha(problem, 2))]
    B = linear.B * yardstick.input_sizes / linear.input_sizes
    found: list[tuple[float, Candidate]] = []
    for index in range(_DRAWN_SHAPES + _NEARBY_SHAPES):
        if index >= _DRAWN_SHAPES and found:
            best, change = found[0][1], generator.normal(size=linear.A.shape)
            root, alpha = np.linalg.cholesky(linear.form_of(best.b)), best.alpha
            P = root @ scipy.linalg.expm(_NUDGE * (change + change.T)) @ root.T
        else:
            states, inputs = (10 ** generator.uniform(-_DECADES, _DECADES, size) for size in B.shape)
            weighted = replace(linear, A=linear.A * states[:, None] / states, B=B * states[:, None] * inputs)
            if (lqr := weighted.regulator(float(design.decay_rate or 0))) is None:
                continue
            P, alpha = lqr[0] * np.outer(states, states), alphas[index % 2]
        log.info("trying another b, for a law of less effort")
        b = short_shape(P, linear.sizes, problem.plant.ring)
        candidate = Candidate(b, alpha, None, ansatz, pace, record.every_start)
        if weights := JointProgram(problem, candidate).propose():
            size = yardstick.size(problem.record(candidate, weights))
            found = sorted([*found, (size, candidate)], key=lambda pair: pair[0])
            if size <= 1:
                break
    return found
