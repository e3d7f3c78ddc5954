"""The result of solving a program."""

from collections.abc import Mapping
from dataclasses import dataclass

import sympy as sp

from koopsym.errors import InputError
from koopsym.polynomials import Poly
from koopsym.sos.affine import AffinePoly
from koopsym.sos.algebra.terms import ZERO, to_sympy
from koopsym.sos.certificate import Certificate, certificate_of
from koopsym.sos.compile.statement import Statement
from koopsym.sos.prover import Finding
from koopsym.sos.reading.expressions import as_expression
from koopsym.sos.rounding.witness import Witness
from koopsym.sos.status import Status


@dataclass(frozen=True, eq=False)
class Constraint:
    """A handle on one constraint of a program, by which a solution gives its certificate."""

    name: str
    number: int


class Solution:
    """What `Program.solve` found.

    Attributes:
        status: A `Status`. Values exist only if it is proved or numerical.
        reason: The status in plain words, with what it rests on.
        solver: The solvers that ran, or "none".
        objective: The solver's optimum as a float, before any slack was given up; None if there is none.
    """

    def __init__(
        self,
        statement: Statement,
        finding: Finding,
        solver: str,
        decisions: Mapping[sp.Symbol, int],
        constraints: tuple[Constraint, ...],
    ) -> None:
        self._statement, self._finding = statement, finding
        self._decisions, self._constraints = decisions, constraints
        self.status, self.reason, self.solver = finding.status, finding.reason, solver
        self.objective: float | None = None
        if statement.objective and finding.optimum is not None:
            self.objective = statement.objective.sign * finding.optimum

    @property
    def proved_objective(self) -> sp.Rational | None:
        """The exact objective at the proved solution; None without a proof or an objective."""
        objective = self._statement.objective
        if objective is None or self.status is not Status.PROVED:
            return None
        return objective.sign * to_sympy(objective.cost(self._witness().scalars))

    def value(self, expression: sp.Expr | sp.MatrixBase) -> sp.Expr | sp.MatrixBase:
        """A sympy `expression` or matrix at the solution: rationals if proved, otherwise floats."""
        scalars = self._witness().scalars
        if not isinstance(expression, sp.MatrixBase):
            expression = as_expression(expression)
        convert = to_sympy if self.status is Status.PROVED else lambda number: sp.Float(float(number))
        present = expression.free_symbols & self._decisions.keys()
        return expression.xreplace({k: convert(scalars.get(self._decisions[k], ZERO)) for k in present})

    def scalars(self, affine: AffinePoly) -> list[sp.Rational]:
        """The values of the decision scalars in `affine`, in order."""
        scalars = self._witness().scalars
        return [to_sympy(scalars.get(index, ZERO)) for index in affine.parts]

    def poly(self, affine: AffinePoly) -> Poly:
        """`affine` at the solution. Without a proof the coefficients are the solver's floats, made exact."""
        result = affine.constant
        for value, part in zip(self.scalars(affine), affine.parts.values(), strict=True):
            if value:
                result = result + part * sp.QQ(value.p, value.q)
        return result

    def certificate(self, constraint: Constraint) -> Certificate:
        """The bases, Gram matrices, squares and residual of `constraint`, a result of `Program.add_sos`."""
        if constraint not in self._constraints:
            raise InputError("that is not a constraint of the program as it was solved")
        return certificate_of(
            self._statement, constraint.number, self._witness(), self.status is Status.PROVED
        )

    def _witness(self) -> Witness:
        if self._finding.witness is None:
            raise InputError(f"there are no values, because the status is {self.status.value}: {self.reason}")
        return self._finding.witness

    def __repr__(self) -> str:
        objective = "" if self.objective is None else f", objective {self.objective:.8g}"
        return f"Solution({self.status.value}{objective}, solver {self.solver}: {self.reason})"
