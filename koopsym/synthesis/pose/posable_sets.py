"""Sets that no certificate can honour. Floats only look for a witness, which is then confirmed exactly."""

from collections.abc import Iterator, Sequence

import numpy as np
import sympy as sp

from koopsym.certificate.sets import Inequalities, inequality
from koopsym.certificate.statement import Statement
from koopsym.errors import InputError
from koopsym.polynomials.atoms import is_zero
from koopsym.polynomials.balls import bracket
from koopsym.polynomials.printer import readable, readable_name
from koopsym.polynomials.rewriting import substituted
from koopsym.polynomials.rounding import round_significant
from koopsym.synthesis.pose import settings
from koopsym.synthesis.pose.problem import Problem
from koopsym.synthesis.pose.semialgebraic import Semialgebraic, points_of, start_set


def require_posable_sets(problem: Problem) -> None:
    """Raise InputError if `avoid`, `keep` and `start` conflict with each other or with the problem."""
    design, statement = problem.design, problem.statement
    named = [("avoid", sum(design.avoid, ())), ("keep", design.keep), ("start", design.start)]
    for name, inequalities in (pair for pair in named if pair[1]):
        try:
            statement.polys_of(inequalities)
        except InputError as error:
            raise type(error)(f"{name}: {error}") from None
        if name != "start" and design.scope == "global":
            raise InputError(f"{name} leaves states out of the region, so scope cannot be global")
    for unsafe, place in _unsafe_sets(statement):
        if _holds(unsafe, statement, statement.model.equilibrium.state):
            point = _shown(statement, statement.model.equilibrium.state)
            raise InputError(f"the equilibrium, {point}, lies {place}; change the set or the operating point")
    if design.start:
        _require_bounded_start(problem)
        _require_safe_start(statement)


def described(inequalities: Inequalities) -> str:
    """A set as one would type it."""
    return " and ".join(f"{readable(each.lts)} <= {readable(each.gts)}" for each in inequalities)


def _unsafe_sets(statement: Statement) -> Iterator[tuple[Inequalities, str]]:
    """In the order of `statement.unsafe`, each with words for a point of it."""
    for each in statement.avoid:
        yield each, f"inside or on the edge of the set to avoid, {described(each)}"
    for kept in statement.keep:
        yield (inequality(kept.gts, kept.lts),), f"outside or on the edge of keep's {described((kept,))}"


def _require_bounded_start(problem: Problem) -> None:
    design, statement, model = problem.design, problem.statement, problem.model
    if design.scope == "global":  # the whole space holds any set
        starts = start_set(statement).scattered()
    else:
        for estimate in model.states[len(model.states) - len(problem.filtered_rates) :]:
            if not any(each.has(estimate) for each in design.start):
                name = readable_name(estimate)
                raise InputError(
                    f"with rate_filter the estimate {name} is a state too, and start leaves it unbounded; "
                    f'say where it starts, as in "-0.01 <= {name} <= 0.01"'
                )
        far = start_set(statement).scattered()
        if point := _witness(statement, design.start, far[np.abs(far).max(axis=1) > settings.UNBOUNDED]):
            raise InputError(
                f"the start set is unbounded, or too large for a region: it holds {_shown(statement, point)}"
                "; bound it in every state, or ask for a global certificate with --scope global"
            )
        starts = points_of(start_set(statement))
    if not len(starts):
        raise InputError(f"the start set seems empty: no point was found where {described(design.start)}")
    limits = [("the box", design.box, "widen the box")]
    # An exact model may be certified globally, beyond its data.
    is_regional = design.scope == "regional" or design.avoid or design.keep or design.cost is not None
    if model.data_range and (is_regional or not model.is_exact):
        limits.append(("the data's range", model.data_range, "record data further out"))
    for name, box, remedy in limits if design.scope != "global" else ():
        for k, (x, rest, ends) in enumerate(zip(model.states, model.equilibrium.state, box, strict=True)):
            for sign, end in zip((-1, 1), ends, strict=True):
                if end is None or x in design.angles:
                    continue
                beyond = inequality(sign * (rest + sp.Rational(end)), sign * x)
                outside = starts[np.argsort(-sign * starts[:, k])[: settings.WITNESSES]]
                outside = outside[sign * (outside[:, k] - float(end)) > 0]
                if point := _witness(statement, design.start, outside, strictly=(beyond,)):
                    raise InputError(
                        f"the start set leaves {name}, which a region must stay within: it holds "
                        f"{_shown(statement, point)}; {remedy}, or shrink the start set"
                    )


def _require_safe_start(statement: Statement) -> None:
    for polys, (unsafe, place) in zip(statement.unsafe, _unsafe_sets(statement), strict=True):
        both, starts = Semialgebraic(start_set(statement).polys + polys, statement), start_set(statement)
        points = both.projected(
            points_of(starts), np.diag(np.ptp(points_of(starts), axis=0) + settings.NEAREST)
        )
        if point := _witness(statement, statement.start + unsafe, points[np.isfinite(points).all(axis=1)]):
            raise InputError(f"the start set holds {_shown(statement, point)}, which lies {place}")


def _witness(
    statement: Statement, inequalities: Inequalities, points: np.ndarray, strictly: Inequalities = ()
) -> tuple[sp.Rational, ...] | None:
    """A short rational point near the `points`, in measured values, at which the `inequalities` hold."""
    if not len(points):
        return None
    # Rounding takes a point of the boundary outside as often as not; a mean of some is likelier inside.
    measured = np.vstack([points.mean(axis=0), points[: settings.WITNESSES]])
    measured += np.array(statement.model.equilibrium.state, dtype=float)
    trials = (
        tuple(round_significant(value, digits) for value in row * (np.abs(row) >= least * np.abs(row).max()))
        for digits in settings.WITNESS_DIGITS
        for least in (10.0**-digits, 0)
        for row in measured
    )
    for point in dict.fromkeys(trials):
        opposites = ((inequality(each.gts, each.lts),) for each in strictly)
        if _holds(inequalities, statement, point) and not any(_holds(o, statement, point) for o in opposites):
            return point
    return None


def _holds(inequalities: Inequalities, statement: Statement, point: Sequence[sp.Expr]) -> bool:
    """Whether each is shown to hold at the measured `point`."""
    values = dict(zip(statement.model.states, point, strict=True))
    rooms = (substituted(each.gts - each.lts, values) for each in inequalities)
    return all(room >= 0 if room.is_Rational else is_zero(room) or bracket(room)[0] >= 0 for room in rooms)


def _shown(statement: Statement, point: Sequence[sp.Expr]) -> str:
    names = ", ".join(map(readable_name, statement.model.states))
    return f"({names}) = ({', '.join(map(readable, point))})"
