"""The result of solving a program."""

from dataclasses import replace
from functools import cached_property

import sympy as sp

from koopsym.errors import InputError
from koopsym.polynomials import Poly
from koopsym.sos.affine import AffinePoly
from koopsym.sos.algebra.terms import ZERO, to_sympy
from koopsym.sos.certificate import Certificate, certificate_of
from koopsym.sos.compile.statement import Statement
from koopsym.sos.constraint import Constraint, by_name
from koopsym.sos.proving.attempt import Finding
from koopsym.sos.reading.expressions import as_expression
from koopsym.sos.rounding.witness import Witness
from koopsym.sos.solvers import Engine
from koopsym.sos.status import EXACT, Status


class Solution:
    """What `Program.solve` found.

    Attributes:
        status: A `Status`. Values exist only if it is proved or numerical.
        reason: The status in plain words, with what it rests on.
        solver: The solvers that ran, or "none".
        objective: The solver's optimum as a float, before any slack was given up; None if there is none.
        failure: Empty, unless nothing was decided because a solver broke down, as for want of memory.
        notes: Sentences on how the solve went, such as a change of solver or an accuracy not reached.
    """

    def __init__(
        self,
        statement: Statement,
        finding: Finding,
        engine: Engine,
        names: tuple[str, ...],
        constraints: tuple[Constraint, ...],
    ) -> None:
        self.failure = "" if finding.status in EXACT else engine.failure or ""
        if self.failure:
            finding = Finding(Status.UNKNOWN, self.failure)
        self._statement, self._names, self._constraints = statement, names, constraints
        self.status, self.reason, self.solver = finding.status, finding.reason, engine.summary
        if self.status in (Status.INFEASIBLE, Status.NUMERICALLY_INFEASIBLE):
            self.reason += _what_is_ruled_out(constraints)
        self._duals = finding.attempt.duals() if finding.attempt else {}
        self._finding = replace(finding, attempt=None)  # its factorisations are large, and cannot be copied
        self.notes = (*engine.notes, *finding.notes)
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

    @property
    def values(self) -> dict[str, sp.Number]:
        """Every decision scalar's value, by name: rationals if proved, otherwise floats."""
        return {name: self._value(index) for index, name in enumerate(self._names)}

    def value(self, expression: sp.Expr | sp.MatrixBase) -> sp.Expr | sp.MatrixBase:
        """A sympy `expression` or matrix at the solution: rationals if proved, otherwise floats."""
        self._witness()
        if not isinstance(expression, sp.MatrixBase):
            expression = as_expression(expression)
        present = expression.free_symbols & self._decisions.keys()
        return expression.xreplace({symbol: self._value(self._decisions[symbol]) for symbol in present})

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

    def certificate(self, constraint: Constraint | str) -> Certificate:
        """The bases, Gram matrices, squares and residual of `constraint`, given by its handle or name."""
        if isinstance(constraint, str):
            constraint = by_name(self._constraints).get(constraint, constraint)
        if isinstance(constraint, str) or constraint not in self._constraints:
            raise InputError("that is not a constraint of the program as it was solved")
        return certificate_of(
            self._statement, constraint.number, self._witness(), self.status is Status.PROVED
        )

    @cached_property
    def _decisions(self) -> dict[sp.Symbol, int]:
        return {sp.Symbol(name): index for index, name in enumerate(self._names)}

    def _value(self, index: int) -> sp.Number:
        number = self._witness().scalars.get(index, ZERO)
        return to_sympy(number) if self.status is Status.PROVED else sp.Float(float(number))

    def _witness(self) -> Witness:
        if self._finding.witness is None:
            raise InputError(f"there are no values, because the status is {self.status.value}: {self.reason}")
        return self._finding.witness

    def __repr__(self) -> str:
        objective = "" if self.objective is None else f", objective {self.objective:.8g}"
        account = ". ".join(filter(None, (self.reason, " ".join(self.notes))))
        return f"Solution({self.status.value}{objective}, solver {self.solver}: {account})"


def _what_is_ruled_out(constraints: tuple[Constraint, ...]) -> str:
    """A program asks for certificates, and an inequality can hold without one."""
    degrees = sorted({each.degree or 0 for each in constraints if each.degree or each.where})
    if not degrees:
        return ""
    if not any(each.where for each in constraints):
        return (
            f". This is about sums of squares of degree up to {degrees[-1]}: "
            "a polynomial can be nonnegative without being one"
        )
    return (
        f". This is about certificates of degree {' and '.join(map(str, degrees))} only: "
        "the inequalities themselves may hold, and a higher degree may prove them"
    )
