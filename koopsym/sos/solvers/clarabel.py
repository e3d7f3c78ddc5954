"""Clarabel, an interior-point solver: accurate, but its work grows as the sixth power of a block's size."""

import threading
from typing import TYPE_CHECKING

import numpy as np

from koopsym.errors import InputError
from koopsym.sos.solvers.conic import Answer, Breakdown, Conic, Options, Outcome, triangle
from koopsym.sos.solvers.interrupt import interruptibly
from koopsym.sos.solvers.log import Log

if TYPE_CHECKING:
    from clarabel import DefaultSettings, DefaultSolution

_OUTCOMES = {
    "Solved": Outcome.SOLVED,
    "AlmostSolved": Outcome.INACCURATE,
    "PrimalInfeasible": Outcome.INFEASIBLE,
    "AlmostPrimalInfeasible": Outcome.INFEASIBLE,
    "DualInfeasible": Outcome.UNBOUNDED,
    "AlmostDualInfeasible": Outcome.UNBOUNDED,
}
_BRIEF_BYTES = 2e6  # below this a solve is over before anyone could interrupt it


def dense_entries(problem: Conic) -> float:
    """The entries of the dense blocks that the cones add to the factorised system."""
    return sum((size * (size + 1) / 2) ** 2 for size in problem.sizes)


def memory_needed(problem: Conic) -> float:
    """Bytes."""
    return 60.0 * dense_entries(problem) + 200.0 * problem.matrix.nnz


def check_options(options: Options) -> None:
    """Clarabel judges some values only when it is given a problem."""
    import clarabel
    from scipy import sparse

    one, cones = sparse.csc_matrix([[1.0]]), [clarabel.NonnegativeConeT(1)]
    for name, value in options.items():
        try:
            clarabel.DefaultSolver(one, np.ones(1), one, np.ones(1), cones, _settings(1.0, {name: value}))
        except Exception as error:
            raise InputError(f"Clarabel does not take the option {name}={value!r}: {error}") from None


def solve(
    problem: Conic, tolerance: float, options: Options, start: Answer | None = None, log: Log | None = None
) -> Answer:
    """Solve `problem`. An interior-point method has no use for `start`."""
    answer = _attempt(problem, tolerance, options, log)
    if answer.detail in ("NumericalError", "InsufficientProgress"):  # often from dependent equations
        answer = _attempt(problem, tolerance, {"static_regularization_constant": 1e-6, **options}, log)
    return answer


def _attempt(problem: Conic, tolerance: float, options: Options, log: Log | None) -> Answer:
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
    settings = _settings(tolerance, {"verbose": log is not None, **options})
    stop = threading.Event()

    def run() -> "DefaultSolution":
        quadratic = sparse.csc_matrix((count, count))
        solver = clarabel.DefaultSolver(quadratic, problem.cost, matrix, target, cones, settings)
        solver.set_termination_callback(lambda info: stop.is_set())
        if not log:
            return solver.solve()
        solver.print_to_buffer()
        try:
            return solver.solve()
        finally:
            log.write(solver.get_print_buffer())

    try:
        result = run() if memory_needed(problem) < _BRIEF_BYTES else interruptibly(run, stop.set)
    except BaseException as error:
        if type(error).__name__ == "PanicException":  # how Rust reports a failed eigendecomposition
            return Answer.empty(problem, Outcome.STALLED, "NumericalError")
        if type(error) is Exception:  # and every other failure
            raise Breakdown(f"Clarabel failed ({error})") from None
        raise
    duals, reduced, detail = np.array(result.z), np.zeros(count), str(result.status)
    reduced[order] = duals[rows:]
    outcome, cut_short = _OUTCOMES.get(detail, Outcome.STALLED), detail in ("MaxIterations", "MaxTime")
    return Answer(outcome, detail, np.array(result.x), -duals[:rows], reduced, cut_short)


def _settings(tolerance: float, options: Options) -> "DefaultSettings":
    import clarabel

    settings = clarabel.DefaultSettings()
    settings.verbose = settings.chordal_decomposition_enable = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = min(tolerance, 1e-8)
    settings.max_threads = 1  # the same digits on every run
    for name, value in options.items():
        setattr(settings, name, value)
    return settings
