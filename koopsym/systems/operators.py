"""The operators of Choi, Vaidya and Chen for a polynomial system, exactly and in their notation."""

import math
from functools import cached_property
from numbers import Integral

import sympy as sp
from sympy.polys.rings import PolyRing

from koopsym.errors import InputError, LimitError
from koopsym.polynomials import Poly, divergence, lie_derivative, ring_of, to_poly
from koopsym.polynomials import degree as degree_of
from koopsym.polynomials.basis import Basis

MAX_MONOMIALS = 20_000


class Operators:
    """The generators on the monomials up to `degree`. Index j is 0 for F, and counts G's columns from 1.

    With fⱼ that field, and a polynomial φ = CᵀΨ of degree up to `exact_degree`,

        C_x.T * L[j] * Psi = fⱼ,    C.T * L[j] * Psi = fⱼ·∇φ,    C.T * P[j] * Psi = ∇·(fⱼφ).

    Beyond that degree fⱼ·∇φ can leave the dictionary, and L drops the terms that do.

    Attributes:
        degree: that of the dictionary.
        exact_degree: the highest degree on which no generator drops a term.
    """

    def __init__(
        self, states: tuple[sp.Symbol, ...], fields: sp.MatrixBase, is_polynomial: bool, degree: int
    ) -> None:
        if not is_polynomial:
            raise InputError(
                "operators on monomials need a polynomial system with rational coefficients; take the "
                "polynomial model of a result (result.model), or identify one from samples"
            )
        if isinstance(degree, bool) or not isinstance(degree, Integral):
            raise InputError(f"degree must be a whole number, not {degree!r}")
        self._ring: PolyRing = ring_of(states)
        count = len(states)
        columns = fields.T.tolist()
        self._fields: list[list[Poly]] = [
            [to_poly(entry, self._ring) for entry in column] for column in columns
        ]
        needed = max(1, *(degree_of(entry) for field in self._fields for entry in field))
        if degree < needed:
            raise InputError(f"degree must be at least {needed}, for the dictionary to hold F and G")
        self.degree: int = int(degree)
        self.exact_degree: int = self.degree - needed + 1
        if math.comb(count + self.degree, count) > MAX_MONOMIALS:
            raise LimitError(
                f"degree {degree} in {count} states is beyond the limit of {MAX_MONOMIALS:,} monomials"
            )
        self._basis: Basis = Basis(states, self.degree)

    # All the matrices are of one sparse kind: sympy multiplies different kinds entry by entry.

    @cached_property
    def Psi(self) -> sp.SparseMatrix:
        """The dictionary Ψ: a column of monomials, by rising degree."""
        return sp.SparseMatrix(self._basis.expressions)

    def coefficients(self, polynomial: sp.Expr) -> sp.SparseMatrix:
        """The column C with `polynomial` = CᵀΨ."""
        return sp.SparseMatrix(self._basis.coefficients(polynomial))

    @cached_property
    def C_x(self) -> sp.SparseMatrix:
        """x = C_xᵀΨ, with a column per state."""
        return sp.SparseMatrix.hstack(*map(self.coefficients, self._basis.symbols))

    @cached_property
    def L(self) -> tuple[sp.SparseMatrix, ...]:
        """The Koopman generators. Row k of L[j] holds the coefficients of fⱼ·∇ψₖ."""
        return tuple(map(self._generator, self._fields))

    @cached_property
    def divergence(self) -> tuple[sp.Expr, ...]:
        """∇·(C_xᵀLⱼΨ), which is ∇·fⱼ."""
        return tuple(divergence(field).as_expr() for field in self._fields)

    @cached_property
    def P(self) -> tuple[sp.SparseMatrix, ...]:
        """Pⱼ = Lⱼ + ∇·(C_xᵀLⱼΨ) I, which is the Perron-Frobenius generator with its sign reversed."""
        size = len(self._basis)
        return tuple(
            L + sp.SparseMatrix(size, size, {(k, k): spread for k in range(size)})
            for L, spread in zip(self.L, self.divergence, strict=True)
        )

    def _generator(self, field: list[Poly]) -> sp.SparseMatrix:
        places = {monomial: place for place, monomial in enumerate(self._basis.exponents)}
        entries = {
            (row, places[image]): sp.QQ.to_sympy(value)
            for monomial, row in places.items()
            for image, value in lie_derivative(field, self._ring.from_dict({monomial: 1})).items()
            if image in places
        }
        return sp.SparseMatrix(len(places), len(places), entries)

    def __repr__(self) -> str:
        return (
            f"Operators(Psi = ({self._basis.abridged(str, '...')}); {len(self._fields)} matrices L and P of "
            f"{len(self._basis)} rows; exact up to degree {self.exact_degree})"
        )

    def _repr_latex_(self) -> str:
        from koopsym.polynomials.latex import latex_expression
        from koopsym.polynomials.shown import shown

        basis = self._basis.abridged(latex_expression, r"\dots")
        lines = [rf"\Psi &= \left({basis}\right)^\top"]
        for j, spread in enumerate(self.divergence):
            sign = "=" if (short := shown(spread)) == spread else r"\approx"
            lines.append(rf"P_{{{j}}} &{sign} L_{{{j}}} + \left({latex_expression(short)}\right) I")
        return r"$$\begin{aligned}" + r" \\ ".join(lines) + r"\end{aligned}$$"
