"""The sampled, delayed loop is stable near the equilibrium, for the stated model or the real equations.

From one sample to the next its linearisation is a matrix M. If a power of M has a norm below 1, every
eigenvalue is inside the unit circle. Ball arithmetic encloses M and its repeated squares.
"""

from collections.abc import Callable, Iterator, Sequence

import sympy as sp
from flint import arb, arb_mat

from koopsym.certificate.claims.claim import Check, Requirement, check
from koopsym.certificate.loop import Loop
from koopsym.certificate.statement import Statement
from koopsym.errors import LimitError
from koopsym.polynomials import Poly
from koopsym.polynomials.balls import Evaluator, Singular, ball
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


@working_precision(_PRECISION)
def is_stable(statement: Statement, weights: Sequence[Poly]) -> bool:
    """Whether the statement's loop is shown to be, for every value of any interval parameters."""
    assert (loop := statement.loop) is not None
    intervals = statement.family.cover.written.intervals if statement.family else {}
    try:
        at = linearisation(statement, weights)
        if not intervals:
            return _contracts(_transition(loop, *at([])))
        from koopsym.certificate.family.sampled import stable_throughout

        return stable_throughout(lambda p: _transition(loop, *at(p)), list(intervals.values()), _contracts)
    except Singular:
        return False


def pending_samples(loop: Loop, inputs: int) -> int:
    """How many earlier samples' inputs have yet to finish acting."""
    samples = int(sp.ceiling(loop.delay / loop.sample_time))
    if samples * max(inputs, 1) > MAX_PENDING_INPUTS:
        raise LimitError(
            f"the loop delay spans {samples} samples, above the limit of "
            f"{MAX_PENDING_INPUTS // max(inputs, 1)}; give a longer sample time"
        )
    return samples


def linearisation(
    statement: Statement, weights: Sequence[Poly]
) -> Callable[[Sequence[arb]], tuple[arb_mat, arb_mat]]:
    """From any interval parameters to the Jacobians at the equilibrium.

    They are those of F + Gu in the states and then the inputs, and of the law.
    """
    system, family, (a, *numerators) = statement.numeric_system, statement.family, weights
    if not constant_term(a):
        raise Singular
    fields = family.cover.fields if family else system.F.row_join(system.G)
    law = (
        family.cover.law
        if family and statement.is_closed
        else [c.as_expr() / a.as_expr() for c in numerators]
    )
    symbols = (*system.states, *system.inputs, *(family.cover.written.intervals if family else ()))
    rates = [Evaluator(rate, symbols) for rate in fields * sp.Matrix([1, *system.inputs])]
    inputs, origin = [Evaluator(entry, symbols) for entry in law or ()], [arb(0)] * len(system.states)

    def slopes(functions: list[Evaluator], point: list[arb], count: int) -> arb_mat:
        rows = (function.jet(point).axes for function in functions)
        return arb_mat(
            len(functions), count, [row[j][0] if j in row else 0 for row in rows for j in range(count)]
        )

    def at(values: Sequence[arb]) -> tuple[arb_mat, arb_mat]:
        point = [*origin, *[arb(0)] * len(inputs), *values]
        at_rest = [*origin, *(entry.value(point) for entry in inputs), *values]
        return slopes(rates, at_rest, len(origin) + len(inputs)), slopes(inputs, point, len(origin))

    return at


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
