"""Constant inputs that keep the equilibrium, because G(0) ignores them, and may move its poles."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, product

import numpy as np
import sympy as sp

from koopsym.certificate.stability import jacobian
from koopsym.polynomials.rings import constant_term, to_coefficient
from koopsym.polynomials.rounding import round_significant
from koopsym.synthesis.linear import Linearisation
from koopsym.synthesis.problem import Problem
from koopsym.synthesis.units import state_scales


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
    sizes, wanted = state_scales(problem), float(problem.design.decay_rate or 0)
    for trial in chain(
        [problem], (replace(problem, offset=tuple(u)) for u in _offsets(problem, sizes, wanted))
    ):
        allowed = all((low or 0) <= 0 <= (high or 0) for low, high in trial.input_room)
        if allowed and Linearisation.of(trial, sizes).slowest_fixed_mode() < -wanted:
            return trial
    return problem


def _offsets(problem: Problem, sizes: np.ndarray, wanted: float) -> Iterator[sp.Matrix]:
    """Steps that move the poles by about the plant's speed, then points between the limits."""
    plain, steps = Linearisation.of(problem, sizes), []
    for direction in idle_directions(problem)[:3]:
        change = Linearisation.of(replace(problem, offset=tuple(direction)), sizes).A - plain.A
        steps.append(direction * round_significant(max(plain.rate, wanted) / np.linalg.norm(change, 2), 1))
    for size, signs in product((2, 5, 20) if steps else (), product((0, -1, 1), repeat=len(steps))):
        yield sum((size * sign * step for sign, step in zip(signs, steps, strict=True)), 0 * steps[0])
    basis = sp.Matrix.hstack(*resting_directions(problem))
    for share in (0.5, 0.25, 0.75, 0.05, 0.95):
        aim = [_between(low, high, share) for low, high in problem.input_room]
        weights = np.linalg.lstsq(np.array(basis, dtype=float), aim, rcond=None)[0]
        yield basis * sp.Matrix([round_significant(weight, 3) for weight in weights])


def _between(low: sp.Rational | None, high: sp.Rational | None, share: float) -> float:
    if low is not None and high is not None:
        return float(low + share * (high - low))
    return float(max(low or 0, 0) + min(high or 0, 0)) / share
