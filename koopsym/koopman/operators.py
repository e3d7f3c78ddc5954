"""EDMD: the matrices K_j on a monomial dictionary, and their generators by a difference or a logarithm."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy as sp

from koopsym.data import Snapshots
from koopsym.data.checks import finite_number, whole_number
from koopsym.data.readers.request import quietly
from koopsym.errors import InputError
from koopsym.koopman.equations.basis import AngleBasis, basis_of
from koopsym.koopman.equations.frame import Batch, Frame
from koopsym.koopman.equations.streaming import CHUNK, merged, ranges, triangle_top
from koopsym.koopman.equations.terms import Angles, Degrees, Field, Term, evaluate
from koopsym.koopman.fit.excitation import require_size
from koopsym.memory import require_memory
from koopsym.parallel import in_order
from koopsym.polynomials.basis import Basis, monomials

_PAPER_DEGREE = 5  # that of b·c, for a quadratic b and a cubic c
_PAPER_MONOMIALS = 500
WIDEST_ANGLE = 0.8 * np.pi  # of an eigenvalue of K; at π the principal logarithm jumps to another branch
_SMALLEST_EIGENVALUE = 1e-8  # a mode that decays further within a step leaves only rounding
_WORST_CONDITION = 1e12


class NoLogarithm(InputError):
    """A K whose logarithm cannot be trusted. The message is the cause, as a clause."""


@dataclass(frozen=True, eq=False)
class Edmd:
    """Data-driven operators that act on coefficient vectors in `basis`, in deviations and the user's units.

    Attributes:
        basis: the dictionary Ψ.
        L: the generators: L[0] = (K[0] − I)/dt is that of F, and L[j] = (K[j] − K[0])/dt that of column j
            of G, counted from 1. The field is (L[j] C_x)ᵀΨ.
        dt: the step; the typical one if steps vary.
        condition: the condition number of the scaled regression.
        is_logarithm: whether L[0] = log(K[0])/dt and L[j] = log(K[j])/dt − L[0] instead.
    """

    basis: Basis
    L: list[np.ndarray]
    dt: float
    condition: float
    is_logarithm: bool = False

    @cached_property
    def K(self) -> list[np.ndarray]:
        """The Koopman matrices over one step: K[0] with no input, K[j] with a unit step on input j."""
        if self.is_logarithm:
            return [_exponential(self.dt * (self.L[0] + change)) for change in (0, *self.L[1:])]
        unforced = np.eye(len(self.basis)) + self.dt * self.L[0]
        return [unforced, *(unforced + self.dt * generator for generator in self.L[1:])]

    def field(self) -> Field:
        """The field (L C_x)ᵀΨ with every term: those of F, then those of each column of G."""
        basis, units = self.basis, monomials(len(self.L) - 1, 1)
        if isinstance(basis, AngleBasis):
            exponents, angles, rates = basis.wider, basis.angles, list(map(basis.rates, self.L))
        else:
            exponents, angles = basis.exponents, ()
            rates = [generator[:, 1 : len(basis.symbols) + 1] for generator in self.L]
        terms = tuple(monomial + unit for unit in units for monomial in exponents)
        return Field(terms, np.vstack(rates), dict.fromkeys(angles, 1.0))

    def __repr__(self) -> str:
        size = len(self.basis)
        shape = f"{len(self.L)} matrices K and L of size {size} x {size}"
        return f"Edmd({shape}; degree {self.basis.degree}; step {self.dt:g})"

    def _repr_latex_(self) -> str:
        from koopsym.polynomials.latex import latex_expression

        size, shown = len(self.basis), self.basis.abridged(latex_expression, r"\dots")
        return (
            rf"$$\Psi = \left({shown}\right)^\top,\quad K_j, L_j \in "
            rf"\mathbb{{R}}^{{{size} \times {size}}},"
            rf"\quad 0 \le j \le {len(self.L) - 1}$$"
        )


def paper_degree(data: Snapshots) -> int:
    """Degree 5, or the highest below it that the number of states and of pairs allows."""
    n, m = len(data.states), len(data.inputs)
    largest = min(_PAPER_MONOMIALS, len(data) / (2 * (m + 1)))
    sizes = {d: Degrees(d, 0).size(n, 0, data.angle_indices) for d in range(2, _PAPER_DEGREE + 1)}
    return max((d for d, size in sizes.items() if size <= largest), default=1)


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
    basis, frame = (
        basis_of(map(sp.Symbol, data.states), degree, data.angle_indices),
        Frame.about(origin, data),
    )
    is_paper = all(_is_unit_step(data.u[rows] - origin[n:]) for rows in data.chunks())
    settings = origin[n:] + np.eye(m + 1, m, -1) if is_paper else None
    factors = _factors(data, frame, basis, settings, executor)
    if is_paper and len(factors) <= m:
        missing = min(set(range(m + 1)) - set(factors))
        raise InputError(
            f"EDMD needs pairs with {f'a step on {data.inputs[missing - 1]}' if missing else 'zero input'}"
        )

    solutions, conditions = zip(*(_solve(factor, len(basis)) for factor in factors.values()), strict=True)
    if is_paper:
        scaled = [solutions[0], *(solution - solutions[0] for solution in solutions[1:])]
    else:
        scaled = [
            part / unit
            for part, unit in zip(np.split(solutions[0], m + 1), [1, *frame.scale[n:]], strict=True)
        ]
    return Edmd(basis, _in_units(scaled, basis, frame), data.step, max(conditions))


def logarithmic_edmd(
    data: Snapshots, degree: int, frame: Frame, settings: np.ndarray, executor: Executor | None
) -> Edmd:
    """EDMD with L = log(K)/δt (Mauroy and Gonçalves), from a K for each row of inputs in `settings`."""
    basis = basis_of(map(sp.Symbol, data.states), degree, data.angle_indices)
    logarithms, conditions = [], []
    for factor in _factors(data, frame, basis, settings, executor).values():
        difference, condition = _solve(factor, len(basis))
        if condition > _WORST_CONDITION:
            raise NoLogarithm("the pairs of one input setting do not spread enough to determine K")
        logarithms.append(_logarithm(np.eye(len(basis)) + data.step * difference) / data.step)
        conditions.append(condition)
    scaled = np.tensordot(affine_weights(settings, frame), logarithms, 1)
    return Edmd(basis, _in_units(list(scaled), basis, frame), data.step, max(conditions), is_logarithm=True)


def affine_weights(settings: np.ndarray, frame: Frame) -> np.ndarray:
    """The generator is L₀ + Σ uⱼLⱼ. Row j of this matrix gives Lⱼ from the generators under the settings."""
    inputs = slice(len(frame.scale) - settings.shape[1], None)
    design = np.insert((settings - frame.origin[inputs]) / frame.scale[inputs], 0, 1, axis=1)
    return np.linalg.pinv(design) / np.insert(frame.scale[inputs], 0, 1)[:, None]


def _logarithm(K: np.ndarray) -> np.ndarray:
    from scipy.linalg import logm

    eigenvalues = np.linalg.eigvals(K)
    if (smallest := np.abs(eigenvalues).min()) < _SMALLEST_EIGENVALUE:
        raise NoLogarithm(f"K has an eigenvalue of size {smallest:.1g}, too near zero")
    if (angle := np.abs(np.angle(eigenvalues)).max()) > WIDEST_ANGLE:
        raise NoLogarithm(f"K has an eigenvalue at {np.degrees(angle):.0f} degrees, near the negative axis")
    with quietly():  # it warns of its accuracy, which is measured on the pairs instead
        return np.real(logm(K))


def _exponential(matrix: np.ndarray) -> np.ndarray:
    """Monomials in the user's units differ hugely in size, so the matrix is balanced first."""
    from scipy.linalg import expm, matrix_balance

    balanced, (scale, _) = matrix_balance(matrix, permute=False, separate=True)
    return expm(balanced) * scale[:, None] / scale


