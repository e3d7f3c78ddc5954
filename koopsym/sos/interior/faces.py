"""Facial reduction: smaller bases for Gram matrices that are singular in every solution.

The faces are guessed from floating point. A wrong guess can lose a proof but never make one, because a
solution on any face is a solution of the whole program.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
from flint import fmpq_mat

from koopsym.sos.algebra.elimination import InconsistentError, TooMuchWorkError, eliminate
from koopsym.sos.algebra.subspaces import complements, pivots_of, precise_complement
from koopsym.sos.algebra.terms import Terms, add_multiple, entry_elements
from koopsym.sos.compile.form import Block, Form, with_blocks
from koopsym.sos.compile.pruning import Contradiction, prune
from koopsym.sos.compile.scaled import ScaledForm
from koopsym.sos.interior.centre import Centre
from koopsym.sos.interior.invariance import invariant_combinations
from koopsym.sos.interior.newton import DIGITS, refined_duals

_NEGLIGIBLE = 1e-5
_MOST_WORK = 2e6  # a face that costs more is a wrong guess at a thin interior, and could take hours


def invariant_face(scaled: ScaledForm) -> ScaledForm:
    """`scaled`, whose bases are monomials, without what its leading forms rule out."""
    combinations = invariant_combinations(scaled.form)
    restricted = restricted_form(scaled.form, scaled.scales, combinations) if combinations else None
    return ScaledForm(*restricted) if restricted else scaled


def diagonal_faces(centre: Centre) -> Iterator[ScaledForm]:
    """Forms without the basis elements whose diagonal entries vanish: the clearest first, then all likely."""
    scaled = centre.scaled
    places = np.flatnonzero(scaled.identity)
    primal, dual = np.abs(centre.homogeneous[places]), centre.dual_grams[places]
    earlier: set[int] = set()
    for size, ratio in ((max(1e-7, 30 * centre.tolerance), 1e3), (_NEGLIGIBLE, 10)):
        dead = {
            entry_elements(scaled.unknowns[place])[0]
            for place in places[(primal < size) & (dual > ratio * primal)]
        }
        if dead != earlier:
            earlier = dead
            with suppress(Contradiction):
                yield ScaledForm(prune(scaled.form, dead), scaled.scales)


def general_faces(centre: Centre) -> Iterator[ScaledForm]:
    """Forms whose bases are rational combinations that avoid the Gram matrices' common kernels."""
    scaled = centre.scaled
    singular = {
        block: kernel for block, kernel in zip(scaled.blocks, kernels(centre), strict=True) if kernel.size
    }
    tried: list[Sequence[fmpq_mat]] = []
    for rows in _guesses(centre, singular) if singular else ():
        if rows not in tried:
            tried.append(rows)
            if face := _restrict(scaled, dict(zip(singular, rows, strict=True))):
                yield face


def _guesses(centre: Centre, singular: dict[Block, np.ndarray]) -> Iterator[Sequence[fmpq_mat]]:
    """The simplest guesses first; then, at more cost, one from a refined solution; then the rest."""
    scaled = centre.scaled

    def rough(errors: tuple[float, ...]) -> Iterator[Sequence[fmpq_mat]]:
        each = (complements(k, scaled.scales[list(block.members)], errors) for block, k in singular.items())
        return zip(*each, strict=True)

    yield from rough((1e-2, 1e-3, 1e-4))
    if duals := refined_duals(centre):
        dual_of = dict(zip(scaled.blocks, duals, strict=True))
        yield tuple(precise_complement(dual_of[b], pivots_of(k)[0], DIGITS - 20) for b, k in singular.items())
    yield from rough((1e-5, 1e-6, 1e-7, 1e-8))


def kernels(centre: Centre) -> list[np.ndarray]:
    """For each block, the directions where the primal matrix vanishes and the dual one clearly does not."""
    scaled, result = centre.scaled, []
    for primal, dual in zip(scaled.grams(centre.homogeneous), scaled.grams(centre.dual_grams), strict=True):
        values, vectors = np.linalg.eigh(primal - dual)
        own = np.abs(np.einsum("ij,ik,kj->j", vectors, primal, vectors))
        result.append(vectors[:, (own < _NEGLIGIBLE) & (-values > 1e3 * own)])
    return result


def restricted_form(
    form: Form, element_scales: np.ndarray, combinations: Mapping[Block, fmpq_mat]
) -> tuple[Form, np.ndarray] | None:
    """Replace each block's basis z by `combinations[block] @ z`; None if that plainly leaves no solution."""
    elements, scales, blocks = list(form.elements), element_scales.tolist(), []
    for block in form.blocks:
        if block in combinations:
            start = len(elements)
            for row in combinations[block].tolist():
                weights = {
                    member: weight for member, weight in zip(block.members, row, strict=True) if weight
                }
                element: Terms = {}
                for member, weight in weights.items():
                    add_multiple(element, form.elements[member], weight)
                elements.append(element)
                scales.append(min(scales[member] / abs(float(weight)) for member, weight in weights.items()))
            block = replace(block, members=tuple(range(start, len(elements))))
        if block.members:
            blocks.append(block)
    try:
        return prune(with_blocks(form, elements, blocks)), np.array(scales)
    except Contradiction:
        return None


def _restrict(scaled: ScaledForm, combinations: Mapping[Block, fmpq_mat]) -> ScaledForm | None:
    restricted = restricted_form(scaled.form, scaled.scales, combinations)
    if restricted is None:
        return None
    face = ScaledForm(*restricted)
    residual = face.matrix @ face.project(np.zeros(len(face.units))) - face.target
    if np.abs(residual).max(initial=0) > 1e-7:
        return None
    try:
        eliminate(face.form.equations(), most_work=_MOST_WORK)
    except (InconsistentError, TooMuchWorkError):
        return None
    return face
