"""The maximal cliques of a chordal extension of a graph. A set of nodes is an integer with a bit for each."""

import heapq
from collections.abc import Iterator, Sequence


def members(nodes: int) -> Iterator[int]:
    while nodes:
        lowest = nodes & -nodes
        yield lowest.bit_length() - 1
        nodes ^= lowest


def chordal_cliques(neighbours: Sequence[int], merge: bool = False) -> list[int]:
    """Cliques with the running intersection property, such that every clique of the graph lies in one.

    With `merge`, a clique joins its parent in the clique tree if one matrix is less work than the two.
    """
    later = _eliminated(neighbours)
    position = {node: place for place, node in enumerate(later)}
    cliques: list[int] = []
    home: dict[int, int] = {}  # the place of the clique that holds a node and its later neighbours
    for node, others in reversed(later.items()):
        own, home[node] = others | 1 << node, len(cliques)
        if others:
            parent = home[min(members(others), key=position.__getitem__)]
            apart, together = _work(own) + _work(cliques[parent]), _work(own | cliques[parent])
            if cliques[parent] == others or (merge and together <= apart):
                home[node] = parent
                cliques[parent] |= own
                continue
        cliques.append(own)
    return cliques[::-1]


def _work(clique: int) -> int:
    """A solver factorises a matrix with a row for each entry."""
    return clique.bit_count() ** 6


def _eliminated(neighbours: Sequence[int]) -> dict[int, int]:
    """Remove a node of least degree and join its neighbours, in turn: each node, with those neighbours."""
    left = {node: others & ~(1 << node) for node, others in enumerate(neighbours)}
    queue = sorted((others.bit_count(), node) for node, others in left.items())
    later = {}
    while left:
        degree, node = heapq.heappop(queue)
        if node not in left or left[node].bit_count() != degree:
            continue
        later[node] = others = left.pop(node)
        if degree == len(left):  # what is left is one clique
            return later | {other: others >> other + 1 << other + 1 for other in members(others)}
        for other in members(others):
            before, left[other] = left[other], (left[other] | others) & ~(1 << other | 1 << node)
            if left[other].bit_count() != before.bit_count():
                heapq.heappush(queue, (left[other].bit_count(), other))
    return later
