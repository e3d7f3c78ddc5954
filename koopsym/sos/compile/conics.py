"""The two conic problems of a scaled form: its optimum, and its most interior point."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from koopsym.sos.compile.scaled import ScaledForm
from koopsym.sos.solvers.conic import Conic


@dataclass(frozen=True)
class Lifted:
    """A conic problem whose variables v stand for the point `lift @ v`."""

    conic: Conic
    lift: sparse.csc_matrix


def optimum_conic(scaled: ScaledForm) -> Lifted:
    """Minimise the objective."""
    lift, free, _, cost = _variables(scaled, scaled.cost.absolute > 0, {}, 0, 0)
    return Lifted(_conic(scaled, scaled.matrix @ lift, scaled.target, cost, free), lift)


@dataclass(frozen=True)
class Centring(Lifted):
    """Its variables include the margin t, first, and at `weight` the excess of the homogenising w over t."""

    scaled: ScaledForm
    weight: int


def centre_conic(
    scaled: ScaledForm, budget: float | None = None, held: Mapping[int, float] | None = None
) -> Centring:
    """Maximise t such that x / w solves the equations, w >= t, and every Gram matrix in x exceeds t I.

    The traces and w have mean 1, so this problem and its dual have interior points for any program.
    With t > 0 the program has an interior; with t < 0 it is infeasible; with t = 0 the dual solution names
    the directions in which every Gram matrix is singular. The objective must stay within `budget`, and the
    columns `held` at the values given.
    """
    held = held or {}
    split = (scaled.cost.absolute > 0) & (budget is not None)
    lift, free, width, cost = _variables(scaled, split, held, 1, 1 if budget is None else 2)
    weight = np.zeros(width)
    weight[[0, free]] = 1
    pinned = np.zeros(len(scaled.units))
    pinned[list(held)] = list(held.values())
    lift = lift + _outer(scaled.identity, np.eye(1, width)[0]) + _outer(pinned, weight)
    order = scaled.identity.sum() + 1
    rows = [
        scaled.matrix @ lift - _outer(scaled.target, weight),
        (lift.T @ scaled.identity + weight) / order,
    ]
    if budget is not None:
        spend = cost - (budget - scaled.cost.at(pinned)) / scaled.cost.unit * weight
        spend /= np.abs(spend).max() or 1.0
        spend[free + 1] = 1
        rows.insert(1, spend)
    matrix = sparse.vstack([sparse.csr_matrix(block) for block in rows])
    target = np.zeros(matrix.shape[0])
    target[-1] = 1
    return Centring(_conic(scaled, matrix, target, -np.eye(1, width)[0], free), lift, scaled, free)


def _variables(
    scaled: ScaledForm, split: np.ndarray, held: Mapping[int, float], extra_free: int, extra_nonnegative: int
) -> tuple[sparse.csc_matrix, int, int, np.ndarray]:
    """The lift, the counts of free and of all variables, and the cost. A `split` scalar takes two.

    The extra variables come first among the free ones and among the nonnegative ones.
    """
    count, total = len(scaled.scalars), len(scaled.units)
    moving = np.setdiff1d(np.arange(count), list(held))
    plain, halves = moving[~split[moving]], moving[split[moving]]
    free = extra_free + len(plain)
    sources = np.concatenate([plain, halves, halves, np.arange(count, total)])
    places = extra_free + np.arange(len(sources))
    places[len(plain) :] += extra_nonnegative
    signs = np.ones(len(sources))
    signs[len(plain) + len(halves) : len(plain) + 2 * len(halves)] = -1
    width = extra_free + extra_nonnegative + len(sources)
    cost = np.zeros(width)
    cost[places] = signs * scaled.cost.linear[sources] + scaled.cost.absolute[sources]
    return sparse.csc_matrix((signs, (sources, places)), shape=(total, width)), free, width, cost


def _outer(column: np.ndarray, row: np.ndarray) -> sparse.csc_matrix:
    rows, columns = np.flatnonzero(column), np.flatnonzero(row)
    places = np.repeat(rows, len(columns)), np.tile(columns, len(rows))
    return sparse.csc_matrix((np.outer(column[rows], row[columns]).ravel(), places), (len(column), len(row)))


def _conic(
    scaled: ScaledForm, matrix: sparse.spmatrix, target: np.ndarray, cost: np.ndarray, free: int
) -> Conic:
    sizes = tuple(size for size in scaled.sizes if size > 1)
    nonnegative = len(cost) - free - sum(size * (size + 1) // 2 for size in sizes)
    return Conic(matrix.tocsc(), target, cost, free, nonnegative, sizes, scaled.form.statement.is_sparse)
