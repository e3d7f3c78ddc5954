"""The Schur-complement solver, on problems whose answer is built in."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import sympy as sp
from scipy import sparse
from threadpoolctl import threadpool_info, threadpool_limits

from koopsym import sos
from koopsym.sos.solvers import schur
from koopsym.sos.solvers.conic import Conic, Outcome, pack_matrix


def planted(seed):
    """Equations of any rank and density, and a complementary pair: the cones' shape, A, x, y and z."""
    generator = np.random.default_rng(seed)
    free, nonnegative = generator.integers(0, 5, 2).tolist()
    sizes = tuple(generator.integers(2, 9, generator.integers(not nonnegative, 4)).tolist())
    used = generator.random(nonnegative) < 0.5
    x, z = [generator.normal(size=free), used * 1.0], [np.zeros(free), ~used * 2.0]
    for size in sizes:
        turn, rank = np.linalg.qr(generator.normal(size=(size, size)))[0], generator.integers(1, size)
        x.append(pack_matrix(turn[:, :rank] @ turn[:, :rank].T))
        z.append(pack_matrix(turn[:, rank:] @ turn[:, rank:].T))
    x, z = np.concatenate(x), np.concatenate(z)
    shape = generator.integers(1, len(x) + 3), len(x)
    matrix = generator.normal(size=shape) * (generator.random(shape) < generator.uniform(0.2, 1))
    matrix = np.vstack([matrix, matrix[:2].sum(axis=0)]) * 10.0 ** generator.integers(
        -2, 3, (shape[0] + 1, 1)
    )
    if free > 1:
        matrix[:, 1] = 2 * matrix[:, 0]
    return (free, nonnegative, sizes), matrix, x, generator.normal(size=len(matrix)), z


def solve(shape, matrix, target, cost):
    problem = Conic(sparse.csc_matrix(matrix), target, cost, *shape)
    return problem, schur.solve(problem, 1e-9, {})


@pytest.mark.parametrize("seed", [*range(40), 158, 201])
def test_a_planted_optimum_is_found(seed):
    shape, matrix, x, y, z = planted(seed)
    problem, answer = solve(shape, matrix, matrix @ x, matrix.T @ y + z)
    assert answer.usable and problem.error(answer.x, answer.dual) < 1e-6
    assert problem.cost @ answer.x == pytest.approx(problem.cost @ x, rel=1e-6, abs=1e-6)
    assert answer.reduced == pytest.approx(problem.cost - matrix.T @ answer.dual, abs=1e-4)


@pytest.mark.parametrize("seed", range(15))
def test_a_planted_contradiction_is_found(seed):
    shape, matrix, x, _, z = planted(seed)
    answer = solve(shape, np.vstack([matrix, z]), np.append(matrix @ x, -1), z)[1]  # z @ x cannot be negative
    assert answer.outcome is Outcome.INFEASIBLE


@pytest.mark.parametrize("seed", range(15))
def test_a_planted_ray_is_found(seed):
    shape, matrix, x, _, z = planted(seed)
    inside = x + z
    matrix = matrix - np.outer(matrix @ inside, inside) / (inside @ inside)
    assert solve(shape, matrix, matrix @ x, -inside)[1].outcome is Outcome.UNBOUNDED


def test_a_free_variable_that_no_equation_holds_is_unbounded():
    assert solve((1, 1, ()), [[0.0, 1.0]], np.ones(1), np.ones(2))[1].outcome is Outcome.UNBOUNDED


def test_an_ill_conditioned_bound_is_proved():
    x, y = sp.symbols("x y")
    found = sos.lower_bound(
        sp.chebyshevt(10, x) + sp.chebyshevt(8, y), [x**2 <= 1, y**2 <= 1], solver="schur"
    )
    assert found.solver == "schur" and -2.001 < found.bound <= -2


def test_concurrent_solves_agree_and_leave_the_blas_threads_as_they_were():
    shape, matrix, x, y, z = planted(1)
    with threadpool_limits(2, "blas"), ThreadPoolExecutor(4) as pool:
        before = threadpool_info()
        answers = list(pool.map(lambda _: solve(shape, matrix, matrix @ x, matrix.T @ y + z)[1], range(8)))
        assert threadpool_info() == before
    assert all((answer.x == answers[0].x).all() for answer in answers)
