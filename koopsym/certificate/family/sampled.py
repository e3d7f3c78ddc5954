"""Every matrix in a ball about M is stable, by the small-gain theorem; and so a loop is, cell by cell.

Let |Δ| ≤ R and Σₖ |Mᵏ| ≤ S, entry by entry. If (M + Δ)x = zx with |z| ≥ 1, then x = Σₖ MᵏΔx/zᵏ⁺¹, so
|x| ≤ SR|x|. That is impossible for x ≠ 0 if a power of SR has a norm below 1.
"""

from collections.abc import Callable, Sequence

from flint import arb, arb_mat

from koopsym.polynomials.balls import Singular, ball
from koopsym.precision import working_precision
from koopsym.systems.written import Ends

MAX_CELLS, MAX_WORK = 4000, 4 * 10**7
"""Of one proof: its cells, and those times the cube of the matrix's rows."""
_DOUBLINGS, _TAIL, _PRECISION = 40, 1e-3, 120
_DIVERGED = 1e60  # the norm at which the powers of M are given up


def stable_throughout(
    transition: Callable[[list[arb]], arb_mat], box: Sequence[Ends], contracts: Callable[[arb_mat], bool]
) -> bool:
    """Whether the `transition` matrix is shown to be stable for all parameters in `box`."""
    pending, work = [(list(box), 0)], 0
    for _ in range(MAX_CELLS):
        if not pending or work > MAX_WORK:
            break
        cell, depth = pending.pop()
        try:
            matrix = transition([ball(low).union(ball(high)) for low, high in cell])
            work += matrix.nrows() ** 3
            if (gain := _loop_gain(matrix)) is not None and contracts(gain):
                continue
        except Singular:
            pass
        if not contracts(transition([ball(sum(ends) / 2) for ends in cell])):
            return False
        low, high = cell[axis := depth % len(cell)]
        for half in ((low, (low + high) / 2), ((low + high) / 2, high)):
            pending.append(([*cell[:axis], half, *cell[axis + 1 :]], depth + 1))
    return not pending


@working_precision(_PRECISION)
def _loop_gain(matrix: arb_mat) -> arb_mat | None:
    """RS on the rows that are uncertain, which has the eigenvalues of SR; None if M is not shown stable."""
    size, power, radii = matrix.nrows(), matrix.mid(), [[x.rad() for x in row] for row in matrix.tolist()]
    rows = [i for i in range(size) if not all(radius.is_zero() for radius in radii[i])] or [0]
    sums = [[arb(int(i == j)) for j in range(size)] for i in rows]
    # For each of those columns of Mᵏ, the sum of its outer products over k < N. N doubles at each step.
    gramians = [arb_mat([[x * y for y in column] for x in column]) for column in sums]
    for step in range(_DOUBLINGS):
        norm = sum((abs(x) for x in power.entries()), arb(0))
        if norm < _TAIL:  # each further N terms add at most this share of the last
            tails = [sum(column, arb(0)) * norm / (1 - norm) for column in sums]
            S = arb_mat([[x + tail for x in column] for column, tail in zip(sums, tails, strict=True)])
            return arb_mat([radii[i] for i in rows]) * S.transpose()
        if not norm < _DIVERGED:
            return None
        for index, column in enumerate(sums):  # by Cauchy and Schwarz, over N ≤ k < 2N
            block = power * gramians[index] * power.transpose()
            sums[index] = [x + (abs(block[j, j]).upper() * 2**step).sqrt() for j, x in enumerate(column)]
            gramians[index] += block
        power = power * power
    return None
