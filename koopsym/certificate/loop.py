"""How a controller runs: its sample time, its delay, and the filter that estimates its rates."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import sympy as sp

from koopsym.errors import InputError
from koopsym.systems.fields import field, number_field, strings


@dataclass(frozen=True)
class Loop:
    """The law is evaluated every `sample_time` seconds, and its input is held from `delay` seconds later.

    Attributes:
        rate_filter: ω in rad/s, if rates are estimated from their positions by ωs/(s + ω).
        rates: (position, rate) indices of the states. The last states are those rates' estimates, in order.
    """

    sample_time: sp.Rational
    delay: sp.Rational
    rate_filter: sp.Rational | None = None
    rates: tuple[tuple[int, int], ...] = ()

    def __post_init__(self) -> None:
        numbers = [self.sample_time, self.delay or 1, 1 if self.rate_filter is None else self.rate_filter]
        if not all(1e-30 < number < 1e30 for number in numbers):
            raise InputError("a loop's sample time, rate filter and any delay must be between 1e-30 and 1e30")
        if (self.rate_filter is None) == bool(self.rates):
            raise InputError("a loop lists rates exactly when it has a rate filter")
        if len({index for pair in self.rates for index in pair}) < 2 * len(self.rates):
            raise InputError("a loop lists a state twice among its positions and rates")

    def estimates(self, count: int) -> list[tuple[int, int, int]]:
        """(position, rate, estimate) indices, among `count` states in all."""
        first = count - len(self.rates)
        if not all(0 <= index < first for pair in self.rates for index in pair):
            raise InputError("a loop's positions and rates must be states that come before the estimates")
        return [(*pair, estimate) for estimate, pair in enumerate(self.rates, first)]

    def measured(self, count: int) -> list[int]:
        """The indices of the states that are neither estimated nor estimates."""
        hidden = {index for _, *pair in self.estimates(count) for index in pair}
        return [index for index in range(count) if index not in hidden]

    @property
    def recurrence(self) -> tuple[float, float]:
        """The very doubles that are proved and exported: estimate ← pole·estimate + gain·(position's change).

        This is ωs/(s + ω) under Tustin's rule.
        """
        cutoff = self.rate_filter or sp.S.Zero
        half = cutoff * self.sample_time / 2
        return float((1 - half) / (1 + half)), float(cutoff / (1 + half))

    def to_record(self, states: Sequence[sp.Symbol]) -> dict[str, Any]:
        """The loop as JSON values, with states by name."""
        return {
            "sample_time": str(self.sample_time),
            "loop_delay": str(self.delay),
            "rate_filter": self.rate_filter and str(self.rate_filter),
            "rates": [[states[index].name for index in pair] for pair in self.rates],
        }

    @classmethod
    def from_record(cls, entry: dict[str, Any], states: Sequence[sp.Symbol]) -> "Loop":
        """The inverse of `to_record`."""
        places = {state.name: index for index, state in enumerate(states)}
        pairs = [strings(pair, 'an entry of "rates"', 2) for pair in field(entry, "rates", list)]
        if any(name not in places for pair in pairs for name in pair):
            raise InputError('"rates" names something that is not a state')
        loop = cls(
            number_field(entry, "sample_time"),
            number_field(entry, "loop_delay"),
            None if entry.get("rate_filter") is None else number_field(entry, "rate_filter"),
            tuple((places[position], places[rate]) for position, rate in pairs),
        )
        loop.estimates(len(states))
        return loop
