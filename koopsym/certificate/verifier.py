"""The exact verifier: it recomputes every condition from the model and the stated controller."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import sympy as sp

from koopsym.certificate.claims import claims_of, requirements_of
from koopsym.certificate.claims.claim import Check, Claim, check
from koopsym.certificate.plant import closed_loop
from koopsym.certificate.proof import GramTerm, Proof, definiteness, exact_matrix
from koopsym.certificate.stability import jacobian, poles_left_of, quadratic_form
from koopsym.certificate.statement import Statement, Verdict
from koopsym.errors import InputError
from koopsym.polynomials import Poly, to_poly
from koopsym.polynomials.rings import constant_term, monomial_expression, multiply


@dataclass(frozen=True, repr=False)
class Verification:
    """The verifier's findings. It is true only if the record holds a certificate and every check passed.

    `locally_stable` says whether every pole of the model's linearised closed loop has a negative real part.
    """

    checks: tuple[Check, ...]
    locally_stable: bool = False

    @property
    def ok(self) -> bool:
        """Whether the certificate is accepted."""
        return bool(self.checks) and not self.failures

    @property
    def failures(self) -> tuple[Check, ...]:
        """The checks that did not pass."""
        return tuple(check for check in self.checks if not check.passed)

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        return "\n".join(
            f"ok      {check.name}" if check.passed else f"FAILED  {check.name}: {check.detail}"
            for check in self.checks
        )


class _Refuted(Exception):
    """A proof does not show what it should."""


def verify(statement: Statement) -> Verification:
    """Check every condition of the certificate in `statement`, in exact arithmetic."""
    try:
        if problem := _inconsistency(statement):
            raise InputError(problem)
        weights = statement.weights()
        decided = (outcome for each in requirements_of(statement, weights) for outcome in each.checks())
        checks = (*decided, *_proof_checks(statement, weights))
        count = len(statement.model.states)  # the further variable of an angle is of second order
        loop = jacobian(closed_loop(statement.plant.nominal, weights)[:count], count)
        return Verification(checks, all(check.passed for check in checks) and poles_left_of(loop))
    except InputError as error:
        return Verification((Check("statement", False, str(error)),))


def _inconsistency(it: Statement) -> str:
    """What is wrong with the statement itself, before any mathematics."""
    if it.verdict is Verdict.NONE or it.density is None or it.controller is None:
        return "the result holds no certificate"
    if (it.verdict is Verdict.REGIONAL) != (it.level is not None):
        return "a regional verdict needs a region, and a global one must have none"
    if it.level is not None and it.level <= 0:
        return "the level must be positive"
    if it.density.alpha is not None and (it.saturate or it.density.alpha <= 0):
        return "alpha must be positive, and absent when the law is clipped"
    if it.density.alpha is None and not (it.every_start or it.saturate):
        return "without alpha there is no density, so b must be proved to decrease"
    if it.robust != bool(it.equations or it.confidence_set):
        return '"robust" must be true exactly when a confidence set or the real equations are given'
    if it.equations and it.confidence_set:
        return "a certificate covers a confidence set or real equations, not both"
    if it.confidence_set and not any(entry.radius for entry in it.confidence_set.coefficients):
        return "the confidence set is empty: it lets no coefficient move"
    if it.confidence_set and not 0 < it.confidence_set.confidence < 1:
        return "the confidence level must lie between 0 and 1"
    real, model = it.equations.system if it.equations else it.model, it.model
    if (real.states, real.inputs, real.equilibrium) != (model.states, model.inputs, model.equilibrium):
        return "the equations and the model differ in their states, inputs or equilibrium"
    if it.member or ((it.family or it.schedule) and not it.written):
        return "a family or a schedule needs the plant as it was written"
    if it.input_limit is not None and len(it.input_limit) != len(model.inputs):
        return "the input limit needs one value per input"
    if it.saturate and all(ends == (None, None) for ends in it.input_intervals):
        return "a clipped law needs an input limit"
    if (it.saturate or it.plant.errors) and not it.every_start:
        return "a clipped law, or an error that is bounded only in value, needs a proof that b decreases"
    return ""


def _proof_checks(statement: Statement, weights: list[Poly]) -> Iterator[Check]:
    for claim in claims_of(statement, weights):
        try:
            margin = _prove(claim, statement)
        except _Refuted as refutation:
            yield Check(claim.name, False, str(refutation))
            continue
        yield Check(claim.name, True)
        if claim.nonzero:  # a polynomial that is not zero vanishes only on a null set
            margin = statement.circles.reduced(margin) if statement.circles else margin
            yield check(f"{claim.symbol} is not zero", margin, "it, or its margin, is the zero polynomial")


def _prove(claim: Claim, statement: Statement) -> Poly:
    """Check `claim`, and return a polynomial that is non-negative and at most its left side."""
    if claim.evident and claim.name not in statement.proofs:
        return claim.nominal

    def nonnegative(suffix: str, strictly: bool) -> Poly:
        if (name := claim.name + suffix) not in statement.proofs:
            raise _Refuted(f"the proof {name!r} is missing")
        total, floor = _sum_of_terms(statement.proofs[name], claim, statement)
        for needed in claim.strict * strictly:
            if needed not in floor:
                raise _Refuted(f"it is not strict: no positive definite block holds {needed.as_expr()}")
        if strictly and claim.definite and not is_definite(floor):
            raise _Refuted("it is not strict: the positive definite blocks do not bound every state")
        return total

    margin, changes = claim.nominal, [change for change in claim.perturbations if change]
    _require_equal(nonnegative("", True), margin)
    if changes:
        # Each change is plus − minus with both non-negative, so its size is at most plus + minus. They are
        # matched by value, so that the order of the uncertainties does not matter.
        for index in range(1, len(claim.perturbations) + 1):
            if f"{claim.name}.plus.{index}" in statement.proofs:
                plus, minus = (nonnegative(f".{part}.{index}", False) for part in ("plus", "minus"))
                if plus - minus in changes:
                    changes.remove(plus - minus)
                    margin = margin - plus - minus
        if changes:
            raise _Refuted(f"no proof bounds the effect of {len(changes)} of the uncertainties")
        _require_equal(nonnegative(".margin", True), margin)
    return margin


def _sum_of_terms(proof: Proof, claim: Claim, statement: Statement) -> tuple[Poly, list[Poly]]:
    """The S-procedure: a sum of terms that are ≥ 0 on the claim's set, and its definite blocks' bases."""
    (inequalities, equations), ring, floor = claim.constraints(statement), claim.nominal.ring, []
    total = ring.zero
    for term in (term.mapped(statement.lift) for term in proof):
        multiplier = to_poly(term.multiplier, ring)
        if multiplier not in (ring.one, *inequalities, *equations):
            factors = (to_poly(factor, ring) for factor in sp.Mul.make_args(term.multiplier))
            if not all(is_evident(factor, inequalities) for factor in factors):
                raise _Refuted(
                    f"the multiplier {term.multiplier} is not 1 or a constraint of the claim's set, "
                    "and does not follow from them"
                )
        if isinstance(term, GramTerm):
            if term.gram.shape != (len(term.basis),) * 2:
                raise _Refuted("a Gram matrix does not have the size of its basis")
            sign = definiteness(exact_matrix(term.gram))
            if sign < 0:
                raise _Refuted("a Gram matrix is not symmetric positive semidefinite")
            if sign > 0 and multiplier == ring.one:
                floor += [to_poly(entry, ring) for entry in term.basis]
        elif multiplier not in equations:
            raise _Refuted("a term of free sign must multiply an equation of the claim's set")
        total += multiply(multiplier, term.factor_poly(ring))
    return total, floor


def is_evident(poly: Poly, inequalities: Sequence[Poly]) -> bool:
    """Whether `poly` is one of the `inequalities`, or λ ≥ 0 times the first plus a semidefinite form.

    So is an ellipsoid's projection on a few linear forms, which keeps a proof's blocks small.
    """
    if poly in inequalities:
        return True
    first = inequalities[0] if inequalities else poly.ring.zero
    share = constant_term(poly) / constant_term(first) if constant_term(first) else 0
    rest = poly - first * share
    return share >= 0 and all(sum(term) == 2 for term in rest) and definiteness(quadratic_form(rest)) >= 0


def is_definite(polys: list[Poly]) -> bool:
    """Whether the `polys` visibly have no common zero but 0.

    So it is if one is a constant, or if each state in turn stands alone, as a power, in a poly that has no
    constant and otherwise holds only earlier states. Then a bound on the polys bounds the states too.
    """
    pinned: set[int] = set()
    for _ in range(polys[0].ring.ngens if polys else 0):
        for poly in polys:
            states = [{index for index, power in enumerate(monomial) if power} for monomial in poly]
            if states == [set()]:
                return True
            new = [used for used in states if not used <= pinned]
            if all(states) and len(new) == 1 and len(new[0]) == 1:
                pinned |= new[0]
    return bool(polys) and len(pinned) == polys[0].ring.ngens


def _require_equal(stated: Poly, recomputed: Poly) -> None:
    if difference := stated - recomputed:
        monomial = monomial_expression(stated.ring.symbols, min(difference, key=sum))
        raise _Refuted(f"its terms do not sum to the recomputed polynomial (they differ in {monomial})")
