"""A program as a file for another solver, after the exact reductions and scaling."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from koopsym.errors import InputError
from koopsym.files import atomic_path, write_atomically
from koopsym.sos.compile.conics import optimum_conic
from koopsym.sos.compile.form import gram_form
from koopsym.sos.compile.pruning import Contradiction
from koopsym.sos.compile.scaled import ScaledForm
from koopsym.sos.compile.scaling import element_scales
from koopsym.sos.compile.statement import Statement
from koopsym.sos.prover import compile_statement
from koopsym.sos.solvers import mosek
from koopsym.sos.solvers.conic import Conic, triangle

_SDPA_SUFFIXES = (".dat-s", ".sdpa")
_MOSEK_SUFFIXES = (".task", ".ptf", ".cbf", ".jtask")


def write_problem(problem: Statement, path: str | os.PathLike[str]) -> None:
    suffix = Path(path).suffix
    if suffix in _SDPA_SUFFIXES:
        write_atomically(path, _sdpa(*_conic(problem)))
    elif suffix in _MOSEK_SUFFIXES:
        with fusion_model(problem, {}) as model, atomic_path(path) as temporary:
            temporary.touch()  # so that a folder that cannot be written gives the usual message
            model.writeTask(str(temporary))
    else:
        raise InputError(f"the name {path} must end in one of {', '.join(_SDPA_SUFFIXES + _MOSEK_SUFFIXES)}")


def fusion_model(problem: Statement, options: Mapping[str, Any]) -> Any:
    conic, offset, sign = _conic(problem)
    return mosek.fusion_model(conic, options, offset, sign)


def _conic(problem: Statement) -> tuple[Conic, float, int]:
    """The conic problem with the objective in the user's units, and that objective's offset and sign."""
    from scipy import sparse

    try:
        numeric = compile_statement(problem)
    except Contradiction:  # left for the other solver to find
        form = gram_form(problem)
        numeric = ScaledForm(form, element_scales(form))
    conic = optimum_conic(numeric).conic
    sign = problem.objective.sign if problem.objective else 1
    matrix, target, cost = conic.matrix, conic.target, conic.cost * numeric.cost.unit
    if not all(matrix.shape):  # the formats need a variable and an equation, so add s = 0 for a new s >= 0
        unit = sparse.csc_matrix(([1.0], ([0], [conic.free])), shape=(1, len(cost) + 1))
        widened = sparse.csc_matrix((len(target), len(cost) + 1))
        matrix, target = sparse.vstack([widened, unit], format="csc"), np.append(target, 0.0)
        conic = Conic(
            matrix, target, np.insert(cost, conic.free, 0), conic.free, conic.nonnegative + 1, conic.sizes
        )
        return conic, numeric.cost.offset, sign
    return Conic(matrix, target, cost, conic.free, conic.nonnegative, conic.sizes), numeric.cost.offset, sign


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
