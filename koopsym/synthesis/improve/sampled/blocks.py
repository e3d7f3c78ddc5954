"""In many states, b and the law keep to the plant's own structure, so they are short and quick to find."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from koopsym.polynomials import Monomial
from koopsym.synthesis.improve import settings
from koopsym.synthesis.pose.problem import Problem
from koopsym.systems.linearisation import Regulator


def joined_states(problem: Problem, regulator: Regulator | None) -> np.ndarray:
    """Which pairs of states lie in one block: LQR's value joins them. A set may join any."""
    design, count = problem.design, len(problem.model.states)
    if (
        count <= settings.PRICED_STATES
        or not regulator
        or design.b
        or design.start
        or problem.statement.unsafe
    ):
        return np.ones((count, count), dtype=bool)
    sizes = np.sqrt(np.diag(regulator.P))
    blocks = connected_components(np.abs(regulator.P) > settings.UNJOINED * np.outer(sizes, sizes))[1]
    return blocks[:, None] == blocks


def fewer_terms(
    problem: Problem, terms: list[tuple[Monomial, int]], joined: np.ndarray
) -> list[tuple[Monomial, int]]:
    """Of a law's `terms`, the linear ones in the blocks that an input drives, and the others if they are few.

    Beyond that it keeps those of F, which it may cancel, unless a degree was asked for.
    """
    design, (drift, *gains) = problem.design, problem.plant.nominal
    driven = [joined @ [bool(entry) for entry in gain.components] for gain in gains]
    is_dense = len(terms) <= settings.MOST_LAW_TERMS or design.controller_degree or design.a_degree
    own = set().union(*drift.components)
    return [
        (term, j)
        for term, j in terms
        if (
            not j or joined.all() or driven[j - 1][term.index(1)]
            if sum(term) == 1
            else is_dense or term in own
        )
    ]
