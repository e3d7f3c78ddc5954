"""The law that a record is about, in floating point."""

from collections.abc import Callable, Sequence

import numpy as np

from koopsym.certificate.statement import Interval, Statement
from koopsym.polynomials.numeric import numeric_function
from koopsym.systems.written import Values, Written


def feedback(statement: Statement, values: Values | None = None) -> Callable[[np.ndarray], np.ndarray]:
    """From states (..., n) to inputs (..., m), both in deviations, and clipped if the law saturates.

    A scheduled law is taken at the `values` of its parameters, or else at their middles.
    """
    assert statement.controller is not None
    told = values or (statement.written.middle if statement.written else {})
    law = numeric_function(statement.controller.xreplace(told), statement.model.states)
    return (lambda x: clipped(law(x), statement.clip_bounds)) if statement.saturate else law


def told_values(statement: Statement, plant: Written | None, values: Values) -> Values:
    """The statement's interval parameters: as `plant` has them at these `values`, or else their middles."""
    known = {p.name: value.xreplace(values) for p, value in plant.values.items()} if plant else {}
    known |= {p.name: value for p, value in values.items()}
    middle = statement.written.middle if statement.written else {}
    return {p: value if (value := known.get(p.name, own)).is_number else own for p, own in middle.items()}


def clipped(inputs: np.ndarray, intervals: Sequence[Interval]) -> np.ndarray:
    """`inputs` with each entry of the last axis held within its interval."""
    low = [-np.inf if end is None else float(end) for end, _ in intervals]
    return np.clip(inputs, low, [np.inf if end is None else float(end) for _, end in intervals])
