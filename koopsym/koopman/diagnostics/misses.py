"""The warning for a model whose free runs miss its log, with the flags that were found to mend it."""

from typing import NamedTuple

import numpy as np

from koopsym.koopman.diagnostics.lags import lag_by_residual, with_best_lag, with_rates
from koopsym.koopman.diagnostics.prediction import assess, without_constant
from koopsym.koopman.diagnostics.summary import percent
from koopsym.koopman.fit.estimate import Estimate
from koopsym.koopman.fit.noise_free import Fit
from koopsym.koopman.fit.shooting import Shooting
from koopsym.polynomials.printer import readable_name

# Of a state's spread, beyond its noise: a miss that is worth a search for its cause, and one that is poor.
_NOTICEABLE, _POOR = 0.02, 0.1
MISSES = "THE MODEL MISSES ITS DATA: "
_EXPLAINED = 0.75  # what a cause leaves of the miss, at most


class Miss(NamedTuple):
    """The warnings about a log's free runs, and the seconds by which its inputs seem to act late."""

    warnings: tuple[str, ...] = ()
    delay: float = 0.0
    is_explained: bool = False


def miss_of(found: Estimate) -> Miss:
    """How far the free runs of `found` miss, if by more than the noise, and what explains it."""
    experiment, data = found.experiment, found.experiment.data
    if found.fit is Fit.EXACT or not experiment.is_log:
        return Miss()
    measured = np.setdiff1d(np.arange(len(data.states)), [rate for _, rate in data.preparation.rates])
    shooting = Shooting.of(experiment, found.field)
    excess = shooting.excess(shooting.fitted(found.field))[measured]
    row, remedies, lag = measured[excess.argmax()], [], 0

    def error(fit: Estimate) -> float:
        # Each fit keeps its constant, or mending an offset would pass for finding a lag.
        runs = assess(fit.experiment, fit.field, None)
        is_short = runs.seconds < np.add.reduceat(shooting.runs.dt, shooting.first).max() / 3
        return np.inf if is_short or 2 * runs.diverged > runs.runs else runs.errors[row]

    def delay_flag(steps: int) -> str:
        seconds = f"{data.preparation.input_delay + steps * data.step:.3g}"
        return f"an input delay of {seconds} s (--input-delay {seconds})"

    def remedy(cause: str, flag: str, trial: Estimate | None) -> bool:
        if trial is None or not (left := error(trial)) < _EXPLAINED * error(found):
            return False
        remedies.append((left, f"{cause}: {flag} would cut the miss to about {percent(max(left, 0.001))}."))
        return True

    if excess.max() > _NOTICEABLE:
        shifted = with_best_lag(found)
        if shifted and remedy("The input seems to act late", delay_flag(shifted.experiment.lag), shifted):
            lag = shifted.experiment.lag
        remedy(
            "A lag, such as a sensor's, may be a missing state",
            "adding the rates (--velocities)",
            with_rates(found),
        )
    warnings = []
    is_poor = excess.max() > _POOR
    if _POOR / 2 < excess.max() <= _POOR and not found.field.unstable_poles:
        # Fitted starts hide part of a swing's miss, and a stable plant forgets the noise in measured ones.
        is_poor = error(found) > np.hypot(_POOR, 1.5 * shooting.noise[row] / shooting.spread[row])
    if remedies or is_poor:
        prediction, name = (
            assess(experiment, without_constant(found.field), None),
            readable_name(data.states[row]),
        )
        share = prediction.errors[row]
        size = share * shooting.spread[row] * experiment.frame.scale[row]
        outcome = (
            f"miss {name} by {size:.2g}, or {percent(share)} of its spread" if share < np.inf else "diverge"
        )
        lost = f", and {prediction.diverged} of {prediction.runs} diverge" * (
            0 < prediction.diverged < prediction.runs
        )
        causes = " ".join(text for _, text in sorted(remedies)) or (
            "A disturbance, a missing state or input, or what no polynomial fits, such as dry friction or "
            "saturation, may be the cause."
        )
        warnings.append(
            f"{MISSES}free runs of {prediction.seconds:.4g} s {outcome}{lost}, which is "
            f"more than the noise explains. A controller for this model may fail on the plant. {causes}"
        )
    if data.inputs and found.is_correlated and not lag:
        lag, left = lag_by_residual(found)
        if lag:
            warnings.append(
                f"The input seems to act {'late' if lag > 0 else 'before it is logged'}: {delay_flag(lag)} "
                f"would cut the residual by {1 - left:.0%}."
            )
    return Miss(tuple(warnings), lag * data.step, bool(remedies) and min(remedies)[0] < error(found) / 2)
