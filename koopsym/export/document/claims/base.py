"""What the write-up asks of each requirement."""

import sympy as sp

from koopsym.certificate.claims import requirements_of
from koopsym.certificate.claims.claim import Claim, Requirement
from koopsym.certificate.plant import closed_loop
from koopsym.certificate.record import Record
from koopsym.certificate.wording.facts import cleared_denominator
from koopsym.certificate.wording.scope import intervals_of
from koopsym.export.document.sections.gram import Identities
from koopsym.export.document.typeset.blocks import Block, Display
from koopsym.export.document.typeset.formulas import MOST_TERMS, WORKING_DIGITS
from koopsym.export.document.typeset.notation import Notation
from koopsym.polynomials import Poly
from koopsym.polynomials.circles import circles_of


class Wording:
    """A requirement in a verified record. Each method gives its share of one part of the write-up."""

    kind: type[Requirement] | None = None
    """The requirement that it words. Its `claims` are that requirement's."""

    def __init__(self, record: Record, notation: Notation, identities: Identities) -> None:
        self.record, self.n, self.identities = record, notation, identities
        self._made = [each for each in requirements_of(record, record.weights()) if type(each) is self.kind]
        self.claims = self.own([claim for each in self._made for claim in each.claims()])
        self.where = "everywhere" if record.level is None else f"on ${notation.region}$"
        # A region with holes lacks their edges.
        self.the_region = f"{'the compact set ' * (not notation.holes)}${notation.region}$"
        self.zero = "identically zero" if record.angles else "the zero polynomial"
        self.is_cleared = bool(record.angles and cleared_denominator(record))
        # On circles, an irrational coefficient is a perturbation of a decimal.
        self.is_rounded = bool(record.plant.perturbations) and not record.robust
        self.intervals = intervals_of(record)
        # The clipping of a law that is part of the equations is covered by a share instead.
        self.has_pieces = record.has_pieces
        self.has_shares = bool(record.family and min(record.family.cover.shares, default=1) < 1)

    def applies(self) -> bool:
        """Whether the record has this requirement."""
        return self.kind is None or bool(self._made)

    def own(self, claims: list[Claim]) -> list[Claim]:
        """Those of its requirement's `claims` that it words, under its own labels."""
        return claims

    def theorem(self) -> str:
        """Its sentences in the theorem, with mathematics between dollar signs."""
        return ""

    def further(self) -> list[Block]:
        """Its part of the theorem that needs displayed formulas, and so comes last."""
        return []

    def remarks(self) -> list[Block]:
        """What follows the theorem, and is no part of it."""
        return []

    def sketch(self) -> str:
        """Its sentences in the short proof, which has no `derivation` and shows no identity."""
        names = ", ".join(f"“{claim.name}”" for claim in self.claims if claim.name in self.record.proofs)
        return f"The further conditions {names} hold." * bool(names)

    def derivation(self) -> list[Block]:
        """The polynomials that its proof is about."""
        return []

    def proof(self) -> list[Block]:
        """Its conditions, each with the identity that shows it."""
        return []

    def conclusion(self) -> str:
        """Why its conditions give its theorem. It ends both the short proof and the full one."""
        return ""

    def appendix(self) -> list[Block]:
        """What is too long to stand where it is used."""
        return []

    def rates(self) -> list[Poly]:
        """The entries of v, one for each state."""
        record = self.record
        rates = closed_loop(record.plant.nominal, record.weights())
        return circles_of(record.model.states, record.angles).field(rates)

    def working(self, *lines: tuple[str, sp.Expr]) -> Display:
        """Intermediate results, which may be rounded and cut short."""
        return Display([self.n.formulas.equation(*line, WORKING_DIGITS, MOST_TERMS) for line in lines])
