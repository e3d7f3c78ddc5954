"""The ways in which people write a plant, brought to one."""

from collections.abc import Mapping, Sequence
from typing import Any

import sympy as sp

from koopsym.errors import InputError, LimitError
from koopsym.polynomials.balls import bracket
from koopsym.polynomials.printer import readable_name
from koopsym.polynomials.rewriting import substituted
from koopsym.systems.entries import exact_expression, input_names, matrix_of, point_of, symbols_of
from koopsym.systems.mechanics import derivative_pairs, equations_of, is_method, plain_arguments
from koopsym.systems.python_control import is_control_system, linear_equations
from koopsym.systems.written import MAX_NAMES, Ends, Written


def written_form(
    states: Any, F: Any, G: Any, inputs: Any, equilibrium: Any, parameters: Any, mass_matrix: Any
) -> Written:
    """The arguments of `System` as equations with their names."""
    if is_method(states) or is_control_system(states):
        if not (F is G is mass_matrix is None):
            raise InputError(f"a {type(states).__name__} has its own equations; give inputs by keyword")
        if is_method(states):
            states, F, mass_matrix = equations_of(states)
        else:
            states, F, G, labels = linear_equations(states)
            inputs = labels if inputs is None else inputs
    if is_mapping := isinstance(states, Mapping):
        if F is not None:
            raise InputError("a mapping from each state to its rate already holds F; give inputs by keyword")
        states, F = list(states), list(states.values())
    if F is None:
        raise InputError("give the rates F, or a mapping from each state to its rate")
    speeds = derivative_pairs(states)
    states, F, G, inputs, parameters, mass_matrix = plain_arguments(
        states, F, G, inputs, parameters, mass_matrix
    )
    states = symbols_of(states, "states")
    if parameters is not None and not isinstance(parameters, Mapping):
        raise InputError('parameters must be a mapping by name, such as {"g": 9.81, "m": (0.25, 0.35)}')
    if len(parameters or ()) > MAX_NAMES:
        raise LimitError(f"there are more parameters than the limit of {MAX_NAMES}")
    own = _own_symbols([F, G, mass_matrix, parameters and list(parameters.values())])
    names = [own.get(x.name, x) for x in symbols_of(list(parameters or ()), "parameters")]
    if inputs is None:
        taken = (*states, *names)
        inputs = input_names(matrix_of(G, "G", taken, len(states)).cols, taken)
    inputs = symbols_of(inputs, "inputs")
    constants, definitions = _named(zip(names, (parameters or {}).values(), strict=True), states + inputs)
    known = (*states, *names)
    if is_mapping:
        F = [_rate(x, rate, known + inputs) for x, rate in zip(states, F, strict=True)]
    rates = matrix_of(F, "F", known + inputs * (G is None), len(states))
    if rates.cols != 1:
        raise InputError("F must be a column, with one entry per state")
    if G is not None:
        if (gains := matrix_of(G, "G", known, len(states))).cols != len(inputs):
            raise InputError(f"G has {gains.cols} columns, but there are {len(inputs)} inputs")
        rates += gains * sp.ImmutableMatrix(len(inputs), 1, inputs)
    if mass_matrix is not None:
        mass_matrix = matrix_of(mass_matrix, "mass_matrix", known + inputs, len(states))
        if not mass_matrix.is_square:
            raise InputError("mass_matrix must be square, with a row and a column per state")
    # The arguments are measured from a given equilibrium, and a written plant is not.
    point = sum(point_of(equilibrium, len(states), len(inputs)), ())
    back = {x: x - value for x, value in zip(states + inputs, point, strict=True) if value != 0}
    mass_matrix = None if mass_matrix is None else mass_matrix.xreplace(back)
    definitions = {name: value.xreplace(back) for name, value in definitions.items()}
    written = Written(states, inputs, rates.xreplace(back), mass_matrix, constants, definitions, point)
    for row, speed in speeds:
        drift, *gains_in_row = written.fields[row, :]
        if sp.expand(drift - states[speed] - point[speed]) != 0 or any(gains_in_row):
            raise InputError(
                f"the rate of {states[row]} is not its derivative {states[speed]}; list the states in "
                "the order of the equations, which for a method is all coordinates and then all speeds"
            )
    return written


def _rate(state: sp.Symbol, rate: Any, symbols: Sequence[sp.Symbol]) -> sp.Expr:
    try:
        return exact_expression(rate, symbols)
    except InputError as error:
        raise type(error)(f"{readable_name(state)}: {error}") from None


def _own_symbols(entries: Any) -> dict[str, sp.Symbol]:
    """The user's own symbols by name, so that results hold those, with their assumptions."""
    if isinstance(entries, sp.Basic | sp.MatrixBase):
        return {x.name: x for x in entries.free_symbols if isinstance(x, sp.Symbol)}
    listed = entries if isinstance(entries, list | tuple) else ()
    return {name: symbol for entry in listed for name, symbol in _own_symbols(entry).items()}


def _named(pairs: Any, signals: Sequence[sp.Symbol]) -> tuple[dict[sp.Symbol, Any], dict[sp.Symbol, sp.Expr]]:
    """The parameters, and the names that stand for expressions in the `signals`."""
    constants: dict[sp.Symbol, Any] = {}
    definitions: dict[sp.Symbol, sp.Expr] = {}
    values: dict[sp.Symbol, sp.Expr] = {}
    for name, given in pairs:
        if name.name in (x.name for x in signals):
            raise InputError(f"{name.name!r} is both a parameter and a state or input")
        try:
            if hasattr(given, "__len__") and not isinstance(given, str):
                value = _interval(given, values)
            else:
                value = exact_expression(given, (*signals, *constants, *definitions))
            is_moving = not isinstance(value, tuple) and value.has(*signals, *definitions)
            (definitions if is_moving else constants)[name] = value
            if not isinstance(value, tuple) and value.free_symbols <= values.keys():
                values[name] = substituted(value, values)
            for end in value if isinstance(value, tuple) else [values[name]] if name in values else []:
                if any(getattr(end, f"is_{fact}") is False for fact in _assumed(name)):
                    raise InputError("its value contradicts the assumptions of its sympy symbol")
        except InputError as error:
            raise type(error)(f"the parameter {readable_name(name)}: {error}") from None
    return constants, definitions


def _assumed(name: sp.Symbol) -> list[str]:
    facts = ("positive", "negative", "nonnegative", "nonpositive")
    return [fact for fact in facts if name.assumptions0.get(fact)]


def _interval(given: Any, values: Mapping[sp.Symbol, sp.Expr]) -> Ends | sp.Expr:
    """Rounded outwards. One of no width is a value."""
    if len(given) != 2:
        raise InputError(f"an interval has two ends, low and high, not {len(given)}")
    low, high = (substituted(exact_expression(end, list(values)), values) for end in given)
    return low if low == high else (bracket(low)[0], bracket(high)[1])
