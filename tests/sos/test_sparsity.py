import itertools
import random

import numpy as np
import pytest
import sympy as sp

from koopsym import sos
from koopsym.errors import LimitError
from koopsym.polynomials import ring_of
from koopsym.sos.algebra.chordal import chordal_cliques, members
from koopsym.sos.compile import restrictions
from koopsym.sos.solvers import conic


def rosenbrock(x):
    return sp.Add(*(100 * (b - a**2) ** 2 + (1 - a) ** 2 for a, b in itertools.pairwise(x)))


def singular(x):
    fours = (x[i : i + 4] for i in range(0, len(x) - 3, 2))
    return sp.Add(
        *((a + 10 * b) ** 2 + 5 * (c - d) ** 2 + (b - 2 * c) ** 4 + 10 * (a - d) ** 4 for a, b, c, d in fours)
    )


def tridiagonal(x):
    triples = zip([0, *x], x, [*x[1:], 0], strict=False)
    return sp.Add(*(((3 - 2 * b) * b - a - 2 * c + 1) ** 2 for a, b, c in triples))


def nie_demmel(x):
    """Its bound is 0.8498 in dense bases and 0 on its cliques. Further variables add nothing."""
    a, b, c, *rest = x
    return a**4 + (a * b - 1) ** 2 + b**2 * c**2 + (c**2 - 1) ** 2 + sp.Add(*(s**4 + s**2 for s in rest))


def bounding(polynomial, **keywords):
    program = sos.Program(**keywords)
    level = program.scalar("level")
    constraint = program.add_sos(polynomial - level)
    program.maximize(level)
    return program, constraint


def largest(certificate):
    return max(len(block.basis) for block in certificate.blocks)


def assert_sums_to(certificate, polynomial):
    """Expands the squares in sympy's sparse ring, which stays quick in many variables."""
    ring = ring_of(certificate.variables)
    remainder = ring(polynomial)
    for block in certificate.blocks:
        for weight, root in block.squares:
            assert weight > 0
            remainder -= ring(weight * block.multiplier) * ring(root) ** 2
    assert remainder == sum(ring(cofactor) * ring(h) for cofactor, h in certificate.equalities)


@pytest.fixture
def no_fallback(monkeypatch):
    """Small problems are treated as those are whose dense bases are out of reach."""
    for name in ("ALWAYS_DENSE", "_MAX_DENSE_BASIS"):
        monkeypatch.setattr(restrictions, name, 0)


@pytest.mark.parametrize("merge", [False, True])
@pytest.mark.parametrize("seed", range(10))
def test_cliques_cover_the_graph_and_have_running_intersections(seed, merge):
    generator, count = random.Random(seed), 25
    edges = [pair for pair in itertools.combinations(range(count), 2) if generator.random() < 0.04 * seed]
    neighbours = [sum(1 << a + b - node for a, b in edges if node in (a, b)) for node in range(count)]
    cliques = [set(members(clique)) for clique in chordal_cliques(neighbours, merge)]
    assert set().union(*cliques) == set(range(count))
    assert all(any({a, b} <= clique for clique in cliques) for a, b in edges)
    assert not any(a <= b for a, b in itertools.permutations(cliques, 2))
    for place, clique in enumerate(cliques[:-1], 1):
        assert any(clique & set().union(*cliques[place:]) <= later for later in cliques[place:])


@pytest.mark.parametrize(("family", "count", "size"), [(rosenbrock, 100, 6), (singular, 40, 7)])
def test_a_long_chain_with_minimum_zero_is_bounded_closely(family, count, size):
    polynomial = family(sp.symbols(f"x:{count}"))
    found = sos.lower_bound(polynomial)
    assert -1e-4 < found.bound <= 0 and largest(found.certificate) <= size
    assert not any("sparse" in note for note in found.notes)
    assert_sums_to(found.certificate, polynomial - found.bound)


def test_the_sparse_schur_complement_gives_the_optimum(monkeypatch):
    monkeypatch.setattr(conic, "_LARGE", 0)
    polynomial = tridiagonal(sp.symbols("x:16")) + 3
    program, constraint = bounding(polynomial)
    solution = program.solve(solver="schur")
    assert solution.objective == pytest.approx(3, abs=1e-6) and 3 - 1e-4 < solution.proved_objective <= 3
    assert_sums_to(solution.certificate(constraint), polynomial - solution.proved_objective)
    assert bounding(polynomial)[0].solve(solver="schur", slack=0.01).status.value == "proved"


def test_minimisers_are_read_across_cliques():
    x = sp.symbols("x:40")
    wells = sp.Add(*((a**2 - 1) ** 2 for a in x), *((a + b) ** 2 for a, b in itertools.pairwise(x)))
    found = sos.lower_bound(wells)
    points = sorted([point[s] for s in x] for point in found.minimisers)
    assert np.array(points) == pytest.approx(np.array([[-1, 1] * 20, [1, -1] * 20]), abs=1e-5)
    assert found.latex().count("^{2}") > 40 and found.latex("gram").count("top") > 39


@pytest.mark.parametrize("seed", range(2))
def test_a_chain_of_signs_meets_dynamic_programming(seed):
    generator, x = random.Random(seed), sp.symbols("x:50")
    polynomial, best = 0, {-1: 0, 1: 0}
    for a, b in itertools.pairwise(x):
        coupling, field = generator.randint(-9, 9), generator.randint(-9, 9)
        polynomial += coupling * a * b + field * b
        best = {t: min(best[s] + coupling * s * t + field * t for s in best) for t in best}
    found, minimum = sos.lower_bound(polynomial, [sp.Eq(s**2, 1) for s in x]), min(best.values())
    assert minimum - 1e-2 < found.bound <= minimum
    assert_sums_to(found.certificate, polynomial - found.bound)


