"""Expressions as lists of LaTeX terms, exact wherever their numbers are short enough to read."""

import textwrap
from collections.abc import Collection, Iterable, Sequence

import sympy as sp

from koopsym.export.document.typeset.blocks import Equation, Term
from koopsym.export.document.typeset.widths import math_width
from koopsym.polynomials.latex import Names, latex_decimal, latex_expression, latex_name, latex_number
from koopsym.polynomials.opaque import Power
from koopsym.polynomials.roots import Root
from koopsym.polynomials.shown import TIDY_DIGITS, nearest, shown, significant
from koopsym.systems.display import with_powers

STATED_DIGITS = 28
"""Numbers in the statement are printed exactly up to this length, which is about what fits in a column."""
WORKING_DIGITS = 11
ROUNDED_DIGITS = 5
MOST_TERMS = 150

_FUNCTIONS = {name: "\\" + name for name in ("sin", "cos", "tan", "exp", "log", "tanh")} | {
    "atan": r"\arctan"
}
_WIDEST_PIECE = 120.0
_ROOM = 185.0  # points, for a fraction and the name before it
_GUARD_DIGITS = 15
_LONGEST_CONSTANT = 24
_SHORT_EXPONENT = 2  # digits, up to which it is printed as a fraction
_LONGEST_DECIMAL = 38  # characters


def is_short(number: sp.Rational, digits: int) -> bool:
    """Whether the numerator and the denominator have at most `digits` digits."""
    return bool(max(abs(number.p), number.q) < 10**digits)


def rounded(number: sp.Rational, digits: int) -> str:
    """`number` to `digits` significant digits."""
    return latex_decimal(significant(number, digits))


