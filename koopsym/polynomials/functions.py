"""The functions that equations may hold, and the refusal of all others.

sympy rewrites a function or a root by the signs of the constants in it, which it guesses from rounded
values. `call` and `power` let it do so only where ball arithmetic confirms those signs.
"""

from functools import lru_cache

import sympy as sp
from flint import arb

from koopsym.errors import InputError, LimitError
from koopsym.polynomials.opaque import Opaque, Power
from koopsym.polynomials.printer import readable
from koopsym.polynomials.rationals import MAX_DIGITS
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


def unsupported(name: str) -> str:
    """Why the function `name` is refused, with the usual remedy."""
    if name.lower() in _REMEDIES:
        return f"{name.lower()} {_REMEDIES[name.lower()]}"
    return f"unknown function {name!r}; the functions are sqrt, {', '.join(FUNCTIONS)}"


class DoubtfulSign(InputError):
    """sympy believes something of a constant that ball arithmetic does not confirm."""


@lru_cache(maxsize=4096)
def _confirm_signs(expression: sp.Expr) -> None:
    for argument in () if expression.func is Opaque else expression.args:
        _confirm_signs(argument)
    if expression.is_number and not expression.is_Rational:
        # sympy tries its rules in a random order, so its rounded value counts even if a rule answered first.
        sign, rounded = _sign(expression), expression.evalf(2)
        for guess in (expression, rounded) if rounded.is_comparable else (expression,):
            for belief, meant in ((guess.is_positive, 1), (guess.is_negative, -1), (guess.is_zero, 0)):
                if belief is not None and (sign is None or belief != (sign == meant)):
                    raise DoubtfulSign(
                        f"rounding hides the sign of {readable(expression)}; write it as a decimal"
                    )


def _ball(constant: sp.Expr) -> arb:
    # Imported here, so that the decision on a polynomial plant does not rest on ball arithmetic.
    from koopsym.polynomials.balls import PRECISION, ball
    from koopsym.precision import working_precision

    with working_precision(PRECISION):
        return ball(constant)


def _sign(constant: sp.Expr) -> int | None:
    value = _ball(constant)
    return 1 if value > 0 else -1 if value < 0 else 0 if value.is_zero() else None


def call(name: str, argument: sp.Expr) -> sp.Expr:
    """The function `name` of `argument`."""
    terms = sp.Add.make_args(argument)
    # sympy evaluates constants to learn their signs, and would never finish a tower of exponentials.
    size = abs(_ball(sp.Add(*(term for term in terms if term.is_number))))
    if name not in ("log", "atan") and not size <= _MAX_ARGUMENT:
        raise LimitError(f"a constant inside {name} is above the limit of {_MAX_ARGUMENT:,}")
    _confirm_signs(argument)
    _confirm_signs(sp.Add(*(term for term in terms if term.as_coeff_Mul()[1] != sp.pi)))  # as in sin(π + c)
    if name == "exp":
        # sympy would turn exp(k·log(b)) into bᵏ at once, whatever the size of k.
        for term in terms:
            if term.as_coeff_Mul()[1].func is sp.log:
                exponent, logarithm = term.as_coeff_Mul()
                return power(logarithm.args[0], exponent) * call("exp", argument - term)
    value = without_cot(FUNCTIONS[name](argument))
    if value.has(sp.zoo, sp.nan, sp.I) or (name == "log" and argument.is_number and _sign(argument) != 1):
        raise InputError(f"{name}({readable(argument)}) is not a finite real number")
    # sympy picks the branch of atan(tan(c)) numerically. Only one lies between -π/2 and π/2.
    if name == "atan" and value.is_number and not _ball(-sp.pi / 2) < _ball(value) < _ball(sp.pi / 2):
        raise DoubtfulSign(f"rounding hides the branch of atan({readable(argument)})")
    return value


def power(base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    """`base` to the `exponent`. Unless that is a whole number, the base has to be positive."""
    if not exponent.is_Integer or exponent < 0:
        _confirm_signs(base)
        _confirm_signs(exponent)
    if base == 0 and exponent.is_positive:
        return base
    if base == 0 and exponent.is_negative:
        raise InputError("it divides by zero")
    if base.is_number and not exponent.is_Integer and _sign(base) != 1:
        raise InputError(f"{readable(base)} has no real power {readable(exponent)}: it is not positive")
    if not exponent.is_Rational:
        return bounded(call("exp", exponent * call("log", base)))
    inner = [part.exp for part in sp.Mul.make_args(base) if part.is_Pow and part.exp.is_Rational]
    if abs(exponent) * max([1, *map(abs, inner)]) > MAX_DEGREE:
        raise LimitError(f"a power is above the limit of {MAX_DEGREE}")
    return bounded(base**exponent if exponent.q <= _HIGHEST_ROOT else Power(base, exponent))


def bounded(expression: sp.Expr) -> sp.Expr:
    """Stop numbers from growing without end through repeated powers or products."""
    for term in sp.Add.make_args(expression):
        number = term.as_coeff_Mul()[0]
        if max(number.p.bit_length(), number.q.bit_length()) > MAX_DIGITS * 10 // 3:
            raise LimitError(f"a number has more than {MAX_DIGITS} digits")
    return expression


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
        if part.is_Function or (part.is_Pow and part.exp.is_negative):
            _confirm_signs(part.args[0])
    return expression.replace(
        lambda part: part.is_Pow and not part.exp.is_Integer, lambda part: power(*part.args)
    )
