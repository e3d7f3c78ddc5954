"""The density's proof on an ellipsoid, from that of the decrease and with no large solve.

With L = −∇b·v and ∇·v + M ≥ 0 on the region, p = (αL − Mb) + b·(∇·v + M). For a large α, the definite blocks
in the proof of L have Mb to spare.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy.linalg
import sympy as sp
from flint import fmpq

from koopsym.certificate import GramTerm
from koopsym.certificate.plant import combine
from koopsym.certificate.proof import Proof, exact_matrix
from koopsym.certificate.record import Record
from koopsym.certificate.stability import quadratic_form
from koopsym.polynomials import lie_derivative
from koopsym.polynomials.numeric import float_matrix
from koopsym.polynomials.rounding import ceil_significant
from koopsym.synthesis.prove import settings


def with_density(record: Record, bound: fmpq, divergence: Proof) -> Record | None:
    """`record` with an α and its proof, not yet verified, given the proof that ∇·v + `bound` ≥ 0."""
    assert record.density is not None
    terms = [term for term in record.proofs["decrease"] if isinstance(term, GramTerm)]
    shares = list(_shares(record, terms, bound))
    try:
        ratio = max(
            scipy.linalg.eigvalsh(*(float_matrix(exact_matrix(each)) for each in (share, term.gram)))[-1]
            for term, share in zip(terms, shares, strict=True)
            if not share.is_zero_matrix
        )
    except (np.linalg.LinAlgError, ValueError):
        return None
    alpha = ceil_significant(max(settings.ALPHA_SPARE * ratio, record.ring.ngens + 1), 1)
    proof = (
        *(replace(term, gram=term.gram * alpha - share) for term, share in zip(terms, shares, strict=True)),
        *(replace(term, gram=term.gram * alpha) for term in _error_terms(record)),
        *(replace(term, multiplier=record.b.as_expr() * term.multiplier) for term in divergence),
    )
    density = replace(record.density, alpha=alpha)
    return replace(record, density=density, proofs={**record.proofs, "density": proof})


def _shares(record: Record, terms: list[GramTerm], bound: fmpq) -> Iterator[sp.ImmutableMatrix]:
    """`bound`·b on the terms' bases. Each state's row is in the first plain block that holds the state."""
    form, left = quadratic_form(record.b) * bound, {x: k for k, x in enumerate(record.ring.symbols)}
    for term in terms:
        own = {row: left.pop(z) for row, z in enumerate(term.basis) if term.multiplier == 1 and z in left}
        share = {(i, j): sp.QQ.to_sympy(form[own[i], own[j]]) for i in own for j in own}
        yield sp.ImmutableMatrix(sp.SparseMatrix(*term.gram.shape, share))


def _error_terms(record: Record) -> Iterator[GramTerm]:
    """The squares that Young's inequality took off L, which the density of the model does not lose."""
    weights = record.weights()
    for ball, balance in zip(record.plant.errors, record.balances.get("decrease", ()), strict=True):
        errors = [combine(weights, generator).as_expr() for generator in ball.generators]
        slope = lie_derivative(ball.direction, record.b).as_expr()
        gram = sp.ImmutableMatrix(sp.diag(balance / 2, *[1 / (2 * balance)] * len(errors)))
        yield GramTerm(sp.S.One, (slope, *errors), gram)
