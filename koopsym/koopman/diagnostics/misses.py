"""How far a model's free runs miss its log, beside a linear fit's, with the flags that would mend that."""

from typing import NamedTuple

import numpy as np

from koopsym.koopman.diagnostics.baseline import baseline_errors
from koopsym.koopman.diagnostics.lags import lag_by_residual, with_best_lag, with_rates
from koopsym.koopman.diagnostics.prediction import assess, without_constant
from koopsym.koopman.diagnostics.summary import percent
from koopsym.koopman.fit.estimate import Estimate
from koopsym.koopman.fit.noise_free import Fit
from koopsym.koopman.fit.shooting import Shooting
from koopsym.polynomials.printer import readable_name

# Of a state's spread, beyond its noise: a miss that is worth a search for its cause, a poor one, a gross one.
_NOTICEABLE, _POOR, _GROSS = 0.02, 0.1, 0.3
_BEATEN = 2.0  # times the error of the plain linear fit
MISSES, ROUGH = "THE MODEL MISSES ITS DATA: ", "The fit is rough: "
_EXPLAINED = 0.75  # what a cause leaves of the miss, at most


class Miss(NamedTuple):
    """The warnings and notes on a log's free runs, and the seconds by which its inputs seem to act late."""

    warnings: tuple[str, ...] = ()
    delay: float = 0.0
    is_explained: bool = False
    notes: tuple[str, ...] = ()


def miss_of(found: Estimate, seeks_cause: bool) -> Miss:
    """How far the free runs of `found` miss, if by more than the noise, and what explains it.

    Causes are tried by refined fits, so against any other fit they would all seem to help.
    """
    experiment, data = found.experiment, found.experiment.data
    if found.fit is Fit.EXACT or not experiment.is_log:
        return Miss()
    measured = np.setdiff1d(np.arange(len(data.states)), [rate for _, rate in data.preparation.rates])
    shooting = Shooting.of(experiment, found.field)
    excess = shooting.excess(shooting.fitted(found.field))[measured]
    raw, spread = shooting.shot(found.field), shooting.spread[measured]
    plain, is_plain_stable = baseline_errors(shooting.runs, measured)
    unaided, plain = shooting.excess(raw)[measured], plain / spread
    # Fitted starts flatter an unstable model, and noise in measured ones slanders it, so both must lose,
    # unless the linear fit finds no instability.
    if is_plain_stable and found.field.unstable_poles:
        excess = np.where(unaided > np.maximum(_POOR, plain), unaided, excess)
    is_beaten = (unaided > np.maximum(_POOR, _BEATEN * plain)) & (excess > plain)
    worst = int(np.argmax(is_beaten * unaided) if is_beaten.any() else np.argmax(np.minimum(excess, unaided)))
    row, remedies, lag = measured[worst], [], 0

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

    if seeks_cause and excess.max() > _NOTICEABLE:
        shifted = with_best_lag(found)
        if shifted and remedy("The input seems to act late", delay_flag(shifted.experiment.lag), shifted):
            lag = shifted.experiment.lag
        remedy(
            "A lag, such as a sensor's, may be a missing state",
            "adding the rates (--velocities)",
            with_rates(found),
        )
    is_poor = excess.max() > _POOR
    if _POOR / 2 < excess.max() <= _POOR and not found.field.unstable_poles:
        # Fitted starts hide part of a swing's miss, and a stable plant forgets the noise in measured ones.
        is_poor = error(found) > np.hypot(_POOR, 1.5 * shooting.noise[row] / shooting.spread[row])
    comparison = _comparison(found, row, shooting.spread[row], plain[worst])
    advice = [text for _, text in sorted(remedies)]
    causes = " ".join(advice) or (
        "A disturbance, a missing state or input, or what no polynomial fits, such as dry friction or "
        "saturation, may be the cause."
        if seeks_cause
        else 'Method "refined" may do better, and looks for the cause.'
    )
    doubt = " The model's instability, and the signs of its gains, may be false." * bool(
        found.field.unstable_poles
    )
    notes: tuple[str, ...] = ()
    if is_beaten.any() or min(excess[worst], unaided[worst]) > _GROSS:
        warnings = [
            f"{MISSES}{comparison} A controller for this model may fail on the plant.{doubt} {causes}"
        ]
    elif is_poor:
        warnings = [f"{ROUGH}{comparison}{doubt * is_plain_stable} {causes}"]
    else:
        warnings, notes = [" ".join(advice)] * bool(advice), (f"Over the log, {comparison}",)
    if seeks_cause and data.inputs and found.is_correlated and not lag:
        lag, left = lag_by_residual(found)
        if lag:
            warnings.append(
                f"The input seems to act {'late' if lag > 0 else 'before it is logged'}: {delay_flag(lag)} "
                f"would cut the residual by {1 - left:.0%}."
            )
    is_explained = bool(remedies) and min(remedies)[0] < error(found) / 2
    return Miss(tuple(warnings), lag * data.step, is_explained, notes)


def _comparison(found: Estimate, row: int, spread: float, plain: float) -> str:
    """The miss of the state `row`, whose `spread` is in the fit's frame, beside the `plain` fit's."""
    experiment = found.experiment
    runs = assess(experiment, without_constant(found.field), None)
    share, name = runs.errors[row], readable_name(experiment.data.states[row])
    size = share * spread * experiment.frame.scale[row]
    outcome = f"miss {name} by {size:.2g}, or {percent(share)} of its spread" if share < np.inf else "diverge"
    lost = f", and {runs.diverged} of {runs.runs} diverge" * (0 < runs.diverged < runs.runs)
    theirs = f"misses by {percent(plain)}" if plain < np.inf else "diverges"
    return f"free runs of {runs.seconds:.4g} s {outcome}{lost}. A plain linear fit with lags {theirs}."