@pytest.mark.parametrize("wide", [False, True])
def test_balls_on_cliques_or_on_everything(wide):
    x = sp.symbols("x:36")
    groups = [x] if wide else [x[i : i + 4] for i in range(0, 36, 4)]
    where = [sp.Add(*(s**2 for s in group)) <= len(group) for group in groups]
    polynomial = sp.Add(*(s**4 - 8 * s for s in x), *((a - b) ** 2 for a, b in itertools.pairwise(x)))
    found = sos.lower_bound(polynomial, where)  # convex, and least where every variable is 1
    assert -252.01 < found.bound <= -252 and largest(found.certificate) <= 15
    assert [list(point.values()) for point in found.minimisers] == [pytest.approx([1] * 36, abs=1e-5)]
    assert_sums_to(found.certificate, polynomial - found.bound)


def test_term_sparsity_splits_a_single_clique():
    x = sp.symbols("x:18")
    polynomial = rosenbrock(x) + sp.Add(*((a**2 - b**2) ** 2 for a, b in itertools.combinations(x, 2))) + 1
    found = sos.decompose(polynomial)
    assert found.status.value == "proved" and largest(found.certificate) <= 20
    assert_sums_to(found.certificate, polynomial)


def test_a_banded_matrix_has_the_least_eigenvalue_of_a_path():
    size, program = 60, sos.Program()
    level = program.scalar("level")
    matrix = sp.Matrix(size, size, lambda i, j: {0: 3 - level, 1: -1}.get(abs(i - j), 0))
    constraint = program.add_sos(matrix)
    program.maximize(level)
    solution = program.solve()
    assert 0 <= 3 - 2 * np.cos(np.pi / (size + 1)) - solution.proved_objective < 1e-5
    assert largest(solution.certificate(constraint)) == 2 and not solution.notes


@pytest.mark.parametrize("seed", range(6))
def test_a_sparse_bound_is_proved_and_no_higher_than_the_dense_one(seed, no_fallback):
    generator, x = random.Random(seed), sp.symbols("x:6")
    terms = (sp.prod(generator.choices(x, k=generator.randint(1, 3))) for _ in range(8))
    polynomial = sp.Add(*(s**4 for s in x), *(generator.randint(-3, 3) * term for term in terms))
    where = [x[0] ** 2 + x[1] ** 2 <= 1, x[2] >= 0, sp.Eq(x[4] * x[5], 1)][: seed % 4]
    found, dense = (sos.lower_bound(polynomial, where, 4, dense=each) for each in (False, True))
    assert found.bound <= dense.value + 1e-6
    assert any("sparse" in note for note in found.notes) or found.value == pytest.approx(dense.value, 1e-4)
    assert_sums_to(found.certificate, polynomial - found.bound)


def test_the_dense_bases_take_over_where_cliques_fall_short(monkeypatch):
    monkeypatch.setattr(restrictions, "ALWAYS_DENSE", 0)
    polynomial = nie_demmel(sp.symbols("x:8"))
    solution = bounding(polynomial)[0].solve()
    assert solution.proved_objective == pytest.approx(0.8498, abs=1e-3) and not solution.notes
    assert sos.decompose(polynomial - sp.S.Half).status.value == "proved"


def test_a_failure_in_sparse_bases_refutes_nothing(no_fallback):
    polynomial = nie_demmel(sp.symbols("x:8")) - sp.S.Half
    for dense, status in ((False, "unknown"), (True, "proved")):
        program = sos.Program(dense=dense)
        program.add_sos(polynomial)
        for result in (program.solve(), sos.decompose(polynomial, dense=dense)):
            assert result.status.value == status and (dense or "dense=True" in result.reason)
    solution = bounding(polynomial)[0].solve()
    assert solution.objective < 0 and any("sparse bases" in note for note in solution.notes)


def test_a_long_chain_is_refuted_by_a_point_or_a_curve():
    x = sp.symbols("x:40")
    polynomial = rosenbrock(x) - 1
    found = sos.decompose(polynomial)
    assert found.status.value == "not_sos" and polynomial.xreplace(found.counterexample) < 0
    assert sos.lower_bound(polynomial - x[-1] ** 3).status.value == "unbounded"


def test_a_sparse_program_is_written_in_its_cliques(tmp_path):
    program, _ = bounding(rosenbrock(sp.symbols("x:30")))
    program.write(tmp_path / "chain.dat-s")
    lines = (tmp_path / "chain.dat-s").read_text().splitlines()
    assert "sparse bases" in lines[0] and sorted(map(int, lines[4].split()))[-28:] == [6] * 28
    pytest.importorskip("mosek")
    with program.fusion_model() as model:
        assert model.hasVariable("gram28") and not model.hasVariable("gram29")


def test_what_no_sparsity_makes_small_is_refused_with_its_size():
    generator, x = random.Random(0), sp.symbols("x:30")
    tangled = sp.Add(*(s**6 for s in x), *(sp.prod(generator.sample(x, 3)) for _ in range(200)))
    with pytest.raises(LimitError, match="reduce the degree or the number of variables"):
        sos.lower_bound(tangled, [s**2 <= 1 for s in x] + [sp.Add(*x) ** 2 <= 1], degree=8)
