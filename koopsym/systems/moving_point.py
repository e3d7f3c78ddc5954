"""An operating point for every value of the interval parameters, in closed form where they move it."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import sympy as sp

from koopsym.errors import InputError
from koopsym.polynomials.atoms import is_zero
from koopsym.polynomials.functions import checked
from koopsym.polynomials.printer import readable, readable_name
from koopsym.polynomials.rewriting import substituted
from koopsym.systems.entries import exact_expression
from koopsym.systems.forms import written_form
from koopsym.systems.operating_point import about_equilibrium
from koopsym.systems.solving import value_of
from koopsym.systems.system import System, system_of
from koopsym.systems.written import Values, Written

_SAME_ROOT = 1e-6  # relative


def as_written(system: System) -> Written:
    """The system's own, or its F and G in measured values."""
    arguments = system.states, system.F, system.G, system.inputs, system.equilibrium
    return system.written or written_form(*arguments, None, None)


def at_operating_point(
    system: System, point: Mapping[Any, Any] | str | None, schedule: Sequence[sp.Symbol]
) -> System:
    """`system` about `point`, if that is given. Only the parameters of `schedule` may move it."""
    if point is None and not (system.written and system.written.intervals):
        return system
    written = as_written(system)
    signals, given = written.states + written.inputs, {}
    if isinstance(point, Mapping):
        names = list(written.parameters)
        given = {str(x): substituted(exact_expression(v, names), written.values) for x, v in point.items()}
        point = {x: substituted(value, written.middle) for x, value in given.items()}
    if point is None and not _residuals(written, written.point):
        return system_of(_scheduled(written, schedule))
    if point is None and not schedule:
        _refuse(written, _residuals(written, written.point))
        return system  # it is at rest for no value, which is said later
    middle = about_equilibrium(system.at(), point or "auto")
    near = dict(zip(signals, sum(middle.equilibrium, ()), strict=True))
    if not written.intervals:
        return system_of(replace(written, point=tuple(near.values())), middle)
    fixed = {x: given.get(x.name, near[x]) for x in signals}
    states, inputs = ([x for x in part if x.name not in given] for part in (written.states, written.inputs))
    solved = (
        tuple(_solved(written, fixed, unknowns).values())
        for unknowns in ([], inputs, states, inputs + states)
    )
    unforced = _unforced(system, point if isinstance(point, Mapping) else {})
    if found := [point for point in (*solved, *unforced) if not _residuals(written, point)]:
        steady = min(found, key=lambda point: len(sp.Tuple(*point).free_symbols - set(schedule)))
        return system_of(_scheduled(replace(written, point=steady), schedule))
    residuals = _residuals(written, tuple(fixed.values()))
    _refuse(written, [rate for rate in residuals if not rate.free_symbols <= set(schedule)])
    raise InputError(
        "the operating point moves with the scheduled parameters, and no closed form for it was found; "
        'give it in their terms, as in equilibrium={"x": "sqrt(k)"}'
    )


def _unforced(system: System, given: Mapping[Any, Any]) -> list[tuple[sp.Expr, ...]]:
    """The middle plant's point with no other input, if it has one. A gain cannot move that."""
    with suppress(InputError):
        return [
            sum(
                about_equilibrium(system.at(), {u.name: 0 for u in system.inputs} | dict(given)).equilibrium,
                (),
            )
        ]
    return []


def _scheduled(written: Written, schedule: Sequence[sp.Symbol]) -> Written:
    for signal, value in zip(written.states + written.inputs, written.point, strict=True):
        if moving := sorted(value.free_symbols - set(schedule), key=str):
            raise InputError(_remedy(moving, f"{readable_name(signal)} = {readable(value)} there"))
    return written


def _refuse(written: Written, residuals: Sequence[sp.Expr]) -> None:
    if moving := [p for p in written.intervals if any(rate.has(p) for rate in residuals)]:
        raise InputError(
            _remedy(moving, f"a rate is {readable(next(r for r in residuals if r.has(*moving)))} there")
        )


def _remedy(moving: Sequence[sp.Symbol], sign: str) -> str:
    names = [p.name for p in moving]
    return (
        f"the operating point moves with {' and '.join(map(readable_name, moving))} ({sign}), so a law "
        f"must know the value. If the controller can be told the value, give "
        f"schedule={names} (--schedule {','.join(names)}); otherwise give it one value, or choose "
        "an equilibrium that it leaves alone"
    )


def _rates(written: Written, values: Values) -> list[sp.Expr]:
    """At these `values` of signals, in the parameters' signed stand-ins."""
    rates = (substituted(substituted(rate, written.values), values) for rate in written.rates)
    return [substituted(rate, written.signed) for rate in rates]


def _residuals(written: Written, point: Sequence[sp.Expr]) -> list[sp.Expr]:
    """The rates at `point` that are not shown to be zero for every value."""
    back = {z: p for p, z in written.signed.items()}
    rates = _rates(written, dict(zip(written.states + written.inputs, point, strict=True)))
    return [rate.xreplace(back) for rate in rates if not is_zero(rate)]


def _solved(written: Written, point: Values, unknowns: list[sp.Symbol]) -> Values:
    """`point`, with as many `unknowns` as can be eliminated in turn, each at the root that `point` has."""
    rates, found = (
        _rates(written, {x: v for x, v in point.items() if x not in unknowns}),
        dict[sp.Symbol, Any](),
    )
    middle = {written.signed[p]: value for p, value in written.middle.items()} | {
        x: point[x] for x in unknowns
    }
    while True:
        pairs = (
            (rate, x) for rate in sorted(rates, key=lambda r: sum(map(r.has, unknowns))) for x in unknowns
        )
        if not (step := next(filter(None, (_isolated(rate, x, middle) for rate, x in pairs)), None)):
            break
        rates = [rate for rate in (rate.xreplace(step) for rate in rates) if not is_zero(rate)]
        found = {x: value.xreplace(step) for x, value in found.items()} | step
    back = {z: p for p, z in written.signed.items()} | {x: point[x] for x in unknowns}
    return point | {x: value.xreplace(back) for x, value in found.items()}


def _isolated(rate: sp.Expr, x: sp.Symbol, middle: Values) -> Values | None:
    """x from `rate` = 0, if it stands there once or in a quadratic, and so cannot keep sympy for long."""
    if not (rate.count(x) == 1 or (rate.has(x) and rate.diff(x, 2).expand().diff(x) == 0)):
        return None
    with suppress(NotImplementedError, InputError):
        for root in sp.solve(rate, x, check=False, simplify=False):
            root = root.replace(sp.acos, lambda z: sp.pi / 2 - sp.asin(z))
            root = root.replace(sp.asin, lambda z: sp.atan(z / sp.sqrt(1 - z**2)))
            value, wanted = value_of(root.xreplace(middle)), float(middle[x])
            if value is not None and abs(value - wanted) <= _SAME_ROOT * (abs(wanted) + _SAME_ROOT):
                return {x: checked(root)}
    return None
