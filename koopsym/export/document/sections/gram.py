"""The checked proofs as Gram matrices and as weighted squares."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import count
from typing import NamedTuple

import sympy as sp
from sympy.polys.rings import PolyRing

from koopsym.certificate import GramTerm
from koopsym.certificate.claims.claim import Claim, Domain
from koopsym.certificate.proof import Proof
from koopsym.certificate.record import Record
from koopsym.export.document.typeset.blocks import (
    NEW_LINE,
    Block,
    Display,
    Equation,
    Heading,
    SymmetricMatrix,
    Term,
    prose,
)
from koopsym.export.document.typeset.formulas import (
    MOST_TERMS,
    WORKING_DIGITS,
    enclosed,
)
from koopsym.export.document.typeset.notation import Notation
from koopsym.polynomials import Poly, to_poly
from koopsym.polynomials.latex import latex_number

_SQUARE_DIGITS, _ENTRY_DIGITS = 7, 4
_MOST_GRAM_ENTRIES = 6000
_MOST_ENTRIES_AS_SQUARES = 50
_DERIVED = r"\mathsf{F}"


class Identity(NamedTuple):
    """`left` equals the sum of `terms`, each times its entry of `multipliers`, which is empty for 1.

    Terms of each kind are numbered through the write-up. `role` is "main", "margin" or "bound".
    `defines` has the symbol and value of each multiplier's factor that first appears here.
    """

    claim: Claim
    name: str
    left: str
    role: str
    terms: Proof
    multipliers: Sequence[str]
    first: int
    first_free: int
    defines: Sequence[tuple[str, sp.Expr]]

    def numbered(self) -> Iterator[tuple[int, GramTerm]]:
        """The Gram terms with their numbers."""
        return enumerate((term for term in self.terms if isinstance(term, GramTerm)), self.first)


class Identities(list[Identity]):
    """The proofs that the verifier checked, in the write-up's order. A file's others prove nothing."""

    def __init__(self, record: Record, notation: Notation) -> None:
        self._record, self._n = record, notation
        self.derived: dict[Poly, str] = {}

    def add(self, claim: Claim, wanted: str) -> None:
        """Append those identities of `claim` whose role is `wanted`."""
        record, n = self._record, self._n
        if claim.name not in record.proofs:
            return
        symbol = n.symbol(claim.symbol)
        found = [(claim.name, symbol, "main")]
        if any(claim.perturbations):
            found.append((f"{claim.name}.margin", rf"\underline{{{symbol}}}", "margin"))
            found += [
                (f"{claim.name}.{part}.{index}", f"{n.change}_{{{index}}}^{{{sign}}}{symbol}", "bound")
                for index in range(1, len(claim.perturbations) + 1)
                if f"{claim.name}.plus.{index}" in record.proofs
                for part, sign in (("plus", "+"), ("minus", "-"))
            ]
        ring, circles = claim.nominal.ring, record.circles
        sides = (side.set_ring(ring) for side in (record.b, *record.sides))
        symbols = dict(zip(sides, [n.b, f"({n.level} - {n.height})", *n.holes], strict=False))
        symbols |= zip(
            circles.equations if circles else (), map("({})".format, n.circle_equations), strict=True
        )
        symbols |= zip((*claim.where, *claim.on), map(n.symbol, claim.labels), strict=True)
        symbols[ring.one] = ""
        for name, left, role in found:
            if role == wanted:
                terms = tuple(t for t in record.proofs[name] if not isinstance(t, GramTerm) or t.basis)
                if circles:
                    terms = tuple(t.mapped(lambda x: to_poly(record.lift(x), ring).as_expr()) for t in terms)
                known = len(self.derived)
                factors = [self._multiplier(term.multiplier, ring, symbols) for term in terms]
                new = [(symbol, poly.as_expr()) for poly, symbol in self.derived.items()][known:]
                self.append(Identity(claim, name, left, role, terms, factors, *self._next_numbers(), new))

    def _multiplier(self, multiplier: sp.Expr, ring: PolyRing, symbols: dict[Poly, str]) -> str:
        """Its symbol, or those of its factors. A factor that has none joins the `derived` ones."""
        if (whole := to_poly(multiplier, ring)) in symbols:
            return symbols[whole]
        factors = (to_poly(factor, ring) for factor in sp.Mul.make_args(multiplier))
        names = (
            symbols.get(factor) or self.derived.setdefault(factor, f"{_DERIVED}_{{{len(self.derived) + 1}}}")
            for factor in factors
        )
        return r"\,".join(f"({name})" if name.startswith("-") else name for name in names)

    def derived_note(self) -> str:
        """Why the `derived` multipliers may stand in an identity."""
        return (
            f" Each ${_DERIVED}_{{{self._n.k}}}$ is a non-negative multiple of the first constraint of its "
            "inequality’s set plus a positive semidefinite quadratic form, and so is non-negative there."
        ) * bool(self.derived)

    def _next_numbers(self) -> tuple[int, int]:
        if not self:
            return 1, 1
        last = self[-1]
        squares = len(list(last.numbered()))
        return last.first + squares, last.first_free + len(last.terms) - squares

    def shown(self, claims: Iterable[Claim]) -> list[Block]:
        """The main identities of the `claims`."""
        chosen = list(claims)
        return self._together(entry for entry in self if entry.role == "main" and entry.claim in chosen)

    def margins(self) -> list[Block]:
        """The identities that leave room for every other system."""
        return self._together(entry for entry in self if entry.role == "margin")

    def _together(self, chosen: Iterable[Identity]) -> list[Block]:
        equations = [line for entry in chosen for line in structure(entry, self._n, MOST_TERMS).equations]
        return [Display(equations)] if equations else []

    def pointer(self) -> str:
        """Where the short proof's inequalities are shown, and how to check them."""
        rows = [len(term.basis) for identity in self for _, term in identity.numbered()]
        matrices = "one Gram matrix" if len(rows) == 1 else f"{len(rows)} Gram matrices"
        most = max(rows, default=0)
        size = f" of {'up to ' * (len(set(rows)) > 1)}{most} row{'s' * (most > 1)}"
        return (
            "Each polynomial inequality above that is not evident is shown by an identity in sums of "
            f"squares. The file result.json holds these identities, with {matrices}{size}, and the command "
            "“koopsym verify” repeats every check rigorously, with no solver."
        )

    def appendix(self) -> list[Block]:
        """The Gram matrices of the main identities, as many as are fit to print, and the squares if few."""
        n, room = self._n, _MOST_GRAM_ENTRIES
        blocks: list[Block] = []
        omitted = 0
        for identity in self:
            entries = sum(len(term.basis) ** 2 for _, term in identity.numbered())
            if identity.role == "bound" or entries > room:
                omitted += len(list(identity.numbered()))
            elif entries:
                room -= entries
                blocks += [caption(identity), *matrices(identity, n)]
                # The verdict rests on a density or on a Lyapunov function's decrease.
                claim = identity.claim
                is_central = claim.nonzero or (claim.definite and claim.domain is Domain.REGION)
                if is_central and identity.role == "main" and entries <= _MOST_ENTRIES_AS_SQUARES:
                    blocks += [prose("As weighted squares,"), *squares(identity, n)]
        note = "The file result.json holds every matrix exactly, under the name of its proof."
        if omitted:
            note += f" Those that are large or only bound an uncertain term ({omitted}) are not printed."
        return [Heading("Gram matrices"), prose(note), *blocks]


