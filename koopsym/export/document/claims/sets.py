"""No solution from the region is ever unsafe, and the region holds the starts."""

import re
from collections.abc import Iterable

import sympy as sp

from koopsym.certificate.claims import sets
from koopsym.certificate.claims.claim import Claim
from koopsym.export.document.claims.base import Wording
from koopsym.export.document.sections.sets import KEPT, STARTS, avoided
from koopsym.export.document.typeset.blocks import Block, prose
from koopsym.polynomials import Poly
from koopsym.systems.intervals import joined


class _Sets(Wording):
    letter: str
    """Of a set's polynomials. The verifier's own would clash with those of an enclosure."""

    def own(self, claims: list[Claim]) -> list[Claim]:
        return [
            claim._replace(labels=tuple(re.sub("^[a-z]", self.letter, label) for label in claim.labels))
            for claim in claims
        ]

    @property
    def region(self) -> str:
        return "the state space" if self.record.level is None else f"${self.n.region}$"

    def defined(self, named: Iterable[tuple[str, Poly]]) -> Block:
        return self.working(*((self.n.symbol(name), poly.as_expr()) for name, poly in named))

    def rounding(self, subject: str) -> str:
        """The polynomials are in deviations, where a coefficient may have become irrational."""
        record = self.record
        given = (x for each in (*record.avoid, record.keep, record.start) for pair in each for x in pair.args)
        parts = sp.preorder_traversal(sp.Tuple(*record.model.equilibrium.state, *given))
        is_irrational = any(part.is_number and not part.is_Rational for part in parts)
        return f" Any irrational coefficient is rounded so as to enlarge {subject}." * is_irrational


class UnsafeSets(_Sets):
    kind = sets.UnsafeSets
    letter = "A"

    def theorem(self) -> str:
        names = [f"${name}$" for name in avoided(self.record)]
        subject = f"solution that starts in {self.region}"
        text = f"No {subject} ever enters {joined(names, 'or')}." if names else ""
        return (text + f" Every {subject} is in ${KEPT}$ at all times." * bool(self.record.keep)).strip()

    def sketch(self) -> str:
        return f"Moreover, {self._safe()}."

    def _safe(self) -> str:
        record = self.record
        facts = ["meets no set to avoid"] * bool(record.avoid) + [f"lies in ${KEPT}$"] * bool(record.keep)
        return f"{self.region} {joined(facts)}"

    def proof(self) -> list[Block]:
        record, n, blocks = self.record, self.n, list[Block]()
        names = [f"${name}$" for name in avoided(record)]
        several = len(record.keep) > 1
        names += [
            f"the set where {f'inequality {k}' if several else 'the inequality'} of ${KEPT}$ fails"
            for k in range(1, len(record.keep) + 1)
        ]
        claims = {claim.name: claim for claim in self.claims}
        holes = []
        for k, (name, (first, *rest)) in enumerate(zip(names, record.unsafe, strict=True), 1):
            if (claim := claims.get(f"safe.{k}")) is None:
                holes.append(rf"${n.holes[record.sides[1:].index(-first)]} \le 0$ on {name}")
                continue
            symbol, others = n.symbol(claim.symbol), list(zip(claim.labels, rest, strict=False))
            conditions = joined([rf"${symbol} \le 0$", *(rf"${n.symbol(x)} \ge 0$" for x, _ in others)])
            blocks += [
                prose(f"Throughout {name}, {conditions}, with"),
                self.defined([(claim.symbol, claim.nominal), *others]),
                prose(f"But ${symbol} > 0$ {self.where}{' wherever all that holds' * bool(others)}:"),
                *self.identities.shown([claim]),
            ]
        text = f" By definition it has no point in a hole, and {joined(holes)}." if holes else ""
        return [
            prose(f"We show that {self._safe()}.{text}{self.rounding('an unsafe set')}", "Safety."),
            *blocks,
        ]


class StartSet(_Sets):
    kind = sets.StartSet
    letter = "X"

    def theorem(self) -> str:
        return f"The set ${STARTS}$ lies in {self.region}."

    def sketch(self) -> str:
        return f"Each inequality that defines {self.region} holds on ${STARTS}$." * bool(self.claims)

    def proof(self) -> list[Block]:
        if not self.claims:
            return []
        n, first = self.n, self.claims[0]
        sides = [rf"$\mathsf{{T}}_{{1}} = {n.level} - {n.height}$ is non-negative"]
        sides += [rf"$\mathsf{{T}}_{{{k}}} = {hole}$ is positive" for k, hole in enumerate(n.holes, 2)]
        conditions = joined(rf"${n.symbol(label)} \ge 0$" for label in first.labels)
        return [
            prose(f"Throughout ${STARTS}$, {conditions}, with", "Starts."),
            self.defined(zip(first.labels, first.where, strict=True)),
            prose(
                f"There {joined(sides)}, so ${STARTS}$ lies in ${n.region}$."
                + self.rounding("the set of starts")
            ),
            *self.identities.shown(self.claims),
        ]
