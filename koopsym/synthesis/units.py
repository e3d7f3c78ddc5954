"""Natural sizes of the states and inputs, so that no search depends on the user's units."""

import math
from collections.abc import Iterable
from itertools import product

import numpy as np
import sympy as sp

from koopsym.certificate.estimates.extent import extent
from koopsym.certificate.plant import Columns
from koopsym.polynomials import Monomial, Poly, degree
from koopsym.polynomials.numeric import evaluate
from koopsym.polynomials.rounding import floor_significant
from koopsym.synthesis.problem import Problem
from koopsym.systems.filtered import FilteredSystem, with_estimates

DEFAULT_REACH = 10
"""With no data and no box, a region may reach this many times each state's natural size."""


def power_of_ten(value: float) -> int:
    """The exponent of the power of ten that is nearest to a positive `value`."""
    return round(math.log10(value)) if value > 0 else 0


def search_box(problem: Problem, default: float) -> np.ndarray:
    """A (low, high) row per state, in deviations: inside the data's range and the user's box.

    An end that neither of them bounds is `default` times the state's natural size.
    """
    ranges, rows = problem.model.data_range or [(None, None)] * len(problem.design.box), []
    for given, logged, size in zip(problem.design.box, ranges, state_scales(problem), strict=True):
        lows, highs = ([end for end in ends if end is not None] for ends in zip(given, logged, strict=True))
        rows.append([max(lows, default=-default * size), min(highs, default=default * size)])
    return np.array(rows, dtype=float)


def half_widths(problem: Problem, default: float) -> np.ndarray:
    """How far each state may go from the equilibrium, both ways, in the `search_box`."""
    return (search_box(problem, default) * [-1, 1]).min(axis=1)


def level_within(b: Poly, box: np.ndarray, near: np.ndarray | None = None) -> sp.Rational:
    """The highest short level at which b's region lies in `box`: the least value of b on its faces.

    For an ellipsoid that is a formula. Otherwise it is searched, also from the points `near` the faces.
    """
    if degree(b) == 2:
        return floor_significant(((np.abs(box).min(axis=1) / extent(b, 1)) ** 2).min() * (1 - 1e-9), 3)
    generator, least, width = np.random.default_rng(0), np.inf, box[:, 1] - box[:, 0]
    for index, end in product(range(len(box)), (0, 1)):
        points = generator.uniform(box[:, 0], box[:, 1], (300, len(box))) * generator.random((300, 1))
        points = points if near is None else np.vstack([points, np.clip(near, *box.T)])
        for step in np.geomspace(0.1, 1e-4, 14):
            points[:, index] = box[index, end]
            best = points[np.argsort(values := evaluate(b, points))[:5]]
            moves = step * width * generator.standard_normal((30, *best.shape))
            points = np.vstack([best, np.clip(best + moves, *box.T).reshape(-1, len(box))])
        least = min(least, values.min())
    return floor_significant(0.999 * least, 3)


def state_scales(problem: Problem) -> np.ndarray:
    """A power of ten per state: from the data's range, or else the one that evens out the coefficients."""
    if problem.model.data_range:
        sizes: Iterable[float] = (float(high - low) / 6 for low, high in problem.model.data_range)
        return np.array([10.0 ** power_of_ten(size) for size in sizes])
    columns, count = problem.plant.nominal, len(problem.model.states)
    # A rate filter is far faster than its plant, and its estimates have the size of their rates.
    rates = problem.system.rates if isinstance(problem.system, FilteredSystem) else ()
    rows, logs, own = [], [], count - len(rates)
    for column, field in enumerate(columns):
        for row, entry in enumerate(field.components[:own]):
            # A series has tiny high-order terms that say nothing about size.
            for monomial, value in entry.items():
                if problem.equations is None or sum(monomial) <= 1:
                    rows.append([*(np.array(monomial) - np.eye(count)[row]), *np.eye(len(columns))[column]])
                    logs.append(-math.log10(abs(value)))
    # The unknowns are the states' exponents and a free factor per column; ties go to the user's units.
    prior = 0.3 * np.eye(count, count + len(columns))
    exponents = np.linalg.lstsq(np.vstack([*rows, *prior]), np.array([*logs, *np.zeros(count)]), rcond=None)[
        0
    ]
    exponents = np.array(with_estimates(list(exponents[:own]), rates))
    return 10.0 ** np.trunc(exponents + 0.1 * np.sign(exponents))


def monomial_size(monomial: Monomial, sizes: np.ndarray) -> float:
    """The monomial's value where each state has the given size."""
    return float(np.prod(sizes ** np.array(monomial)))


def column_rates(columns: Columns, sizes: np.ndarray) -> np.ndarray:
    """How fast F, and each Gⱼ under a unit input, can move a state of the given `sizes`, relative to them."""
    rates = [
        max(
            sum(abs(float(value)) * monomial_size(monomial, sizes) for monomial, value in entry.items())
            / size
            for entry, size in zip(field.components, sizes, strict=True)
        )
        for field in columns
    ]
    return np.array([rate or 1.0 for rate in rates])
