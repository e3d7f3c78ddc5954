"""The controller with its rate filter, and the plant as it sees it, as discrete-time maps."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from koopsym.certificate.estimates.sampled_loop import Hold
from koopsym.certificate.loop import Loop
from koopsym.export.cases import Case

Params = Mapping[str, Any]
"""Values of parameters by name, as python-control passes them."""
_Map = Callable[[np.ndarray, np.ndarray, Params], np.ndarray]


class Machine(NamedTuple):
    """The next state and the output, each from the state and the input. `memory` names the added states."""

    update: _Map
    output: _Map
    memory: list[str]


def filtered_law(law: Callable[[np.ndarray, Params], np.ndarray], loop: Loop, rest: np.ndarray) -> Machine:
    """From the measured states to the inputs. From a zero state, the first sample only sets the memory."""
    (pole, gain), read, slots = loop.recurrence, loop.measured(len(rest)), len(loop.rates)
    places = [read.index(position) for position, _ in loop.rates]

    def update(memory: np.ndarray, measured: np.ndarray, params: Params) -> np.ndarray:
        started, before, estimates = np.split(memory, [1, 1 + slots])
        moved = started * (pole * estimates + gain * (measured[places] - before))
        return np.concatenate([[1.0], measured[places], moved])

    def output(memory: np.ndarray, measured: np.ndarray, params: Params) -> np.ndarray:
        state = rest.copy()
        state[read] = measured
        state[-slots:] += update(memory, measured, params)[-slots:]
        return law(state, params)

    names = [f"{kind}{slot + 1}" for kind in ("position", "estimate") for slot in range(slots)]
    return Machine(update, output, ["started", *names])


def held_plant(case: Callable[[Params], Case], loop: Loop) -> Machine:
    """Its state is the plant's, then the inputs that are on their way, as deviations."""
    middle = case({}).plant
    own, inputs = len(middle.states), len(middle.inputs)

    def update(state: np.ndarray, applied: np.ndarray, params: Params) -> np.ndarray:
        plant, _, rest, holding = case(params)
        sent = np.concatenate([applied - holding, state[own:]])
        moved = Hold(plant, loop)(state[:own] - rest[:own], sent.reshape(-1, inputs))
        return np.concatenate([rest[:own] + moved, sent[:-inputs]])

    names = [f"pending[{place}]" for place in range(Hold(middle, loop).pending * inputs)]
    return Machine(update, lambda state, *_: state[:own], names)
