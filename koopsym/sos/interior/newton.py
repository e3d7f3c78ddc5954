"""A solution and its dual, refined to many digits: an optimum, or a centre whose face is to be recognised.

Newton's method on A(X) = b, Z = C + A'(multipliers), XZ + ZX = 0, with the residual in exact arithmetic and
the Jacobian in floating point. It converges where the two ranks add up to the size, which is the usual case.
"""

import math
from collections.abc import Callable

import numpy as np
from flint import fmpq, fmpq_mat
from scipy import sparse
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dtpmqrt, dtpqrt
from scipy.sparse.linalg import splu

from koopsym.sos.algebra.terms import ZERO, Values, exact, gram_entry
from koopsym.sos.compile.scaled import ScaledForm
from koopsym.sos.interior.centre import Centre
from koopsym.sos.solvers.conic import pack_matrix, triangle

DIGITS = 120
_MAX_UNKNOWNS, _MAX_UNKNOWNS_OF_AN_OPTIMUM = 2000, 4000
_MAX_SCATTERED_SIZE = 15
_MAX_STEPS = 60


def refined_duals(centre: Centre) -> list[fmpq_mat] | None:
    """Each block's dual matrix, unscaled and good to about `DIGITS` digits; None if that is out of reach."""
    scaled = centre.scaled
    columns = len(scaled.units)
    if columns + len(scaled.target) > _MAX_UNKNOWNS or not centre.weight > 0:
        return None
    point = np.concatenate([centre.homogeneous / centre.weight, -centre.dual_rows])
    largest = np.abs(scaled.matrix.T @ point[columns:]).max()
    if not largest > 0:
        return None
    point[columns:] *= np.abs(point[len(scaled.scalars) : columns]).max() / largest
    refined = _refine(scaled, point, {}, DIGITS)
    return refined[1] if refined else None


def is_refinable(scaled: ScaledForm) -> bool:
    """Whether its optimum's Jacobian can be factorised in seconds, or in time that grows as its length."""
    return _is_scattered(scaled) or len(scaled.units) + len(scaled.target) <= _MAX_UNKNOWNS_OF_AN_OPTIMUM


def _is_scattered(scaled: ScaledForm) -> bool:
    """Whether it has many small matrices, which make the Jacobian sparse."""
    is_small = max(scaled.sizes, default=0) <= _MAX_SCATTERED_SIZE
    return scaled.form.statement.is_sparse and is_small


def refined_optimum(scaled: ScaledForm, x: np.ndarray, dual: np.ndarray, accuracy: float) -> Values | None:
    """The optimum of a linear objective near a solver's `x` and `dual`, to well within `accuracy`."""
    objective, columns = scaled.form.statement.objective, len(x)
    if objective is None or not columns:  # the reductions may have fixed every unknown
        return None if columns else {}
    cost = {j: objective.linear.get(j, ZERO) / exact(scaled.cost.unit) for j in scaled.scalars}
    point = np.concatenate([x, -dual])
    refined = _refine(scaled, point, cost, 25 - int(math.log10(accuracy)))
    # If XZ + ZX = 0 and X + Z is definite, then X and Z are both semidefinite.
    if refined is None or scaled.margin(point[:columns] + scaled.matrix.T @ point[columns:]) < 1e-12:
        return None
    return dict(zip(scaled.unknowns, refined[0], strict=False))


def _refine(
    scaled: ScaledForm, point: np.ndarray, cost: Values, digits: int
) -> tuple[list[fmpq], list[fmpq_mat]] | None:
    """The unscaled unknowns and multipliers, and the dual matrices. `point` is kept up to date."""
    units = np.concatenate([scaled.units, 1 / scaled.row_units])
    values = [exact(value) for value in (point * units).tolist()]
    history: list[float] = []
    correct = None
    for _ in range(_MAX_STEPS):
        residual, duals = _residual(scaled, values, cost)
        history.append(size := float(np.abs(residual).max()))
        if size < 10.0**-digits:
            return values, duals
        if size > 1 or (len(history) > 5 and size > history[-5] / 300):
            return None
        if correct is None or (size > 1e-15 and size > 1e-3 * history[-2]):
            jacobian = _jacobian(scaled, point)
            damping = max(size, 1e-10 * np.abs(jacobian.data).max())
            correct = (_sparse_inverse if _is_scattered(scaled) else _dense_inverse)(jacobian, damping)
        step = -correct(residual)
        point += step
        values = [
            value + exact(change) for value, change in zip(values, (step * units).tolist(), strict=True)
        ]
    return None


