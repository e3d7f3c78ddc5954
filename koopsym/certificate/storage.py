"""result.json: a record as JSON values, and back."""

from collections.abc import Sequence
from contextlib import suppress
from itertools import chain
from typing import Any

import sympy as sp

from koopsym.certificate.claims import claims_of
from koopsym.certificate.claims.decrease import is_on_graph
from koopsym.certificate.counterexample import Counterexample
from koopsym.certificate.density import Density
from koopsym.certificate.loop import Loop
from koopsym.certificate.proof import FreeTerm, GramTerm
from koopsym.certificate.reading import read_density, read_statement
from koopsym.certificate.record import Record
from koopsym.certificate.sets import set_record
from koopsym.errors import InputError
from koopsym.polynomials import format_expression, to_poly
from koopsym.systems import System
from koopsym.systems.fields import expressions, field, number_field, numbers, optional_field, strings
from koopsym.systems.filtered import Pairs, with_estimates
from koopsym.systems.system import FORMAT
from koopsym.systems.written import Written

_PROVENANCE = ("route", "settings", "seed", "versions", "data_hash", "simulation")


def encode(record: Record) -> dict[str, Any]:
    """The content of result.json."""
    model, models = record.model.to_record(), record.confidence_set
    head = {key: model.pop(key) for key in ("format", "states", "inputs", "equilibrium", "model")}
    model.pop("angles", None)  # the file's are those of the statement
    equations = (
        record.equations and record.equations.system.to_record()["model"] | record.equations.to_record()
    )
    if not (record.written or record.angles) and _has_newer_proofs(record):
        head["format"] = FORMAT
    border = record.border.to_record() if record.border else {}
    return {
        **head,
        **(_encode_written(record, record.written) if record.written else {}),
        **(_encode_sets(record) if record.angles or record.avoid or record.keep or record.start else {}),
        "verdict": record.verdict.value,
        "robust": record.robust,
        "every_start": record.every_start,
        "controller": texts(record.controller),
        "saturate": record.saturate,
        "density": _encode_density(record.density) if record.density else None,
        "region": None if record.level is None else {"level": str(record.level), **border},
        "input_limit": texts(record.input_limit),
        "decay_rate": texts(record.decay_rate),
        "loop": record.loop and record.loop.to_record(record.model.states),
        "cost": record.cost and record.cost.to_record(),
        "reason": record.reason,
        "advice": list(record.advice),
        "warnings": list(record.warnings),
        "counterexample": _encode_counterexample(record.counterexample) if record.counterexample else None,
        "confidence_set": models.to_record(record.model.states, record.model.inputs, record.angles)
        if models
        else None,
        "equations": equations,
        **({"family": record.family.to_record()} if record.family else {}),
        **{key: record.provenance[key] for key in _PROVENANCE if key in record.provenance},
        "balances": {name: texts(values) for name, values in record.balances.items()},
        "proofs": {name: list(map(_encode_term, proof)) for name, proof in record.proofs.items()},
        **model,
    }


def decode(content: dict[str, Any], model: System | None = None) -> Record:
    """The record in the content of a result.json, unverified. Of a fit, only `model` can bring more."""
    model = model or _plain_model(content)
    found = optional_field(content, "counterexample", dict)
    return Record(
        **read_statement(content, model).__getstate__(),  # type: ignore[arg-type]
        reason=optional_field(content, "reason", str) or "",
        advice=tuple(strings(content.get("advice", []), '"advice"')),
        warnings=tuple(strings(content.get("warnings", []), '"warnings"')),
        counterexample=None if found is None else _decode_counterexample(found, model.states),
        provenance={key: content[key] for key in _PROVENANCE if key in content},
    )


def texts(value: Any) -> Any:
    """An expression as exact text; nested sequences of them as lists."""
    if isinstance(value, tuple | list | sp.MatrixBase):
        return [texts(entry) for entry in value]
    return None if value is None else format_expression(value)


def filtered_rates(content: dict[str, Any], model: System) -> Pairs:
    """The (position, rate) pairs whose estimates are the last states of the `model` in `content`."""
    entry = optional_field(content, "loop", dict)
    return () if entry is None else Loop.from_record(entry, model.states).rates


def _plain_model(content: dict[str, Any]) -> System:
    """The equations, with the data's range if they were fitted: enough to word the verdict."""
    model = System.from_record(content)
    if fit := optional_field(content, "identification", dict):
        ends = [numbers(pair, 'a range of "data_range"', 2) for pair in field(fit, "data_range", list)]
        rates = filtered_rates(content, model)
        if len(ends) != len(model.states) - len(rates) or any(low >= high for low, high in ends):
            raise InputError('"data_range" must hold one rising (low, high) range per state')
        model.data_range = with_estimates(ends, rates)
    return model


def _has_newer_proofs(record: Record) -> bool:
    """Whether one stands for a clipped law's pieces, or has a multiplier that follows from its set."""
    if is_on_graph(record) or (record.saturate and not record.has_pieces):
        return True
    with suppress(ValueError):  # a statement that is inconsistent has no claims
        for claim in claims_of(record, record.weights()):
            plain = (record.ring.one, *chain(*claim.constraints(record)))
            multipliers = {term.multiplier for term in record.proofs.get(claim.name, ())}
            if any(to_poly(each, claim.nominal.ring) not in plain for each in multipliers):
                return True
    return False


def _encode_written(record: Record, written: Written) -> dict[str, Any]:
    return {"format": FORMAT, "written": written.to_record(), "schedule": [p.name for p in record.schedule]}


def _encode_sets(record: Record) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "angles": [angle.name for angle in record.angles],
        "avoid": list(map(set_record, record.avoid)),
        "keep": set_record(record.keep),
        "start": set_record(record.start),
    }


def _encode_density(density: Density) -> dict[str, str | None]:
    return {"a": texts(density.a), "b": texts(density.b), "alpha": texts(density.alpha)}


def _encode_term(term: GramTerm | FreeTerm) -> dict[str, Any]:
    if isinstance(term, FreeTerm):
        return {"multiplier": texts(term.multiplier), "factor": texts(term.factor)}
    return {
        "multiplier": texts(term.multiplier),
        "basis": texts(term.basis),
        "gram": texts(term.gram.tolist()),
    }


def _encode_counterexample(found: Counterexample) -> dict[str, Any]:
    return {
        "controller": texts(found.controller),
        "density": _encode_density(found.density),
        "point": texts(found.point),
        "value": str(found.value),
        "exact": found.exact,
    }


def _decode_counterexample(content: dict[str, Any], states: Sequence[sp.Symbol]) -> Counterexample:
    controller = expressions(field(content, "controller", list), '"controller"', states)
    number_field(density := field(content, "density", dict), "alpha")
    return Counterexample(
        sp.ImmutableMatrix(len(controller), 1, controller),
        read_density(density, states),
        numbers(field(content, "point", list), '"point"', len(states)),
        number_field(content, "value"),
        field(content, "exact", bool),
    )
