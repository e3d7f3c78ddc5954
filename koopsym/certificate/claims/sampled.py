"""The sampled, delayed loop is stable near the equilibrium, for the stated model or the real equations.

From one sample to the next its linearisation is a matrix M. If a power of M has a norm below 1, every
eigenvalue is inside the unit circle. Ball arithmetic encloses M and its repeated squares.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import sympy as sp
from flint import arb, arb_mat

from koopsym.certificate.claims.claim import Check, Requirement, check
from koopsym.certificate.loop import Loop
from koopsym.certificate.statement import Statement
from koopsym.errors import LimitError
from koopsym.polynomials import Poly
from koopsym.polynomials.balls import Evaluator, Jet, Singular, ball
from koopsym.polynomials.rings import constant_term
from koopsym.precision import working_precision

MAX_PENDING_INPUTS = 200
"""The most values that may be on their way to the plant: the inputs times the samples in the delay."""
_PRECISION, _SQUARINGS = 320, 40


class SampledLoop(Requirement):
    def checks(self) -> Iterator[Check]:
        """The linearisation is recomputed from the system and the law."""
        statement, weights = self.statement, self.weights
        yield check(
            "sampled loop", is_stable(statement, weights), "its linearisation is not shown to be stable"
        )


def is_stable(statement: Statement, weights: Sequence[Poly]) -> bool:
    """Whether the statement's loop is shown to be, for every value of any interval parameters."""
    assert statement.loop is not None
    try:
        return _is_stable(statement.loop, ClosedLoop.of(statement, weights))
    except Singular:
        return False


@lru_cache(maxsize=32)
@working_precision(_PRECISION)
def _is_stable(loop: Loop, closed: "ClosedLoop") -> bool:
    if not closed.intervals:
        return _contracts(_transition(loop, *closed.linearisation([])))
    from koopsym.certificate.family.sampled import stable_throughout

    box = [ends for _, ends in closed.intervals]
    return stable_throughout(lambda values: _transition(loop, *closed.linearisation(values)), box, _contracts)


def pending_samples(loop: Loop, inputs: int) -> int:
    """How many earlier samples' inputs have yet to finish acting."""
    samples = int(sp.ceiling(loop.delay / loop.sample_time))
    if samples * max(inputs, 1) > MAX_PENDING_INPUTS:
        raise LimitError(
            f"the loop delay spans {samples} samples, above the limit of "
            f"{MAX_PENDING_INPUTS // max(inputs, 1)}; give a longer sample time"
        )
    return samples


class ClosedLoop(NamedTuple):
    """F + Gu and the law, in the `states`, the `inputs` and the parameters of the `intervals`."""

    states: tuple[sp.Symbol, ...]
    inputs: tuple[sp.Symbol, ...]
    intervals: tuple[tuple[sp.Symbol, tuple[sp.Rational, sp.Rational]], ...]
    rates: tuple[sp.Expr, ...]
    law: tuple[sp.Expr, ...]

    @classmethod
    def of(cls, statement: Statement, weights: Sequence[Poly]) -> "ClosedLoop":
        """Under the law of `weights`, unless the statement's own is part of its equations."""
        system, (a, *numerators) = statement.numeric_system, weights
        if not constant_term(a):
            raise Singular
        rates, law, intervals = system.dynamics, [c.as_expr() / a.as_expr() for c in numerators], {}
        if statement.family:
            cover = statement.family.cover
            rates, intervals = cover.fields * sp.Matrix([1, *system.inputs]), cover.written.intervals
            law = law if cover.law is None else list(cover.law)
        return cls(system.states, system.inputs, tuple(intervals.items()), tuple(rates), tuple(law))

    def linearisation(self, values: Sequence[arb]) -> tuple[arb_mat, arb_mat]:
        """The Jacobians at the equilibrium: of F + Gu in the states and then the inputs, and of the law."""
        symbols, origin = (*self.states, *self.inputs, *dict(self.intervals)), [arb(0)] * len(self.states)

        def jets(functions: Sequence[sp.Expr], inputs: list[arb]) -> list[Jet]:
            return [Evaluator(function, symbols).jet([*origin, *inputs, *values]) for function in functions]

        def slopes(rows: list[Jet], count: int) -> arb_mat:
            entries = [row.axes[j][0] if j in row.axes else 0 for row in rows for j in range(count)]
            return arb_mat(len(rows), count, entries)

        law = jets(self.law, [arb(0)] * len(self.inputs))
        rates = jets(self.rates, [entry.value for entry in law])
        return slopes(rates, len(origin) + len(law)), slopes(law, len(origin))


def _transition(loop: Loop, slopes: arb_mat, gains: arb_mat) -> arb_mat:
    """M, on the states at a sample (with the new estimates), then the pending inputs, newest first."""
    inputs, count = gains.nrows(), gains.ncols()
    pending = pending_samples(loop, inputs)
    size = count + pending * inputs
    unit = [[arb(int(i == j)) for j in range(size)] for i in range(size)]
    # Each row below says how a quantity depends on M's variables. `sent` has every input, newest first.
    sent = [row + [arb(0)] * (size - count) for row in gains.tolist()] + unit[count:]
    # The oldest input acts for the first part of the step, and the one after it for the rest.
    rest = pending * loop.sample_time - loop.delay
    generator = arb_mat(slopes.tolist() + [[0] * (count + inputs)] * inputs)
    moved = unit[:count]
    for age, duration in ((pending, loop.sample_time - rest), (pending - 1, rest)):
        if duration:
            held = sent[age * inputs : (age + 1) * inputs]
            moved = ((generator * ball(duration)).exp() * arb_mat(moved + held)).tolist()[:count]
    # The plant reads no estimate, so the continuous filter's rows can give way to the sampled one's.
    pole, gain = map(arb, loop.recurrence)
    for position, _, estimate in loop.estimates(count):
        parts = zip(unit[estimate], moved[position], unit[position], strict=True)
        moved[estimate] = [pole * old + gain * (after - before) for old, after, before in parts]
    return arb_mat(moved + sent[: pending * inputs])


def _contracts(power: arb_mat) -> bool:
    for _ in range(_SQUARINGS):
        sums = [sum(map(abs, row), arb(0)) for row in power.tolist()]
        if all(total < 1 for total in sums):
            return True
        if not all(total < 1e60 for total in sums):
            return False
        power = power * power
    return False
