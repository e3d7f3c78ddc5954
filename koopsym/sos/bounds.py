"""Proved lower bounds on a polynomial, everywhere or on a region."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import sympy as sp

from koopsym.errors import InputError
from koopsym.polynomials import Poly, simplest_rational
from koopsym.polynomials import degree as degree_of
from koopsym.polynomials.rationals import round_significant
from koopsym.polynomials.rings import MAX_DEGREE
from koopsym.sos.affine import AffinePoly
from koopsym.sos.certificate import Certificate
from koopsym.sos.compile.scaling import variable_sizes
from koopsym.sos.compile.statement import Statement
from koopsym.sos.program import Program
from koopsym.sos.reading.arguments import checked_degree, checked_identity, default_degree
from koopsym.sos.reading.expressions import conditions_of, difference
from koopsym.sos.reading.scope import Scope
from koopsym.sos.refutation.curves import falling_curve
from koopsym.sos.refutation.points import lowest_found
from koopsym.sos.solvers import Engine
from koopsym.sos.status import Status

_EXTRA_ORDERS = 3
_SIZE_TO_IMPROVE, _SIZE_TO_FIND = 36, 70  # the largest basis worth trying with, and without, a bound in hand
_MAX_PAIRED = 10  # inequalities whose products are worth trying
_CLOSE = 1e-5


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
    polynomial: object,
    where: object = (),
    degree: int | None = None,
    *,
    solver: str = "auto",
    options: Mapping[str, object] | None = None,
) -> LowerBound:
    """Bound a polynomial from below, with an exact proof. The bound need not be the minimum.

    Args:
        polynomial: A sympy polynomial; all its symbols are variables.
        where: The region, as relations such as `x >= 0` and `Eq(x**2 + y**2, 1)`.
        degree: The highest total degree in the certificate. By default it is raised from the lowest,
            while the program stays small, until a local search attains the bound.
        solver: "auto", "mosek", "clarabel" or "scs".
        options: Settings for the named solver, under that solver's own names.
    """
    Engine.create(solver, options)
    scope, conditions = Scope(None), conditions_of(where)
    affine, above, on = scope.on_region(polynomial, conditions)
    strict = [scope.known(difference(each)) for each in conditions if isinstance(each, sp.Gt | sp.Lt)]
    task = _Task(affine.constant, above, on, solver, options)
    first, *higher = task.degrees(None if degree is None else checked_degree(degree))
    best = task.solve(first)
    if best.status in (Status.UNKNOWN, Status.NUMERICAL) and (unbounded := task.unbounded(best, strict)):
        return unbounded
    attempts = [(task, each) for each in higher]
    if degree is None and 2 <= len(above) <= _MAX_PAIRED:
        paired = replace(task, inequalities=[*above, *(g * h for g, h in combinations(above, 2))])
        attempts += [(paired, each) for each in range(first - first % 2, first + 2, 2) if each >= task.own]
    if task.is_rough(best):
        best = task.solve(first, thorough=True)
    chosen = task
    for each, order in attempts:
        if degree is None and task.size(order) > (_SIZE_TO_FIND if best.bound is None else _SIZE_TO_IMPROVE):
            continue
        if best.status is Status.INFEASIBLE or task.is_attained(best):
            break
        if _improves(attempt := each.solve(order), best):
            chosen, best = each, attempt
    if best.degree != first and chosen.is_rough(best):
        best = chosen.solve(best.degree, thorough=True)
    return chosen.sharpened(best)


def _improves(new: LowerBound, old: LowerBound) -> bool:
    if new.status is Status.INFEASIBLE:
        return True
    if old.bound is None:
        return new.bound is not None or (new.status is Status.NUMERICAL and old.status is Status.UNKNOWN)
    return new.bound is not None and float(new.bound) > max(old.value, old.bound) + _CLOSE * abs(old.value)


@dataclass(frozen=True)
class _Task:
    poly: Poly
    inequalities: Sequence[Poly]
    equalities: Sequence[Poly]
    solver: str
    options: Mapping[str, object] | None

    @property
    def everywhere(self) -> bool:
        return not self.inequalities and not self.equalities

    @property
    def own(self) -> int:
        return degree_of(self.poly)

    @cached_property
    def _lowest(self) -> float:
        identity = checked_identity(
            "the polynomial", AffinePoly(self.poly), (self.inequalities, self.equalities)
        )
        sizes = variable_sizes(Statement(self.poly.ring.symbols, (identity,), (), None))
        return lowest_found(self.poly, self.inequalities, self.equalities, sizes)

    def is_attained(self, result: LowerBound) -> bool:
        """Whether no higher degree could do much better, as far as a local search can tell."""
        if result.bound is None or not self.own:
            return result.bound is not None
        gap = abs(result.value - float(result.bound))
        return self._lowest <= result.value + _CLOSE * abs(result.value) + gap

    @staticmethod
    def is_rough(result: LowerBound) -> bool:
        """Whether more digits might give a proof, or a closer one."""
        if result.bound is None:
            return result.status is not Status.INFEASIBLE
        return abs(result.value - float(result.bound)) > _CLOSE * abs(result.value)

    def degrees(self, given: int | None) -> list[int]:
        own = self.own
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

    def solve(self, degree: int, thorough: bool = False) -> LowerBound:
        result = self._certify(self.poly, degree, thorough, optimise=True)
        if result.status in (Status.UNBOUNDED, Status.NUMERICALLY_UNBOUNDED):
            empty = self._certify(-self.poly.ring.one, degree, thorough)
            if empty.status is Status.PROVED:
                reason = "the region is proved empty: there is a certificate that -1 >= 0 on it"
                return replace(empty, status=Status.INFEASIBLE, reason=reason, value=math.inf)
            return replace(
                result, status=Status.UNKNOWN, reason="the region seems empty, but that is not proved"
            )
        if result.status in (Status.INFEASIBLE, Status.NUMERICALLY_INFEASIBLE):
            reason = f"no certificate of degree {degree} was found for any bound ({result.reason})"
            return replace(result, status=Status.UNKNOWN, reason=reason)
        return result

    def sharpened(self, result: LowerBound) -> LowerBound:
        """If the optimum is a simpler number than chance would give, try to prove that very number."""
        if result.bound is None or self.size(result.degree) > _SIZE_TO_IMPROVE:
            return result
        gap = max(abs(result.value - float(result.bound)), 1e-12 * abs(result.value))
        simple = simplest_rational(result.value - gap / 2, result.value + gap / 2)
        if simple and abs((short := round_significant(result.value, 3)) - result.value) < gap / 20:
            simple = short
        elif simple and gap * simple.q**2 > 1e-2:
            return result
        if simple <= result.bound:
            return result
        attempt = self._certify(self.poly - sp.QQ(simple.p, simple.q), result.degree, False)
        if attempt.status is not Status.PROVED:
            return result
        return replace(result, value=float(simple), bound=simple, certificate=attempt.certificate)

    def unbounded(self, result: LowerBound, strict: Sequence[Poly]) -> LowerBound | None:
        curve = falling_curve(self.poly, self.inequalities, self.equalities, strict)
        if curve is None:
            return None
        symbols = self.poly.ring.symbols
        t = sp.Symbol("t")
        while t.name in map(str, symbols):
            t = sp.Symbol(t.name + "_")
        along = ", ".join(f"{x} = {path}" for x, path in zip(symbols, curve.expressions(t), strict=True))
        reason = f"the polynomial is unbounded below: it falls without limit along {along} as {t} grows"
        return LowerBound(Status.UNBOUNDED, reason, -math.inf, None, result.degree, result.solver)

    def _certify(self, poly: Poly, degree: int, thorough: bool, optimise: bool = False) -> LowerBound:
        """Show that `poly` is nonnegative; or, with `optimise`, that it is at least the best level."""
        ring = poly.ring
        program, shifted = Program(ring.symbols), AffinePoly(poly)
        if optimise:
            level = program.unknown([ring.one], "bound")
            program.maximize(level)
            shifted -= level
        base, power = ring.one + sum(x**2 for x in ring.gens), 0
        if self.everywhere:
            power = max(0, degree - self.own) // 2
        constraint = program.add_sos(
            shifted * base**power if power else shifted,
            degree=degree,
            name="the polynomial",
            inequalities=self.inequalities,
            equalities=self.equalities,
        )
        solution = program.solve(solver=self.solver, thorough=thorough, options=self.options)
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
