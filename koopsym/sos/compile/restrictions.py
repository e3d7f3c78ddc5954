"""Which bases a statement is tried in, from the sparsest to the dense ones, and which are too large."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache

from koopsym.errors import LimitError
from koopsym.sos.compile.bases import dense_bases, parities_of, without_odd_scalars
from koopsym.sos.compile.sparsity import sparse_bases
from koopsym.sos.compile.statement import Bases, Identity, Statement

ALWAYS_DENSE = 45  # the Gram size up to which a dense solve takes about a second at most
_LEAST_GAIN = 3  # bases are tried first if they have this many times fewer Gram entries than the next
_DENSE_SIZE, _SPARSE_SIZE = 200, 140  # a fallback may take the work of one Gram matrix of this size,
_SMALL_SIZE = 28  # beside any number of matrices up to this size,
_FALLBACK_RATIO = 10  # or have this many times the entries of the smallest bases
_MAX_ENTRIES = 500_000
_MAX_DENSE_BASIS = 4_000  # before sign symmetry; a longer one is not listed just to be measured


def restrictions(statement: Statement) -> list[Statement]:
    """The statements to try in turn. Only one that is not `is_sparse` can show that there is no solution."""
    count = len(statement.variables)
    order = max((identity.degree or 0 for identity in statement.identities), default=0) // 2
    if statement.dense or math.comb(count + order, order) <= ALWAYS_DENSE:
        return [statement]
    choices = [_choices(identity, count) for identity in without_odd_scalars(statement).identities]

    def at(step: int) -> Statement:
        pairs = zip(statement.identities, choices, strict=True)
        identities = (replace(identity, bases=own[min(step, len(own) - 1)]) for identity, own in pairs)
        return replace(statement, identities=tuple(identities))

    return [at(step) for step in range(max(map(len, choices)))]


def _choices(identity: Identity, count: int) -> Sequence[Bases | None]:
    """The bases to try in turn, with None for the dense ones."""
    classes = cache(parities_of(identity, count).classes)
    sizes: dict[Bases | None, list[int]] = {}

    def measured(bases: Bases) -> list[int]:
        return [len(part) for _, basis in bases.squares for part in classes(basis)]

    with suppress(LimitError):
        sizes[None] = measured(dense_bases(identity, _MAX_DENSE_BASIS))
        if max(sizes[None], default=0) <= ALWAYS_DENSE:
            return [None]
    sizes.update((bases, measured(bases or dense_bases(identity))) for bases in sparse_bases(identity))
    if not sizes:
        return [None]  # building these says why they are too large
    entries = {bases: sum(size * (size + 1) // 2 for size in each) for bases, each in sizes.items()}
    least = min(entries, key=entries.__getitem__)
    if entries[least] > _MAX_ENTRIES:
        raise LimitError(
            f"{identity.name} needs Gram matrices of size up to {max(sizes[least]):,}, with "
            f"{entries[least]:,} entries in the smallest bases found, and the limit is {_MAX_ENTRIES:,}; "
            "reduce the degree or the number of variables, or pass dense=True to be limited by memory alone"
        )

    def is_affordable(bases: Bases | None) -> bool:
        work = sum(size**3 for size in sizes[bases] if size > _SMALL_SIZE)
        most = (_DENSE_SIZE if bases is None else _SPARSE_SIZE) ** 3
        is_near = entries[bases] <= _FALLBACK_RATIO * entries[least]
        return entries[bases] <= _MAX_ENTRIES and (work <= most or is_near)

    chosen: list[Bases | None] = []
    for each in sorted(filter(is_affordable, entries), key=lambda each: (each is not None, -entries[each])):
        if not chosen or _LEAST_GAIN * entries[each] <= entries[chosen[-1]]:
            chosen.append(each)
    return chosen[::-1]
