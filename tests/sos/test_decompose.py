import itertools
import random

import pytest
import sympy as sp

from koopsym import sos
from koopsym.errors import InputError, LimitError

x, y, z, w = sp.symbols("x y z w")
MOTZKIN = x**4 * y**2 + x**2 * y**4 + 1 - 3 * x**2 * y**2
ROBINSON = (
    x**6
    + y**6
    + z**6
    + 3 * x**2 * y**2 * z**2
    - sum(a**4 * b**2 for a, b in itertools.permutations((x, y, z), 2))
)
CHOI_LAM = w**4 + x**2 * y**2 + y**2 * z**2 + z**2 * x**2 - 4 * x * y * z * w
SCHEIDERER = (
    x**4
    + x * y**3
    + y**4
    - 3 * x**2 * y * z
    - 4 * x * y**2 * z
    + 2 * x**2 * z**2
    + x * z**3
    + y * z**3
    + z**4
)
HORN = (sum(s**2 for s in sp.symbols("h:5"))) ** 2 - 4 * sum(
    sp.Symbol(f"h{i}") ** 2 * sp.Symbol(f"h{(i + 1) % 5}") ** 2 for i in range(5)
)

SQUARES = {
    "zero": sp.S.Zero,
    "seven": sp.S(7),
    "one square": (3 * x - 7 * y) ** 2,
    "square of a quadratic": (x**2 + x + 1) ** 2,
    "Parrilo's quartic": 2 * x**4 + 2 * x**3 * y - x**2 * y**2 + 5 * y**4,
    "Motzkin times a form": MOTZKIN * (x**2 + y**2),
    "Motzkin times a definite polynomial": MOTZKIN * (1 + x**2 + y**2),
    "Robinson times a form": ROBINSON * (x**2 + y**2 + z**2),
    "Choi-Lam times a form": CHOI_LAM * (x**2 + y**2 + z**2 + w**2),
    "Horn times a form": HORN * sum(s**2 for s in sp.symbols("h:5")),
    "means of four": x**4 + y**4 + z**4 + w**4 - 4 * x * y * z * w,
    "Rosenbrock": 100 * (y - x**2) ** 2 + (1 - x) ** 2,
    "irrational zeros": (x**2 - 2) ** 2 + (y**2 - 3) ** 2 + (x * y - z) ** 2,
    "barely definite": (x - y) ** 2 + y**2 / 10**12,
    "uneven scales": (x / 10**6 - 10**5 * y) ** 2 + (x / 10**6) ** 4 + 1,
    "clustered roots": sp.prod((x - 1000 - i) ** 2 for i in range(3)) + sp.Rational(1, 1000),
}


@pytest.mark.parametrize("name", SQUARES)
def test_sums_of_squares_are_proved(name, check_identity):
    found = sos.decompose(sp.expand(SQUARES[name]))
    assert found.status.value == "proved", found
    check_identity(found.certificate, SQUARES[name])
    assert sp.expand(sum(weight * root**2 for weight, root in found.squares) - SQUARES[name]) == 0
    assert found.certificate.residual == 0


@pytest.mark.parametrize(
    ("polynomial", "named"),
    [(-1, "constant term"), (x * y, "x*y"), (x**3 * y + y**2 + 1, "x**3*y"), (MOTZKIN, "x**2*y**2")],
)
def test_structure_refutes_without_a_solver(polynomial, named):
    found = sos.decompose(polynomial)
    assert (found.status.value, found.solver, found.squares) == ("not_sos", "none", [])
    assert named in found.reason


@pytest.mark.parametrize("polynomial", [CHOI_LAM, HORN, (x - y) ** 2 - y**2 / 10**12, x**4 - 3 * x + 2])
def test_other_polynomials_are_refuted(polynomial):
    assert sos.decompose(polynomial).status.value == "not_sos"


def test_a_dual_certificate_separates_robinson_from_every_square():
    found = sos.decompose(ROBINSON)
    assert found.status.value == "not_sos"
    cubics = [sp.prod(factors) for factors in itertools.combinations_with_replacement((x, y, z), 3)]
    moments = sp.Matrix([[found.functional.get(a * b, 0) for a in cubics] for b in cubics])
    assert all(value >= 0 for value in (-moments).to_DM().charpoly())
    terms = ROBINSON.as_coefficients_dict().items()
    assert sum(value * found.functional.get(monomial, 0) for monomial, value in terms) < 0


