"""The region meets no unsafe set and holds the starts. No trajectory leaves it, so none is ever unsafe."""

from collections.abc import Iterator

from koopsym.certificate.claims.claim import Claim, Domain, Requirement


class UnsafeSets(Requirement):
    def applies(self) -> bool:
        return bool(self.statement.avoid or self.statement.keep)

    def inequalities(self) -> Iterator[Claim]:
        """Where a set's other inequalities hold in the region, its first does not. A hole needs none."""
        statement = self.statement
        for index, (first, *others) in enumerate(statement.unsafe):
            if not (statement.border and -first in statement.sides[1:]):
                one, labels = first.ring.one, tuple(f"g_{{{index + 1},{k + 2}}}" for k in range(len(others)))
                yield Claim(
                    f"safe.{index + 1}",
                    Domain.REGION,
                    -first,
                    strict=(one,),
                    where=tuple(others),
                    symbol=f"S_{{{index + 1}}}",
                    labels=labels,
                )

    def claims(self) -> Iterator[Claim]:
        """To refute several inequalities, a proof may assume the first as well."""
        for claim in self.inequalities():
            where, labels = (*claim.where, -claim.nominal), (*claim.labels, f"-{claim.symbol}")
            yield claim._replace(where=where, labels=labels) if claim.where else claim


class StartSet(Requirement):
    def applies(self) -> bool:
        return bool(self.statement.start)

    def claims(self) -> Iterator[Claim]:
        """Each inequality of the region holds on the start set; that of a hole strictly."""
        where = self.statement.polys_of(self.statement.start)
        labels = tuple(f"q_{{{k + 1}}}" for k in range(len(where)))
        for k, side in enumerate(self.statement.sides):
            strict = (side.ring.one,) * bool(k)
            yield Claim(
                f"start.{k + 1}",
                Domain.EVERYWHERE,
                side,
                strict=strict,
                where=where,
                symbol=f"T_{{{k + 1}}}",
                labels=labels,
            )
