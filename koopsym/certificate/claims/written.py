"""The certified system is the plant as it was written, and all of that is defined throughout the region.

F and G may have lost a divisor: to the inverse of a mass matrix, or to a law that cancels it. So each part
that can be singular is checked where it stands. The region is connected, so a part that is not zero in it
keeps its sign.
"""

from collections.abc import Callable, Iterator
from functools import lru_cache

import sympy as sp

from koopsym.certificate.claims.claim import Check, Claim, Domain, Requirement, check
from koopsym.certificate.family import Cover
from koopsym.certificate.family.hull import Hull
from koopsym.certificate.family.ranges import Box, is_defined
from koopsym.polynomials import Poly, ring_of, to_poly
from koopsym.polynomials.atoms import AtomRing, is_zero
from koopsym.polynomials.balls import bracket
from koopsym.polynomials.printer import readable
from koopsym.polynomials.rewriting import substituted
from koopsym.polynomials.rings import constant_term
from koopsym.systems import System
from koopsym.systems.system import numeric_system
from koopsym.systems.written import Written, singular_parts_of


class AsWritten(Requirement):
    @property
    def written(self) -> Written:
        """The plant as it was typed."""
        assert self.statement.written is not None
        return self.statement.written

    def checks(self) -> Iterator[Check]:
        statement, written, family = self.statement, self.written, self.statement.family
        stated = statement.equations.system if statement.equations else statement.model
        filters = len(statement.loop.rates) if statement.loop else 0
        is_whole = (written.states, written.inputs) == (stated.states[: len(written.states)], stated.inputs)
        is_whole &= filters in (0, len(stated.states) - len(written.states))
        same = is_whole and _is_derived(stated, written, family.cover if family else None)
        yield check("written", same, "the equations are not those that were written, about their point")
        is_covered = family is not None or not written.intervals
        yield check("intervals", is_covered, "the proofs are not for every value of the parameters")
        read = sp.Tuple(*written.point, *(statement.controller or ())).free_symbols - set(stated.states)
        is_known = read <= set(statement.schedule) <= written.intervals.keys()
        yield check(
            "schedule", is_known, "the law or its operating point holds a parameter that is not scheduled"
        )
        rough = [part for part in self._parts() if not self._is_defined(part)]
        names = ", ".join(readable(part.args[0]) for part in rough)
        yield check("divisors", not rough, f"a pole or branch point is not ruled out in {names}")

    def inequalities(self) -> Iterator[Claim]:
        """Where there is no box, a polynomial is proved to keep its sign by sums of squares."""
        d = self.statement.plant.denominator
        found = {
            h for part in self._parts() if not self._is_boxed(part) for h in self._polynomials(part) or ()
        }
        # The claim "denominator" already covers its own factors.
        left = (h for h in found if not h.is_ground and (d is None or d.rem(h)))
        for number, h in enumerate(sorted(left, key=str), start=1):
            yield Claim(f"divisor.{number}", Domain.REGION, h, strict=(h.ring.one,), symbol=f"D_{{{number}}}")

    def _parts(self) -> list[sp.Expr]:
        family = self.statement.family
        parts = singular_parts(self.written, family.cover.law if family else None)
        return parts + (signs_of([v.divisor for v in family.cover.vertices(family.ranges)]) if family else [])

    @property
    def _box(self) -> Box:
        equations = self.statement.equations
        ranges = zip(self.statement.model.states, equations.box if equations else (), strict=False)
        return {x: ends for x, ends in ranges if ends} | self.written.intervals

    def _is_boxed(self, part: sp.Expr) -> bool:
        return part.free_symbols <= self._box.keys()

    def _is_defined(self, part: sp.Expr) -> bool:
        return is_defined(part, self._box) if self._is_boxed(part) else self._polynomials(part) is not None

    def _polynomials(self, part: sp.Expr) -> list[Poly] | None:
        family = self.statement.family
        cells = family.cover.cells if family else [{}]
        return positive_polynomials(part, self.statement.ring.symbols, cells, self.statement.lift)


@lru_cache(maxsize=8)
def _is_derived(stated: System, written: Written, cover: Cover | None) -> bool:
    derived = numeric_system(written, written.middle, stated)
    point = derived.equilibrium
    if cover:
        derived = cover.corner(cover.entries_at(written.middle)).system
    pairs = zip(
        (*stated.F, *stated.G, *stated.equilibrium.state, *stated.equilibrium.input),
        (*derived.F, *derived.G, *point.state, *point.input),
        strict=True,
    )
    return all(left == right or is_zero(left - right) for left, right in pairs)


@lru_cache(maxsize=8)
def singular_parts(written: Written, law: sp.ImmutableMatrix | None) -> list[sp.Expr]:
    """Each quotient, root, logarithm and tangent: in the plant, its M⁻¹, its point and the `law`."""
    return sorted(written.singular_parts | singular_parts_of(law or ()), key=str)


def signs_of(divisors: list[sp.Expr]) -> list[sp.Expr]:
    """Parts that are defined only where all the `divisors` have the sign of the first at the origin."""
    sign = (
        1
        if bracket(substituted(divisors[0], dict.fromkeys(divisors[0].free_symbols, sp.S.Zero)))[0] > 0
        else -1
    )
    return [sp.log(sign * divisor, evaluate=False) for divisor in dict.fromkeys(divisors)]


def positive_polynomials(
    part: sp.Expr,
    states: tuple[sp.Symbol, ...],
    cells: list,
    lift: Callable[[sp.Expr], sp.Expr] = lambda same: same,
) -> list[Poly] | None:
    """Polynomials that are 1 at the origin, such that `part` is defined where they are positive; or None."""
    inner, ring = lift(sp.cos(part.args[0]) if part.func is sp.tan else part.args[0]), ring_of(states)
    if AtomRing([inner], [*states, *cells[0]]).atoms:
        return None
    polys = [to_poly(v.entries[0], ring) for cell in cells for v in Hull([inner], states, cell).vertices()]
    signs = {(value > 0) - (value < 0) for value in map(constant_term, polys)}
    is_divisor = part.func is sp.tan or (part.is_Pow and part.exp.is_Integer)
    if signs == {1} or (signs == {-1} and is_divisor):
        return [poly.quo_ground(constant_term(poly)) for poly in polys]
    return None
