"""The law that a record is about, in floating point."""

from collections.abc import Callable, Sequence

import numpy as np

from koopsym.certificate.statement import Interval, Statement
from koopsym.polynomials.numeric import numeric_function


def feedback(statement: Statement) -> Callable[[np.ndarray], np.ndarray]:
    """From states (..., n) to inputs (..., m), both in deviations, and clipped if the law saturates."""
    assert statement.controller is not None
    law = numeric_function(statement.controller, statement.model.states)
    return (lambda x: clipped(law(x), statement.clip_bounds)) if statement.saturate else law


def clipped(inputs: np.ndarray, intervals: Sequence[Interval]) -> np.ndarray:
    """`inputs` with each entry of the last axis held within its interval."""
    low = [-np.inf if end is None else float(end) for end, _ in intervals]
    return np.clip(inputs, low, [np.inf if end is None else float(end) for _, end in intervals])
