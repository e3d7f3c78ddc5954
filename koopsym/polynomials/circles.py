"""Functions of angles as polynomials, in s = sin θ and h = 1 − cos θ. Both are zero at the equilibrium."""

import math
from collections.abc import Sequence
from functools import lru_cache

import sympy as sp

from koopsym.errors import InputError, LimitError
from koopsym.polynomials.functions import call
from koopsym.polynomials.printer import readable, readable_name
from koopsym.polynomials.rewriting import rewritten
from koopsym.polynomials.rings import MAX_TERMS, Poly, ring_of

MAX_MULTIPLE = 12
"""Of the sum of the whole numbers that multiply the angles in one sine or cosine."""
MAX_SUMMANDS = 4
"""Of the different angles in one sine or cosine, whose expansion grows exponentially with them."""


class Circles:
    """The `ring` has a variable for each of `states`, which is s for an angle, and then each angle's h.

    Attributes:
        places: the index of each angle's s and h.
        equations: s² + (1 − h)² − 1 for each.
    """

    def __init__(self, states: Sequence[sp.Symbol], angles: Sequence[sp.Symbol]) -> None:
        if len(set(angles)) < len(angles) or not set(angles) <= set(states):
            raise InputError("the angles must be different states")
        self.states, self.angles = tuple(states), tuple(angles)
        self._pairs = {x: (sp.Symbol(f"sin({x.name})"), sp.Symbol(f"1 - cos({x.name})")) for x in angles}
        if {z.name for pair in self._pairs.values() for z in pair} & {x.name for x in states}:
            raise InputError("a state is named like the sine or cosine of an angle; rename it")
        first = (self._pairs[x][0] if x in self._pairs else x for x in states)
        self.ring = ring_of([*first, *(h for _, h in self._pairs.values())])
        self.places = [(self.states.index(x), len(states) + k) for k, x in enumerate(angles)]
        gens = self.ring.gens
        self.equations = tuple(gens[s] ** 2 + gens[h] ** 2 - 2 * gens[h] for s, h in self.places)

    def lift(self, expression: sp.Expr) -> sp.Expr:
        """In the ring's variables. An angle may stand only in sin, cos and tan of its whole multiples."""
        lifted = rewritten(expression, self._lifted) if self.angles else expression
        for angle in filter(lifted.has, self.angles):
            raise InputError(
                f"{readable(expression)} holds the angle {readable_name(angle)} outside sin, cos and tan "
                "of its whole multiples, so it is not shown to be periodic"
            )
        return lifted

    def divisors(self, expression: sp.Expr) -> list[sp.Expr]:
        """Lifted, all that must not vanish for `expression` to be defined. `lift` may cancel any of them."""
        found = []
        for part in dict.fromkeys(sp.preorder_traversal(expression)):
            if part.is_number or part.is_Symbol or part.func in (sp.Add, sp.Mul, sp.sin, sp.cos):
                continue
            if part.func is sp.tan:
                found.append(call("cos", part.args[0]))
            elif not (part.is_Pow and part.exp.is_Integer):
                raise InputError(
                    f"{readable(part)} is not a polynomial, or a quotient of two, in the other "
                    "states and the sines and cosines of the angles"
                )
            elif part.exp < 0:
                found.append(part.base)
        return list(map(self.lift, found))

    def _lifted(self, part: sp.Expr) -> sp.Expr:
        if part.func not in (sp.sin, sp.cos, sp.tan) or not part.has(*self.angles):
            return part
        multiples = {x: part.args[0].coeff(x) for x in self.angles}
        phase = part.args[0] - sp.Add(*(k * x for x, k in multiples.items()))
        if phase.free_symbols or not all(k.is_Integer for k in multiples.values()):
            return part
        if sum(map(abs, multiples.values())) > MAX_MULTIPLE:
            raise LimitError(f"{readable(part)} holds more than {MAX_MULTIPLE} turns of the angles")
        if sum(map(bool, multiples.values())) > MAX_SUMMANDS:
            raise LimitError(f"{readable(part)} holds more than {MAX_SUMMANDS} different angles")
        sine, cosine = call("sin", phase), call("cos", phase)
        for angle, multiple in multiples.items():
            s, c = self._pairs[angle][0] * sp.sign(multiple), 1 - self._pairs[angle][1]
            for _ in range(abs(multiple)):
                sine, cosine = sp.expand_mul(sine * c + cosine * s), sp.expand_mul(cosine * c - sine * s)
        return sine if part.func is sp.sin else cosine if part.func is sp.cos else sine / cosine

    def lower(self, expression: sp.Expr) -> sp.Expr:
        """The inverse of `lift`."""
        pairs = self._pairs.items()
        return expression.xreplace(
            {s: sp.sin(x) for x, (s, _) in pairs} | {h: 1 - sp.cos(x) for x, (_, h) in pairs}
        )

    def expression(self, poly: Poly) -> sp.Expr:
        """In the states, and in powers of the angles' sines and cosines."""
        if not self.angles:
            return poly.as_expr()
        cosines = poly.compose([(self.ring.gens[h], 1 - self.ring.gens[h]) for _, h in self.places])
        first = (sp.sin(x) if x in self.angles else x for x in self.states)
        return cosines.as_expr(*first, *map(sp.cos, self.angles))

    def partial(self, poly: Poly, index: int) -> Poly:
        """The derivative in the state of that `index`: for an angle, in θ itself."""
        gens = self.ring.gens
        for s, h in self.places:
            if s == index:
                return poly.diff(gens[s]) * (1 - gens[h]) + poly.diff(gens[h]) * gens[s]
        return poly.diff(gens[index])

    def divergence(self, field: Sequence[Poly]) -> Poly:
        """Of the states' rates. It is taken in the angles, not in their sines and cosines."""
        return sum((self.partial(rate, index) for index, rate in enumerate(field)), self.ring.zero)

    def rates(self, field: Sequence[Poly]) -> tuple[Poly, ...]:
        """The rates of the ring's variables, from those of the states."""
        gens, rates = self.ring.gens, list(field)
        for s, h in self.places:
            rates[s] = field[s] * (1 - gens[h])
        return (*rates, *(field[s] * gens[s] for s, _ in self.places))

    def field(self, rates: Sequence[Poly]) -> list[Poly]:
        """The inverse of `rates`."""
        field = list(rates[: len(self.states)])
        for s, h in self.places:
            field[s] = rates[h].exquo(self.ring.gens[s])
        return field

    def reduced(self, poly: Poly) -> Poly:
        """The same function with no s². It is the zero polynomial only if it is zero on all the circles."""
        if sum(math.prod(1 + powers[s] // 2 for s, _ in self.places) for powers in poly) > MAX_TERMS:
            raise LimitError(f"a polynomial in sines expands to more than {MAX_TERMS:,} terms")
        for s, h in self.places:
            parts: dict[int, Poly] = {}
            for powers, value in poly.items():
                half, odd = divmod(powers[s], 2)
                parts.setdefault(half, self.ring.zero)[(*powers[:s], odd, *powers[s + 1 :])] = value
            square = self.ring.gens[h] * (2 - self.ring.gens[h])
            poly = sum((part * square**half for half, part in parts.items()), self.ring.zero)
        return poly

    def squared(self, poly: Poly) -> Poly:
        """The same function with (s² + h²)/2 for each h that stands alone, since h is of second order."""
        for (_, h), equation in zip(self.places, self.equations, strict=True):
            poly = poly + equation * poly.coeff(self.ring.gens[h]) / 2
        return poly


@lru_cache(maxsize=32)
def circles_of(states: tuple[sp.Symbol, ...], angles: tuple[sp.Symbol, ...]) -> Circles:
    """One object for each choice."""
    return Circles(states, angles)
