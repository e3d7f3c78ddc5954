"""The plants whose mixtures hold a written plant, for every value of its interval parameters."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import islice, pairwise, product
from typing import NamedTuple

import sympy as sp

from koopsym.certificate.family.hull import Hull, Vertex, require_few
from koopsym.errors import InputError
from koopsym.polynomials.rewriting import substituted
from koopsym.systems import System
from koopsym.systems.written import Ends, Values, Written

Cell = Mapping[sp.Symbol, Ends]


class Corner(NamedTuple):
    """A plant with no parameter. If a law is part of it, `inputs` may hold each input as a first rate."""

    system: System
    inputs: tuple[System, ...]


@dataclass(frozen=True, eq=False)
class Cover:
    """For the plant `written`, which with any filter's states is `middle` at the middle of its intervals.

    Attributes:
        pieces: into how many equal parts each interval is cut.
        law: one that is not rational in the states alone. It is then put into F, and G is zero.
        shares: for such a law, the least share of each input that clipping leaves; () if nothing reads them.
    """

    written: Written
    middle: System
    pieces: tuple[int, ...]
    law: sp.ImmutableMatrix | None = None
    shares: tuple[sp.Rational, ...] = ()

    def __post_init__(self) -> None:
        count = len(self.middle.inputs)
        if len(self.pieces) != len(self.written.intervals) or min(self.pieces, default=1) < 1:
            raise InputError('"pieces" needs a positive number for each interval')
        require_few(math.prod(self.pieces))
        if self.law is not None and len(self.law) != count:
            raise InputError("the controller must have one entry per input")
        if self.shares and (self.law is None or [0 < share <= 1 for share in self.shares] != [True] * count):
            raise InputError('"shares" needs a number above 0 and at most 1 for each input of a closed loop')

    def __getstate__(self) -> dict[str, object]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}  # for an executor's workers

    @cached_property
    def fields(self) -> sp.ImmutableMatrix:
        """The open loop's F and G, with the interval parameters as symbols."""
        filters = self.middle.F.row_join(self.middle.G)[len(self.written.states) :, :]
        return self.written.fields.col_join(filters)

    def entries(self, shares: Sequence[sp.Expr] = ()) -> tuple[list[sp.Expr], list[sp.Expr]]:
        """What is zero at the origin: F, then any inputs; and G. The law's inputs are times the `shares`."""
        F, G = self.fields[:, :1], self.fields[:, 1:]
        if self.law is None:
            return list(F), list(G)
        applied = self.law.multiply_elementwise(sp.Matrix(shares)) if shares else self.law
        return [*(F + G * applied), *(applied if self.shares else ())], [sp.S.Zero] * len(G)

    @cached_property
    def hulls(self) -> list[Hull]:
        """One for each cell of the intervals. A clipped input's share is one more parameter."""
        shares = [sp.Dummy(f"share{j}") if least < 1 else least for j, least in enumerate(self.shares)]
        clipped = {s: (least, sp.S.One) for s, least in zip(shares, self.shares, strict=True) if least < 1}
        resting, others = self.entries(shares)
        stand_ins = self.written.signed
        entries = [substituted(entry, stand_ins) for entry in resting + others]
        cells = ({stand_ins[p]: ends for p, ends in cell.items()} | clipped for cell in self.cells)
        return [Hull(entries, self.middle.states, cell, len(resting)) for cell in cells]

    @property
    def cells(self) -> list[Cell]:
        """The parts of the parameters' box."""
        cuts = (
            list(pairwise(low + (high - low) * k / count for k in range(count + 1)))
            for (low, high), count in zip(self.written.intervals.values(), self.pieces, strict=True)
        )
        return [dict(zip(self.written.intervals, cell, strict=True)) for cell in product(*cuts)]

    @property
    def bounded(self) -> list[tuple[sp.Expr, Cell]]:
        """What needs a range, with its cell: the holding inputs, then the hulls' coefficients."""
        held = self.written.point[len(self.written.states) :]
        moving = [(value, self.written.intervals) for value in held if value.free_symbols]
        return moving + [(function, hull.cell) for hull in self.hulls for function in hull.coefficients]

    @lru_cache(maxsize=8)  # noqa: B019 (a few covers are kept alive)
    def vertices(self, ranges: tuple[Ends, ...]) -> list[Vertex]:
        """Those of every hull, given a range for each of `bounded`."""
        if len(ranges) != len(self.bounded):
            raise InputError(f'"ranges" needs {len(self.bounded)} entries')
        require_few(sum(hull.size for hull in self.hulls))
        rest = iter(ranges[len(ranges) - sum(len(hull.coefficients) for hull in self.hulls) :])
        return [v for hull in self.hulls for v in hull.vertices(list(islice(rest, len(hull.coefficients))))]

    def corners(self, ranges: tuple[Ends, ...]) -> list[Corner]:
        """The plant at the middle values, and then each other vertex."""
        middle = self.entries_at(self.written.middle)
        return list(map(self.corner, dict.fromkeys([middle, *(v.entries for v in self.vertices(ranges))])))

    def entries_at(self, values: Values) -> tuple[sp.Expr, ...]:
        """Those of one plant, without the terms that a law cancels."""
        resting, others = self.entries()
        entries = [substituted(entry, values) for entry in resting + others]
        return next(Hull(entries, self.middle.states, {}).vertices()).entries

    def corner(self, entries: Sequence[sp.Expr]) -> Corner:
        """The plant of a vertex's `entries`."""
        middle, (rows, columns) = self.middle, self.middle.G.shape
        G, point = sp.Matrix(rows, columns, entries[rows + len(self.shares) :]), middle.equilibrium
        inputs = entries[rows : rows + len(self.shares)]
        outputs = (System(middle.states, [u] + [0] * (rows - 1)) for u in inputs)
        return Corner(System(middle.states, entries[:rows], G, middle.inputs, point), tuple(outputs))
