"""From a problem to short linear laws that meet its loop."""

import logging
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from koopsym.certificate import Statement, Verdict
from koopsym.certificate.estimates.delays import LinearLoop, gaps
from koopsym.certificate.loop import Loop
from koopsym.polynomials import Poly
from koopsym.polynomials.rings import to_coefficient
from koopsym.polynomials.rounding import round_significant
from koopsym.synthesis.linear import Linearisation
from koopsym.synthesis.loop.tuning import RESERVES, Task, Tuner
from koopsym.synthesis.problem import Problem
from koopsym.synthesis.search.model_sets import as_ellipsoids
from koopsym.synthesis.small_gain import ErrorBound, error_bounds
from koopsym.synthesis.units import half_widths, search_box

log = logging.getLogger(__name__)

_LEAST_RESERVE = 0.2
_GAP_ROUNDS = 4
"""How often the law is tuned with further unstable delays, and how many are added each time."""
_COVERED, _OUT_OF_REACH = 0.96, 1.3
"""Peak gains of the errors: one that leaves a certificate room, and one that less reserve will not mend."""


def linear_law(problem: Problem, loop: Loop) -> tuple[Poly, ...] | None:
    """The weights (a, c) of a law that reads only what is measured, with the most reserve that was found."""
    task = _task(problem, loop)
    if (gains := _without_gaps(task, list(_error_sets(problem, task.sizes)))) is None:
        return None
    a, *numerators = problem.base_weights
    rows = zip(numerators, gains, problem.is_free, strict=True)
    return a, *(c + a * _linear_form(row, a) if free else c for c, row, free in rows)


def _without_gaps(task: Task, error_sets: list[list[ErrorBound]]) -> np.ndarray | None:
    """Short gains that survive every shorter delay too; or else the first that survive the loop's own."""
    first = None
    for _ in range(_GAP_ROUNDS):
        if (tuned := _tuned(task, error_sets)) is None:
            break
        gains = _shortened(task, tuned)
        if not (unstable := gaps(LinearLoop(task.A, task.B, gains).stable_delays(task.loop))):
            return gains
        first = gains if first is None else first
        middles = (round_significant((low + high) / 2, 3) for low, high in unstable[:_GAP_ROUNDS])
        task = replace(task, shorter=(*task.shorter, *middles))
    return first


def _tuned(task: Task, error_sets: list[list[ErrorBound]]) -> np.ndarray | None:
    """Some reserve is given up to cover a confidence set; if none can be covered, it is all kept."""
    plain = None
    for reserve in RESERVES:
        log.info("tuning a linear law for the sampled loop, with %.0f%% more lag in reserve", 100 * reserve)
        if (gains := Tuner(task).gains(reserve)) is None:
            continue
        plain, within_reach = gains if plain is None else plain, []
        for errors in error_sets:
            robust, error_gain = Tuner(replace(task, errors=errors)).with_room(gains, reserve)
            if error_gain < _COVERED:
                return robust
            within_reach += [errors] * (error_gain < _OUT_OF_REACH)
        if not (error_sets := within_reach) or reserve <= _LEAST_RESERVE:
            break
    return plain


def _linear_form(row: np.ndarray, like: Poly) -> Poly:
    terms = zip(like.ring.gens, row, strict=True)
    return sum((x * to_coefficient(round_significant(gain, 12)) for x, gain in terms), like.ring.zero)


def _shortened(task: Task, gains: np.ndarray) -> np.ndarray:
    """With the fewest digits, from 3, that keep nearly all of the decay."""

    def decays(K: np.ndarray) -> np.ndarray:
        slowest = np.linalg.eigvals(task.A + task.B @ K).real.max() + task.decay
        return -np.array([slowest, LinearLoop(task.A, task.B, K).growth(task.loop)])

    effects = np.abs(gains) * task.sizes / task.input_sizes[:, None]
    for digits in range(3, 12):
        kept = np.where(effects > 10.0**-digits * effects.max(), gains, 0)
        short = np.array([[float(round_significant(gain, digits)) for gain in row] for row in kept])
        if (decays(short) > 0.9 * decays(gains)).all():
            return short
    return gains


def _task(problem: Problem, loop: Loop) -> Task:
    """Each state counts in units of its range, and each input in units of its limit or logged range."""
    # A log that barely crosses the equilibrium in a state does not mean that it must be held tight.
    sizes = np.maximum(half_widths(problem, 1), np.ptp(search_box(problem, 1), axis=1) / 8)
    linear = LinearLoop.of(Statement(problem.system, Verdict.NONE), list(problem.base_weights))
    own = len(sizes) - len(loop.rates)
    A, B = linear.A, linear.B * problem.is_free
    natural = _natural_inputs(A[:own, :own], B[:own], sizes[:own], Linearisation.of(problem, sizes).rate)
    logged = problem.model.input_range or [(None, None)] * len(natural)
    input_sizes = np.array(
        [
            next((float(min(found)) for ends in given if (found := [abs(e) for e in ends if e])), size)
            for *given, size in zip(problem.input_room, logged, natural, strict=True)
        ]
    )
    Q, R = np.diag((np.arange(len(sizes)) < own) / sizes**2), np.diag(input_sizes**-2)
    decay = 1.1 * float(problem.design.decay_rate or 0)
    return Task(A, B, loop, sizes, input_sizes, Q, R, decay)


def _natural_inputs(A: np.ndarray, B: np.ndarray, sizes: np.ndarray, fallback: float) -> np.ndarray:
    """Inputs that move the plant about as fast as it moves by itself."""
    scaled = A * sizes / sizes[:, None]
    radius, norm = np.abs(np.linalg.eigvals(scaled)).max(), np.linalg.norm(scaled, 2)
    rate = float(radius if radius > 1e-3 * norm else norm) or fallback
    return rate / np.array([np.linalg.norm(column / sizes) or rate for column in B.T])


def _error_sets(problem: Problem, sizes: np.ndarray) -> Iterator[list[ErrorBound]]:
    """The linear part of each confidence set, the widest first."""
    distinct = {
        models.coefficients: models for models in problem.model.confidence_sets if models.coefficients
    }
    for models in distinct.values() if problem.design.robust else ():
        plant = as_ellipsoids(problem, models).plant
        if errors := error_bounds(plant, problem.base_weights, sizes):
            yield errors
