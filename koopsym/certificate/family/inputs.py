"""Bounds on the inputs of a law that is part of the equations, from their enclosures."""

from collections.abc import Iterator, Sequence

from flint import fmpq, fmpq_mat

from koopsym.certificate.equations import Equations
from koopsym.certificate.proof import quadratic_sum
from koopsym.errors import InputError
from koopsym.polynomials import Poly
from koopsym.polynomials.rings import multiply

SPARE = fmpq(1, 200)
"""The share of a limit, or of the inputs' cost, that is set aside for errors. Stored proofs depend on it."""


def _parts(inputs: Sequence[Equations], count: int) -> Iterator[tuple[Poly, list[Poly]]]:
    """For each input u, a polynomial p and others eₖ with |u − p| ≤ Σ |eₖ|."""
    if len(inputs) != count:
        raise InputError("a limit or a cost needs an enclosure of each input of the law")
    for equations in inputs:
        if (plant := equations.enclose()).denominator not in (None, 1):
            raise InputError("an input of the law needs a polynomial enclosure")
        errors = [ball.direction[0] * ball.generators[0][0] for ball in plant.errors]
        yield plant.nominal[0].components[0], errors


def room(inputs: Sequence[Equations], count: int, j: int, end: fmpq, sign: int) -> Poly:
    """At most (end − u)·sign for the `j`th input, since Σ |eₖ| ≤ (t + K·Σ eₖ²/t)/2 for any t > 0."""
    p, errors = list(_parts(inputs, count))[j - 1]
    t = SPARE * abs(end) or SPARE
    return (end - p) * sign - ((quadratic_sum(p.ring, errors) * len(errors) / t + t) / 2 if errors else 0)


def effort(inputs: Sequence[Equations], R: fmpq_mat, zero: Poly) -> Poly:
    """At least uᵀRu, which is at most (1 + s)·pᵀRp + (1 + 1/s)·eᵀRe for u = p + e and any s > 0."""
    parts = list(_parts(inputs, R.nrows()))
    total = quadratic_sum(zero.ring, [p for p, _ in parts], R)
    squares = [multiply(e, e) * R[j, j] for j, (_, errors) in enumerate(parts) for e in errors]
    return total * (1 + SPARE) + sum(squares, zero) * (len(squares) * (1 + 1 / SPARE)) if squares else total
