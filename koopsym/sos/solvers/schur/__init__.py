"""koopsym's own interior-point solver. Each step factorises a matrix with one row per equation.

Clarabel factorises one with a row per Gram entry, of which an SOS program has many times more.
"""

from numbers import Integral

import numpy as np

from koopsym.errors import InputError
from koopsym.sos.solvers.conic import Answer, Conic, Options
from koopsym.sos.solvers.log import Log

_MAX_STEPS = 100


def memory_needed(problem: Conic) -> float:
    """Bytes, chiefly for the Schur complement, its parts and its factor."""
    rows = len(problem.target)
    entries = 3 * problem.couplings if problem.is_scattered else rows**2
    return 40.0 * (entries + rows * problem.free) + 300.0 * (problem.matrix.nnz + len(problem.cost))


def check_options(options: Options) -> None:
    for name, value in options.items():
        if name != "max_iter" or isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 1:
            raise InputError(
                f"schur does not take the option {name}={value!r}: it takes only max_iter, from 1 up"
            )


def solve(
    problem: Conic, tolerance: float, options: Options, start: Answer | None = None, log: Log | None = None
) -> Answer:
    """Solve `problem`. An interior-point method has no use for `start`."""
    from koopsym.sos.solvers.schur.stopping import best_answer
    from koopsym.sos.solvers.schur.threads import one_blas_thread

    steps = int(str(options.get("max_iter", _MAX_STEPS)))
    with one_blas_thread(), np.errstate(all="ignore"):
        # A loose tolerance saves steps, and one more digit than was asked for costs only one.
        return best_answer(problem, max(tolerance / 10, min(tolerance, 1e-8)), steps, log)
