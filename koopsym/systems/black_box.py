"""A plant that can only be evaluated: a right-hand side f(t, x, u), or a python-control system."""

import inspect
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from koopsym.errors import InputError
from koopsym.systems.filtered import FilteredSystem, Pairs
from koopsym.systems.python_control import is_control_system, require_continuous, signal_names
from koopsym.systems.system import System

_TIMES = np.geomspace(1e-3, 1e4, 200)
"""The seconds at which a right-hand side must give what it gives at 0."""
_ROUNDING = 1e-9
"""The relative difference up to which two evaluations agree."""
_NEAR = 0.01
"""How far from the equilibrium a plant is tried out, as a share of each value, or of 1 where that is 0."""


@dataclass(frozen=True)
class RightHandSide:
    """The user's `function` of (t, x, u, *extra), for a row per state, in the user's own coordinates.

    A `vectorized` function takes all rows at once. One of `scalars` takes a lone state or input as a number.
    """

    function: Callable[..., Any]
    extra: tuple[Any, ...] = ()
    vectorized: bool = False
    scalars: bool = False

    def __call__(self, x: np.ndarray, u: np.ndarray, t: float = 0.0) -> np.ndarray:
        # Copies in and out, since a function may update its argument or its own buffer in place.
        if self.vectorized:
            return self.evaluate(t, x.copy(), u.copy()).copy()
        rates, x, u = np.full(x.shape, np.nan), x.copy(), u.copy()
        for row in np.flatnonzero(np.isfinite(x).all(axis=1)):
            try:
                rates[row] = self.evaluate(t, x[row], u[row])
            except InputError:
                raise
            except (ArithmeticError, ValueError):  # `math` raises where numpy gives NaN
                continue
        return rates

    def evaluate(self, t: float, x: np.ndarray, u: np.ndarray) -> np.ndarray:
        """One call of the function, with the shape of `x`."""
        given = [part.item() if part.size == 1 else part for part in (x, u)] if self.scalars else (x, u)
        value = self.function(t, *given, *self.extra)
        try:
            rates = np.asarray(value, dtype=float)
        except ValueError:  # as in [x[1], u - x[0]], where u has one entry
            rates = np.hstack(value, dtype=float)
        if rates.shape != x.shape and rates.squeeze().shape != x.squeeze().shape:
            raise InputError(f"it returned shape {rates.shape} for states of shape {x.shape}")
        return rates.reshape(x.shape)


def takes(function: Callable[..., Any], count: int) -> bool:
    """Whether `function` can be called with so many arguments, as far as its signature tells."""
    try:
        with suppress(ValueError):  # it has no signature
            inspect.signature(function).bind(*range(count))
    except TypeError:
        return False
    return True


@np.errstate(all="ignore")
def right_hand_side(plant: Any, x: np.ndarray, u: np.ndarray, vectorized: bool = False) -> RightHandSide:
    """`plant`, once it has given the same rates at all times for the rows of `x` and `u`."""
    if is_control_system(plant):
        sizes = tuple(map(len, signal_names(plant)))
        if sizes != (x.shape[1], u.shape[1]):
            raise InputError(
                f"the python-control system has {_counted(*sizes)}, not {_counted(x.shape[1], u.shape[1])}"
            )
        plant = plant.dynamics
    if not takes(plant, 3) and not takes(plant, 4):
        raise InputError(
            "the function must take (t, x, u); if f(x, u) returns dx/dt, pass lambda t, x, u: f(x, u)"
        )
    rhs = _working(RightHandSide(plant, () if takes(plant, 3) else ({},), vectorized), x, u)
    at_first = rhs(x, u)
    for t in _TIMES:
        if not np.allclose(rhs(x, u, t), at_first, rtol=_ROUNDING, atol=0, equal_nan=True):
            raise InputError(
                f"f(t, x, u) is time-varying or random: it differs between t = 0 and t = {t:.3g}, and the "
                "plant must be time-invariant"
            )
    return rhs


def _working(rhs: RightHandSide, x: np.ndarray, u: np.ndarray) -> RightHandSide:
    """`rhs` in the first form in which some row can be evaluated. The others may lie outside its domain."""
    errors = []
    for form in [rhs] if rhs.vectorized else [rhs, replace(rhs, scalars=True)]:
        for state, held in [(x, u)] if rhs.vectorized else zip(x, u, strict=True):
            try:
                if np.isfinite(form.evaluate(0.0, state.copy(), held.copy())).any():
                    return form
                raise InputError("it returned no finite number")
            except Exception as error:
                errors.append(error)
    call = "f(t, x, u, {})" if rhs.extra else "f(t, x, u)"
    raise InputError(
        f"{call} fails for {_counted(x.shape[1], u.shape[1])}: {described(errors[0])}"
    ) from errors[0]


def described(error: Exception) -> str:
    """What went wrong in a call of the user's function."""
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"


def _counted(states: int, inputs: int) -> str:
    return f"{states} state{'s' * (states != 1)} and {inputs} input{'s' * (inputs != 1)}"


class BlackBox(System):
    """The user's `plant` in deviations from the equilibrium of `model`, whose first `count` states it has.

    It has no equations, so it serves only to simulate.
    """

    def __init__(self, plant: Any, model: System, count: int) -> None:
        self.states, self.inputs = model.states[:count], model.inputs
        self.equilibrium = model.equilibrium._replace(state=model.equilibrium.state[:count])
        if is_control_system(plant):
            require_continuous(plant)
            for given, own in zip(signal_names(plant), (self.states, self.inputs), strict=True):
                if given != (names := [symbol.name for symbol in own]) and sorted(given) == sorted(names):
                    raise InputError(f"the plant's order is {', '.join(given)}, not {', '.join(names)}")
        elif not callable(plant):
            raise InputError(
                "the plant must be a System, a python-control system or a function f(t, x, u), "
                f"not a {type(plant).__name__}"
            )
        self._rest = [np.array(part, dtype=float) for part in self.equilibrium]
        generator = np.random.default_rng(0)
        x, u = (
            part + _NEAR * np.where(part, part, 1) * generator.uniform(-1, 1, (count + 1, len(part)))
            for part in self._rest
        )
        self._rates = right_hand_side(plant, x, u)

    def rhs(self, x: Any, u: Any = None) -> np.ndarray:
        """As for any `System`."""
        x = np.asarray(x, dtype=float) + self._rest[0]
        held = np.broadcast_to((0.0 if u is None else u) + self._rest[1], (*x.shape[:-1], len(self.inputs)))
        rows = x.reshape(-1, len(self.states))
        return self._rates(rows, held.reshape(len(rows), len(self.inputs))).reshape(x.shape)


class FilteredBlackBox(FilteredSystem):
    """`plant` with the rate filter of `model`, whose ω is the `cutoff`."""

    def __init__(self, plant: BlackBox, model: System, rates: Pairs, cutoff: float) -> None:
        self.states, self.inputs, self.equilibrium = model.states, model.inputs, model.equilibrium
        self.plant, self.rates, self._cutoff = plant, rates, cutoff

    def rhs(self, x: Any, u: Any = None) -> np.ndarray:
        """As for any `System`."""
        own, estimates = np.split(np.asarray(x, dtype=float), [len(self.plant.states)], axis=-1)
        lags = self._cutoff * (own[..., [rate for _, rate in self.rates]] - estimates)
        return np.concatenate([self.plant.rhs(own, u), lags], axis=-1)
