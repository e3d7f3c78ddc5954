"""A claim of the certificate as SOS constraints, and the solved constraints as the claim's proofs."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import sympy as sp
from flint import fmpq_mat

from koopsym.certificate.claims.claim import Claim, Domain
from koopsym.certificate.proof import FreeTerm, GramTerm, Proof, sympy_matrix
from koopsym.polynomials import Monomial, Poly, degree
from koopsym.polynomials.basis import monomials
from koopsym.polynomials.rings import lowest_degree, monomial_expression, to_coefficient
from koopsym.sos import Program
from koopsym.sos.affine import AffinePoly
from koopsym.synthesis.ansatz import Symmetry
from koopsym.synthesis.frame import Frame, graded
from koopsym.synthesis.units import power_of_ten


class Block(NamedTuple):
    """zᵀQz over the monomials z, times level − b if `regional`."""

    basis: list[Monomial]
    gram: fmpq_mat
    regional: bool = False


class _Posed(NamedTuple):
    constraint: Any
    unit: Any
    floor: Block | None


def pieces(poly: AffinePoly) -> list[Poly]:
    """The non-zero polynomials that `poly` is a combination of."""
    return [piece for piece in (poly.constant, *poly.parts.values()) if piece]


def unit_of(polys: Iterable[Poly]) -> Any:
    """The power of ten that is nearest to the largest coefficient."""
    largest = max((abs(value) for poly in polys for value in poly.values()), default=1)
    return to_coefficient(sp.Integer(10) ** power_of_ten(float(largest)))


class Obligations:
    """Poses claims to `program` in the coordinates of `frame`; `slack` is level − b, or None if global."""

    def __init__(self, program: Program, frame: Frame, slack: Poly | None, symmetry: Symmetry) -> None:
        self._program, self._frame, self._slack, self._symmetry = program, frame, slack, symmetry
        self._region = [] if slack is None else [frame.enter(slack)]
        self._region_unit = unit_of(self._region)
        self._claims: dict[str, dict[str, _Posed]] = {}
        self._changes: dict[str, AffinePoly] = {}

    def pose(self, claim: Claim, floor: Block | None = None) -> None:
        """Require `claim`, with `floor` to spare: the positive definite block that makes it strict."""
        margin = claim.nominal if floor is None else claim.nominal - _form(floor, claim.nominal.constant.ring)
        margin, parts = margin.map(self._frame.enter), {}
        for index, change in enumerate(claim.perturbations, start=1):
            if pieces(change):
                half = change.map(self._frame.enter) * sp.QQ(1, 2)
                bound = self._bound_on(half, claim.domain)
                for part, side in (("plus", bound + half), ("minus", bound - half)):
                    key = f"{claim.name}.{part}.{index}"
                    parts[key], self._changes[key] = self._require(side, claim.domain), half
                margin = margin - bound * 2
        parts[f"{claim.name}.margin"] = self._require(margin, claim.domain, floor)
        self._claims[claim.name] = parts

    def _bound_on(self, change: AffinePoly, domain: Domain) -> AffinePoly:
        """An unknown polynomial that is to be at least |change|."""
        polys = pieces(change)
        ring, unit, top = polys[0].ring, unit_of(polys), max(map(degree, polys))
        top += top % 2
        lowest = min(map(lowest_degree, polys)) // 2 * 2
        if domain is Domain.BOUNDARY and degree(self._region[0]) == 2:
            lowest = max(top - 1, 0)  # on an ellipsoid, lower terms can be raised two degrees at a time
        terms = self._symmetry.allowed(monomials(ring.ngens, top, lowest))
        return self._program.unknown([ring.from_dict({term: unit}) for term in terms], "t", short=False)

    def _require(self, poly: AffinePoly, domain: Domain, floor: Block | None = None) -> _Posed:
        unit = unit_of(pieces(poly))
        region = [entry * (1 / self._region_unit) for entry in self._region]
        top = max(map(degree, pieces(poly) + (region if domain is not Domain.EVERYWHERE else [])), default=0)
        constraint = self._program.add_sos(
            poly * (1 / unit),
            inequalities=region if domain is Domain.REGION else [],
            equalities=region if domain is Domain.BOUNDARY else [],
            degree=top + top % 2 if region and domain is not Domain.EVERYWHERE else None,
        )
        return _Posed(constraint, unit, floor)

    def proofs(self, solution: Any, symbols: tuple[sp.Symbol, ...]) -> Iterator[tuple[str, Proof]]:
        """The entries of `proofs`, in the user's coordinates, from an exact solution."""
        for name, parts in self._claims.items():
            solved = {key: self._solved(posed, solution) for key, posed in parts.items()}
            margin = f"{name}.margin"
            floor = parts[margin].floor
            # margin + Σ (plus + minus) is the inequality of the nominal model.
            yield name, self._terms(*_joined(list(solved.values())), floor, symbols)
            # The change in an unused input's gain is zero, and the verifier takes nothing off for it.
            active = [key for key in parts if key != margin and solution.poly(self._changes[key])]
            yield from ((key, self._terms(*solved.pop(key), None, symbols)) for key in active)
            if active:
                yield margin, self._terms(*_joined(list(solved.values())), floor, symbols)

    def _solved(self, posed: _Posed, solution: Any) -> tuple[list[Block], list[Poly]]:
        certificate, regional_unit = solution.certificate(posed.constraint), posed.unit / self._region_unit
        blocks = []
        for block in certificate.blocks:
            if any(block.gram.entries()):
                regional = block.multiplier_index is not None
                gram = block.gram * (regional_unit if regional else posed.unit)
                blocks.append(Block(*self._frame.leave_gram(block.basis, gram), regional))
        return blocks, [
            self._frame.leave(factor) * regional_unit for factor in certificate.equality_multipliers
        ]

    def _terms(
        self, blocks: list[Block], factors: list[Poly], floor: Block | None, symbols: tuple[sp.Symbol, ...]
    ) -> Proof:
        slack = None if self._slack is None else self._slack.as_expr()
        terms: list[GramTerm | FreeTerm] = [
            GramTerm(
                slack if block.regional else sp.S.One,
                tuple(monomial_expression(symbols, monomial) for monomial in block.basis),
                sympy_matrix(block.gram),
            )
            for block in blocks + ([floor] if floor else [])
        ]
        if any(factors):
            terms.append(FreeTerm(slack, sum(factors[1:], factors[0]).as_expr()))
        return tuple(terms)


def _form(block: Block, ring: Any) -> Poly:
    basis = [ring.from_dict({monomial: 1}) for monomial in block.basis]
    pairs = ((i, j) for i in range(len(basis)) for j in range(len(basis)) if block.gram[i, j])
    return sum((basis[i] * basis[j] * block.gram[i, j] for i, j in pairs), ring.zero)


def _joined(parts: list[tuple[list[Block], list[Poly]]]) -> tuple[list[Block], list[Poly]]:
    """The sum of solved constraints."""
    if len(parts) == 1:
        return parts[0]
    blocks = _merged([block for part, _ in parts for block in part])
    return blocks, [factor for _, part in parts for factor in part]


def _merged(blocks: list[Block]) -> list[Block]:
    """One block per multiplier."""
    merged = []
    for regional in (False, True):
        chosen = [block for block in blocks if block.regional == regional]
        basis = sorted({monomial for block in chosen for monomial in block.basis}, key=graded)
        gram = fmpq_mat(len(basis), len(basis))
        for block in chosen:
            placing = fmpq_mat([[int(own == other) for other in basis] for own in block.basis])
            gram += placing.transpose() * block.gram * placing
        if basis:
            merged.append(Block(basis, gram, regional))
    return merged
