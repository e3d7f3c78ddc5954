"""Proved lower bounds on a polynomial, everywhere or on a region."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import sympy as sp

from koopsym.errors import InputError
from koopsym.polynomials import Poly, simplest_rational, to_poly
from koopsym.polynomials import degree as degree_of
from koopsym.polynomials.rings import MAX_DEGREE
from koopsym.sos.affine import AffinePoly
from koopsym.sos.arguments import checked_degree, default_degree
from koopsym.sos.expressions import split_region
from koopsym.sos.points import falling_curve
from koopsym.sos.program import Program
from koopsym.sos.representation import Certificate
from koopsym.sos.scope import Scope
from koopsym.sos.solvers import Engine
from koopsym.sos.status import Status
from koopsym.sos.terms import to_sympy

_EXTRA_ORDERS = 3
_SIZE_TO_IMPROVE, _SIZE_TO_FIND = 36, 70  # the largest basis worth trying with, and without, a bound in hand
_MAX_SIMPLE_DENOMINATOR = 128


@dataclass(frozen=True, repr=False)
class LowerBound:
    """What `lower_bound` found.

    Attributes:
        status: Proved, numerical, unbounded (shown exactly), infeasible (the region is proved empty) or unknown.
        reason: The status in plain words, with what it rests on.
        value: The solver's estimate of the best bound at this degree; -inf if there is none, inf if infeasible.
        bound: A rational number that the polynomial is proved never to fall below, or None.
        degree: The degree of the certificate.
        solver: The solvers that ran, or "none".
        certificate: The identity for `denominator * (polynomial - bound)`; for -1 if the region is empty.
        denominator: 1, or a power of `1 + sum(x**2)` where the polynomial alone has no certificate.
    """

    status: Status
    reason: str
    value: float
    bound: sp.Rational | None
    degree: int
    solver: str
    certificate: Certificate | None = None
    denominator: sp.Expr = sp.S.One

    def latex(self, form: str = "squares") -> str:
        """The certificate in LaTeX math mode. `form` is "squares" or "gram"."""
        if self.certificate is None:
            raise InputError(f"there is no certificate to typeset: {self.reason}")
        return self.certificate.latex(form)

    def __repr__(self) -> str:
        return f"LowerBound({self.status.value}, value {self.value:.8g}, bound {self.bound}: {self.reason})"


def lower_bound(
    polynomial: Any,
    where: Any = (),
    degree: int | None = None,
    solver: str = "auto",
    options: Mapping[str, Any] | None = None,
) -> LowerBound:
    """Bound a polynomial from below, with an exact proof. The bound need not be the minimum.

    Args:
        polynomial: A sympy polynomial; all its symbols are variables.
        where: The region, as relations such as `x >= 0` and `Eq(x**2 + y**2, 1)`.
        degree: The highest total degree in the certificate. By default it is raised from the lowest
            for as long as the bound improves and the program stays small.
        solver: "auto", "mosek", "clarabel" or "scs".
        options: Settings for the named solver, under that solver's own names.
    """
    Engine.create(solver, options)
    above, on = split_region(where)
    scope = Scope(None)
    polys = [scope.known(each) for each in (polynomial, *above, *on)]
    poly, *region = (to_poly(each, scope.ring) for each in polys)
    task = _Task(poly, region[: len(above)], region[len(above) :], solver, options)
    degrees = task.degrees(None if degree is None else checked_degree(degree))
    best = task.solve(degrees[0])
    if best.status in (Status.UNKNOWN, Status.NUMERICAL) and (unbounded := task.unbounded(best)):
        return unbounded
    for higher in degrees[1:]:
        proved = best.bound is not None
        too_large = task.size(higher) > (_SIZE_TO_IMPROVE if proved else _SIZE_TO_FIND)
        if best.status is Status.INFEASIBLE or (proved and not region) or (too_large and degree is None):
            break
        attempt = task.solve(higher)
        if _improves(attempt, best):
            best = attempt
        elif proved:
            break
    return task.sharpened(best)


def _improves(new: LowerBound, old: LowerBound) -> bool:
    if old.bound is None:
        return new.status in (Status.PROVED, Status.INFEASIBLE) or old.status is Status.UNKNOWN
    gain = new.value - old.value > 1e-5 * abs(old.value) + 1e-7
    return new.status is Status.INFEASIBLE or (new.bound is not None and gain and bool(new.bound > old.bound))


@dataclass(frozen=True)
class _Task:
    poly: Poly
    inequalities: Sequence[Poly]
    equalities: Sequence[Poly]
    solver: str
    options: Mapping[str, Any] | None

    @property
    def everywhere(self) -> bool:
        return not self.inequalities and not self.equalities

    def degrees(self, given: int | None) -> list[int]:
        own = degree_of(self.poly)
        lowest = default_degree(own, self.inequalities, self.equalities)
        if given is None:
            return [
                d for d in range(lowest, lowest + 2 * _EXTRA_ORDERS + 1, 2) if d == lowest or d <= MAX_DEGREE
            ]
        if given < own:
            raise InputError(f"the polynomial has degree {own}, so degree={given} is too low")
        return [lowest, given] if self.everywhere and given >= lowest + 2 else [given]

    def size(self, degree: int) -> int:
        return math.comb(self.poly.ring.ngens + degree // 2, degree // 2)

    def solve(self, degree: int) -> LowerBound:
        program = Program(self.poly.ring.symbols)
        level = program.unknown([self.poly.ring.one], "bound")
        program.maximize(level)
        result = self._certify(program, self.poly, level, degree)
        if result.status is Status.UNBOUNDED:
            empty = self._certify(Program(self.poly.ring.symbols), -self.poly.ring.one, None, degree)
            if empty.status is Status.PROVED:
                reason = "the region is proved empty: there is a certificate that -1 >= 0 on it"
                return replace(empty, status=Status.INFEASIBLE, reason=reason, value=math.inf)
            return replace(
                result, status=Status.UNKNOWN, reason="the region seems empty, but that is not proved"
            )
        if result.status is Status.INFEASIBLE:
            reason = f"no certificate of degree {degree} was found for any bound ({result.reason})"
            return replace(result, status=Status.UNKNOWN, reason=reason)
        return result

    def sharpened(self, result: LowerBound) -> LowerBound:
        """If the optimum looks like a simple fraction, try to prove that very number."""
        if result.bound is None or self.size(result.degree) > _SIZE_TO_IMPROVE:
            return result
        gap = max(abs(result.value - float(result.bound)), 1e-12 * abs(result.value))
        simple = simplest_rational(result.value - gap / 2, result.value + gap / 2)
        if simple.q > _MAX_SIMPLE_DENOMINATOR or simple <= result.bound:
            return result
        shifted = self.poly - sp.QQ(simple.p, simple.q)
        attempt = self._certify(Program(self.poly.ring.symbols), shifted, None, result.degree)
        if attempt.status is not Status.PROVED:
            return result
        return replace(result, value=float(simple), bound=simple, certificate=attempt.certificate)

    def unbounded(self, result: LowerBound) -> LowerBound | None:
        curve = falling_curve(self.poly, self.inequalities, self.equalities)
        if curve is None:
            return None
        symbols = self.poly.ring.symbols
        t = sp.Symbol(next(name for name in ("t", "s", "tau", "t_") if name not in map(str, symbols)))
        paths = (sp.Add(*(to_sympy(c) * t**k for k, c in enumerate(path.coeffs()))) for path in curve)
        along = ", ".join(f"{symbol} = {path}" for symbol, path in zip(symbols, paths, strict=True))
        reason = f"the polynomial is unbounded below: it falls without limit along {along} as {t} grows"
        return LowerBound(Status.UNBOUNDED, reason, -math.inf, None, result.degree, result.solver)

    def _certify(self, program: Program, poly: Poly, level: AffinePoly | None, degree: int) -> LowerBound:
        """Solve `program` with the constraint that `poly - level` is nonnegative."""
        ring = poly.ring
        base, power = ring.one + sum(x**2 for x in ring.gens), 0
        if self.everywhere:
            power = max(0, degree - degree_of(self.poly)) // 2
        shifted = AffinePoly(poly) if level is None else AffinePoly(poly) - level
        constraint = program.add_sos(
            shifted * base**power if power else shifted,
            degree=degree,
            name="the polynomial",
            inequalities=self.inequalities,
            equalities=self.equalities,
        )
        solution = program.solve(self.solver, options=self.options)
        solved = solution.status in (Status.PROVED, Status.NUMERICAL)
        return LowerBound(
            solution.status,
            "the bound was checked in exact arithmetic"
            if solution.status is Status.PROVED
            else solution.reason,
            -math.inf if solution.objective is None else solution.objective,
            solution.proved_objective,
            degree,
            solution.solver,
            solution.certificate(constraint) if solved else None,
            base.as_expr() ** power,
        )
