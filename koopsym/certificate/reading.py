"""The statement in a result.json, of any format. Reading does not verify it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import sympy as sp

from koopsym.certificate.density import Density
from koopsym.certificate.proof import FreeTerm, GramTerm
from koopsym.certificate.statement import Interval, Statement, Verdict
from koopsym.errors import InputError, LimitError
from koopsym.polynomials import parse_expression, to_rational
from koopsym.systems import ConfidenceSet, System
from koopsym.systems.fields import expect, expressions, field, number_field, numbers, optional_field, strings

if TYPE_CHECKING:
    from koopsym.certificate.cost import Cost
    from koopsym.certificate.equations import Equations
    from koopsym.certificate.family import Family
    from koopsym.certificate.loop import Loop
    from koopsym.certificate.series import SeriesEquations
    from koopsym.systems.written import Written

MAX_GRAM_SIZE = 1000
T = TypeVar("T")


def read_statement(content: dict[str, Any], model: System) -> Statement:
    """The statement in `content`, about the `model` that was read from it."""
    states = model.states
    if "verdict" not in content:
        raise InputError('the field "verdict" is missing; a model.json holds no certificate')
    if (verdict := field(content, "verdict", str)) not in list(Verdict):
        raise InputError(f"the verdict must be global, regional or none, not {verdict[:40]!r}")

    def optional(key: str, kind: type, read: Callable[[Any], T]) -> T | None:
        value = optional_field(content, key, kind)
        return None if value is None else read(value)

    written = optional("written", dict, lambda value: read_written(value, model))
    intervals = list(written.intervals) if written else []
    law = optional(
        "controller", list, lambda value: expressions(value, '"controller"', [*states, *intervals])
    )
    equations = optional("equations", dict, lambda value: _equations(value, content))
    angles = tuple(map(sp.Symbol, strings(content.get("angles", []), '"angles"')))
    variables = (*states, *model.inputs)
    return Statement(
        model,
        Verdict(verdict),
        controller=law,
        density=optional("density", dict, lambda value: read_density(value, states)),
        level=optional("region", dict, lambda value: number_field(value, "level")),
        proofs={
            name: tuple(_term(term, variables) for term in expect(terms, list, f"the proof {name!r}"))
            for name, terms in (optional_field(content, "proofs", dict) or {}).items()
        },
        robust=field(content, "robust", bool),
        confidence_set=optional(
            "confidence_set",
            dict,
            lambda value: ConfidenceSet.from_record(value, states, model.inputs, angles),
        ),
        equations=equations,
        input_limit=optional("input_limit", list, lambda value: tuple(map(_limit, value))),
        decay_rate=optional("decay_rate", str, to_rational),
        cost=optional("cost", dict, lambda value: _cost(value, model)),
        every_start=bool(optional_field(content, "every_start", bool)),
        saturate=bool(optional_field(content, "saturate", bool)),
        loop=optional("loop", dict, lambda value: _loop(value, states)),
        written=written,
        angles=angles,
        **_sets(content, states),
        schedule=tuple(map(sp.Symbol, strings(content.get("schedule", []), '"schedule"'))),
        family=optional("family", dict, lambda value: _family(value, written, equations, law)),
        balances={
            name: numbers(values, '"balances"')
            for name, values in (optional_field(content, "balances", dict) or {}).items()
        },
    )


def read_density(content: dict[str, Any], states: Sequence[sp.Symbol]) -> Density:
    """a, b and alpha."""
    a, b = (parse_expression(field(content, key, str), states) for key in "ab")
    return Density(a, b, _number_or_none(optional_field(content, "alpha", str)))


def _number_or_none(value: object) -> sp.Rational | None:
    return None if value is None else to_rational(expect(value, str, "an exact number"))


def _limit(value: object) -> sp.Rational | Interval | None:
    if isinstance(value, list) and len(value) == 2:
        return _number_or_none(value[0]), _number_or_none(value[1])
    return _number_or_none(value)


def _term(content: dict[str, Any], states: Sequence[sp.Symbol]) -> GramTerm | FreeTerm:
    multiplier = parse_expression(field(content, "multiplier", str), states)
    if "factor" in content and "gram" not in content:
        return FreeTerm(multiplier, parse_expression(field(content, "factor", str), states))
    basis, rows = field(content, "basis", list), field(content, "gram", list)
    if max(len(basis), len(rows)) > MAX_GRAM_SIZE:
        raise LimitError(f"a Gram matrix is larger than the limit of {MAX_GRAM_SIZE} rows")
    entries = [entry for row in rows for entry in numbers(row, "a row of a Gram matrix", len(rows))]
    gram = sp.ImmutableMatrix(len(rows), len(rows), entries)
    return GramTerm(multiplier, tuple(expressions(basis, '"basis"', states)), gram)


def read_written(entry: dict[str, Any], model: System) -> Written:
    """The plant as it was typed, in the states and inputs of `model`."""
    from koopsym.systems.written import Written

    return Written.from_record(entry, model.states, model.inputs)


def _sets(content: dict[str, Any], states: Sequence[sp.Symbol]) -> dict[str, Any]:
    """Those of a statement's fields that are about sets, and that the file has."""
    region = optional_field(content, "region", dict) or {}
    is_bordered = any(region.get(key) for key in ("function", "reach", "holes"))
    if not (is_bordered or any(content.get(key) for key in ("avoid", "keep", "start"))):
        return {}
    from koopsym.certificate.sets import Border, read_set

    return {
        "avoid": tuple(read_set(each, states) for each in optional_field(content, "avoid", list) or ()),
        "keep": read_set(content.get("keep", []), states),
        "start": read_set(content.get("start", []), states),
        "border": Border.from_record(region, states) if is_bordered else None,
    }


def _family(
    entry: dict[str, Any], written: Written | None, equations: Any, law: list[sp.Expr] | None
) -> Family:
    from koopsym.certificate.equations import Equations
    from koopsym.certificate.family import Family

    if written is None or law is None or not isinstance(equations, Equations):
        raise InputError('"family" needs the entries "written", "equations" and "controller"')
    return Family.from_record(entry, written, equations, law)


def _loop(entry: dict[str, Any], states: Sequence[sp.Symbol]) -> Loop:
    from koopsym.certificate.loop import Loop

    return Loop.from_record(entry, states)


def _cost(entry: dict[str, Any], model: System) -> Cost:
    from koopsym.certificate.cost import Cost

    return Cost.from_record(entry, model)


def _equations(entry: dict[str, Any], content: dict[str, Any]) -> Equations | SeriesEquations:
    """Imported here, so that a certificate for a polynomial plant does not rest on ball arithmetic."""
    system = System.from_record({**content, "model": entry})
    if "box" not in entry:
        from koopsym.certificate.series import SeriesEquations

        return SeriesEquations.from_record(entry, system)
    from koopsym.certificate.equations import Equations

    return Equations.from_record(entry, system)
