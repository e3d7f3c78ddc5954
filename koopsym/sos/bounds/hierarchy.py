"""The programs of rising degree that bound one polynomial on one region."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import sympy as sp

from koopsym.errors import InputError, LimitError
from koopsym.polynomials import Poly
from koopsym.polynomials import degree as degree_of
from koopsym.polynomials.rings import MAX_DEGREE
from koopsym.polynomials.rounding import round_significant, simplest_rational
from koopsym.sos.affine import AffinePoly
from koopsym.sos.algebra.terms import ONE
from koopsym.sos.bounds.result import LowerBound
from koopsym.sos.compile.restrictions import ALWAYS_DENSE, restrictions
from koopsym.sos.compile.scaling import variable_sizes
from koopsym.sos.compile.sparsity import variable_cliques
from koopsym.sos.compile.statement import Identity, Statement
from koopsym.sos.minimisers import CLOSE, LocalSearch, moments_of
from koopsym.sos.program import Program
from koopsym.sos.prover import DOUBT
from koopsym.sos.reading.arguments import checked_identity, default_degree
from koopsym.sos.refutation.curves import falling_curve
from koopsym.sos.status import Status

_EXTRA_ORDERS = 3
_SIZE_TO_IMPROVE, _SIZE_TO_FIND = 36, 70  # the largest basis worth trying with, and without, a bound in hand
_MAX_POWER = 4
_ROUGHLY = 1e-3
_MAX_PAIRED = 10  # inequalities whose products are worth trying


def _improves(new: LowerBound, old: LowerBound) -> bool:
    if new.status is Status.INFEASIBLE:
        return True
    if old.bound is None:
        return new.bound is not None or (new.status is Status.NUMERICAL and old.status is Status.UNKNOWN)
    return new.bound is not None and float(new.bound) > max(old.value, old.bound) + CLOSE * abs(old.value)


@dataclass(frozen=True)
class Hierarchy:
    poly: Poly
    inequalities: Sequence[Poly]
    equalities: Sequence[Poly]
    solver: str
    options: Mapping[str, object] | None
    tolerance: float | None
    log: bool
    dense: bool
    power: int = 0  # of the denominator on a region

    def climb(self, degree: int | None, strict: Sequence[Poly]) -> LowerBound:
        """The best bound at `degree`, or by default at the degrees that are worth their work."""
        first, *higher = self.degrees(degree)
        is_sparse = self.is_sparse(
            first
        )  # then a thorough solve seeks no dual certificate, and can come first
        best = self.solve(first, thorough=is_sparse)
        if best.status in (Status.UNKNOWN, Status.NUMERICAL) and (unbounded := self.unbounded(best, strict)):
            return unbounded
        attempts = [(self, each) for each in higher]
        if degree is None and 2 <= len(self.inequalities) <= _MAX_PAIRED:
            paired = replace(
                self,
                inequalities=[*self.inequalities, *(g * h for g, h in combinations(self.inequalities, 2))],
            )
            attempts += [
                (paired, each) for each in range(first - first % 2, first + 2, 2) if each >= self.own
            ]
        if self.is_rough(best) and not is_sparse:
            best = self.solve(first, thorough=True)
        chosen = self
        for each, order in attempts:
            if degree is None and each.sparse_size(order) > (
                _SIZE_TO_FIND if best.bound is None else _SIZE_TO_IMPROVE
            ):
                continue
            if best.status is Status.INFEASIBLE or self.is_attained(best):
                break
            try:
                attempt = each.solve(order)
            except LimitError:
                if degree is not None:
                    raise
                continue
            if _improves(attempt, best):
                chosen, best = each, attempt
        if (
            degree is None
            and not self.everywhere
            and best.bound is None
            and best.status is not Status.INFEASIBLE
        ):
            chosen, best = self.with_denominator(chosen, best)
        if best.degree != first and chosen.is_rough(best):
            best = chosen.solve(best.degree, thorough=True)
        best = chosen.refined(chosen.sharpened(best))
        if best.status is Status.NUMERICAL and not self.is_confirmed(best):
            reason = (
                f"no bound was proved, and the solver's {best.value:.6g} is not to be trusted: "
                "neither an exact certificate nor a local search comes near it"
            )
            return LowerBound(
                Status.UNKNOWN, reason, -math.inf, None, best.degree, best.solver, notes=best.notes
            )
        return best if best.certificate is None else replace(best, _search=self._search)

    def with_denominator(self, chosen: Hierarchy, best: LowerBound) -> tuple[Hierarchy, LowerBound]:
        """At a cusp of the region, no degree gives a certificate for the polynomial itself."""
        for power in range(1, _MAX_POWER + 1):
            order = default_degree(self.own + 2 * power, self.inequalities, self.equalities)
            if order > MAX_DEGREE or self.size(order) > _SIZE_TO_IMPROVE or self.is_attained(best):
                break
            each = replace(self, power=power)
            if (attempt := each.solve(order)).bound is not None and _improves(attempt, best):
                chosen, best = each, attempt
        return chosen, best

    def is_confirmed(self, result: LowerBound) -> bool:
        """Where no certificate exists but some come ever nearer, a solver stops at an arbitrary value."""
        return bool(self._search.minimisers(result._moments, result.value, _ROUGHLY))

    @property
    def everywhere(self) -> bool:
        return not self.inequalities and not self.equalities

    @property
    def own(self) -> int:
        return degree_of(self.poly)

    @cached_property
    def _identity(self) -> Identity:
        return checked_identity("the polynomial", AffinePoly(self.poly), (self.inequalities, self.equalities))

    @cached_property
    def _search(self) -> LocalSearch:
        sizes = variable_sizes(Statement(self.poly.ring.symbols, (self._identity,), (), None))
        return LocalSearch(self.poly, self.inequalities, self.equalities, sizes)

    def is_attained(self, result: LowerBound) -> bool:
        """Whether no higher degree could do much better, as far as a local search can tell."""
        if result.bound is None or not self.own:
            return result.bound is not None
        gap = abs(result.value - float(result.bound))
        level = result.value + CLOSE * abs(result.value) + gap
        return any(end.value <= level for end in self._search.ends(result._moments))

    @staticmethod
    def is_rough(result: LowerBound) -> bool:
        """Whether more digits might give a proof, or a closer one."""
        if result.bound is None:
            return result.status is not Status.INFEASIBLE
        is_doubtful = any(note.startswith(DOUBT) for note in result.notes)
        return is_doubtful or abs(result.value - float(result.bound)) > CLOSE * abs(result.value)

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

    def is_sparse(self, degree: int) -> bool:
        """Whether the dense bases are out of reach."""
        identity = replace(self._identity, degree=degree, parts={0: {0: ONE}})
        return restrictions(Statement(self.poly.ring.symbols, (identity,), (), None, self.dense))[
            -1
        ].is_sparse

    def sparse_size(self, degree: int) -> int:
        """The size of the basis on the largest clique. A denominator joins all the variables."""
        if self.dense or self.everywhere or self.size(degree) <= ALWAYS_DENSE:
            return self.size(degree)
        return math.comb(max(map(int.bit_count, variable_cliques(self._identity))) + degree // 2, degree // 2)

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

    def refined(self, result: LowerBound) -> LowerBound:
        """`result` to the tolerance, if one was given."""
        if self.tolerance is None or result.status not in (Status.PROVED, Status.NUMERICAL):
            return result
        fine = self._certify(self.poly, result.degree, True, optimise=True, tolerance=self.tolerance)
        if fine.bound is None:
            return replace(
                result, notes=(*result.notes, f"An accuracy of {self.tolerance:g} was not reached.")
            )
        if result.bound is None or fine.bound > result.bound:
            return replace(fine, _moments=result._moments)
        return replace(result, value=max(fine.value, float(result.bound)), notes=fine.notes)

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

    def _certify(
        self, poly: Poly, degree: int, thorough: bool, optimise: bool = False, tolerance: float | None = None
    ) -> LowerBound:
        """Show that `poly` is nonnegative; or, with `optimise`, that it is at least the best level."""
        ring = poly.ring
        program, shifted = Program(ring.symbols, dense=self.dense), AffinePoly(poly)
        if optimise:
            level = program.unknown([ring.one], "bound")
            program.maximize(level)
            shifted -= level
        base, power = ring.one + sum(x**2 for x in ring.gens), self.power
        if self.everywhere:
            power = max(0, degree - self.own) // 2
        constraint = program.add_sos(
            shifted * base**power if power else shifted,
            degree=degree,
            name="the polynomial",
            inequalities=self.inequalities,
            equalities=self.equalities,
        )
        solution = program.solve(
            solver=self.solver, thorough=thorough, options=self.options, tolerance=tolerance, log=self.log
        )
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
            solution.notes,
            moments_of(solution._duals, 0, solution._statement) if optimise and solved else {},
        )
