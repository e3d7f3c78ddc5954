"""A verified controller as an object to call: a NumPy function or a python-control system."""

import re
import warnings
from collections.abc import Callable
from functools import lru_cache
from inspect import Parameter, Signature
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from koopsym.certificate.estimates.feedback import clipped
from koopsym.certificate.loop import Loop
from koopsym.certificate.record import Record
from koopsym.errors import InputError
from koopsym.export.cases import Case, case_of, intervals_of, operating_point
from koopsym.export.code.sampled import Machine, Params, filtered_law, held_plant
from koopsym.export.code.schedule import Schedule
from koopsym.export.guard import require_certificate, require_controller
from koopsym.export.notice import all_warnings, notice
from koopsym.polynomials.numeric import numeric_function
from koopsym.polynomials.printer import readable_name
from koopsym.polynomials.rationals import to_rational
from koopsym.systems import System
from koopsym.systems.filtered import without_filter

if TYPE_CHECKING:
    from control import NonlinearIOSystem

_KEPT_PLANTS = 16  # each is derived symbolically from its `params`


def numpy_controller(record: Record) -> Callable[..., np.ndarray]:
    """A function from states of shape (..., n) to inputs of shape (..., m), neither in deviations.

    Scheduled parameters follow the states, as numbers or as arrays of shape (...).
    """
    require_certificate(record, "controller")
    assert record.controller is not None
    count, told = len(record.model.states), Schedule(record)
    law = numeric_function(record.controller, record.model.states + record.schedule)
    state, holding = (numeric_function(part, record.schedule) for part in operating_point(record))
    rates = [rate for _, rate in record.loop.rates] if record.loop else []
    signature = Signature([Parameter(name, Parameter.POSITIONAL_OR_KEYWORD) for name in told.keywords])

    def controller(x: ArrayLike, *values: ArrayLike, **named: ArrayLike) -> np.ndarray:
        x = np.atleast_1d(np.asarray(x, dtype=float))
        if rates and x.shape[-1] == count - len(rates):  # each estimate equals its rate
            x = np.concatenate([x, x[..., rates]], axis=-1)
        if x.shape[-1] != count:
            raise InputError(f"the last axis of x must hold the {count} states, but its shape is {x.shape}")
        given = signature.bind(*values, **named).args
        p = np.empty((*np.broadcast_shapes(x.shape[:-1], *map(np.shape, given)), len(given)))
        for place, (name, (low, high)) in enumerate(zip(told.keywords, told.ends, strict=True)):
            p[..., place] = given[place]
            if not np.all((low <= p[..., place]) & (p[..., place] <= high)):
                raise InputError(f"{name} must be from {low!r} to {high!r}, where the law is proved")
        deviations = law(np.concatenate([x - state(p), p], axis=-1))
        if not record.saturate:
            return holding(p) + deviations
        # Adding the holding input could round a clipped value past its limit.
        return clipped(holding(p) + clipped(deviations, record.clip_bounds), record.input_intervals)

    controller.__doc__ = "\n".join(notice(record))
    for text in all_warnings(record):  # an object has no header to carry them
        warnings.warn(text, stacklevel=3)
    return controller


def control_system(record: Record) -> "NonlinearIOSystem":
    """The controller as a python-control system from the states to the inputs, with their names.

    It is static, unless it has a rate filter: then it is in discrete time, and reads the measured states.
    Scheduled parameters come from `params`, and have no default.
    """
    require_controller(record)
    controller, (states, inputs) = numpy_controller(record), _signal_names(record.model)
    name = _unused("controller", states + inputs)

    def law(x: np.ndarray, params: Params) -> np.ndarray:
        if missing := [p for p in record.schedule if p.name not in params]:
            example = f"params={{{missing[0].name!r}: value}}"
            raise InputError(f"the law is scheduled on {readable_name(missing[0])}; give {example}")
        return controller(x, *(params[p.name] for p in record.schedule))

    if (loop := record.loop) and loop.rates:
        rest = np.array(record.model.equilibrium.state, dtype=float)  # no rate's value moves
        measured = [states[index] for index in loop.measured(len(states))]
        return _discrete(filtered_law(law, loop, rest), loop, [], inputs=measured, outputs=inputs, name=name)
    return _control().nlsys(
        None, lambda t, _, x, params: law(x, params), inputs=states, outputs=inputs, name=name
    )


def control_plant(record: Record, plant: System | None = None) -> "NonlinearIOSystem":
    """A python-control plant that outputs its states, not deviations, named as in `control_system`.

    To match a controller with a rate filter, it is sampled and takes its inputs with the loop's delay.
    Interval parameters come from `params`, and are at their middles by default.
    """
    intervals, (states, inputs) = intervals_of(record, plant), _signal_names(record.model)
    middle = {p.name: float((low + high) / 2) for p, (low, high) in intervals.items()}
    name, loop = _unused("plant", states + inputs), record.loop

    @lru_cache(_KEPT_PLANTS)
    def case_at(*values: float) -> Case:
        found = case_of(record, plant, dict(zip(intervals, map(to_rational, values), strict=True)))
        return (
            found._replace(plant=without_filter(found.plant, len(loop.rates)))
            if loop and loop.rates
            else found
        )

    def case(params: Params) -> Case:
        return case_at(*(float(params.get(key, value)) for key, value in middle.items()))

    def rates(t: float, x: np.ndarray, u: np.ndarray, params: Params) -> np.ndarray:
        system, _, state, holding = case(params)
        return system.rhs(x - state, u - holding)

    own = states[: len(case(middle).plant.states)]
    options = {"inputs": inputs, "outputs": own, "name": name, "params": middle}
    if loop and loop.rates:
        return _discrete(held_plant(case, loop), loop, own, **options)
    return _control().nlsys(rates, None, states=states, **options)


def _discrete(machine: Machine, loop: Loop, states: list[str], **options: Any) -> "NonlinearIOSystem":
    return _control().nlsys(
        lambda t, x, u, params: machine.update(x, u, params),
        lambda t, x, u, params: machine.output(x, u, params),
        states=[*states, *machine.memory],
        dt=float(loop.sample_time),
        **options,
    )


def _signal_names(system: System) -> tuple[list[str], list[str]]:
    """python-control gives points, brackets and a leading minus a meaning, so only word characters stay."""
    names: list[str] = []
    for symbol in system.states + system.inputs:
        names.append(_unused(re.sub(r"\W+", "_", symbol.name).strip("_") or "signal", names))
    return names[: len(system.states)], names[len(system.states) :]


def _unused(name: str, signals: list[str]) -> str:
    """python-control takes a system's name for all of its signals, so not even a system may share one."""
    while name in signals:
        name += "_"
    return name


def _control() -> ModuleType:
    try:
        import control
    except ImportError:
        raise InputError("this needs python-control, an optional extra: pip install control") from None
    return control
