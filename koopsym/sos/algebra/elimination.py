"""Sparse exact Gaussian elimination, with a say in which unknowns become dependent."""

import heapq
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from flint import fmpq

from koopsym.sos.algebra.terms import ONE, ZERO, Values, add_multiple

Equation: TypeAlias = tuple[Values, fmpq]

_PIVOT_THRESHOLD = 0.1


@dataclass(frozen=True)
class Pivot:
    """`unknown = target - sum(others[j] * j)`, where `others` holds no earlier pivot."""

    unknown: int
    others: Values
    target: fmpq


class InconsistentError(Exception):
    """The equations have no solution; number `equation` was reduced to 0 = 1."""

    def __init__(self, equation: int) -> None:
        self.equation = equation


class TooMuchWorkError(Exception):
    """The equations fill in, or their numbers grow, beyond what the caller allows."""


def eliminate(
    equations: Iterable[Equation],
    stages: Sequence[Callable[[int], bool]] = (lambda unknown: True,),
    scale: Callable[[int], float] | None = None,
    most_work: float = math.inf,
) -> list[list[Pivot]]:
    """The pivots of each stage; a stage pivots on the unknowns that it accepts until no equation holds one.

    `scale` gives each unknown's typical size. With it pivots are never small, so that a small change of the
    independent unknowns moves the dependent ones little. `most_work` bounds the updates, each counted by the
    words in its pivot.
    """
    system = _System(equations, scale, most_work)
    result = [system.run(accepts) for accepts in stages]
    for number, row in system.rows.items():
        if not row and system.targets[number]:
            raise InconsistentError(number)
    return result


def back_substitute(pivots: Sequence[Pivot], values: Values) -> None:
    """Complete `values`, which holds the independent unknowns, with the dependent ones."""
    for pivot in reversed(pivots):
        total = pivot.target
        for unknown, coefficient in pivot.others.items():
            if value := values.get(unknown):
                total -= coefficient * value
        values[pivot.unknown] = total


def fully_reduced(pivots: Sequence[Pivot]) -> dict[int, Equation]:
    """Each dependent unknown's `others` and `target`, in independent unknowns alone."""
    solved: dict[int, Equation] = {}
    for pivot in reversed(pivots):
        solved[pivot.unknown] = substitute((pivot.others, pivot.target), solved)
    return solved


def substitute(equation: Equation, solved: dict[int, Equation]) -> Equation:
    """`equation` without the unknowns that are `solved`."""
    row, target = equation
    result = {unknown: value for unknown, value in row.items() if unknown not in solved}
    for unknown, value in row.items():
        if unknown in solved:
            others, constant = solved[unknown]
            add_multiple(result, others, -value)
            target = target - value * constant
    return result, target


class _System:
    def __init__(
        self, equations: Iterable[Equation], scale: Callable[[int], float] | None, work: float
    ) -> None:
        self.rows: dict[int, Values] = {}
        self.targets: list[fmpq] = []
        self.uses: dict[int, set[int]] = {}
        self.scale, self.work_left = scale, work
        for number, (row, target) in enumerate(equations):
            self.rows[number] = dict(row)
            self.targets.append(target)
            for unknown in row:
                self.uses.setdefault(unknown, set()).add(number)

    def run(self, accepts: Callable[[int], bool]) -> list[Pivot]:
        """Markowitz's rule, with stale priorities refreshed as they come up."""
        pivots = []
        queue = [(0, number) for number in self.rows]
        while queue:
            expected, number = heapq.heappop(queue)
            unknown = self._choose(self.rows[number], accepts)
            if unknown is None:
                continue
            fill = (len(self.uses[unknown]) - 1) * len(self.rows[number])
            if fill > expected and queue:
                heapq.heappush(queue, (fill, number))
            else:
                pivots.append(self._pivot(number, unknown))
        return pivots

    def _choose(self, row: Values, accepts: Callable[[int], bool]) -> int | None:
        candidates = [unknown for unknown in row if accepts(unknown)]
        if len(candidates) > 1 and self.scale is not None:
            sizes = [abs(float(row[unknown])) * self.scale(unknown) for unknown in candidates]
            least = _PIVOT_THRESHOLD * max(sizes)
            candidates = [unknown for unknown, size in zip(candidates, sizes, strict=True) if size >= least]
        return min(candidates, key=lambda j: (len(self.uses[j]), _awkwardness(row[j])), default=None)

    def _pivot(self, number: int, unknown: int) -> Pivot:
        row = self.rows.pop(number)
        for other in row:
            self.uses[other].discard(number)
        inverse = ONE / row.pop(unknown)
        pivot = Pivot(
            unknown, {j: value * inverse for j, value in row.items()}, self.targets[number] * inverse
        )
        self.work_left -= len(self.uses[unknown]) * len(row) * (1 + inverse.height_bits() / 64)
        if self.work_left < 0:
            raise TooMuchWorkError
        for user in self.uses.pop(unknown):
            changed = self.rows[user]
            factor = changed.pop(unknown)
            self.targets[user] -= factor * pivot.target
            for other, value in pivot.others.items():
                if updated := changed.get(other, ZERO) - factor * value:
                    changed[other] = updated
                    self.uses[other].add(user)
                else:
                    del changed[other]
                    self.uses[other].discard(user)
        return pivot


def _awkwardness(divisor: fmpq) -> int:
    """1 if dividing by `divisor` keeps decimals finite; it grows with the denominator that results."""
    numerator = abs(int(divisor.p))
    for prime in (2, 5):
        while numerator % prime == 0:
            numerator //= prime
    return numerator
