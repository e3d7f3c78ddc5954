"""Sum-of-squares programs: unknowns, constraints and an objective."""

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

import sympy as sp

from koopsym.errors import InputError
from koopsym.polynomials import Poly
from koopsym.sos.affine import AffinePoly
from koopsym.sos.compile.statement import Identity, Objective, Statement
from koopsym.sos.prover import solve_statement
from koopsym.sos.reading.arguments import checked_degree, checked_identity, checked_slacks
from koopsym.sos.reading.expressions import difference
from koopsym.sos.reading.objectives import l1_objective, linear_objective
from koopsym.sos.reading.scope import Scope
from koopsym.sos.solution import Constraint, Solution
from koopsym.sos.solvers import Engine
from koopsym.sos.verdicts import settle

if TYPE_CHECKING:
    from mosek.fusion import Model


class Program:
    """A sum-of-squares program.

    Args:
        variables: The polynomials' sympy symbols. By default, every symbol that is not a decision scalar.
    """

    def __init__(self, variables: Iterable[sp.Symbol] | None = None) -> None:
        self._scope = Scope(variables)
        self._identities: list[Identity] = []
        self._constraints: list[Constraint] = []
        self._objective: Objective | None = None
        self._ties: list[Identity] = []

    @property
    def variables(self) -> tuple[sp.Symbol, ...]:
        """The polynomials' variables, as given or as met so far."""
        return self._scope.variables

    def scalar(self, name: str) -> sp.Symbol:
        """A new real decision scalar, as a sympy symbol called `name`."""
        return self._scope.declare([name])[0]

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
        coefficients = self._scope.declare([f"{name}_{index}" for index in range(len(terms))])
        return sp.Add(*map(sp.Mul, coefficients, terms))

    def unknown(self, polys: Sequence[Poly], name: str, *, short: bool = True) -> AffinePoly:
        """Like `polynomial`, without sympy's expression trees: the fast route for large programs.

        Args:
            polys: Elements of the sparse ring of the program's variables; each gets a new decision scalar.
            name: For messages.
            short: Whether the scalars are to be rounded to few digits.
        """
        ring = self._scope.ring
        if any(not isinstance(poly, Poly) or poly.ring != ring for poly in polys):
            raise InputError(f"the terms of {name} must be in the ring of the program's variables")
        return AffinePoly(ring.zero, dict(zip(self._scope.allocate(len(polys), short), polys, strict=True)))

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
            expression: A polynomial that is linear in the decision scalars.
            where: The region, as relations such as `x >= 0` and `Eq(x**2 + y**2, 1)`.
            degree: The highest total degree of a term on the right; by default the lowest that makes sense.
            name: For messages.
            inequalities: Further polynomials g, after those of `where`.
            equalities: Further polynomials h, after those of `where`.
        """
        affine, above, on = self._scope.on_region(expression, where, inequalities, equalities)
        return self._add(checked_identity(self._name(name), affine, (above, on), degree))

    def add_equality(self, expression: object, *, name: str | None = None) -> Constraint:
        """Require that `expression`, a polynomial or an `Eq`, vanish identically. `name` is for messages."""
        if isinstance(expression, sp.Eq):
            expression = difference(expression)
        return self._add(checked_identity(self._name(name), self._scope.affine(expression)))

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
    ) -> Solution:
        """Solve the program, and prove the solution.

        Args:
            solver: "mosek", "clarabel", "scs", or "auto": MOSEK if licensed, otherwise chosen by size.
            exact: False for one numerical solve and no proof.
            thorough: False to stop when no proof is found, as a search over many programs should. Otherwise
                infeasibility and unboundedness are checked exactly, and "auto" turns to multiple precision.
            slack: The share of the optimum that a proof may give up. By default the least that works,
                from 1e-6 up to 1e-2. More slack gives shorter numbers.
            options: Settings for the named solver, under that solver's own names.
        """
        slacks = checked_slacks(slack)
        engine = Engine.create(solver, options)
        statement = self._statement()
        finding = solve_statement(statement, engine, exact, slacks)
        if exact and thorough:
            finding = settle(statement, finding, engine, slacks)
        return Solution(
            statement, finding, engine.summary, dict(self._scope.decisions), tuple(self._constraints)
        )

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write the reduced program to `path`: SDPA (.dat-s) or MOSEK (.task, .ptf, .cbf), by its suffix."""
        from koopsym.sos.writing import write_problem

        write_problem(self._statement(), path)

    def fusion_model(self, *, options: Mapping[str, object] | None = None) -> "Model":
        """The reduced program as a `mosek.fusion.Model`, with the parameters `options`. Needs no licence."""
        from koopsym.sos.writing import fusion_model

        return fusion_model(self._statement(), options or {})

    def _statement(self) -> Statement:
        identities = (*self._identities, *self._ties)
        return Statement(self.variables, identities, tuple(self._scope.short), self._objective)

    def _name(self, name: str | None) -> str:
        return f"constraint {len(self._identities) + 1}" if name is None else str(name)

    def _add(self, identity: Identity) -> Constraint:
        self._constraints.append(Constraint(identity.name, len(self._identities)))
        self._identities.append(identity)
        return self._constraints[-1]

    def __repr__(self) -> str:
        goal = "none" if self._objective is None else "l1" if self._objective.absolute else "linear"
        return (
            f"Program(variables {self.variables}, decision scalars: {len(self._scope.short)}, "
            f"constraints: {len(self._identities)}, objective: {goal})"
        )
