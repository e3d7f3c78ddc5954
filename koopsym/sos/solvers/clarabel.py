"""Clarabel, an interior-point solver: accurate, but its work grows as the sixth power of a block's size."""

import threading
from collections.abc import Mapping
from typing import Any

import numpy as np

from koopsym.errors import InputError
from koopsym.sos.solvers.conic import Answer, Conic, Outcome, triangle
from koopsym.sos.solvers.interrupt import interruptibly

_OUTCOMES = {
    "Solved": Outcome.SOLVED,
    "AlmostSolved": Outcome.INACCURATE,
    "PrimalInfeasible": Outcome.INFEASIBLE,
    "AlmostPrimalInfeasible": Outcome.INFEASIBLE,
    "DualInfeasible": Outcome.UNBOUNDED,
    "AlmostDualInfeasible": Outcome.UNBOUNDED,
}
_BRIEF_BYTES = 2e6  # below this a solve is over before anyone could interrupt it


def memory_needed(problem: Conic) -> float:
    """Bytes, chiefly for the dense block that each cone adds to the factorised system."""
    return 60.0 * sum((size * (size + 1) / 2) ** 2 for size in problem.sizes) + 200.0 * problem.matrix.nnz


def solve(
    problem: Conic, tolerance: float, options: Mapping[str, Any], start: Answer | None = None
) -> Answer:
    """Solve `problem`. An interior-point method has no use for `start`."""
    answer = _attempt(problem, tolerance, options)
    if answer.detail in ("NumericalError", "InsufficientProgress"):  # often from dependent equations
        answer = _attempt(problem, tolerance, {"static_regularization_constant": 1e-6, **options})
    return answer


def _attempt(problem: Conic, tolerance: float, options: Mapping[str, Any]) -> Answer:
    import clarabel
    from scipy import sparse

    rows, count = problem.matrix.shape
    order = np.arange(count)  # Clarabel packs a triangle by columns
    for size, span in problem.spans():
        order[span] = span.start + np.lexsort(triangle(size)[:2])
    order = order[problem.free :]
    in_cones = sparse.csc_matrix((-np.ones(len(order)), (np.arange(len(order)), order)), (len(order), count))
    matrix = sparse.vstack([problem.matrix, in_cones], format="csc")
    target = np.concatenate([problem.target, np.zeros(len(order))])
    cones = [clarabel.ZeroConeT(rows), clarabel.NonnegativeConeT(problem.nonnegative)]
    cones += [clarabel.PSDTriangleConeT(size) for size in problem.sizes]
    settings = _settings(clarabel.DefaultSettings(), tolerance, options)
    stop = threading.Event()

    def run() -> Any:
        quadratic = sparse.csc_matrix((count, count))
        solver = clarabel.DefaultSolver(quadratic, problem.cost, matrix, target, cones, settings)
        solver.set_termination_callback(lambda info: stop.is_set())
        return solver.solve()

    try:
        result = run() if memory_needed(problem) < _BRIEF_BYTES else interruptibly(run, stop.set)
    except BaseException as error:
        if type(error).__name__ != "PanicException":  # how Rust reports a failed eigendecomposition
            raise
        return Answer(Outcome.STALLED, "NumericalError", np.zeros(count), np.zeros(rows), problem.cost)
    duals, reduced, detail = np.array(result.z), np.zeros(count), str(result.status)
    reduced[order] = duals[rows:]
    return Answer(_OUTCOMES.get(detail, Outcome.STALLED), detail, np.array(result.x), -duals[:rows], reduced)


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
