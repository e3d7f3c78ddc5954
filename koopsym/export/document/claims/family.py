"""Intervals, and laws that are part of the equations: the proofs are about vertices, and carry over."""

from koopsym.certificate.claims import family
from koopsym.certificate.family import Family
from koopsym.export.document.claims.base import Wording
from koopsym.export.document.sections.intervals import memberships
from koopsym.export.document.typeset.blocks import Block, Display, prose
from koopsym.export.document.typeset.formulas import MOST_TERMS
from koopsym.export.document.typeset.notation import STATE
from koopsym.systems.intervals import joined

_MOST_RANGES = 12


class Hull(Wording):
    """What the vertices are. It stands before the claims that are proved for them."""

    def applies(self) -> bool:
        return self.record.family is not None

    @property
    def family(self) -> Family:
        assert self.record.family is not None
        return self.record.family

    def _closing(self) -> str:
        """How the law enters the equations, and any clipping with it."""
        record, shares = self.record, self.family.cover.shares
        if not record.is_closed:
            return ""
        text = "The law is put into the equations, which gives the closed loop’s field. "
        if not self.has_shares:
            return text
        names = [rf"\mathsf{{s}}_{{{j}}}" for j in range(1, len(shares) + 1)]
        sides = [self.n.formulas.bound(least, name) for least, name in zip(shares, names, strict=True)]
        values = ", ".join(value for _, own in sides for value in own)
        return text + (
            "Clipping multiplies each input’s deviation by a share of at most $1$. The share is taken to lie "
            f"in {joined(f'$[{least}, 1]$' for least, _ in sides)}{', input by input' * (len(shares) > 1)}"
            f"{f' (where {values})' * bool(values)}, and counts as a parameter. "
        )

    def sketch(self) -> str:
        record, count = self.record, len(self.record.members)
        if count == 1:
            return (self._closing() + "The field is the same for every value." * bool(self.intervals)).strip()
        others = "A part that is not rational in the parameters becomes further ones, with proved ranges. "
        return (
            self._closing()
            + others * any(hull.coefficients for hull in self.family.cover.hulls)
            + f"At each state{f' in ${self.n.region}$' * (record.level is not None)}, an expansion in the "
            "parameters’ Bernstein basis makes the field"
            + ", together with the law’s inputs,"
            * bool(self.family.cover.shares)
            + f" a convex combination of those of {count} systems that hold no parameter, the vertices. "
            "The following holds at each vertex."
        )

    def derivation(self) -> list[Block]:
        record, n, blocks = self.record, self.n, list[Block]()
        if record.is_closed:
            text = "From here on “the equations” and “the model” mean that closed loop, which has no input."
            blocks.append(prose(self._closing() + text, "Closed loop."))
        if len(record.members) > 1:
            blocks.append(prose(self._argument(), "Vertices."))
        elif self.intervals:
            blocks.append(prose("The field is the same for every value of the parameters."))
        blocks += self._ranges()
        if len(record.members) > 1:
            middle = [
                f"${n.names[p]} {n.formulas.equals(value)}$"
                for p, value in self.family.cover.written.middle.items()
            ]
            middle += ["no clipping"] * self.has_shares
            text = (
                f"The steps below are for vertex 0, the system with {joined(middle or ['its law'])}. The "
                "verifier derives the other vertices from the system as it was typed, and result.json holds "
                "their enclosures."
            )
            blocks.append(prose(text))
        return blocks

    def _argument(self) -> str:
        cover, k = self.family.cover, self.n.k
        top, bottom = rf"\mathbf{{N}}_{{{k}}}", rf"\mathsf{{C}}_{{{k}}}"
        basis, weight = rf"\mathsf{{P}}_{{{k}}}", rf"\mathsf{{w}}_{{{k}}}"
        cells = f"The parameters’ box is cut into {len(cover.cells)} equal cells, each treated as follows. "
        return cells * (len(cover.cells) > 1) + (
            f"Write the field{', with the law’s inputs as further entries,' * bool(cover.shares)} as "
            r"$\mathbf{N}/\mathsf{C}$, a quotient of polynomials in the parameters whose coefficients are "
            rf"functions of ${STATE}$. In the Bernstein basis ${basis} \ge 0$, "
            rf"$\mathbf{{N}} = \sum_{{{k}}} {basis}{top}$ and $\mathsf{{C}} = \sum_{{{k}}} {basis}{bottom}$. "
            rf"All ${bottom}$ have one sign {self.where}. So the field is "
            rf"$\sum_{{{k}}} {weight}{top}/{bottom}$, "
            rf"where the ${weight} = {basis}{bottom}/\mathsf{{C}}$ are non-negative and sum to $1$. The "
            f"vertices ${top}/{bottom}$ hold no parameter. With the system at the middle values there are "
            f"{len(self.record.members)}, numbered from 0."
        )

    def _ranges(self) -> list[Block]:
        n, cover, ranges = self.n, self.family.cover, self.family.ranges
        if not ranges:
            return []
        held, own = sum(map(bool, self.family.held)), {s: p for p, s in cover.written.signed.items()}
        text = (
            "A part that is not rational in the parameters is written with further ones. Where it holds a "
            "state too, they are the slopes of its difference from a multilinear blend between the corners, "
            "by the mean value theorem. "
        ) * (len(ranges) > held)
        where = ", with the state in the box" * any(self.family.members[0].equations.box)
        blocks: list[Block] = [prose(f"{text}Ball arithmetic proves these ranges{where}.", "Ranges.")]
        for k, ((function, cell), ends) in enumerate(
            zip(cover.bounded, ranges[:_MOST_RANGES], strict=False), 1
        ):
            name, function = rf"\mathsf{{Z}}_{{{k}}}", function.xreplace(own)
            box = {p: sides for s, sides in cell.items() if function.has(p := own.get(s, s))}
            exact = n.formulas.is_exact(ends)
            low, high = (n.formulas.number(end, exact) for end in ends)
            subject = f"The {'holding input' if k <= held else 'function'} ${name}$ lies in $[{low}, {high}]$"
            scope = f" for {memberships(box, n)}" if box else ""
            blocks += [
                prose(f"{subject}{' (rounded)' * (not exact)}{scope}, where"),
                Display([n.formulas.equation(name, function, most=MOST_TERMS)]),
            ]
        if len(ranges) > _MOST_RANGES:
            blocks.append(prose(f"The file result.json holds the other {len(ranges) - _MOST_RANGES} ranges."))
        return blocks

    def proof(self) -> list[Block]:
        text = "The conditions are first shown for vertex 0, and then for the others."
        return [prose(text)] if len(self.record.members) > 1 else []


