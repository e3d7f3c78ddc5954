"""The control-affine system ẋ = F(x) + G(x)u."""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np
import sympy as sp

from koopsym.errors import InputError, LimitError
from koopsym.polynomials import parse_expression, to_rational
from koopsym.polynomials.functions import checked
from koopsym.polynomials.printer import readable, readable_name
from koopsym.polynomials.roots import Root
from koopsym.systems.fields import expect, expressions, field, strings
from koopsym.systems.uncertainty import ConfidenceSet

if TYPE_CHECKING:
    from koopsym.systems.operators import Operators

FORMAT = 2
MAX_STATES = 100
Ranges: TypeAlias = tuple[tuple[sp.Rational, sp.Rational], ...]


class Equilibrium(NamedTuple):
    """The operating point in the user's units: a state and the input that holds it there."""

    state: tuple[sp.Expr, ...]
    input: tuple[sp.Expr, ...]


class System:
    """ẋ = F(x) + G(x)u, with x and u measured from the equilibrium.

    Args:
        states: sympy symbols, or names.
        F: one expression per state. Floats are read as exact decimals.
        G: a row per state and a column per input; a flat list is one column, and None means no input.
        inputs: symbols or names of the inputs; u, or u1, u2, ..., by default.
        equilibrium: the operating point (state, input) that F and G are already measured from.
    """

    # What a fitted model knows of its data. The ranges are in deviations; `input_range` is only for a log.
    data_range: Ranges | None = None
    input_range: Ranges | None = None
    data_hash: str | None = None
    confidence_sets: tuple[ConfidenceSet, ...] = ()
    is_exact: bool = True
    warnings: tuple[str, ...] = ()

    def __init__(
        self,
        states: Iterable[sp.Symbol | str],
        F: Any,
        G: Any = None,
        inputs: Iterable[sp.Symbol | str] | None = None,
        equilibrium: tuple[Sequence[Any], Sequence[Any]] | None = None,
    ) -> None:
        self.states = _symbols(states, "states")
        if not self.states:
            raise InputError("a system needs at least one state")
        if len(self.states) > MAX_STATES:
            raise LimitError(f"{len(self.states)} states are more than the limit of {MAX_STATES}")
        self.F = _matrix(F, "F", self.states)
        self.G = _matrix(G, "G", self.states)
        if self.F.cols != 1:
            raise InputError("F must be a column, with one entry per state")
        self.inputs = _symbols(_input_names(self.G.cols, self.states) if inputs is None else inputs, "inputs")
        if len(self.inputs) != self.G.cols:
            raise InputError(f"G has {self.G.cols} columns, but there are {len(self.inputs)} inputs")
        names = [symbol.name for symbol in self.states + self.inputs]
        if repeated := [name for name in names if names.count(name) > 1]:
            raise InputError(f"the name {repeated[0]!r} is used twice among the states and inputs")
        point = equilibrium or ([0] * len(self.states), [0] * len(self.inputs))
        self.equilibrium = Equilibrium(
            *(tuple(exact_expression(value, ()) for value in part) for part in point)
        )
        if tuple(map(len, self.equilibrium)) != self.G.shape:
            raise InputError("the equilibrium needs one value per state and one per input")
        if "pi" in names and (self.F.has(sp.pi) or self.G.has(sp.pi)):
            raise InputError("pi is both a name and the constant in these equations; choose another name")

    def __setattr__(self, name: str, value: Any) -> None:
        # A result shares its system, and would go on calling a changed one certified.
        if name in vars(self) and not name.startswith("_"):
            raise AttributeError(f"{name} cannot be changed; make a new System")
        super().__setattr__(name, value)

    @cached_property
    def is_polynomial(self) -> bool:
        """Whether F and G are polynomials with rational coefficients."""
        return all(
            not entry.atoms(sp.Function, sp.NumberSymbol, Root)
            and all(power.exp.is_Integer and power.exp > 0 for power in entry.atoms(sp.Pow))
            for entry in (*self.F, *self.G)
        )

    @property
    def dynamics(self) -> sp.ImmutableMatrix:
        """F + Gu, in the symbols of the states and the inputs."""
        return self.F + self.G * sp.ImmutableMatrix(len(self.inputs), 1, self.inputs)

    @cached_property
    def _numeric_dynamics(self) -> Callable[[np.ndarray], np.ndarray]:
        from koopsym.polynomials.numeric import numeric_function

        return numeric_function(self.dynamics, self.states + self.inputs)

    def rhs(self, x: Any, u: Any = None) -> np.ndarray:
        """ẋ for states `x` of shape (..., n) and inputs `u` of shape (..., m), zero if omitted."""
        x = np.asarray(x, dtype=float)
        held = np.broadcast_to(0.0 if u is None else u, (*x.shape[:-1], len(self.inputs)))
        return self._numeric_dynamics(np.concatenate([x, held], axis=-1))

    def operators(self, degree: int) -> "Operators":
        """The paper's `Psi`, `C_x`, `L`, `P` and `divergence` on the monomials up to `degree`, exactly."""
        from koopsym.systems.operators import Operators

        return Operators(self.states, self.F.row_join(self.G), self.is_polynomial, degree)

    def __getstate__(self) -> dict[str, Any]:
        # Closures cannot travel to the workers of an executor; they are rebuilt there.
        return {key: value for key, value in vars(self).items() if key != "_numeric_dynamics"}

    def to_record(self) -> dict[str, Any]:
        """The system as JSON values: the first five fields of model.json."""
        from koopsym.systems.writing import system_record

        return system_record(self, FORMAT)

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "System":
        """The plain system that the first five fields of `record` describe."""
        if not 1 <= (version := field(record, "format", int)) <= FORMAT:
            raise InputError(
                f"the file has format {version}, and this koopsym reads formats 1 to {FORMAT}; upgrade it"
            )
        states = _symbols(strings(field(record, "states", list), '"states"'), "states")
        inputs = strings(field(record, "inputs", list), '"inputs"')
        model, point = field(record, "model", dict), field(record, "equilibrium", dict)
        return System(
            states,
            expressions(field(model, "F", list), '"F"', states, len(states)),
            [
                expressions(expect(row, list, 'a row of "G"'), '"G"', states)
                for row in field(model, "G", list)
            ],
            inputs,
            (
                expressions(field(point, "state", list), "the equilibrium's state", ()),
                expressions(field(point, "input", list), "the equilibrium's input", ()),
            ),
        )

    def __repr__(self) -> str:
        from koopsym.systems.display import as_text

        return as_text(*self._shown())

    def _repr_latex_(self) -> str:
        from koopsym.systems.display import as_latex

        return as_latex(*self._shown())

    def _shown(self) -> tuple[dict[sp.Symbol, sp.Expr], dict[sp.Symbol, sp.Expr]]:
        point = zip(self.states + self.inputs, self.equilibrium.state + self.equilibrium.input, strict=True)
        return dict(zip(self.states, self.dynamics, strict=True)), {x: value for x, value in point if value}


