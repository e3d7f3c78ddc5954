"""From an optimum and an interior point in multiple precision to exact solutions between them."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

from flint import fmpq

from koopsym.sos.algebra.elimination import (
    Equation,
    InconsistentError,
    back_substitute,
    eliminate,
    substitute,
)
from koopsym.sos.algebra.terms import ZERO, Values, entry_elements, gram_entry
from koopsym.sos.compile.form import Form
from koopsym.sos.rounding.witness import Witness

_DIGITS = (2, 4, 6, 9, 12, 16, 20, 25, 30, 35, 40, 47, 55, 65, 75, 90, 110, 130)


@dataclass(frozen=True)
class Segment:
    """Solutions of `form`, whose objective is linear; with none, `best` is `inner`.

    An optimum far below `floor` counts as zero, and a slack is then a share of a thousandth of `floor`.
    """

    form: Form
    inner: Values
    best: Values
    floor: float

    @property
    def least_cost(self) -> fmpq:
        objective = self.form.statement.objective
        return objective.cost(self.best) if objective else ZERO

    @property
    def optimum(self) -> float:
        return float(self.least_cost) if abs(float(self.least_cost)) > 1e-18 * self.floor else 0.0

    def roundings(self, slack: float) -> Iterator[Witness]:
        """Exact solutions of the equations within `slack` of the optimum, with ever more digits."""
        values, extra = self._step_back(slack)

        def size_of(j: int) -> float:
            if j >= 0:
                return abs(float(values.get(j, ZERO))) or 1.0
            diagonal = (abs(float(values[gram_entry(a, a)])) for a in entry_elements(j))
            return math.prod(map(math.sqrt, diagonal)) or 1.0

        stages = (lambda j: j < 0, lambda j: True)
        for equations in ([*self.form.equations(), *extra], self.form.equations()):
            with suppress(InconsistentError):  # the form may fix the cost by itself
                grams, scalars = eliminate(equations, stages, size_of)
                break
        else:
            return
        objective = self.form.statement.objective
        units = {j: fmpq(10) ** math.floor(math.log10(size_of(j))) for j in values}
        for digits in _DIGITS:
            steps = {j: unit / 10**digits for j, unit in units.items()}
            rounded = {j: (value / steps[j] + fmpq(1, 2)).floor() * steps[j] for j, value in values.items()}
            rounded |= self.form.fixed
            back_substitute(grams + scalars, rounded)
            if not objective or float(objective.cost(rounded) - self.least_cost) <= self._allowance(slack):
                yield Witness(self.form, rounded)

    def _allowance(self, slack: float) -> float:
        return slack * (abs(self.optimum) or 1e-3 * self.floor)

    def _step_back(self, slack: float) -> tuple[Values, list[Equation]]:
        """A point between the two whose cost is a short decimal, and the equation for that cost."""
        objective = self.form.statement.objective
        if objective is None:
            return self.inner, []
        low, high = self.least_cost, objective.cost(self.inner)
        step = fmpq(10) ** math.floor(math.log10(self._allowance(slack) / 2))
        level = ((low / step).ceil() + 1) * step
        if high <= level:  # every point between them is cheap enough
            return self.inner, []
        share = (level - low) / (high - low)
        values = {j: value + share * (self.inner[j] - value) for j, value in self.best.items()}
        fixed: dict[int, Equation] = {j: ({}, value) for j, value in self.form.fixed.items()}
        return values, [substitute((objective.linear, level - objective.offset), fixed)]
