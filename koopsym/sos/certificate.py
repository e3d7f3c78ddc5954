"""A solved constraint, for people: its bases, Gram matrices, squares and residual, in sympy and LaTeX."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import sympy as sp
from flint import fmpq_mat
from sympy.polys.rings import PolyRing

from koopsym.errors import InputError, LimitError
from koopsym.polynomials import Monomial, Poly, ring_of
from koopsym.polynomials.latex import latex_expression, latex_matrix, latex_names
from koopsym.polynomials.squares import ldl
from koopsym.sos.algebra.terms import Terms, as_poly, to_sympy, unpack
from koopsym.sos.compile.statement import Statement
from koopsym.sos.rounding.witness import Gram, Witness

_MAX_BITS = 13_000  # Python refuses to print integers of more than 4300 digits

Squares = list[tuple[sp.Expr, sp.Expr]]


@dataclass(frozen=True, repr=False)
class GramBlock:
    """The term `multiplier * z' Q z`. `multiplier_index` numbers the inequality, or is None for 1."""

    multiplier_index: int | None
    multiplier: sp.Expr
    exact: bool
    _gram: Gram
    _ring: PolyRing

    @property
    def basis(self) -> tuple[Monomial, ...]:
        """z, as exponents of the program's variables."""
        return tuple(unpack(key, self._ring.ngens) for key in self._gram.monomials)

    @property
    def monomials(self) -> tuple[sp.Expr, ...]:
        """z, in sympy."""
        return tuple(sp.Mul(*map(sp.Pow, self._ring.symbols, powers)) for powers in self.basis)

    @property
    def gram(self) -> fmpq_mat:
        """Q, as a python-flint matrix."""
        return self._gram.matrix

    @property
    def matrix(self) -> sp.ImmutableMatrix:
        """Q, in sympy: rationals if it is proved, and floats otherwise."""
        convert = to_sympy if self.exact else float
        return sp.ImmutableMatrix([[convert(value) for value in row] for row in self.gram.tolist()])

    @cached_property
    def squares(self) -> Squares:
        """Pairs (weight, q) with positive weights, such that z' Q z is the sum of `weight * q**2`."""
        if not self.exact:
            weights, vectors = np.linalg.eigh(np.array(self.matrix, dtype=float))
            pairs = [(w, v) for w, v in zip(weights, vectors.T, strict=True) if w > 1e-12 * weights[-1]]
            return [(sp.Float(w), sp.Add(*map(sp.Mul, v.tolist(), self.monomials))) for w, v in pairs[::-1]]
        squares = []
        for weight, row in ldl(self._gram.core) or []:
            if self._gram.combination is not None:
                row = (fmpq_mat([row]) * self._gram.combination).entries()
            terms = dict(zip(self._gram.monomials, row, strict=True))
            squares.append((to_sympy(weight), as_poly(terms, self._ring).as_expr()))
        return squares

    def __repr__(self) -> str:
        return f"GramBlock(multiplier={self.multiplier}, monomials={self.monomials})"


@dataclass(frozen=True, repr=False)
class Certificate:
    """`polynomial = sum(blocks) + sum(equality_multipliers[j] * equalities[j]) + residual`.

    If `exact`, the residual is zero and every Gram matrix is positive semidefinite. For a matrix M,
    `polynomial` is v' M v, and the last of `variables` are v.
    """

    name: str
    exact: bool
    blocks: tuple[GramBlock, ...]
    equality_multipliers: list[Poly]
    _ring: PolyRing
    _polynomial: Terms
    _equalities: tuple[Terms, ...]
    _residual: Terms = field(default_factory=dict)

    @property
    def variables(self) -> tuple[sp.Symbol, ...]:
        return self._ring.symbols

    @property
    def polynomial(self) -> sp.Expr:
        """The constrained polynomial, at the solution."""
        return self._shown(as_poly(self._polynomial, self._ring))

    @property
    def residual(self) -> sp.Expr:
        """What the right side misses of the polynomial."""
        return self._shown(as_poly(self._residual, self._ring))

    @property
    def equalities(self) -> list[tuple[sp.Expr, sp.Expr]]:
        """Pairs (multiplier, h), one for each equality h = 0 of the region."""
        pairs = zip(self.equality_multipliers, self._equalities, strict=True)
        return [(self._shown(cofactor), as_poly(h, self._ring).as_expr()) for cofactor, h in pairs]

    @property
    def squares(self) -> Squares:
        """Pairs (weight, q) for the terms `weight * q**2`; a weight includes its block's multiplier."""
        return [(weight * block.multiplier, q) for block in self.blocks for weight, q in block.squares]

    def latex(self, form: str = "squares") -> str:
        """The identity in LaTeX math mode, one term to a line. `form` is "squares" or "gram"."""
        return _typeset(self, form)

    def _shown(self, poly: Poly) -> sp.Expr:
        return poly.as_expr() if self.exact else poly.as_expr().evalf()

    def _repr_latex_(self) -> str | None:
        return f"$${self.latex()}$$" if sum(len(block.basis) for block in self.blocks) <= 20 else None

    def __repr__(self) -> str:
        sizes = [len(block.basis) for block in self.blocks]
        return f"Certificate({self.name!r}, {'exact' if self.exact else 'numerical'}, Gram sizes {sizes})"


