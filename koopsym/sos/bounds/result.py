"""A lower bound, with its moments and minimisers."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import sympy as sp

from koopsym.errors import InputError
from koopsym.sos.algebra.terms import ONE, as_poly, graded
from koopsym.sos.certificate import Certificate
from koopsym.sos.minimisers import CLOSE, LocalSearch, Minimiser
from koopsym.sos.status import Status


@dataclass(frozen=True, repr=False)
class LowerBound:
    """What `lower_bound` found.

    Attributes:
        status: Proved, numerical, unbounded, infeasible (the region is empty) or unknown.
        reason: The status in plain words, with what it rests on.
        value: The solver's estimate of the best bound at this degree: -inf if none, inf if infeasible.
        bound: A rational number that the polynomial is proved never to fall below, or None.
        degree: The degree of the certificate.
        solver: The solvers that ran, or "none".
        certificate: The identity for `denominator * (polynomial - bound)`; for -1 if the region is empty.
        denominator: 1, or a power of `1 + sum(x**2)` where the polynomial alone has no certificate.
        notes: Sentences on how the solve went, such as a change of solver or an accuracy not reached.
    """

    status: Status
    reason: str
    value: float
    bound: sp.Rational | None
    degree: int
    solver: str
    certificate: Certificate | None = None
    denominator: sp.Expr = sp.S.One
    notes: tuple[str, ...] = ()
    _moments: Mapping[int, float] = field(default_factory=dict, compare=False)
    _search: LocalSearch | None = field(default=None, compare=False)

    @cached_property
    def moments(self) -> dict[sp.Expr, float]:
        """The solver's dual solution, by monomial; empty without a bound.

        Where the bound is the minimum, these are usually the means of the monomials over the minimisers.
        """
        if self._search is None:
            return {}
        ring = self._search.poly.ring
        keys = sorted(self._moments, key=graded)
        return {as_poly({key: ONE}, ring).as_expr(): self._moments[key] for key in keys}

    @cached_property
    def minimisers(self) -> list[Minimiser]:
        """Points of the region, by symbol, whose `value` meets the bound; empty if none is found.

        They are floats, and neither they nor the completeness of the list is proved.
        """
        doubt = 0.0 if self.bound is None else min(abs(self.value - float(self.bound)), CLOSE)
        return self._search.minimisers(self._moments, self.value, CLOSE, doubt) if self._search else []

    def latex(self, form: str = "squares") -> str:
        """The certificate in LaTeX math mode. `form` is "squares" or "gram"."""
        if self.certificate is None:
            raise InputError(f"there is no certificate to typeset: {self.reason}")
        return self.certificate.latex(form)

    def __repr__(self) -> str:
        account = ". ".join(filter(None, (self.reason, " ".join(self.notes))))
        return f"LowerBound({self.status.value}, value {self.value:.8g}, bound {self.bound}: {account})"
