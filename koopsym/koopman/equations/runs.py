"""A log cut into free runs that are as long as its slow dynamics, and the integrator that makes them."""

import math
from dataclasses import replace

import numpy as np

from koopsym.data.angles import whole_turns
from koopsym.koopman.equations.experiment import Experiment
from koopsym.koopman.equations.frame import Batch, Rows, chains
from koopsym.koopman.equations.integral_form import stiffness
from koopsym.koopman.equations.terms import Field

_ESCAPED = 10.0  # times the reach of the data
_STIFFEST = 4.0  # time constants in a step; a fit cannot resolve more
_MAX_PAIRS, _FEW_PAIRS = 8192, 400  # after merging
_MAX_MERGED = 64
_MERGED_STEP = 0.3  # of the fastest time constant
_LONG_RUN, _LONGEST_RUN = 500, 2000  # steps
_TIME_CONSTANTS, _PERIODS = 5, 10
_GROWTH = math.e**2


@np.errstate(all="ignore")
def free_run(field: Field, batch: Batch, accuracy: float = 0.25) -> np.ndarray:
    """The state after each pair, a column each, when every trajectory is run from its first state alone.

    Each Runge-Kutta substep spans about `accuracy` of the fastest time constant. An angle is given in the
    turn nearest to its measured value, so that their difference is the distance on the circle.
    """
    substeps = math.ceil(min(stiffness(batch, field), _STIFFEST) / accuracy)
    substeps = max(substeps, 1 + 2 * (len(batch.nodes) > 2))
    inputs, steps = batch.inputs_at(np.linspace(0, 1, 2 * substeps + 1)), batch.dt / substeps

    def advanced(x: np.ndarray, pairs: Rows) -> np.ndarray:
        u, h = inputs[:, :, pairs], steps[pairs]
        for k in range(0, 2 * substeps, 2):
            first = field.rates(np.concatenate([x, u[k]]))
            second = field.rates(np.concatenate([x + h / 2 * first, u[k + 1]]))
            third = field.rates(np.concatenate([x + h / 2 * second, u[k + 1]]))
            fourth = field.rates(np.concatenate([x + h * third, u[k + 2]]))
            x = x + h / 6 * (first + 2 * (second + third) + fourth)
        return x

    ends, place, n = np.empty(batch.y.shape), batch.places, len(batch.x)
    if n <= 8 and place.max() > 20 and field.is_linear:
        # The steps of a linear field are affine maps, which can be composed all at once.
        forced = advanced(np.where(batch.continues, 0, batch.x), slice(None))
        zero = advanced(np.zeros(batch.x.shape), slice(None))
        maps = [advanced(np.zeros(batch.x.shape) + unit[:, None], slice(None)) - zero for unit in np.eye(n)]
        return accumulated(np.array(maps).T, forced.T[:, :, None], batch)[:, :, 0].T
    for taken, pairs in enumerate(np.split(np.argsort(place), np.cumsum(np.bincount(place))[:-1])):
        ends[:, pairs] = advanced(ends[:, pairs - 1] if taken else batch.x[:, pairs], pairs)
    for index, unit in field.angles.items():
        ends[index] -= whole_turns(unit * (ends[index] - batch.y[index])) / unit
    return ends


def accumulated(maps: np.ndarray, values: np.ndarray, batch: Batch) -> np.ndarray:
    """z[k] = maps[k] @ z[k - 1] + values[k] along each trajectory of `batch`, in place of `values`.

    Each pass joins neighbouring stretches, first up to whole trajectories and then back down.
    """
    place, maps = batch.places + 1, maps.copy()
    spans = 2 ** np.arange(int(place.max()).bit_length() - 1)
    for span in spans:
        ends = np.flatnonzero(place % (2 * span) == 0)
        values[ends] += maps[ends] @ values[ends - span]
        maps[ends] = maps[ends] @ maps[ends - span]
    for span in spans[::-1]:
        ends = np.flatnonzero((place % (2 * span) == span) & (place > span))
        values[ends] += maps[ends] @ values[ends - span]
    return values


def has_escaped(ends: np.ndarray, field: Field) -> np.ndarray:
    """Whether each column of `ends` lies far outside the data."""
    limits = [[np.inf if index in field.angles else _ESCAPED] for index in range(len(ends))]
    return ~(np.abs(ends) < limits).all(axis=0)


