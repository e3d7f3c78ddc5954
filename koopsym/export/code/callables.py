"""A verified controller as an object to call: a NumPy function or a python-control system."""

import re
import warnings
from collections.abc import Callable
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from koopsym.certificate.estimates.feedback import clipped, feedback
from koopsym.certificate.loop import Loop
from koopsym.certificate.record import Record
from koopsym.errors import InputError
from koopsym.export.code.sampled import Machine, filtered_law, held_plant
from koopsym.export.guard import plant_for, require_certificate, require_controller
from koopsym.export.notice import all_warnings, notice
from koopsym.systems import System
from koopsym.systems.filtered import without_filter

if TYPE_CHECKING:
    from control import NonlinearIOSystem


def numpy_controller(record: Record) -> Callable[[ArrayLike], np.ndarray]:
    """A function from states of shape (..., n) to inputs of shape (..., m), neither in deviations."""
    require_certificate(record, "controller")
    law, count = feedback(record), len(record.model.states)
    state, holding = operating_point(record.model)
    rates = [rate for _, rate in record.loop.rates] if record.loop else []

    def controller(x: ArrayLike) -> np.ndarray:
        x = np.atleast_1d(np.asarray(x, dtype=float))
        if rates and x.shape[-1] == count - len(rates):  # each estimate equals its rate
            x = np.concatenate([x, x[..., rates]], axis=-1)
        if x.shape[-1] != count:
            raise InputError(f"the last axis of x must hold the {count} states, but its shape is {x.shape}")
        inputs = holding + law(x - state)
        # Adding the holding input could round a clipped value past its limit.
        return clipped(inputs, record.input_intervals) if record.saturate else inputs

    controller.__doc__ = "\n".join(notice(record))
    for text in all_warnings(record):  # an object has no header to carry them
        warnings.warn(text, stacklevel=3)
    return controller


def control_system(record: Record) -> "NonlinearIOSystem":
    """The controller as a python-control system from the states to the inputs, with their names.

    It is static, unless it has a rate filter: then it is in discrete time, and reads the measured states.
    """
    require_controller(record)
    law, (states, inputs) = numpy_controller(record), _signal_names(record.model)
    name = _unused("controller", states + inputs)
    if (loop := record.loop) and loop.rates:
        machine = filtered_law(law, loop, operating_point(record.model)[0])
        measured = [states[index] for index in loop.measured(len(states))]
        return _discrete(machine, loop, name, measured, inputs, [])
    return _control().nlsys(None, lambda t, _, x, params: law(x), inputs=states, outputs=inputs, name=name)


def control_plant(record: Record, plant: System | None = None) -> "NonlinearIOSystem":
    """A python-control plant that outputs its states, not deviations, named as in `control_system`.

    To match a controller with a rate filter, it is sampled and takes its inputs with the loop's delay.
    """
    system = plant_for(record, plant)
    (state, holding), (states, inputs) = operating_point(record.model), _signal_names(record.model)
    name = _unused("plant", states + inputs)
    if (loop := record.loop) and loop.rates:
        machine = held_plant(without_filter(system, len(loop.rates)), loop, state, holding)
        own = states[: -len(loop.rates)]
        return _discrete(machine, loop, name, inputs, own, own)

    def rates(t: float, x: np.ndarray, u: np.ndarray, params: object) -> np.ndarray:
        return system.rhs(x - state, u - holding)

    return _control().nlsys(rates, None, states=states, inputs=inputs, outputs=states, name=name)


def _discrete(
    machine: Machine, loop: Loop, name: str, inputs: list[str], outputs: list[str], states: list[str]
) -> "NonlinearIOSystem":
    return _control().nlsys(
        lambda t, x, u, params: machine.update(x, u),
        lambda t, x, u, params: machine.output(x, u),
        inputs=inputs,
        outputs=outputs,
        states=[*states, *machine.memory],
        dt=float(loop.sample_time),
        name=name,
    )


def operating_point(system: System) -> tuple[np.ndarray, np.ndarray]:
    """The equilibrium's state and holding input, as floats."""
    state, holding = (np.array([float(value) for value in part]) for part in system.equilibrium)
    return state, holding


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
