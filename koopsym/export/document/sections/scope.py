"""What surrounds the theorem: warnings, its scope, why there is none, and where the result came from."""

import re
from decimal import Decimal

from koopsym.certificate import Verdict
from koopsym.certificate.record import Record
from koopsym.certificate.wording import facts, recorded
from koopsym.certificate.wording.route import route_lines
from koopsym.certificate.wording.scope import counterexample_sentence, for_every_value
from koopsym.export.document.sections.intervals import every_value, moving, named
from koopsym.export.document.typeset.blocks import (
    Aside,
    Block,
    Display,
    Heading,
    Inline,
    Math,
    Paragraph,
    Table,
    inline,
    listed,
    plain,
    prose,
)
from koopsym.export.document.typeset.notation import Notation
from koopsym.polynomials.latex import latex_decimal
from koopsym.polynomials.printer import readable_name
from koopsym.polynomials.rationals import to_rational
from koopsym.polynomials.shown import shown, worded

_IN_THEOREM = ("Parameters", "Input limit", "Decay rate", "Cost", "Holes", "Avoided", "Kept", "Start set")
_LONGEST_VALUE = 600
_FRACTION = re.compile(r"-?[0-9]{1,99}/[1-9][0-9]{0,99}")


def warnings(record: Record) -> list[Block]:
    """What must be known before relying on the result."""
    derived = [Aside("Warning", texts, True) for texts in [facts.warnings(record)] if texts]
    return [*derived, *_recorded("Warning", recorded.warnings(record))]


def _recorded(title: str, texts: list[str]) -> list[Block]:
    return [Aside(f"{title} ({recorded.UNCHECKED})", texts, title == "Warning")] if texts else []


def limits(record: Record, notation: Notation, without: tuple[str, ...] = ()) -> list[Block]:
    """The further facts and limits of a certificate, except those whose label is in `without`."""
    blocks: list[Block] = [
        _region(record, notation)
        if label == "Region" and text != facts.NOT_ESTIMATED
        else Paragraph(with_symbols(text, record, notation), f"{label}:")
        for label, text in facts.facts(record, without).items()
    ]
    if record.counterexample:
        blocks.append(plain(counterexample_sentence(record), "Audit."))
    return [*blocks, *_recorded("Confidence", recorded.confidence(record))]


def _region(record: Record, n: Notation) -> Paragraph:
    spans = [
        rf"{latex_decimal(Decimal(low))} \le {n.names[state]} \le {latex_decimal(Decimal(high))}"
        for state, (low, high) in facts.spans_of(record, record.b).items()
    ]
    lead = f"${n.region}$ spans about "
    if moves := moving(record.system.equilibrium.state, record):
        lead = f"${n.region}$ moves with {named(moves, n)}. At the middle of each interval it spans about "
    rest = with_symbols(f".{facts.coverage(record)}", record, n)
    return Paragraph((*inline(lead), *listed(spans), *rest), "Region:")


def with_symbols(text: str, record: Record, n: Notation) -> Inline:
    """A fact, with the names whose ranges it gives, and its negative numbers, as mathematics."""
    if (phrase := for_every_value(record)) and phrase in text:
        before, after = (with_symbols(part, record, n) for part in text.split(phrase, 1))
        return (*before, *inline(every_value(record, n)), *after)
    names = {readable_name(symbol): name for symbol, name in n.names.items()}
    name, follows = f"(?:{'|'.join(map(re.escape, names))})", r" (?:between|from about) -?\d"
    if not record.is_sublevel_set:  # also in the facts on angles and on other equilibria
        follows += rf"| (?:between about|=) -?\d|(?:, {name})*, in radians"
    subject = f"{name}(?={follows})"
    pattern = rf"(?<!\S)({subject}|-\d+(?:\.\d+)?(?=[ ,]|\.?$|\. ))"
    parts = re.split(pattern, plain(text).parts[0])
    return tuple(Math(names.get(part, part)) if index % 2 else part for index, part in enumerate(parts))


def scope_section(record: Record, notation: Notation, without: tuple[str, ...] = ()) -> list[Block]:
    """The limits of the theorem, and the facts that it does not state, except those in `without`."""
    opening = "Except in the claim on the sampled loop, the" if record.loop else "The"
    meaning = prose(
        "“Almost every” allows for a set of exceptions of zero volume, such as other equilibria. "
        * (not record.every_start)
        + f"{opening} feedback is taken to act continuously on the exact state, with no delay. "
        * bool(record.model.inputs)
        + r"In a displayed formula, a number after $=$ is exact. One after $\approx$ is rounded, and the "
        "theorem is about its exact value, which result.json holds.",
        "Reading.",
    )
    in_theorem = _IN_THEOREM + ("Local stability",) * record.every_start
    return [*limits(record, notation, in_theorem + without), meaning]


def failure_section(record: Record, n: Notation) -> list[Block]:
    """Why there is no certificate, and what to try."""
    blocks = _recorded("Reason", recorded.reason(record))
    if record.verdict is not Verdict.NONE:
        return [plain(f"{check.name}: {check.detail}.", "Failed.") for check in record.verification.failures]
    if found := record.counterexample:
        sides = [*zip((n.deviations[u] for u in record.model.inputs), found.controller, strict=False)]
        sides += [(n.a, found.density.a), (n.b, found.density.b), (n.alpha, found.density.alpha)]
        blocks += [
            prose("The audited controller and density, which are not certified, were"),
            Display([n.formulas.equation(*side) for side in sides]),
            plain(counterexample_sentence(record)),
        ]
    return [*blocks, *_recorded("What to try", recorded.advice(record))]


def route(record: Record) -> list[Block]:
    """How the result was found, for a document that has no `provenance_section`."""
    return _recorded("Route", route_lines(record))


def provenance_section(record: Record) -> list[Block]:
    """How the result was obtained; none of it is part of a proof."""
    rows = [
        [(str(key).replace("_", " ").capitalize(),), (text[:_LONGEST_VALUE],)]
        for key, value in {**record.provenance, "route": " ".join(route_lines(record))}.items()
        if (text := _described(value))
    ]
    note = prose("No proof depends on these.")
    return (
        [Heading(f"Provenance ({recorded.UNCHECKED})"), note, Table(("Item", "Value"), rows, (0.25, 0.75))]
        if rows
        else []
    )


def _described(value: object) -> str:
    if isinstance(value, dict):
        items = ((str(key).replace("_", " "), _described(item)) for key, item in value.items())
        # The setting only asks for robustness; whether it was proved is for the theorem to say.
        return "; ".join(f"{key}: {text}" for key, text in items if text and key != "robust")
    if isinstance(value, list | tuple):
        texts = list(map(_described, value))
        return ", ".join(text or "none" for text in texts) * any(texts)
    if (
        isinstance(value, str)
        and _FRACTION.fullmatch(value)
        and shown(number := to_rational(value)) != number
    ):
        return worded(number)
    return "" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)
