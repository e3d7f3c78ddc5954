"""Simulated evidence that a closed loop has no global certificate. It only saves programs."""

from contextlib import suppress
from itertools import count

import numpy as np

from koopsym.polynomials.numeric import numeric_function
from koopsym.synthesis.pose.problem import Problem
from koopsym.synthesis.pose.units import column_rates, state_scales
from koopsym.synthesis.start import settings
from koopsym.systems import System
from koopsym.systems.simulation import simulate


class _OutOfWork(Exception):
    """The simulation has used its evaluations, as a fast oscillation would."""


@np.errstate(all="ignore")
def misses_equilibrium(problem: Problem) -> bool:
    """Whether random starts escape to infinity or reach another stable equilibrium, under the known law.

    Either holds for an open set of starts, so it rules out a density too. A saddle does not, and nor does
    a start that is merely slow or goes far out.
    """
    sizes, generator, calls = state_scales(problem), np.random.default_rng(0), count()
    loop = System(problem.model.states, [entry.as_expr() for entry in problem.base_field])
    radii = np.geomspace(*settings.ESCAPE_REACH, settings.ESCAPE_STARTS)[:, None]
    points = radii * sizes * generator.standard_normal((len(radii), len(sizes)))
    speed = column_rates(problem.plant.nominal, sizes)[0] * float(problem.base_weights[0].coeff(1))

    def no_input(x: np.ndarray) -> np.ndarray:
        if next(calls) > settings.ESCAPE_WORK:
            raise _OutOfWork
        return x[:, :0]

    with suppress(_OutOfWork):
        for horizon in settings.ESCAPE_HORIZONS:
            points = simulate(loop, no_input, points, [0, horizon / speed], settings.ESCAPE_TOLERANCE)[-1]
            if np.isnan(points).any() or _is_near_other_sink(problem, points, sizes):
                return True
    return False


def _is_near_other_sink(problem: Problem, points: np.ndarray, sizes: np.ndarray) -> bool:
    """Whether Newton's method takes one of the `points` to a stable equilibrium other than the origin."""
    field, ring = problem.base_field, problem.plant.ring
    entries = (entry for rate in field for entry in (rate, *map(rate.diff, ring.gens)))
    evaluate = numeric_function((entry.as_expr() for entry in entries), ring.symbols)
    for _ in range(settings.REST_STEPS):
        values = np.nan_to_num(evaluate(points)).reshape(*points.shape, -1) / sizes[:, None]
        rates, slopes = values[..., :1], values[..., 1:] * sizes
        steps = (np.linalg.pinv(slopes) @ rates)[..., 0]
        points = points - steps * sizes
    distances, poles = np.linalg.norm(points / sizes, axis=1), np.linalg.eigvals(slopes)
    is_at_rest = np.linalg.norm(steps, axis=1) < settings.REST_ACCURACY * distances
    is_stable = poles.real.max(axis=1) < -settings.ZERO_POLE * np.abs(poles).max(axis=1)
    return bool((is_at_rest & is_stable & (distances > settings.REST_ACCURACY)).any())
