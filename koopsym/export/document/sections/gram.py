"""The checked proofs as Gram matrices and as weighted squares."""

from collections.abc import Iterator
from typing import NamedTuple

import sympy as sp

from koopsym.certificate import GramTerm, Record
from koopsym.certificate.claims import claims_of
from koopsym.certificate.proof import Proof, exact_matrix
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
    is_short,
    number_text,
    rounded,
)
from koopsym.export.document.typeset.notation import Notation
from koopsym.polynomials.latex import latex_number

_SQUARE_DIGITS = 7
_MOST_GRAM_ENTRIES = 6000
_MOST_ENTRIES_AS_SQUARES = 50


class Identity(NamedTuple):
    """`left` equals the sum of `terms`. Terms of each kind are numbered through the write-up."""

    name: str
    left: str
    terms: Proof
    first: int
    first_free: int
    auxiliary: bool

    def numbered(self) -> Iterator[tuple[int, GramTerm]]:
        """The Gram terms with their numbers."""
        return enumerate((term for term in self.terms if isinstance(term, GramTerm)), self.first)


class Identities(list[Identity]):
    """The identities of a verified record."""

    def __init__(self, record: Record, notation: Notation) -> None:
        super().__init__(_identities(record, notation))
        self._n = notation

    def shown(self, *kinds: str) -> list[Block]:
        """The stated model's identities whose names start with one of the words `kinds`."""
        main = [entry for entry in self if not entry.auxiliary and not entry.name.endswith(".margin")]
        return [structure(entry, self._n, MOST_TERMS) for entry in main if entry.name.split(".")[0] in kinds]

    def margins(self) -> list[Block]:
        """The identities that leave room for every other system."""
        return [structure(entry, self._n, MOST_TERMS) for entry in self if entry.name.endswith(".margin")]

    def appendix(self) -> list[Block]:
        """The Gram matrices of the main identities, as many as are fit to print, and p's squares if few."""
        n, room = self._n, _MOST_GRAM_ENTRIES
        blocks: list[Block] = []
        omitted = 0
        for identity in self:
            entries = sum(len(term.basis) ** 2 for _, term in identity.numbered())
            if identity.auxiliary or entries > room:
                omitted += len(list(identity.numbered()))
            elif entries:
                room -= entries
                blocks += [caption(identity), *matrices(identity, n)]
                if identity.name == "density" and entries <= _MOST_ENTRIES_AS_SQUARES:
                    blocks += [prose("As weighted squares,"), *squares(identity, n)]
        note = "The file result.json holds every matrix exactly, under the name of its proof."
        if omitted:
            note += f" Those that are large or only bound an uncertain term ({omitted}) are not printed."
        return [Heading("Gram matrices"), prose(note), *blocks]


def _identities(record: Record, n: Notation) -> list[Identity]:
    """The proofs that the verifier checked, main ones first. A file may hold others, which prove nothing."""
    main: list[tuple[str, str, bool]] = []
    bounds: list[tuple[str, str, bool]] = []
    claims = claims_of(record, record.weights())
    for claim in sorted(claims, key=lambda claim: claim.name != "density"):
        if claim.name not in record.proofs:
            continue
        left = _left_side(claim.name, n)
        main.append((claim.name, left, False))
        if any(claim.perturbations):
            letter = {"density": n.p, "invariance": r"\mathsf{J}"}.get(claim.name, r"\mathsf{D}")
            main.append((f"{claim.name}.margin", rf"\underline{{{letter}}}", False))
            bounds += [
                (f"{claim.name}.{part}.{index}", f"{letter}_{{{index}}}^{{{sign}}}", True)
                for index, change in enumerate(claim.perturbations, 1)
                if change
                for part, sign in (("plus", "+"), ("minus", "-"))
            ]
    found, number, free = [], 1, 1
    for name, left, auxiliary in main + bounds:
        terms = tuple(term for term in record.proofs[name] if not isinstance(term, GramTerm) or term.basis)
        found.append(Identity(name, left, terms, number, free, auxiliary))
        number += sum(isinstance(term, GramTerm) for term in terms)
        free += sum(not isinstance(term, GramTerm) for term in terms)
    return found


