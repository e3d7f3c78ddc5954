"""For a fixed b and α the law is the paper's convex program, so a bisection finds the highest level."""

import logging
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import sympy as sp

from koopsym.certificate.estimates.extent import level_within
from koopsym.polynomials.rounding import ceil_significant
from koopsym.synthesis.improve import settings
from koopsym.synthesis.improve.regions import affordable_law_degree
from koopsym.synthesis.pose.problem import Candidate, Problem
from koopsym.synthesis.prove.ansatz import dense_ansatz
from koopsym.synthesis.prove.joint import is_feasible
from koopsym.synthesis.rounding.digits import short_ellipsoid, short_level
from koopsym.synthesis.rounding.levels import start_level
from koopsym.synthesis.rounding.settings import LEVEL_DIGITS
from koopsym.synthesis.start import settings as first_guess
from koopsym.synthesis.start.linear import Linearisation

log = logging.getLogger(__name__)


def density_candidates(
    problem: Problem, box: np.ndarray, seed: Candidate | None = None
) -> Iterator[Candidate]:
    """The user's b, or else the `seed`'s and LQR's, each with its α and the highest level that fits `box`."""
    design, linear = problem.design, Linearisation.of(problem, np.abs(box).min(axis=1))
    order = design.controller_degree or affordable_law_degree(problem, problem.a_degree) + problem.a_degree
    regulator, first = linear.regulator(linear.decay), sp.Integer(len(box))
    P = regulator.P if regulator else np.eye(len(box))
    shapes = [design.b] if design.b else [short_ellipsoid(P, linear.sizes, problem.plant.ring)]
    # A family, or errors bounded only in value, need a Lyapunov function too, with the seed's balances.
    has_errors, balances = bool(problem.plant.errors or problem.family), seed.balances if seed else ()
    for b in dict.fromkeys([*([seed.b] if seed else []), *([] if has_errors else shapes)]):
        margin = first_guess.REGIONAL_DECAY_SHARE * linear.sensible_rate(b) if any(problem.is_free) else 0.0
        margin = min(margin, seed.decay_margin) if seed else margin
        if design.alpha:
            alphas = [design.alpha]
        elif linear.can_screen(b):
            least = linear.least_alpha(b, first, margin, design)
            alphas = [first_guess.REGIONAL_ALPHA_FACTOR * least] if least else []
        else:
            alphas = [first_guess.UNSCREENED_ALPHA_FACTOR * first, first + 1, first + sp.S.Half]
        for alpha in alphas:
            level = short_level(level_within(b, box))
            yield Candidate(b, alpha, level, dense_ansatz(problem, order), margin, has_errors, balances)


def highest_levels(
    problem: Problem, box: np.ndarray, seed: Candidate | None, least: float
) -> Iterator[Candidate]:
    """Each candidate at its highest feasible level, down to the `least` share of its radius; then lower."""
    for start in density_candidates(problem, box, seed):
        lowest = start_level(problem, start.b)
        if found := _highest(problem, start, least, lowest):
            first = "1" if found.level == start.level else settings.LEVEL_RETREATS[0]
            shares = map(sp.Rational, (first, *settings.LEVEL_RETREATS[1:]))
            for level in dict.fromkeys(max(short_level(found.level * share), lowest) for share in shares):
                yield replace(found, level=level)


def _highest(problem: Problem, start: Candidate, smallest: float, lowest: sp.Rational) -> Candidate | None:
    if (high := float(start.level or 0)) <= lowest:
        return None
    log.info("trying the whole region")
    simple = replace(start, ansatz=dense_ansatz(problem, 1 + problem.a_degree))
    for whole in [start] if problem.design.controller_degree or simple == start else [simple, start]:
        if is_feasible(problem, whole):
            return whole
    best, low, stride = None, high * max(smallest**2, settings.LOWEST_LEVEL), settings.FIRST_STRIDE
    low = max(low, float(lowest))
    accuracy = settings.COSTLY_LEVEL_ACCURACY if problem.plant.perturbations else settings.LEVEL_ACCURACY
    while high > accuracy * low:  # descend in ever longer strides to a feasible level, then bisect
        level = ceil_significant(math.sqrt(low * high) if best else max(high / stride, low), LEVEL_DIGITS)
        log.info("trying the level %.3g", float(level))
        if is_feasible(problem, trial := replace(start, level=level)):
            best, low = trial, float(level)
        else:
            high, stride = float(level), 2 * stride
    return best
