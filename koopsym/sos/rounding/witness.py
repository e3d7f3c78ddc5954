"""Values for a form's unknowns, with every reduction undone, and the exact check that makes them a proof."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property

from flint import fmpq, fmpq_mat

from koopsym.sos.algebra.semidefinite import is_semidefinite
from koopsym.sos.algebra.terms import (
    ONE,
    ZERO,
    Terms,
    add_multiple,
    exact,
    graded,
    gram_entry,
    product,
)
from koopsym.sos.compile.form import Block, Form
from koopsym.sos.compile.statement import Identity, Statement


@dataclass(frozen=True)
class Gram:
    """`z' T' core T z` for the packed monomials z; `combination` is T, or None for the identity matrix."""

    multiplier_index: int | None
    monomials: tuple[int, ...]
    core: fmpq_mat
    combination: fmpq_mat | None

    @cached_property
    def matrix(self) -> fmpq_mat:
        if self.combination is None:
            return self.core
        return self.combination.transpose() * self.core * self.combination

    def expand(self) -> Terms:
        result: Terms = {}
        for first, row in zip(self.monomials, self.matrix.tolist(), strict=True):
            for second, value in zip(self.monomials, row, strict=True):
                result[first + second] = result.get(first + second, ZERO) + value
        return result


class Witness:
    """`values` holds exact numbers, or floats, which then stand for their shortest decimals."""

    def __init__(self, form: Form, values: Mapping[int, fmpq | float]) -> None:
        self.form, self._values = form, values

    @cached_property
    def scalars(self) -> dict[int, fmpq]:
        """The decision scalars; those that are missing are zero."""
        return {j: self._value(j) for j in self._values if j >= 0} | self.form.fixed

    @cached_property
    def grams(self) -> list[list[Gram]]:
        """The Gram matrices of each identity."""
        result: list[list[Gram]] = [[] for _ in self.form.statement.identities]
        for block in self.form.blocks:
            result[block.identity].append(self._gram(block))
        return result

    @cached_property
    def cofactors(self) -> list[list[Terms]]:
        """For each identity, the multiplier of each equality."""
        result: list[list[Terms]] = [[{} for _ in each.equalities] for each in self.form.statement.identities]
        for index, (number, position, monomial) in self.form.cofactors.items():
            if value := self.scalars.get(index):
                result[number][position][monomial] = value
        return result

    def residual(self, number: int, identity: Identity) -> Terms:
        """The left side of `identity` less its right side, from the polynomials, not the form's rows."""
        result = identity.left_side(self.scalars)
        for gram in self.grams[number]:
            multiplier = (
                {0: ONE} if gram.multiplier_index is None else identity.inequalities[gram.multiplier_index]
            )
            add_multiple(result, product(multiplier, gram.expand()), -ONE)
        for cofactor, equality in zip(self.cofactors[number], identity.equalities, strict=True):
            add_multiple(result, product(cofactor, equality), -ONE)
        return result

    def proves(self, statement: Statement) -> bool:
        """Whether every identity of `statement` holds exactly, with semidefinite Gram matrices."""
        if any(self.residual(number, identity) for number, identity in enumerate(statement.identities)):
            return False
        return all(is_semidefinite(gram.core) for grams in self.grams for gram in grams)

    def times_square(self, root: Terms) -> "Witness":
        """The same Gram matrices on bases that are multiplied by `root`."""
        elements = tuple(product(element, root) for element in self.form.elements)
        return Witness(replace(self.form, elements=elements), self._values)

    def _value(self, unknown: int) -> fmpq:
        value = self._values[unknown]
        return exact(Fraction(repr(value))) if isinstance(value, float) else value

    def _gram(self, block: Block) -> Gram:
        members = block.members
        core = fmpq_mat([[self._value(gram_entry(a, b)) for b in members] for a in members])
        elements = [self.form.elements[member] for member in members]
        if all(list(element.values()) == [ONE] for element in elements):
            return Gram(
                block.multiplier_index, tuple(key for element in elements for key in element), core, None
            )
        monomials = tuple(sorted(set().union(*elements), key=graded))
        combination = fmpq_mat([[element.get(key, ZERO) for key in monomials] for element in elements])
        return Gram(block.multiplier_index, monomials, core, combination)