class Formulas:
    """Typesets expressions in the symbols of `names`, whose order is that of the terms.

    `constants` are those of them that are parameters. With `digits`, every longer number is rounded to that.
    """

    def __init__(
        self, names: Names, digits: int | None = None, constants: Collection[sp.Symbol] = ()
    ) -> None:
        self._names, self.digits, self._constants = names, digits, set(constants)
        self._order = {symbol: index for index, symbol in enumerate(names)}
        self._widest = _ROOM - max(map(math_width, names.values()), default=0)

    def extended(self, names: Names) -> "Formulas":
        """The same, with further symbols."""
        return Formulas({**self._names, **names}, self.digits, self._constants)

    def number(self, number: sp.Rational, exact: bool = True, digits: int = ROUNDED_DIGITS) -> str:
        """`number` as it is or rounded, no taller than the brackets around it."""
        if exact:
            return latex_number(number).replace(r"\frac", r"\tfrac")
        digits = self.digits or digits
        if (short := shown(number, digits)) == number:
            return rounded(number, digits)
        value = significant(short, self.digits or max(digits, TIDY_DIGITS))
        return latex_decimal(value.normalize() if int(value.as_tuple().exponent) > 0 else value)

    def equals(self, number: sp.Rational) -> str:
        """`= number` for running text, or `≈` and its rounding."""
        exact = self.is_exact([number])
        return f"= {latex_number(number)}" if exact else rf"\approx {self.number(number, False)}"

    def bound(self, number: sp.Rational, name: str) -> tuple[str, list[str]]:
        """The side of an inequality, which no rounding may move: `number`, or `name` with `$name ≈ …$`."""
        return (
            (latex_number(number), [])
            if self.is_exact([number])
            else (name, [f"${name} {self.equals(number)}$"])
        )

    def equation(
        self, left: str, expression: sp.Expr, longest: int | None = None, most: int | None = None
    ) -> Equation:
        """`left` = `expression`, rounded unless it `is_exact`, and cut after `most` terms."""
        exact = self.is_exact([expression], longest)
        return Equation(left, cut_short(self.terms(expression, exact), most), exact)

    def vector(self, left: str, entries: Sequence[sp.Expr]) -> Equation:
        """`left` = the column of `entries`, written as a row that can break."""
        exact, terms = self.is_exact(entries, WORKING_DIGITS), []
        for position, entry in enumerate(entries, 1):
            terms += enclosed("", self.terms(entry, exact), r",\," * (position < len(entries)))
        return Equation(left, enclosed("(", terms, r")^{\top}"), exact)

    def is_exact(self, expressions: Iterable[sp.Expr], longest: int | None = None) -> bool:
        """Whether every number can be printed as it is: with at most `longest` digits, if that is given."""
        return all(
            self._collapsed(part) == part and all(self._fits(x, longest) for x in part.atoms(sp.Rational))
            for part in expressions
        )

    def _fits(self, number: sp.Rational, longest: int | None) -> bool:
        if self.digits:
            fits = is_short(number, min(self.digits, STATED_DIGITS)) or nearest(number, self.digits) == number
            return fits and shown(number, self.digits) == number
        return is_short(number, longest or STATED_DIGITS) and (bool(longest) or shown(number) == number)

    def terms(self, expression: sp.Expr, exact: bool = True, inner: bool = False) -> list[Term]:
        """The terms by rising degree; each but a positive first one starts with its sign.

        An `inner` sum, which is part of a formula, starts with a positive term if it has one.
        """
        terms, whole = [], expression if exact else self._collapsed(expression)
        ranked = sorted(sp.Add.make_args(whole), key=self._rank)
        if inner:
            ranked.insert(
                0, ranked.pop(next((i for i, x in enumerate(ranked) if x.as_coeff_Mul()[0] > 0), 0))
            )
        for index, term in enumerate(ranked):
            coefficient, rest = term.as_coeff_Mul(rational=True)
            first, *others = self._quotient(abs(coefficient), self._factors(rest), exact)
            sign = ("- " if coefficient < 0 else "+ ") if index else "-" * bool(coefficient < 0)
            terms.append((sign + first, *others))
        return terms

    def line(self, expression: sp.Expr, exact: bool = True) -> str:
        """`expression` in one piece."""
        return " ".join(map("".join, self.terms(expression, exact, inner=True)))

    def is_wide(self, expression: sp.Expr) -> bool:
        """Whether `expression` is too wide to stand above or below the line of a fraction."""
        return math_width(self.line(expression, self.is_exact([expression]))) > self._widest

    def _quotient(self, size: sp.Rational, parts: list[sp.Expr], exact: bool) -> list[str]:
        """`size` times `parts`: as a fraction, as 1/denominator times the rest, or else with powers of −1."""
        below = [sp.Pow(part.base, -part.exp) for part in parts if is_divisor(part)]
        above = [part for part in parts if not is_divisor(part)]
        if not below and not (exact and parts == [sp.pi] and size.q != 1):
            return self._product(size, above, exact)
        divisor = sp.S.One
        if exact and (not below or "frac" in latex_number(size)):
            size, divisor = size.as_numer_denom()
        bottom, ahead = self._side(divisor, below, exact), above
        if all(part.free_symbols <= self._constants for part in below):  # g/l is a coefficient
            ahead = [part for part in above if part.free_symbols <= self._constants]
            ahead = ahead if ahead or size != 1 else above
        for top in (ahead, []):
            fraction = rf"\frac{{{self._side(size, top, exact)}}}{{{bottom}}}"
            if math_width(fraction) <= self._widest:
                return _joined([[fraction], *(self._factor(p, exact) for p in above if p not in top)])
        return self._product(size / divisor, [*above, *filter(is_divisor, parts)], exact)

    def _side(self, size: sp.Rational, parts: list[sp.Expr], exact: bool) -> str:
        if size == 1 and len(parts) == 1 and parts[0].is_Add:
            return self.line(parts[0], exact)
        return "".join(self._product(size, parts, exact))

    def _product(self, size: sp.Rational, parts: list[sp.Expr], exact: bool) -> list[str]:
        number = [_breakable(self.number(size, exact))] if size != 1 or not parts else []
        return _joined([*number, *(self._factor(part, exact) for part in parts)])

    def _factors(self, product: sp.Expr) -> list[sp.Expr]:
        def place(factor: sp.Expr) -> tuple[bool, int]:
            index = self._order.get(factor.as_base_exp()[0], -1 if factor.is_number else len(self._order))
            return bool(factor.free_symbols - self._constants), index

        return sorted((factor for factor in sp.Mul.make_args(product) if factor != 1), key=place)

    def _rank(self, term: sp.Expr) -> tuple[object, ...]:
        powers, others = [0] * len(self._order), []
        for factor in sp.Mul.make_args(term.as_coeff_Mul(rational=True)[1]):
            base, power = factor.as_base_exp()
            if factor.free_symbols <= self._constants:
                continue
            if base in self._order and power.is_Integer:
                powers[self._order[base]] = -int(power)
            else:
                others.append(str(factor))
        return others, -sum(powers), powers, not term.free_symbols & self._constants

    def _factor(self, factor: sp.Expr, exact: bool) -> list[str]:
        if factor.func is sp.exp:
            factor = with_powers(factor)
        if factor.is_Symbol:
            return [self._names.get(factor) or latex_name(factor)]
        if factor.is_Add:
            return _flat(enclosed("(", self.terms(factor, exact, inner=True), ")"))
        if isinstance(factor, sp.Function) and factor.func.__name__ in _FUNCTIONS:
            opening = _FUNCTIONS[factor.func.__name__] + "("
            return _flat(enclosed(opening, self.terms(factor.args[0], exact), ")"))
        if isinstance(factor, sp.Pow | Power) and factor.args[1].is_Rational:
            return self._power(factor.args[0], factor.args[1], exact)
        return [
            latex_expression(factor if exact else shown(factor, self.digits or ROUNDED_DIGITS), self._names)
        ]

    def _power(self, base: sp.Expr, exponent: sp.Rational, exact: bool) -> list[str]:
        """A radical cannot break across lines, so a long one is written as a power."""
        terms = self.terms(base, exact, inner=True)
        if exponent == sp.S.Half and math_width(radicand := " ".join(_flat(terms))) <= _WIDEST_PIECE:
            return [rf"\sqrt{{{radicand}}}"]
        is_call = base.func.__name__ in _FUNCTIONS
        if is_call and exponent.is_Integer and exponent > 1:
            first, *others = _flat(terms)
            return [first.replace("(", f"^{{{exponent}}}(", 1), *others]
        is_item = base.is_Symbol or is_call or (base.is_Integer and exact)
        *head, last = _flat(terms if is_item else enclosed("(", terms, ")"))
        power = exponent if is_short(exponent, _SHORT_EXPONENT) else self.number(exponent, exact)
        return [*head, f"{last}^{{{power}}}"]

    def _collapsed(self, expression: sp.Expr) -> sp.Expr:
        """`expression` with a nearby rational for each constant whose closed form is long, or is lacking."""
        if expression.is_Rational or expression.is_Symbol:
            return expression
        if expression.is_number:
            is_long = expression.has(Root) or len(str(expression)) > _LONGEST_CONSTANT
            return self.nearby(expression) if is_long else expression
        parts = list(expression.args)
        if expression.is_Add or expression.is_Mul:
            constant = expression.func(*(part for part in parts if part.is_number))
            parts = [constant, *(part for part in parts if not part.is_number)]
        changed = list(map(self._collapsed, parts))
        return expression if changed == parts else expression.func(*changed)

    def nearby(self, constant: sp.Expr) -> sp.Rational:
        """A rational that has all the digits of `constant` that are printed."""
        return sp.Rational(constant.evalf((self.digits or ROUNDED_DIGITS) + _GUARD_DIGITS))


