"""From equations to a polynomial model and its enclosure: exactly where that is cheap, else term by term."""

import math
from collections import defaultdict
from functools import lru_cache

import numpy as np

from koopsym.approximation import settings
from koopsym.approximation.domain import require_operating_point, require_smooth
from koopsym.approximation.fitting import SampledTerm
from koopsym.certificate.equations import Equations
from koopsym.certificate.equations.approximations import MAX_APPROXIMATION_DEGREE
from koopsym.certificate.equations.remainders import Ranges
from koopsym.certificate.equations.terms import cleared, split
from koopsym.errors import InputError
from koopsym.polynomials import degree
from koopsym.polynomials.rounding import ceil_significant, floor_significant
from koopsym.systems import System
from koopsym.systems.linearisation import NEGLIGIBLE, unreachable_modes


def model_degree(count: int, has_few_claims: bool = False) -> int:
    """The highest degree of a model in `count` states whose proofs stay cheap.

    A cubic's remainder costs a large share of a region, so a few dearer proofs are worth the next degree.
    """
    rows = {k: math.comb(count + (k + 1) // 2, count) for k in settings.MODEL_DEGREES}
    *_, better, cubic = settings.MODEL_DEGREES
    least = better if has_few_claims and rows[better] <= settings.BETTER_MODEL_GRAM else cubic
    return next((k for k in rows if rows[k] <= settings.MODEL_GRAM and k > least), least)


def exact_model(system: System) -> tuple[System, Equations] | None:
    """A rational field with its denominators cleared; None for any other. The model has the same orbits."""
    require_operating_point(system)
    if cleared(system) is None:
        return None
    return _with_model(Equations(system, (None,) * len(system.states)))


def approximate(
    system: System, box: np.ndarray, highest_degree: int, is_input: bool = False
) -> tuple[System, Equations]:
    """A polynomial model of `system` on `box`, of shape (n, 2), and what ties it to the equations.

    The degree of F and of G·x stays within `highest_degree`, unless the polynomial part is above it already.
    A box that is too large raises InputError. If its first rate `is_input` of a law, no divisor is cleared.
    """
    require_operating_point(system)
    ends = rounded_box(box)
    require_smooth(system, np.array(ends, dtype=float))
    if (exact := not is_input and cleared(system)) and all(
        degree(entry) + (index > 0) <= highest_degree
        for index, column in enumerate(exact[0])
        for entry in column
    ):
        return _with_model(Equations(system, (None,) * len(system.states)))
    flat = not is_input and _is_flat(system)
    terms = [SampledTerm(system, term, ends, flat) for term in split(system).functions]
    largest: dict[object, float] = defaultdict(float)
    for sampled in terms:
        largest[sampled.place] = max(largest[sampled.place], sampled.size)
    highest_degree = min(highest_degree, MAX_APPROXIMATION_DEGREE)
    approximations = [
        one.approximation(highest_degree, settings.GOOD_FIT * largest[one.place]) for one in terms
    ]
    # A state that only multiplies a term of F, and only once, keeps its whole range.
    needed = {x for atom in split(system).atoms for x in atom.free_symbols}
    for column, _, factor, _ in split(system).functions:
        if not flat and (column or sum(factor) > 1):
            needed |= {x for x, power in zip(system.states, factor, strict=True) if power}
    kept = tuple(pair if x in needed else None for x, pair in zip(system.states, ends, strict=True))
    return _with_model(Equations(system, kept, tuple(approximations), flat))


def relative_errors(system: System, box: np.ndarray, highest_degree: int) -> np.ndarray:
    """For each state, about the largest error of a function of it on `box`, relative to that function."""
    errors, ends = np.zeros(len(box)), rounded_box(box)
    for term in split(system).functions:
        try:
            error = SampledTerm(system, term, ends, _is_flat(system)).relative_error(highest_degree)
        except InputError:  # it overflows
            error = 1.0
        errors[list(term.states)] = np.maximum(errors[list(term.states)], error)
    return errors


def rounded_box(box: np.ndarray) -> Ranges:
    """Outwards."""
    digits = settings.BOX_DIGITS
    return tuple(
        (floor_significant(low, digits), ceil_significant(high, digits)) for low, high in box.tolist()
    )


@lru_cache(maxsize=8)
def _is_flat(system: System) -> bool:
    """Whether the linearisation has a mode on the imaginary axis that no input reaches."""
    return any(abs(mode.real) < NEGLIGIBLE for mode in unreachable_modes(system))


def model_of(equations: Equations) -> System:
    """The polynomial system that the enclosure is about."""
    system = equations.system
    F, *G = ([entry.as_expr() for entry in field.components] for field in equations.enclose().nominal)
    rows = [[column[row] for column in G] for row in range(len(F))]
    return System(system.states, F, rows, system.inputs, system.equilibrium)


def _with_model(equations: Equations) -> tuple[System, Equations]:
    return model_of(equations), equations
