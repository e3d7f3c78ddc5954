"""The controller with its rate filter, and the plant as it sees it, as discrete-time maps."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from koopsym.certificate.estimates.sampled_loop import Hold
from koopsym.certificate.loop import Loop
from koopsym.systems import System

_Map = Callable[[np.ndarray, np.ndarray], np.ndarray]


class Machine(NamedTuple):
    """The next state and the output, each from the state and the input. `memory` names the added states."""

    update: _Map
    output: _Map
    memory: list[str]


def filtered_law(law: Callable[[np.ndarray], np.ndarray], loop: Loop, rest: np.ndarray) -> Machine:
    """From the measured states to the inputs. From a zero state, the first sample only sets the memory."""
    (pole, gain), read, slots = loop.recurrence, loop.measured(len(rest)), len(loop.rates)
    places = [read.index(position) for position, _ in loop.rates]

    def update(memory: np.ndarray, measured: np.ndarray) -> np.ndarray:
        started, before, estimates = np.split(memory, [1, 1 + slots])
        moved = started * (pole * estimates + gain * (measured[places] - before))
        return np.concatenate([[1.0], measured[places], moved])

    def output(memory: np.ndarray, measured: np.ndarray) -> np.ndarray:
        state = rest.copy()
        state[read] = measured
        state[-slots:] += update(memory, measured)[-slots:]
        return law(state)

    names = [f"{kind}{slot + 1}" for kind in ("position", "estimate") for slot in range(slots)]
    return Machine(update, output, ["started", *names])


def held_plant(plant: System, loop: Loop, rest: np.ndarray, holding: np.ndarray) -> Machine:
    """Its state is the plant's, then the inputs that are on their way, as deviations."""
    hold, own, inputs = Hold(plant, loop), len(plant.states), len(plant.inputs)

    def update(state: np.ndarray, applied: np.ndarray) -> np.ndarray:
        sent = np.concatenate([applied - holding, state[own:]])
        moved = hold(state[:own] - rest[:own], sent.reshape(-1, inputs))
        return np.concatenate([rest[:own] + moved, sent[:-inputs]])

    names = [f"pending[{place}]" for place in range(hold.pending * inputs)]
    return Machine(update, lambda state, _: state[:own], names)
