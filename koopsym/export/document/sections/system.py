"""The system that a result is about, with its operating point and any set of models around it."""

import sympy as sp

from koopsym.certificate.estimates.spread import spread_of
from koopsym.certificate.record import Record
from koopsym.export.document.sections import sets, written
from koopsym.export.document.sections.intervals import moving, named
from koopsym.export.document.typeset.blocks import (
    Block,
    Display,
    Equation,
    Inline,
    Math,
    Paragraph,
    Table,
    inline,
    listed,
    prose,
    signed,
)
from koopsym.export.document.typeset.formulas import cut_short
from koopsym.export.document.typeset.notation import INPUT, STATE, Notation
from koopsym.export.guard import is_certified
from koopsym.systems import ConfidenceSet, System, UncertainCoefficient

LEFT_OUT = "The file result.json holds the terms that are not printed."
_MOST_TERMS = 30
_MOST_ROWS, _MOST_BRIEF_ROWS = 60, 24
_OFFSET_DIGITS = 10  # a holding input is built into the rig, and deserves more than other rounded numbers
_RADIUS_DIGITS = 3


def coordinates(record: Record, n: Notation, letters: bool = True) -> list[Block]:
    """What the symbols stand for, wherever they are not the user's own. `letters` are those of angles."""
    blocks: list[Block] = []
    if n.aliases:
        rows = [[(Math(n.names[symbol]),), (symbol.name,)] for symbol in n.aliases]
        blocks.append(Table(("Symbol", "Stands for"), rows, (0.2, 0.8)))
    if n.offsets:
        equations = []
        for symbol, value in n.offsets.items():
            _, amount, exact = n.measured.equation("", -value)
            if not exact and value.is_number:
                near = value if value.is_Rational else n.measured.nearby(value)
                amount = [(n.measured.number(-near, False, _OFFSET_DIGITS),)]
            equations.append(Equation(n.deviations[symbol], [(n.names[symbol],), *signed(amount)], exact))
        moves = moving(n.offsets.values(), record)
        remark = f", which moves with {named(moves, n)}" if moves else ""
        blocks += [prose(f"A tilde marks a deviation from the operating point{remark}:"), Display(equations)]
    return [*blocks, *sets.on_circles(record, n, letters)]


def dynamics(system: System, n: Notation, most: int | None = None) -> list[Block]:
    """The state equations, with each input's terms after the drift; at most `most` terms of each."""
    rates, formulas, divisors = written.with_named_divisors([*system.F, *system.G], n.formulas, n.divisor)
    count, equations = len(system.states), []
    for row, state in enumerate(system.states):
        gains = zip(rates[count + row * len(system.inputs) :], system.inputs, strict=False)
        parts = [rates[row], *(sp.Add(*(term * u for term in sp.Add.make_args(g))) for g, u in gains)]
        parts = [part for part in parts if part != 0] or [sp.S.Zero]
        exact = formulas.is_exact(parts)
        terms, *others = (cut_short(formulas.terms(part, exact), most) for part in parts)
        terms += [term for other in others for term in signed(other)]
        equations.append(Equation(n.rate(state), terms, exact))
    return [Display([*equations, *divisors])]


def stated_dynamics(system: System, n: Notation) -> list[Block]:
    """The state equations, cut short if they would bury the theorem."""
    longest = max(len(sp.Add.make_args(entry)) for entry in (*system.F, *system.G))
    return [*dynamics(system, n, _MOST_TERMS), *[prose(LEFT_OUT)] * (longest > _MOST_TERMS)]


def system_section(record: Record, n: Notation) -> list[Block]:
    """The system as it was typed, or else as it is held; and the set of models if it is about a set."""
    system = record.system
    variables: Inline = ()
    for word, name, group in (("", STATE, system.states), (" and the input ", INPUT, system.inputs)):
        if group:
            variables += (word, *listed([n.deviations[symbol] for symbol in group], f"{name} = (", ")"))
    point = f"${STATE} = 0$" + f", ${INPUT} = 0$" * bool(system.inputs)
    sentence = Paragraph(("The state is ", *variables, *inline(f". The operating point is {point}.")))
    if record.written:
        blocks = written.plant(record, n)
    else:
        form = r"\mathbf{F}" + rf"({STATE})" + rf" + \mathbf{{G}}({STATE})\,{INPUT}" * bool(system.inputs)
        origin = "identified from data" if record.model.data_range is not None else "as given"
        blocks = [prose(rf"The system $\dot{{{STATE}}} = {form}$, {origin}, is"), *stated_dynamics(system, n)]
    blocks += [*coordinates(record, n, is_certified(record)), sentence]
    if record.confidence_set and is_certified(record):
        blocks += _confidence_set(record.confidence_set, record, n)
    return [*blocks, *sets.sets_section(record, n)]


def _confidence_set(models: ConfidenceSet, record: Record, n: Notation) -> list[Block]:
    system, widths, rows = record.system, spread_of(models).widths, []
    most = _MOST_BRIEF_ROWS if n.brief else _MOST_ROWS
    for (row, column, monomial), width in list(widths.items())[:most]:
        term = UncertainCoefficient(row, column, monomial, width).term(record.ring.symbols, system.inputs)
        size = rf"\approx {n.formulas.number(sp.Rational(width), False, _RADIUS_DIGITS)}"
        size = n.formulas.equals(width) if width.is_Rational else size
        cells = ((n.rate(system.states[row]),), n.formulas.terms(term)[0], (size.removeprefix("= "),))
        rows.append([tuple(map(Math, cell)) for cell in cells])
    text = "The confidence set holds every system that differs from this one only in the coefficients of "
    if models.is_box:
        text += "the following terms, each by at most its radius."
    else:
        text += (
            r"the following terms, and in each equation by $\mathbf{L}\mathbf{w}$ with $|\mathbf{w}| \le 1$. "
            r"The file result.json holds each equation’s $\mathbf{L}$ as “loadings”. The radius is how far "
            "one coefficient can move in that ellipsoid; they need not all reach it at once."
        )
    if len(widths) > most:
        text += f" The first {most} of {len(widths)} are printed, and result.json holds them all."
    return [prose(text), Table(("Equation", "Term", "Radius"), rows, (0.3, 0.35, 0.35))]
