"""A cover's plants, each with its enclosure."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import sympy as sp

from koopsym.certificate.equations import Equations
from koopsym.certificate.family.cover import Cover
from koopsym.certificate.plant import ErrorBall, Plant
from koopsym.errors import InputError
from koopsym.systems.fields import expect, field, numbers
from koopsym.systems.system import numeric_system
from koopsym.systems.written import Ends, Written


class Member(NamedTuple):
    """The enclosures of a `Corner`'s plant and inputs."""

    equations: Equations
    inputs: tuple[Equations, ...]


@dataclass(frozen=True, eq=False)
class Family:
    """The `members` for the `cover`'s corners, the middle one first, with the `ranges` that it needs."""

    cover: Cover
    ranges: tuple[Ends, ...]
    members: tuple[Member, ...]

    @cached_property
    def plants(self) -> list[Plant]:
        """They share their balances, so each is given as many error balls, of which some may be zero."""
        plants = [member.equations.enclose() for member in self.members]
        zero, count = plants[0].ring.zero, max(len(plant.errors) for plant in plants)
        none = ErrorBall((zero,) * zero.ring.ngens, ((zero,) * len(plants[0].nominal),))
        return [replace(each, errors=(*each.errors, *[none] * count)[:count]) for each in plants]

    @property
    def held(self) -> list[Ends | None]:
        """The range of each holding input that a parameter moves."""
        written, ranges = self.cover.written, iter(self.ranges)
        return [
            next(ranges) if value.free_symbols else None for value in written.point[len(written.states) :]
        ]

    def to_record(self) -> dict[str, Any]:
        """The entry "family" of a file. Every member has the box of the entry "equations"."""

        def unboxed(equations: Equations) -> dict[str, Any]:
            return {key: value for key, value in equations.to_record().items() if key != "box"}

        return {
            "pieces": list(self.cover.pieces),
            "closed": self.cover.law is not None,
            "shares": list(map(str, self.cover.shares)),
            "ranges": [list(map(str, ends)) for ends in self.ranges],
            "vertices": [unboxed(member.equations) for member in self.members[1:]],
            "inputs": [list(map(unboxed, member.inputs)) for member in self.members],
        }

    @classmethod
    def from_record(
        cls, entry: dict[str, Any], written: Written, equations: Equations, law: list[sp.Expr]
    ) -> "Family":
        """The inverse of `to_record`. The plants themselves are derived, so a file cannot misstate one."""
        cover = Cover(
            written,
            numeric_system(written, written.middle, equations.system),
            tuple(expect(count, int, '"pieces"') for count in field(entry, "pieces", list)),
            sp.ImmutableMatrix(len(law), 1, law) if field(entry, "closed", bool) else None,
            numbers(field(entry, "shares", list), '"shares"'),
        )
        ranges: Any = tuple(numbers(ends, '"ranges"', 2) for ends in field(entry, "ranges", list))
        corners, box = cover.corners(ranges), {"box": equations.to_record()["box"]}
        vertices, inputs = field(entry, "vertices", list), field(entry, "inputs", list)
        counts = [len(expect(listed, list, '"inputs"')) for listed in inputs]
        if len(vertices) != len(corners) - 1 or counts != [len(cover.shares)] * len(corners):
            raise InputError(f'"family" must list {len(corners) - 1} vertices, and the inputs of each')

        def read(stored: Any, system: Any) -> Equations:
            return Equations.from_record(expect(stored, dict, "an enclosure") | box, system)

        plants = [equations, *map(read, vertices, (corner.system for corner in corners[1:]))]
        outputs = (tuple(map(read, own, corner.inputs)) for own, corner in zip(inputs, corners, strict=True))
        return cls(cover, ranges, tuple(map(Member, plants, outputs)))
