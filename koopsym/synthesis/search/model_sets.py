"""The sets of models that a certificate for noisy data tries to cover, in the form that each route needs."""

from dataclasses import replace

import numpy as np

from koopsym.polynomials.rounding import ceil_significant
from koopsym.synthesis.problem import Problem
from koopsym.synthesis.units import column_rates, half_widths, monomial_size
from koopsym.systems import ConfidenceSet

MAX_BOX_ENTRIES = 40_000
"""The most Gram entries that a box, with its blocks for each coefficient, may add."""


def as_box(problem: Problem) -> Problem | None:
    """With the box about its confidence set, as a density alone needs; None if that costs too much."""
    if (models := problem.confidence_set) is None:
        return problem
    entries = tuple(replace(entry, loadings=()) for entry in models.coefficients)
    boxed = replace(problem, confidence_set=replace(models, coefficients=entries))
    size = boxed.gram_size(problem.design.controller_degree or 1)
    return boxed if len(entries) * size * (size + 1) <= MAX_BOX_ENTRIES else None


def as_ellipsoids(problem: Problem, models: ConfidenceSet) -> Problem:
    """With `models`; a stored box gives way to the ellipsoids about it that are tightest over the data."""
    if not models.is_box:
        return replace(problem, confidence_set=models)
    sizes, entries = half_widths(problem, 1), []
    rates = column_rates(problem.plant.nominal, sizes)
    for row in range(len(sizes)):
        own = [entry for entry in models.coefficients if entry.row == row and entry.radius]
        inputs = [1.0 if entry.input is None else rates[0] / rates[entry.input + 1] for entry in own]
        effects = np.array([float(e.radius) * monomial_size(e.monomial, sizes / 2) for e in own]) * inputs
        # Semi-axes rₖ/√wₖ, with the weights w summing to 1, reach every corner of the box.
        for index, (entry, weight) in enumerate(zip(own, effects / effects.sum(), strict=True)):
            axis = ceil_significant(float(entry.radius) / np.sqrt(weight) * (1 + 1e-9), 3)
            entries.append(replace(entry, radius=axis, loadings=(*[0 * axis] * index, axis)))
    return replace(problem, confidence_set=replace(models, coefficients=tuple(entries)))
