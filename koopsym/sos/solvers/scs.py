"""SCS, a first-order solver: cheap steps, so it suits large blocks, but slow to reach high accuracy."""

from collections.abc import Mapping
from typing import Any

from koopsym.errors import InputError
from koopsym.sos.solvers.conic import Answer, Conic, Outcome

# SCS is given the dual problem, so its "unbounded" (-1, -6) is our infeasible, and the other way round.
_OUTCOMES = {1: Outcome.SOLVED, -1: Outcome.INFEASIBLE, -2: Outcome.UNBOUNDED}
_OUT_OF_ITERATIONS, _INTERRUPTED = 2, -5
_MAX_ITERATIONS = 10_000
_ROUGH = 1e-4


def memory_needed(problem: Conic) -> float:
    """Bytes, for the sparse factorisation and the iterates kept for acceleration."""
    return 400.0 * problem.matrix.nnz + 600.0 * len(problem.cost)


def solve(
    problem: Conic, tolerance: float, options: Mapping[str, Any], start: Answer | None = None
) -> Answer:
    """Solve `problem`, from an earlier answer `start` if there is one."""
    import scs

    data = {"A": problem.matrix.T.tocsc(), "b": problem.cost, "c": -problem.target}
    cone = {"z": problem.free, "l": problem.nonnegative, "s": list(problem.sizes)}
    settings = {"verbose": False, "eps_abs": tolerance, "eps_rel": tolerance, "max_iters": _MAX_ITERATIONS}
    try:
        solver = scs.SCS(data, cone, **(settings | dict(options)))
    except (TypeError, ValueError) as error:
        if not options:
            raise
        raise InputError(f"SCS does not take the options {dict(options)}: {error}") from None
    result = solver.solve() if start is None else solver.solve(x=start.dual, y=start.x, s=start.reduced)
    info = result["info"]
    if info["status_val"] == _INTERRUPTED:  # SCS catches the signal itself
        raise KeyboardInterrupt
    outcome = _OUTCOMES.get(info["status_val"], Outcome.STALLED)
    if (
        info["status_val"] == _OUT_OF_ITERATIONS
        and max(info["res_pri"], info["res_dual"], info["gap"]) < _ROUGH
    ):
        outcome = Outcome.INACCURATE
    return Answer(outcome, info["status"], result["y"], result["x"], result["s"])
