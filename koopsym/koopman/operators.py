"""Plain EDMD: the paper's matrices K_j and L_j on a monomial dictionary."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy as sp

from koopsym.data import Snapshots
from koopsym.data.checks import finite_number, whole_number
from koopsym.errors import InputError
from koopsym.koopman.equations.frame import Batch, Frame
from koopsym.koopman.equations.streaming import CHUNK, in_order, merged, ranges, triangle_top
from koopsym.koopman.equations.terms import Degrees, Term, evaluate
from koopsym.koopman.fit.excitation import require_size
from koopsym.memory import require_memory
from koopsym.polynomials.basis import Basis

_PAPER_DEGREE = 5  # that of b·c, for a quadratic b and a cubic c
_PAPER_MONOMIALS = 500


@dataclass(frozen=True, eq=False)
class Edmd:
    """Data-driven operators that act on coefficient vectors in `basis`, in deviations and the user's units.

    Attributes:
        basis: the dictionary Ψ.
        L: the generators. L[0] = (K[0] − I)/dt is that of F, and L[j] = (K[j] − K[0])/dt that of column j
            of G, counted from 1. The field is (L[j] C_x)ᵀΨ.
        dt: the step; the typical one if steps vary.
        condition: the condition number of the scaled regression.
    """

    basis: Basis
    L: list[np.ndarray]
    dt: float
    condition: float

    @cached_property
    def K(self) -> list[np.ndarray]:
        """The Koopman matrices over one step: K[0] with no input, K[j] with a unit step on input j."""
        unforced = np.eye(len(self.basis)) + self.dt * self.L[0]
        return [unforced, *(unforced + self.dt * generator for generator in self.L[1:])]

    def __repr__(self) -> str:
        size = len(self.basis)
        shape = f"{len(self.L)} matrices K and L of size {size} x {size}"
        return f"Edmd({shape}; degree {self.basis.degree}; step {self.dt:g})"

    def _repr_latex_(self) -> str:
        from koopsym.polynomials.latex import latex_expression

        monomials = [latex_expression(monomial) for monomial in self.basis.expressions]
        shown = monomials if len(monomials) <= 15 else [*monomials[:12], r"\dots", monomials[-1]]
        return (
            rf"$$\Psi = \left({', '.join(shown)}\right)^\top,\quad K_j, L_j \in "
            rf"\mathbb{{R}}^{{{len(monomials)} \times {len(monomials)}}},"
            rf"\quad 0 \le j \le {len(self.L) - 1}$$"
        )


def paper_degree(data: Snapshots) -> int:
    """Degree 5, or the highest below it that the number of states and of pairs allows."""
    n, m = len(data.states), len(data.inputs)
    largest = min(_PAPER_MONOMIALS, len(data) / (2 * (m + 1)))
    return max((d for d in range(2, _PAPER_DEGREE + 1) if Degrees(d, 0).size(n, 0) <= largest), default=1)


def edmd(
    data: Snapshots,
    degree: int,
    *,
    about: Sequence[sp.Expr | float] | None = None,
    executor: Executor | None = None,
) -> Edmd:
    """Extended dynamic mode decomposition, by QR in chunks: memory does not grow with the number of pairs.

    Zero and unit-step inputs give the paper's separate regressions. Other inputs give the regression of Ψ(y)
    on Ψ(x) and u_j·Ψ(x), which is the same thing on the paper's experiment.

    Args:
        data: the snapshot pairs.
        degree: the degree of the monomial dictionary.
        about: the states, then the inputs, that deviations are measured from; zero by default.
        executor: factorises the chunks, with the same result as without it.
    """
    require_snapshots(data)
    n, m = len(data.states), len(data.inputs)
    degree = whole_number(degree, "degree", 1)
    require_size(data, Degrees(degree, degree))
    origin = (
        np.zeros(n + m) if about is None else np.array([finite_number(value, "about") for value in about])
    )
    if len(origin) != n + m:
        raise InputError(f"about needs {n + m} numbers: the states, then the inputs")
    basis = Basis(map(sp.Symbol, data.states), degree)
    size, width = len(basis), len(basis) * (m + 2)
    require_memory(8 * width * (3 * CHUNK + 8 * width), f"EDMD with {size:,} monomials", "lower the degree")

    frame, parts = Frame.about(origin, data), ranges(len(data), CHUNK // 2)
    is_paper = all(_is_unit_step(data.u[rows] - origin[n:]) for rows in parts)
    tasks = ((frame.batch(data, rows), basis.exponents, data.step, is_paper) for rows in parts)
    factors: dict[int, np.ndarray] = {}
    for pieces in in_order(_factorise, tasks, executor):
        for case, factor in pieces.items():
            factors[case] = merged(factors.get(case), factor)
    if is_paper and len(factors) <= m:
        missing = min(set(range(m + 1)) - set(factors))
        raise InputError(
            f"EDMD needs pairs with {f'a step on {data.inputs[missing - 1]}' if missing else 'zero input'}"
        )

    solutions, conditions = zip(*(_solve(factors[case], size) for case in sorted(factors)), strict=True)
    if is_paper:
        scaled = [solutions[0], *(solution - solutions[0] for solution in solutions[1:])]
    else:
        scaled = [
            part / unit
            for part, unit in zip(np.split(solutions[0], m + 1), [1, *frame.scale[n:]], strict=True)
        ]
    units = (frame.scale[:n] ** np.array(basis.exponents)).prod(axis=1)
    return Edmd(basis, [matrix * units / units[:, None] for matrix in scaled], data.step, max(conditions))


def require_snapshots(data: object) -> None:
    """Refuse anything but `Snapshots`."""
    if not isinstance(data, Snapshots):
        raise InputError(f"data must be Snapshots, as from load or sample, not {type(data).__name__}")


def _is_unit_step(u: np.ndarray) -> bool:
    return bool(((u == 0) | (u == 1)).all() and (u.shape[1] < 2 or u.sum(axis=1).max() <= 1))


def _factorise(batch: Batch, monomials: Sequence[Term], step: float, is_paper: bool) -> dict[int, np.ndarray]:
    """The factor of each input case of the paper's experiment, or of the one joint regression."""
    before, u = evaluate(monomials, batch.x), batch.u[0]
    # Regressing the change, not Ψ(y), spares L the cancellation in K − I.
    rates = evaluate(monomials, batch.y)
    rates -= before
    rates /= step
    if batch.dt.min() != step or batch.dt.max() != step:
        before *= batch.dt / step
    if not is_paper:
        return {0: triangle_top(np.vstack([before, *(before * column for column in u)]).T, rates.T)}
    cases = np.arange(1, len(u) + 1) @ (u != 0)
    if cases.min() == cases.max():
        return {int(cases[0]): triangle_top(before.T, rates.T)}
    return {int(j): triangle_top(before[:, cases == j].T, rates[:, cases == j].T) for j in np.unique(cases)}


def _solve(factor: np.ndarray, targets: int) -> tuple[np.ndarray, float]:
    """The pseudo-inverse solution and the condition number, with columns scaled to unit length."""
    design = factor[:-targets, :-targets]
    lengths = np.linalg.norm(design, axis=0) + 1e-300
    solution, _, _, singular = np.linalg.lstsq(design / lengths, factor[:-targets, -targets:], rcond=1e-13)
    return solution / lengths[:, None], float(singular[0] / max(singular[-1], 1e-300))
