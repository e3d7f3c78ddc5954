"""The poles that no feedback moves, exactly. A refusal that rests on them is a claim too."""

from typing import Any

from flint import fmpq, fmpq_mat

from koopsym.certificate.plant import closed_loop
from koopsym.certificate.stability import jacobian
from koopsym.polynomials.rings import constant_term
from koopsym.synthesis.problem import Problem


def state_matrix(problem: Problem) -> fmpq_mat:
    """A of the model's linearisation, with a fixed controller as part of it."""
    weights = problem.base_weights
    return jacobian(closed_loop(problem.plant.nominal, weights)) / constant_term(weights[0])


def unreached_part(problem: Problem) -> fmpq_mat:
    """A matrix whose eigenvalues are the poles that no input can move."""
    A = state_matrix(problem)
    count, gains = A.nrows(), [] if problem.fixed else problem.plant.nominal[1:]
    directions = [[constant_term(entry) for entry in gain.components] for gain in gains]
    reached: list[list[fmpq]] = []
    while directions:
        echelon, rank = fmpq_mat(reached + directions).rref()
        if rank == len(reached):
            break
        reached = echelon.tolist()[:rank]
        directions = (fmpq_mat(reached) * A.transpose()).tolist()
    # In a basis that starts with the reached directions, A is block triangular.
    pivots = {next(index for index, entry in enumerate(row) if entry) for row in reached}
    others = [[fmpq(int(i == j)) for j in range(count)] for i in range(count) if i not in pivots]
    basis = fmpq_mat(reached + others).transpose()
    rows = basis.solve(A * basis).tolist()[len(reached) :]
    return fmpq_mat(len(others), len(others), [entry for row in rows for entry in row[len(reached) :]])


def rightmost_pole(matrix: fmpq_mat) -> float:
    """The largest real part of an eigenvalue. It is 0 unless ball arithmetic proves its sign."""
    roots: list[Any] = matrix.charpoly().complex_roots()
    parts = (root.real for root, _multiplicity in roots)
    return max((float(part) if part > 0 or part < 0 else 0.0 for part in parts), default=-float("inf"))
