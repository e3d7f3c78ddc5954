"""Which combinations of polynomials can be non-negative, as far as their Newton polytopes tell."""

from collections.abc import Iterable

import numpy as np

from koopsym.errors import LimitError
from koopsym.polynomials import Monomial, Poly
from koopsym.sos.algebra.terms import pack
from koopsym.sos.compile.bases import MAX_BASIS, newton_basis
from koopsym.synthesis.start import settings

Images = tuple[Poly, ...]
"""What one unknown coefficient contributes to each of several polynomials that must be non-negative."""


def without_odd_vertices(basis: list[Images]) -> list[Images]:
    """A basis of a subspace that still holds every combination whose polynomials are all non-negative.

    A vertex of such a polynomial's Newton polytope is an even monomial. So the coefficient of an odd vertex
    is zero, which eliminates an unknown, the last that has it, and may expose further vertices.
    """
    generator, before = np.random.default_rng(0), None
    while basis and len(basis) != before:
        before = len(basis)
        for index in range(len(basis[0])):
            for vertex in _odd_vertices({term for images in basis for term in images[index]}, generator):
                if holders := [images for images in basis if vertex in images[index]]:
                    pivot = holders[-1]
                    basis = [_cancel(images, pivot, index, vertex) for images in basis if images is not pivot]
    return basis


def _cancel(images: Images, pivot: Images, index: int, term: Monomial) -> Images:
    if term not in images[index]:
        return images
    ratio = images[index][term] / pivot[index][term]
    return tuple(own - other * ratio for own, other in zip(images, pivot, strict=True))


def _odd_vertices(support: set[Monomial], generator: np.random.Generator) -> list[Monomial]:
    """Some of them: those that lie furthest along a random direction, or along one near their own."""
    if not (odd := [term for term in sorted(support) if any(power % 2 for power in term)]):
        return []
    terms = sorted(support)
    points, own = np.array(terms, dtype=float), generator.choice(odd, settings.VERTEX_DIRECTIONS)
    noise = generator.standard_normal(own.shape)
    furthest = (np.vstack([noise, own + noise / own.shape[1]]) @ points.T).argmax(axis=1)
    return sorted({terms[index] for index in furthest}.intersection(odd))


def gram_rows(polys: Iterable[Poly]) -> int:
    """The most rows that the Gram matrix of a combination of `polys` needs."""
    try:
        return (
            len(newton_basis(support)) if (support := {pack(term) for poly in polys for term in poly}) else 0
        )
    except LimitError:
        return MAX_BASIS
