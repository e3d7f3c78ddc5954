"""A robust region for a given law. Its linear part is a convex problem, which is solved outright.

A loop with a filter has modes of very different speeds, and leaves b so little freedom that growth on samples
may not find it.
"""

import logging
import math
from typing import NamedTuple

import numpy as np

from koopsym.certificate.estimates.extent import extent
from koopsym.certificate.record import Record
from koopsym.certificate.stability import jacobian, quadratic_form
from koopsym.polynomials import degree
from koopsym.polynomials.numeric import float_matrix
from koopsym.polynomials.rounding import floor_significant, round_significant
from koopsym.synthesis.linear import Linearisation, quadratic
from koopsym.synthesis.problem import Candidate, Problem
from koopsym.synthesis.program.known_law import prove_law
from koopsym.synthesis.robust_ellipsoid import largest_ellipsoid
from koopsym.synthesis.search.logged_inputs import is_useful, region_search, within_the_log
from koopsym.synthesis.small_gain import error_bounds, least_gain

log = logging.getLogger(__name__)

_LEVELS = (0.998, 0.7, *0.5 ** np.arange(1, 10))
_ENOUGH = 0.25
"""The share of the highest level at which growth on samples has too little to add."""


class _Shape(NamedTuple):
    """The ellipsoid xᵀ·`form`·x ≤ 1, with the `balances` under which it is invariant near the equilibrium."""

    problem: Problem
    form: np.ndarray
    balances: np.ndarray


def search_robustly(problem: Problem, box: np.ndarray, smallest: float) -> Record | None:
    """The larger of the linear part's ellipsoid and a grown region, if it reaches the share `smallest`."""
    if is_hopeless(problem, box):
        return None
    design = problem.design
    is_plain = degree(problem.base_weights[0]) == 0 and not (design.a_degree or design.alpha or design.b)
    if not is_plain or (design.b_degree or 2) > 2 or not (shape := _limited_shape(problem, box)):
        return region_search(problem, box).run(smallest)
    record, share = _proved(shape, box, smallest)
    # No ellipsoid is larger than the full one, and a b of a higher degree is grown only in few states.
    if record and share >= _ENOUGH and (len(box) > 3 or design.b_degree) and not design.saturate:
        return record
    found = filter(None, (record, region_search(problem, box).run(smallest)))
    return max(found, key=lambda each: (degree(each.b), _log_radius(_form(each))), default=None)


def is_hopeless(problem: Problem, box: np.ndarray) -> bool:
    """Whether the errors' linear part already leaves a fixed law no quadratic part for b."""
    sizes = np.abs(box).min(axis=1)
    linear, errors = (
        Linearisation.of(problem, sizes),
        error_bounds(problem.plant, problem.base_weights, sizes),
    )
    closed = linear.A + float(problem.design.decay_rate or 0) * np.eye(len(sizes))
    if not (errors and problem.fixed) or np.linalg.eigvals(closed).real.max() > -1e-9 * linear.rate:
        return False
    return least_gain(closed, errors, np.zeros(linear.B.T.shape))[0] >= 1


def _form(record: Record) -> np.ndarray:
    return float_matrix(quadratic_form(record.b)) / float(record.level or 1)


def _log_radius(form: np.ndarray) -> float:
    return -float(np.linalg.slogdet(form)[1]) / 2 / len(form)


def _limited_shape(problem: Problem, box: np.ndarray) -> _Shape | None:
    free, within = _shape(problem, box), within_the_log(problem)
    if free is None or within is None or (limited := _shape(within, box)) is None:
        return free
    return limited if is_useful(_log_radius(limited.form), box, lambda: _log_radius(free.form)) else free


def _shape(problem: Problem, box: np.ndarray) -> _Shape | None:
    sizes, weights = np.abs(box).min(axis=1), problem.base_weights
    errors = error_bounds(problem.plant, weights, sizes)
    if not errors or len(errors) < len(problem.plant.errors):
        return None
    log.info("finding the largest ellipsoid for the law's linear part")
    walls, a = list(np.eye(len(sizes))), float(weights[0].LC)
    for c, ends in zip(weights[1:], problem.input_room, strict=True):
        if room := [abs(float(end)) for end in ends if end]:
            walls.append(float_matrix(jacobian([c]))[0] * sizes / a / min(room))
    decay = 1.02 * float(problem.design.decay_rate or 0) * np.eye(len(sizes))
    try:
        found = largest_ellipsoid(Linearisation.of(problem, sizes).A + decay, errors, np.array(walls))
    except np.linalg.LinAlgError:  # too close to the edge for doubles
        return None
    if found is None:
        return None
    balances = a * found[1] / [2 * error.length**2 for error in errors]
    return _Shape(problem, np.linalg.inv(found[0]) / np.outer(sizes, sizes), balances)


def _proved(shape: _Shape, box: np.ndarray, smallest: float) -> tuple[Record | None, float]:
    """The first level that is proved, with its share of the highest."""
    problem, scale = shape.problem, 10.0 ** -round(np.log10(np.diag(shape.form)).mean())
    for digits in range(3, 14):
        b = quadratic(shape.form * scale, problem.plant.ring, digits)
        ratios = np.linalg.eigvals(np.linalg.solve(shape.form * scale, float_matrix(quadratic_form(b))))
        if np.abs(ratios - 1).max() < 1e-4:
            break
    balances = tuple(round_significant(balance / scale, 5) for balance in shape.balances)
    for share in _LEVELS:
        level = floor_significant(share * scale * (1 + 1e-9), 3)
        if (extent(b, level) / np.abs(box).min(axis=1)).max() < smallest:
            break
        log.info("proving an ellipsoid up to the level %.3g", float(level))
        if record := prove_law(problem, problem.record(Candidate(b, None, level, (), 0.0, True, balances))):
            return record, share
    return None, math.nan
