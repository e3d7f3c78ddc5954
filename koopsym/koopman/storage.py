"""Diagnostics and operators as JSON values, with every number a string, and back with validation."""

import dataclasses
import types
import typing
from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy as sp

from koopsym.errors import InputError
from koopsym.koopman.diagnostics.summary import Diagnostics
from koopsym.koopman.equations.basis import basis_of
from koopsym.koopman.equations.frame import Hold
from koopsym.koopman.equations.terms import Degrees
from koopsym.koopman.fit.excitation import MAX_DEGREE
from koopsym.koopman.operators import Edmd
from koopsym.polynomials import to_rational
from koopsym.systems.fields import expect, field, strings

Ranges = tuple[tuple[sp.Rational, sp.Rational], ...]


def encode(value: object) -> object:
    """Nested dataclasses and tuples as objects and lists. Fields at their default are left out."""
    if dataclasses.is_dataclass(value):
        entries = ((entry, getattr(value, entry.name)) for entry in dataclasses.fields(value))
        return {entry.name: encode(item) for entry, item in entries if item != entry.default}
    if isinstance(value, tuple):
        return list(map(encode, value))
    return value if value is None or isinstance(value, bool) else str(value)


def decode(value: object, kind: Any, name: str) -> Any:
    """The inverse of `encode` for the type `kind`; `name` is for errors."""
    arguments = typing.get_args(kind)
    if isinstance(kind, types.UnionType):
        return None if value is None else decode(value, arguments[0], name)
    if typing.get_origin(kind) is tuple:
        items = expect(value, list, name)
        kinds = arguments[:1] * len(items) if arguments[-1] is Ellipsis else arguments
        if len(kinds) != len(items):
            raise InputError(f"{name} must have {len(kinds)} entries, not {len(items)}")
        return tuple(
            decode(item, each, f"an entry of {name}") for item, each in zip(items, kinds, strict=True)
        )
    if isinstance(kind, type) and dataclasses.is_dataclass(kind):
        entries, hints = expect(value, dict, name), typing.get_type_hints(kind)
        keys = [key for key in hints if key in entries or not hasattr(kind, key)]
        return kind(**{key: decode(entries.get(key), hints[key], f'"{key}"') for key in keys})
    text = expect(value, bool if kind is bool else str, name)
    try:
        return kind(text)
    except ValueError:
        raise InputError(f"{name} cannot be {str(text)[:40]!r}") from None


def read_diagnostics(record: dict[str, Any], states: Sequence[sp.Symbol], inputs: int) -> Diagnostics:
    """The diagnostics of a model with these `states` and so many `inputs`."""
    found: Diagnostics = decode(record, Diagnostics, '"diagnostics"')
    decode(found.hold, Hold, '"hold"')
    trace = found.prediction.trace
    per_state = (
        found.ranges,
        found.poles,
        found.offset,
        found.prediction.errors,
        *trace.measured,
        *trace.predicted,
    )
    if found.states != tuple(map(str, states)) or any(len(entry) != len(states) for entry in per_state):
        raise InputError('"diagnostics" does not match the states of the model')
    if len(trace.predicted) != len(trace.measured) or len(trace.time or trace.measured) != len(
        trace.measured
    ):
        raise InputError('the parts of "trace" differ in length')
    if not np.isfinite([found.ranges, found.poles]).all() or any(low >= high for low, high in found.ranges):
        raise InputError('"ranges" and "poles" must be finite, and each range must rise')
    indices = [index for pair in found.rates for index in pair]
    if len(set(indices) & set(range(len(states)))) < len(indices):
        raise InputError('"rates" must pair different states, counted from 0')
    if not (0 < found.step < np.inf and np.isfinite([found.input_delay, found.detected_delay]).all()):
        raise InputError('"step" must be positive, and the delays finite')
    if found.input_sizes and not (
        len(found.input_sizes) == inputs and all(0 < s < 1e31 for s in found.input_sizes)
    ):
        raise InputError('"input_sizes" must hold one positive size per input')
    return found


def read_ranges(record: dict[str, Any], key: str, count: int) -> Ranges:
    """The (low, high) of each of `count` variables."""
    ends = [strings(pair, f'a range of "{key}"', 2) for pair in field(record, key, list)]
    ranges = tuple((to_rational(low), to_rational(high)) for low, high in ends)
    if len(ranges) != count or any(low >= high for low, high in ranges):
        raise InputError(f'"{key}" must hold {count} rising (low, high) ranges')
    return ranges


def write_edmd(operators: Edmd) -> dict[str, Any]:
    """Each row of each L_j is one string, which keeps large matrices compact."""
    return {
        "degree": str(operators.basis.degree),
        "dt": str(operators.dt),
        "condition": str(operators.condition),
        "L": [[" ".join(map(str, row)) for row in matrix.tolist()] for matrix in operators.L],
    }


def read_edmd(
    record: dict[str, Any],
    states: Sequence[sp.Symbol],
    inputs: int,
    is_logarithm: bool,
    angles: Sequence[int],
) -> Edmd:
    """The inverse of `write_edmd`."""
    degree = decode(field(record, "degree", str), int, '"degree"')
    dt, condition = (decode(field(record, key, str), float, f'"{key}"') for key in ("dt", "condition"))
    if not 1 <= degree <= MAX_DEGREE or not 0 < dt < np.inf:
        raise InputError('"edmd" has an impossible degree or step')
    size = Degrees(degree, 0).size(len(states), 0, angles)
    rows = [strings(matrix, 'a matrix of "L"', size) for matrix in field(record, "L", list)]
    try:
        matrices = np.array([[row.split() for row in matrix] for matrix in rows], dtype=float)
    except ValueError:
        matrices = np.empty(0)
    if matrices.shape != (inputs + 1, size, size) or not np.isfinite(matrices).all():
        raise InputError(f'"L" must hold {inputs + 1} matrices of {size} x {size} finite numbers')
    return Edmd(basis_of(states, degree, angles), list(matrices), dt, condition, is_logarithm)
