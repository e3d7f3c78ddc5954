"""Constant inputs that keep the equilibrium, because G(0) ignores them, and may move its poles."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, product

import numpy as np
import sympy as sp

from koopsym.certificate.stability import jacobian
from koopsym.polynomials.rings import constant_term, to_coefficient
from koopsym.polynomials.rounding import round_significant
from koopsym.synthesis.pose import settings
from koopsym.synthesis.pose.problem import Problem
from koopsym.synthesis.start.linear import Linearisation


def resting_directions(problem: Problem) -> list[sp.Matrix]:
    """A basis of the inputs u with G(0)u = 0."""
    gains = [] if problem.fixed else problem.plant.nominal[1:]
    at_zero = [[sp.QQ.to_sympy(constant_term(entry)) for entry in gain.components] for gain in gains]
    return sp.Matrix(at_zero).T.nullspace() if gains else []


def idle_directions(problem: Problem) -> list[sp.Matrix]:
    """Those of them that change the linearisation."""
    slopes = [jacobian(gain.components) for gain in problem.plant.nominal[1:]]

    def moves_poles(direction: sp.Matrix) -> bool:
        parts = (slope * to_coefficient(u) for slope, u in zip(slopes, direction, strict=True))
        return any(sum(parts, 0 * slopes[0]).entries())

    return list(filter(moves_poles, resting_directions(problem)))


def with_offset(problem: Problem) -> Problem:
    """`problem` with the first u(0) tried that is within the limits and leaves it stabilisable."""
    if not resting_directions(problem):
        return problem
    wanted = float(problem.required_rate)
    for trial in chain([problem], (replace(problem, offset=tuple(u)) for u in _offsets(problem, wanted))):
        allowed = all((low or 0) <= 0 <= (high or 0) for low, high in trial.input_room)
        if allowed and Linearisation.of(trial).slowest_fixed_mode < -wanted:
            return trial
    return problem


def _offsets(problem: Problem, wanted: float) -> Iterator[sp.Matrix]:
    """Steps that move the poles by about the plant's speed, then points between the limits."""
    plain, steps = Linearisation.of(problem), []
    for direction in idle_directions(problem)[: settings.OFFSET_DIRECTIONS]:
        change = Linearisation.of(replace(problem, offset=tuple(direction))).A - plain.A
        steps.append(direction * round_significant(max(plain.speed, wanted) / np.linalg.norm(change, 2), 1))
    sizes = settings.OFFSET_STEPS if steps else ()
    for size, signs in product(sizes, product((0, -1, 1), repeat=len(steps))):
        yield sum((size * sign * step for sign, step in zip(signs, steps, strict=True)), 0 * steps[0])
    basis = sp.Matrix.hstack(*resting_directions(problem))
    for share in settings.OFFSET_SHARES:
        aim = [_between(low, high, share) for low, high in problem.input_room]
        weights = np.linalg.lstsq(np.array(basis, dtype=float), aim, rcond=None)[0]
        yield basis * sp.Matrix([round_significant(weight, settings.SET_DIGITS) for weight in weights])


def _between(low: sp.Rational | None, high: sp.Rational | None, share: float) -> float:
    if low is not None and high is not None:
        return float(low + share * (high - low))
    return float(max(low or 0, 0) + min(high or 0, 0)) / share
