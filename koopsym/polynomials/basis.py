"""Monomial bases, and coefficient vectors with respect to them."""

import math
from collections.abc import Callable, Iterable
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
import sympy as sp

from koopsym.errors import InputError, LimitError
from koopsym.polynomials.numeric import evaluate_monomials
from koopsym.polynomials.rings import MAX_DEGREE, MAX_TERMS, Monomial, monomial_expression, ring_of, to_poly

_LISTED = 12


def monomials(count: int, max_degree: int, min_degree: int = 0) -> list[Monomial]:
    """Exponents in `count` variables, by rising degree: 1, x, y, x², xy, y², ..."""
    if max_degree > MAX_DEGREE or math.comb(count + max(max_degree, 0), count) > MAX_TERMS:
        raise LimitError(
            f"degree {max_degree} in {count} variables is beyond the limits "
            f"of degree {MAX_DEGREE} and {MAX_TERMS:,} monomials"
        )
    return [
        tuple(map(factors.count, range(count)))
        for order in range(min_degree, max_degree + 1)
        for factors in combinations_with_replacement(range(count), order)
    ]


class Basis:
    """All monomials in `symbols` up to `degree`: the dictionary Ψ."""

    def __init__(self, symbols: Iterable[sp.Symbol], degree: int) -> None:
        self.symbols = tuple(symbols)
        self.degree = degree
        self.exponents = tuple(monomials(len(self.symbols), degree))

    def __len__(self) -> int:
        return len(self.exponents)

    def __repr__(self) -> str:
        return f"Basis({self.symbols}, degree={self.degree})"

    def monomial(self, powers: Monomial) -> sp.Expr:
        """One function of the dictionary."""
        return monomial_expression(self.symbols, powers)

    @cached_property
    def expressions(self) -> sp.ImmutableMatrix:
        """The monomials as a column."""
        return sp.ImmutableMatrix(list(map(self.monomial, self.exponents)))

    def abridged(self, show: Callable[[sp.Expr], str], dots: str) -> str:
        """The monomials as a list for display, with `dots` for the middle of a long one."""
        is_long = len(self) > _LISTED
        chosen = [*self.exponents[: _LISTED - 2], None, self.exponents[-1]] if is_long else self.exponents
        return ", ".join(dots if m is None else show(self.monomial(m)) for m in chosen)

    def coefficients(self, expression: Any) -> sp.ImmutableMatrix:
        """The exact column C with `expression` = CᵀΨ."""
        poly = to_poly(expression, ring_of(self.symbols))
        for monomial in poly:
            if sum(monomial) > self.degree:
                term = monomial_expression(self.symbols, monomial)
                raise InputError(f"{term} is outside the basis, whose degree is {self.degree}")
        return sp.ImmutableMatrix([sp.QQ.to_sympy(poly.get(powers, sp.QQ.zero)) for powers in self.exponents])

    def expression(self, coefficients: Iterable[Any]) -> sp.Expr:
        """CᵀΨ for the given `coefficients` C, which may be numbers or sympy expressions."""
        values = list(coefficients)
        if len(values) != len(self):
            raise InputError(
                f"the basis has {len(self)} monomials, but {len(values)} coefficients were given"
            )
        if any(isinstance(value, str) for value in values):
            raise InputError("coefficients must be numbers or sympy expressions, not text")
        return sp.Add(*(term * value for value, term in zip(values, self.expressions, strict=True)))

    def evaluate(self, points: np.ndarray) -> np.ndarray:
        """Ψ at each row of `points`."""
        return evaluate_monomials(self.exponents, points)
