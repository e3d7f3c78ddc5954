"""Values of the interval parameters at which no law, or not the given one, can be certified."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise

import numpy as np
import scipy.optimize
import sympy as sp

from koopsym.polynomials.numeric import numeric_function
from koopsym.polynomials.printer import readable, readable_name
from koopsym.synthesis.pose import settings
from koopsym.synthesis.pose.problem import Problem
from koopsym.synthesis.start.linear import Linearisation
from koopsym.systems.intervals import corners
from koopsym.systems.solving import short_value
from koopsym.systems.written import Values


class Slopes:
    """The open loop's A and B at the equilibrium, as functions of the interval parameters."""

    def __init__(self, problem: Problem) -> None:
        assert problem.family is not None
        cover, states = problem.family.cover, problem.model.states
        self.intervals, origin = cover.written.intervals, dict.fromkeys(states, sp.S.Zero)
        self.A, self.B = (
            part.xreplace(origin) for part in (cover.fields[:, :1].jacobian(states), cover.fields[:, 1:])
        )
        self._numeric = numeric_function(self.A.row_join(self.B), list(self.intervals))

    def at(self, values: Values) -> list[np.ndarray]:
        """A and B."""
        entries = self._numeric(np.array([values[p] for p in self.intervals], dtype=float))
        return np.hsplit(entries.reshape(self.A.rows, -1), [self.A.rows])


def doubtful_values(problem: Problem) -> Iterator[tuple[Values, str]]:
    """Those that floating point suspects, each with what is special there. They are then checked exactly."""
    slopes = Slopes(problem)
    if problem.fixed:
        yield from ((values, "") for values in corners(slopes.intervals))
        return
    sizes = Linearisation.of(problem).sizes
    found = [*sign_changes(problem), *((values, "") for values in corners(slopes.intervals))]
    # A plant that fails at every corner does so whatever the sign of a gain.
    suspects = [
        (values, remark) for values, remark in found if remark or _is_suspect(problem, slopes, values, sizes)
    ]
    is_general = len(suspects) == len(found)
    yield from ((values, remark * (not is_general)) for values, remark in suspects)


def _is_suspect(problem: Problem, slopes: Slopes, values: Values, sizes: np.ndarray) -> bool:
    A, B = slopes.at(values)
    return Linearisation.scaled(A, B, sizes).slowest_fixed_mode >= -float(problem.required_rate)


def sign_changes(problem: Problem) -> Iterator[tuple[Values, str]]:
    """Where a gain passes through zero as one parameter moves, as near as a short number comes."""
    slopes, model = Slopes(problem), problem.model
    middle = corners(slopes.intervals)[0]
    for (row, column), gain in slopes.B.todok().items():
        for p in (p for p in slopes.intervals if gain.has(p)):
            along = numeric_function([gain.xreplace({q: v for q, v in middle.items() if q != p})], [p])
            low, high = map(float, slopes.intervals[p])
            for ends in pairwise(np.linspace(low, high, settings.SIGN_POINTS)):
                with suppress(ValueError):  # the ends have one sign
                    root = scipy.optimize.brentq(lambda z, along=along: along(np.array([z]))[0], *ends)
                    signs = np.sign(along(np.array([[low], [high]])))
                    how = "takes either sign" if signs.prod() < 0 else "reaches zero"
                    where = (
                        f"{readable_name(model.inputs[column])} in d/dt {readable_name(model.states[row])}"
                    )
                    value = min(
                        max(short_value(root) or sp.Rational(root), slopes.intervals[p][0]),
                        slopes.intervals[p][1],
                    )
                    yield middle | {p: value}, f"The gain {readable(gain)} of {where} {how} in the interval. "
                    break
