"""The loop as it runs: the law acts on samples and on filtered rates, and its inputs arrive late."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from koopsym.certificate.loop import Loop
from koopsym.certificate.record import Record
from koopsym.errors import InputError
from koopsym.systems import System
from koopsym.systems.black_box import BlackBox, FilteredBlackBox
from koopsym.systems.filtered import with_filter
from koopsym.systems.simulation import flow


def joined(record: Record, plant: object) -> System:
    """The user's `plant` in deviations, with the record's rate filter unless it has the estimates already."""
    loop, model = record.loop, record.model
    if not isinstance(plant, System):
        own = BlackBox(plant, model, len(model.states) - (len(loop.rates) if loop else 0))
        if loop and loop.rate_filter:
            return FilteredBlackBox(own, model, loop.rates, float(loop.rate_filter))
        return own
    plant = plant.at()
    if loop and loop.rates and len(plant.states) == len(record.model.states) - len(loop.rates):
        plant = with_filter(plant, loop.rates, loop.rate_filter)
    if plant.G.shape != record.model.G.shape:
        raise InputError("the plant and the model differ in their numbers of states or inputs")
    return plant


class Hold:
    """Moves `plant` on by one sample of `loop`. The inputs of `pending` samples are still on their way."""

    def __init__(self, plant: System, loop: Loop) -> None:
        self._plant, self.pending = plant, math.ceil(loop.delay / loop.sample_time)
        rest = self.pending * loop.sample_time - loop.delay
        parts = ((self.pending, loop.sample_time - rest), (self.pending - 1, rest))
        self._parts = [(age, float(duration)) for age, duration in parts if duration]

    def __call__(self, states: np.ndarray, sent: np.ndarray) -> np.ndarray:
        """The `states` a sample later. `sent` holds this sample's inputs, then the pending ones."""
        for age, duration in self._parts:
            states = flow(self._plant.rhs, states, sent[age], duration)
        return states


def samples(
    plant: System, loop: Loop, law: Callable[[np.ndarray], np.ndarray], states: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The states and inputs at each sample, from the rows of `states`, whose last columns are any estimates.

    `plant` is without the filter, and rests at the holding input until the first input arrives.
    """
    hold, (pole, gain), own = Hold(plant, loop), loop.recurrence, len(plant.states)
    positions = [position for position, _ in loop.rates]
    sent = np.zeros((hold.pending + 1, len(states), len(plant.inputs)))
    while True:
        sent = np.concatenate([law(states)[None], sent[:-1]])
        yield states, sent[0]
        moved = hold(states[:, :own], sent)
        states = np.hstack([moved, pole * states[:, own:] + gain * (moved - states[:, :own])[:, positions]])
