"""What a record says: the model, the controller and the density."""

import sympy as sp

from koopsym.certificate.estimates.spread import spread_of
from koopsym.certificate.record import Record
from koopsym.certificate.statement import Interval
from koopsym.certificate.wording import scope
from koopsym.certificate.wording.facts import cleared_denominator
from koopsym.certificate.wording.route import asked_digits
from koopsym.export.document.typeset.blocks import (
    Block,
    Display,
    Equation,
    Heading,
    Inline,
    Math,
    Paragraph,
    Table,
    Term,
    inline,
    listed,
    plain,
    prose,
    signed,
)
from koopsym.export.document.typeset.formulas import (
    STATED_DIGITS,
    Formulas,
    cut_short,
    enclosed,
    equals,
    is_short,
    number_text,
    rounded,
)
from koopsym.export.document.typeset.notation import INPUT, STATE, Notation
from koopsym.export.guard import is_certified, require_certificate
from koopsym.systems import ConfidenceSet, System, UncertainCoefficient

_MOST_TERMS = 30
_MOST_ROWS = 60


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
            # A holding input is built into the rig, and deserves more digits than other rounded numbers.
            amount = shift.terms if shift.exact else [(rounded(sp.Rational(-value.evalf(20)), 10),)]
            terms = [(notation.names[symbol],), *signed(amount)]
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
    """The feedback law, as polynomials or as polynomials over a, and clipped if it saturates."""
    density, n = require_certificate(record, "controller"), notation
    inputs = [n.deviations[symbol] for symbol in record.model.inputs]
    if not inputs:
        return [prose("The system has no input.")]
    indices = [f"_{{{j}}}" * (len(inputs) > 1) for j in range(1, len(inputs) + 1)]
    equations = []
    for j, ends in enumerate(record.clip_bounds if record.saturate else ()):
        if ends != (None, None):
            equations.append(_clipped(inputs[j], n.law + indices[j], ends))
            inputs[j] = n.law + indices[j]
    a, *numerators = (weight.as_expr() for weight in record.weights())
    digits = STATED_DIGITS + asked_digits(record)
    if density.a.is_number:
        laws = zip(inputs, numerators, strict=True)
        equations += [n.formulas.equation(u, sp.expand(c / a), digits) for u, c in laws]
    else:
        equations += [Equation(u, [(f"{n.c}{j}/{n.a}",)]) for u, j in zip(inputs, indices, strict=True)]
        equations += [
            n.formulas.equation(n.c + j, c, digits) for j, c in zip(indices, numerators, strict=True)
        ]
        equations.append(n.formulas.equation(n.a, a, digits))
    return [Display(equations)]


def _clipped(name: str, law: str, ends: Interval) -> Equation:
    exact = all(end is None or is_short(end, STATED_DIGITS) for end in ends)
    terms: list[Term] = [(law,)]
    for function, end in zip((r"\max(", r"\min("), ends, strict=True):
        if end is not None:
            terms = [*enclosed(function, terms, ","), (f"{{{number_text(end, exact)}}})",)]
    return Equation(name, terms, exact)


def numerator(record: Record, n: Notation) -> str:
    """That of the density: a, times any denominator that was cleared from the equations."""
    return rf"{n.a}\,{n.denominator}" if cleared_denominator(record) else n.a


def _denominator(record: Record, n: Notation) -> list[Equation]:
    return [n.formulas.equation(n.denominator, d.as_expr()) for d in [cleared_denominator(record)] if d]


def density(record: Record, notation: Notation, most: int | None = None) -> Display:
    """ρ = a/b^α with its parts, or b alone for a clipped law, and the region if there is one."""
    stated, n = require_certificate(record, "density"), notation
    equations = [n.formulas.equation(n.b, record.b.as_expr(), most=most)]
    if stated.alpha is not None:
        rho = Equation(n.rho, [(f"{numerator(record, n)}/{n.b}^{{{n.alpha}}}",)])
        equations = [rho, n.formulas.equation(n.a, stated.a), *_denominator(record, n), *equations]
        equations.append(n.formulas.equation(n.alpha, stated.alpha))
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
    if record.confidence_set and is_certified(record):
        blocks += _confidence_set(record.confidence_set, system, n)
    return blocks


def _confidence_set(models: ConfidenceSet, system: System, n: Notation) -> list[Block]:
    widths, rows = spread_of(models).widths, []
    for (row, column, monomial), width in list(widths.items())[:_MOST_ROWS]:
        term = UncertainCoefficient(row, column, monomial, width).term(system.states, system.inputs)
        size = equals(width) if width.is_Rational else rf"\approx {rounded(sp.Rational(width), 3)}"
        cells = ((n.rate(system.states[row]),), n.formulas.terms(term)[0], (size.removeprefix("= "),))
        rows.append([tuple(map(Math, cell)) for cell in cells])
    text = "The confidence set holds every system that differs from this one only in the coefficients of "
    if models.is_box:
        text += "the following terms, each by at most its radius."
    else:
        text += (
            r"the following terms, and in each equation by $\mathbf{M}\mathbf{w}$ with $|\mathbf{w}| \le 1$. "
            r"The file result.json holds each equation’s $\mathbf{M}$ as “loadings”. The radius is how far "
            "one coefficient can move in that ellipsoid; they need not all reach it at once."
        )
    if len(widths) > _MOST_ROWS:
        text += f" The first {_MOST_ROWS} of {len(widths)} are printed."
    return [prose(text), Table(("Equation", "Term", "Radius"), rows, (0.3, 0.35, 0.35))]


def terms_of_b(record: Record) -> int | None:
    """How many terms of b to state, if all of them would bury the theorem."""
    return _MOST_TERMS if len(record.b) > 2 * _MOST_TERMS else None


def result_section(record: Record, notation: Notation) -> list[Block]:
    """The controller, and the density or Lyapunov function."""
    n, has_input, stated = notation, bool(record.model.inputs), require_certificate(record, "density")
    blocks: list[Block] = [Heading("Controller and certificate" if has_input else "Certificate")]
    if has_input:
        blocks += [prose("The feedback law is"), *controller(record, n)]
    parts, values = [n.formulas.equation(n.b, record.b.as_expr(), most=terms_of_b(record))], []
    named = [f"the Lyapunov function is ${n.b}$"] * record.every_start
    if stated.alpha is not None:
        named.append(f"the density is ${n.rho} = {numerator(record, n)}/{n.b}^{{{n.alpha}}}$")
        parts += _denominator(record, n)
        values.append(f"${n.alpha} {equals(stated.alpha)}$")
    if record.level is not None:
        named.append(rf"the region is ${n.region} = \{{{STATE} : {n.b} \le {n.level}\}}$")
        values.append(f"${n.level} {equals(record.level)}$")
    if stated.a.is_Rational:
        values.append(f"${n.a} {equals(stated.a)}$")
    elif not has_input:
        parts.insert(0, n.formulas.equation(n.a, stated.a))
    text = " and ".join(filter(None, [", ".join(named[:-1]), named[-1]]))
    blocks += [prose(f"T{text[1:]}, with {', '.join(values)}{' and' * bool(values)}"), Display(parts)]
    if terms_of_b(record):
        blocks.append(prose(f"All the terms of ${n.b}$ follow the proof."))
    return blocks
