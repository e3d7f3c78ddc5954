"""A primal-dual interior-point method in floating point of any length, for small ill-conditioned programs.

It takes HKM directions with Mehrotra's corrector, from a start that need not be feasible. Arb's balls serve
only as long floats: their radii are dropped, and whatever comes of an iterate is checked exactly afterwards.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from flint import arb, arb_mat

from koopsym.precision import working_precision

Blocks: TypeAlias = list[arb_mat]

MAX_BITS = 768
_MAX_STEPS = 160
_TO_BOUNDARY = 0.93


@dataclass(frozen=True)
class Iterate:
    """`primal_miss` and `dual_miss` are the largest residuals of the two sets of equations."""

    primal: Blocks
    dual: Blocks
    value: arb
    gap: float
    primal_miss: float
    dual_miss: float


def work(rows: int, sizes: Sequence[int]) -> int:
    """About the multiplications in one step, with the overhead of each small matrix."""
    return rows**3 // 3 + sum(rows * (2 * size**3 + (rows + 30) * size**2 + 100) for size in sizes)


def identity(size: int) -> arb_mat:
    return arb_mat(size, size, [int(i == j) for i in range(size) for j in range(size)])


class PathFollower:
    """Minimise `<cost, X>` subject to `<rows[i], X> = target[i]` and X semidefinite; rows are independent."""

    def __init__(self, rows: Sequence[Blocks], target: Sequence[arb], cost: Blocks) -> None:
        self.rows, self.cost, self.target = rows, cost, arb_mat(len(target), 1, list(target))
        self.sizes = [block.nrows() for block in cost]
        self.matrix = arb_mat(len(rows), len(_flat(cost)), [v for row in rows for v in _flat(row)])
        self.transposed = self.matrix.transpose()

    def iterates(self, primal: Blocks, dual: Blocks, least_gap: float) -> Iterator[Iterate]:
        """The iterates, until the gap is `least_gap` and they are centred there, or the method fails."""
        multipliers, centring, bits = arb_mat(len(self.rows), 1), 0, 192
        first = None
        with suppress(ZeroDivisionError, np.linalg.LinAlgError):
            for _ in range(_MAX_STEPS):
                with working_precision(bits):
                    gap = float(_inner(primal, dual))
                    misses = self._misses(primal, dual, multipliers)
                    sizes = (max((abs(float(v)) for v in _flat(miss)), default=0.0) for miss in misses)
                    iterate = Iterate(primal, dual, _inner(self.cost, primal), gap, *sizes)
                yield iterate
                first, centring = first or gap, centring + (gap < least_gap)
                if centring > 4 or not 0 < gap < 1e30 * first:
                    return
                bits = min(MAX_BITS, max(bits, 192 + int(2 * math.log2(first / gap))))
                with working_precision(bits):
                    primal, dual, multipliers = self._step(primal, dual, multipliers, centring > 0)

    def _misses(self, primal: Blocks, dual: Blocks, multipliers: arb_mat) -> tuple[Blocks, Blocks]:
        parts = zip(self.cost, dual, self._combine(multipliers), strict=True)
        return [self.target - self._apply(primal)], [(c - z - spent).mid() for c, z, spent in parts]

    def _step(
        self, primal: Blocks, dual: Blocks, multipliers: arb_mat, only_centre: bool
    ) -> tuple[Blocks, Blocks, arb_mat]:
        _, miss = self._misses(primal, dual, multipliers)
        primal_roots, dual_roots = map(_inverse_roots, (primal, dual))
        inverse = [(root.transpose() * root).mid() for root in dual_roots]
        weighted = [v for row in self.rows for v in _flat(_products(primal, row, inverse))]
        schur = (arb_mat(self.matrix.nrows(), self.matrix.ncols(), weighted) * self.transposed).mid()
        base = self.target + self._apply(_products(primal, miss, inverse))

        def direction(aim: Blocks) -> tuple[Blocks, Blocks, arb_mat]:
            change = schur.solve((base - self._apply(aim)).mid(), algorithm="approx").mid()
            dz = _moved(miss, self._combine(change), -1)
            dx = _moved(_moved(aim, primal, -1), _products(primal, dz, inverse), -1)
            return [((d + d.transpose()) / 2).mid() for d in dx], dz, change

        gap = _inner(primal, dual)
        aim = [z * (gap / sum(self.sizes)) for z in inverse]
        if not only_centre:
            dx, dz, _ = direction([z * 0 for z in inverse])
            forth, back = min(1.0, _reach(primal_roots, dx)), min(1.0, _reach(dual_roots, dz))
            share = float(_inner(_moved(primal, dx, forth), _moved(dual, dz, back)) / gap)
            share = min(1.0, max(share**2, 0.02))
            aim = _moved([z * share for z in aim], _products(dx, dz, inverse), -1)
        dx, dz, change = direction(aim)
        forth = min(1.0, _TO_BOUNDARY * _reach(primal_roots, dx))
        back = min(1.0, _TO_BOUNDARY * _reach(dual_roots, dz))
        return _moved(primal, dx, forth), _moved(dual, dz, back), (multipliers + change * back).mid()

    def _apply(self, blocks: Blocks) -> arb_mat:
        return self.matrix * arb_mat(self.matrix.ncols(), 1, _flat(blocks))

    def _combine(self, multipliers: arb_mat) -> Blocks:
        entries = iter((self.transposed * multipliers).entries())
        return [arb_mat(size, size, [next(entries) for _ in range(size * size)]) for size in self.sizes]


def _flat(blocks: Blocks) -> list[arb]:
    return [value for block in blocks for value in block.entries()]


def _inner(left: Blocks, right: Blocks) -> arb:
    return sum(((a * b).trace() for a, b in zip(left, right, strict=True)), arb(0)).mid()


def _products(left: Blocks, middle: Blocks, right: Blocks) -> Blocks:
    return [a * b * c for a, b, c in zip(left, middle, right, strict=True)]


def _moved(start: Blocks, direction: Blocks, length: float) -> Blocks:
    return [(a + d * length).mid() for a, d in zip(start, direction, strict=True)]


def _inverse_roots(blocks: Blocks) -> Blocks:
    """The inverses of the Cholesky factors."""
    roots = []
    for block in blocks:
        size, rest = block.nrows(), block
        columns = []
        for index in range(size):
            pivot = rest[index, index]
            if not pivot > 0:
                raise ZeroDivisionError
            column = (arb_mat(size, 1, [rest[i, index] for i in range(size)]) / pivot.sqrt()).mid()
            rest = (rest - column * column.transpose()).mid()
            columns.append(column.entries())
        roots.append(arb_mat(columns).transpose().solve(identity(size), algorithm="approx").mid())
    return roots


def _reach(roots: Blocks, direction: Blocks) -> float:
    """The longest step along `direction` that stays semidefinite."""
    least = -1e-9
    for root, change in zip(roots, direction, strict=True):
        relative = np.array([float(v) for v in (root * change * root.transpose()).entries()])
        least = min(least, np.linalg.eigvalsh(relative.reshape(root.nrows(), -1))[0])
    return float(-1 / least)
