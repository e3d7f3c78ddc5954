"""Expressions as lists of LaTeX terms, exact wherever their numbers are short enough to read."""

import textwrap
from collections.abc import Iterable, Sequence
from decimal import Context, Decimal

import sympy as sp

from koopsym.export.document.typeset.blocks import Equation, Term
from koopsym.export.document.typeset.widths import math_width
from koopsym.polynomials.latex import Names, latex_decimal, latex_expression, latex_number
from koopsym.polynomials.roots import Root

STATED_DIGITS = 28
"""Numbers in the statement are printed exactly up to this length, which is about what fits in a column."""
WORKING_DIGITS = 11
ROUNDED_DIGITS = 5
MOST_TERMS = 150

_FUNCTIONS = {name: "\\" + name for name in ("sin", "cos", "tan", "exp", "log", "tanh")} | {
    "atan": r"\arctan"
}
_WIDEST_PIECE = 120.0
_LONGEST_CONSTANT = 24
_LONGEST_DECIMAL = 38  # characters


def is_short(number: sp.Rational, digits: int) -> bool:
    """Whether the numerator and the denominator have at most `digits` digits."""
    return bool(max(abs(number.p), number.q) < 10**digits)


def number_text(number: sp.Rational, exact: bool = True) -> str:
    """`number` as it is or rounded, no taller than the brackets around it."""
    return latex_number(number).replace(r"\frac", r"\tfrac") if exact else rounded(number)


def equals(number: sp.Rational) -> str:
    """`= number` for running text, or `≈` and its rounding if it is too long for a line."""
    return f"= {latex_number(number)}" if is_short(number, STATED_DIGITS) else rf"\approx {rounded(number)}"


def rounded(number: sp.Rational, digits: int = ROUNDED_DIGITS) -> str:
    """`number` to `digits` significant digits, even beyond the range of floats."""
    return latex_decimal(Context(prec=digits).divide(Decimal(number.p), Decimal(number.q)))