def _left_side(name: str, n: Notation) -> str:
    kind, *parts = name.split(".")
    if kind == "input":
        return rf"\mathsf{{U}}_{{{parts[0]}}}^{{{'+' if parts[1] == 'upper' else '-'}}}"
    if kind == "reach":
        return rf"\mathsf{{R}}_{{{parts[0]}}}"
    return {"density": n.p, "a": n.a, "b": n.b, "invariance": r"\mathsf{J}", "decay": r"\mathsf{D}"}[kind]


def structure(identity: Identity, n: Notation, most: int | None = None) -> Display:
    """The identity in terms of its sums of squares, and any factor of free sign."""
    symbols: dict[bool, list[str]] = {False: [], True: []}
    for number, term in identity.numbered():
        symbols[sp.expand(term.multiplier) != 1].append(f"{n.sigma}_{{{number}}}")
    factors = [term.factor for term in identity.terms if not isinstance(term, GramTerm)]
    free = [
        n.formulas.equation(rf"\mathsf{{h}}_{{{number}}}", factor, WORKING_DIGITS, most)
        for number, factor in enumerate(factors, identity.first_free)
    ]
    terms, weighted = _sum(symbols[False]), _sum(symbols[True] + [equation.left for equation in free])
    if weighted:
        opening, closing = ("(", ")") if len(weighted) > 1 else ("", "")
        terms += enclosed(rf"{'+ ' * bool(terms)}({n.level} - {n.b})\,{opening}", weighted, closing)
    return Display([Equation(identity.left, terms or [("0",)]), *free])


def _sum(symbols: list[str]) -> list[Term]:
    return [("+ " * (index > 0) + symbol,) for index, symbol in enumerate(symbols)]


def matrices(identity: Identity, n: Notation) -> list[Block]:
    """Each of the identity's sums of squares as a basis and a Gram matrix."""
    blocks: list[Block] = []
    for number, term in identity.numbered():
        z, q = rf"\mathbf{{z}}_{{{number}}}", rf"\mathbf{{Q}}_{{{number}}}"
        basis_exact = n.formulas.is_exact(term.basis, WORKING_DIGITS)
        basis: list[Term] = []
        for position, entry in enumerate(term.basis, 1):
            basis += enclosed("", n.formulas.terms(entry, basis_exact), r",\," * (position < len(term.basis)))
        form = Equation(f"{n.sigma}_{{{number}}}", [(rf"{z}^{{\top}}{q}{z}",)])
        blocks.append(Display([form, Equation(z, enclosed("(", basis, r")^{\top}"), basis_exact)]))
        rows = term.gram.tolist()
        exact = all(is_short(entry, WORKING_DIGITS) for row in rows for entry in row)
        blocks.append(SymmetricMatrix(q, [[_entry(entry, exact) for entry in row] for row in rows], exact))
    return blocks


def _entry(number: sp.Rational, exact: bool) -> str:
    if not exact:
        return rounded(number, 4)
    text = latex_number(number)
    return f"{number.p}/{number.q}" if "frac" in text else text


def squares(identity: Identity, n: Notation) -> list[Block]:
    """Each of the identity's sums of squares written out, from the exact LDLᵀ factors of its Gram matrix."""
    from koopsym.sos.algebra.semidefinite import ldl

    equations = []
    for number, term in identity.numbered():
        pairs = [
            (
                sp.QQ.to_sympy(weight),
                sp.Add(*(sp.QQ.to_sympy(entry) * z for entry, z in zip(column, term.basis, strict=True))),
            )
            for weight, column in ldl(exact_matrix(term.gram)) or ()
        ]
        exact = n.formulas.is_exact([part for pair in pairs for part in pair], _SQUARE_DIGITS)
        terms: list[Term] = []
        for weight, root in pairs:
            scale = "" if weight == 1 else number_text(weight, exact) + r"\,"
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
