"""The exact verifier: it recomputes every condition from the model and the stated controller."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from koopsym.certificate.conditions import Claim, Conditions, Domain, closed_loop
from koopsym.certificate.plant import columns_of
from koopsym.certificate.proof import GramTerm, Proof, definiteness, exact_matrix
from koopsym.certificate.record import Record, Verdict
from koopsym.certificate.stability import jacobian, poles_left_of, quadratic_form
from koopsym.errors import InputError
from koopsym.polynomials import Poly, degree, to_poly
from koopsym.polynomials.rings import constant_term, lowest_degree, monomial_expression, multiply


class Check(NamedTuple):
    """One condition, and why it fails if it does."""

    name: str
    passed: bool
    detail: str = ""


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


def verify(record: Record) -> Verification:
    """Check every condition of the certificate in `record`, in exact arithmetic."""
    if problem := _inconsistency(record):
        return Verification((Check("statement", False, problem),))
    try:
        conditions, weights = record.conditions(), record.weights()
        checks = (
            *_algebraic_checks(record, conditions, weights),
            *_proof_checks(record, conditions, weights),
        )
    except InputError as error:
        return Verification((Check("statement", False, str(error)),))
    stable = poles_left_of(jacobian(closed_loop(conditions.plant.nominal, weights)))
    return Verification(checks, stable and all(check.passed for check in checks))


def _inconsistency(record: Record) -> str:
    """What is wrong with the statement itself, before any mathematics."""
    if record.verdict is Verdict.NONE or record.density is None or record.controller is None:
        return "the result holds no certificate"
    if (record.verdict is Verdict.REGIONAL) != (record.level is not None):
        return "a regional verdict needs a region, and a global one must have none"
    if record.level is not None and record.level <= 0:
        return "the level must be positive"
    if record.density.alpha <= 0:
        return "alpha must be positive"
    if record.robust != bool(
        record.equations or (record.confidence_set and record.confidence_set.coefficients)
    ):
        return '"robust" must be true exactly when a confidence set or the real equations are given'
    if record.equations and record.confidence_set:
        return "a certificate covers a confidence set or real equations, not both"
    real, model = record.system, record.model
    if (real.states, real.inputs, real.equilibrium) != (model.states, model.inputs, model.equilibrium):
        return "the equations and the model differ in their states, inputs or equilibrium"
    if record.input_limit is not None and len(record.input_limit) != len(record.model.inputs):
        return "the input limit needs one value per input"
    if record.decay_rate is not None and record.decay_rate < 0:
        return "the decay rate must not be negative"
    return ""


def _algebraic_checks(record: Record, conditions: Conditions, weights: list[Poly]) -> Iterator[Check]:
    plant, b = conditions.plant, conditions.b
    fields = [closed_loop(columns, weights) for columns in (plant.nominal, *plant.perturbations)]
    entries = [entry for field in fields for entry in field]
    yield _check("equilibrium", not any(map(constant_term, entries)), "the closed loop is not at rest at 0")
    yield _check("b(0) = 0", lowest_degree(b) >= 2, "b has a constant or linear term, or is zero")
    if record.level is None:
        left, right = conditions.alpha * degree(b), b.ring.ngens + max(map(degree, entries)) - 1
        yield _check("integrability", left > right, f"α·deg b = {left} must exceed n + deg v − 1 = {right}")
    if record.decay_rate is not None:
        fast = poles_left_of(jacobian(fields[0]), record.decay_rate * constant_term(weights[0]))
        # Where the linearisation is uncertain, the claim "decay" needs b as its Lyapunov function.
        uncertain = conditions.linearisation_is_uncertain(weights)
        fast = fast and (not uncertain or definiteness(quadratic_form(b)) == 1)
        yield _check("decay rate", fast, f"the linearisation's poles are not left of -{record.decay_rate}")
    if record.equations:
        same = plant.nominal == columns_of(record.model)
        yield _check("approximation", same, "the model is not the polynomial part of the equations")
        for index, entry in enumerate(record.equations.approximations):
            yield _check(f"remainder.{index + 1}", entry.holds(), f"the bound for {entry.term} is not shown")


def _proof_checks(record: Record, conditions: Conditions, weights: list[Poly]) -> Iterator[Check]:
    slack = None if record.level is None else to_poly(record.level, conditions.b.ring) - conditions.b
    for claim in conditions.claims(weights):
        try:
            margin = _prove(claim, record.proofs, None if claim.domain is Domain.EVERYWHERE else slack)
        except _Refuted as refutation:
            yield Check(claim.name, False, str(refutation))
            continue
        yield Check(claim.name, True)
        if claim.name == "density":
            # A polynomial that is not zero vanishes only on a null set, so p > 0 almost everywhere.
            yield _check("p is not zero", bool(margin), "p, or its margin, is the zero polynomial")


def _prove(claim: Claim, proofs: Mapping[str, Proof], slack: Poly | None) -> Poly:
    """Check `claim`, and return a polynomial that is non-negative and at most its left side."""
    if claim.name not in proofs and _is_evident(claim):
        return claim.nominal

    def nonnegative(name: str, strict: tuple[Poly, ...] = ()) -> Poly:
        if name not in proofs:
            raise _Refuted(f"the proof {name!r} is missing")
        return _sum_of_terms(proofs[name], claim.nominal.ring.one, slack, claim.domain, strict)

    margin = claim.nominal
    _require_equal(nonnegative(claim.name, claim.strict), margin)
    if any(claim.perturbations):
        for index, change in enumerate(claim.perturbations, start=1):
            if change:
                # change = plus − minus with both non-negative, so |change| ≤ plus + minus.
                plus, minus = (nonnegative(f"{claim.name}.{part}.{index}") for part in ("plus", "minus"))
                _require_equal(plus - minus, change)
                margin = margin - plus - minus
        _require_equal(nonnegative(f"{claim.name}.margin", claim.strict), margin)
    return margin


def _is_evident(claim: Claim) -> bool:
    """A positive constant a, or a positive definite quadratic form b, needs no stored proof."""
    poly = claim.nominal
    if claim.name == "a":
        return degree(poly) == 0 and constant_term(poly) > 0
    quadratic = claim.name == "b" and lowest_degree(poly) == degree(poly) == 2
    return quadratic and definiteness(quadratic_form(poly)) == 1


def _sum_of_terms(
    proof: Proof, one: Poly, slack: Poly | None, domain: Domain, strict: tuple[Poly, ...]
) -> Poly:
    """The sum of the terms, once each is known to be non-negative on the domain."""
    ring, total, in_definite_block = one.ring, one.ring.zero, []
    for term in proof:
        multiplier = to_poly(term.multiplier, ring)
        if multiplier != one and (slack is None or multiplier != slack):
            raise _Refuted(f"the multiplier {term.multiplier} is not 1" + (" or level − b" if slack else ""))
        if isinstance(term, GramTerm):
            if term.gram.shape != (len(term.basis),) * 2:
                raise _Refuted("a Gram matrix does not have the size of its basis")
            sign = definiteness(exact_matrix(term.gram))
            if sign < 0:
                raise _Refuted("a Gram matrix is not symmetric positive semidefinite")
            if sign > 0 and multiplier == one:
                in_definite_block += [to_poly(entry, ring) for entry in term.basis]
        elif domain is not Domain.BOUNDARY or multiplier == one:
            raise _Refuted("a term of free sign is allowed only on b = level, times level − b")
        total += multiply(multiplier, term.factor_poly(ring))
    for needed in strict:
        if needed not in in_definite_block:
            raise _Refuted(f"it is not strict: no positive definite block holds {needed.as_expr()}")
    return total


def _require_equal(stated: Poly, recomputed: Poly) -> None:
    if difference := stated - recomputed:
        monomial = monomial_expression(stated.ring.symbols, min(difference, key=sum))
        raise _Refuted(f"its terms do not sum to the recomputed polynomial (they differ in {monomial})")


def _check(name: str, passed: object, detail: str) -> Check:
    return Check(name, True) if passed else Check(name, False, detail)
