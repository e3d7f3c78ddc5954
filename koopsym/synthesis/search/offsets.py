"""Constant inputs that keep the equilibrium, because G(0) ignores them, and yet move its poles."""

from dataclasses import replace
from itertools import product

import numpy as np
import sympy as sp

from koopsym.certificate.stability import jacobian
from koopsym.polynomials import round_significant
from koopsym.polynomials.rings import constant_term, to_coefficient
from koopsym.synthesis.linear import Linearisation
from koopsym.synthesis.problem import Problem
from koopsym.synthesis.units import state_scales


def idle_directions(problem: Problem) -> list[tuple[sp.Rational, ...]]:
    """A basis of the inputs u with G(0)u = 0, less those that leave the linearisation as it is."""
    gains = problem.plant.nominal[1:]
    if problem.fixed or not gains:
        return []
    at_zero = sp.Matrix(
        [[sp.QQ.to_sympy(constant_term(entry)) for entry in gain.components] for gain in gains]
    )
    slopes = [jacobian(gain.components) for gain in gains]
    return [
        tuple(direction)
        for direction in at_zero.T.nullspace()
        if any(
            sum(
                (s * to_coefficient(u) for s, u in zip(slopes, direction, strict=True)), 0 * slopes[0]
            ).entries()
        )
    ]


def with_offset(problem: Problem) -> Problem:
    """`problem` with the least u(0) tried that makes its linearisation stabilisable, if zero does not."""
    sizes, wanted = state_scales(problem), float(problem.design.decay_rate or 0)
    plain = Linearisation.of(problem, sizes)
    if plain.slowest_fixed_mode() < -wanted or not (directions := idle_directions(problem)[:3]):
        return problem
    speed, steps = max(plain.rate, wanted), []
    for direction in directions:
        change = Linearisation.of(replace(problem, offset=direction), sizes).A - plain.A
        steps.append(sp.Matrix(direction) * round_significant(speed / np.linalg.norm(change, 2), 1))
    for size, signs in product(
        (2, 5, 20, sp.Rational(3, 2), sp.Rational(11, 10)), product((0, -1, 1), repeat=len(steps))
    ):
        offset = tuple(
            sum((size * sign * step for sign, step in zip(signs, steps, strict=True)), 0 * steps[0])
        )
        pairs = zip(offset, problem.input_room, strict=True)
        allowed = all((low is None or low <= u) and (high is None or u <= high) for u, (low, high) in pairs)
        trial = replace(problem, offset=offset)
        if allowed and Linearisation.of(trial, sizes).slowest_fixed_mode() < -wanted:
            return trial
    return problem
