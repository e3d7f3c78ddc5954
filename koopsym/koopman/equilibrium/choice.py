"""The operating point: the origin, given, or found; and its refusal when the data contradict it."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import sympy as sp

from koopsym.data import Snapshots
from koopsym.data.angles import whole_turns
from koopsym.errors import InputError
from koopsym.koopman.equilibrium.roots import MARGIN, Equilibria
from koopsym.koopman.fit.estimate import Estimate
from koopsym.koopman.fit.excitation import readable_names
from koopsym.koopman.fit.lift import recognised, shortest_decimal
from koopsym.koopman.fit.noise_free import Fit
from koopsym.polynomials import to_rational
from koopsym.polynomials.printer import readable_name
from koopsym.systems.entries import exact_expression

Point = tuple[sp.Rational, ...]
Request = str | Mapping[str, sp.Expr | float | str] | Mapping[sp.Symbol, sp.Expr | float | str] | None
# The fit about a point, given the fit that led to the point and whether it has an equilibrium there.
Fitter = Callable[[np.ndarray, Estimate | None, bool], Estimate]

# How far the nearest equilibrium may be, in standard deviations of the data, to pass as an offset.
_SENSOR_OFFSET = 0.2
_TYPING_ERROR = 0.01
_HINT = 'give the operating point, or let it be found with equilibrium "auto"'


def settle(data: Snapshots, request: Request, fit_about: Fitter) -> tuple[Point, Estimate]:
    """The operating point (states, then inputs) for `request`, and the fit about it."""
    if request is None:
        return _origin(data, fit_about)
    given = _given(data, request)
    # Sines and cosines reach round the circle, so a named angle may lie off its arc, with a warning.
    others = {index: value for index, value in given.items() if index not in data.angle_indices}
    _require_inside(data, others, MARGIN, "the requested operating point", "record data around it")
    count = len(data.states + data.inputs)
    if len(given) == count:
        point = tuple(given[index] for index in range(count))
        estimate = fit_about(np.array(point, dtype=float), None, False)
        _require_equilibrium(
            Equilibria(estimate), "the requested operating point", "give that, or fewer values"
        )
        return point, estimate
    middle = [float(given.get(index, value)) for index, value in enumerate(np.mean(data.bounds, axis=0))]
    first = fit_about(np.array(middle), None, False)
    point, is_solved = _find(Equilibria(first), given)
    return point, fit_about(np.array(point, dtype=float), first, is_solved)


def _origin(data: Snapshots, fit_about: Fitter) -> tuple[Point, Estimate]:
    n, count = len(data.states), len(data.states + data.inputs)
    point, states = (sp.S.Zero,) * count, dict.fromkeys(range(n), sp.S.Zero)
    # Only an exact polynomial can be trusted some way beyond the data, as for a decay towards the origin.
    _require_inside(data, states, 1.0, "the origin", _HINT)
    estimate = fit_about(np.zeros(count), None, False)
    if estimate.fit is not Fit.EXACT:
        _require_inside(data, states, MARGIN, "the origin", _HINT)
    equilibria = Equilibria(estimate)
    _require_equilibrium(equilibria, "the origin", _HINT)
    if estimate.fit is Fit.NOISY and estimate.kept[0].any():
        # An offset that a small holding input cancels need not be ignored.
        zero = np.zeros(count)
        held = equilibria.descend(zero, np.arange(count) >= n)
        before, after = (np.linalg.norm(equilibria.imbalance(at)) for at in (zero, held))
        if after < 0.2 * before and equilibria.distance(held, zero) < 0.5:
            point = point[:n] + _exact(equilibria, held)[n:]
            estimate = fit_about(np.array(point, dtype=float), estimate, False)
    return point, estimate


def _given(data: Snapshots, request: Request) -> dict[int, sp.Rational]:
    names, given = data.states + data.inputs, {}
    if not isinstance(request, Mapping) and not (isinstance(request, str) and request == "auto"):
        raise InputError(
            f'equilibrium must be "auto" or a mapping such as {{{names[0]!r}: 1.5}}, not {request!r}'
        )
    for name, value in request.items() if isinstance(request, Mapping) else ():
        if str(name) not in names:
            raise InputError(f"the equilibrium names {str(name)!r}, which is not among {', '.join(names)}")
        number = exact_expression(value, ())
        given[names.index(str(name))] = number if number.is_Rational else to_rational(float(number))
    for _, rate in data.preparation.rates:
        if given.setdefault(rate, sp.S.Zero) != 0:
            raise InputError(
                f"the requested operating point is not an equilibrium: the rate "
                f"{readable_name(names[rate])} must be 0"
            )
    return given


def _require_inside(
    data: Snapshots, point: Mapping[int, sp.Rational], margin: float, what: str, hint: str
) -> None:
    for index, value in point.items():
        low, high = (bound[index] for bound in data.bounds)
        nearest = float(value) - whole_turns(float(value) - (low + high) / 2) * (index in data.angle_indices)
        if not low - margin * (high - low) <= nearest <= high + margin * (high - low):
            raise InputError(
                f"{what} is outside the data: it has {readable_names(data)[index]} = "
                f"{float(value):.6g}, and the data cover {low:.6g} to {high:.6g}; {hint}"
            )


def _require_equilibrium(equilibria: Equilibria, what: str, hint: str) -> None:
    """Refuse the origin of the estimate's frame if the fitted constant is both certain and large."""
    estimate, data = equilibria.estimate, equilibria.estimate.experiment.data
    if not (np.abs(estimate.coefficients[0]) > 5 * estimate.errors[0]).any():
        return
    zero = np.zeros(len(data.states + data.inputs))
    nearest, imbalance = equilibria.solve(zero, zero == 0), np.abs(equilibria.imbalance(zero))
    miss = 4 * imbalance.max() if nearest is None else equilibria.distance(nearest, zero)
    if miss <= (_SENSOR_OFFSET if estimate.fit is Fit.NOISY else _TYPING_ERROR):
        return
    row = imbalance.argmax()
    rate = estimate.coefficients[0, row] * estimate.experiment.frame.scale[row]
    advice = "the model has no equilibrium near it"
    if nearest is not None and equilibria.is_inside(nearest):
        values = [
            shortest_decimal(*pair)
            for pair in zip(equilibria.in_units(nearest), _steps(equilibria, 1e-3), strict=True)
        ]
        advice = f"the nearest one is {_describe(data.states + data.inputs, values)}"
    raise InputError(
        f"{what} is not an equilibrium: there d/dt {readable_names(data)[row]} = {rate:.3g}, "
        f"which is {imbalance[row]:.0%} of its typical size, and {advice}; {hint}"
    )


