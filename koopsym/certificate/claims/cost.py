"""Bounds on J = ∫ ℓ dt, with ℓ = q + uᵀRu ≥ 0 in the region, and d·ẋ = F + Gu with d > 0.

Upper: V̇ + ℓ ≤ 0 under the law, which never leaves the region. So the cost up to time T is at most
V(x(0)) − V(x(T)), and V(x(T)) tends to V(0) = 0 or, where not every start is shown to converge, is ≥ 0.

Lower: Ẇ + ℓ ≥ 0 in the region for every input within the limits. So the cost up to time T is at least
W(x(0)) − W(x(T)) for a control that stays there, and W(x(T)) tends to W(0) = 0 if x(T) tends to 0.

Both are about the system in continuous time, with any rate filter among its states. Like the verdict, they
say nothing of a loop's sampling and delay.
"""

from collections.abc import Iterator, Sequence

import sympy as sp
from flint import fmpq, fmpq_mat

from koopsym.certificate.claims.claim import Check, Claim, Domain, Requirement, check
from koopsym.certificate.claims.decrease import pieces
from koopsym.certificate.claims.rates import decrease, least_decrease
from koopsym.certificate.cost import Cost, Running
from koopsym.certificate.proof import definiteness, quadratic_sum
from koopsym.certificate.stability import quadratic_form
from koopsym.certificate.statement import Statement
from koopsym.errors import InputError
from koopsym.polynomials import Poly, degree, lie_derivative, to_poly
from koopsym.polynomials.rings import constant_term, multiply, to_coefficient

SIDES = ("low", "high")


class CostBounds(Requirement):
    def claims(self) -> Iterator[Claim]:
        """q ≥ 0, and the inequalities of the two bounds."""
        statement, weights = self.statement, self.weights
        cost, ring = _stated(statement), statement.b.ring
        running = Running.of(cost.running, statement.model)
        is_plain = is_plainly_nonnegative(running.q)
        yield Claim("cost.running", Domain.REGION, running.q, evident=is_plain, symbol="q")
        V = to_poly(cost.upper, ring)
        for piece in pieces(statement, weights):
            a = piece.weights[0]
            # a²d·(−V̇ − ℓ), since v = a·d·ẋ.
            claim = least_decrease("cost.upper", V, statement, piece.weights)
            excess = multiply(a, claim.nominal) - spending(statement, running, piece.weights)
            changes = tuple(multiply(a, change) for change in claim.perturbations)
            yield piece.restricted(claim._replace(nominal=excess, perturbations=changes), "M")
        if not statement.every_start:
            yield Claim("cost.upper.sign", Domain.REGION, V, symbol="V")
        if cost.lower is not None:
            yield from _lower(statement, cost, running)

    def checks(self) -> Iterator[Check]:
        """R is positive definite, and both bounds are zero at rest."""
        statement = self.statement
        cost = _stated(statement)
        R = Running.of(cost.running, statement.model).R
        yield check("cost of the inputs", definiteness(R) == 1, "it is not positive definite")
        for name, bound in (("upper", cost.upper), ("lower", cost.lower)):
            if bound is not None:
                at_rest = constant_term(to_poly(bound, statement.b.ring))
                yield check(f"cost.{name}(0) = 0", not at_rest, "the bound is not zero at the equilibrium")


def _stated(statement: Statement) -> Cost:
    assert statement.cost is not None
    if statement.level is None:
        raise InputError("bounds on a cost need a region")
    return statement.cost


def is_plainly_nonnegative(q: Poly) -> bool:
    """Whether q is a semidefinite quadratic form plus positive multiples of even powers."""
    others = ((term, value) for term, value in q.items() if sum(term) != 2)
    is_even = all(value > 0 and not any(power % 2 for power in term) for term, value in others)
    return is_even and definiteness(quadratic_form(q)) >= 0


