"""The shortest decimals for the decision scalars that still leave room for a proof."""

import math
from collections.abc import Sequence

import numpy as np
from flint import fmpq

from koopsym.sos.algebra.elimination import Pivot, back_substitute
from koopsym.sos.algebra.terms import ZERO, Values, exact
from koopsym.sos.compile.scaled import ScaledForm
from koopsym.sos.interior.centre import find_centre, is_inside
from koopsym.sos.solvers import Engine

_MARGIN_KEPT = 0.01  # of the centre's, so that the Gram entries need at most two more digits
_MAX_DIGITS = 16
_MAX_TRIALS = 300


class Shortener:
    """Rounds the short scalars of the interior point `x`, and keeps `self.x` an interior point that has them.

    `relations` give some of the scalars in terms of the rest, and the objective must not exceed `cap`.
    With an `engine`, a few solves look for room around a shorter value.
    """

    def __init__(
        self,
        scaled: ScaledForm,
        x: np.ndarray,
        relations: Sequence[Pivot],
        cap: float | None,
        engine: Engine | None,
    ) -> None:
        self.scaled, self.x, self.relations, self.cap, self.engine = scaled, x, relations, cap, engine
        self.columns = {j: scaled.column[j] for j in scaled.scalars if scaled.form.is_short(j)}
        dependent = {pivot.unknown for pivot in relations}
        self.ideal = {j: x[c] * scaled.units[c] for j, c in self.columns.items() if j not in dependent}
        self.project = scaled.projector(list(self.columns.values())) if self.columns else scaled.project
        self.least = _MARGIN_KEPT * scaled.margin(x)
        work = sum(size**4 / 4 for size in scaled.sizes) + 10 * scaled.matrix.nnz
        self.solves = 24 if work < 3e4 else 6 if work < 1.5e5 else 2 if work < 3e5 else 0

    def run(self) -> Values | None:
        """Exact values for all the short scalars; None if no rounding is inside."""
        if not self.columns:
            return {}
        digits = next((d for d in range(1, _MAX_DIGITS + 1) if self._accept(self._uniform(d), False)), None)
        if digits is None:
            return None
        for fewer in range(digits - 1, 0, -1):
            if self._accept(self._uniform(fewer), True):
                digits = fewer
            elif fewer < digits - 1:
                break
        return self._complete(self._one_by_one(self._uniform(digits), digits))

    def _uniform(self, digits: int) -> Values:
        """Every scalar to `digits` significant digits, or zero if it is that many digits below its unit."""
        return {
            j: _neighbours(value, digits)[0]
            if abs(value) > 10.0 ** -(digits + 1) * self.scaled.units[self.columns[j]]
            else ZERO
            for j, value in self.ideal.items()
        }

    def _one_by_one(self, values: Values, digits: int) -> Values:
        trials = 0
        for index in sorted(values, key=lambda j: -abs(self.ideal[j]) / self.scaled.units[self.columns[j]]):
            if not values[index]:
                continue
            shorter = [ZERO] + [
                value for d in range(1, digits) for value in _neighbours(self.ideal[index], d)
            ]
            for candidate in dict.fromkeys(shorter):
                trials += 1
                if candidate == values[index] or trials > _MAX_TRIALS:
                    break
                if self._accept(values | {index: candidate}, bool(candidate)):
                    values = values | {index: candidate}
                    break
        return values

    def _complete(self, independent: Values) -> Values:
        values = dict(independent)
        back_substitute(self.relations, values)
        return values

    def _accept(self, independent: Values, may_solve: bool) -> bool:
        scaled, values = self.scaled, self._complete(independent)
        held = {column: float(values[j]) / scaled.units[column] for j, column in self.columns.items()}
        x = self.x.copy()
        x[list(held)] = list(held.values())
        if not self._affordable(x):
            return False
        x = self.project(x)
        if not self._fits(x):
            if not (may_solve and self.solves and self.engine):
                return False
            self.solves -= 1
            centre = find_centre(scaled, self.engine, self._budget(), held, self.project)
            if centre is None or centre.inside is None or not self._fits(centre.inside):
                return False
            x = centre.inside
        self.x = x
        return True

    def _budget(self) -> float | None:
        """The cap, if scalars that are free to move can spend it."""
        priced = np.flatnonzero(np.abs(self.scaled.cost.linear) + self.scaled.cost.absolute)
        return None if set(priced.tolist()) <= set(self.columns.values()) else self.cap

    def _affordable(self, x: np.ndarray) -> bool:
        return self.cap is None or self.scaled.cost.at(x) <= self.cap

    def _fits(self, x: np.ndarray) -> bool:
        return self._affordable(x) and is_inside(self.scaled, x, self.least)


def _neighbours(value: float, digits: int) -> list[fmpq]:
    """The decimals with `digits` significant digits on either side of `value`, the nearer first."""
    step = fmpq(10) ** (math.floor(math.log10(abs(value))) - digits + 1)
    precise = exact(float(value))
    below = (precise / step).floor() * step
    return sorted((below, below + step), key=lambda candidate: abs(candidate - precise))
