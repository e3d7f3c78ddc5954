"""result.json: a record as JSON values, and back."""

from collections.abc import Iterable, Sequence
from typing import Any

import sympy as sp

from koopsym.certificate.counterexample import Counterexample
from koopsym.certificate.density import Density
from koopsym.certificate.enclosure import Approximation, Equations
from koopsym.certificate.proof import FreeTerm, GramTerm
from koopsym.certificate.record import Record, Verdict
from koopsym.errors import InputError, LimitError
from koopsym.polynomials import format_expression, parse_expression, to_rational
from koopsym.systems import ConfidenceSet, System
from koopsym.systems.fields import expect, expressions, field, number_field, optional_field, strings

MAX_GRAM_SIZE = 1000
_PROVENANCE = ("settings", "seed", "versions", "data_hash", "simulation")
_Symbols = Sequence[sp.Symbol]


def encode(record: Record) -> dict[str, Any]:
    """The content of result.json."""
    model, box = record.model.to_record(), record.confidence_set
    head = {key: model.pop(key) for key in ("format", "states", "inputs", "equilibrium", "model")}
    return {
        **head,
        "verdict": record.verdict.value,
        "robust": record.robust,
        "controller": _texts(record.controller),
        "density": _encode_density(record.density) if record.density else None,
        "region": None if record.level is None else {"level": str(record.level)},
        "input_limit": _texts(record.input_limit),
        "decay_rate": None if record.decay_rate is None else str(record.decay_rate),
        "reason": record.reason,
        "advice": list(record.advice),
        "warnings": list(record.warnings),
        "counterexample": _encode_counterexample(record.counterexample) if record.counterexample else None,
        "confidence_set": box.to_record(record.model.states, record.model.inputs) if box else None,
        "equations": _encode_equations(record.equations) if record.equations else None,
        **{key: record.provenance[key] for key in _PROVENANCE if key in record.provenance},
        "proofs": {name: list(map(_encode_term, proof)) for name, proof in record.proofs.items()},
        **model,
    }


def decode(content: dict[str, Any]) -> Record:
    """The record in the content of a result.json. It is not verified here."""
    model = decode_model(content)
    states = model.states
    if "verdict" not in content:
        raise InputError('the field "verdict" is missing; a model.json holds no certificate')
    if (verdict := field(content, "verdict", str)) not in list(Verdict):
        raise InputError(f"the verdict must be global, regional or none, not {verdict[:40]!r}")

    def optional(key: str, kind: type, read: Any) -> Any:
        value = optional_field(content, key, kind)
        return None if value is None else read(value)

    return Record(
        model,
        Verdict(verdict),
        controller=optional("controller", list, lambda value: expressions(value, '"controller"', states)),
        density=optional("density", dict, lambda value: _decode_density(value, states)),
        level=optional("region", dict, lambda value: number_field(value, "level")),
        proofs={
            name: tuple(_decode_term(term, states) for term in expect(terms, list, f"the proof {name!r}"))
            for name, terms in (optional_field(content, "proofs", dict) or {}).items()
        },
        robust=field(content, "robust", bool),
        confidence_set=optional(
            "confidence_set", dict, lambda value: ConfidenceSet.from_record(value, states, model.inputs)
        ),
        equations=optional("equations", dict, lambda value: _decode_equations(value, content)),
        input_limit=optional("input_limit", list, lambda value: _numbers(value, '"input_limit"')),
        decay_rate=optional("decay_rate", str, to_rational),
        reason=optional_field(content, "reason", str) or "",
        advice=tuple(strings(content.get("advice", []), '"advice"')),
        warnings=tuple(strings(content.get("warnings", []), '"warnings"')),
        counterexample=optional("counterexample", dict, lambda value: _decode_counterexample(value, states)),
        provenance={key: content[key] for key in _PROVENANCE if key in content},
    )


def decode_model(content: dict[str, Any]) -> System:
    """The model in a model.json or a result.json, with its identification record if it has one."""
    if content.get("identification") is None:
        return System.from_record(content)
    from koopsym.koopman import Model

    return Model.from_record(content)


def _texts(values: Iterable[sp.Expr] | None) -> list[str] | None:
    return None if values is None else list(map(format_expression, values))


def _numbers(values: Any, name: str, count: int | None = None) -> tuple[sp.Rational, ...]:
    return tuple(map(to_rational, strings(values, name, count)))


def _encode_density(density: Density) -> dict[str, str]:
    return {key: format_expression(getattr(density, key)) for key in ("a", "b", "alpha")}


def _decode_density(content: dict[str, Any], states: _Symbols) -> Density:
    a, b = (parse_expression(field(content, key, str), states) for key in "ab")
    return Density(a, b, number_field(content, "alpha"))


def _encode_term(term: GramTerm | FreeTerm) -> dict[str, Any]:
    multiplier = format_expression(term.multiplier)
    if isinstance(term, FreeTerm):
        return {"multiplier": multiplier, "factor": format_expression(term.factor)}
    return {
        "multiplier": multiplier,
        "basis": _texts(term.basis),
        "gram": list(map(_texts, term.gram.tolist())),
    }


def _decode_term(content: Any, states: _Symbols) -> GramTerm | FreeTerm:
    multiplier = parse_expression(field(content, "multiplier", str), states)
    if "factor" in content and "gram" not in content:
        return FreeTerm(multiplier, parse_expression(field(content, "factor", str), states))
    basis, rows = field(content, "basis", list), field(content, "gram", list)
    if max(len(basis), len(rows)) > MAX_GRAM_SIZE:
        raise LimitError(f"a Gram matrix is larger than the limit of {MAX_GRAM_SIZE} rows")
    entries = [entry for row in rows for entry in _numbers(row, "a row of a Gram matrix", len(rows))]
    gram = sp.ImmutableMatrix(len(rows), len(rows), entries)
    return GramTerm(multiplier, tuple(expressions(basis, '"basis"', states)), gram)


def _encode_equations(equations: Equations) -> dict[str, Any]:
    approximations = [
        {
            "term": format_expression(entry.term),
            "coefficients": _texts(entry.coefficients),
            "reach": str(entry.reach),
            "bound": str(entry.bound),
        }
        for entry in equations.approximations
    ]
    return {**equations.system.to_record()["model"], "approximations": approximations}


def _decode_equations(equations: dict[str, Any], content: dict[str, Any]) -> Equations:
    system = System.from_record({**content, "model": equations})
    approximations = (
        Approximation(
            parse_expression(field(entry, "term", str), system.states),
            _numbers(field(entry, "coefficients", list), '"coefficients"'),
            number_field(entry, "reach"),
            number_field(entry, "bound"),
        )
        for entry in field(equations, "approximations", list)
    )
    return Equations(system, tuple(approximations))


def _encode_counterexample(found: Counterexample) -> dict[str, Any]:
    return {
        "controller": _texts(found.controller),
        "density": _encode_density(found.density),
        "point": _texts(found.point),
        "value": str(found.value),
        "exact": found.exact,
    }


def _decode_counterexample(content: dict[str, Any], states: _Symbols) -> Counterexample:
    controller = expressions(field(content, "controller", list), '"controller"', states)
    return Counterexample(
        sp.ImmutableMatrix(len(controller), 1, controller),
        _decode_density(field(content, "density", dict), states),
        _numbers(field(content, "point", list), '"point"', len(states)),
        number_field(content, "value"),
        field(content, "exact", bool),
    )
