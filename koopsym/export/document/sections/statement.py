"""What a record says: the model, the controller and the density."""

import sympy as sp

from koopsym.certificate import Record
from koopsym.certificate.wording import scope
from koopsym.export.document.typeset.blocks import (
    Block,
    Display,
    Equation,
    Heading,
    Inline,
    Math,
    Paragraph,
    Table,
    inline,
    listed,
    plain,
    prose,
    signed,
)
from koopsym.export.document.typeset.formulas import STATED_DIGITS, Formulas, cut_short, equals
from koopsym.export.document.typeset.notation import INPUT, STATE, Notation
from koopsym.export.guard import is_certified, require_certificate
from koopsym.systems import System

_MOST_TERMS = 30


def summary(record: Record, n: Notation, lead: str = "") -> Paragraph:
    """The verdict with its scope, with the region in the write-up's own symbols."""
    if not is_certified(record):
        return plain(scope.headline(record), lead)
    return prose(scope.headline(record, f"${n.region}$"), lead)


def coordinates(notation: Notation) -> list[Block]:
    """What the symbols stand for, wherever they are not the user's own quantities."""
    blocks: list[Block] = []
    if notation.aliases:
        rows = [[(Math(notation.names[symbol]),), (symbol.name,)] for symbol in notation.aliases]
        blocks.append(Table(("Symbol", "Stands for"), rows, (0.2, 0.8)))
    if notation.offsets:
        equations = []
        for symbol, value in notation.offsets.items():
            shift = Formulas({}).equation("", -value)
            terms = [(notation.names[symbol],), *signed(shift.terms)]
            equations.append(Equation(notation.deviations[symbol], terms, shift.exact))
        blocks += [prose("A tilde marks a deviation from the operating point:"), Display(equations)]
    return blocks


def dynamics(system: System, notation: Notation, most: int | None = None) -> Display:
    """The state equations, with each input's terms after the drift; at most `most` terms of each."""
    formulas, equations = notation.formulas, []
    for row, state in enumerate(system.states):
        gains = zip(system.G.row(row), system.inputs, strict=True)
        parts = [system.F[row], *(sp.Add(*(term * u for term in sp.Add.make_args(g))) for g, u in gains)]
        parts = [part for part in parts if part != 0] or [sp.S.Zero]
        exact = formulas.is_exact(parts, STATED_DIGITS)
        terms, *others = (cut_short(formulas.terms(part, exact), most) for part in parts)
        terms += [term for other in others for term in signed(other)]
        equations.append(Equation(notation.rate(state), terms, exact))
    return Display(equations)


def stated_dynamics(system: System, notation: Notation) -> list[Block]:
    """The state equations, cut short if they would bury the theorem."""
    longest = max(len(sp.Add.make_args(entry)) for entry in (*system.F, *system.G))
    note = [prose("The file result.json holds the terms that are not printed.")] * (longest > _MOST_TERMS)
    return [dynamics(system, notation, _MOST_TERMS), *note]


def controller(record: Record, notation: Notation) -> list[Block]:
    """The feedback law, as polynomials or as polynomials over a."""
    density, n = require_certificate(record, "controller"), notation
    inputs = [n.deviations[symbol] for symbol in record.model.inputs]
    if not inputs:
        return [prose("The system has no input.")]
    a, *numerators = record.weights()
    if density.a.is_number:
        laws = [c.as_expr() / density.a for c in numerators]
        return [
            Display([n.formulas.equation(u, sp.expand(law)) for u, law in zip(inputs, laws, strict=True)])
        ]
    names = [n.c] if len(inputs) == 1 else [f"{n.c}_{{{j + 1}}}" for j in range(len(inputs))]
    ratios = [Equation(u, [(f"{c}/{n.a}",)]) for u, c in zip(inputs, names, strict=True)]
    parts = zip([*names, n.a], [*numerators, a], strict=True)
    return [Display([*ratios, *(n.formulas.equation(name, poly.as_expr()) for name, poly in parts)])]


def density(record: Record, notation: Notation) -> Display:
    """ρ = a/b^α with its parts, and the region if there is one."""
    stated, n = require_certificate(record, "density"), notation
    equations = [
        Equation(n.rho, [(f"{n.a}/{n.b}^{{{n.alpha}}}",)]),
        n.formulas.equation(n.a, stated.a),
        n.formulas.equation(n.b, stated.b),
        n.formulas.equation(n.alpha, stated.alpha),
    ]
    if record.level is not None:
        equations.append(Equation(n.region, [(rf"\{{{STATE} : {n.b}({STATE}) \le {n.level}\}}",)]))
        equations.append(n.formulas.equation(n.level, record.level))
    return Display(equations)


def model_section(record: Record, notation: Notation) -> list[Block]:
    """The system that the result is about, and the set of models if it is about a set."""
    system, n = record.system, notation
    origin = "identified from data" if record.model.data_range is not None else "as given"
    form = rf"\dot{{{STATE}}} = \mathbf{{F}}({STATE})" + rf" + \mathbf{{G}}({STATE})\,{INPUT}" * bool(
        system.inputs
    )
    variables: Inline = ()
    for word, name, group in ((" with ", STATE, system.states), (" and ", INPUT, system.inputs)):
        if group:
            variables += (word, *listed([n.deviations[symbol] for symbol in group], f"{name} = (", ")"))
    lead = Paragraph((*inline(f"The system ${form}$"), *variables, f", {origin}, is"))
    blocks: list[Block] = [Heading("System"), lead, *stated_dynamics(system, n), *coordinates(n)]
    if record.confidence_set and scope.radii(record) and is_certified(record):
        rows = [
            [
                (Math(n.rate(system.states[entry.row])),),
                tuple(map(Math, n.formulas.terms(entry.term(system.states, system.inputs))[0])),
                (Math(equals(entry.radius).removeprefix("= ")),),
            ]
            for entry in record.confidence_set.coefficients
            if entry.radius
        ]
        blocks.append(
            prose(
                "The confidence set holds every system that differs from this one only in the coefficients "
                "of the following terms, each by at most its radius."
            )
        )
        blocks.append(Table(("Equation", "Term", "Radius"), rows, (0.3, 0.35, 0.35)))
    return blocks


def result_section(record: Record, notation: Notation) -> list[Block]:
    """The controller and the density."""
    n, has_input = notation, bool(record.model.inputs)
    blocks: list[Block] = [Heading("Controller and density" if has_input else "Density")]
    if has_input:
        blocks += [prose("The feedback law is"), *controller(record, n)]
    stated = require_certificate(record, "density")
    parts = [n.formulas.equation(n.b, stated.b)]
    text = f"The density is ${n.rho} = {n.a}/{n.b}^{{{n.alpha}}}$"
    if record.level is not None:
        text += rf" and the region is ${n.region} = \{{{STATE} : {n.b} \le {n.level}\}}$"
    values = [f"${n.alpha} {equals(stated.alpha)}$"]
    if record.level is not None:
        values.append(f"${n.level} {equals(record.level)}$")
    if stated.a.is_Rational:
        values.append(f"${n.a} {equals(stated.a)}$")
    elif not has_input:
        parts.insert(0, n.formulas.equation(n.a, stated.a))
    return [*blocks, prose(f"{text}, with {', '.join(values)} and"), Display(parts)]
