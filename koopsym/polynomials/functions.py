"""The functions that equations may hold, and the refusal of all others."""

from typing import Any

import sympy as sp
from sympy.printing.precedence import PRECEDENCE

from koopsym.errors import InputError, LimitError
from koopsym.polynomials.printer import readable
from koopsym.polynomials.rings import MAX_DEGREE

FUNCTIONS = {name: getattr(sp, name) for name in ("exp", "log", "sin", "cos", "tan", "atan", "tanh")}
_HIGHEST_ROOT = 12
_MAX_ARGUMENT = 10**6

_SIGN = "is not smooth; tanh(k*x) with a large k is the usual stand-in for sign(x)"
_ABS = "is not smooth; x*tanh(k*x) with a large k is the usual stand-in for abs(x)"
_CLIP = "is not smooth; use tanh for a soft limit, or input_limit with saturate for an actuator's"
_REMEDIES = {
    **dict.fromkeys(("sign", "sgn", "heaviside"), _SIGN),
    **dict.fromkeys(("abs", "fabs"), _ABS),
    **dict.fromkeys(("min", "max", "sat", "clip", "piecewise"), _CLIP),
    **dict.fromkeys(("sinh", "cosh"), "is not supported; write it with exp"),
    **dict.fromkeys(("sec", "csc", "cot"), "is not supported; write it with sin and cos"),
    **dict.fromkeys(("asin", "arcsin", "acos", "arccos", "atan2"), "is not supported; write it with atan"),
    "ln": "is written log",
    "arctan": "is written atan",
}


class Power(sp.Function):
    """base^exponent for an exponent such as 0.4567. At a number, sympy's own would grow a huge radicand."""

    precedence = PRECEDENCE["Pow"]

    def __new__(cls, base: sp.Expr, exponent: sp.Expr, **options: bool) -> sp.Expr:
        is_plain = base in (0, 1) or base.is_Float
        return base**exponent if is_plain else super().__new__(cls, base, exponent, **options)

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return self.args[1] * Power(self.args[0], self.args[1] - 1)

    def _eval_evalf(self, precision: int) -> sp.Expr:
        return Power(self.args[0].evalf(precision // 3 + 5), self.args[1]) if self.is_number else self

    def _sympystr(self, printer: Any) -> str:
        return f"{printer.parenthesize(self.args[0], self.precedence)}**({printer.doprint(self.args[1])})"

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        base, exponent = map(printer._print, self.args)
        text = rf"\left({base}\right)^{{{exponent}}}"
        return rf"\left({text}\right)^{{{exp}}}" if exp else text


def unsupported(name: str) -> str:
    """Why the function `name` is refused, with the usual remedy."""
    if name.lower() in _REMEDIES:
        return f"{name.lower()} {_REMEDIES[name.lower()]}"
    return f"unknown function {name!r}; the functions are sqrt, {', '.join(FUNCTIONS)}"


def call(name: str, argument: sp.Expr) -> sp.Expr:
    """The function `name` of `argument`."""
    # sympy evaluates constants to learn their signs, and would never finish a tower of exponentials.
    constant = argument.as_independent(*argument.free_symbols, as_Add=True)[0]
    if name not in ("log", "atan") and abs(constant.evalf()) > _MAX_ARGUMENT:
        raise LimitError(f"a constant inside {name} is above the limit of {_MAX_ARGUMENT:,}")
    if name == "exp":
        # sympy would turn exp(k·log(b)) into bᵏ at once, whatever the size of k.
        for term in sp.Add.make_args(argument):
            if term.as_coeff_Mul()[1].func is sp.log:
                exponent, logarithm = term.as_coeff_Mul()
                return power(logarithm.args[0], exponent) * call("exp", argument - term)
    value = without_cot(FUNCTIONS[name](argument))
    if value.has(sp.zoo, sp.nan, sp.I) or (
        name == "log" and argument.is_number and not argument.evalf().is_positive
    ):
        raise InputError(f"{name}({readable(argument)}) is not a finite real number")
    return value


def power(base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    """`base` to the `exponent`. Unless that is a whole number, the base has to be positive."""
    if base == 0 and exponent.is_positive:
        return base
    if base == 0 and exponent.is_negative:
        raise InputError("it divides by zero")
    if base.is_number and not exponent.is_Integer and not base.evalf().is_positive:
        raise InputError(f"{readable(base)} has no real power {readable(exponent)}: it is not positive")
    if not exponent.is_Rational:
        return call("exp", exponent * call("log", base))
    inner = [part.exp for part in sp.Mul.make_args(base) if part.is_Pow and part.exp.is_Rational]
    if abs(exponent) * max([1, *map(abs, inner)]) > MAX_DEGREE:
        raise LimitError(f"a power is above the limit of {MAX_DEGREE}")
    return base**exponent if exponent.q <= _HIGHEST_ROOT else Power(base, exponent)


def without_cot(expression: sp.Expr) -> sp.Expr:
    """`expression` without the cotangents that sympy makes of tan(x + π/2)."""
    return expression.replace(sp.cot, lambda angle: sp.cos(angle) / sp.sin(angle))


def checked(expression: sp.Expr) -> sp.Expr:
    """`expression`, if it is real, finite and built from arithmetic, powers and `FUNCTIONS`."""
    expression = without_cot(expression)
    if expression.has(sp.nan, sp.oo, -sp.oo, sp.zoo, sp.I):
        raise InputError(f"{readable(expression)} is not finite and real")
    for part in sp.preorder_traversal(expression):
        known = part.is_Add or part.is_Mul or part.is_Pow or part.func in (*FUNCTIONS.values(), Power)
        if part.args and not known:
            raise InputError(unsupported(part.func.__name__))
    return expression.replace(
        lambda part: part.is_Pow and not part.exp.is_Integer, lambda part: power(*part.args)
    )
