"""Arithmetic in Python, C99 and MATLAB. Of the user's expressions, only numbers reach the text."""

import keyword
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import sympy as sp

from koopsym.errors import InputError
from koopsym.polynomials import Poly
from koopsym.polynomials.functions import FUNCTIONS
from koopsym.polynomials.opaque import Opaque, Power

Names = Mapping[sp.Symbol, str]

_LINE = 96
_LIBRARY = (*FUNCTIONS, "sqrt", "pow")
_NAMES = {function: name for name, function in FUNCTIONS.items()}


@dataclass(frozen=True)
class Language:
    """The few things in which the languages' arithmetic differs. `library` spells each function."""

    element: str
    first_index: int
    power: str | None
    reserved: str
    assign_if: str
    library: Mapping[str, str]
    declaration: str = ""
    end: str = ";"
    both: str = " && "

    def at(self, array: str, index: int) -> str:
        """An entry of `array`, counted from 0."""
        return self.element.format(array, index + self.first_index)

    def check(self, name: str) -> None:
        """Refuse a `name` that a function cannot have."""
        if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,62}", str(name)) or name in self.reserved.split():
            raise InputError(
                f"{name!r} cannot name the function (in MATLAB the file gives the name); start with a "
                "letter, use only letters, digits and underscores, and avoid keywords"
            )

    def calls(self, lines: list[str]) -> set[str]:
        """The functions of the library that `lines` call."""
        return set(re.findall(r"([\w.]+)\(", "\n".join(lines))) & set(self.library.values())

    def assigned(self, name: str, terms: Iterator[str]) -> list[str]:
        """A sum, built up in steps: no language then needs continuation lines or deep recursion."""
        first, *others = list(terms) or ["+ 0.0"]
        lines, line = [], f"{self.declaration}{name} = {first[0].strip('+')}{first[2:]}"
        for term in others:
            if len(line) + len(term) >= _LINE:
                lines.append(line + self.end)
                line = f"{name} = {name}"
            line += f" {term}"
        return [*lines, line + self.end]

    def terms(self, value: Poly | sp.Expr, names: Names) -> Iterator[str]:
        """Each term of `value` after its sign and a space, with `names` for the symbols."""
        if isinstance(value, sp.Expr):
            for term in [value] if not value.free_symbols else sp.Add.make_args(value):
                factors = sp.Mul.make_args(term)
                scale = sp.Mul(*(factor for factor in factors if not factor.free_symbols), evaluate=False)
                parts = (_as_power(factor) for factor in factors if factor.free_symbols)
                yield self._term(scale, list(parts), names)
            return
        for monomial in sorted(value, key=lambda powers: (sum(powers), [-power for power in powers])):
            powers = [(x, sp.Integer(k)) for x, k in zip(value.ring.symbols, monomial, strict=True) if k]
            yield self._term(sp.QQ.to_sympy(value[monomial]), powers, names)

    def formula(self, expression: sp.Expr, names: Names) -> str:
        """`expression` on one line."""
        text = " ".join(self.terms(expression, names))
        return text[0].strip("+") + text[2:]

    def _term(self, scale: sp.Expr, powers: list[tuple[sp.Expr, sp.Expr]], names: Names) -> str:
        value = double(scale)
        above = [self._raised(base, exponent, names) for base, exponent in powers if exponent > 0]
        below = [self._raised(base, -exponent, names) for base, exponent in powers if exponent < 0]
        text = "*".join(above if abs(value) == 1 and above else [repr(abs(value)), *above])
        return f"{'-' if value < 0 else '+'} {text}" + f"/({'*'.join(below)})" * bool(below)

    def _raised(self, base: sp.Expr, exponent: sp.Expr, names: Names) -> str:
        if exponent == sp.S.Half:
            return f"{self.library['sqrt']}({self.formula(base, names)})"
        if not exponent.is_Integer or (exponent > 1 and not self.power and not base.is_Symbol):
            return f"{self.library['pow']}({self.formula(base, names)}, {double(exponent)!r})"
        if base.is_Symbol:
            text = names[base]
        elif base.func in _NAMES:
            text = f"{self.library[_NAMES[base.func]]}({self.formula(base.args[0], names)})"
        else:
            text = f"({self.formula(base.args[0] if base.func is Opaque else base, names)})"
        return f"{text}{self.power}{exponent}" if self.power and exponent > 1 else "*".join([text] * exponent)


def _as_power(factor: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    if not factor.is_Pow and factor.func is not Power:
        return factor, sp.S.One
    base, exponent = factor.args
    if exponent.free_symbols:
        return sp.exp(exponent * sp.log(base), evaluate=False), sp.S.One
    return base, exponent


def double(number: sp.Expr) -> float:
    """`number` in double precision, if that can hold it."""
    number = number.replace(Opaque, lambda inner: inner)
    value = float(number if number.is_Rational else number.evalf(30))
    if not math.isfinite(value) or (value == 0 and number.is_Rational and number != 0):
        raise InputError("a coefficient is beyond the range of floating point; rescale the states")
    return value


def indented(lines: list[str]) -> list[str]:
    """One level deeper."""
    return [f"    {line}" for line in lines]


_C_WORDS = (
    "auto break case char const continue default do double else enum extern float for goto if inline int "
    "long main register restrict return short signed sizeof static struct switch typedef union unsigned "
    "void volatile while"
)
_MATLAB_WORDS = (
    "break case catch classdef continue do double else elseif end endfor endfunction endif endswitch "
    "endwhile error for function global if numel otherwise parfor persistent return spmd switch true try "
    "until while"
)
PYTHON = Language(
    "{}[{}]",
    0,
    "**",
    " ".join([*keyword.kwlist, "in_region", "len", "ValueError"]),
    "{name} = {value} if {test} else {name}",
    {name: f"math.{name}" for name in _LIBRARY},
    end="",
    both=" and ",
)
C = Language(
    "{}[{}]", 0, None, _C_WORDS, "if ({test}) {name} = {value};", {f: f for f in _LIBRARY}, "double "
)
# The plain functions would give a complex input outside their domains.
_REAL = {name: "real" * (name in ("sqrt", "log", "pow")) + name for name in _LIBRARY}
MATLAB = Language("{}({})", 1, "^", _MATLAB_WORDS, "if {test}, {name} = {value}; end", _REAL)
