"""Clarabel, an interior-point solver: accurate, but its work grows as the sixth power of a block's size."""

import threading
from collections.abc import Mapping
from typing import Any

import numpy as np

from koopsym.errors import InputError
from koopsym.sos.solvers.conic import Answer, Conic, Outcome, triangle
from koopsym.sos.solvers.interrupt import interruptibly

# Clarabel is given the dual problem, so its two kinds of infeasibility change places.
_OUTCOMES = {
    "Solved": Outcome.SOLVED,
    "AlmostSolved": Outcome.INACCURATE,
    "DualInfeasible": Outcome.INFEASIBLE,
    "AlmostDualInfeasible": Outcome.INFEASIBLE,
    "PrimalInfeasible": Outcome.UNBOUNDED,
    "AlmostPrimalInfeasible": Outcome.UNBOUNDED,
}
_BRIEF_BYTES = 2e6  # below this a solve is over before anyone could interrupt it


def memory_needed(problem: Conic) -> float:
    """Bytes, chiefly for the dense block that each cone adds to the factorised system."""
    return 60.0 * sum((size * (size + 1) / 2) ** 2 for size in problem.sizes) + 200.0 * problem.matrix.nnz


def solve(
    problem: Conic, tolerance: float, options: Mapping[str, Any], start: Answer | None = None
) -> Answer:
    """Solve `problem`. An interior-point method has no use for `start`."""
    import clarabel
    from scipy import sparse

    order = np.arange(len(problem.cost))
    for size, span in problem.spans():
        rows, columns, _ = triangle(size)
        order[span] = span.start + np.lexsort((rows, columns))
    cones = [clarabel.ZeroConeT(problem.free), clarabel.NonnegativeConeT(problem.nonnegative)]
    cones += [clarabel.PSDTriangleConeT(size) for size in problem.sizes]
    count = len(problem.target)
    data = sparse.csc_matrix((count, count)), -problem.target, problem.matrix.T.tocsr()[order].tocsc()
    settings = _settings(clarabel.DefaultSettings(), tolerance, options)
    stop = threading.Event()

    def run() -> Any:
        solver = clarabel.DefaultSolver(*data, problem.cost[order], cones, settings)
        solver.set_termination_callback(lambda info: stop.is_set())
        return solver.solve()

    try:
        result = run() if memory_needed(problem) < _BRIEF_BYTES else interruptibly(run, stop.set)
    except BaseException as error:
        if type(error).__name__ != "PanicException":  # how Rust reports a failed eigendecomposition
            raise
        return Answer(Outcome.STALLED, "numerical failure", 0 * problem.cost, np.zeros(count), problem.cost)
    x, reduced = np.empty(len(order)), np.empty(len(order))
    x[order], reduced[order] = result.z, result.s
    detail = str(result.status)
    return Answer(_OUTCOMES.get(detail, Outcome.STALLED), detail, x, np.array(result.x), reduced)


def _settings(settings: Any, tolerance: float, options: Mapping[str, Any]) -> Any:
    settings.verbose = settings.chordal_decomposition_enable = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = min(tolerance, 1e-8)
    settings.max_threads = 1  # the same digits on every run
    for name, value in options.items():
        try:
            setattr(settings, name, value)
        except (AttributeError, TypeError, OverflowError) as error:
            raise InputError(f"Clarabel does not take the option {name}={value!r}: {error}") from None
    return settings
