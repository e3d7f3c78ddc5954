"""A claim of the certificate as SOS constraints, and the solved constraints as the claim's proofs."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import sympy as sp
from flint import fmpq, fmpq_mat

from koopsym.certificate import FreeTerm, GramTerm, Statement
from koopsym.certificate.claims.claim import Claim, Domain
from koopsym.certificate.proof import Proof, quadratic_sum
from koopsym.polynomials import Monomial, Poly, degree, ring_of
from koopsym.polynomials.basis import monomials
from koopsym.polynomials.rings import lowest_degree, to_coefficient
from koopsym.sos import Program, Solution
from koopsym.sos.affine import AffinePoly
from koopsym.sos.solution import Constraint
from koopsym.synthesis.pose.problem import basis_size
from koopsym.synthesis.prove import settings
from koopsym.synthesis.prove.coordinates import Coordinates, graded
from koopsym.synthesis.rounding.digits import power_of_ten


class Block(NamedTuple):
    """multiplier·zᵀQz over the monomials z."""

    basis: list[Monomial]
    gram: fmpq_mat
    multiplier: Poly


class _Posed(NamedTuple):
    """A constraint that was divided by `unit`, and its set's polynomials with what each was divided by."""

    constraint: Constraint
    unit: fmpq
    inequalities: list[tuple[Poly, fmpq]]
    equations: list[tuple[Poly, fmpq]]


_Solved = tuple[list[Block], dict[Poly, Poly]]
"""Sums of squares, and the factor of each equation."""


def parts_of(poly: AffinePoly) -> list[Poly]:
    """The non-zero polynomials that `poly` is a combination of."""
    return [piece for piece in (poly.constant, *poly.parts.values()) if piece]


def as_affine(poly: Poly | AffinePoly) -> AffinePoly:
    """`poly`, as one that may have unknown coefficients."""
    return AffinePoly(poly, {}) if isinstance(poly, Poly) else poly


