"""Sum-of-squares programs: unknowns, constraints and an objective."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from types import MappingProxyType
from typing import TYPE_CHECKING

import sympy as sp

from koopsym.errors import InputError
from koopsym.polynomials import Poly
from koopsym.sos.affine import AffinePoly
from koopsym.sos.compile.restrictions import restrictions
from koopsym.sos.compile.statement import Identity, Objective, Statement
from koopsym.sos.constraint import Constraint, by_name
from koopsym.sos.fallback import for_the_program, solve_in_turn
from koopsym.sos.prover import check_answer
from koopsym.sos.proving.attempt import Finding
from koopsym.sos.reading.arguments import checked_degree, checked_entries, checked_request, matrix_identity
from koopsym.sos.reading.expressions import as_rows, difference
from koopsym.sos.reading.objectives import l1_objective, linear_objective, objective_expression
from koopsym.sos.reading.scope import Scope
from koopsym.sos.solution import Solution
from koopsym.sos.solvers import Engine

if TYPE_CHECKING:
    from mosek.fusion import Model


class Program:
    """A sum-of-squares program.

    Args:
        variables: The polynomials' sympy symbols. By default, every symbol that is not a decision scalar.
        dense: True to use the dense bases, however large, and try no sparse ones.
    """

    def __init__(self, variables: Iterable[sp.Symbol] | None = None, *, dense: bool = False) -> None:
        self._scope, self._dense = Scope(variables), bool(dense)
        self._constraints: list[Constraint] = []
        self._identities: list[Sequence[Sequence[Identity]]] = []  # one for each entry of each constraint
        self._objective: Objective | None = None
        self._ties: list[Identity] = []

    @property
    def variables(self) -> tuple[sp.Symbol, ...]:
        """The polynomials' variables, as given or as met so far."""
        return self._scope.variables

    @property
    def unknowns(self) -> Mapping[str, sp.Symbol]:
        """The decision scalars by name, as symbols for constraints, objectives and `Solution.value`."""
        return MappingProxyType({symbol.name: symbol for symbol in self._scope.decisions})

    @property
    def constraints(self) -> Mapping[str, Constraint]:
        """The constraints by name, each with its `expression`, `where` and `degree`."""
        return MappingProxyType(by_name(self._constraints))

    @property
    def objective(self) -> tuple[str, sp.Expr] | None:
        """ "minimize" or "maximize", and the expression; None if there is no objective."""
        return objective_expression(self._scope, self._objective, self._ties) if self._objective else None

    def scalar(self, name: str) -> sp.Symbol:
        """A new real decision scalar, as a sympy symbol called `name`."""
        self._scope.declare([name])
        return sp.Symbol(name)

    def polynomial(
        self,
        name: str,
        degree: int | None = None,
        *,
        variables: Iterable[sp.Symbol] | None = None,
        min_degree: int = 0,
        monomials: Iterable[object] | None = None,
    ) -> sp.Expr:
        """A polynomial whose coefficients are new decision scalars.

        Args:
            name: The coefficients are called `name_0`, `name_1` and so on.
            degree: The highest total degree.
            variables: Its variables; by default the program's.
            min_degree: The lowest total degree.
            monomials: The terms to combine, in place of `degree`; they may be any polynomials.
        """
        if (degree is None) == (monomials is None):
            raise InputError(f"the polynomial {name} needs either a degree or a list of monomials")
        if monomials is None:
            terms = self._scope.monomials(variables, checked_degree(degree), checked_degree(min_degree))
        else:
            terms = [self._scope.known(term).as_expr() for term in monomials]
        if not terms:
            raise InputError(f"the polynomial {name} would have no terms")
        names = [f"{name}_{index}" for index in range(len(terms))]
        self._scope.declare(names)
        return sp.Add(*map(sp.Mul, map(sp.Symbol, names), terms))

    def unknown(
        self, polys: Sequence[Poly], name: str, *, short: bool = True, names: Sequence[str] | None = None
    ) -> AffinePoly:
        """Like `polynomial`, without sympy's expression trees: the fast route for large programs.

        Args:
            polys: Elements of the sparse ring of the program's variables; each gets a new decision scalar.
            name: The scalars are called `name[0]`, `name[1]` and so on.
            short: Whether the scalars are to be rounded to few digits.
            names: The scalars' own names instead, one for each of `polys`.
        """
        ring = self._scope.ring
        if any(not isinstance(poly, Poly) or poly.ring != ring for poly in polys):
            raise InputError(f"the terms of {name} must be in the ring of the program's variables")
        if names is None:
            numbers = self._scope.allocate(name, len(polys), short)
        elif len(names) == len(polys):
            numbers = self._scope.declare(list(names), short)
        else:
            raise InputError(f"there are {len(names)} names for the {len(polys)} terms of {name}")
        return AffinePoly(ring.zero, dict(zip(numbers, polys, strict=True)))

    def add_sos(
        self,
        expression: object,
        where: object = (),
        degree: int | None = None,
        *,
        name: str | None = None,
        inequalities: Iterable[object] = (),
        equalities: Iterable[object] = (),
    ) -> Constraint:
        """Require `expression = s0 + sum(s_i * g_i) + sum(l_j * h_j)`, where the s are sums of squares.

        This makes `expression` nonnegative wherever every g_i >= 0 and every h_j = 0.

        Args:
            expression: A polynomial that is linear in the decision scalars, or a symmetric matrix of them.
                For a matrix, the s are matrices of the form L' L, which makes it positive semidefinite.
            where: The region, as relations such as `x >= 0` and `Eq(x**2 + y**2, 1)`.
            degree: The highest total degree of a term on the right; by default the lowest that makes sense.
            name: For messages.
            inequalities: Further polynomials g, after those of `where`.
            equalities: Further polynomials h, after those of `where`.
        """
        rows = as_rows(expression)
        size, flat = len(rows), [entry for row in rows for entry in row]
        affines, above, on = self._scope.on_region(flat, where, inequalities, equalities)
        entries = [affines[start : start + size] for start in range(0, len(affines), size)]
        return self._add(name, entries, (above, on), degree)

    def add_equality(self, expression: object, *, name: str | None = None) -> Constraint:
        """Require that `expression`, a polynomial or an `Eq`, vanish identically. `name` is for messages."""
        if isinstance(expression, sp.Eq):
            expression = difference(expression)
        return self._add(name, [[self._scope.affine(expression)]])

    def minimize(self, objective: object) -> None:
        """Minimise `objective`, which is linear in the decision scalars, in place of any earlier one."""
        self._objective, self._ties = linear_objective(self._scope.affine(objective), 1), []

    def maximize(self, objective: object) -> None:
        """Maximise `objective`, which is linear in the decision scalars, in place of any earlier one."""
        self._objective, self._ties = linear_objective(self._scope.affine(objective), -1), []

    def minimize_l1(self, items: object, *, weights: Iterable[object] | None = None) -> None:
        """Minimise the sum of the absolute values of coefficients, which favours few terms.

        Args:
            items: One polynomial or scalar, or several. For a result of `unknown`, its scalars count.
            weights: One positive number for each item; for a result of `unknown`, or one for each scalar.
        """
        self._objective, self._ties = l1_objective(self._scope, items, weights)

    def solve(
        self,
        *,
        solver: str = "auto",
        exact: bool = True,
        thorough: bool = True,
        slack: float | None = None,
        options: Mapping[str, object] | None = None,
        tolerance: float | None = None,
        log: bool = False,
    ) -> Solution:
        """Solve the program, and prove the solution.

        Args:
            solver: "mosek", "schur", "clarabel", "scs", or "auto": MOSEK if licensed, or else by size.
            exact: False for one numerical solve and no proof.
            thorough: False to stop when no proof is found, as a search over many programs should. Otherwise
                infeasibility and unboundedness are checked exactly, and "auto" turns to multiple precision.
            slack: The share of the optimum that a proof may give up. By default the least that works,
                from 1e-6 up to 1e-2. More slack gives shorter numbers.
            options: Settings for the named solver, under that solver's own names.
            tolerance: The relative accuracy of the optimum, and without `slack` of the proof. The solver's
                answer is refined in multiple precision if need be; below 1e-9 it is proved, `exact` or not.
            log: Whether to show the solver's log.
        """
        request = checked_request(exact, thorough, slack, tolerance)
        engine = Engine.create(solver, options, tolerance=request.tolerance, log=log)
        statement = self._statement()
        return self._solution(statement, solve_in_turn(statement, engine, request), engine)

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write the reduced program to `path`: SDPA (.dat-s) or MOSEK (.task, .ptf, .cbf), by its suffix."""
        from koopsym.sos.writing import write_problem

        write_problem(self._written(), path)

    def fusion_model(self, *, options: Mapping[str, object] | None = None) -> "Model":
        """The reduced program as a `mosek.fusion.Model`, with the parameters `options`. Needs no licence."""
        from koopsym.sos.writing import fusion_model

        return fusion_model(self._written(), options or {})

    def solution_from(self, model: "Model", *, exact: bool = True, slack: float | None = None) -> Solution:
        """The solution that a solved `fusion_model` holds, by name and in the program's own units.

        Args:
            model: A result of `fusion_model`, after its `solve()`, and before the program was changed.
            exact: Whether to move the values to rationals nearby, and check those exactly.
            slack: The share of the objective that this move may give up, as for `solve`.
        """
        from koopsym.sos.writing import read_fusion

        request, engine = checked_request(exact, False, slack, None), Engine.create("auto", None)
        statement = self._written()
        statement = replace(statement, short=(False,) * len(statement.short))  # short values would be far off
        engine.record("the model")
        finding = check_answer(*read_fusion(statement, model), engine, request)
        return self._solution(statement, for_the_program(statement, finding), engine)

    def _written(self) -> Statement:
        """In the fullest bases that `solve` would try."""
        return restrictions(self._statement())[-1]

    def _statement(self) -> Statement:
        count = len(self.variables)
        identities = [
            rows[0][0] if len(rows) == 1 else matrix_identity(rows, count) for rows in self._identities
        ]
        variables = self.variables + self._scope.vector(max((len(i.vector) for i in identities), default=0))
        return Statement(
            variables, (*identities, *self._ties), tuple(self._scope.short), self._objective, self._dense
        )

    def _solution(self, statement: Statement, finding: Finding, engine: Engine) -> Solution:
        return Solution(statement, finding, engine, tuple(self._scope.names), tuple(self._constraints))

    def _add(
        self,
        name: str | None,
        entries: Sequence[Sequence[AffinePoly]],
        region: tuple[Sequence[Poly], Sequence[Poly]] | None = None,
        degree: int | None = None,
    ) -> Constraint:
        number = len(self._constraints)
        name = f"constraint {number + 1}" if name is None else str(name)
        rows = checked_entries(name, entries, region, degree)
        degree = region and max(entry.degree or 0 for row in rows for entry in row)
        self._identities.append(rows)
        self._constraints.append(Constraint(name, number, degree, self._scope, entries, *(region or ())))
        return self._constraints[-1]

    def __repr__(self) -> str:
        goal = "none" if self._objective is None else "l1" if self._objective.absolute else "linear"
        return (
            f"Program(variables {self.variables}, decision scalars: {len(self._scope.short)}, "
            f"constraints: {len(self._identities)}, objective: {goal})"
        )
