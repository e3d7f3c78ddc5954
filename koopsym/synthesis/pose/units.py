"""Natural sizes of the states and inputs, so that no search depends on the user's units."""

import math

import numpy as np

from koopsym.certificate.plant import Columns
from koopsym.polynomials import Monomial, Poly
from koopsym.synthesis.pose import settings
from koopsym.synthesis.pose.problem import Problem
from koopsym.synthesis.pose.semialgebraic import start_reach
from koopsym.synthesis.rounding.digits import power_of_ten
from koopsym.systems.filtered import FilteredSystem, with_estimates


def search_box(problem: Problem, default: float | np.ndarray) -> np.ndarray:
    """A (low, high) row per state, in deviations: inside the data's range and the user's box.

    An end that neither of them bounds is `default` times the state's natural size, or more to leave
    room about a start set.
    """
    sizes = state_scales(problem)
    if problem.design.scope != "global":  # there the starts may be unbounded
        default = np.maximum(default, settings.START_ROOM * (start_reach(problem.statement) / sizes).max())
    ranges, rows = problem.model.data_range or [(None, None)] * len(problem.design.box), []
    for given, logged, size in zip(problem.design.box, ranges, default * sizes, strict=True):
        lows, highs = ([end for end in ends if end is not None] for ends in zip(given, logged, strict=True))
        rows.append([max(lows, default=-size), min(highs, default=size)])
    return np.array(rows, dtype=float)


def region_box(problem: Problem) -> np.ndarray:
    """The box that a region must stay in: also within the one on which any equations are enclosed."""
    box = search_box(problem, settings.DEFAULT_REACH)
    for index, ends in enumerate(problem.equations.box if problem.equations else ()):
        if ends:
            box[index] = np.clip(box[index], float(ends[0]), float(ends[1]))
    return box


def half_widths(problem: Problem, default: float) -> np.ndarray:
    """How far each state may go from the equilibrium, both ways, in the `search_box`."""
    return (search_box(problem, default) * [-1, 1]).min(axis=1)


def state_scales(problem: Problem) -> np.ndarray:
    """A power of ten per state: from the data's range, or else the one that evens out the coefficients."""
    if problem.model.data_range:
        sizes = np.ptp(np.array(problem.model.data_range, dtype=float), axis=1) / settings.RANGE_IN_SIZES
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
    prior = settings.UNITS_PRIOR * np.eye(count, count + len(columns))
    wanted = np.array([*logs, *np.zeros(count)])
    exponents = np.linalg.lstsq(np.vstack([*rows, *prior]), wanted, rcond=None)[0]
    exponents = np.array(with_estimates(list(exponents[:own]), rates))
    return 10.0 ** np.trunc(exponents + settings.UNITS_ROUNDING * np.sign(exponents))


def monomial_size(monomial: Monomial, sizes: np.ndarray) -> float:
    """The monomial's value where each state has the given size."""
    return float(np.prod(sizes ** np.array(monomial)))


def column_rates(columns: Columns, sizes: np.ndarray) -> np.ndarray:
    """How fast F, and each Gⱼ under a unit input, can move a state of the given `sizes`, relative to them."""

    def largest(poly: Poly) -> float:
        return sum(abs(float(value)) * monomial_size(monomial, sizes) for monomial, value in poly.items())

    rates = [(np.array(list(map(largest, field.components))) / sizes).max() for field in columns]
    return np.array([rate or 1.0 for rate in rates])
