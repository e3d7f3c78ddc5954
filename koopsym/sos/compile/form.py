"""The Gram form: one exact linear equation per monomial, in the Gram entries and the decision scalars."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

from flint import fmpq

from koopsym.memory import require_memory
from koopsym.sos.algebra.elimination import Equation
from koopsym.sos.algebra.terms import ONE, ZERO, Terms, gram_entry, product
from koopsym.sos.compile.bases import dense_bases, parities_of, without_odd_scalars
from koopsym.sos.compile.statement import Identity, Statement

_BYTES_PER_COEFFICIENT = 700  # in the exact rows, their elimination and the solver's sparse matrix


@dataclass(frozen=True)
class Block:
    """The term `multiplier * z' Q z` of an identity; `members` are the places of z in `Form.elements`."""

    identity: int
    multiplier_index: int | None
    members: tuple[int, ...]


@dataclass(slots=True)
class Row:
    """`sum(gram[j] * Q[j]) + sum(free[i] * k[i]) = target`, where each j is a `gram_entry`."""

    identity: int
    monomial: int
    gram: dict[int, fmpq] = field(default_factory=dict)
    free: dict[int, fmpq] = field(default_factory=dict)
    target: fmpq = ZERO


@dataclass(frozen=True)
class Form:
    """A semidefinite program with exact data.

    The coefficients of equality multipliers are further scalars: `cofactors` maps each to its identity,
    equality and monomial. A scalar that is neither in a row nor in `fixed` is zero. Basis elements are
    monomials until facial reduction combines them.
    """

    statement: Statement
    elements: tuple[Terms, ...]
    blocks: tuple[Block, ...]
    rows: tuple[Row, ...]
    cofactors: dict[int, tuple[int, int, int]]
    fixed: dict[int, fmpq] = field(default_factory=dict)

    def multiplier(self, block: Block) -> Terms:
        if block.multiplier_index is None:
            return {0: ONE}
        return self.statement.identities[block.identity].inequalities[block.multiplier_index]

    def equations(self) -> Iterator[Equation]:
        return (({**row.gram, **row.free}, row.target) for row in self.rows)

    def is_short(self, index: int) -> bool:
        return index < len(self.statement.short) and self.statement.short[index]


def gram_form(statement: Statement) -> Form:
    """Split the bases by sign symmetry, and match coefficients."""
    statement = without_odd_scalars(statement)
    count = len(statement.variables)
    elements: list[Terms] = []
    blocks: list[Block] = []
    cofactors: dict[int, tuple[int, int, int]] = {}
    rows: list[Row] = []
    for number, identity in enumerate(statement.identities):
        by_monomial = _left_rows(number, identity)
        parities = parities_of(identity, count)
        bases = identity.bases or dense_bases(identity)
        for multiplier_index, basis in bases.squares:
            for places in parities.classes(basis):
                blocks.append(Block(number, multiplier_index, tuple(len(elements) + p for p in places)))
            elements += ({key: ONE} for key in basis)
        for position, equality in enumerate(identity.equalities):
            for key in bases.cofactors[position]:
                if parities.kind(key + next(iter(equality))) == 0:
                    index = len(statement.short) + len(cofactors)
                    cofactors[index] = (number, position, key)
                    for monomial, value in equality.items():
                        _row(by_monomial, number, key + monomial).free[index] = value
        rows += by_monomial.values()
    return with_blocks(Form(statement, (), (), tuple(rows), cofactors), elements, blocks)


def with_blocks(form: Form, elements: Sequence[Terms], blocks: Sequence[Block]) -> Form:
    """`form` with the Gram side of every row rebuilt from `blocks`."""
    _check_size(form, blocks)
    tables: list[dict[int, Row]] = [{} for _ in form.statement.identities]
    for row in form.rows:
        tables[row.identity][row.monomial] = Row(row.identity, row.monomial, {}, row.free, row.target)
    for block in blocks:
        _add_block(tables[block.identity], block, form.multiplier(block), elements)
    rows = tuple(row for table in tables for row in table.values())
    return replace(form, elements=tuple(elements), blocks=tuple(blocks), rows=rows)


def _add_block(table: dict[int, Row], block: Block, multiplier: Terms, elements: Sequence[Terms]) -> None:
    for position, first in enumerate(block.members):
        diagonal = product(multiplier, elements[first])
        doubled = {key: 2 * value for key, value in diagonal.items()}
        for second in block.members[position:]:
            left, right, shift = diagonal if first == second else doubled, elements[second], 0
            if len(right) == 1:  # a lone monomial always has coefficient 1
                (shift,) = right
            else:
                left = product(left, right)
            entry = gram_entry(first, second)
            for key, value in left.items():
                _row(table, block.identity, key + shift).gram[entry] = value


def _row(table: dict[int, Row], identity: int, monomial: int) -> Row:
    row = table.get(monomial)
    if row is None:
        row = table[monomial] = Row(identity, monomial)
    return row


def _left_rows(number: int, identity: Identity) -> dict[int, Row]:
    table = {key: Row(number, key, target=value) for key, value in identity.constant.items()}
    for index, part in identity.parts.items():
        for key, value in part.items():
            _row(table, number, key).free[index] = -value
    return table


def _check_size(form: Form, blocks: Sequence[Block]) -> None:
    coefficients = sum(len(form.multiplier(block)) * len(block.members) ** 2 / 2 for block in blocks)
    if coefficients > 1e5:
        require_memory(
            coefficients * _BYTES_PER_COEFFICIENT,
            f"a program with a Gram matrix of size {max(len(block.members) for block in blocks):,}",
            "reduce the degree or the number of variables",
        )
