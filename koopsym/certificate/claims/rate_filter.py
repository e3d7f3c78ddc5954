"""The certified system is a plant with exactly the stated rate filter, and the law reads no unmeasured rate.

If position′ = rate, then ωs/(s + ω) applied to the position is the state with estimate′ = ω(rate − estimate).
"""

from collections.abc import Iterator

import sympy as sp

from koopsym.certificate.claims.claim import Check, Requirement, check
from koopsym.polynomials.atoms import AtomRing


class RateFilter(Requirement):
    def applies(self) -> bool:
        return bool(self.statement.loop and self.statement.loop.rates)

    def checks(self) -> Iterator[Check]:
        """Each holds for the real equations if they are given, and for every model in the confidence set."""
        statement, weights = self.statement, self.weights
        loop, system = statement.loop, statement.numeric_system
        assert loop is not None
        x, rest, triples = system.states, system.equilibrium.state, loop.estimates(len(system.states))
        _, rates, estimates = zip(*triples, strict=True)
        uncertain = statement.confidence_set.coefficients if statement.confidence_set else ()

        fields = statement.family.cover.fields if statement.family else system.F.row_join(system.G)

        def obeys(row: int, rate: sp.Expr) -> bool:
            return all(entry.row != row for entry in uncertain) and _has_rate(fields[row, :], rate, x)

        exact = all(obeys(position, x[rate]) for position, rate, _ in triples)
        yield check("positions", exact, "the derivative of a position is not exactly its rate")
        exact = all(obeys(e, loop.rate_filter * (x[r] - x[e])) and rest[e] == rest[r] for _, r, e in triples)
        yield check("rate filter", exact, "an estimate does not follow its rate by the stated filter")
        plant = fields[: estimates[0], :]
        mixed = plant.has(*x[estimates[0] :]) or any(
            any(entry.monomial[estimates[0] :]) for entry in uncertain
        )
        yield check("plant", not mixed, "the plant's own equations hold an estimate")
        a, *numerators = weights
        reads = any(a * c.diff(rate) != c * a.diff(rate) for c in numerators for rate in rates)  # ∂(c/a) ≠ 0
        if statement.is_closed:
            reads = sp.Tuple(*statement.controller or ()).has(*(x[rate] for rate in rates))
        yield check("measured states", not reads, "the law reads a rate that is not measured")


def _has_rate(fields: sp.ImmutableMatrix, rate: sp.Expr, states: tuple[sp.Symbol, ...]) -> bool:
    """Whether a row of F and G is `rate`, as a polynomial in the states alone."""
    drift, *gains = fields
    atoms = AtomRing([drift], states)
    return not any(gains) and not atoms.atoms and atoms.quotient(drift) == atoms.quotient(rate)
