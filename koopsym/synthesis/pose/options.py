"""The user's design options, checked and made exact."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from numbers import Integral
from typing import Any

import sympy as sp

from koopsym.certificate.proof import definiteness
from koopsym.certificate.stability import quadratic_form
from koopsym.certificate.statement import InputLimit, Interval
from koopsym.errors import InputError, LimitError
from koopsym.koopman import Model
from koopsym.options import FLAGS, SCOPES, Design
from koopsym.polynomials import Poly, degree, format_expression, to_poly, to_rational
from koopsym.polynomials.balls import bracket
from koopsym.polynomials.circles import circles_of
from koopsym.polynomials.printer import readable, readable_name
from koopsym.polynomials.rings import constant_term, lowest_degree
from koopsym.sos.solvers import Engine
from koopsym.synthesis.pose.running_cost import checked_cost
from koopsym.synthesis.pose.sets import checked_angles, checked_sets
from koopsym.synthesis.pose.settings import (
    LARGEST_NUMBER,
    MAX_ALPHA,
    MAX_DESIGN_DEGREE,
    MAX_LOOP_NUMBER,
    MAX_SEED,
    SMALLEST_NUMBER,
)
from koopsym.systems import System
from koopsym.systems.entries import exact_expression
from koopsym.systems.filtered import FilteredSystem, plant_in, with_estimates
from koopsym.systems.written import Written


def checked_design(system: System, given: Mapping[str, Any], written: Written | None = None) -> Design:
    """The options among `given` as a `Design`, or an error that names the wrong one."""
    angles = checked_option("angles", given.get("angles"), system)
    checks: dict[str, Any] = _CHECKS | {
        "avoid": partial(checked_sets, written=written),
        **dict.fromkeys(
            ("keep", "start"), lambda value, system: sum(checked_sets(value, system, written), ())
        ),
        "a": partial(_a, angles=angles),
        "b": _optional(partial(_b, angles=angles)),
    }
    design = Design(**{name: checked_option(name, given.get(name), system, checks[name]) for name in FLAGS})
    if plant_in(system).angles not in ((), design.angles) or (
        design.angles and plant_in(system).data_range and not plant_in(system).angles
    ):
        raise InputError("angles must be those that the model was identified with; give them to identify")
    Engine.create(design.solver, design.solver_options)
    if design.b is not None and design.b_degree not in (None, degree(design.b)):
        raise InputError(f"b_degree is for a searched b, and the given b has degree {degree(design.b)}")
    if design.cost is not None:
        if design.scope == "global":
            raise InputError(
                "a cost is averaged and bounded over a region, so scope cannot be global; give a box"
            )
        if isinstance(plant := plant_in(system), Model) and plant.method == "paper":
            raise InputError("the paper's method has no cost; identify the model with the default method")
    if design.saturate:
        if design.input_limit is None:
            raise InputError("saturate clips the law to the input limit, so it needs one: give input_limit")
        if design.alpha is not None:
            raise InputError("a clipped law has no density, so alpha does not apply with saturate")
    return design


def checked_option(
    name: str, value: Any, system: System, check: Callable[[Any, System], Any] | None = None
) -> Any:
    """The exact value of one option, by its usual `check` unless one is given."""
    try:
        return (check or _CHECKS[name])(value, system)
    except InputError as error:
        joint = " " if str(error).startswith(("must", "is ", "names", "needs")) else ": "
        raise type(error)(f"{name}{joint}{error}") from None


def settings_of(design: Design) -> dict[str, Any]:
    """The options as JSON values."""
    return {key: _text(value) for key, value in vars(design).items() if key not in ("seed", "solver_log")}


def _text(value: Any) -> Any:
    if isinstance(value, Poly | sp.Expr):
        return format_expression(value.as_expr())
    if isinstance(value, tuple):
        return [_text(entry) for entry in value]
    if isinstance(value, Mapping):
        return {str(key): _text(entry) for key, entry in value.items()}
    return value if value is None or isinstance(value, bool | str) else str(value)


def _polynomial(value: Any, system: System, angles: tuple[sp.Symbol, ...]) -> Poly:
    circles = circles_of(system.states, angles)
    poly = to_poly(circles.lift(exact_expression(value, system.states)), circles.ring)
    if degree(poly) > MAX_DESIGN_DEGREE:
        raise LimitError(f"the degree is above the limit of {MAX_DESIGN_DEGREE}")
    return poly


def _a(value: Any, system: System, angles: tuple[sp.Symbol, ...] = ()) -> Poly:
    if constant_term(a := _polynomial(value, system, angles)) <= 0:
        raise InputError("must be positive, but it is not at the equilibrium")
    return a


def _b(value: Any, system: System, angles: tuple[sp.Symbol, ...] = ()) -> Poly:
    b = circles_of(system.states, angles).squared(_polynomial(value, system, angles))
    if lowest_degree(b) < 2 or degree(b) % 2:
        raise InputError(
            f"{readable(b.as_expr())} cannot be positive definite: it needs an even degree and no constant "
            "or linear term (states are measured from the equilibrium)"
        )
    if definiteness(quadratic_form(b)) < (1 if degree(b) == 2 else 0):
        names = ", ".join(map(readable_name, system.states))  # with a filter, its estimates are among them
        raise InputError(f"{readable(b.as_expr())} is not positive definite in all the states ({names})")
    return b


def _b_degree(value: Any, system: System) -> int:
    if (order := _whole(2, MAX_DESIGN_DEGREE)(value, system)) % 2:
        raise InputError(f"must be even, not {order}")
    return order


def _number(value: Any, upwards: bool = True) -> sp.Rational:
    """A number, or a constant such as pi/2, rounded to nine digits in the direction that asks for more."""
    try:
        number = to_rational(value)
    except InputError as error:
        try:
            number = bracket(exact_expression(value, ()))[upwards]
        except InputError:
            raise error from None
    if number and not SMALLEST_NUMBER < abs(number) < LARGEST_NUMBER:
        raise LimitError(f"its size must lie between {SMALLEST_NUMBER:g} and {LARGEST_NUMBER:g}")
    return number


def _positive(
    highest: float = LARGEST_NUMBER, or_zero: bool = False, upwards: bool = True
) -> Callable[..., sp.Rational]:
    def check(value: Any, system: System | None = None) -> sp.Rational:
        number = _number(value, upwards)
        if number < 0 or (number == 0 and not or_zero):
            raise InputError(f"must be positive, not {number}")
        if number > highest:
            raise LimitError(f"is above the limit of {highest:,}")
        return number

    return check


def _share(value: Any, system: System) -> float:
    if not 0 < (share := _number(value)) < 1:
        raise InputError(f"must lie between 0 and 1, not {value}")
    return float(share)


def _whole(lowest: int, highest: int) -> Callable[[Any, System], int]:
    def check(value: Any, system: System) -> int:
        if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < lowest:
            raise InputError(f"must be a whole number of at least {lowest}, not {value!r}")
        if int(value) > highest:
            raise LimitError(f"is above the limit of {highest}")
        return int(value)

    return check


def _scope(value: Any, system: System) -> str:
    if value not in SCOPES:
        raise InputError(f"must be one of {', '.join(SCOPES)}, not {value!r}")
    return str(value)


def _ranges(value: Any, symbols: Sequence[sp.Symbol]) -> InputLimit:
    """One size or "low:high" for all, a sequence, or a mapping by name that may leave some out."""
    names, listed = [symbol.name for symbol in symbols], ", ".join(map(readable_name, symbols))
    if isinstance(value, Mapping):
        given = {str(key): entry for key, entry in value.items()}
        if unknown := [key for key in given if key not in names]:
            raise InputError(f"names {unknown[0]!r}, which is not among {listed}")
        values = [given.get(key) for key in names]
    elif not _is_sequence(value):
        values = [value] * len(names)
    elif len(values := list(value)) != len(names):
        raise InputError(
            f"needs one number, or one for each of {listed}; give an interval by name, "
            f"as in {{{names[0]!r}: (low, high)}}"
        )
    return tuple(None if entry is None else _range(entry) for entry in values)


def _is_sequence(value: Any) -> bool:
    return not isinstance(value, str) and hasattr(value, "__len__")


def _range(value: Any) -> sp.Rational | Interval | None:
    if isinstance(value, str) and ":" in value:
        value = [end.strip() or None for end in value.split(":")]
    if not _is_sequence(value):
        return _positive(upwards=False)(value)
    if len(value) != 2:
        raise InputError(f"an interval has two ends, low and high, not {len(value)}")
    low, high = (
        None if end is None or end == sign * float("inf") else _number(end, sign < 0)
        for end, sign in zip(value, (-1, 1), strict=True)
    )
    if low is not None and high is not None and low >= high:
        raise InputError(
            f"the interval from {readable(low)} to {readable(high)} is empty; give low, then high"
        )
    return None if low is high is None else (low, high)


def _box(value: Any, system: System) -> tuple[Interval, ...]:
    if isinstance(system, FilteredSystem):
        return with_estimates(_box(value, system.plant), system.rates)
    sizes = _ranges(value, system.states)
    box = tuple((None, None) if x is None else x if isinstance(x, tuple) else (-x, x) for x in sizes)
    for state, (low, high) in zip(system.states, box, strict=True):
        if (low is not None and low >= 0) or (high is not None and high <= 0):
            raise InputError(
                f"the interval for {readable_name(state)} must have 0 inside, since it is measured from the "
                "equilibrium"
            )
    return box


def _input_limit(value: Any, system: System) -> InputLimit | None:
    if not system.inputs:
        raise InputError("an input limit was given, but the system has no input")
    limits = _ranges(value, system.inputs)
    return None if all(limit is None for limit in limits) else limits


def _optional(check: Callable[[Any, System], Any]) -> Callable[[Any, System], Any]:
    return lambda value, system: None if value is None else check(value, system)


def _switch(value: Any, system: System) -> bool:
    return bool(value)


def _as_given(value: Any, system: System) -> Any:
    return value


_CHECKS: dict[str, Callable[[Any, System], Any]] = {
    "b_degree": _optional(_b_degree),
    "alpha": _optional(_positive(MAX_ALPHA)),
    "angles": checked_angles,
    "a_degree": _whole(0, MAX_DESIGN_DEGREE),
    "controller_degree": _optional(_whole(1, MAX_DESIGN_DEGREE)),
    "scope": _scope,
    "box": _box,
    "input_limit": _optional(_input_limit),
    "saturate": _switch,
    "decay_rate": _optional(_positive(or_zero=True)),
    "rate_filter": _optional(_positive(MAX_LOOP_NUMBER)),
    "sample_time": _optional(_positive(MAX_LOOP_NUMBER)),
    "loop_delay": _optional(_positive(MAX_LOOP_NUMBER, or_zero=True)),
    "cost": _optional(checked_cost),
    "schedule": lambda value, system: tuple(value or ()),
    "robust": _switch,
    "solver": _as_given,
    "solver_options": _as_given,
    "solver_log": _switch,
    "tolerance": _optional(_share),
    "slack": _optional(_share),
    "seed": _whole(0, MAX_SEED),
}
