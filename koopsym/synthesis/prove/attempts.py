"""Which programs are tried for a claim, and in what order: dense or sparse, by pieces or in one."""

import math
from collections.abc import Callable, Iterator

import numpy as np
import scipy.linalg

from koopsym.certificate import Statement
from koopsym.certificate.claims.claim import Claim, Domain
from koopsym.certificate.claims.decrease import MAX_CLIPPED_INPUTS, ON_GRAPH, is_on_graph
from koopsym.certificate.claims.limits import rooms
from koopsym.certificate.claims.rates import least_decrease
from koopsym.certificate.proof import Proof, definiteness
from koopsym.certificate.stability import is_ellipsoid, quadratic_form
from koopsym.polynomials.numeric import float_matrix
from koopsym.polynomials.rings import constant_term, lowest_degree
from koopsym.sos import Program, Solution
from koopsym.synthesis.pose.problem import Problem, basis_size
from koopsym.synthesis.prove import settings
from koopsym.synthesis.prove.cliques import cliques_of, entries
from koopsym.synthesis.prove.coordinates import Coordinates
from koopsym.synthesis.prove.obligations import Obligations, dense_rows
from koopsym.synthesis.prove.sparse import SparseProgram

Attempt = tuple[Program, Callable[[Solution], Iterator[tuple[str, Proof]]]]
"""A program, and how its exact solution becomes entries of `proofs`."""


def has_ellipsoid(statement: Statement) -> bool:
    """Whether its region is one."""
    return statement.is_sublevel_set and statement.level is not None and is_ellipsoid(statement.b)


def clipping_attempts(statement: Statement) -> list[dict[str, Proof]]:
    """The names of proofs that choose a clipped law's claims, for each attempt in turn.

    Many pieces give way to a proof that no limit is reached, or else to one on the saturation's graph.
    """
    if not statement.has_pieces or is_on_graph(statement) or "decrease" in statement.proofs:
        return [{}]
    weights, is_round = statement.weights(), has_ellipsoid(statement)
    work = _work_of_pieces(
        statement, dense_rows(least_decrease("decrease", statement.b, statement, weights).nominal)
    )
    within = {room.name: () for j in range(1, len(weights)) for _, room in rooms(statement, weights, j)}
    fewer: list[dict[str, Proof]] = [{**within}, {ON_GRAPH: ()}] if is_round else [{**within}]
    is_affordable = work <= settings.MOST_PIECES or (work < math.inf and not is_round)
    return fewer * (work > settings.CHEAP_PIECES) + [{}] * is_affordable


def has_too_many_pieces(problem: Problem) -> bool:
    """Whether a law that is sought could be proved only on the saturation's graph.

    That proof is a sector condition, which gains little on the best law that stays within the limits. So
    the search looks for that one.
    """
    is_clipped = problem.design.saturate and any(problem.is_free)
    return is_clipped and _work_of_pieces(problem.statement, problem.gram_size(1)) > settings.MOST_PIECES


def _work_of_pieces(statement: Statement, rows: int) -> float:
    """The entries of a clipped law's proofs, of so many `rows` each. One input's count for nothing."""
    cases = [
        1 + sum(end is not None for end in ends) for ends in statement.clip_bounds if ends != (None, None)
    ]
    if len(cases) > MAX_CLIPPED_INPUTS:
        return math.inf
    return math.prod(cases) * min(rows, settings.FALLBACK_ROWS) ** 2 * (len(cases) > 1)


def attempts(
    claim: Claim, statement: Statement, coordinates: Coordinates, points: np.ndarray
) -> Iterator[Attempt]:
    """A sparse program where the dense one is slow; then that, with ever more room, if it is affordable.

    The `coordinates` are the region's, and the `points` lie in the claim's set.
    """
    ring, rows = claim.nominal.ring, dense_rows(claim.nominal)
    if ring != statement.ring:
        coordinates = Coordinates.fitting(_spread(statement, points), ring)
        rows = max(rows, basis_size(ring.ngens, settings.GRAPH_DEGREE // 2))
    cheap_rows = settings.CHEAP_PIECE_ROWS if claim.where else settings.CHEAP_ROWS
    if rows > cheap_rows and _may_be_sparse(claim, statement):
        cliques, most_rows = (
            cliques_of(claim, statement),
            settings.MAX_REGIONAL_GRAM if claim.weights else settings.MAX_BOUND_GRAM,
        )
        if cliques is not None and entries(cliques) <= settings.SPARSE_SHARE * rows**2:
            sparse = SparseProgram(claim, statement, cliques, _spread(statement, points))
            yield sparse.program, sparse.proofs
            if claim.weights and claim.where:  # one of many pieces
                most_rows = settings.FALLBACK_ROWS
        if rows > most_rows:
            return
    degrees: list[int] = []
    for room in (0, 1):
        program = Program(ring.symbols)
        obligations = Obligations(program, statement, coordinates, room)
        obligations.pose(claim)
        if obligations.degrees != degrees:
            yield program, obligations.proofs
        degrees = obligations.degrees


def _may_be_sparse(claim: Claim, statement: Statement) -> bool:
    """Cliques are paid for by the claim's lowest terms, which must leave something in every direction."""
    if claim.domain is not Domain.REGION or claim.on or any(claim.perturbations):
        return False
    is_flat = lowest_degree(claim.nominal) >= 2 and definiteness(quadratic_form(claim.nominal)) == 0
    return has_ellipsoid(statement) and (bool(claim.where) or not is_flat)


def _spread(statement: Statement, points: np.ndarray) -> np.ndarray:
    """The inverse form of the ellipsoid, and then the squared size of any inputs among the variables."""
    inputs = np.abs(points[:, statement.ring.ngens :]).max(axis=0, initial=0)
    reach = float_matrix(quadratic_form(statement.b).inv() * constant_term(statement.sides[0]))
    return scipy.linalg.block_diag(reach, np.diag(np.where(inputs > 0, inputs, 1) ** 2))
