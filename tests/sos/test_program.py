from dataclasses import replace

import pytest
import sympy as sp
from flint import fmpq, fmpq_mat

from koopsym import sos
from koopsym.errors import InputError, LimitError
from koopsym.polynomials import ring_of
from koopsym.polynomials.squares import ldl
from koopsym.sos.algebra.semidefinite import is_semidefinite
from koopsym.sos.compile import compile_statement
from koopsym.sos.refutation.alternatives import separates
from koopsym.sos.rounding.witness import Witness
from koopsym.sos.solvers import Engine

x, y, z = sp.symbols("x y z")


def test_a_lyapunov_function_is_found_and_both_constraints_hold(check_identity):
    field = {x: -x + y - x**3, y: -x - y**3}
    program = sos.Program([x, y])
    energy = program.polynomial("v", 2, min_degree=2)
    positive = energy - x**2 - y**2
    falling = -sum(energy.diff(symbol) * rate for symbol, rate in field.items()) - x**4 - y**4
    constraints = {expression: program.add_sos(expression) for expression in (positive, falling)}
    solution = program.solve()
    assert solution.status.value == "proved"
    for expression, constraint in constraints.items():
        check_identity(solution.certificate(constraint), solution.value(expression))


def test_equalities_hold_exactly():
    program = sos.Program([x])
    p = program.polynomial("p", 2)
    program.add_sos(p)
    program.add_equality(sp.Eq(p.subs(x, 0), sp.Rational(1, 3)))
    program.add_equality(p.subs(x, 1))
    assert sp.expand(program.solve().value(p) - (x - 1) ** 2 / 3) == 0


def test_an_l1_objective_drops_terms_and_respects_weights():
    def cheapest(weights):
        program = sos.Program([x])
        first, second = program.scalar("first"), program.scalar("second")
        program.add_sos(x**2 + 2 * x + first + 2 * second)
        program.minimize_l1([first, second], weights=weights)
        solution = program.solve()
        return [solution.value(first), solution.value(second)]

    first, second = cheapest([1, 1])
    assert first == 0 and sp.S.Half <= second <= 0.50001
    first, second = cheapest([1, 3])
    assert second == 0 and 1 <= first <= 1.00001


def test_slack_buys_short_numbers():
    program = sos.Program([x])
    k = program.scalar("k")
    program.add_sos(x**2 + k * x + 2)
    program.maximize(k)
    solution = program.solve(slack=0.05)
    assert solution.objective == pytest.approx(8**0.5, rel=1e-6)
    assert 0.95 * 8**0.5 <= solution.proved_objective == solution.value(k) < 8**0.5
    assert solution.value(k).q <= 100


def test_a_program_without_an_interior_is_reduced_to_its_face(check_identity):
    program = sos.Program([x, y])
    k = program.scalar("k")
    expression = (x - 3 * y) ** 2 * (x**2 + y**2) + (k - sp.Rational(2, 7)) * x**3 * y
    constraints = [program.add_sos(each) for each in (expression, expression.subs(k, sp.Rational(4, 7) - k))]
    solution = program.solve()
    assert solution.value(k) == sp.Rational(2, 7)
    check_identity(solution.certificate(constraints[0]), solution.value(expression))


@pytest.mark.parametrize(("cap", "status"), [(3, "proved"), (sp.Rational(1, 2), "infeasible")])
def test_an_infeasible_program_exposes_no_values(cap, status):
    program = sos.Program([x])
    k = program.scalar("k")
    constraint = program.add_sos(x**2 + 2 * x + k)
    program.add_sos(cap - k)
    program.minimize(k)
    solution = program.solve()
    assert solution.status.value == status
    if status == "infeasible":
        assert solution.objective is None and solution.proved_objective is None
        for read in (lambda: solution.value(k), lambda: solution.certificate(constraint)):
            with pytest.raises(InputError, match="no values"):
                read()