def spending(statement: Statement, running: Running, weights: Sequence[Poly]) -> Poly:
    """a²d·ℓ under the law u = c/a."""
    (a, *c), ring = weights, running.q.ring
    total = multiply(multiply(a, a), running.q) + quadratic_sum(ring, c, running.R)
    if statement.family and statement.is_closed:
        from koopsym.certificate.family.inputs import effort

        inputs = statement.family.members[statement.member].inputs
        total += multiply(multiply(a, a), effort(inputs, running.R, ring.zero))
    return multiply(total, statement.plant.denominator or ring.one)


def _lower(statement: Statement, cost: Cost, running: Running) -> Iterator[Claim]:
    """d·(Ẇ + ℓ) ≥ h + g·u + d·uᵀRu within the limits, and the least of that over u is h − gᵀR⁻¹g/4d."""
    if statement.is_closed:
        raise InputError("a lower bound on the cost is not available for a law that is part of the equations")
    plant, (q, R), ring = statement.plant, running, running.q.ring
    W, d = to_poly(cost.lower, ring), plant.denominator or ring.one
    unforced, g = [ring.one, *[ring.zero] * R.nrows()], []
    if statement.equations:
        h = least_decrease("cost.lower", -W, statement, unforced).nominal
        R = R - _input_errors(statement)
    else:
        h = decrease(-W, plant.nominal, unforced)
    if definiteness(R) != 1:
        raise InputError("the cost of the inputs, less any allowance for errors, is not positive definite")
    prices = cost.prices or [(sp.S.Zero, sp.S.Zero)] * R.nrows()
    if [len(pair) for pair in prices] != [2] * R.nrows():
        raise InputError('"prices" needs a pair for each input')
    for index, (gain, ends) in enumerate(zip(plant.nominal[1:], outer_limits(statement), strict=True)):
        g.append(lie_derivative(gain.components, W))
        for side, sign, end, text in zip(SIDES, (-1, 1), ends, prices[index], strict=True):
            if price := to_poly(text, ring):
                if end is None:
                    raise InputError(f"input {index + 1} has a price for a {side} limit, but no such limit")
                # Within the limit, sign·price·(u − end) ≤ 0 may be added.
                symbol = price_symbol(index + 1, sign)
                yield Claim(f"cost.price.{side}{index + 1}", Domain.REGION, price, symbol=symbol)
                g[-1], h = g[-1] + price * sign, h - price * (sign * end)
    least = multiply(d, h + multiply(d, q)) - quadratic_sum(ring, g, R.inv() / 4)
    yield Claim("cost.lower", Domain.REGION, least, symbol="N")


def price_symbol(j: int, sign: int) -> str:
    """That of the price of input j's low limit, if `sign` is negative, or of its high one."""
    return f"m_{{{j}}}^{{{'-' if sign < 0 else '+'}}}"


def _input_errors(statement: Statement) -> fmpq_mat:
    """S, where uᵀSu is what the inputs add to the terms e²/2λ of Young's bound."""
    plant, count = statement.plant, len(statement.model.inputs)
    total = fmpq_mat(count, count)
    has_errors = any(any(ball.direction) for ball in plant.errors)
    if plant.perturbations or (has_errors and plant.denominator is not None):
        raise InputError("a lower bound on the cost is not available for this enclosure of the equations")
    for ball, balance in zip(plant.errors, statement.balances.get("cost.lower", ()), strict=True):
        for drift, *gains in ball.generators:
            if any(gains) and (drift or max(map(degree, gains)) > 0):
                raise InputError("a lower bound on the cost needs constant bounds on the errors in G")
            row = fmpq_mat(1, count, list(map(constant_term, gains)))
            total += row.transpose() * row / (2 * to_coefficient(balance))
    return total


def outer_limits(statement: Statement) -> list[tuple[fmpq | None, fmpq | None]]:
    """The limits in deviations. Unlike `clip_bounds` they are rounded outwards, to leave no control out."""
    return [
        (
            None if low is None else to_coefficient(low - above),
            None if high is None else to_coefficient(high - below),
        )
        for (low, high), (below, above) in zip(statement.input_intervals, statement.held_ranges, strict=True)
    ]