def _in_units(scaled: list[np.ndarray], basis: Basis, frame: Frame) -> list[np.ndarray]:
    units = (frame.scale[: len(basis.symbols)] ** np.array(basis.exponents)).prod(axis=1)
    return [matrix * units / units[:, None] for matrix in scaled]


def require_snapshots(data: object) -> None:
    """Refuse anything but `Snapshots`."""
    if not isinstance(data, Snapshots):
        raise InputError(f"data must be Snapshots, as from load or sample, not {type(data).__name__}")


def _is_unit_step(u: np.ndarray) -> bool:
    return bool(((u == 0) | (u == 1)).all() and (u.shape[1] < 2 or u.sum(axis=1).max() <= 1))


def _factors(
    data: Snapshots, frame: Frame, basis: Basis, settings: np.ndarray | None, executor: Executor | None
) -> dict[int, np.ndarray]:
    """By its index, the QR factor of the pairs under each of the `settings`; without, of one regression."""
    size, width = len(basis), len(basis) * (len(data.inputs) + 2)
    require_memory(8 * width * (3 * CHUNK + 8 * width), f"EDMD with {size:,} monomials", "lower the degree")

    def cases(rows: slice) -> np.ndarray | None:
        return None if settings is None else np.abs(data.u[rows, None] - settings).sum(axis=2).argmin(axis=1)

    parts = ranges(len(data), CHUNK // 2)
    tasks = (
        (frame.batch(data, rows), basis.exponents, data.step, cases(rows), frame.angles) for rows in parts
    )
    factors: dict[int, np.ndarray] = {}
    for pieces in in_order(_factorise, tasks, executor):
        for case, factor in pieces.items():
            factors[case] = merged(factors.get(case), factor)
    return dict(sorted(factors.items()))


def _factorise(
    batch: Batch, exponents: Sequence[Term], step: float, cases: np.ndarray | None, angles: Angles
) -> dict[int, np.ndarray]:
    before, u = evaluate(exponents, batch.x, angles), batch.u[0]
    # Regressing the change, not Ψ(y), spares L the cancellation in K − I.
    rates = evaluate(exponents, batch.y, angles)
    rates -= before
    rates /= step
    if batch.dt.min() != step or batch.dt.max() != step:
        before *= batch.dt / step
    if cases is None:
        return {0: triangle_top(np.vstack([before, *(before * column for column in u)]).T, rates.T)}
    if cases.min() == cases.max():
        return {int(cases[0]): triangle_top(before.T, rates.T)}
    return {int(j): triangle_top(before[:, cases == j].T, rates[:, cases == j].T) for j in np.unique(cases)}


def _solve(factor: np.ndarray, targets: int) -> tuple[np.ndarray, float]:
    """The pseudo-inverse solution and the condition number, with columns scaled to unit length."""
    design = factor[:-targets, :-targets]
    lengths = np.linalg.norm(design, axis=0) + 1e-300
    solution, _, _, singular = np.linalg.lstsq(design / lengths, factor[:-targets, -targets:], rcond=1e-13)
    return solution / lengths[:, None], float(singular[0] / max(singular[-1], 1e-300))