def _find(equilibria: Equilibria, given: dict[int, sp.Rational]) -> tuple[Point, bool]:
    """The equilibrium with the `given` values that has most room in the data, and whether it is exact."""
    data = equilibria.estimate.experiment.data
    names = data.states + data.inputs
    free = np.array([index not in given for index in range(len(names))])
    centre = equilibria.samples.mean(axis=1) * free
    point = equilibria.roomiest(centre, free)
    is_solved = point is not None
    if point is None:
        # Noise leaves more equations than unknowns slightly inconsistent.
        point = equilibria.descend(centre, free)
        allowed = _SENSOR_OFFSET if equilibria.estimate.fit is Fit.NOISY else _TYPING_ERROR
        if 4 * np.abs(equilibria.imbalance(point)).max() > allowed or not equilibria.is_inside(point):
            values = (
                f" with {_describe([names[index] for index in given], list(given.values()))}" if given else ""
            )
            raise InputError(
                f"the requested operating point is not an equilibrium: the model has none{values} "
                "inside the data"
                if len(given) > len(data.preparation.rates)
                else "the model has no equilibrium inside the data; record data around the operating point"
            )
    return _rounded(equilibria, point, given), is_solved


def _rounded(equilibria: Equilibria, point: np.ndarray, given: dict[int, sp.Rational]) -> Point:
    """A member of the family of equilibria with round numbers and nearly the room of `point`.

    One that needs no holding input is worth more of the room.
    """
    frame, chosen, count = equilibria.estimate.experiment.frame, dict(given), len(point)
    n, room = len(equilibria.estimate.experiment.data.states), equilibria.room(point)
    attempts = [(index, 1.1) for index in range(n, count)]
    attempts += [(index, share) for index in range(count) for share in (0.25, 0.08, 0.02)]
    for index, share in attempts:
        value = shortest_decimal(equilibria.in_units(point)[index], _steps(equilibria, share)[index])
        if index in chosen or (share > 1 and value != 0):
            continue
        start = point.copy()
        start[index] = (float(value) - frame.origin[index]) / frame.scale[index]
        moved = equilibria.solve(start, ~np.isin(np.arange(count), [*chosen, index]))
        if (
            moved is not None
            and equilibria.distance(moved, point) < 3 * share
            and (equilibria.room(moved) >= (0.85 if value else 0.6) * room).all()
        ):
            point, chosen[index] = moved, value
    return tuple(chosen.get(index, value) for index, value in enumerate(_exact(equilibria, point)))


def _steps(equilibria: Equilibria, share: float) -> np.ndarray:
    """`share` of each variable's standard deviation, in the user's units."""
    return share * equilibria.spread * equilibria.estimate.experiment.frame.scale


def _exact(equilibria: Equilibria, point: np.ndarray) -> Point:
    """`point` as short numbers, moved by less than the fit can resolve."""
    estimate = equilibria.estimate
    error = estimate.experiment.error(estimate.regression)
    if estimate.fit is Fit.EXACT:
        shorten, share = recognised, max(error, 1e-10)
    else:
        shorten, share = shortest_decimal, min(0.3 * error / np.sqrt(estimate.regression.count), 1e-3)
    return tuple(map(shorten, equilibria.in_units(point).tolist(), _steps(equilibria, share).tolist()))


def _describe(names: Sequence[str], values: Sequence[sp.Rational]) -> str:
    return ", ".join(
        f"{readable_name(name)} = {float(value):.10g}" for name, value in zip(names, values, strict=True)
    )
