"""Which bases a statement is tried in, from the sparsest to the dense ones, and which are too large."""

import math
from collections.abc import Sequence
from dataclasses import replace

from koopsym.errors import LimitError
from koopsym.sos.compile.bases import dense_bases, parities_of, without_odd_scalars
from koopsym.sos.compile.sparsity import sparse_bases
from koopsym.sos.compile.statement import Bases, Identity, Statement

ALWAYS_DENSE = 45  # the Gram size up to which a dense solve takes about a second at most
_LEAST_GAIN = 3  # bases are tried first if they have this many times fewer Gram entries than the next
_FALLBACK_SIZE = 140  # a fallback may take the work of one Gram matrix of this size,
_SMALL_SIZE = 28  # or have any number of matrices up to this size
_MAX_ENTRIES = 500_000
_MAX_DENSE_BASIS = 4_000  # before sign symmetry; a longer one is not listed just to be measured


def restrictions(statement: Statement) -> list[Statement]:
    """The statements to try in turn. Only one that is not `is_sparse` can show that there is no solution."""
    count = len(statement.variables)
    order = max((identity.degree or 0 for identity in statement.identities), default=0) // 2
    if statement.dense or math.comb(count + order, order) <= ALWAYS_DENSE:
        return [statement]
    choices = [_choices(identity, count) for identity in without_odd_scalars(statement).identities]
    steps = range(max(map(len, choices), default=1))
    pairs = list(zip(statement.identities, choices, strict=True))
    return [
        replace(
            statement, identities=tuple(replace(i, bases=own[min(step, len(own) - 1)]) for i, own in pairs)
        )
        for step in steps
    ]


def _choices(identity: Identity, count: int) -> Sequence[Bases | None]:
    """The bases to try in turn, with None for the dense ones."""
    parities = parities_of(identity, count)
    sizes: dict[Bases | None, list[int]] = {}

    def measured(bases: Bases) -> list[int]:
        return [len(part) for _, basis in bases.squares for part in parities.classes(basis)]

    try:
        dense = dense_bases(identity, _MAX_DENSE_BASIS)
        sizes[None] = measured(dense)
        if max(sizes[None], default=0) <= ALWAYS_DENSE:
            return [None]
    except LimitError:
        dense = None
    sizes.update((bases, measured(bases)) for bases in sparse_bases(identity) if bases != dense)
    entries = {bases: sum(size * (size + 1) // 2 for size in each) for bases, each in sizes.items()}
    if not entries:
        dense_bases(identity)  # no cliques were small enough to list, and this says so
        return [None]
    least = min(entries, key=entries.__getitem__)
    if entries[least] > _MAX_ENTRIES:
        raise LimitError(
            f"even with its sparsity used, {identity.name} needs Gram matrices of size up to "
            f"{max(sizes[least]):,} with {entries[least]:,} entries, above the limit of {_MAX_ENTRIES:,}; "
            "reduce the degree or the number of variables, or pass dense=True to be limited by memory alone"
        )
    # Where sparsity gains little, the dense bases are as affordable as any.
    if None in entries and entries[None] < min(_LEAST_GAIN * entries[least], _MAX_ENTRIES):
        return [None]
    chosen: list[Bases | None] = []
    for bases in sorted(entries, key=lambda each: (each is not None, -entries[each])):
        is_wanted = bases is least or (entries[bases] <= _MAX_ENTRIES and _is_affordable(sizes[bases]))
        if is_wanted and (not chosen or _LEAST_GAIN * entries[bases] <= entries[chosen[-1]]):
            chosen.append(bases)
    return chosen[::-1]


def _is_affordable(sizes: Sequence[int]) -> bool:
    return sum(size**3 for size in sizes if size > _SMALL_SIZE) <= _FALLBACK_SIZE**3