def test_an_unbounded_objective_is_shown_exactly():
    program = sos.Program([x])
    k = program.scalar("k")
    program.add_sos(x**2 + x + k)
    program.maximize(k)
    assert program.solve().status.value == "unbounded"
    assert program.solve(exact=False).status.value == "numerically_unbounded"


def test_a_solve_without_a_proof_is_only_numerical():
    program = sos.Program()
    level = program.scalar("level")
    constraint = program.add_sos(x**2 - 2 * x - level)
    program.maximize(level)
    solution = program.solve(exact=False)
    assert (solution.status.value, solution.proved_objective) == ("numerical", None)
    certificate = solution.certificate(constraint)
    assert solution.value(level).is_Float and r"\approx" in certificate.latex()
    assert max(map(abs, sp.Poly(certificate.residual, x).coeffs())) < 1e-7


def test_nonlinear_use_of_a_decision_variable_is_refused_by_name():
    program = sos.Program([x])
    k, m = program.scalar("k"), program.scalar("m")
    for expression, named in [
        (k**2 * x**2 + k, "variable k appears nonlinearly"),
        (k * m * x**2, "variables k, m appear nonlinearly"),
        (x**2 / k, "variable k"),
        (k * sp.sin(x), r"sin\(x\)"),
        (k + 1 / x, "1/x"),
        (k + y**2, "y"),
    ]:
        with pytest.raises(InputError, match=named):
            program.add_sos(expression)
    with pytest.raises(InputError, match="free of decision variables"):
        program.add_sos(x, where=[x >= k])
    with pytest.raises(InputError, match="only decision scalars"):
        program.minimize(k * x)
    with pytest.raises(InputError, match="already in use"):
        program.scalar("k")


def test_too_many_unknowns_are_refused_before_they_are_made():
    with pytest.raises(LimitError, match="reduce the degree"):
        sos.Program(sp.symbols("s:30")).polynomial("p", 12)


def test_the_exact_check_needs_both_the_identity_and_semidefiniteness():
    program = sos.Program([x])
    program.add_sos(x**4 + x**2 + 1)
    statement, witness = program._statement(), program.solve()._witness()
    assert witness.proves(statement)
    (identity,) = statement.identities
    changed = replace(identity, constant=identity.constant | {0: 1 + fmpq(1, 10**30)})
    assert not witness.proves(replace(statement, identities=(changed,)))
    row = next(row for row in witness.form.rows if len(row.gram) == 2)
    moved = {
        entry: witness._values[entry] + sign * 9 / row.gram[entry]
        for entry, sign in zip(row.gram, (1, -1), strict=True)
    }
    indefinite = Witness(witness.form, {**witness._values, **moved})
    assert not indefinite.residual(0, identity) and not indefinite.proves(statement)


@pytest.mark.parametrize("size", [3, 30])
def test_semidefiniteness_is_decided_at_the_boundary(size):
    factor = fmpq_mat([[(3 * i + 1) * (j + 2) ** i % 11 - 5 for j in range(size)] for i in range(size - 1)])
    singular = factor.transpose() * factor
    unit = fmpq_mat([[int(i == j) for j in range(size)] for i in range(size)])
    assert is_semidefinite(singular) and is_semidefinite(singular + unit)
    assert not is_semidefinite(singular - unit * fmpq(1, 10**40))
    terms = [fmpq_mat([row]).transpose() * fmpq_mat([row]) * weight for weight, row in ldl(singular)]
    assert sum(terms[1:], terms[0]) == singular


@pytest.mark.parametrize(
    ("constant", "moments", "free", "expected"),
    [
        (0, (1, 1, 1), False, True),
        (1, (1, 1, 1), False, False),
        (0, (1, 2, 1), False, False),
        (0, (1, 1, 1), True, False),
    ],
)
def test_a_dual_certificate_needs_each_of_its_conditions(constant, moments, free, expected):
    program = sos.Program([x])
    program.add_sos(2 * x**2 - 4 * x + 1 + constant + int(free) * program.scalar("k"))
    form = compile_statement(program._statement()).form
    assert separates(form, [fmpq(moments[row.monomial]) for row in form.rows]) is expected


