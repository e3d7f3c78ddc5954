"""A face that needs no solver: the directions along which a polynomial's leading form is constant.

The leading form is the sum of the squares of the roots' leading forms. Each of those is then bounded along
such a direction, and so is constant too. In a long chain a solver would see this only a few links at a time.
"""

from flint import fmpq_mat

from koopsym.sos.algebra.elimination import eliminate, fully_reduced
from koopsym.sos.algebra.terms import ONE, ZERO, Values, add_multiple, factors, total_degree
from koopsym.sos.compile.form import Block, Form
from koopsym.sos.compile.statement import Identity


def invariant_combinations(form: Form) -> dict[Block, fmpq_mat]:
    """For each block in sparse bases that this makes smaller, the combinations of its monomials to keep."""
    leading = {
        number: _leading(identity)
        for number, identity in enumerate(form.statement.identities)
        if identity.bases and not identity.inequalities and not identity.equalities
    }
    result = {}
    for block in (block for block in form.blocks if block.identity in leading):
        degree, directions = leading[block.identity]
        slopes: dict[tuple[int, int], Values] = {}  # by direction and monomial
        for place, member in enumerate(block.members):
            (key,) = form.elements[member]
            for variable, power in factors(key) if 2 * total_degree(key) == degree else ():
                for direction, share in directions.get(variable, {}).items():
                    slope = slopes.setdefault((direction, key - (1 << 8 * variable)), {})
                    add_multiple(slope, {place: share}, ONE * power)
        if slopes:
            kernel = _kernel(list(slopes.values()), set(range(len(block.members))))
            kept = sorted(set().union(*kernel.values()))
            result[block] = fmpq_mat([[kernel[place].get(k, ZERO) for place in sorted(kernel)] for k in kept])
    return result


def _leading(identity: Identity) -> tuple[int, dict[int, Values]]:
    """The degree, and each variable's share of the directions that hold for all values of the unknowns."""
    degree = max(map(total_degree, identity.support()), default=0)
    slopes: dict[tuple[int, int], Values] = {}  # by polynomial and monomial
    for number, polynomial in enumerate(identity.polynomials()):
        for key, value in polynomial.items():
            for variable, power in factors(key) if total_degree(key) == degree else ():
                slopes.setdefault((number, key - (1 << 8 * variable)), {})[variable] = value * power
    return degree, _kernel(list(slopes.values()), set().union(*slopes.values()))


def _kernel(rows: list[Values], unknowns: set[int]) -> dict[int, Values]:
    """Each unknown in terms of the independent ones, where all the `rows` vanish."""
    solved = fully_reduced(eliminate((row, ZERO) for row in rows)[0])
    return {j: {k: -v for k, v in solved[j][0].items()} if j in solved else {j: ONE} for j in unknowns}
