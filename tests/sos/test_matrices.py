import random

import pytest
import sympy as sp

from koopsym import sos
from koopsym.errors import InputError

x, y = sp.symbols("x y")


def solved(matrix, where=()):
    program = sos.Program()
    program.add_sos(matrix, where, name="m")
    return program.solve()


def quadratic_form(certificate, matrix):
    vector = sp.Matrix(certificate.variables[-matrix.rows :])
    return (vector.T * matrix * vector)[0]


@pytest.mark.parametrize(
    ("rows", "above", "on"),
    [
        ([[x**2 + 1, x], [x, 1]], [], []),
        ([[x**2, x], [x, 1]], [], []),
        ([[0, 0], [0, x**2]], [], []),
        ([[1, x], [x, 1]], [1 - x**2], []),
        ([[1 + x, y], [y, 1 - x]], [], [x**2 + y**2 - 1]),
    ],
)
def test_a_semidefinite_matrix_is_proved(rows, above, on, check_identity):
    solution = solved(rows, [g >= 0 for g in above] + [sp.Eq(h, 0) for h in on])
    assert solution.status.value == "proved"
    certificate = solution.certificate("m")
    check_identity(certificate, quadratic_form(certificate, sp.Matrix(rows)), above, on)


@pytest.mark.parametrize("where", [[], [x**2 <= 2]])
def test_an_indefinite_matrix_is_not(where):
    assert solved(sp.Matrix([[1, x], [x, 1]]), where).status.value == "infeasible"


@pytest.mark.parametrize("seed", range(5))
def test_a_random_product_is_proved_and_its_deficit_is_not(seed, check_identity):
    generator = random.Random(seed)
    factor = sp.Matrix(2, 3, lambda i, j: sum(generator.randint(-3, 3) * m for m in (1, x, y)))
    matrix = (factor.T * factor).expand()
    certificate = solved(matrix).certificate("m")
    check_identity(certificate, quadratic_form(certificate, matrix))
    assert solved(matrix - sp.eye(3) / 10**9).status.value != "proved"


def test_the_least_eigenvalue_is_bounded_beside_a_later_variable():
    program = sos.Program()
    level = program.scalar("level")
    program.add_sos(sp.Matrix([[1, x], [x, 2]]) - level * sp.eye(2), [x**2 <= 1])
    plain = program.add_sos(sp.Symbol("v0") ** 2 + level)
    program.maximize(level)
    solution = program.solve(tolerance=1e-20)
    assert 0 < ((3 - sp.sqrt(5)) / 2 - solution.proved_objective).evalf(40) < 1e-20
    assert solution.certificate(plain).variables == program.variables == (x, sp.Symbol("v0"))


@pytest.mark.parametrize(("rows", "named"), [([[1, x], [0, 1]], "not symmetric"), ([[1, x]], "square")])
def test_other_matrices_are_refused(rows, named):
    with pytest.raises(InputError, match=named):
        solved(sp.Matrix(rows))
