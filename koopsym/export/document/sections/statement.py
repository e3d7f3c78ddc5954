"""What a record says: the verdict, the controller and the density."""

import sympy as sp

from koopsym.certificate.record import Record
from koopsym.certificate.statement import Interval
from koopsym.certificate.wording import scope
from koopsym.certificate.wording.facts import cleared_denominator
from koopsym.certificate.wording.route import asked_digits
from koopsym.export.document.sections import sets
from koopsym.export.document.sections.intervals import with_intervals
from koopsym.export.document.sections.system import LEFT_OUT
from koopsym.export.document.typeset.blocks import Block, Display, Equation, Paragraph, Term, plain, prose
from koopsym.export.document.typeset.formulas import STATED_DIGITS, enclosed
from koopsym.export.document.typeset.notation import STATE, Notation
from koopsym.export.guard import is_certified, require_certificate
from koopsym.polynomials.rings import monomial_expression
from koopsym.systems.intervals import joined
from koopsym.systems.written import Values

_MOST_TERMS = 30
_BRIEF_TERMS = 10


def summary(record: Record, n: Notation, lead: str = "") -> Paragraph:
    """The verdict with its scope, with the region in the write-up's own symbols."""
    if not is_certified(record):
        return plain(scope.headline(record), lead)
    return prose(with_intervals(scope.headline(record, f"${n.region}$"), record, n), lead)


def controller(record: Record, notation: Notation) -> list[Block]:
    """The feedback law, as it stands or as polynomials over a, and clipped if it saturates."""
    a, n = _a(record, "controller"), notation
    inputs = [n.deviations[symbol] for symbol in record.model.inputs]
    if not inputs:
        return [prose("The system has no input.")]
    indices = [f"_{{{j}}}" * (len(inputs) > 1) for j in range(1, len(inputs) + 1)]
    equations = []
    for j, ends in enumerate(record.clip_bounds if record.saturate else ()):
        if ends != (None, None):
            equations.append(_clipped(inputs[j], n.law + indices[j], ends, n))
            inputs[j] = n.law + indices[j]
    assert record.controller is not None
    states, laws = record.ring.symbols, list(map(record.lift, record.controller))
    longest = STATED_DIGITS + asked_digits(record) if asked_digits(record) else None
    if record.angles:
        is_whole = all(law.is_polynomial(*states) for law in laws)
        numerators = [] if is_whole else [c.as_expr() for c in record.weights()[1:]]
    else:
        numerators = [] if a.is_number or record.is_closed else [sp.cancel(a * law) for law in laws]
    if numerators and all(c.is_polynomial(*states) for c in numerators):
        equations += [
            Equation(u, [(rf"\frac{{{n.c}{j}}}{{{n.a}}}",)]) for u, j in zip(inputs, indices, strict=True)
        ]
        inputs, laws = [n.c + j for j in indices], numerators
    if not a.is_number:
        inputs, laws = [*inputs, n.a], [*laws, a]
    middle = record.written.middle if record.written else {}
    for name, law in zip(inputs, laws, strict=True):
        equations.append(n.formulas.equation(name, _by_state(law, states, middle), longest))
    return [Display(equations)]


def _a(record: Record, what: str) -> sp.Expr:
    """The density's a, in the letters of any angles."""
    stated = require_certificate(record, what)
    return record.weights()[0].as_expr() if record.angles else stated.a


def _by_state(law: sp.Expr, states: tuple[sp.Symbol, ...], middle: Values | None = None) -> sp.Expr:
    """With one term for each function of the states. Its gain's sign at the `middle` values is in front."""
    gains: dict[sp.Expr, sp.Expr] = {}
    if law.is_polynomial(*states):
        gains = {monomial_expression(states, m): gain for m, gain in sp.Poly(law, *states).as_dict().items()}
    else:
        for term in sp.Add.make_args(law):
            gain, function = term.as_independent(*states, as_Add=False)
            gains[function] = gains.get(function, 0) + gain
    terms = []
    for function, gain in gains.items():
        is_negative = gain.xreplace(middle or {}).is_negative
        sign = -1 if (gain.could_extract_minus_sign() if is_negative is None else is_negative) else 1
        terms.append(sp.Mul(sign, sign * gain, function))
    return sp.Add(*terms)


def _clipped(name: str, law: str, ends: Interval, n: Notation) -> Equation:
    exact = n.formulas.is_exact(end for end in ends if end is not None)
    terms: list[Term] = [(law,)]
    for function, end in zip((r"\max(", r"\min("), ends, strict=True):
        if end is not None:
            terms = [*enclosed(function, terms, ","), (f"{{{n.formulas.number(end, exact)}}})",)]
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
        rho = Equation(n.rho, [(rf"\frac{{{numerator(record, n)}}}{{{n.b}^{{{n.alpha}}}}}",)])
        equations = [
            rho,
            n.formulas.equation(n.a, _a(record, "density")),
            *_denominator(record, n),
            *equations,
        ]
        equations.append(n.formulas.equation(n.alpha, stated.alpha))
    if record.level is not None:
        equations += [Equation(n.region, [(sets.region(n, f"({STATE})"),)]), *sets.border(record, n)]
        equations.append(n.formulas.equation(n.level, record.level))
    return Display(equations)


def kept_terms(polynomial: sp.Expr, n: Notation) -> int | None:
    """How many terms a brief write-up prints, if not all."""
    return _BRIEF_TERMS if n.brief and len(sp.Add.make_args(polynomial)) > _MOST_TERMS else None


def terms_of_b(record: Record, n: Notation) -> int | None:
    """How many terms of b to state, if all of them would bury the theorem."""
    return kept_terms(record.b.as_expr(), n) or (_MOST_TERMS if len(record.b) > 2 * _MOST_TERMS else None)


def result_section(record: Record, n: Notation) -> list[Block]:
    """The controller, and the density or Lyapunov function. A brief one has only what the theorem needs."""
    has_input, stated = bool(record.model.inputs), require_certificate(record, "density")
    blocks = [prose("The feedback law is"), *controller(record, n)] if has_input else []
    parts, values = [n.formulas.equation(n.b, record.b.as_expr(), most=terms_of_b(record, n))], []
    named = [f"the Lyapunov function is ${n.b}$"] * record.every_start
    has_density = stated.alpha is not None and not (n.brief and record.every_start)
    if has_density:
        alone = " (for the middle values alone)" * bool(scope.intervals_of(record))
        named.append(f"the density{alone} is ${n.rho} = {numerator(record, n)}/{n.b}^{{{n.alpha}}}$")
        parts += _denominator(record, n)
        values.append(f"${n.alpha} {n.formulas.equals(stated.alpha)}$")
    if record.level is not None:
        named.append(f"the region is ${n.region} = {sets.region(n)}$")
        parts += sets.border(record, n)
        values.append(f"${n.level} {n.formulas.equals(record.level)}$")
    if stated.a.is_Rational:
        values += [f"${n.a} {n.formulas.equals(stated.a)}$"] * (has_density or not n.brief or stated.a != 1)
    elif not has_input:
        parts.insert(0, n.formulas.equation(n.a, _a(record, "density")))
    text = joined(named)
    blocks += [prose(f"T{text[1:]}, with {', '.join(values)}{' and' * bool(values)}"), Display(parts)]
    if terms_of_b(record, n):
        blocks.append(prose(LEFT_OUT if n.brief else f"All the terms of ${n.b}$ follow the proof."))
    return blocks
