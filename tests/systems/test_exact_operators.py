import numpy as np
import pytest
import sympy as sp

import koopsym as ks

x, y = sp.symbols("x y")


def test_the_matrices_of_a_scalar_plant():
    ops = ks.System([x], [x**2 - x], [3]).operators(2)
    assert list(ops.Psi) == [1, x, x**2] and list(ops.C_x) == [0, 1, 0] and ops.exact_degree == 1
    assert ops.L[0].tolist() == [[0, 0, 0], [0, -1, 1], [0, 0, -2]]
    assert ops.L[1].tolist() == [[0, 0, 0], [3, 0, 0], [0, 6, 0]]
    assert ops.divergence == (2 * x - 1, 0) and ops.P[0][1, 1] == 2 * x - 2 and ops.P[1] == ops.L[1]


@pytest.mark.parametrize("seed", range(5))
def test_the_operators_agree_with_plain_calculus(seed):
    generator = np.random.default_rng(seed)

    def polynomial(degree):
        powers = [(i, j) for i in range(degree + 1) for j in range(degree + 1 - i)]
        return sum(sp.Rational(generator.integers(-9, 10), 7) * x**i * y**j for i, j in powers)

    fields = sp.Matrix(2, 3, lambda _, column: polynomial(3 - column))
    ops = ks.System([x, y], fields[:, 0], fields[:, 1:]).operators(5)
    a = polynomial(ops.exact_degree)
    for j in range(3):
        assert ops.C_x.T * ops.L[j] * ops.Psi == fields[:, j]
        flux = (a * fields[:, j]).jacobian([x, y]).trace()
        assert sp.expand((ops.coefficients(a).T * ops.P[j] * ops.Psi)[0] - flux) == 0


@pytest.mark.parametrize(
    ("rate", "degree", "cause"),
    [(sp.sin(x), 3, "polynomial"), (x**3, 2, "at least 3"), (x, 2.5, "whole"), (x, 199, "limit")],
)
def test_operators_that_would_be_wrong_or_huge_are_refused(rate, degree, cause):
    with pytest.raises(ks.InputError, match=cause):
        ks.System([x, y], [y, rate]).operators(degree)
