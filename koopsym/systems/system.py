"""The control-affine system ẋ = F(x) + G(x)u."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np
import sympy as sp

from koopsym.errors import InputError, LimitError
from koopsym.polynomials.printer import readable_name
from koopsym.polynomials.roots import Root
from koopsym.systems.entries import exact_expression, input_names, matrix_of, point_of, symbols_of
from koopsym.systems.fields import expect, expressions, field, strings
from koopsym.systems.uncertainty import ConfidenceSet

if TYPE_CHECKING:
    from koopsym.systems.operators import Operators
    from koopsym.systems.written import Written

FORMAT, PLAIN_FORMAT = 3, 2
"""A file that holds nothing of the newest format keeps the earlier one."""
MAX_STATES = 100
Ranges: TypeAlias = tuple[tuple[sp.Rational, sp.Rational], ...]


class Equilibrium(NamedTuple):
    """The operating point in the user's units: a state and the input that holds it there."""

    state: tuple[sp.Expr, ...]
    input: tuple[sp.Expr, ...]


class System:
    """ẋ = F(x) + G(x)u, with x and u measured from the equilibrium.

    Args:
        states: sympy symbols, dynamic symbols or names; or a mapping from each state to its rate; or, with
            no F, a Lagrange or Kane method of sympy, or a python-control `StateSpace`.
        F: one expression per state, which may hold the inputs if there is no G. Floats are exact decimals.
        G: a row per state and a column per input; a flat list is one column.
        inputs: symbols or names of the inputs; u, or u1, u2, ..., for the columns of G by default.
        equilibrium: the operating point (state, input) that F and G are already measured from.
        parameters: by name, a value, a (low, high) interval, or an expression in states and earlier names.
        mass_matrix: M, if the equations are M(x)ẋ = F + Gu.
    """

    states: tuple[sp.Symbol, ...]
    inputs: tuple[sp.Symbol, ...]
    F: sp.ImmutableMatrix
    G: sp.ImmutableMatrix
    equilibrium: Equilibrium
    written: "Written | None" = None

    # What a fitted model knows of its data. The ranges are in deviations; `input_range` is only for a log.
    data_range: Ranges | None = None
    input_range: Ranges | None = None
    data_hash: str | None = None
    angles: tuple[sp.Symbol, ...] = ()
    confidence_sets: tuple[ConfidenceSet, ...] = ()
    is_exact: bool = True
    warnings: tuple[str, ...] = ()

    def __init__(
        self,
        states: Iterable[sp.Symbol | str] | Mapping[Any, Any],
        F: Any = None,
        G: Any = None,
        inputs: Iterable[sp.Symbol | str] | None = None,
        equilibrium: tuple[Sequence[Any], Sequence[Any]] | None = None,
        *,
        parameters: Mapping[Any, Any] | None = None,
        mass_matrix: Any = None,
    ) -> None:
        is_explicit = (
            F is not None and (G is not None or not inputs) and _is_plain(states) and _is_plain(inputs)
        )
        if not is_explicit or parameters is not None or mass_matrix is not None:
            from koopsym.systems.forms import written_form

            self._take(written_form(states, F, G, inputs, equilibrium, parameters, mass_matrix))
            return
        self.states = symbols_of(states, "states")
        self.F = matrix_of(F, "F", self.states, _counted(self.states))
        self.G = matrix_of(G, "G", self.states, len(self.states))
        if self.F.cols != 1:
            raise InputError("F must be a column, with one entry per state")
        self.inputs = symbols_of(
            input_names(self.G.cols, self.states) if inputs is None else inputs, "inputs"
        )
        if len(self.inputs) != self.G.cols:
            raise InputError(f"G has {self.G.cols} columns, but there are {len(self.inputs)} inputs")
        names = [symbol.name for symbol in self.states + self.inputs]
        if repeated := [name for name in names if names.count(name) > 1]:
            raise InputError(f"the name {repeated[0]!r} is used twice among the states and inputs")
        self.equilibrium = Equilibrium(*point_of(equilibrium, *self.G.shape))
        if "pi" in names and (self.F.has(sp.pi) or self.G.has(sp.pi)):
            raise InputError("pi is both a name and the constant in these equations; choose another name")

    def _take(self, written: "Written", whole: "System | None" = None) -> "System":
        """Become the plant that is `written`, with any further states of `whole`, which are a filter's."""
        count, whole = _counted(written.states), whole or numeric_system(written, written.middle)
        fields = whole.F.row_join(whole.G)
        if written.keeps_names and written.parameters:
            fields = written.named_fields.col_join(fields[count:, :])
        self.states, self.inputs, self.F, self.G = whole.states, whole.inputs, fields[:, :1], fields[:, 1:]
        state = (*written.point[:count], *whole.equilibrium.state[count:])
        self.equilibrium = Equilibrium(state, written.point[count:])
        self.written, self._middle = written, whole
        return self

    @property
    def parameters(self) -> dict[str, Any]:
        """By name: a value, a (low, high) interval, or an expression in states and other names."""
        table = {**self.written.parameters, **self.written.definitions} if self.written else {}
        return {name.name: value for name, value in table.items()}

    @property
    def mass_matrix(self) -> sp.ImmutableMatrix | None:
        """M as it was given, in the measured states. F and G are already multiplied by its inverse."""
        return self.written and self.written.mass_matrix

    def at(self, values: Mapping[Any, Any] | None = None) -> "System":
        """The plant with numbers for its names: `values` for interval parameters, or else their middles."""
        given = {str(name): exact_expression(value, ()) for name, value in (values or {}).items()}
        middle = self.written.middle if self.written else {}
        if unknown := sorted(given.keys() - set(map(str, middle))):
            raise InputError(f"{readable_name(unknown[0])} is not an interval parameter of this system")
        if self.written is None or not given:
            return self if self.written is None else self._middle
        fixed = self.written.at({x: given.get(x.name, middle[x]) for x in middle})
        return system_of(fixed, numeric_system(fixed, {}, self._middle))

    def _alone(self) -> "System":
        """The one plant that this is."""
        if self.written and self.written.intervals:
            name = next(iter(self.written.intervals)).name
            raise InputError(
                f"{readable_name(name)} is an interval; choose a plant by at({{{name!r}: value}})"
            )
        return self.at()

    def __setattr__(self, name: str, value: Any) -> None:
        # A result shares its system, and would go on calling a changed one certified.
        if name in vars(self) and not name.startswith("_"):
            raise AttributeError(f"{name} cannot be changed; make a new System")
        super().__setattr__(name, value)

    @cached_property
    def is_polynomial(self) -> bool:
        """Whether F and G are polynomials with rational coefficients, at the parameters' middle values."""
        return all(
            not entry.atoms(sp.Function, sp.NumberSymbol, Root)
            and all(power.exp.is_Integer and power.exp > 0 for power in entry.atoms(sp.Pow))
            for entry in (*self.at().F, *self.at().G)
        )

    @property
    def dynamics(self) -> sp.ImmutableMatrix:
        """F + Gu, in the symbols of the states and the inputs."""
        return self.F + self.G * sp.ImmutableMatrix(len(self.inputs), 1, self.inputs)

    @cached_property
    def _numeric_dynamics(self) -> Callable[[np.ndarray], np.ndarray]:
        from koopsym.polynomials.numeric import numeric_function

        return numeric_function(self._alone().dynamics, self.states + self.inputs)

    def rhs(self, x: Any, u: Any = None) -> np.ndarray:
        """ẋ for states `x` of shape (..., n) and inputs `u` of shape (..., m), zero if omitted."""
        x = np.asarray(x, dtype=float)
        held = np.broadcast_to(0.0 if u is None else u, (*x.shape[:-1], len(self.inputs)))
        return self._numeric_dynamics(np.concatenate([x, held], axis=-1))

    def operators(self, degree: int) -> "Operators":
        """The paper's `Psi`, `C_x`, `L`, `P` and `divergence` on the monomials up to `degree`, exactly."""
        from koopsym.systems.operators import Operators

        plant = self._alone()
        return Operators(self.states, plant.F.row_join(plant.G), self.is_polynomial, degree)

    def __getstate__(self) -> dict[str, Any]:
        # Closures cannot travel to the workers of an executor; they are rebuilt there.
        return {key: value for key, value in vars(self).items() if key != "_numeric_dynamics"}

    def to_record(self) -> dict[str, Any]:
        """The system as JSON values: the first five fields of model.json."""
        from koopsym.systems.writing import system_record

        return system_record(self.at(), FORMAT if self.angles else PLAIN_FORMAT)

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "System":
        """The plain system that the first five fields of `record` describe."""
        if not 1 <= (version := field(record, "format", int)) <= FORMAT:
            raise InputError(
                f"the file has format {version}, and this koopsym reads formats 1 to {FORMAT}; upgrade it"
            )
        states = symbols_of(strings(field(record, "states", list), '"states"'), "states")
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

        return as_text(self)

    def _repr_latex_(self) -> str:
        from koopsym.systems.display import as_latex

        return as_latex(self)