def certificate_of(statement: Statement, number: int, witness: Witness, exact: bool) -> Certificate:
    """Identity `number` of `statement` at `witness`, which has passed the exact check if `exact`."""
    identity = statement.identities[number]
    own = len(statement.variables) - max(len(each.vector) for each in statement.identities)
    ring = ring_of(statement.variables[: own + len(identity.vector)])
    multipliers: dict[int | None, sp.Expr] = {None: sp.S.One}
    multipliers.update((index, as_poly(g, ring).as_expr()) for index, g in enumerate(identity.inequalities))
    blocks = tuple(
        GramBlock(gram.multiplier_index, multipliers[gram.multiplier_index], exact, gram, ring)
        for gram in witness.grams[number]
    )
    cofactors = [as_poly(cofactor, ring) for cofactor in witness.cofactors[number]]
    residual = {} if exact else witness.residual(number, identity)
    polynomial = identity.left_side(witness.scalars)
    return Certificate(
        identity.name, exact, blocks, cofactors, ring, polynomial, identity.equalities, residual
    )


def _typeset(certificate: Certificate, form: str) -> str:
    """An `aligned` environment with one term to a line. Without a proof the sign is an approximate one."""
    if form not in ("squares", "gram"):
        raise InputError(f'form must be "squares" or "gram", not {form!r}')
    names = latex_names(certificate.variables)

    def show(expression: sp.Expr) -> str:
        if any(max(abs(n.p), n.q).bit_length() > _MAX_BITS for n in expression.atoms(sp.Rational)):
            raise LimitError('the squares have numbers too long to print; use form="gram"')
        return latex_expression(expression if certificate.exact else _short(expression), names)

    def factor(expression: sp.Expr) -> str:
        plain = not expression.is_Add and not expression.could_extract_minus_sign()
        return "" if expression == 1 else show(expression) if plain else rf"\left({show(expression)}\right)"

    terms = []
    for block in certificate.blocks:
        if form == "gram":
            basis = latex_matrix(sp.Matrix(block.monomials), names)
            gram = latex_matrix(block.matrix if certificate.exact else block.matrix.applyfunc(_short), names)
            terms.append([factor(block.multiplier), rf"{basis}^{{\top}}", gram, basis])
            continue
        for weight, root in block.squares:
            square = "" if root == 1 else rf"\left({show(root)}\right)^{{2}}"
            terms.append([factor(weight), _after(weight, factor(block.multiplier)), square])
    terms += [
        [factor(cofactor), _after(cofactor, factor(h))] for cofactor, h in certificate.equalities if cofactor
    ]
    lines = [" ".join(filter(None, term)) or "1" for term in terms] or ["0"]
    relation = "=" if certificate.exact else r"\approx"
    body = " \\\\\n&\\quad + ".join(lines)
    return f"\\begin{{aligned}}\n&{show(certificate.polynomial)} \\\\\n&{relation} {body}\n\\end{{aligned}}"


def _after(first: sp.Expr, second: str) -> str:
    """`second` as a further factor; a dot keeps two numbers apart."""
    return rf"\cdot {second}" if first != 1 and second and not second.startswith(r"\left") else second


def _short(expression: sp.Expr) -> sp.Expr:
    return expression.xreplace({n: sp.Float(f"{float(n):.5g}") for n in expression.atoms(sp.Float)})
