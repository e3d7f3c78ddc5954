"""From a problem to a short linear law that meets its loop."""

import logging
import operator
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import sympy as sp

from koopsym.certificate.cost import Running
from koopsym.certificate.estimates.costs import quadratic_weights
from koopsym.certificate.estimates.delays import LinearLoop, gaps
from koopsym.certificate.loop import Loop
from koopsym.polynomials.rings import to_coefficient
from koopsym.polynomials.rounding import round_significant
from koopsym.synthesis.improve import settings
from koopsym.synthesis.improve.laws.tuning import Task, Tuner
from koopsym.synthesis.pose.models import as_ellipsoids, confidence_sets
from koopsym.synthesis.pose.problem import Problem
from koopsym.synthesis.pose.units import half_widths, search_box
from koopsym.synthesis.rounding.digits import fewest_digits, short_floats
from koopsym.synthesis.settings import RESERVES
from koopsym.synthesis.start.linear import Linearisation
from koopsym.synthesis.start.robust import ErrorBound, error_bounds

log = logging.getLogger(__name__)


def tuned_laws(problem: Problem, cost: sp.Expr | None = None) -> Iterator[Problem]:
    """For a loop, a law that reads what is measured, and lowers `cost` with the most delay in reserve."""
    if problem.loop is None or problem.fixed:
        return
    task, (a, *numerators) = _task(problem, problem.loop, cost), problem.base_weights
    free = np.array(problem.is_free)
    posed = (as_ellipsoids(replace(problem, confidence_set=models)) for models in confidence_sets(problem))
    error_sets = [errors for each in posed if (errors := error_bounds(each, task.sizes))]
    if (gains := _without_gaps(task, error_sets)) is not None:
        laws = [sum(map(operator.mul, a.ring.gens, map(to_coefficient, row))) for row in gains * np.c_[free]]
        yield problem.with_law([a, *(c + a * law for c, law in zip(numerators, laws, strict=True))], "loop")


def _without_gaps(task: Task, error_sets: list[list[ErrorBound]]) -> np.ndarray | None:
    """Short gains that survive every shorter delay too; or else the first that survive the loop's own."""
    first = None
    for _ in range(settings.GAP_ROUNDS):
        if (found := _with_reserve(task, error_sets)) is None:
            break
        gains = _shortened(task, found)
        if not (unstable := gaps(LinearLoop(task.A, task.B, gains).stable_delays(task.loop))):
            return gains
        first = gains if first is None else first
        middles = [round_significant((low + high) / 2, settings.LOOP_DIGITS) for low, high in unstable]
        task = replace(task, shorter=(*task.shorter, *middles[: settings.GAP_ROUNDS]))
    return first


def _with_reserve(task: Task, error_sets: list[list[ErrorBound]]) -> np.ndarray | None:
    """Some reserve is given up to cover a confidence set; if none can be covered, it is all kept."""
    plain = None
    for reserve in RESERVES:
        log.info("tuning a linear law for the sampled loop, with %s more lag in reserve", f"{reserve:.0%}")
        if (gains := Tuner(task).gains(reserve)) is None:
            continue
        plain, within_reach = gains if plain is None else plain, []
        for errors in error_sets:
            robust, error_gain = Tuner(replace(task, errors=errors)).with_room(gains, reserve)
            if error_gain < settings.COVERED_GAIN:
                return robust
            if error_gain < settings.HOPELESS_GAIN:
                within_reach.append(errors)
        if not (error_sets := within_reach) or reserve <= settings.LEAST_ROBUST_RESERVE:
            break
    return plain


def _shortened(task: Task, gains: np.ndarray) -> np.ndarray:
    """With the fewest digits that keep nearly all of the decay."""
    effects = np.abs(gains) * task.sizes / task.input_sizes[:, None]

    def rounded(digits: int) -> np.ndarray:
        return short_floats(np.where(effects > 10.0**-digits * effects.max(), gains, 0), digits)

    def decays(K: np.ndarray) -> np.ndarray:
        slowest = np.linalg.eigvals(task.A + task.B @ K).real.max() + task.decay
        return -np.array([slowest, LinearLoop(task.A, task.B, K).growth(task.loop)])

    least = settings.KEPT_LOOP_DECAY * decays(gains)
    return fewest_digits(rounded, lambda K: (decays(K) > least).all(), settings.LOOP_DIGITS)


def _task(problem: Problem, loop: Loop, cost: sp.Expr | None) -> Task:
    """Without a `cost`, Bryson's rule: a state weighs by its range, and an input by its limit or its log."""
    widths = np.ptp(search_box(problem, 1), axis=1)
    sizes = np.maximum(half_widths(problem, 1), settings.LEAST_HALF_WIDTH * widths)
    (A, B, _), *others = LinearLoop.each(problem.statement, problem.base_weights)
    whole, corners = Linearisation.of(problem, sizes), [(A, B * problem.is_free) for A, B, _ in others]
    B, own = B * problem.is_free, len(sizes) - len(loop.rates)
    input_sizes = Linearisation.scaled(A[:own, :own], B[:own], sizes[:own], whole.speed).input_sizes
    for ranges in (problem.model.input_range or (), problem.input_room):  # a limit has the last word
        for j, ends in enumerate(ranges):
            input_sizes[j] = min((abs(end) for end in ends if end), default=input_sizes[j])
    Q, R = np.diag((np.arange(len(sizes)) < own) / sizes**2), np.diag(input_sizes**-2)
    if cost is not None:
        Q, R = quadratic_weights(Running.of(cost, problem.model), sizes)
    return Task(A, B, loop, sizes, input_sizes, Q, R, whole.decay, others=corners)