def dense_rows(poly: Poly) -> int:
    """Those of the largest block in a dense proof that `poly`, which is zero at 0, is non-negative."""
    return basis_size(poly.ring.ngens, (degree(poly) + 1) // 2)


def unit_of(polys: Iterable[Poly]) -> fmpq:
    """The power of ten that is nearest to the largest coefficient."""
    largest = max((abs(value) for poly in polys for value in poly.values()), default=1)
    return to_coefficient(sp.Integer(10) ** power_of_ten(float(largest)))


class Obligations:
    """Poses claims of `statement` to `program`, in `coordinates`. More `room` raises multipliers' degrees."""

    def __init__(
        self, program: Program, statement: Statement, coordinates: Coordinates, room: int = 0
    ) -> None:
        self._program, self._coordinates, self._room, self._b = program, coordinates, room, statement.b
        self._statement, self._ring = statement, ring_of(program.variables)
        self._claims: dict[str, tuple[dict[str, _Posed], Block | None]] = {}
        self._changes: dict[str, AffinePoly] = {}
        self.degrees: list[int] = []

    def pose(self, claim: Claim, floor: Block | None = None) -> None:
        """Require `claim`, with `floor` to spare: a definite block that an optimum cannot use up."""
        margin, ring, parts = as_affine(claim.nominal), self._ring, {}
        if floor:
            margin -= quadratic_sum(ring, [ring.from_dict({term: 1}) for term in floor.basis], floor.gram)
        margin = margin.map(self._coordinates.enter)
        for index, change in enumerate(map(as_affine, claim.perturbations), start=1):
            if parts_of(change):
                half = change.map(self._coordinates.enter) * sp.QQ(1, 2)
                bound = self._bound_on(half, claim, index)
                for part, side in (("plus", bound + half), ("minus", bound - half)):
                    key = f"{claim.name}.{part}.{index}"
                    parts[key], self._changes[key] = self._require(key, side, claim), half
                margin = margin - bound * 2
        parts[f"{claim.name}.margin"] = self._require(claim.name, margin, claim)
        self._claims[claim.name] = parts, floor

    def _bound_on(self, change: AffinePoly, claim: Claim, index: int) -> AffinePoly:
        """An unknown polynomial that is to be at least |change|."""
        polys = parts_of(change)
        ring, unit, top = polys[0].ring, unit_of(polys), max(map(degree, polys))
        top += top % 2
        lowest = min(map(lowest_degree, polys)) // 2 * 2
        if claim.domain is Domain.BOUNDARY and degree(self._b) == 2:
            lowest = max(top - 1, 0)  # on an ellipsoid, lower terms can be raised two degrees at a time
        terms = [ring.from_dict({term: unit}) for term in monomials(ring.ngens, top, lowest)]
        return self._program.unknown(terms, f"{claim.name}.bound.{index}", short=False)

    def _require(self, name: str, poly: AffinePoly, claim: Claim) -> _Posed:
        """By the S-procedure, with a multiplier for each polynomial of the claim's set."""
        enter, unit = self._coordinates.enter, unit_of(parts_of(poly))
        sets = claim.constraints(self._statement)
        given = [[(side, unit_of([enter(side)])) for side in sides] for sides in sets]
        inequalities, equations = ([enter(side) * (1 / size) for side, size in sides] for sides in given)
        sides = inequalities + equations
        self.degrees.append(self._degree(max(map(degree, parts_of(poly) + sides), default=0), bool(sides)))
        constraint = self._program.add_sos(
            poly * (1 / unit),
            inequalities=inequalities,
            equalities=equations,
            degree=self.degrees[-1] if sides else None,
            name=name,
        )
        return _Posed(constraint, unit, *given)

    def _degree(self, least: int, has_multipliers: bool) -> int:
        """Beside a b of high degree, the least degree would leave its multiplier next to none."""
        count, order = self._ring.ngens, least + least % 2
        if count > self._b.ring.ngens:  # on the graph of a saturation
            order = max(order, settings.GRAPH_DEGREE)
        wanted = min(2 * degree(self._b), order + settings.EXTRA_DEGREE) if degree(self._b) > 2 else order
        more = max(wanted, order) + 2 if self._room else 0
        for rows, highest in zip(settings.ROOMY_ROWS, (wanted, more), strict=True):
            while has_multipliers and order < highest and math.comb(count + order // 2 + 1, count) <= rows:
                order += 2
        return order

    def proofs(self, solution: Solution) -> Iterator[tuple[str, Proof]]:
        """The entries of `proofs`, in the user's coordinates, from an exact solution."""
        for name, (parts, floor) in self._claims.items():
            solved = {key: self._solved(posed, solution) for key, posed in parts.items()}
            margin = f"{name}.margin"
            # margin + Σ (plus + minus) is the inequality of the nominal model.
            yield name, self._lowered(_terms(list(solved.values()), floor))
            # The change in an unused input's gain is zero, and the verifier takes nothing off for it.
            active = [key for key in parts if key != margin and solution.poly(self._changes[key])]
            yield from ((key, self._lowered(_terms([solved.pop(key)]))) for key in active)
            if active:
                yield margin, self._lowered(_terms(list(solved.values()), floor))

    def _lowered(self, proof: Proof) -> Proof:
        circles = self._statement.circles
        return tuple(term.mapped(circles.lower) for term in proof) if circles else proof

    def _solved(self, posed: _Posed, solution: Solution) -> _Solved:
        certificate, coordinates, blocks = solution.certificate(posed.constraint), self._coordinates, []
        for block in certificate.blocks:
            if any(block.gram.entries()):
                index = block.multiplier_index
                side, unit = (self._ring.one, 1) if index is None else posed.inequalities[index]
                basis, gram = coordinates.leave_gram(block.basis, block.gram * posed.unit / unit)
                blocks.append(Block(basis, gram, side))
        pairs = zip(posed.equations, certificate.equality_multipliers, strict=True)
        return blocks, {h: coordinates.leave(factor) * posed.unit / unit for (h, unit), factor in pairs}


def _terms(parts: list[_Solved], floor: Block | None = None) -> Proof:
    """The sum of solved constraints, with one term per multiplier, and the floor."""
    blocks = [block for own, _ in parts for block in own]
    blocks = merged(blocks) if len(parts) > 1 else blocks
    factors = {h: sum((own[h] for _, own in parts), h.ring.zero) for h in parts[0][1]}
    free = (FreeTerm(h.as_expr(), factor.as_expr()) for h, factor in factors.items() if factor)
    return (*map(gram_term, [*blocks, floor] if floor else blocks), *free)


def gram_term(block: Block) -> GramTerm:
    """The block on a basis of its range. There it is definite, which is what shows a strict inequality."""
    ring, (echelon, rank) = block.multiplier.ring, block.gram.rref()
    rows, entries = echelon.tolist()[:rank], block.gram.tolist()
    pivots = [next(index for index, entry in enumerate(row) if entry) for row in rows]
    basis = tuple(ring.from_dict(dict(zip(block.basis, row, strict=True))).as_expr() for row in rows)
    gram = sp.ImmutableMatrix([[sp.QQ.to_sympy(entries[i][j]) for j in pivots] for i in pivots])
    return GramTerm(block.multiplier.as_expr(), basis, gram)


def merged(blocks: list[Block]) -> list[Block]:
    """Their sum, with one block for each multiplier."""
    sums = []
    for multiplier in dict.fromkeys(block.multiplier for block in blocks):
        chosen = [block for block in blocks if block.multiplier == multiplier]
        basis = sorted({monomial for block in chosen for monomial in block.basis}, key=graded)
        gram = fmpq_mat(len(basis), len(basis))
        for block in chosen:
            placing = fmpq_mat([[int(own == other) for other in basis] for own in block.basis])
            gram += placing.transpose() * block.gram * placing
        sums.append(Block(basis, gram, multiplier))
    return sums
