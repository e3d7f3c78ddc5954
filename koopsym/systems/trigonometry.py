"""Shorter forms of what mechanics leaves, such as sin² + cos² or an expanded cos(a − b).

sympy's `trigsimp` can take minutes on an arm. Here the work is counted before it is done.
"""

import math
from collections import defaultdict
from collections.abc import Iterable
from itertools import product

import sympy as sp

_MOST_TERMS = 20_000
"""The terms that may be multiplied out for all the expressions together; the rest stays as it is."""
_WAVES = (sp.sin, sp.cos)


class Tidier:
    """Rewrites an expression by exact identities, where that leaves fewer sines and cosines, or parts."""

    def __init__(self) -> None:
        self._terms_left = _MOST_TERMS
        self._done: dict[sp.Expr, sp.Expr] = {}

    def __call__(self, expression: sp.Expr) -> sp.Expr:
        if expression not in self._done:
            self._done[expression] = self._tidied(expression)
        return self._done[expression]

    def _tidied(self, expression: sp.Expr) -> sp.Expr:
        if not expression.free_symbols or not expression.args:
            return expression
        forms = [expression.func(*map(self, expression.args))]
        has_sum = expression.is_Add or (expression.is_Mul and any(part.is_Add for part in expression.args))
        if has_sum and (terms := _expanded_terms(forms[0])) <= self._terms_left:
            self._terms_left -= terms
            forms.append(_collected(forms[0]))
        return min(forms, key=_length)


def _is_power(expression: sp.Expr) -> bool:
    return bool(expression.is_Pow and expression.exp.is_Integer and expression.exp > 0)


def _expanded_terms(expression: sp.Expr) -> int:
    """A bound on the terms of its Fourier form."""
    if _is_power(expression):
        return int(_expanded_terms(expression.base) ** min(int(expression.exp), _MOST_TERMS.bit_length()))
    if expression.is_Add or expression.is_Mul:
        return (sum if expression.is_Add else math.prod)(map(_expanded_terms, expression.args))
    return 2 if isinstance(expression, _WAVES) else 1


def _terms(expression: sp.Expr) -> Iterable[sp.Expr]:
    """Multiplied out, with divisors and the arguments of functions left alone."""
    if expression.is_Add:
        return [term for part in expression.args for term in _terms(part)]
    if expression.is_Mul:
        return [sp.Mul(*factors) for factors in product(*map(_terms, expression.args))]
    if _is_power(expression) and expression.base.is_Add:
        return [sp.Mul(*factors) for factors in product(_terms(expression.base), repeat=int(expression.exp))]
    return [expression]


def _split(term: sp.Expr) -> tuple[sp.Expr, list[sp.Expr]]:
    """The sines and cosines that multiply a term, each as often as its power, after the rest of it."""
    rest, waves = [], []
    for factor in sp.Mul.make_args(term):
        base, count = factor.args if _is_power(factor) else (factor, 1)
        if isinstance(base, _WAVES):
            waves += [base] * count
        else:
            rest.append(factor)
    return sp.Mul(*rest), waves


def _collected(expression: sp.Expr) -> sp.Expr:
    """A sum over distinct products of sines and cosines, after each parameter's share is made shortest."""
    shares: dict[sp.Expr, sp.Expr] = defaultdict(int)
    for rest, waves in map(_split, _terms(expression)):
        number, monomial = rest.as_coeff_Mul()
        shares[monomial] += number * sp.Mul(*waves)
    coefficients: dict[sp.Expr, sp.Expr] = defaultdict(int)
    for monomial, share in shares.items():
        forms = (share, _in_sines(share), _fourier(share))
        shortest = min(forms, key=lambda form: sum(term.has(*_WAVES) for term in sp.Add.make_args(form)))
        for rest, waves in map(_split, sp.Add.make_args(shortest)):
            coefficients[sp.Mul(*waves)] += rest * monomial
    return sp.Add(*(sp.factor_terms(factor) * waves for waves, factor in coefficients.items()))


def _in_sines(share: sp.Expr) -> sp.Expr:
    """With 1 − sin² for each cos²."""
    squares = {
        power: (1 - sp.sin(*power.base.args) ** 2) ** (power.exp // 2) * power.base ** (power.exp % 2)
        for power in share.atoms(sp.Pow)
        if _is_power(power) and isinstance(power.base, sp.cos)
    }
    return sp.Add(*_terms(share.xreplace(squares)))


def _fourier(share: sp.Expr) -> sp.Expr:
    """With no products: by 2 cos a cos b = cos(a + b) + cos(a − b), where sin a is cos(a − π/2)."""
    terms = []
    for number, waves in map(_split, sp.Add.make_args(share)):
        angles = [wave.args[0] - sp.pi / 2 * int(isinstance(wave, sp.sin)) for wave in waves]
        sums = product(angles[:1] or [0], *((angle, -angle) for angle in angles[1:]))
        terms += [number * sp.cos(sp.Add(*parts)) / 2 ** len(angles[1:]) for parts in sums]
    return sp.Add(*terms)


def _length(expression: sp.Expr) -> tuple[int, int]:
    parts = list(sp.preorder_traversal(expression))
    return sum(isinstance(part, _WAVES) for part in parts), len(parts)
