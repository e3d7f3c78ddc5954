"""Typed access to the fields of a stored record, with errors that name the field."""

from collections.abc import Sequence
from typing import Any, TypeVar

import sympy as sp

from koopsym.errors import InputError
from koopsym.polynomials import parse_expression, to_rational

T = TypeVar("T")
_KINDS = {dict: "an object", list: "a list", str: "a string", bool: "true or false", int: "a whole number"}


def expect(value: Any, kind: type[T], name: str) -> T:
    """`value`, if it is of the JSON type `kind`."""
    if type(value) is not kind:
        raise InputError(f"{name} must be {_KINDS[kind]}")
    return value


def field(record: Any, key: str, kind: type[T]) -> T:
    """The entry `key` of `record`, which must be present and of the JSON type `kind`."""
    if key not in expect(record, dict, f'the entry that holds "{key}"'):
        raise InputError(f'the field "{key}" is missing')
    return expect(record[key], kind, f'"{key}"')


def optional_field(record: dict[str, Any], key: str, kind: type[T]) -> T | None:
    """Like `field`, but None if the entry is absent or null."""
    return None if record.get(key) is None else field(record, key, kind)


def number_field(record: Any, key: str) -> sp.Rational:
    """An exact number, stored as a string."""
    return to_rational(field(record, key, str))


def strings(values: Any, name: str, count: int | None = None) -> list[str]:
    """A list of strings, of length `count` if that is given."""
    texts = [expect(value, str, f"each entry of {name}") for value in expect(values, list, name)]
    if count is not None and len(texts) != count:
        raise InputError(f"{name} must have {count} entries, not {len(texts)}")
    return texts


def numbers(values: Any, name: str, count: int | None = None) -> tuple[sp.Rational, ...]:
    """A list of exact numbers, stored as strings."""
    return tuple(map(to_rational, strings(values, name, count)))


def expressions(
    values: Any, name: str, symbols: Sequence[sp.Symbol], count: int | None = None
) -> list[sp.Expr]:
    """A list of expressions in `symbols`, stored as strings."""
    return [parse_expression(text, symbols) for text in strings(values, name, count)]