def test_squares_that_need_irrational_numbers_are_neither_proved_nor_refuted():
    found = sos.decompose(SCHEIDERER)
    assert found.status.value in ("numerical", "unknown")
    assert found.certificate is None or r"\approx" in found.latex()


def test_sign_symmetry_splits_the_gram_matrix():
    blocks = sos.decompose(1 + x**4 + x * y + y**4 + z**2).blocks
    expected = [{1, x**2, x * y, y**2}, {x, y}, {z}]
    assert sorted((set(block.monomials) for block in blocks), key=len, reverse=True) == expected


def test_the_newton_polytope_bounds_the_basis():
    found = sos.decompose(1 + x**4 * y**2 + x**2 * y**4 + x**2 * y**2)
    assert {m for block in found.blocks for m in block.monomials} == {1, x * y, x**2 * y, x * y**2}


@pytest.mark.parametrize(("solver", "limit"), [("clarabel", "max_iter"), ("scs", "max_iters")])
def test_a_stalled_solver_decides_nothing(solver, limit):
    assert (
        sos.decompose(ROBINSON * (x**2 + 2 * y**2 + z**2), solver=solver, options={limit: 1}).status.value
        == "unknown"
    )


def random_squares(generator, through=None):
    """A sum of a few random squares, which all vanish at the point `through` if there is one."""
    variables = (x, y, z)[: generator.randint(1, 3)]
    monomials = sorted(sp.itermonomials(variables, generator.randint(1, 2)), key=sp.default_sort_key)
    roots = [sum(generator.randint(-5, 5) * m for m in monomials) for _ in range(generator.randint(1, 6))]
    return sp.expand(sum((root - (root.subs(through) if through else 0)) ** 2 for root in roots))


@pytest.mark.parametrize("seed", range(30))
def test_random_sums_of_squares_are_proved(seed, check_identity):
    polynomial = random_squares(random.Random(seed))
    found = sos.decompose(polynomial)
    assert found.status.value == "proved"
    check_identity(found.certificate, polynomial)


@pytest.mark.parametrize("seed", range(20))
def test_a_polynomial_with_a_negative_value_is_never_proved(seed):
    generator = random.Random(seed)
    point = {symbol: sp.Rational(generator.randint(-6, 6), 3) for symbol in (x, y, z)}
    polynomial = random_squares(generator, point) - sp.Rational(1, 10 ** generator.randint(0, 15))
    assert polynomial.subs(point) < 0
    found = sos.decompose(polynomial)
    assert found.status.value != "proved"
    if found.counterexample:
        assert polynomial.subs(found.counterexample) < 0


def test_floats_are_read_as_the_decimals_that_were_typed(check_identity):
    check_identity(sos.decompose(x**2 - 0.2 * x + 0.01).certificate, (x - sp.Rational(1, 10)) ** 2)


def test_squares_and_gram_matrices_are_typeset():
    found = sos.decompose((x - 2 * sp.Symbol("theta")) ** 2)
    assert r"\theta" in found.latex() and r"\right)^{2}" in found.latex()
    assert r"^{\top}" in found.latex("gram")
    with pytest.raises(InputError, match="no decomposition"):
        sos.decompose(x).latex()


@pytest.mark.parametrize(
    ("polynomial", "named"),
    [
        (sp.sin(x) + 2, r"sin\(x\)"),
        (x**2 + 1 / x, "1/x"),
        (sp.sqrt(2) * x**2, r"sqrt\(2\)"),
        (sp.I * x**2, "I"),
        (float("nan"), "nan"),
        ("x**2", "text"),
        (x >= 0, "relation"),
    ],
)
def test_what_is_no_rational_polynomial_is_refused_by_name(polynomial, named):
    with pytest.raises(InputError, match=named):
        sos.decompose(polynomial)


@pytest.mark.parametrize(
    ("polynomial", "named"),
    [
        (x**1000, "degree"),
        (1 + sum(s**20 + s for s in sp.symbols("s:20")) + sp.prod(sp.symbols("s:20")), "GB"),
        (10**200 * x**2 + 1, "rescale"),
    ],
)
def test_the_limits_are_refused(polynomial, named):
    with pytest.raises(LimitError, match=named):
        sos.decompose(polynomial)
