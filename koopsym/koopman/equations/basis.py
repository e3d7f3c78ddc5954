"""EDMD's dictionary Ψ where some states are angles, and the angles' rates from a generator on it."""

from collections.abc import Collection, Iterable
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from koopsym.errors import InputError
from koopsym.koopman.equations.terms import Degrees, Term, dictionary, evaluate, term_expression
from koopsym.polynomials.basis import Basis


class AngleBasis(Basis):
    """The terms up to `degree` in `symbols`, of which those with the indices `angles` lie on circles."""

    def __init__(self, symbols: Iterable[sp.Symbol], degree: int, angles: Collection[int]) -> None:
        self.symbols, self.degree, self.angles = tuple(symbols), degree, tuple(angles)
        self.exponents = dictionary(len(self.symbols), 0, Degrees(degree, 0), self.angles)

    def monomial(self, powers: Term) -> sp.Expr:
        """One function of the dictionary."""
        return term_expression(powers, self.symbols, self.angles)

    def coefficients(self, expression: Any) -> sp.ImmutableMatrix:
        """Refused: the exact map is for monomials."""
        raise InputError("coefficients are taken in a dictionary of monomials, and this one has angles")

    def evaluate(self, points: np.ndarray) -> np.ndarray:
        """Ψ at each row of `points`."""
        return evaluate(self.exponents, np.asarray(points).T, dict.fromkeys(self.angles, 1.0)).T

    @cached_property
    def wider(self) -> tuple[Term, ...]:
        """The terms of one degree more, which the rate of an angle reaches."""
        return dictionary(len(self.symbols), 0, Degrees(self.degree + 1, 0), self.angles)

    def rates(self, generator: np.ndarray) -> np.ndarray:
        """Each state's rate (columns) in the terms `wider`. With s = sin θ and h = 1 − cos θ,

        θ′ = (1 − h)·s′ + s·h′.
        """
        count, place = len(self.symbols), {term: index for index, term in enumerate(self.wider)}
        rates = np.zeros((len(place), count))
        rates[[place[term] for term in self.exponents]] = generator[:, 1 : count + 1]
        for angle in self.angles:
            h = self.exponents.index(_raised((0,) * count, angle, 2))
            for term, ds, dh in zip(self.exponents, generator[:, 1 + angle], generator[:, h], strict=True):
                # Times h raises the order by two, and times s by one, except that s² = 2h − h².
                changes = {2: -ds, 1: 2 * dh, 3: -dh} if term[angle] % 2 else {2: -ds, 1: dh}
                for rise, change in changes.items():
                    rates[place[_raised(term, angle, rise)], angle] += change
        return rates


def _raised(term: Term, index: int, rise: int) -> Term:
    return (*term[:index], term[index] + rise, *term[index + 1 :])


def basis_of(symbols: Iterable[sp.Symbol], degree: int, angles: Collection[int]) -> Basis:
    """The dictionary Ψ: plain monomials if there are no `angles`."""
    return AngleBasis(symbols, degree, angles) if angles else Basis(symbols, degree)
