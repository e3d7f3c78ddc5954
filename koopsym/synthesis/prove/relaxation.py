"""The best bound of one degree, by a numerical SOS program. It is a proposal, which is proved afterwards."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from flint import fmpq

from koopsym.certificate.claims.claim import Claim, Domain
from koopsym.certificate.claims.cost import outer_limits, spending
from koopsym.certificate.claims.decrease import pieces
from koopsym.certificate.cost import Running
from koopsym.certificate.estimates.feedback import feedback
from koopsym.certificate.estimates.region import boundary_points, uniform_points
from koopsym.certificate.plant import Plant, closed_loop, combine
from koopsym.certificate.proof import quadratic_sum
from koopsym.certificate.record import Record
from koopsym.polynomials import Poly, degree, lie_derivative
from koopsym.polynomials.basis import monomials
from koopsym.polynomials.numeric import evaluate
from koopsym.polynomials.rings import constant_term, lowest_degree, to_coefficient
from koopsym.sos import Program
from koopsym.sos.affine import AffinePoly
from koopsym.synthesis.pose.problem import Problem
from koopsym.synthesis.prove import settings
from koopsym.synthesis.prove.ansatz import Symmetry
from koopsym.synthesis.prove.coordinates import Coordinates
from koopsym.synthesis.prove.obligations import Obligations, as_affine
from koopsym.synthesis.prove.solving import solve
from koopsym.synthesis.rounding.digits import short


class Bound(NamedTuple):
    """A polynomial, its sampled `values` and their `mean`, 1/λ for each error ball, and any prices."""

    poly: Poly
    values: np.ndarray
    mean: float
    reciprocals: tuple[float, ...] = ()
    prices: tuple[tuple[Poly, ...], ...] = ()


class Relaxation:
    """Poses the bounds of `record`'s law in coordinates z, in which the region is close to the unit ball."""

    def __init__(self, problem: Problem, record: Record, running: Running) -> None:
        assert record.density is not None
        self._design, self._record, self._running, self._ring = problem.design, record, running, record.b.ring
        self._coordinates = Coordinates.around(record.b, record.level)
        self._enter, self._axes = self._coordinates.enter, list(map(self._coordinates.leave, self._ring.gens))
        self._frame = replace(record, density=replace(record.density, b=self._enter(record.b).as_expr()))
        self.points = uniform_points(record.b, record.level, settings.BOUND_POINTS)[0]
        weights = record.weights()
        edge = self.points[:: settings.EDGE_EVERY]
        edge[:] = boundary_points(record.b, record.level, len(edge), np.random.default_rng(0))
        self._z = np.column_stack([evaluate(axis, self.points) for axis in self._axes])
        self._inputs = feedback(record)(self.points)
        self._symmetry = Symmetry.of(
            replace(problem, fixed=tuple(weights)), [record.b, running.q, spending(record, running, weights)]
        )
        self.plants = len(record.members)
        self.blocks = self.plants * len(pieces(record, weights)) * (1 + 2 * len(record.plant.perturbations))
        lengths = (self._z**2).sum(axis=1)
        relative = settings.NEAR_WEIGHT / (lengths + settings.NEAR_FLOOR * lengths.mean())
        self._weights = 1 / lengths.mean() + relative
        # Units: the running cost, and that over the speed at which the state moves.
        self._rate = _unit(self._size([spending(record, running, weights)]))
        speed = self._size(
            [lie_derivative(closed_loop(record.plant.nominal, weights), z) for z in self._axes]
        )
        self._unit = self._rate / _unit(speed)
        # A loop that settles slower than exponentially has nothing of second order to spare.
        share = settings.BOUND_MARGIN if record.verification.locally_stable else 0
        self._margin = quadratic_sum(self._ring, self._ring.gens) * to_coefficient(share)

    def upper(self, order: int) -> Bound | None:
        """The least V of degree `order`."""
        record, enter, program = self._record, self._enter, Program(self._record.model.states)
        V = self._unknown(program, order)
        reciprocals, obligations = self._reciprocals(program), self._obligations(program)
        least = cache(lambda directions: self._at_least(program, *self._young(directions, reciprocals, V)))
        for member in record.members:
            plant = member.plant
            squares = least(tuple(ball.direction for ball in plant.errors))
            for piece in pieces(record, record.weights()):
                a, errors = enter(piece.weights[0]), as_affine(self._ring.zero)
                for ball, reciprocal in zip(plant.errors, reciprocals, strict=True):
                    sizes = [combine(piece.weights, generator) for generator in ball.generators]
                    errors += reciprocal * (enter(quadratic_sum(self._ring, sizes)) / 2)
                rise, *changes = (
                    self._along(closed_loop(columns, piece.weights), V)
                    for columns in (plant.nominal, *plant.perturbations)
                )
                spent = enter(spending(member, self._running, piece.weights)) + self._margin * self._rate
                left = -(rise + errors + squares) * a - spent
                where, moves = (
                    tuple(map(enter, piece.sides.values())),
                    tuple(change * a for change in changes),
                )
                name = f"upper{piece.suffix}" + f".{member.member}" * bool(member.member)
                obligations.pose(Claim(name, Domain.REGION, left, moves, where=where))
        return self._solved(program, V, 1, reciprocals, [])

    def lower(self, order: int) -> Bound | None:
        """The greatest W of degree `order`. There is none for a law that is part of the equations."""
        if (record := self._record).is_closed:
            return None
        program, zero = Program(record.model.states), as_affine(self._ring.zero)
        W, obligations = self._unknown(program, order), self._obligations(program)
        reciprocals = self._reciprocals(program) if record.equations else []
        prices = [[zero, zero] for _ in record.model.inputs]
        for index, ends in enumerate(outer_limits(record)):
            for side, end in enumerate(ends):
                if end and (self._inputs[:, index] / float(end)).max() > settings.PRICED_LIMIT:
                    name, unit = f"price.{index}.{side}", self._rate / _unit(abs(float(end)))
                    highest = self._along(record.plant.nominal[1 + index].components, W).degree
                    terms = monomials(self._ring.ngens, max(highest, 2), 2)
                    price = program.unknown([self._ring.from_dict({term: unit}) for term in terms], name)
                    obligations.pose(Claim(name, Domain.REGION, price - self._margin * unit))
                    prices[index][side] = price
        for number, member in enumerate(record.members):
            left = self._least_rate(program, member.plant, W, reciprocals, prices)
            obligations.pose(Claim("lower" + f".{number}" * bool(number), Domain.REGION, left))
        return self._solved(program, W, -1, reciprocals, prices)

    def _least_rate(
        self,
        program: Program,
        plant: Plant,
        W: AffinePoly,
        reciprocals: list[AffinePoly],
        prices: list[list[AffinePoly]],
    ) -> AffinePoly:
        """At most Ẇ + ℓ, for every input within the limits."""
        enter, zero, (drift, *gains), (q, R) = (
            self._enter,
            as_affine(self._ring.zero),
            plant.nominal,
            self._running,
        )
        h, g = self._along(drift.components, W), [self._along(gain.components, W) for gain in gains]
        weights = [[zero + self._ring(value) for value in row] for row in R.tolist()]
        slopes, form = self._young(
            [ball.direction for ball in plant.errors][: len(reciprocals)], reciprocals, W
        )
        for ball, reciprocal in zip(plant.errors, reciprocals, strict=False):
            for first, *rest in ball.generators:
                h -= reciprocal * (enter(first) ** 2 / 2)
                for (i, j), _ in np.ndenumerate(np.empty((len(g), len(g)))):
                    weights[i][j] -= reciprocal * (constant_term(rest[i]) * constant_term(rest[j]) / 2)
        for index, ends in enumerate(outer_limits(self._record)):
            for sign, end, price in zip((-1, 1), ends, prices[index], strict=True):
                if end and price.parts:
                    g[index], h = g[index] + price * sign, h - price * (sign * end)
        sides = [*(entry * fmpq(1, 2) for entry in g), *slopes]
        form = [row + [zero] * len(slopes) for row in weights] + [[zero] * len(g) + row for row in form]
        d = enter(plant.denominator or self._ring.one)
        left = (h + d * enter(q)) * d - self._at_least(program, sides, form)
        # Unless q has a part of second order, the value itself may have none to spare.
        return left - self._margin * self._rate if lowest_degree(q) <= 2 else left

    def _obligations(self, program: Program) -> Obligations:
        return Obligations(program, self._frame, Coordinates.identity(self._ring))

    def _size(self, polys: Sequence[Poly]) -> float:
        """The root mean square of a vector of polynomials in x."""
        return float(np.sqrt(sum(np.mean(evaluate(poly, self.points) ** 2) for poly in polys)))

    def _unknown(self, program: Program, order: int) -> AffinePoly:
        terms = self._symmetry.allowed(monomials(self._ring.ngens, order, 2))
        return program.unknown([self._ring.from_dict({term: self._unit}) for term in terms], "bound")

    def _along(self, field: Sequence[Poly], unknown: AffinePoly) -> AffinePoly:
        """The rate of an `unknown` in z along a `field` in x."""
        return unknown.map(
            partial(lie_derivative, [self._enter(lie_derivative(field, z)) for z in self._axes])
        )

    def _reciprocals(self, program: Program) -> list[AffinePoly]:
        """ν = 1/λ for each error ball."""
        weights, reciprocals = self._record.weights(), []
        for index, ball in enumerate(self._record.plant.errors):
            slope = float(self._unit) * self._size([lie_derivative(ball.direction, z) for z in self._axes])
            error = self._size([combine(weights, generator) for generator in ball.generators])
            reciprocals.append(program.unknown([self._ring(_unit(slope / (error or 1)))], f"young.{index}"))
        return reciprocals

    def _young(
        self, directions: Sequence[Sequence[Poly]], reciprocals: list[AffinePoly], unknown: AffinePoly
    ) -> tuple[list[AffinePoly], list[list[AffinePoly]]]:
        """The slope s along each error ball's direction, and the matrix M with sᵀM⁻¹s = Σ s²/2ν."""
        form = [[nu * (2 * (i == j)) for j in range(len(reciprocals))] for i, nu in enumerate(reciprocals)]
        return [self._along(direction, unknown) for direction in directions], form

    def _at_least(
        self, program: Program, sides: list[AffinePoly], form: list[list[AffinePoly]]
    ) -> AffinePoly:
        """An unknown that is at least sidesᵀ·form⁻¹·sides: by Schur's complement, a linear condition."""
        if not sides:
            return as_affine(self._ring.zero)
        terms = monomials(self._ring.ngens, max(2 * max(side.degree for side in sides), 2), 2)
        total = program.unknown([self._ring.from_dict({term: self._rate}) for term in terms], "squares")
        matrix = [[total, *sides], *([side, *row] for side, row in zip(sides, form, strict=True))]
        diagonal = (
            row[index].constant or next(iter(row[index].parts.values())) for index, row in enumerate(matrix)
        )
        scales = [_unit(1 / np.sqrt(abs(float(entry.LC)))) for entry in diagonal]
        program.add_sos(
            [[entry * (scales[i] * scales[j]) for j, entry in enumerate(row)] for i, row in enumerate(matrix)]
        )
        return total

    def _solved(
        self,
        program: Program,
        unknown: AffinePoly,
        sign: int,
        reciprocals: list[AffinePoly],
        prices: list[list[AffinePoly]],
    ) -> Bound | None:
        def mean(poly: Poly) -> Poly:
            value = np.average(evaluate(poly / self._unit, self._z), weights=self._weights)
            return self._ring(short(sign * value, settings.OBJECTIVE_DIGITS))

        program.minimize(unknown.map(mean))
        solution = solve(program, self._design, exact=False)
        if solution.status.value != "numerical":
            return None
        poly, leave = solution.poly(unknown), self._coordinates.leave
        return Bound(
            leave(poly),
            values := evaluate(poly, self._z),
            float(np.average(values, weights=self._weights)),
            tuple(float(constant_term(solution.poly(reciprocal))) for reciprocal in reciprocals),
            tuple(tuple(leave(solution.poly(price)) for price in pair) for pair in prices),
        )

    def gram_rows(self, order: int, is_upper: bool) -> int:
        """About how many rows the largest Gram matrix of a bound of degree `order` has."""
        record, plant, count = self._record, self._record.plant, self._ring.ngens
        weights, d = record.weights(), degree(plant.denominator or self._ring.one)
        squared = [ball.direction for ball in plant.errors if is_upper or record.equations]
        if is_upper:
            moved = degree(weights[0]) + max(map(degree, closed_loop(plant.nominal, weights)))
            least = degree(spending(record, self._running, weights))
        else:
            moved, least = d + max(map(degree, plant.nominal[0].components)), 2 * d + degree(self._running.q)
            squared += [gain.components for gain in plant.nominal[1:]]
        half = max(
            (max(order - 1 + moved, least) + 1) // 2, *(order - 1 + max(map(degree, f)) for f in squared), 1
        )
        return len(monomials(count, half, 1))


def _unit(value: float) -> fmpq:
    return short(value or 1)