class BySymbol(Formulas):
    """With the terms in the order of their symbols and numbers last, as in (x + 2)² + y²."""

    def _rank(self, term: sp.Expr) -> tuple[object, ...]:
        return [not term.has(symbol) for symbol in self._order], super()._rank(term)


def is_divisor(factor: sp.Expr) -> bool:
    """Whether `factor` belongs below the line of a fraction."""
    return bool(factor.is_Pow and factor.exp.is_Rational and factor.exp < 0)


def _joined(factors: Sequence[Sequence[str]]) -> list[str]:
    pieces = list(factors[0])
    for first, *others in factors[1:]:
        pieces += [rf"\cdot {first}" if first[0].isdigit() else rf"\,{first}", *others]
    return pieces


def _breakable(number: str) -> list[str]:
    """A decimal that is wider than a line, in pieces."""
    digits, times, power = number.partition(r"{\times}")
    *head, last = [number] if "frac" in number else textwrap.wrap(digits, _LONGEST_DECIMAL)
    return [*head, last + times + power] if head else [number]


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
    """The pieces of a factor, no taller than its brackets. One that is short stays on one line."""
    terms = [tuple(piece.replace(r"\frac", r"\tfrac") for piece in term) for term in terms]
    pieces = [piece for term in terms for piece in term]
    whole = " ".join(map("".join, terms))
    return [whole] if math_width(whole) <= _WIDEST_PIECE else pieces
