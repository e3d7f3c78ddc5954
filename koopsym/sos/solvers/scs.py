"""SCS, a first-order solver: cheap steps, so it suits large blocks, but it depends on good scaling.

SCS can scale a semidefinite cone only as a whole. So it is run in stages of growing length, and between them
every matrix is rescaled towards a unit diagonal. That often saves nine tenths of the steps.
"""

import io
import signal
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from koopsym.errors import InputError
from koopsym.sos.solvers.conic import ROUGH, Answer, Breakdown, Conic, Options, Outcome, triangle
from koopsym.sos.solvers.log import Log, printing_to

if TYPE_CHECKING:
    from scipy import sparse

# SCS is given the dual problem, so its "unbounded" (-1) is our infeasible, and the other way round.
_OUTCOMES = {1: Outcome.SOLVED, -1: Outcome.INFEASIBLE, -2: Outcome.UNBOUNDED}
_OUT_OF_STEPS, _INTERRUPTED = 2, -5
_UNDECIDED = (_OUT_OF_STEPS, -6, -7)
_STAGES = (50, 100, 150, 300, 600)
_MAX_STEPS = 10_000
_MAX_STRETCH = 30.0


def memory_needed(problem: Conic) -> float:
    """Bytes, for the sparse factorisation and the iterates kept for acceleration."""
    return 400.0 * problem.matrix.nnz + 600.0 * len(problem.cost)


def check_options(options: Options) -> None:
    import scs
    from scipy import sparse

    data = {"A": sparse.csc_matrix([[1.0]]), "b": np.ones(1), "c": np.ones(1)}
    for name, value in options.items():
        try:
            with printing_to(io.StringIO()):
                scs.SCS(data, {"l": 1}, **{"verbose": False, name: value})
        except (TypeError, ValueError, OverflowError, ImportError) as error:
            raise InputError(f"SCS does not take the option {name}={value!r}: {error}") from None


def solve(
    problem: Conic, tolerance: float, options: Options, start: Answer | None = None, log: Log | None = None
) -> Answer:
    """Solve `problem`, from an earlier answer `start` if there is one. With `options` there is one stage."""
    stages = () if options or not problem.sizes else _STAGES[2:] if start else _STAGES
    return _in_stages(problem, tolerance, options, start, log, stages, _MAX_STEPS)


def solve_briefly(
    problem: Conic, tolerance: float, options: Options, start: Answer | None = None, log: Log | None = None
) -> Answer:
    """Solve `problem` in less work than an interior-point method would take, or else stall."""
    *stages, last = _STAGES[2:] if start else _STAGES
    answer = _in_stages(problem, tolerance, options, start, log, stages, last)
    return replace(answer, outcome=Outcome.STALLED) if answer.cut_short else answer


def _in_stages(
    problem: Conic,
    tolerance: float,
    options: Options,
    start: Answer | None,
    log: Log | None,
    stages: Sequence[int],
    last: int,
) -> Answer:
    settings = {
        "verbose": log is not None,
        "eps_abs": tolerance,
        "eps_rel": tolerance,
        "max_iters": last,
        **options,
    }
    stretches = [np.ones(size) for size in problem.sizes]
    with printing_to(log) if log else nullcontext():  # SCS prints through Python's standard output
        for steps in stages:
            if start:
                stretches = _towards_unit_diagonal(problem, start.x, stretches)
            answer = _run(problem, stretches, settings | {"max_iters": steps}, start)
            if not answer.cut_short:
                return answer
            start = answer if np.isfinite([*answer.x, *answer.dual, *answer.reduced]).all() else None
        return _run(problem, stretches, settings, start)


def _towards_unit_diagonal(problem: Conic, x: np.ndarray, stretches: list[np.ndarray]) -> list[np.ndarray]:
    result = []
    for (size, span), stretch in zip(problem.spans(), stretches, strict=True):
        rows, columns, _ = triangle(size)
        diagonal = np.abs(x[span][rows == columns]) / stretch**2
        if diagonal.mean() > 0:
            stretch = stretch * np.sqrt(diagonal / diagonal.mean() + 0.01)
        result.append(np.clip(stretch, 1 / _MAX_STRETCH, _MAX_STRETCH))
    return result


def _run(problem: Conic, stretches: list[np.ndarray], settings: Options, start: Answer | None) -> Answer:
    """One call of SCS on the stretched problem."""
    import scs
    from scipy import sparse

    units = np.ones(len(problem.cost))
    for (size, span), stretch in zip(problem.spans(), stretches, strict=True):
        rows, columns, _ = triangle(size)
        units[span] = stretch[rows] * stretch[columns]
    matrix, scalars = problem.matrix @ sparse.diags(units), problem.free + problem.nonnegative
    # Rows and scalars keep the largest coefficients that they had.
    row_units = _peaks(matrix[:, scalars:], 1) / _peaks(problem.matrix[:, scalars:], 1)
    matrix = sparse.diags(1 / row_units) @ matrix
    units[:scalars] = _peaks(problem.matrix[:, :scalars], 0) / _peaks(matrix[:, :scalars], 0)
    matrix = sparse.diags(1 / row_units) @ problem.matrix @ sparse.diags(units)
    cost = problem.cost * units
    price = np.abs(cost).max() / np.abs(problem.cost).max() if cost.any() else 1.0
    data = {"A": matrix.T.tocsc(), "b": cost / price, "c": -problem.target / row_units}
    with _interrupts_deferred():
        cone = {"z": problem.free, "l": problem.nonnegative, "s": list(problem.sizes)}
        try:
            solver = scs.SCS(data, cone, **settings)
        except ValueError as error:  # how SCS reports that it could not allocate or factorise
            raise Breakdown(f"SCS failed ({error})") from None
    if start is None:
        result = solver.solve()
    else:
        result = solver.solve(
            x=start.dual * row_units / price, y=start.x / units, s=start.reduced * units / price
        )
    info, status = result["info"], result["info"]["status_val"]
    if status == _INTERRUPTED:  # SCS catches the signal itself
        raise KeyboardInterrupt
    outcome = _OUTCOMES.get(status, Outcome.STALLED)
    if status == _OUT_OF_STEPS and max(info["res_pri"], info["res_dual"], info["gap"]) < ROUGH:
        outcome = Outcome.INACCURATE
    x, dual, reduced = result["y"] * units, result["x"] * price / row_units, result["s"] * price / units
    return Answer(outcome, info["status"], x, dual, reduced, cut_short=status in _UNDECIDED)


def _peaks(matrix: "sparse.spmatrix", axis: int) -> np.ndarray:
    """The largest size of an entry along `axis`, or 1 where there is none."""
    entries, peaks = matrix.tocoo(), np.zeros(matrix.shape[1 - axis])
    np.maximum.at(peaks, entries.row if axis else entries.col, np.abs(entries.data))
    return np.where(peaks > 0, peaks, 1.0)


@contextmanager
def _interrupts_deferred() -> Iterator[None]:
    """While it factorises, SCS takes Ctrl-C and forgets it; a blocked signal waits instead."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    earlier = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, earlier)
