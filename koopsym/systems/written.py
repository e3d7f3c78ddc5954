"""A plant as its author wrote it, and the F and G that follow from that. The verifier derives them here."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import sympy as sp
from sympy.polys.matrices import DomainMatrix
from sympy.utilities.iterables import connected_components

from koopsym.errors import InputError, LimitError
from koopsym.polynomials import format_expression, parse_expression
from koopsym.polynomials.atoms import AtomRing
from koopsym.polynomials.opaque import Power
from koopsym.polynomials.printer import readable_name
from koopsym.polynomials.rewriting import derivative, substituted
from koopsym.polynomials.rings import MAX_TERM_PRODUCTS
from koopsym.systems.fields import expect, expressions, field, numbers, optional_field

MAX_NAMES, MAX_PARTS = 500, 200_000
MAX_COUPLED_ROWS = 6
"""Of a block of a mass matrix that is not made of numbers."""

Ends: TypeAlias = tuple[sp.Rational, sp.Rational]
Values: TypeAlias = dict[sp.Symbol, sp.Expr]


@dataclass(frozen=True, eq=False)
class Written:
    """`mass_matrix`·ẋ = `rates`, in the measured states and inputs, about the operating `point`.

    Attributes:
        parameters: each a (low, high) interval, or an expression in those before it.
        definitions: expressions that hold a state or an input, in the parameters and those before them.
        point: a value for each state and then each input. It may hold interval parameters.
        keeps_names: whether a `System` has the names in F and G, and not only in what it prints.
    """

    states: tuple[sp.Symbol, ...]
    inputs: tuple[sp.Symbol, ...]
    rates: sp.ImmutableMatrix
    mass_matrix: sp.ImmutableMatrix | None
    parameters: Mapping[sp.Symbol, sp.Expr | Ends]
    definitions: Mapping[sp.Symbol, sp.Expr]
    point: tuple[sp.Expr, ...]
    keeps_names: bool = True

    def __post_init__(self) -> None:
        names = [x.name for x in (*self.states, *self.inputs, *self.parameters, *self.definitions)]
        if repeated := [name for name in names if names.count(name) > 1]:
            raise InputError(f"{repeated[0]!r} is both a parameter and a state or input")
        for name, (low, high) in self.intervals.items():
            if not low < high:
                raise InputError(f"the interval for {readable_name(name)} is empty; give low, then high")
        sizes: dict[sp.Basic, int] = {}  # names that each use the last one twice would double without end
        for name, value in (*self.parameters.items(), *self.definitions.items()):
            parts = () if isinstance(value, tuple) else sp.preorder_traversal(value)
            if (size := sum(sizes.get(part, 1) for part in parts)) > MAX_PARTS:
                raise LimitError(f"{readable_name(name)} has more than {MAX_PARTS:,} parts when written out")
            sizes[name] = size
        if "pi" in names[len(self.states) + len(self.inputs) :] and any(
            x.has(sp.pi) for x in (*self.rates, *self.point, *(self.mass_matrix or ()), *self.values.values())
        ):
            raise InputError("pi is both a parameter and the constant here; choose another name")

    @property
    def intervals(self) -> dict[sp.Symbol, Ends]:
        """The parameters that are known only to an interval."""
        return {name: value for name, value in self.parameters.items() if isinstance(value, tuple)}

    @property
    def middle(self) -> Values:
        """The middle of each interval."""
        return {name: (low + high) / 2 for name, (low, high) in self.intervals.items()}

    @cached_property
    def signed(self) -> Values:
        """A stand-in for each interval, which knows its sign if it has one: √(k²) is then k."""
        return {
            p: sp.Dummy(p.name, **{"positive": True} if low > 0 else {"negative": True} if high < 0 else {})
            for p, (low, high) in self.intervals.items()
        }

    @property
    def says_more(self) -> bool:
        """Whether it holds a name or a mass matrix, which F and G alone do not tell."""
        return bool(self.parameters or self.definitions or self.mass_matrix is not None)

    @cached_property
    def values(self) -> Values:
        """What each other name stands for, in the states, the inputs and the interval parameters."""
        return _resolved({**self.parameters, **self.definitions})

    @cached_property
    def fields(self) -> sp.ImmutableMatrix:
        """The columns F, G₁, ..., Gₘ in deviations from the point. Only intervals keep their names."""
        return self._fields(self.values)

    @cached_property
    def named_fields(self) -> sp.ImmutableMatrix:
        """The same, with every parameter's name."""
        return self._fields(_resolved(self.definitions))

    @cached_property
    def singular_parts(self) -> set[sp.Expr]:
        """Those of the equations, M⁻¹ and the point, in deviations. Only numbers may cancel one away."""
        numbers = {name: value for name, value in self.values.items() if value.is_number}
        entries = sp.Tuple(*self.rates, *(() if self.mass_matrix is None else self.mass_matrix))
        for name, meaning in reversed([*self.parameters.items(), *self.definitions.items()]):
            if name in self.values and entries.has(name):
                entries += (meaning,)
        named = singular_parts_of(substituted(entry, numbers) for entry in entries)
        moved = (self._moved(substituted(part, self.values)) for part in named)
        return singular_parts_of([*moved, *(1 / d for d in self.determinants), *self.point])

    @cached_property
    def determinants(self) -> tuple[sp.Expr, ...]:
        """Those of the mass matrix's diagonal blocks, in deviations."""
        return tuple(self._moved(determinant) for _, _, determinant in self._inverse(self.values))

    def at(self, values: Values) -> "Written":
        """With `values` for some of the intervals."""
        point = tuple(substituted(entry, values) for entry in self.point)
        is_family = len(values) < len(self.intervals)
        return replace(self, parameters={**self.parameters, **values}, point=point, keeps_names=is_family)

    def _moved(self, expression: sp.Expr) -> sp.Expr:
        return shifted(expression, dict(zip(self.states, self.point, strict=False)))

    def _fields(self, values: Values) -> sp.ImmutableMatrix:
        rows = []
        for state, rate in zip(self.states, self.rates, strict=True):
            rate = substituted(rate, values)
            gains = [_gain(state, rate, u, self.inputs) for u in self.inputs]
            drift = substituted(rate, dict.fromkeys(self.inputs, sp.S.Zero))
            held = (gain * value for gain, value in zip(gains, self.point[len(self.states) :], strict=True))
            rows.append([sp.Add(drift, *held), *gains])
        forces = sp.Matrix(rows)
        for block, adjugate, determinant in self._inverse(values):
            for row, entries in zip(block, (adjugate * forces[block, :]).tolist(), strict=True):
                rows[row] = [entry / determinant for entry in entries]
        return sp.ImmutableMatrix(rows).applyfunc(self._moved)

    def _inverse(self, values: Values) -> list[tuple[list[int], sp.Matrix, sp.Expr]]:
        """The rows, adjugate and determinant of each block. Kept apart, a row ẋ = v stays as it is."""
        if self.mass_matrix is None:
            return []
        matrix, found = self.mass_matrix.applyfunc(lambda entry: substituted(entry, values)), []
        if matrix.has(*self.inputs):
            raise InputError("the mass matrix holds an input; it may depend only on states and parameters")
        links = [pair for i, j in matrix.todok() for pair in ((i, j), (j, i))]
        for block in connected_components((list(range(matrix.rows)), links)):
            atoms, size = AtomRing(part := matrix[block, block]), len(block)
            if atoms.atoms and size > MAX_COUPLED_ROWS:
                raise LimitError(
                    f"the mass matrix couples {size} rows, above the limit of {MAX_COUPLED_ROWS}"
                )
            polys = [[atoms.quotient(entry)[0] for entry in row] for row in part.tolist()]
            if math.prod(sum(map(len, row)) for row in polys) > MAX_TERM_PRODUCTS and atoms.atoms:
                raise LimitError("the mass matrix has too many terms to be inverted; simplify its entries")
            adjugate, determinant = DomainMatrix(polys, (size, size), atoms.ring.to_domain()).adj_det()
            if atoms.expression(determinant) == 0:
                raise InputError("the mass matrix is singular")
            entries = [[atoms.expression(entry) for entry in row] for row in adjugate.to_list()]
            found.append((block, sp.Matrix(entries), part[0] if size == 1 else atoms.expression(determinant)))
        return found

    def to_record(self) -> dict[str, Any]:
        """The entry "written" of a file."""

        def texts(value: Any) -> Any:
            return format_expression(value) if isinstance(value, sp.Expr) else list(map(texts, value))

        return {
            "parameters": {name.name: texts(value) for name, value in self.parameters.items()},
            "definitions": {name.name: texts(value) for name, value in self.definitions.items()},
            "mass_matrix": None if self.mass_matrix is None else texts(self.mass_matrix.tolist()),
            "rates": texts(list(self.rates)),
            "point": texts(self.point),
            "keeps_names": self.keeps_names,
        }

    @classmethod
    def from_record(
        cls, entry: dict[str, Any], states: Sequence[sp.Symbol], inputs: Sequence[sp.Symbol]
    ) -> "Written":
        """The inverse of `to_record`. Any of `states` beyond its rates belong to a filter."""
        taken, states = {x.name for x in states}, states[: len(field(entry, "rates", list))]
        tables: dict[str, dict[sp.Symbol, Any]] = {"parameters": {}, "definitions": {}}
        known: list[sp.Symbol] = []
        for key, table in tables.items():
            for name, value in field(entry, key, dict).items():
                if len(known) > MAX_NAMES + len(states) + len(inputs):
                    raise LimitError(f"there are more parameters than the limit of {MAX_NAMES}")
                if name in taken:
                    raise InputError(f"{name!r} is both a parameter and a state")
                is_interval = key == "parameters" and isinstance(value, list)
                table[sp.Symbol(name)] = (
                    numbers(value, name, 2) if is_interval else parse_expression(value, known)
                )
                known.append(sp.Symbol(name))
            known += [*states, *inputs] * (key == "parameters")
        count, rows = len(states), optional_field(entry, "mass_matrix", list)
        if not count or (rows is not None and len(rows) != count):
            raise InputError('"written" needs a rate, and a row of any mass matrix, for each state')
        mass = [expressions(expect(row, list, "a row"), '"mass_matrix"', known, count) for row in rows or ()]
        intervals = [name for name, value in tables["parameters"].items() if isinstance(value, tuple)]
        return cls(
            tuple(states),
            tuple(inputs),
            sp.ImmutableMatrix(expressions(entry["rates"], '"rates"', known, count)),
            sp.ImmutableMatrix(mass) if mass else None,
            tables["parameters"],
            tables["definitions"],
            tuple(expressions(field(entry, "point", list), '"point"', intervals, count + len(inputs))),
            field(entry, "keeps_names", bool),
        )


