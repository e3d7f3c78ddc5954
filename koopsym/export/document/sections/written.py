"""The plant as it was typed: with its mass matrix, its named expressions and its parameters."""

from collections.abc import Sequence

import sympy as sp

from koopsym.certificate.record import Record
from koopsym.export.document.typeset.blocks import (
    Block,
    Display,
    Equation,
    Inline,
    Math,
    Table,
    listed,
    prose,
    signed,
)
from koopsym.export.document.typeset.formulas import Formulas, is_divisor
from koopsym.export.document.typeset.notation import Notation
from koopsym.export.document.typeset.widths import math_width
from koopsym.systems.display import with_powers
from koopsym.systems.written import Written

_WIDEST = 200.0  # points, for a line that holds matrices and so cannot break
_WIDEST_FACTOR = 45.0  # for the mass of a single equation
_WIDEST_PAIRED = 55.0  # for a value in a table with two parameters to a row


def plant(record: Record, n: Notation) -> list[Block]:
    """The equations in the user's own coordinates, then those of any rate filter, then what they name."""
    written, system = record.written, record.system
    assert written is not None
    states = system.states[: len(written.rates)]
    entries, formulas, named = with_named_divisors(
        list(map(with_powers, [*written.rates, *written.definitions.values()])), n.measured, n.divisor
    )
    rates, lefts = entries[: len(states)], [n.rate(state, measured=True) for state in states]
    named[:0] = map(formulas.equation, map(n.names.__getitem__, written.definitions), entries[len(states) :])
    sides = [_equation(left, rate, system.inputs, formulas) for left, rate in zip(lefts, rates, strict=True)]
    mass, unit = written.mass_matrix, sp.eye(len(states))
    blocks: list[Block] = [prose("The system is")]
    if mass is not None and (
        rows := [i for i in range(unit.rows) if (mass[i, :], mass[:, i]) != (unit[i, :], unit[:, i])]
    ):
        equation, parts = _with_mass(
            with_powers(mass.extract(rows, rows)), [sides[i] for i in rows], formulas, n
        )
        sides, named = [side for i, side in enumerate(sides) if i not in rows], [*parts, *named]
        blocks += [Display([equation]), prose("with")] if sides else [Display([equation])]
    blocks += [Display(sides)] if sides else []
    blocks += [prose("where"), Display(named)] if named else []
    if estimates := list(zip(system.states, system.dynamics, strict=True))[len(states) :]:
        lags = [n.formulas.equation(n.rate(state), rate) for state, rate in estimates]
        blocks += [prose("The rate filter adds"), Display(lags)]
    return [*blocks, *_parameters(written, n)]


def with_named_divisors(
    entries: Sequence[sp.Expr], formulas: Formulas, letter: str
) -> tuple[list[sp.Expr], Formulas, list[Equation]]:
    """`entries` with a letter for each denominator too wide for a fraction; their typesetter; its value."""
    powers = (part for entry in entries for part in sp.preorder_traversal(entry) if is_divisor(part))
    wide = list(dict.fromkeys(p.base for p in powers if not p.is_number and formulas.is_wide(p.base)))
    letters = {base: sp.Dummy() for base in wide}
    names = [letter + f"_{{{k}}}" * (len(wide) > 1) for k in range(1, len(wide) + 1)]
    extended = formulas.extended(dict(zip(letters.values(), names, strict=True)))
    return [entry.xreplace(letters) for entry in entries], extended, list(map(formulas.equation, names, wide))


def _equation(left: str, rate: sp.Expr, inputs: Sequence[sp.Symbol], formulas: Formulas) -> Equation:
    """With the inputs' terms last."""
    exact, parts = formulas.is_exact([rate]), rate.as_independent(*inputs, as_Add=True) if inputs else [rate]
    first, *others = [formulas.terms(part, exact) for part in parts if part != 0] or [[("0",)]]
    return Equation(left, [*first, *(term for other in others for term in signed(other))], exact)