def exact_expression(value: Any, symbols: Sequence[sp.Symbol]) -> sp.Expr:
    """A number, text or sympy expression in `symbols`, with floats replaced by exact decimals."""
    if isinstance(value, str):
        return parse_expression(value, symbols)
    if isinstance(value, sp.Poly):
        value = value.as_expr()
    if not isinstance(value, sp.Expr) or value.is_Matrix:
        return to_rational(value)
    by_name = {symbol.name: symbol for symbol in symbols}
    if foreign := sorted(str(symbol) for symbol in value.free_symbols if str(symbol) not in by_name):
        raise InputError(
            f"{readable_name(foreign[0])} in {readable(value)} is not a state; "
            "give parameters their values first"
        )
    # A symbol is known by its name, so that assumptions such as real=True do not split it in two.
    exact = {symbol: by_name[str(symbol)] for symbol in value.free_symbols}
    return checked(value.xreplace(exact | {number: to_rational(number) for number in value.atoms(sp.Float)}))


def _symbols(items: Any, what: str) -> tuple[sp.Symbol, ...]:
    items = [items] if isinstance(items, str | sp.Symbol) else list(items)
    for item in items:
        if not isinstance(item, str | sp.Symbol) or not str(item).strip():
            raise InputError(f"the {what} must be sympy symbols or names, not {item!r}")
    return tuple(sp.Symbol(item) if isinstance(item, str) else item for item in items)


def _input_names(count: int, states: Sequence[sp.Symbol]) -> list[str]:
    taken, stem = {symbol.name for symbol in states}, "u"
    while True:
        names = [stem] if count == 1 else [f"{stem}{index + 1}" for index in range(count)]
        if taken.isdisjoint(names):
            return names
        stem += "u"


def _matrix(entries: Any, name: str, states: tuple[sp.Symbol, ...]) -> sp.ImmutableMatrix:
    if entries is None:
        return sp.ImmutableMatrix.zeros(len(states), 0)
    listed = entries.tolist() if hasattr(entries, "tolist") else entries
    if not isinstance(listed, list | tuple):
        listed = [listed]
    rows = [list(row) if isinstance(row, list | tuple) else [row] for row in listed]
    if len(rows) != len(states):
        raise InputError(f"{name} has {len(rows)} rows, but there are {len(states)} states")
    if len(set(map(len, rows))) != 1:
        raise InputError(f"the rows of {name} differ in length")
    flat = [exact_expression(entry, states) for row in rows for entry in row]
    return sp.ImmutableMatrix(len(rows), len(rows[0]), flat)