def singular_parts_of(expressions: Iterable[sp.Expr]) -> set[sp.Expr]:
    """Each quotient, root, logarithm and tangent."""
    entries = sp.Tuple(*expressions)
    powers = {part for part in entries.atoms(sp.Pow) if not (part.exp.is_Integer and part.exp > 0)}
    return powers | entries.atoms(sp.log, sp.tan, Power)


def shifted(expression: sp.Expr, moves: Values) -> sp.Expr:
    """With x + move for each x. It goes by way of stand-ins, or an x that is left over would move twice."""
    stand_ins = {x: sp.Dummy() for x, move in moves.items() if move != 0}
    moved = substituted(expression, {x: z + moves[x] for x, z in stand_ins.items()})
    return substituted(moved, {z: x for x, z in stand_ins.items()})


def _resolved(table: Mapping[sp.Symbol, sp.Expr | Ends]) -> Values:
    values: Values = {}
    for name, value in table.items():
        if not isinstance(value, tuple):
            values[name] = substituted(value, values)
    return values


def _gain(state: sp.Symbol, rate: sp.Expr, u: sp.Symbol, inputs: Sequence[sp.Symbol]) -> sp.Expr:
    gain = substituted(derivative(rate, u), {})
    if gain.has(*inputs):
        name = readable_name(u)
        raise InputError(
            f"d/dt {readable_name(state)} is not affine in {name}: the form must be F(x) + G(x)u. Make "
            f"{name} a state whose rate is a new input; or, if it enters only as one term such as "
            f"tan({name}) or {name}^2, take that term as the input"
        )
    return gain
