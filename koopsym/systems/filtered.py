"""A plant joined by the states of the filters that estimate its rates."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import sympy as sp

from koopsym.systems.system import System

Pairs = tuple[tuple[int, int], ...]


class FilteredSystem(System):
    """The equations `whole`: those of `plant`, then an estimate for each (position, rate) in `rates`.

    What the plant knows of its data carries over, with each estimate taking its rate's range.
    """

    def __init__(self, whole: System, plant: System, rates: Pairs) -> None:
        self.states, self.inputs, self.equilibrium = whole.states, whole.inputs, whole.equilibrium
        self.F, self.G, self.plant, self.rates = whole.F, whole.G, plant, rates
        self.data_range = plant.data_range and with_estimates(plant.data_range, rates)
        self.input_range, self.data_hash = plant.input_range, plant.data_hash
        self.is_exact, self.warnings, self.angles = plant.is_exact, plant.warnings, plant.angles
        absent, n = (0,) * len(rates), len(plant.states)
        self.confidence_sets = tuple(
            replace(
                models,
                coefficients=tuple(
                    replace(c, monomial=c.monomial[:n] + absent + c.monomial[n:]) for c in models.coefficients
                ),
            )
            for models in plant.confidence_sets
        )

    @property
    def cutoff(self) -> sp.Rational:
        """The filter's ω, in rad/s."""
        return -self.F[-1].diff(self.states[-1])

    def to_record(self) -> dict[str, Any]:
        """The whole equations, with the record of the plant's fit."""
        return self.plant.to_record() | super().to_record()


def with_estimates(values: Sequence[Any], rates: Pairs) -> tuple[Any, ...]:
    """A value per state of the plant, followed by each rate's value again for its estimate."""
    return (*values, *(values[rate] for _, rate in rates))


def with_filter(
    plant: System, rates: Pairs, cutoff: sp.Rational, names: Iterable[str] = ()
) -> FilteredSystem:
    """`plant` with the estimate RATE_est of each rate, by ωs/(s + ω) with ω the `cutoff`.

    The estimates avoid the further `names`.
    """
    taken, estimates, lags = {*names, *(symbol.name for symbol in plant.states + plant.inputs)}, [], []
    for _, rate in rates:
        name = f"{plant.states[rate].name}_est"
        while name in taken:
            name += "_"
        taken.add(name)
        estimates.append(sp.Symbol(name))
        lags.append(cutoff * (plant.states[rate] - estimates[-1]))
    whole = System(
        (*plant.states, *estimates),
        [*plant.F, *lags],
        plant.G.col_join(sp.zeros(len(rates), len(plant.inputs))),
        plant.inputs,
        (with_estimates(plant.equilibrium.state, rates), plant.equilibrium.input),
    )
    return FilteredSystem(whole, plant, rates)


def refiltered(plant: System, other: System, names: Iterable[str]) -> System:
    """`plant` with the filter of `other`, if that has one."""
    if not isinstance(other, FilteredSystem):
        return plant
    return with_filter(plant, other.rates, other.cutoff, names)


def reading_estimates(law: sp.ImmutableMatrix, system: System) -> sp.ImmutableMatrix:
    """`law` with each rate that `system` filters replaced by its estimate."""
    if not isinstance(system, FilteredSystem):
        return law
    pairs = zip(system.rates, system.states[len(system.plant.states) :], strict=True)
    return law.xreplace({system.states[rate]: estimate for (_, rate), estimate in pairs})


def without_filter(whole: System, estimates: int) -> System:
    """The plant alone, of a system whose last states are so many `estimates`."""
    if isinstance(whole, FilteredSystem) or not estimates:
        return plant_in(whole)
    point = whole.equilibrium.state[:-estimates], whole.equilibrium.input
    return System(
        whole.states[:-estimates], whole.F[:-estimates], whole.G[:-estimates, :], whole.inputs, point
    )


def plant_in(system: System) -> System:
    """The system that was given or identified, without any filter that has been joined to it."""
    return system.plant if isinstance(system, FilteredSystem) else system
