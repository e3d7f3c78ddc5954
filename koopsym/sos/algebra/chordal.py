"""The maximal cliques of a chordal extension of a graph. A set of nodes is an integer with a bit for each."""

import heapq
from collections.abc import Iterator, Sequence


def members(nodes: int) -> Iterator[int]:
    while nodes:
        lowest = nodes & -nodes
        yield lowest.bit_length() - 1
        nodes ^= lowest


def chordal_cliques(neighbours: Sequence[int]) -> list[int]:
    """Eliminate a node of least degree and join its neighbours, until none is left.

    Every clique of the graph lies in one of those returned, and they have the running intersection property.
    """
    left = {node: others & ~(1 << node) for node, others in enumerate(neighbours)}
    queue = sorted((others.bit_count(), node) for node, others in left.items())
    cliques, covered = [], set()
    while left:
        degree, node = heapq.heappop(queue)
        if node not in left or left[node].bit_count() != degree:
            continue
        others = left.pop(node)
        if (clique := others | 1 << node) not in covered:
            cliques.append(clique)
        if degree == len(left):  # what is left is that one clique
            break
        covered.add(others)
        for other in members(others):
            before, left[other] = left[other], (left[other] | others) & ~(1 << other | 1 << node)
            if left[other].bit_count() != before.bit_count():
                heapq.heappush(queue, (left[other].bit_count(), other))
    return cliques
