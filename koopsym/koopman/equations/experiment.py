"""The data as equations: which pairs, in which frame, under which window."""

from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from koopsym.data import Snapshots
from koopsym.koopman.equations.frame import Batch, Frame, Hold, Rows, chains
from koopsym.koopman.equations.integral_form import pair_equations, windowed
from koopsym.koopman.equations.regression import Regression
from koopsym.koopman.equations.streaming import CHUNK, merged, ranges, triangle
from koopsym.koopman.equations.terms import Angles, Degrees, Field, Term, dictionary
from koopsym.memory import require_memory
from koopsym.parallel import in_order

_MAX_REFINEMENTS = 40
_FINEST = 1e-13
_CACHED_PAIRS = 8 * CHUNK


@dataclass(frozen=True, eq=False)
class Experiment:
    """Builds regressions from the pairs `parts` of `data`, one chunk at a time.

    `window` is the number of consecutive pairs that an equation averages; inputs act `lag` pairs late.
    """

    data: Snapshots
    frame: Frame
    parts: tuple[Rows, ...]
    hold: Hold = Hold.HELD
    window: int = 1
    lag: int = 0
    executor: Executor | None = None

    @classmethod
    def whole(cls, data: Snapshots, frame: Frame, executor: Executor | None) -> "Experiment":
        """All the pairs."""
        return cls(data, frame, tuple(ranges(len(data))), executor=executor)

    def scattered(self, count: int, seed: int) -> "Experiment":
        """About `count` random pairs."""
        if count >= len(self.data):
            return self._sample(ranges(len(self.data)))
        edges = np.arange(count + 1) * len(self.data) // count
        rows = np.random.default_rng(seed).integers(edges[:-1], edges[1:])
        return self._sample([rows[part] for part in ranges(count)])

    def excerpts(self) -> "Experiment":
        """Evenly spread ranges of pairs, few enough to go over many times; all of a modest data set."""
        if len(self.data) <= _CACHED_PAIRS:
            return self._sample(self.parts)
        pieces = ranges(len(self.data), CHUNK // 2)
        chosen = np.linspace(0, len(pieces) - 1, 2 * _CACHED_PAIRS // CHUNK).round().astype(int)
        return self._sample([pieces[index] for index in chosen])

    def _sample(self, parts: Sequence[Rows]) -> "Experiment":
        """The pairs `parts`: in their order if the data are trajectories, and otherwise shuffled.

        Independent pairs often come one input at a time, and a held-out block must not take all of one.
        """
        if not self.is_log:
            indices = [
                np.arange(part.start, part.stop) if isinstance(part, slice) else part for part in parts
            ]
            rows = np.random.default_rng(0).permutation(np.concatenate(indices))
            parts = [rows[part] for part in ranges(len(rows))]
        return replace(self, parts=tuple(parts), executor=None)

    @cached_property
    def pairs(self) -> int:
        """How many pairs there are."""
        return sum(part.stop - part.start if isinstance(part, slice) else len(part) for part in self.parts)

    @cached_property
    def is_log(self) -> bool:
        """Whether the pairs form trajectories."""
        return bool(self.data.continues(slice(CHUNK)).any())

    def batch(self, rows: Rows) -> Batch:
        """The pairs `rows`, with the input as it acts."""
        batch = self.frame.batch(self.data, rows, self.hold)
        if self.lag:
            batch = replace(batch, u=batch.earlier_inputs(self.lag))
        return batch.for_computed_rates() if self.data.preparation.rates and self.hold is Hold.HELD else batch

    @cached_property
    def _cached_batches(self) -> list[Batch]:
        return list(map(self.batch, self.parts))

    def batches(self) -> Iterator[Batch]:
        """The pairs, chunk by chunk."""
        if self.pairs <= _CACHED_PAIRS:
            return iter(self._cached_batches)
        return map(self.batch, self.parts)

    @cached_property
    def chain_length(self) -> int:
        """The length of the trajectory that a typical pair is part of; 1 for independent pairs."""
        if not self.is_log:
            return 1
        lengths = np.concatenate([chains(batch.continues)[1] for batch in self.excerpts().batches()])
        return round(float(lengths @ lengths / lengths.sum()))

    @cached_property
    def fitted_rows(self) -> np.ndarray:
        """The states whose equation is unknown: all but the positions whose rates were computed."""
        return np.setdiff1d(np.arange(len(self.data.states)), [row for row, _ in self.data.preparation.rates])

    def terms(self, degrees: Degrees) -> tuple[Term, ...]:
        """The dictionary of `degrees`."""
        return dictionary(len(self.data.states), len(self.data.inputs), degrees, self.data.angle_indices)

    def size(self, degrees: Degrees) -> int:
        """The number of terms in the dictionary of `degrees`."""
        return degrees.size(len(self.data.states), len(self.data.inputs), self.frame.angles)

    def with_kinematics(self, field: Field) -> Field:
        """`field` with d/dt NAME = NAME_dot imposed."""
        coefficients, scale = field.coefficients.copy(), self.frame.scale
        for position, rate in self.data.preparation.rates:
            unit = tuple(int(index == rate) for index in range(len(scale)))
            coefficients[:, position] = [
                (term == unit) * scale[rate] / scale[position] for term in field.terms
            ]
        return field.having(coefficients)

    def regress(
        self, terms: tuple[Term, ...], field: Field | None, tolerance: float, blocks: int = 1
    ) -> Regression:
        """The regression on `terms`, along the paths of `field` found to `tolerance`, in `blocks` blocks."""
        width = len(terms) + len(self.data.states)
        require_memory(
            8 * width * (4 * CHUNK + (3 * blocks + 8) * width),
            f"a fit with {len(terms):,} terms per state",
            "lower the degree or use fewer states",
        )
        path = None if field is None else self.with_kinematics(field).sparse()

        def tasks() -> Iterator[tuple[object, ...]]:
            done = 0
            for batch in self.batches():
                owners = (done + np.arange(len(batch))) * blocks // self.pairs
                yield batch, terms, path, tolerance, self.window, self.data.step, owners, self.frame.angles
                done += len(batch)

        factors: dict[int, np.ndarray] = {}
        count = 0
        for equations, pieces in in_order(_factorise, tasks(), self.executor):
            count += equations
            for block, factor in pieces.items():
                factors[block] = merged(factors.get(block), factor)
        return Regression(terms, np.array(list(factors.values())), count, self.frame.angles).independent()

    def error(self, regression: Regression) -> float:
        """The residual of the worst fitted state equation, relative to its rate."""
        return float((regression.residual / regression.magnitude)[self.fitted_rows].max())

    def tolerance(self, regression: Regression) -> float:
        """How accurate paths must be, not to limit a fit somewhat better than `regression`."""
        return float(np.clip(1e-4 * self.error(regression), _FINEST, 1e-5))

    def refined(self, regression: Regression) -> Regression:
        """The fixed point of fitting the field along its own paths, starting from `regression`."""
        for _ in range(_MAX_REFINEMENTS):
            previous = regression
            regression = self.regress(previous.terms, previous.field, self.tolerance(previous))
            if regression.terms != previous.terms:
                continue
            size = len(regression.terms)
            moved = regression.factor[:size, :size] @ (regression.coefficients - previous.coefficients)
            settled = np.maximum(0.05 * regression.residual, _FINEST * regression.magnitude)
            still = np.linalg.norm(moved, axis=0) <= settled * np.sqrt(regression.count)
            if still[self.fitted_rows].all() and self.error(regression) > 0.5 * self.error(previous):
                break
        return regression


def _factorise(
    batch: Batch,
    terms: tuple[Term, ...],
    field: Field | None,
    tolerance: float,
    window: int,
    step: float,
    owners: np.ndarray,
    angles: Angles,
) -> tuple[int, dict[int, np.ndarray]]:
    """A chunk's number of equations, and their factor for each block; `owners` is each pair's block."""
    equations, centres = windowed(pair_equations(batch, terms, field, tolerance, angles), batch, window, step)
    blocks, starts = np.unique(owners[centres], return_index=True)
    pieces = np.split(equations, starts[1:], axis=1)
    return len(centres), {int(block): triangle(piece.T) for block, piece in zip(blocks, pieces, strict=True)}