class Vertices(Wording):
    """What holds at each vertex holds for the system. It stands after the claims that carry over."""

    kind = family.Vertices

    def theorem(self) -> str:
        text = f"The one Lyapunov function ${self.n.b}$ serves for every such value."
        return text * bool(self.intervals)

    def sketch(self) -> str:
        record = self.record
        if len(record.members) == 1:
            return ""
        reasons = [
            f"rates of ${self.n.b}$ and of the cost’s bounds are linear in the field"
            if record.cost
            else f"rate of ${self.n.b}$ is linear in the field"
        ]
        if record.is_closed:
            reasons += ["the room to a limit is linear in the input"] * bool(record.input_limit)
            reasons += ["the cost rate is convex in the input"] * bool(record.cost)
        covered = joined(["value"] * bool(self.intervals) + ["share"] * self.has_shares or ["system"])
        return f"Since the {joined(reasons)}, what holds at every vertex holds for every {covered}."

    def proof(self) -> list[Block]:
        if len(self.record.members) == 1:
            return []
        shown = self.identities.shown(self.claims)
        text = (
            f"Each other vertex is at rest at ${STATE} = 0$, is enclosed in the same way, and meets the same "
            f"conditions with the same ${self.n.b}$, apart from any on a density. An inequality that an "
            "earlier vertex has is not repeated."
        ) + " A superscript gives the vertex:" * bool(shown)
        return [prose(text, "Other vertices."), *shown, prose(self.sketch())]
