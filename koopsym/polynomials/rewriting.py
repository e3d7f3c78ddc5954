"""Substitution and differentiation for the verifier, in which sympy acts on no sign that it guessed."""

from collections.abc import Callable, Mapping
from functools import cache, lru_cache, partial

import sympy as sp

from koopsym.errors import InputError, LimitError
from koopsym.polynomials.functions import FUNCTIONS, DoubtfulSign, bounded, call, power, unsupported
from koopsym.polynomials.opaque import Opaque, Power

MAX_PARTS = 500
"""The size of a function's argument or a root's base, written out."""


def rewritten(expression: sp.Expr, rule: Callable[[sp.Expr], sp.Expr]) -> sp.Expr:
    """`expression` with `rule` applied to every part, the innermost first."""

    @cache
    def visit(part: sp.Expr) -> sp.Expr:
        arguments = tuple(map(visit, part.args))
        return rule(part if arguments == part.args else applied(part.func, *arguments))

    return visit(expression)


def substituted(expression: sp.Expr, values: Mapping[sp.Expr, sp.Expr]) -> sp.Expr:
    """`expression` with `values` for its parts. An `InputError` if that is undefined or beyond the limits."""
    return rewritten(expression, lambda part: part.args[0] if part.func is Opaque else values.get(part, part))


def derivative(expression: sp.Expr, symbol: sp.Symbol) -> sp.Expr:
    """The derivative, with irrational constants `Opaque`: sympy drops a factor that it takes for zero."""
    constants = (part for part in sp.preorder_traversal(expression) if part.is_number)
    return expression.xreplace({part: Opaque(part) for part in constants if not part.is_Rational}).diff(
        symbol
    )


def applied(function: type, first: sp.Expr, *others: sp.Expr) -> sp.Expr:
    """`function` of the arguments. The first becomes `Opaque` if a sign in it is in doubt."""
    if function in (sp.Add, sp.Mul, Opaque):
        return bounded(function(first, *others))
    is_power = function in (sp.Pow, Power)
    if not is_power and function not in FUNCTIONS.values():
        raise InputError(unsupported(function.__name__))
    if not (is_power and others[0].is_Integer) and _size(first) > MAX_PARTS:
        raise LimitError(f"an argument grows to more than {MAX_PARTS:,} parts; nest functions less deeply")
    build: Callable[..., sp.Expr] = power if is_power else partial(call, function.__name__)
    try:
        return build(first, *others)
    except DoubtfulSign:
        return build(Opaque(first), *others)


@lru_cache(maxsize=4096)
def _size(expression: sp.Expr) -> int:
    return 1 + sum(map(_size, expression.args))