class Formulas:
    """Typesets expressions in the symbols of `names`, whose order is that of the terms."""

    def __init__(self, names: Names) -> None:
        self._names = names
        self._order = {symbol: index for index, symbol in enumerate(names)}

    def equation(
        self, left: str, expression: sp.Expr, digits: int = STATED_DIGITS, most: int | None = None
    ) -> Equation:
        """`left` = `expression`, rounded if a number has over `digits` digits, and cut after `most` terms."""
        exact = self.is_exact([expression], digits)
        return Equation(left, cut_short(self.terms(expression, exact), most), exact)

    def vector(self, left: str, entries: Sequence[sp.Expr]) -> Equation:
        """`left` = the column of `entries`, written as a row that can break."""
        exact, terms = self.is_exact(entries, WORKING_DIGITS), []
        for position, entry in enumerate(entries, 1):
            terms += enclosed("", self.terms(entry, exact), r",\," * (position < len(entries)))
        return Equation(left, enclosed("(", terms, r")^{\top}"), exact)

    def is_exact(self, expressions: Iterable[sp.Expr], digits: int) -> bool:
        """Whether every number in `expressions` is short enough to be printed as it is."""
        return all(
            _collapsed(part) == part and all(is_short(number, digits) for number in part.atoms(sp.Rational))
            for part in expressions
        )

    def terms(self, expression: sp.Expr, exact: bool = True) -> list[Term]:
        """The terms by rising degree; each but a positive first one starts with its sign."""
        terms = []
        for index, term in enumerate(
            sorted(sp.Add.make_args(expression if exact else _collapsed(expression)), key=self._rank)
        ):
            coefficient, rest = term.as_coeff_Mul(rational=True)
            parts = self._factors(rest)
            below = [part for part in parts if part.is_Pow and part.exp.is_negative and part.exp.is_Rational]
            factors = [self._factor(part, exact) for part in parts if part not in below]
            if abs(coefficient) != 1 or not factors:
                factors.insert(0, _breakable(number_text(abs(coefficient), exact)))
            pieces = list(factors[0])
            for first, *others in factors[1:]:
                pieces += [rf"\cdot {first}" if first[0].isdigit() else rf"\,{first}", *others]
            for part in below:
                first, *others = self._power(part.base, -part.exp, exact)
                pieces += [f"/{first}", *others]
            sign = ("- " if coefficient < 0 else "+ ") if index else "-" * bool(coefficient < 0)
            terms.append((sign + pieces[0], *pieces[1:]))
        return terms

    def _factors(self, product: sp.Expr) -> list[sp.Expr]:
        last = len(self._order)
        factors = [factor for factor in sp.Mul.make_args(product) if factor != 1]
        return sorted(factors, key=lambda f: self._order.get(f.as_base_exp()[0], -1 if f.is_number else last))

    def _rank(self, term: sp.Expr) -> tuple[object, ...]:
        powers, others = [0] * len(self._order), []
        for factor in sp.Mul.make_args(term.as_coeff_Mul(rational=True)[1]):
            base, power = factor.as_base_exp()
            if base in self._order and power.is_Integer:
                powers[self._order[base]] = -int(power)
            elif factor.free_symbols:
                others.append(str(factor))
        return others, -sum(powers), powers

    def _factor(self, factor: sp.Expr, exact: bool) -> list[str]:
        if factor.is_Symbol:
            return [self._names[factor]]
        if factor.is_Add:
            return _flat(enclosed("(", self.terms(factor, exact), ")"))
        if isinstance(factor, sp.Function) and factor.func.__name__ in _FUNCTIONS:
            opening = _FUNCTIONS[factor.func.__name__] + "("
            return _flat(enclosed(opening, self.terms(factor.args[0], exact), ")"))
        if factor.is_Pow and factor.exp.is_Rational:
            return self._power(factor.base, factor.exp, exact)
        return [latex_expression(factor, self._names)]

    def _power(self, base: sp.Expr, exponent: sp.Rational, exact: bool) -> list[str]:
        """A radical cannot break across lines, so a long one is written as a power."""
        terms = self.terms(base, exact)
        if exponent == sp.S.Half and math_width(radicand := " ".join(_flat(terms))) <= _WIDEST_PIECE:
            return [rf"\sqrt{{{radicand}}}"]
        if isinstance(base, sp.Function) and exponent.is_Integer and exponent > 1:
            first, *others = _flat(terms)
            return [first.replace("(", f"^{{{exponent}}}(", 1), *others]
        is_item = base.is_Symbol or isinstance(base, sp.Function) or (base.is_Integer and exact)
        *head, last = _flat(terms if is_item else enclosed("(", terms, ")"))
        return [*head, last if exponent == 1 else f"{last}^{{{exponent}}}"]


def _breakable(number: str) -> list[str]:
    """A decimal that is wider than a line, in pieces."""
    digits, times, power = number.partition(r"{\times}")
    *head, last = [number] if "frac" in number else textwrap.wrap(digits, _LONGEST_DECIMAL)
    return [*head, last + times + power] if head else [number]


def _collapsed(expression: sp.Expr) -> sp.Expr:
    """`expression` with a nearby rational for each constant whose closed form is long, or does not exist."""
    if expression.is_Rational or expression.is_Symbol:
        return expression
    if expression.is_number:
        is_long = expression.has(Root) or len(str(expression)) > _LONGEST_CONSTANT
        return sp.Rational(expression.evalf(20)) if is_long else expression
    parts = list(expression.args)
    if expression.is_Add or expression.is_Mul:
        constant = expression.func(*(part for part in parts if part.is_number))
        parts = [constant, *(part for part in parts if not part.is_number)]
    changed = list(map(_collapsed, parts))
    return expression if changed == parts else expression.func(*changed)


def cut_short(terms: list[Term], most: int | None) -> list[Term]:
    """The first `most` of `terms`, and the number of the others."""
    if most is None or len(terms) <= most:
        return terms
    return [*terms[:most], (rf"+ \dots\text{{ ({len(terms) - most} more terms)}}",)]


def enclosed(opening: str, terms: Sequence[Term], closing: str) -> list[Term]:
    """`terms` between brackets that can stand on different lines."""
    result = [(opening + terms[0][0], *terms[0][1:]), *terms[1:]]
    result[-1] = (*result[-1][:-1], result[-1][-1] + closing)
    return result


def _flat(terms: Sequence[Term]) -> list[str]:
    """The pieces of a factor. One that is short stays on one line."""
    pieces = [piece for term in terms for piece in term]
    whole = " ".join(map("".join, terms))
    return [whole] if math_width(whole) <= _WIDEST_PIECE else pieces