def structure(identity: Identity, n: Notation, most: int | None = None) -> Display:
    """The identity in terms of its sums of squares, and any factor of free sign."""
    symbols: dict[str, list[str]] = {"": []}
    free: list[Equation] = []
    squares = count(identity.first)
    for term, multiplier in zip(identity.terms, identity.multipliers, strict=True):
        if isinstance(term, GramTerm):
            symbol = f"{n.sigma}_{{{next(squares)}}}"
        else:
            symbol = f"{n.free}_{{{identity.first_free + len(free)}}}"
            free.append(n.formulas.equation(symbol, term.factor, WORKING_DIGITS, most))
        symbols.setdefault(multiplier, []).append(symbol)
    terms = _sum(symbols.pop(""))
    for multiplier, weighted in symbols.items():
        opening, closing = ("(", ")") if len(weighted) > 1 else ("", "")
        sign = "- " if multiplier.startswith("-") else "+ " * bool(terms)
        terms += enclosed(rf"{sign}{multiplier.lstrip('-')}\,{opening}", _sum(weighted), closing)
    defined = (n.formulas.equation(*pair, WORKING_DIGITS, most) for pair in identity.defines)
    return Display([Equation(identity.left, terms or [("0",)]), *free, *defined])


def _sum(symbols: list[str]) -> list[Term]:
    return [("+ " * (index > 0) + symbol,) for index, symbol in enumerate(symbols)]


def matrices(identity: Identity, n: Notation) -> list[Block]:
    """Each of the identity's sums of squares as a basis and a Gram matrix."""
    blocks: list[Block] = []
    for number, term in identity.numbered():
        z, q = rf"\mathbf{{z}}_{{{number}}}", rf"\mathbf{{Q}}_{{{number}}}"
        form = Equation(f"{n.sigma}_{{{number}}}", [(rf"{z}^{{\top}}{q}{z}",)])
        blocks.append(Display([form, n.formulas.vector(z, term.basis)]))
        rows = term.gram.tolist()
        exact = n.formulas.is_exact(term.gram, WORKING_DIGITS)
        blocks.append(SymmetricMatrix(q, [[_entry(entry, exact, n) for entry in row] for row in rows], exact))
    return blocks


def _entry(number: sp.Rational, exact: bool, n: Notation) -> str:
    if not exact:
        return n.formulas.number(number, False, _ENTRY_DIGITS)
    text = latex_number(number)
    return f"{number.p}/{number.q}" if "frac" in text else text


def squares(identity: Identity, n: Notation) -> list[Block]:
    """Each of the identity's sums of squares written out, from the exact LDLᵀ factors of its Gram matrix."""
    equations = []
    for number, term in identity.numbered():
        pairs = term.squares
        exact = n.formulas.is_exact([part for pair in pairs for part in pair], _SQUARE_DIGITS)
        terms: list[Term] = []
        for weight, root in pairs:
            scale = "" if weight == 1 else n.formulas.number(weight, exact) + r"\,"
            opening, closing = ("", "^{2}") if root.is_Symbol else ("(", ")^{2}")
            (first, *rest), *others = enclosed(opening, n.formulas.terms(root, exact), closing)
            lead = "+ " * bool(terms) + scale
            if terms and len(term.basis) > 2 and (root.is_Add or terms[-1][-1].endswith(")^{2}")):
                terms.append(NEW_LINE)
            bare = root == 1 and bool(scale)
            terms += [(lead.removesuffix(r"\,"),)] if bare else [(lead + first, *rest), *others]
        equations.append(Equation(f"{n.sigma}_{{{number}}}", terms or [("0",)], exact))
    return [Display(equations)] if equations else []


def caption(identity: Identity) -> Block:
    """Where the identity is in result.json."""
    return prose("", f"Proof “{identity.name}”.")
