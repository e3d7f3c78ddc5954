import random
from concurrent.futures import ThreadPoolExecutor

import pytest
import sympy as sp
from flint import ctx

from koopsym import sos
from koopsym.errors import InputError
from koopsym.sos.interior import newton
from koopsym.sos.precise import route

x, y, z = sp.symbols("x y z")
DISC = [x**2 + y**2 <= 1]


def prajna():
    program = sos.Program([x, y])
    u = program.polynomial("u", degree=3, min_degree=1)
    field, b = {x: y - x**3 + x**2, y: u}, 3 * x**2 + 2 * x * y + 2 * y**2
    condition = sum(b * f.diff(s) - 4 * b.diff(s) * f for s, f in field.items())
    program.add_sos(condition, name="density")
    program.minimize_l1(u)
    return program, u, condition


@pytest.mark.parametrize("solver", ["auto", "clarabel", "scs"])
@pytest.mark.parametrize("digits", [9, 30, 90])
def test_any_solvers_answer_is_refined(solver, digits, check_identity):
    found = sos.lower_bound(x + y, where=DISC, tolerance=10.0**-digits, solver=solver)
    assert found.bound < 0 and found.bound**2 > 2 > (found.bound + sp.Rational(1, 10**digits)) ** 2
    assert found.notes == () and "multiprecision" in found.solver
    check_identity(found.certificate, x + y - found.bound, [1 - x**2 - y**2])


@pytest.mark.parametrize("seed", range(5))
def test_a_univariate_minimum_is_met_to_thirty_digits(seed):
    generator = random.Random(seed)
    poly = sp.Poly([generator.randint(1, 9), *(generator.randint(-9, 9) for _ in range(6))], x)
    minimum = min(poly.as_expr().subs(x, root.evalf(60)) for root in poly.diff().real_roots())
    assert -1e-50 <= minimum - sos.lower_bound(poly, tolerance=1e-30).bound <= 1e-30 * abs(minimum)


def test_an_optimum_without_strict_complementarity_is_reached():
    found = sos.lower_bound((x**2 - 2) ** 4 + sp.Rational(10**9, 10**9 + 7), tolerance=1e-20)
    assert 0 <= sp.Rational(10**9, 10**9 + 7) - found.bound <= 1e-20


@pytest.mark.parametrize(("keywords", "share"), [({"slack": 1e-6}, 1e-6), ({"tolerance": 1e-30}, 1e-15)])
def test_an_l1_optimum_is_proved_closely_and_keeps_its_zeros(keywords, share, check_identity):
    program, u, condition = prajna()
    solution = program.solve(**keywords)
    assert solution.objective == pytest.approx(1.933033, abs=1e-6)
    assert abs(float(solution.proved_objective) / solution.objective - 1) <= share
    assert len(solution.value(u).args) == 3
    check_identity(solution.certificate("density"), solution.value(condition))


def test_a_tolerance_with_slack_refines_the_optimum_and_keeps_short_numbers():
    program = sos.Program([x])
    program.add_sos(x**2 + (k := program.scalar("k")) * x + 2)
    program.maximize(k)
    solution = program.solve(tolerance=1e-20, slack=0.05, solver="scs")
    assert solution.objective == 8**0.5 and solution.value(k).q <= 100


def test_an_optimum_that_the_equations_fix_meets_any_tolerance():
    program = sos.Program([x])
    program.add_equality(3 * (k := program.scalar("k")) - 1)
    program.maximize(k)
    solution = program.solve(tolerance=1e-30)
    assert (solution.proved_objective, solution.notes) == (sp.Rational(1, 3), ())


def test_an_accuracy_out_of_reach_is_reported(monkeypatch):
    monkeypatch.setattr(newton, "_MAX_UNKNOWNS_OF_AN_OPTIMUM", 1)
    monkeypatch.setattr(route, "_MAX_WORK", 1)
    found = sos.lower_bound(x + y, where=DISC, tolerance=1e-30)
    assert found.status.value == "proved" and "1e-30 was not reached" in found.notes[0]
    assert prajna()[0].solve(slack=1e-30).status.value == "numerical"


def test_threads_leave_flints_precision_as_it_was():
    def bound(shift):
        return sos.lower_bound((x**2 - 2) ** 4 + shift, tolerance=1e-12).bound

    before = ctx.prec
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(bound, range(1, 5))) == pytest.approx([1, 2, 3, 4], rel=1e-12)
    assert ctx.prec == before


@pytest.mark.parametrize("tolerance", [0, -1e-9, 1, 1e-200, float("nan"), "1e-9", True])
def test_a_bad_tolerance_is_refused(tolerance):
    with pytest.raises(InputError, match="tolerance"):
        sos.lower_bound(x**2, tolerance=tolerance)


@pytest.mark.parametrize("kind", ["linear", "l1", "none"])
def test_a_solved_fusion_model_comes_back_named_unscaled_and_proved(kind, mosek_double, check_identity):
    if kind == "l1":
        program, _, condition = prajna()
    else:
        program = sos.Program([x])
        program.add_sos(condition := program.scalar("k") - 6000 * x + 3000 * x**2, name="density")
        if kind == "linear":
            program.minimize(program.unknowns["k"])
    with program.fusion_model() as model:
        model.solve()
        rough, proved = program.solution_from(model, exact=False), program.solution_from(model)
    assert (rough.status.value, proved.status.value, proved.notes) == ("numerical", "proved", ())
    assert (rough.objective or 0) == pytest.approx(
        {"linear": 3000, "l1": 1.933033, "none": 0}[kind], rel=1e-6
    )
    assert all(abs(proved.values[k] - value) <= 1e-2 * (1 + abs(value)) for k, value in rough.values.items())
    check_identity(proved.certificate("density"), proved.value(condition))


def chebyshev(degree, slope=False):
    """Under |p| <= 1, the leading coefficient is at most 2^(n-1) (Chebyshev), and p'(1) n^2 (Markov)."""
    program = sos.Program([x])
    p = program.polynomial("p", degree)
    for side in (1 - p, 1 + p):
        program.add_sos(side, [x**2 <= 1])
    program.maximize(p.diff(x).subs(x, 1) if slope else p.coeff(x, degree))
    return program, degree**2 if slope else 2 ** (degree - 1)


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize("solver", ["auto", "clarabel", "schur"])
@pytest.mark.parametrize(("degree", "slope"), [(6, False), (16, False), (16, True)])
def test_an_objective_is_accurate_or_says_how_far_off(degree, slope, solver, exact):
    program, optimum = chebyshev(degree, slope)
    solution = program.solve(solver=solver, exact=exact)
    error = abs(solution.objective - optimum)
    if not solution.notes:
        assert error < 2e-6 * optimum
    else:
        assert degree > 6 and solution.notes[0] in repr(solution)
        assert 1e-7 * optimum < error < 3 * float(solution.notes[0].split()[-3])


@pytest.mark.parametrize("exact", [True, False])
def test_a_tolerance_mends_a_named_solvers_objective(exact):
    program, optimum = chebyshev(16)
    solution = program.solve(solver="clarabel", exact=exact, tolerance=1e-7 if exact else 1e-6)
    assert solution.objective == pytest.approx(optimum, rel=1e-7) and not solution.notes


@pytest.mark.parametrize("tolerance", [None, 1e-6])
def test_a_lower_bounds_value_is_accurate_or_says_so(tolerance):
    found = sos.lower_bound((x - 10) ** 4 + sp.Rational(1, 997), solver="clarabel", tolerance=tolerance)
    assert found.value == pytest.approx(1 / 997, rel=1e-6) or (
        not tolerance and found.notes[0] in repr(found)
    )