def _with_mass(
    mass: sp.MatrixBase, forces: list[Equation], formulas: Formulas, n: Notation
) -> tuple[Equation, list[Equation]]:
    """`mass` times the left sides of `forces` equals their right sides; and what was named to fit that in."""
    exact, named = formulas.is_exact(mass), list[Equation]()
    cells = [[formulas.line(entry, exact) for entry in row] for row in mass.tolist()]
    if len(forces) == 1:
        factor = f"({cells[0][0]})" if mass[0].is_Add else cells[0][0]
        if math_width(factor) > _WIDEST_FACTOR:
            factor, exact, named = n.mass, True, [formulas.equation(n.mass, mass[0])]
        return Equation(rf"{factor}\,{forces[0].left}", forces[0].terms, exact and forces[0].exact), named
    name, matrix, column = rf"\mathbf{{{n.mass}}}", _matrix(cells), _matrix([[side.left] for side in forces])
    right = _matrix([[" ".join(map("".join, side.terms))] for side in forces])
    right_is_exact = all(side.exact for side in forces)
    if math_width(f"{name} = {matrix}") > _WIDEST:
        cells, named = _named_entries(mass, formulas, n)
        matrix, exact = _matrix(cells), True
    if math_width(f"{name}{column} = {right}") > _WIDEST:
        forces = [side._replace(left=f"{n.force}_{{{k}}}") for k, side in enumerate(forces, 1)]
        right, right_is_exact, named = _matrix([[side.left] for side in forces]), True, [*named, *forces]
    if math_width(f"{matrix}{column} = {right}") <= _WIDEST:
        return Equation(matrix + column, [(right,)], exact and right_is_exact), named
    if math_width(f"{name} = {matrix}") > _WIDEST:
        matrix = f"({n.mass}_{{{n.j}{n.k}}})"
    return Equation(name + column, [(right,)], right_is_exact), [Equation(name, [(matrix,)], exact), *named]


def _named_entries(
    block: sp.MatrixBase, formulas: Formulas, n: Notation
) -> tuple[list[list[str]], list[Equation]]:
    """M₁₁ and so on for the entries of a matrix, and their equations. A mirrored entry keeps its name."""
    cells, named = [[""] * block.cols for _ in range(block.rows)], []
    for i in range(block.rows):
        for j in range(block.cols):
            cells[i][j] = f"{n.mass}_{{{i + 1}{',' * (block.rows > 9)}{j + 1}}}"
            mirrored = j < i and block[i, j] == block[j, i]
            named.append(
                Equation(cells[i][j], [(cells[j][i],)])
                if mirrored
                else formulas.equation(cells[i][j], block[i, j])
            )
    return cells, named


def _matrix(cells: Sequence[Sequence[str]]) -> str:
    return r"\begin{bmatrix}" + r" \\ ".join(map(" & ".join, cells)) + r"\end{bmatrix}"


def _parameters(written: Written, n: Notation) -> list[Block]:
    rows: list[list[Inline]] = [
        [(Math(n.names[name]),), _value(value, n.measured)] for name, value in written.parameters.items()
    ]
    if not rows:
        return []
    if len(rows) <= 2 or any(math_width("".join(value)) > _WIDEST_PAIRED for _, value in rows):
        return [Table(("Parameter", "Value"), rows, (0.3, 0.7))]
    half = (len(rows) + 1) // 2
    rows.append([(), ()])
    pairs = [left + right for left, right in zip(rows[:half], rows[half:], strict=False)]
    return [Table(("Parameter", "Value") * 2, pairs, (0.23, 0.27) * 2)]


def _value(value: sp.Expr | tuple[sp.Expr, sp.Expr], formulas: Formulas) -> Inline:
    """A number, an expression or an interval, in pieces between which a line may break."""
    if isinstance(value, tuple):
        exact = formulas.is_exact(value)
        ends = [formulas.line(end, exact) for end in value]
        return listed(ends, r"\approx " * (not exact) + "[", "]")
    _, terms, exact = formulas.equation("", with_powers(value))
    pieces = [
        "{}" * (piece[0] in "+-" and index > 0) + piece
        for index, piece in enumerate(piece for term in terms for piece in term)
    ]
    return tuple(
        Math(r"{\approx}\," * (not exact and index == 0) + piece) for index, piece in enumerate(pieces)
    )
