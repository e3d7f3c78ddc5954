"""A program as a file for another solver, after the exact reductions and scaling, and the way back."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from koopsym.errors import InputError, LimitError, SolverUnavailableError
from koopsym.saving import atomic_path, write_atomically
from koopsym.sos.algebra.terms import ONE, gram_entry
from koopsym.sos.compile import compile_statement
from koopsym.sos.compile.conics import optimum_conic
from koopsym.sos.compile.form import Block, Form, Row
from koopsym.sos.compile.pruning import Contradiction
from koopsym.sos.compile.scaled import ScaledForm
from koopsym.sos.compile.statement import Statement
from koopsym.sos.solvers import fusion
from koopsym.sos.solvers.conic import Answer, Conic, Options, Outcome, triangle
from koopsym.sos.solvers.licence import NOT_INSTALLED

if TYPE_CHECKING:
    from mosek.fusion import Model

_SDPA_SUFFIXES = (".dat-s", ".sdpa")
_MOSEK_SUFFIXES = (".task", ".ptf", ".cbf", ".jtask")
_RESTRICTED = "* This is the program in sparse bases. In dense ones it may have more and better solutions.\n"
_FOREIGN = 1e-3  # a solution that misses the equations by this much is of other equations


def write_problem(problem: Statement, path: str | os.PathLike[str]) -> None:
    suffix = Path(path).suffix
    if suffix in _SDPA_SUFFIXES:
        write_atomically(path, _RESTRICTED * problem.is_sparse + _sdpa(*_conic(_scaled(problem))))
    elif suffix in _MOSEK_SUFFIXES:
        with fusion_model(problem, {}) as model, _refusals(), atomic_path(path) as temporary:
            temporary.touch()  # so that a folder that cannot be written gives the usual message
            model.writeTask(str(temporary))
    else:
        raise InputError(f"the name {path} must end in one of {', '.join(_SDPA_SUFFIXES + _MOSEK_SUFFIXES)}")


def fusion_model(problem: Statement, options: Options) -> "Model":
    if not isinstance(options, Mapping):
        raise InputError(f"options must be a dictionary of MOSEK's parameters, not {options!r}")
    conic, offset, sign = _conic(_scaled(problem))
    with _refusals():
        return fusion.fusion_model(conic, options, offset, sign)


def read_fusion(problem: Statement, model: "Model") -> tuple[ScaledForm, Answer, bool]:
    """The answer in `model`, a solved `fusion_model` of `problem`, as one to `optimum_conic` of the form.

    The last entry is whether the user has added variables or constraints to the model.
    """
    scaled = _scaled(problem)
    (written, offset, sign), conic = _conic(scaled), optimum_conic(scaled).conic
    with _refusals():
        if not fusion.is_model_of(model, written):
            raise InputError("that is not an open Fusion model of this program as it now stands")
        with fusion.fusion_model(written, {}, offset, sign) as fresh:
            if fusion.objective_of(model) != fusion.objective_of(fresh):
                raise InputError("that Fusion model does not have the objective that this program now has")
            is_extended = fusion.size_of(model) != fusion.size_of(fresh)
        answer = fusion.read_answer(model, written, offset, sign)
    if "Undefined" in answer.detail and answer.outcome is Outcome.STALLED:
        raise InputError("that Fusion model holds no solution: call its solve() first")
    if answer.usable and written.primal_error(answer.x) > _FOREIGN:
        raise InputError("the solution in that Fusion model does not meet this program's equations")
    x = answer.x if len(answer.x) == len(conic.cost) else np.delete(answer.x, conic.free)
    dual = answer.dual[: len(conic.target)] / scaled.cost.unit
    return scaled, replace(answer, x=x, dual=dual, reduced=conic.cost - conic.matrix.T @ dual), is_extended


@contextmanager
def _refusals() -> Iterator[None]:
    """Turn what MOSEK refuses, its own absence included, into koopsym's errors."""
    try:
        import mosek
    except ImportError:
        raise SolverUnavailableError(f"{NOT_INSTALLED.reason}. {NOT_INSTALLED.remedy}") from None
    try:
        yield
    except mosek.Error as error:
        raise InputError(
            f"MOSEK refuses this program (error {int(error.errno)}): {error.msg.strip()}"
        ) from None


def _scaled(problem: Statement) -> ScaledForm:
    try:
        return compile_statement(problem)
    except Contradiction:
        # The reduced program is then a Gram matrix of trace -1. The unreduced one may have empty equations,
        # or be so nearly feasible that a solver accepts it; with an objective, it might say "unbounded".
        rows = (Row(0, 0, {gram_entry(0, 0): ONE, gram_entry(1, 1): ONE}, target=-ONE),)
        form = Form(replace(problem, objective=None), ({0: ONE},) * 2, (Block(0, None, (0, 1)),), rows, {})
        return ScaledForm(form, np.ones(2))


def _conic(scaled: ScaledForm) -> tuple[Conic, float, int]:
    """The conic problem with the objective in the user's units, and that objective's offset and sign."""
    from scipy import sparse

    conic, objective = optimum_conic(scaled).conic, scaled.form.statement.objective
    conic = replace(conic, cost=conic.cost * scaled.cost.unit)
    if not all(
        np.isfinite(part).all() for part in (conic.matrix.data, conic.target, conic.cost, scaled.cost.offset)
    ):
        raise LimitError(
            "this program's terms overflow floating point once it is scaled; rescale its variables"
        )
    if not all(
        conic.matrix.shape
    ):  # the formats need a variable and an equation, so add s = 0 for a new s >= 0
        rows, width = len(conic.target), len(conic.cost) + 1
        matrix = sparse.csc_matrix(([1.0], ([rows], [conic.free])), shape=(rows + 1, width))
        target, cost = np.append(conic.target, 0.0), np.insert(conic.cost, conic.free, 0)
        conic = Conic(matrix, target, cost, conic.free, conic.nonnegative + 1, conic.sizes)
    return conic, scaled.cost.offset, objective.sign if objective else 1


def _sdpa(conic: Conic, offset: float, sign: int) -> str:
    """Sparse SDPA text: maximise tr(F0 Y) with tr(Fi Y) = ci. A free variable is a difference of two."""
    from scipy import sparse

    scalars = conic.free + conic.nonnegative
    diagonal = scalars + conic.free
    sizes = [-diagonal] * bool(diagonal) + list(conic.sizes)
    places = [(1, index, index, 1.0) for index in range(1, scalars + 1)]
    for block, size in enumerate(conic.sizes, 2 if diagonal else 1):
        rows, columns, factors = (array.tolist() for array in triangle(size))
        places += [(block, i + 1, j + 1, factor) for i, j, factor in zip(rows, columns, factors, strict=True)]
    lines = [
        f"* The program's optimum is {sign * offset!r} {'-' if sign > 0 else '+'} the optimum of this file.",
        str(len(conic.target)),
        str(len(sizes)),
        " ".join(map(str, sizes)),
        " ".join(map(repr, conic.target.tolist())),
    ]
    entries = sparse.vstack([sparse.csr_matrix(-conic.cost), conic.matrix], format="csr").tocoo()
    for number, column, value in zip(
        entries.row.tolist(), entries.col.tolist(), entries.data.tolist(), strict=True
    ):
        block, i, j, factor = places[column]
        lines.append(f"{number} {block} {i} {j} {value / factor!r}")
        if column < conic.free:
            lines.append(f"{number} 1 {scalars + i} {scalars + i} {-value!r}")
    return "\n".join(lines) + "\n"
