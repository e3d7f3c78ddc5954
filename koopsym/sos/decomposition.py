"""Is a polynomial a sum of squares?"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property

import sympy as sp
from flint import fmpq_mpoly, fmpq_mpoly_ctx

from koopsym.errors import InputError
from koopsym.polynomials import Poly
from koopsym.sos.affine import AffinePoly
from koopsym.sos.algebra.terms import ONE, Terms, as_poly, exact, pack, to_sympy
from koopsym.sos.certificate import Certificate, GramBlock, Squares, certificate_of
from koopsym.sos.compile.form import gram_form
from koopsym.sos.compile.pruning import Contradiction, prune
from koopsym.sos.compile.restrictions import restrictions
from koopsym.sos.compile.statement import Statement
from koopsym.sos.fallback import for_the_program, solve_in_turn
from koopsym.sos.prover import settle, solve_statement
from koopsym.sos.proving.attempt import Finding, Request
from koopsym.sos.reading.arguments import checked_identity
from koopsym.sos.reading.scope import Scope
from koopsym.sos.refutation.alternatives import indefinite_minor
from koopsym.sos.refutation.points import negative_point
from koopsym.sos.solvers import Engine
from koopsym.sos.status import Status

_SEPARATED = (
    "a linear functional, checked exactly, is negative on it "
    "and nonnegative on every square that it could contain"
)


@dataclass(frozen=True, repr=False)
class Decomposition:
    """What `decompose` found.

    Attributes:
        status: Proved, numerical, not_sos or unknown.
        reason: The status in plain words, with what it rests on.
        solver: The solvers that ran, or "none".
        certificate: The bases, Gram matrices and residual, if the status is proved or numerical.
        functional: For not_sos by a dual certificate, its value on each monomial (zero on those not listed).
        counterexample: For not_sos by a negative value, the point.
    """

    status: Status
    reason: str
    solver: str
    certificate: Certificate | None = None
    functional: dict[sp.Expr, sp.Rational] | None = None
    counterexample: dict[sp.Symbol, sp.Rational] | None = None

    @cached_property
    def squares(self) -> Squares:
        """Pairs (weight, q); if proved, the `weight * q**2` sum exactly to the polynomial. Empty if none."""
        return self.certificate.squares if self.certificate else []

    @property
    def blocks(self) -> tuple[GramBlock, ...]:
        """The Gram matrices with their bases."""
        return self.certificate.blocks if self.certificate else ()

    def latex(self, form: str = "squares") -> str:
        """The decomposition in LaTeX math mode. `form` is "squares" or "gram"."""
        if self.certificate is None:
            raise InputError(f"there is no decomposition to typeset: {self.reason}")
        return self.certificate.latex(form)

    def _repr_latex_(self) -> str | None:
        return self.certificate._repr_latex_() if self.certificate else None

    def __repr__(self) -> str:
        return f"Decomposition({self.status.value}: {self.reason})"


def decompose(
    polynomial: object,
    *,
    solver: str = "auto",
    options: Mapping[str, object] | None = None,
    log: bool = False,
    dense: bool = False,
) -> Decomposition:
    """Write a polynomial as a weighted sum of squares with rational coefficients, or show that it is none.

    Args:
        polynomial: A sympy polynomial; all its symbols are variables. A float is its shortest decimal.
        solver: "auto", "mosek", "schur", "clarabel" or "scs".
        options: Settings for the named solver, under that solver's own names.
        log: Whether to show the solver's log.
        dense: True to use the dense bases, however large, and try no sparse ones.
    """
    engine = Engine.create(solver, options, log=log)
    poly = Scope(None).known(polynomial)
    statement = _statement(poly, bool(dense))
    through_factor = cache(lambda: _through_square_factor(poly, statement, engine))
    negative = cache(lambda: negative_point(poly))
    for each in restrictions(statement):
        if refutation := _refutation(each):
            if not each.is_sparse:
                return Decomposition(Status.NOT_SOS, refutation, engine.summary)
            finding = Finding(Status.INFEASIBLE, refutation)
        else:
            finding = through_factor() or solve_statement(each, engine, Request())
        finding = for_the_program(each, finding)
        if finding.status is Status.PROVED:
            break
        if point := negative():
            place = dict(zip(poly.ring.symbols, map(to_sympy, point), strict=True))
            reason = "it is negative at " + ", ".join(f"{x} = {value}" for x, value in place.items())
            return Decomposition(Status.NOT_SOS, reason, engine.summary, counterexample=place)
    finding = settle(finding)
    if finding.functional:
        functional = {
            as_poly({key: ONE}, poly.ring).as_expr(): to_sympy(value)
            for (_, key), value in finding.functional.items()
        }
        return Decomposition(Status.NOT_SOS, _SEPARATED, engine.summary, functional=functional)
    if engine.failure and finding.status is not Status.PROVED:
        return Decomposition(Status.UNKNOWN, engine.failure, engine.summary)
    if finding.witness is None:
        reason = f"{finding.reason}, and no exact refutation was found"
        return Decomposition(Status.UNKNOWN, reason, engine.summary)
    certificate = certificate_of(statement, 0, finding.witness, finding.status is Status.PROVED)
    reason = "the squares sum exactly to the polynomial" if certificate.exact else finding.reason
    return Decomposition(finding.status, reason, engine.summary, certificate)


def _statement(poly: Poly, dense: bool) -> Statement:
    identity = checked_identity("the polynomial", AffinePoly(poly), ((), ()))
    return Statement(poly.ring.symbols, (identity,), (), None, dense)


def _refutation(statement: Statement) -> str | None:
    """Why there is no solution in the statement's bases, if that shows without a solver."""
    try:
        return indefinite_minor(prune(gram_form(statement)))
    except Contradiction as contradiction:
        return str(contradiction)


def _through_square_factor(poly: Poly, statement: Statement, engine: Engine) -> Finding | None:
    """If `poly = q**2 * r` and r is proved, multiply its bases by q: exact, whatever the digits of q."""
    if not poly.ring.ngens or not poly:
        return None
    context = fmpq_mpoly_ctx.get(("x", poly.ring.ngens))
    whole = context.from_dict({monomial: exact(value) for monomial, value in poly.items()})
    root = context.constant(1)
    for factor, power in whole.factor_squarefree()[1]:
        root *= factor ** (power // 2)
    if len(root) == 1:
        return None
    rest = as_poly(_terms(whole / root**2), poly.ring)
    finding = solve_in_turn(_statement(rest, statement.dense), engine, Request())
    if finding.status is not Status.PROVED or finding.witness is None:
        return None
    witness = finding.witness.times_square(_terms(root))
    return replace(finding, witness=witness) if witness.proves(statement) else None


def _terms(poly: fmpq_mpoly) -> Terms:
    return {pack([int(power) for power in monomial]): value for monomial, value in poly.terms()}