def transitions(field: Field, points: np.ndarray, dt: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How the end of each step depends on its start, and on a change in the rates; `points` lie midway.

    Both have shape (pairs, states, states), from the (2, 2) Padé approximant of the exponential.
    """
    n, rates = field.coefficients.shape[1], field.rates(points)
    nudged = [field.rates(points + 1e-7 * unit[:, None]) for unit in np.eye(len(points))[:n]]
    slopes = ((nudged - rates) * dt * 1e7).T
    response = np.linalg.inv(np.eye(n) - slopes / 2 + slopes @ slopes / 12)
    return np.eye(n) + response @ slopes, response * dt[:, None, None]


def slow_time(field: Field) -> float:
    """The seconds in which the slowest mode settles, or swings or grows enough to be judged."""
    poles = field.poles
    settling = _TIME_CONSTANTS / np.maximum(-poles.real, 1e-300)
    growing = math.log(_GROWTH) / max(poles.real.max(), 1e-300)
    return float(
        min(np.minimum(settling, _PERIODS * 2 * math.pi / (abs(poles.imag) + 1e-300)).max(), growing)
    )


def cut_into_runs(
    experiment: Experiment, field: Field, rows: slice | None = None, may_merge: bool = True
) -> Batch:
    """The trajectories of `rows`, or excerpts of long ones, in pieces that `field` can be judged on.

    A piece ends before small errors have grown e²-fold, so an unstable plant gets many short ones. Pairs
    that are short beside the fastest mode are merged, which bounds the work.
    """
    data, rows = experiment.data, rows or slice(0, len(experiment.data))
    count, sample = rows.stop - rows.start, next(experiment.batches())
    fastest = max(stiffness(sample, field), np.abs(field.poles).max() * data.step, 1e-9)
    limits = (_MERGED_STEP / fastest, count / _FEW_PAIRS, experiment.chain_length / 30, _MAX_MERGED)
    merged = max(int(min(limits)), 1) if may_merge else 1
    most = merged * min(_MAX_PAIRS, 2**21 // len(data.states) ** 2)
    parts = [rows]
    if count > most:
        starts = np.linspace(rows.start, rows.stop - most // 4, 4).astype(int).tolist()
        parts = [slice(start, start + most // 4) for start in starts]
    batch = Batch.joined([_merged(experiment.batch(part), merged) for part in parts])
    needed = slow_time(field) / (merged * data.step)
    swings = np.abs(field.poles.imag).max() > 2 * np.abs(field.poles.real).min()
    length = int(min(max(needed, 50 if swings else _LONG_RUN), _LONGEST_RUN, _steady_length(field, batch)))
    lengths = chains(batch.continues)[1]
    even = np.repeat(np.ceil(lengths / np.ceil(lengths / length)), lengths)
    return replace(batch, continues=batch.places % even > 0)


@np.errstate(all="ignore")
def _steady_length(field: Field, batch: Batch) -> float:
    """For how many steps, along most of the measured path, no error grows more than e²-fold."""
    midway = np.vstack([(batch.x + batch.y) / 2, batch.inputs_at(np.array([0.5]))[0]])
    products, length = transitions(field, midway, batch.dt)[0], 1
    while len(products) > 1:
        products, length = products[1::2] @ products[:-1:2], 2 * length
        some = np.nan_to_num(products[:: len(products) // 64 + 1], posinf=1e30, neginf=-1e30)
        growth = np.quantile(np.abs(np.linalg.eigvals(some)).max(axis=1), 0.9)
        if growth > _GROWTH:
            return max(length * max(math.log(_GROWTH) / math.log(growth), 0.5), 2)
    return math.inf


def _merged(batch: Batch, count: int) -> Batch:
    """Every `count` consecutive pairs as one, under a straight input with the same mean and first moment."""
    if count == 1:
        return batch
    first = np.flatnonzero(batch.places % count == 0)
    last = np.append(first[1:], len(batch)) - 1
    dt, middles = np.add.reduceat(batch.dt, first), np.cumsum(batch.dt) - batch.dt / 2
    centres = middles[first] + (dt - batch.dt[first]) / 2
    impulses = batch.inputs_at(0.5 + np.array([-1, 1]) / math.sqrt(12)).mean(axis=0) * batch.dt
    mean = np.add.reduceat(impulses, first, axis=1) / dt
    arms = middles - np.repeat(centres, last - first + 1)
    rise = 6 * np.add.reduceat(impulses * arms, first, axis=1) / dt**2
    inputs, nodes = np.stack([mean - rise, mean + rise]), np.array([0.0, 1.0])
    return Batch(batch.x[:, first], batch.y[:, last], inputs, nodes, dt, batch.continues[first])