def _dense_inverse(jacobian: sparse.csc_matrix, damping: float) -> Callable[[np.ndarray], np.ndarray]:
    """A damped inverse, since solutions need not be isolated. QR keeps digits that J'J would lose."""
    count = jacobian.shape[1]
    shift = np.eye(count, order="F") * damping
    upper, reflectors, blocks, _ = dtpqrt(0, min(count, 64), shift, jacobian.toarray(), overwrite_a=True)

    def correct(residual: np.ndarray) -> np.ndarray:
        rotated = dtpmqrt(0, reflectors, blocks, np.zeros((count, 1)), residual[:, None], trans="T")[0]
        return solve_triangular(upper, rotated[:, 0], check_finite=False)

    return correct


def _sparse_inverse(jacobian: sparse.csc_matrix, damping: float) -> Callable[[np.ndarray], np.ndarray]:
    """The same inverse, from the augmented system, which is as well conditioned as QR."""
    count = jacobian.shape[1]
    shift = damping * sparse.identity(count)
    factors = splu(sparse.bmat([[shift, jacobian], [jacobian.T, -shift]], format="csc"))
    return lambda residual: factors.solve(np.concatenate([residual, np.zeros(count)]))[count:]


def _residual(scaled: ScaledForm, values: list[fmpq], cost: Values) -> tuple[np.ndarray, list[fmpq_mat]]:
    primal = dict(zip(scaled.unknowns, values, strict=False))
    dual = dict.fromkeys(primal, ZERO) | cost
    misses = []
    for row, multiplier in zip(scaled.form.rows, values[len(primal) :], strict=True):
        miss = -row.target
        for unknown, coefficient in (*row.gram.items(), *row.free.items()):
            miss += coefficient * primal[unknown]
            dual[unknown] += coefficient * multiplier
        misses.append(float(miss))
    pieces = [np.array(misses) / scaled.row_units]
    pieces.append(np.array([float(dual[j]) for j in scaled.scalars]) * scaled.units[: len(scaled.scalars)])
    duals = []
    for block in scaled.blocks:
        members = block.members
        gram = fmpq_mat([[primal[gram_entry(a, b)] for b in members] for a in members])
        duals.append(fmpq_mat([[dual[gram_entry(a, b)] / (1 + (a != b)) for b in members] for a in members]))
        scales = scaled.scales[list(block.members)]
        overlap = np.array([[float(value) for value in row] for row in (gram * duals[-1]).tolist()])
        overlap *= scales / scales[:, None]
        pieces.append(pack_matrix(overlap + overlap.T))
    return np.concatenate(pieces), duals


def _jacobian(scaled: ScaledForm, point: np.ndarray) -> sparse.csc_matrix:
    matrix, count, columns = scaled.matrix, len(scaled.scalars), len(scaled.units)
    primals, duals = scaled.grams(point), scaled.grams(matrix.T @ point[columns:])
    by_gram = sparse.block_diag(
        [sparse.csc_matrix((count, count)), *map(_anticommutator, duals)], format="csc"
    )
    by_dual = sparse.block_diag([sparse.identity(count), *map(_anticommutator, primals)], format="csc")
    jacobian = sparse.bmat([[matrix, None], [by_gram, by_dual @ matrix.T]], format="csc")
    jacobian.eliminate_zeros()
    return jacobian


def _anticommutator(matrix: np.ndarray) -> np.ndarray:
    """The map from Y to MY + YM, on packed matrices."""
    rows, columns, factors = triangle(len(matrix))
    basis = np.zeros((len(rows), *matrix.shape))
    places = np.arange(len(rows))
    basis[places, rows, columns] = basis[places, columns, rows] = 1 / factors
    products = basis @ matrix
    return ((products[:, rows, columns] + products[:, columns, rows]) * factors).T
