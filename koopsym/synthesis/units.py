"""Natural sizes of the states and inputs, so that no search depends on the user's units."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from koopsym.certificate.plant import Columns
from koopsym.polynomials import Monomial
from koopsym.synthesis.problem import Problem


def power_of_ten(value: float) -> int:
    """The exponent of the power of ten that is nearest to a positive `value`."""
    return round(math.log10(value)) if value > 0 else 0


def half_widths(problem: Problem, default: float) -> np.ndarray:
    """How far each state may go from the equilibrium: inside the data's range and the user's box.

    A state that neither of them bounds gets `default` times its natural size.
    """
    ranges = problem.model.data_range
    widths = []
    for index, (given, size) in enumerate(zip(problem.design.box, state_scales(problem), strict=True)):
        bounds = [
            *([] if given is None else [given]),
            *((-ranges[index][0], ranges[index][1]) if ranges else ()),
        ]
        widths.append(float(min(bounds, default=default * size)))
    return np.array(widths)


def state_scales(problem: Problem) -> np.ndarray:
    """A power of ten per state: from the data's range, or else the one that evens out the coefficients."""
    if problem.model.data_range:
        sizes: Iterable[Any] = (float(high - low) / 6 for low, high in problem.model.data_range)
        return np.array([10.0 ** power_of_ten(size) for size in sizes])
    columns, count = problem.plant.nominal, len(problem.model.states)
    rows, logs = [], []
    for column, field in enumerate(columns):
        for row, entry in enumerate(field.components):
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
    return 10.0 ** np.trunc(exponents[:count] + 0.1 * np.sign(exponents[:count]))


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
