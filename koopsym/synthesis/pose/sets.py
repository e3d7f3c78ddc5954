"""The user's angles and inequalities, made exact."""

import re
from itertools import pairwise
from typing import Any

import sympy as sp

from koopsym.certificate.sets import Inequalities, inequality
from koopsym.errors import InputError, LimitError
from koopsym.polynomials.printer import readable_name
from koopsym.polynomials.rewriting import substituted
from koopsym.synthesis.pose.settings import MAX_INEQUALITIES
from koopsym.systems import System
from koopsym.systems.entries import exact_expression, symbols_of
from koopsym.systems.filtered import plant_in
from koopsym.systems.written import Written

_COMPARISON, _AND = re.compile(r"(<=|>=|[<>≤≥])"), re.compile(r"&&?|\band\b")


def checked_angles(value: Any, system: System) -> tuple[sp.Symbol, ...]:
    """The states that `value` names; by default those that a model was identified with."""
    if value is None:
        return plant_in(system).angles
    if not isinstance(value, str | sp.Symbol | list | tuple | set):
        raise InputError(f'must list names of states, such as ["theta"], not be {value!r}')
    names = {x.name for x in symbols_of(value, "angles")}
    if unknown := sorted(names - {x.name for x in system.states}):
        raise InputError(
            f"names {unknown[0]!r}, which is not among {', '.join(map(readable_name, system.states))}"
        )
    return tuple(x for x in system.states if x.name in names)


def checked_sets(value: Any, system: System, written: Written | None = None) -> tuple[Inequalities, ...]:
    """For each entry of `value`, the inequalities that it joins by `and` or in a chain."""
    entries = [] if value is None else list(value) if isinstance(value, list | tuple) else [value]
    sets = tuple(
        tuple(inequality(*(_side(x, system, written) for x in pair)) for pair in _pairs(entry))
        for entry in entries
    )
    if sum(map(len, sets)) > MAX_INEQUALITIES:
        raise LimitError(f"is above the limit of {MAX_INEQUALITIES} inequalities")
    return sets


def _pairs(entry: Any) -> list[tuple[Any, Any]]:
    """Each lesser side with its greater one."""
    if isinstance(entry, sp.And | list | tuple) and (parts := getattr(entry, "args", entry)):
        return [pair for part in parts for pair in _pairs(part)]
    if isinstance(entry, sp.Le | sp.Lt | sp.Ge | sp.Gt):
        return [(entry.lts, entry.gts)]
    pairs = []
    for text in _AND.split(entry) if isinstance(entry, str) else [""]:
        parts = _COMPARISON.split(text)
        if len(parts) == 1:
            raise InputError(f'needs inequalities such as "x^2 + y^2 <= 1", and {entry!r} is none')
        for sign, pair in zip(parts[1::2], pairwise(parts[::2]), strict=True):
            pairs.append(pair if sign[0] in "<≤" else pair[::-1])
    return pairs


def _side(value: Any, system: System, written: Written | None) -> sp.Expr:
    if written is None:
        return exact_expression(value, system.states)
    side = substituted(
        exact_expression(value, (*system.states, *written.parameters, *written.definitions)), written.values
    )
    for name in sorted(side.free_symbols - set(system.states), key=str):
        raise InputError(
            f"{readable_name(name)} is an interval or an input, and a set is in the states alone"
        )
    return side
