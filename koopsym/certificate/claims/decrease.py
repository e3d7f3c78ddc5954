"""b is a strict Lyapunov function in the region, so every start converges and the equilibrium is stable.

A clipped law is continuous, and polynomial on each piece of the region where every input is free or at one
of its limits. The closed pieces cover the region, and b must decrease on each. One claim may stand
for all of them, in which the clipped inputs are variables that are tied to the graph of the saturation.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from koopsym.certificate.claims.claim import Check, Claim, Requirement, check
from koopsym.certificate.claims.limits import rooms
from koopsym.certificate.claims.rates import least_decrease
from koopsym.certificate.statement import Statement
from koopsym.errors import LimitError
from koopsym.polynomials import Poly, ring_of, to_poly
from koopsym.polynomials.rings import constant_term, to_coefficient
from koopsym.systems.system import MAX_STATES

MAX_CLIPPED_INPUTS = 4
"""Of a law that is proved piece by piece."""
ON_GRAPH = "decrease.clipped"


class Piece(NamedTuple):
    """The `weights` of the applied law where each of `sides`, by its symbol, is ≥ 0."""

    weights: tuple[Any, ...]
    sides: dict[str, Any]
    suffix: str = ""
    subscripts: tuple[str, ...] = ()

    def restricted(self, claim: Claim, letter: str) -> Claim:
        """`claim` on this piece alone."""
        symbol = f"{letter}_{{{','.join(self.subscripts)}}}" if self.subscripts else letter
        where, labels = tuple(self.sides.values()), tuple(self.sides)
        return claim._replace(name=claim.name + self.suffix, where=where, symbol=symbol, labels=labels)


def pieces(statement: Statement, weights: Sequence[Any]) -> list[Piece]:
    """The pieces of the law; the first holds the equilibrium."""
    if not statement.has_pieces:
        return [Piece(tuple(weights), {})]
    if sum(ends != (None, None) for ends in statement.clip_bounds) > MAX_CLIPPED_INPUTS:
        raise LimitError(f"more inputs are clipped than the limit of {MAX_CLIPPED_INPUTS}")
    found = [Piece((weights[0],), {})]
    for j, c in enumerate(weights[1:], start=1):
        limits = list(rooms(statement, weights, j))
        cases = [Piece((c,), {room.symbol: room.nominal for _, room in limits})]
        for sign, room in limits:  # where the room is used up, c + sign·room is a times the limit
            suffix, index = (f".low{j}", f"{j}^{{-}}") if sign < 0 else (f".high{j}", f"{j}^{{+}}")
            held, beyond = c + room.nominal * sign, {f"-{room.symbol}": -room.nominal}
            cases.append(Piece((held,), beyond, suffix, (index,)))
        found = [
            Piece(p.weights + q.weights, p.sides | q.sides, p.suffix + q.suffix, p.subscripts + q.subscripts)
            for p in found
            for q in cases
        ]
    return found


def is_on_graph(statement: Statement) -> bool:
    """Whether one proof stands for all the pieces."""
    return statement.has_pieces and ON_GRAPH in statement.proofs


def graph(statement: Statement, weights: Sequence[Poly]) -> Piece:
    """The whole law as one piece, with a variable u for each clipped input.

    u is within its limits, and is below the law c/a only at its upper limit and above it only at its lower.
    """
    inputs = zip(statement.model.inputs, statement.clip_bounds, strict=True)
    clipped = {j: u for j, (u, ends) in enumerate(inputs, start=1) if ends != (None, None)}
    if len(clipped) > MAX_STATES:
        raise LimitError(f"more inputs are clipped than the limit of {MAX_STATES}")
    ring = ring_of([*statement.model.states, *clipped.values()])
    applied, sides = [weight.set_ring(ring) for weight in weights], {}
    for j, symbol in clipped.items():
        u, (low, high) = to_poly(symbol, ring), statement.clip_bounds[j - 1]
        above = ring.one if low is None else u - to_coefficient(low)
        below = ring.one if high is None else to_coefficient(high) - u
        excess, applied[j] = applied[j] - applied[0] * u, applied[0] * u
        sides[f"H_{{{j}}}"] = above * below
        sides[f"H_{{{j}}}^{{-}}"] = excess * above
        sides[f"H_{{{j}}}^{{+}}"] = -excess * below
    return Piece(tuple(applied), sides, ON_GRAPH.removeprefix("decrease"), ("*",))


class Decrease(Requirement):
    def applies(self) -> bool:
        return self.statement.every_start

    def inequalities(self) -> Iterator[Claim]:
        """−∇b·v > 0 away from 0, on each piece."""
        for piece in pieces(self.statement, self.weights):
            yield self._on(piece, self.statement.b)

    def claims(self) -> Iterator[Claim]:
        """On the graph of the saturation if the statement has that proof, and else on each piece."""
        if not is_on_graph(self.statement):
            return self.inequalities()
        whole = graph(self.statement, self.weights)
        return iter([self._on(whole, self.statement.b.set_ring(whole.weights[0].ring))])

    def _on(self, piece: Piece, b: Poly) -> Claim:
        claim = least_decrease("decrease", b, self.statement, piece.weights)
        return piece.restricted(claim._replace(definite=True, weights=piece.weights), "L")

    def checks(self) -> Iterator[Check]:
        """Near the equilibrium nothing is clipped."""
        if self.statement.saturate:
            limits = (rooms(self.statement, self.weights, j) for j in range(1, len(self.weights)))
            inside = all(constant_term(room.nominal) > 0 for sides in limits for _, room in sides)
            yield check("holding input", inside, "a holding input is not strictly within its limits")
