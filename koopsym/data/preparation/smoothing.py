"""A zero-phase low-pass filter, with its cut-off chosen where the signal meets the noise."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from koopsym.data.preparation.interpolation import spline, trimmed
from koopsym.data.preparation.stretches import Stretch
from koopsym.errors import InputError

_HALF_LENGTH = 2.5  # of the filter, in periods of the cut-off
_KAISER_SHAPE = 7.0
_SIGNAL_TO_NOISE = 10.0  # in power
_HEADROOM = 1.4  # the filter is flat up to about cut-off / 1.4
_NOISE_FREE = 1e-13  # noise floor over the spectrum's peak, in power
_MAX_TRIMMED_SHARE = 0.3


def evenly_sampled(stretch: Stretch) -> Stretch:
    """`stretch` on an even grid of its typical step. Pairs that reach into a hole stay unusable."""
    steps, step = np.diff(stretch.time), stretch.step
    if np.ptp(steps) < 1e-6 * step:
        return stretch
    grid = stretch.time[0] + step * np.arange(int(steps.sum() / step + 1e-6) + 1)
    # Interpolating through two nearly simultaneous samples would amplify their noise.
    apart = np.concatenate([[True], steps > 0.25 * step])
    states = spline(stretch.time[apart], stretch.states[apart])(grid)
    inputs = [np.interp(grid, stretch.time, column) for column in stretch.inputs.T]
    time_in_holes = np.interp(grid, stretch.time, np.concatenate([[0], np.cumsum(steps * ~stretch.usable)]))
    usable = np.diff(time_in_holes) < 0.01 * step
    return Stretch(grid, states, np.reshape(inputs, (len(inputs), len(grid))).T, usable)


def choose_cutoff(stretches: Sequence[Stretch]) -> float | None:
    """A cut-off in Hz above every state's signal, or None if there is nothing worth removing."""
    from scipy.signal import welch

    longest = max(stretches, key=len)
    step = longest.step
    alike = [part for part in stretches if abs(part.step / step - 1) < 0.01]
    lengths = np.array([len(part) for part in alike])
    typical = int(lengths @ lengths / lengths.sum())
    if typical < 32:
        return None
    segment = min(typical, max(32, int(lengths.sum()) // 8), 4096)
    long = [part.states for part in alike if len(part) >= segment]
    spectra = [
        welch(part, nperseg=segment, window=("kaiser", 18), detrend="linear", axis=0)[1] for part in long
    ]
    power = np.average(spectra, axis=0, weights=[len(part) for part in long])
    floor = np.median(power[int(0.6 * len(power)) :], axis=0)
    if (floor <= _NOISE_FREE * power.max(axis=0)).all():
        return None
    # The median of neighbouring bins ignores a lone spike, such as mains hum.
    nearby = np.lib.stride_tricks.sliding_window_view(np.pad(power, ((4, 4), (0, 0)), "reflect"), 9, axis=0)
    signal = np.flatnonzero((np.median(nearby, axis=-1) > _SIGNAL_TO_NOISE * floor).any(axis=1))
    edge = (signal[-1] + 1) / segment if signal.size else 0.5
    per_sample = max(_HEADROOM * edge, 2 * _HALF_LENGTH / (_MAX_TRIMMED_SHARE * typical))
    coarsest = max(part.step for part in stretches)
    return float(f"{per_sample / step:.2g}") if per_sample * coarsest / step < 0.35 else None


def low_passed(stretch: Stretch, cutoff: float, dropped: Counter[str]) -> Stretch:
    """States and inputs through the same filter, which leaves linear dynamics exactly as they were.

    Only samples with the whole filter inside the stretch are kept, so there are no edge transients.
    """
    from scipy.signal import convolve, firwin

    per_sample = cutoff * stretch.step
    if per_sample >= 0.5:
        raise InputError(
            f"smoothing at {cutoff:g} Hz needs a cut-off below {0.5 / stretch.step:g} Hz, half the rate"
        )
    half = math.ceil(min(_HALF_LENGTH / per_sample, len(stretch)))
    kept = trimmed(stretch, half, len(stretch) - half, dropped)
    if len(kept) < 2:
        return kept
    taps = firwin(2 * half + 1, 2 * per_sample, window=("kaiser", _KAISER_SHAPE))
    columns = np.hstack([stretch.states, stretch.inputs]).T
    # Filtering the deviation from the first sample keeps a constant column exactly constant.
    filtered = np.array([column[0] + convolve(column - column[0], taps, "valid") for column in columns]).T
    count = stretch.states.shape[1]
    return Stretch(kept.time, filtered[:, :count], filtered[:, count:], kept.usable)
