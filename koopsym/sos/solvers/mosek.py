"""MOSEK, through a Fusion model that is built directly from the sparse data."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np

from koopsym.errors import InputError, SolverUnavailableError
from koopsym.sos.solvers.conic import Answer, Conic, Outcome, pack_matrix, triangle
from koopsym.sos.solvers.interrupt import interruptibly

_LICENCE_HELP = (
    "MOSEK has no valid licence here. Academic and trial licences are free at "
    "https://www.mosek.com/license/request/; save the file as ~/mosek/mosek.lic or name it in "
    "MOSEKLM_LICENSE_FILE. The solvers auto, clarabel and scs need none."
)
_TOLERANCES = ("intpntCoTolPfeas", "intpntCoTolDfeas", "intpntCoTolRelGap")


@cache
def why_unavailable() -> str | None:
    """None if MOSEK can solve here; otherwise what to do about it."""
    try:
        import mosek
    except ImportError:
        return "MOSEK is not installed: run `pip install mosek`, or use the solver auto, clarabel or scs."
    try:
        with mosek.Env() as environment:
            environment.checkoutlicense(mosek.feature.pts)
    except mosek.Error:
        return _LICENCE_HELP
    return None


def memory_needed(problem: Conic) -> float:
    """Bytes, chiefly for the dense Schur complement and its factor."""
    largest = max(problem.sizes, default=0)
    return 16.0 * min(len(problem.target), largest**2) ** 2 + 200.0 * (problem.matrix.nnz + len(problem.cost))


def fusion_model(problem: Conic, options: Mapping[str, Any], offset: float = 0.0, sign: int = 1) -> Any:
    """`problem` as a Fusion model with the objective `sign * (cost @ x + offset)`, maximised if `sign` is -1.

    Its variables are "free", "nonnegative", "gram0", "gram1", ...; its one constraint is "coefficients".
    """
    from mosek import fusion

    model = fusion.Model("koopsym")
    try:
        stacked, spread = _variables(model, problem)
        rows = (problem.matrix @ spread).tocoo()
        matrix = fusion.Matrix.sparse(
            *rows.shape, rows.row.astype(np.int32), rows.col.astype(np.int32), rows.data
        )
        model.constraint(
            "coefficients", fusion.Expr.mul(matrix, stacked), fusion.Domain.equalsTo(problem.target)
        )
        cost = fusion.Expr.add(
            fusion.Expr.dot(sign * (spread.T @ problem.cost), stacked), float(sign * offset)
        )
        sense = fusion.ObjectiveSense.Minimize if sign > 0 else fusion.ObjectiveSense.Maximize
        model.objective("objective", sense, cost)
        for name, value in options.items():
            try:
                model.setSolverParam(name, value)
            except (fusion.ParameterError, ValueError) as error:
                raise InputError(f"MOSEK does not take the parameter {name}={value!r}: {error}") from None
    except BaseException:
        model.dispose()
        raise
    return model


def _variables(model: Any, problem: Conic) -> tuple[Any, Any]:
    """All variables as one vector, with whole matrices, and the linear map from that vector to x."""
    from mosek import fusion
    from scipy import sparse

    pieces = []
    if problem.free:
        pieces.append(model.variable("free", problem.free, fusion.Domain.unbounded()))
    if problem.nonnegative:
        pieces.append(model.variable("nonnegative", problem.nonnegative, fusion.Domain.greaterThan(0.0)))
    width = problem.free + problem.nonnegative
    entries = [(np.arange(width), np.arange(width), np.ones(width))]
    for number, (size, span) in enumerate(problem.spans()):
        pieces.append(model.variable(f"gram{number}", fusion.Domain.inPSDCone(size)).reshape(size * size))
        rows, columns, factors = triangle(size)
        for first, second in ((rows, columns), (columns, rows)):
            entries.append((np.arange(span.start, span.stop), width + first * size + second, factors / 2))
        width += size * size
    places, targets, values = map(np.concatenate, zip(*entries, strict=True))
    return fusion.Var.vstack(pieces), sparse.csr_matrix(
        (values, (places, targets)), (len(problem.cost), width)
    )


def outcome_of(problem_status: str, primal_status: str, dual_status: str) -> Outcome:
    """Fusion's `ProblemStatus` and two `SolutionStatus` names as an outcome.

    Only `Optimal` is an optimum and only `Certificate` is evidence of infeasibility. `IllposedCert`,
    `Unknown` and `Undefined` decide nothing.
    """
    if primal_status == dual_status == "Optimal":
        return Outcome.SOLVED
    if problem_status in ("PrimalInfeasible", "PrimalAndDualInfeasible") and dual_status == "Certificate":
        return Outcome.INFEASIBLE
    if problem_status == "DualInfeasible" and primal_status == "Certificate":
        return Outcome.UNBOUNDED
    if {primal_status, dual_status} <= {"Optimal", "Feasible"}:
        return Outcome.INACCURATE
    return Outcome.STALLED


def solve(
    problem: Conic, tolerance: float, options: Mapping[str, Any], start: Answer | None = None
) -> Answer:
    """Solve `problem`. An interior-point method has no use for `start`."""
    import mosek
    from mosek import fusion

    model = fusion_model(problem, dict.fromkeys(_TOLERANCES, min(tolerance, 1e-8)) | dict(options))
    try:
        # After an interrupt the model is still in use by the solver's thread, so it is left to the collector.
        interruptibly(model.solve, model.breakSolver)
    except (fusion.OptimizeError, mosek.Error) as error:
        model.dispose()
        if "licen" in str(error).lower():
            raise SolverUnavailableError(_LICENCE_HELP) from None
        return Answer(Outcome.STALLED, str(error), 0 * problem.cost, 0 * problem.target, problem.cost)
    with model:
        return read_answer(model, problem)


def read_answer(model: Any, problem: Conic) -> Answer:
    """The answer that a solved `model` of `problem` holds."""
    from mosek import fusion

    model.acceptedSolutionStatus(fusion.AccSolutionStatus.Anything)
    statuses = model.getProblemStatus(), model.getPrimalSolutionStatus(), model.getDualSolutionStatus()
    names = [str(status).rpartition(".")[2] for status in statuses]
    outcome, detail = outcome_of(*names), "/".join(names)
    if "Undefined" in names or outcome in (Outcome.INFEASIBLE, Outcome.UNBOUNDED):
        return Answer(outcome, detail, 0 * problem.cost, 0 * problem.target, problem.cost)
    counts = {"free": problem.free, "nonnegative": problem.nonnegative}
    pieces = [np.array(model.getVariable(name).level()) for name, count in counts.items() if count]
    for number, size in enumerate(problem.sizes):
        pieces.append(pack_matrix(np.reshape(model.getVariable(f"gram{number}").level(), (size, size))))
    dual = np.array(model.getConstraint("coefficients").dual())
    return Answer(outcome, detail, np.concatenate(pieces), dual, problem.cost - problem.matrix.T @ dual)