def test_a_zero_pivot_does_not_hide_an_indefinite_matrix():
    assert not is_semidefinite(fmpq_mat([[0, 1], [1, 5]]))
    assert not is_semidefinite(fmpq_mat([[1, 1], [0, 1]]))


def test_a_program_can_be_inspected_extended_and_solved_again():
    program = sos.Program([x])
    (t,) = ring_of([x]).gens
    gains = program.unknown([t, t**0], "gains", names=["slope", "offset"])
    program.unknown([t**2], "spare")
    program.add_sos(gains + t**2, [x <= 5], name="first")
    slope, offset = program.unknowns["slope"], program.unknowns["offset"]
    program.add_equality(slope - 2)
    program.minimize_l1([offset + 3, slope], weights=[2, 1])
    assert list(program.unknowns)[:3] == ["slope", "offset", "spare[0]"]
    assert program.objective == ("minimize", 2 * abs(offset + 3) + abs(slope))
    first, second = program.constraints.values()
    assert (first.name, first.expression, first.degree) == ("first", x**2 + slope * x + offset, 3)
    assert (first.where, second.expression, second.degree) == ([5 - x >= 0], slope - 2, None)
    assert program.solve().value(offset) == pytest.approx(1, abs=1e-4)
    program.add_sos(offset - 7, name="first")
    solution = program.solve()
    assert 7 <= solution.values["offset"] == solution.scalars(gains)[1] < 7.001
    assert solution.certificate("first (3)").polynomial == solution.value(offset) - 7
    assert (solution.failure, solution.notes) == ("", ())
    with pytest.raises(InputError, match="already in use"):
        program.unknown([t], "again", names=["slope"])


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize(
    ("polynomial", "where", "scope"),
    [
        (x, [x**3 >= 0], "certificates of degree 4 only"),
        (x**4 * y**2 + x**2 * y**4 + 1 - 3 * x**2 * y**2, [], "nonnegative without being one"),
    ],
)
def test_a_true_inequality_is_infeasible_only_as_a_certificate(polynomial, where, scope, exact):
    program = sos.Program()
    program.add_sos(polynomial, where)
    solution = program.solve(exact=exact)
    assert "infeasible" in solution.status.value and scope in solution.reason


def test_a_solver_that_breaks_down_is_not_an_answer(monkeypatch):
    def exhausted(*arguments):
        raise MemoryError

    monkeypatch.setattr("koopsym.sos.solvers.clarabel.solve", exhausted)
    program = sos.Program()
    program.add_sos(x**4 + x + 1)
    solution = program.solve(solver="clarabel")
    assert solution.status.value == "unknown" and "memory" in solution.failure == solution.reason
    assert "memory" in sos.lower_bound(x**4 + x, solver="clarabel").reason
    solution = program.solve()
    assert (solution.status.value, solution.failure) == ("proved", "") and "memory" in solution.notes[0]


@pytest.mark.parametrize(("share", "status"), [(99, "proved"), (101, "numerically_infeasible")])
def test_a_thin_margin_at_a_high_degree_is_decided_in_few_solves(share, status, monkeypatch):
    solves, solve = [], Engine.solve
    monkeypatch.setattr(Engine, "solve", lambda *arguments: solves.append(1) or solve(*arguments))
    program = sos.Program([x, y])
    growth = sp.Rational(share, 100) * ((3 * x + 4 * y) / 5) ** 13  # its most on the disc is share / 100
    program.add_sos(x**2 + y**2 - growth, [x**2 + y**2 <= 1])
    assert program.solve(thorough=False).status.value == status and len(solves) <= 3
