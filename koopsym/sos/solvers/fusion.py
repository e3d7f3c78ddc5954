"""A conic problem as a MOSEK Fusion model, and the answer that a solved model holds."""

import math
from typing import TYPE_CHECKING

import numpy as np

from koopsym.errors import InputError
from koopsym.sos.solvers.conic import ROUGH, Answer, Conic, Options, Outcome, pack_matrix

if TYPE_CHECKING:
    from mosek.fusion import Model, Variable

_HUGE_COST = 1e15  # MOSEK refuses a cost of 1e16, with error 1375
_LARGE_COST = 1e7  # and warns of one of 1e8


def fusion_model(problem: Conic, options: Options, offset: float = 0.0, sign: int = 1) -> "Model":
    """`problem` with the objective `sign * (cost @ x + offset)`, which is maximised if `sign` is -1.

    Its variables are "free", "nonnegative", "gram0", "gram1", ...; its one constraint is "coefficients". An
    objective too large for MOSEK is divided by a power of ten, and named for it: "objective_over_1e12".
    """
    from mosek import fusion

    model = fusion.Model("koopsym")
    try:
        stacked, packing = _variables(model, problem), problem.packing()
        rows = (problem.matrix @ packing).tocoo()
        matrix = fusion.Matrix.sparse(
            *rows.shape, rows.row.astype(np.int32), rows.col.astype(np.int32), rows.data
        )
        model.constraint(
            "coefficients", fusion.Expr.mul(matrix, stacked), fusion.Domain.equalsTo(problem.target)
        )
        power = _excess_power(problem, offset)
        factor = sign / 10.0**power
        cost = fusion.Expr.add(fusion.Expr.dot(factor * (packing.T @ problem.cost), stacked), factor * offset)
        sense = fusion.ObjectiveSense.Minimize if sign > 0 else fusion.ObjectiveSense.Maximize
        model.objective(f"objective_over_1e{power}" if power else "objective", sense, cost)
        set_parameters(model, options)
    except BaseException:
        model.dispose()
        raise
    return model


def set_parameters(model: "Model", options: Options) -> None:
    import mosek
    from mosek import fusion

    for name, value in options.items():
        try:
            model.setSolverParam(name, value)
        except (
            fusion.FusionException,
            fusion.FusionRuntimeException,
            mosek.Error,
            ValueError,
            TypeError,
            OverflowError,
        ) as error:
            why = "it takes a number or a word" if "Candidates are" in str(error) else str(error).strip()
            raise InputError(f"MOSEK does not take the option {name}={value!r}: {why}") from None


def _excess_power(problem: Conic, offset: float) -> int:
    largest = max(np.abs(problem.cost).max(initial=0.0), abs(offset))
    return math.ceil(math.log10(largest / _LARGE_COST)) if largest > _HUGE_COST else 0


def _shapes(problem: Conic) -> dict[str, tuple[int, ...]]:
    counts = {"free": problem.free, "nonnegative": problem.nonnegative}
    vectors: dict[str, tuple[int, ...]] = {name: (count,) for name, count in counts.items() if count}
    return vectors | {f"gram{number}": (size, size) for number, size in enumerate(problem.sizes)}


def _variables(model: "Model", problem: Conic) -> "Variable":
    """All variables as one vector, with whole matrices."""
    from mosek import fusion

    domains = {"free": fusion.Domain.unbounded(), "nonnegative": fusion.Domain.greaterThan(0.0)}
    return fusion.Var.vstack(
        [
            model.variable(name, shape[0], domains[name])
            if name in domains
            else model.variable(name, fusion.Domain.inPSDCone(shape[0])).reshape(math.prod(shape))
            for name, shape in _shapes(problem).items()
        ]
    )


def outcome_of(problem_status: str, primal_status: str, dual_status: str) -> Outcome:
    """Fusion's `ProblemStatus` and two `SolutionStatus` names as an outcome.

    Only `Optimal` is an optimum and only `Certificate` is evidence of infeasibility.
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


def read_answer(model: "Model", problem: Conic, offset: float = 0.0, sign: int = 1) -> Answer:
    """The answer that a solved `fusion_model` of these arguments holds."""
    from mosek import fusion

    model.acceptedSolutionStatus(fusion.AccSolutionStatus.Anything)
    statuses = model.getProblemStatus(), model.getPrimalSolutionStatus(), model.getDualSolutionStatus()
    names = [str(status).rpartition(".")[2] for status in statuses]
    outcome, detail = outcome_of(*names), "/".join(names)
    if "Undefined" in names or outcome in (Outcome.INFEASIBLE, Outcome.UNBOUNDED):
        return Answer.empty(problem, outcome, detail)
    levels = (np.reshape(model.getVariable(name).level(), shape) for name, shape in _shapes(problem).items())
    x = np.concatenate([level if level.ndim == 1 else pack_matrix(level) for level in levels])
    dual = (
        np.array(model.getConstraint("coefficients").dual()) * sign * 10.0 ** _excess_power(problem, offset)
    )
    if outcome is Outcome.STALLED and problem.error(x, dual) < ROUGH:  # MOSEK calls a near miss Unknown
        outcome = Outcome.INACCURATE
    return Answer(outcome, detail, x, dual, problem.cost - problem.matrix.T @ dual)


def is_model_of(model: "Model", problem: Conic) -> bool:
    """Whether `model` has the variables and equations of `problem`. The user may have added others."""
    from mosek import fusion

    return (
        isinstance(model, fusion.Model)
        and hasattr(model, "_BaseModel__task")  # Fusion has no public way to ask whether it was disposed of
        and model.hasConstraint("coefficients")
        and model.getConstraint("coefficients").getSize() == len(problem.target)
        and all(
            model.hasVariable(name) and tuple(model.getVariable(name).getShape()) == shape
            for name, shape in _shapes(problem).items()
        )
    )


def objective_of(model: "Model") -> tuple[object, ...]:
    """The sense, constant and non-zero coefficients of the objective, to compare with another model's."""
    task = model.getTask()
    scalars = [(index, cost) for index, cost in enumerate(task.getc()) if cost]
    matrices = sorted(entry for entry in zip(*task.getbarcblocktriplet()[-4:], strict=True) if entry[-1])
    return task.getobjsense(), task.getcfix(), scalars, matrices


def size_of(model: "Model") -> tuple[int, ...]:
    """The numbers of variables and constraints of each kind."""
    task = model.getTask()
    variables = task.getnumvar(), task.getnumbarvar(), task.getnumintvar()
    return *variables, task.getnumcon(), task.getnumacc(), task.getnumdjc()