def system_of(written: "Written", whole: System | None = None) -> System:
    """The plant that is `written`. `whole` is the same at the middle values, with any filter's states."""
    return System.__new__(System)._take(written, whole)


def numeric_system(
    written: "Written", values: Mapping[sp.Symbol, sp.Expr], whole: System | None = None
) -> System:
    """The plant that is `written`, with `values` for its intervals, and any further states of `whole`."""
    from koopsym.polynomials.rewriting import substituted

    count, states = len(written.states), whole.states if whole else written.states
    point = [substituted(value, values) for value in written.point]
    fields = written.fields.applyfunc(lambda entry: substituted(entry, values))
    if whole:
        fields = fields.col_join(whole.F.row_join(whole.G)[count:, :])
    state = (*point[:count], *(whole.equilibrium.state[count:] if whole else ()))
    return System(states, fields[:, :1], fields[:, 1:], written.inputs, (state, point[count:]))


def _is_plain(names: Any) -> bool:
    """Whether these are just symbols or names: no mapping, method of mechanics or dynamic symbol."""
    listed = names if hasattr(names, "__len__") and not isinstance(names, Mapping) else [names]
    return all(isinstance(name, str | sp.Symbol | Iterator | None) for name in listed)


def _counted(states: Sequence[sp.Symbol]) -> int:
    if not states:
        raise InputError("a system needs at least one state")
    if len(states) > MAX_STATES:
        raise LimitError(f"{len(states)} states are more than the limit of {MAX_STATES}")
    return len(states)
