"""The two conic problems that are posed on a form: its optimum, and its most interior point."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from koopsym.sos.numeric import Numeric
from koopsym.sos.solvers.conic import Conic


@dataclass(frozen=True)
class Posed:
    """A conic problem whose variables v stand for the point `lift @ v`."""

    conic: Conic
    lift: Any


def pose_optimum(numeric: Numeric) -> Posed:
    """Minimise the objective."""
    lift, free, _, cost = _variables(numeric, numeric.cost.absolute > 0, {}, 0, 0)
    return Posed(_conic(numeric, numeric.matrix @ lift, numeric.target, cost, free), lift)


@dataclass(frozen=True)
class Centring(Posed):
    """Its variables include the margin t, first, and at `weight` the excess of the homogenising w over t."""

    numeric: Numeric
    weight: int


def pose_centre(
    numeric: Numeric, budget: float | None = None, held: Mapping[int, float] | None = None
) -> Centring:
    """Maximise t such that x / w solves the equations, w >= t, and every Gram matrix in x exceeds t I.

    The traces and w have mean 1, so this problem and its dual have interior points for any program.
    With t > 0 the program has an interior; with t < 0 it is infeasible; with t = 0 the dual solution names
    the directions in which every Gram matrix is singular. The objective must stay within `budget`, and the
    columns `held` at the values given.
    """
    from scipy import sparse

    held = held or {}
    split = (numeric.cost.absolute > 0) & (budget is not None)
    lift, free, width, cost = _variables(numeric, split, held, 1, 1 if budget is None else 2)
    weight = np.zeros(width)
    weight[[0, free]] = 1
    pinned = np.zeros(len(numeric.units))
    pinned[list(held)] = list(held.values())
    lift = lift + _outer(numeric.identity, np.eye(1, width)[0]) + _outer(pinned, weight)
    order = numeric.identity.sum() + 1
    rows = [
        numeric.matrix @ lift - _outer(numeric.target, weight),
        (lift.T @ numeric.identity + weight) / order,
    ]
    if budget is not None:
        spend = cost - (budget - numeric.cost.at(pinned)) / numeric.cost.unit * weight
        spend /= np.abs(spend).max() or 1.0
        spend[free + 1] = 1
        rows.insert(1, spend)
    matrix = sparse.vstack([sparse.csr_matrix(block) for block in rows])
    target = np.zeros(matrix.shape[0])
    target[-1] = 1
    return Centring(_conic(numeric, matrix, target, -np.eye(1, width)[0], free), lift, numeric, free)


def _variables(
    numeric: Numeric, split: np.ndarray, held: Mapping[int, float], extra_free: int, extra_nonnegative: int
) -> tuple[Any, int, int, np.ndarray]:
    """The lift, the counts of free and of all variables, and the cost. A `split` scalar takes two.

    The extra variables come first among the free ones and among the nonnegative ones.
    """
    from scipy import sparse

    count, total = len(numeric.scalars), len(numeric.units)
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
    cost[places] = signs * numeric.cost.linear[sources] + numeric.cost.absolute[sources]
    return sparse.csc_matrix((signs, (sources, places)), shape=(total, width)), free, width, cost


def _outer(column: np.ndarray, row: np.ndarray) -> Any:
    from scipy import sparse

    rows, columns = np.flatnonzero(column), np.flatnonzero(row)
    places = np.repeat(rows, len(columns)), np.tile(columns, len(rows))
    return sparse.csc_matrix((np.outer(column[rows], row[columns]).ravel(), places), (len(column), len(row)))


def _conic(numeric: Numeric, matrix: Any, target: np.ndarray, cost: np.ndarray, free: int) -> Conic:
    sizes = tuple(size for size in numeric.sizes if size > 1)
    nonnegative = len(cost) - free - sum(size * (size + 1) // 2 for size in sizes)
    return Conic(matrix.tocsc(), target, cost, free, nonnegative, sizes)
