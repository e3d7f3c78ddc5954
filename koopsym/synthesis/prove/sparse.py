"""A claim on an ellipsoid, proved by one small block for each clique and one on the variables themselves.

The claim is p₂ + Σ pₖ, where p₂ is at most quadratic and pₖ depends on a few linear forms zₖ. The program is

    pₖ + Qₖ(zₖ) − σₖ·(1 − qₖ(zₖ))  and  σₖ  are sums of squares, for each clique,
    p₂ − Σ Qₖ − Σ ℓᵢgᵢ  is a sum of squares, and each affine ℓᵢ is non-negative on the set {gᵢ ≥ 0},

in unknown quadratic forms Qₖ. The set qₖ ≤ 1 is the ellipsoid's projection on zₖ.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import combinations_with_replacement
from math import prod

import numpy as np
import sympy as sp
from flint import fmpq, fmpq_mat

from koopsym.certificate import GramTerm, Statement
from koopsym.certificate.claims.claim import Claim
from koopsym.certificate.proof import Proof
from koopsym.polynomials import Poly
from koopsym.polynomials.numeric import float_matrix
from koopsym.polynomials.rings import constant_term
from koopsym.sos import Program, Solution
from koopsym.sos.affine import AffinePoly, total
from koopsym.sos.solution import Constraint
from koopsym.synthesis.prove import settings
from koopsym.synthesis.prove.cliques import Clique, coefficients, pivots
from koopsym.synthesis.prove.coordinates import Coordinates
from koopsym.synthesis.prove.obligations import Block, gram_term, merged, unit_of
from koopsym.synthesis.rounding.digits import short

_Reader = Callable[[Solution], Iterator[GramTerm]]


class SparseProgram:
    """The `program` for `claim`. `spread` has the ellipsoid's inverse form, and then any inputs' sizes²."""

    def __init__(
        self, claim: Claim, statement: Statement, cliques: Sequence[Clique], spread: np.ndarray
    ) -> None:
        self._ring, self._count = claim.nominal.ring, statement.ring.ngens
        self._sides, self._spread = claim.constraints(statement)[0], spread
        self._coordinates = Coordinates.fitting(spread, self._ring)
        self._name = claim.name
        self._readers: list[_Reader] = []
        self.program = Program(self._ring.symbols)
        # The compiler reads the variables' sizes off a region, or else off coefficients, which mislead here.
        self.program.add_sos(self._ring.one, inequalities=[1 - x * x for x in self._ring.gens], name="scale")

        low = self._ring.from_dict({term: value for term, value in claim.nominal.items() if sum(term) <= 2})
        self._unit = unit_of([low := self._coordinates.enter(low)])
        # Where the claim is zero at 0, so is each of its terms.
        is_tight = not constant_term(low) and all(constant_term(side) >= 0 for side in self._sides)
        sides = [side for side in self._sides if not (is_tight and constant_term(side))]
        taken = [*map(self._pose_clique, cliques), *map(self._pose_side, sides)]
        main = self.program.add_sos(total([AffinePoly(low * (1 / self._unit)), *(-each for each in taken)]))
        self._readers.insert(0, lambda solution: self._in_variables(solution, main, self._unit))

    def proofs(self, solution: Solution) -> Iterator[tuple[str, Proof]]:
        """The claim's entry of `proofs`, from an exact solution."""
        yield self._name, tuple(term for read in self._readers for term in read(solution))

    def _pose_side(self, side: Poly) -> AffinePoly:
        """ℓ·`side`. For a clipped input, the slope of ℓ makes this the generalised sector condition."""
        ring, enter = self._ring, self._coordinates.enter
        # With an input in ℓ, some of these terms would sum to zero, and leave the program no centre.
        states, region = (ring.gens[: self._count], self._sides[:1]) if side != self._sides[0] else ((), ())
        factor = self.program.unknown([ring.one, *states], "l", short=False)
        entered = [enter(each) * (1 / unit_of([enter(each)])) for each in region]
        posed = self.program.add_sos(factor, inequalities=entered)
        size = unit_of([enter(side)])
        self._readers.append(
            lambda solution: self._in_variables(solution, posed, self._unit / size, side.as_expr(), region)
        )
        return factor * (enter(side) * (1 / size))

    def _in_variables(
        self,
        solution: Solution,
        posed: Constraint,
        unit: fmpq,
        factor: sp.Expr = sp.S.One,
        sides: Sequence[Poly] = (),
    ) -> Iterator[GramTerm]:
        """The terms of a constraint in the `_coordinates`, each times `unit` and `factor`."""
        blocks = []
        for block in solution.certificate(posed).blocks:
            side = self._ring.one if block.multiplier_index is None else sides[block.multiplier_index]
            gram = block.gram * unit / unit_of([self._coordinates.enter(side)])
            if any(gram.entries()):
                blocks.append(Block(*self._coordinates.leave_gram(block.basis, gram), side))
        for term in map(gram_term, merged(blocks)):
            yield GramTerm(factor * term.multiplier, term.basis, term.gram)

    def _pose_clique(self, clique: Clique) -> AffinePoly:
        """Its constraints, where the first variables stand for its forms. Returns Q in the coordinates."""
        ring, forms = self._ring, self._scaled_forms(clique)
        z, rows = ring.gens[: len(forms)], coefficients(forms)
        picking = fmpq_mat([[int(i == j) for j in pivots(rows)] for i in range(ring.ngens)])
        inverse = picking * (rows * picking).inv()

        def local(factors: Sequence[Poly]) -> Poly:
            weights = (coefficients(factors) * inverse).tolist()
            return prod(sum(map(Poly.mul_ground, z, row), ring.zero) for row in weights)

        own = sum((local(each.inner + each.outer) for each in clique.products), ring.zero) * (1 / self._unit)
        divisors = dict.fromkeys(term for part in clique.divisors for term in local(part))
        terms = dict.fromkeys(ring.monomial_mul(*pair) for pair in combinations_with_replacement(divisors, 2))
        sigma = self.program.unknown([ring.from_dict({term: 1}) for term in terms], "s", short=False)
        pairs = list(combinations_with_replacement(range(len(forms)), 2))
        Q = self.program.unknown([z[i] * z[j] for i, j in pairs], "Q", short=False)
        inside = self._projection(forms)
        posed = self.program.add_sos(Q + own - sigma * inside), self.program.add_sos(sigma)

        def read(solution: Solution) -> Iterator[GramTerm]:
            # The forms stay unexpanded, or each entry of a basis would have a term for each pair of states.
            written = [form.as_expr() for form in forms]
            projection = inside.compose(list(zip(z, forms, strict=True))).as_expr()
            for constraint, multiplier in zip(posed, (sp.S.One, projection), strict=True):
                for block in solution.certificate(constraint).blocks:
                    if any(block.gram.entries()):
                        basis = tuple(sp.Mul(*map(sp.Pow, written, term)) for term in block.basis)
                        entries = (block.gram * self._unit).tolist()
                        gram = sp.ImmutableMatrix([list(map(sp.QQ.to_sympy, row)) for row in entries])
                        yield GramTerm(multiplier, basis, gram)

        self._readers.append(read)
        entered = list(map(self._coordinates.enter, forms))
        parts = {k: entered[i] * entered[j] for k, (i, j) in zip(Q.parts, pairs, strict=True)}
        return AffinePoly(ring.zero, parts)

    def _covariance(self, forms: Sequence[Poly]) -> np.ndarray:
        rows = float_matrix(coefficients(forms))
        return rows @ self._spread @ rows.T

    def _scaled_forms(self, clique: Clique) -> list[Poly]:
        """A basis of its forms that each reach about 1, with the outer ones orthogonal to the others."""
        found: list[Poly] = []
        for form in clique.forms:
            for _ in range(settings.ORTHOGONAL_PASSES if len(found) >= len(clique.inner) else 0):
                covariance = self._covariance([*found, form])
                shares = np.linalg.solve(covariance[:-1, :-1], covariance[-1, :-1])
                if shares @ covariance[-1, :-1] < settings.ORTHOGONAL_ENOUGH * covariance[-1, -1]:
                    break
                form -= sum(map(Poly.mul_ground, found, _decimals(shares, settings.FORM_DIGITS)))
            found.append(form * short(1 / np.sqrt(self._covariance([form])[0, 0]), 1))
        return found

    def _projection(self, forms: Sequence[Poly]) -> Poly:
        """1 − q in the first variables, for those of `forms` that the ellipsoid bounds; q is rounded down."""
        bounded = [k for k, form in enumerate(forms) if not any(any(term[self._count :]) for term in form)]
        q = np.linalg.inv(self._covariance([forms[k] for k in bounded]))
        step = fmpq(10) ** int(
            np.floor(np.log10(np.linalg.eigvalsh(q)[0] * settings.PROJECTION_LOSS / len(q)))
        )
        counts = np.rint(q / float(step)) - len(q) * np.eye(len(q))
        z = [self._ring.gens[k] for k in bounded]
        return 1 - sum(z[i] * z[j] * (int(count) * step) for (i, j), count in np.ndenumerate(counts))


def _decimals(values: np.ndarray, digits: int) -> list[fmpq]:
    """`values` on the grid that gives the largest so many `digits`."""
    step = fmpq(10) ** (int(np.floor(np.log10(np.abs(values).max()))) + 1 - digits)
    return [round(value / float(step)) * step for value in values]
