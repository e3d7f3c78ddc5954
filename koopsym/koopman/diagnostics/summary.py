"""What to know about a fit before trusting it."""

import math
from dataclasses import dataclass

from koopsym.polynomials.printer import readable_name

WARNING = "Warning: "
"""Starts those of the `notes` that are warnings."""


@dataclass(frozen=True)
class Trace:
    """Measured against predicted values, a row per sample and a column per state, in the user's units.

    With `time` (seconds) it is one free run. Without, each row is the change over one independent pair.
    """

    time: tuple[float, ...] | None
    measured: tuple[tuple[float, ...], ...]
    predicted: tuple[tuple[float, ...], ...]


@dataclass(frozen=True)
class Prediction:
    """The root-mean-square error of each state in free runs of up to `steps` steps, or `seconds`.

    `errors` are relative to the state's standard deviation, or for single steps to its typical change.
    They leave out those of the `runs` that `diverged`. `held_out` says whether the coefficients were fitted
    without these pairs.
    """

    steps: int
    seconds: float
    errors: tuple[float, ...]
    runs: int
    diverged: int
    held_out: bool
    trace: Trace


@dataclass(frozen=True)
class ErrorBar:
    """The coefficient of `term` in d/dt `state`, with its standard error (without noise, its resolution)."""

    state: str
    term: str
    value: float
    error: float


@dataclass(frozen=True)
class Diagnostics:
    """The record of one identification. Everything is in the user's units.

    Attributes:
        states: the names of the states.
        pairs: the number of pairs fitted.
        step: their typical step in seconds.
        dropped: (reason, count) of the pairs left out.
        cutoff: the smoothing filter's cut-off in Hz, if there was one.
        input_delay: the delay given to the inputs, in seconds.
        hold: "held", "linear" or "smooth": what the input was found to do between samples.
        window: over how many consecutive pairs the equations were averaged.
        degrees: the highest degrees considered for F and for G.
        condition: the condition number of the scaled regression.
        ranges: (low, high) of each state in the data.
        poles: (real, imaginary) eigenvalues of the linearisation, the most unstable first.
        offset: the fitted rate of each state at the operating point, which the model leaves out.
        prediction: the error of free runs.
        error_bars: every fitted coefficient.
        notes: further findings as sentences, the warnings among them.
        rates: (position, rate) indices of each state whose rate was derived from it.
        detected_delay: the seconds by which the inputs seem to act later still than `input_delay`.
        input_sizes: how far each input went from the operating point.
    """

    states: tuple[str, ...]
    pairs: int
    step: float
    dropped: tuple[tuple[str, int], ...]
    cutoff: float | None
    input_delay: float
    hold: str
    window: int
    degrees: tuple[int, int]
    condition: float
    ranges: tuple[tuple[float, float], ...]
    poles: tuple[tuple[float, float], ...]
    offset: tuple[float, ...]
    prediction: Prediction
    error_bars: tuple[ErrorBar, ...]
    notes: tuple[str, ...]
    rates: tuple[tuple[int, int], ...] = ()
    detected_delay: float = 0.0
    input_sizes: tuple[float, ...] = ()

    @property
    def warnings(self) -> tuple[str, ...]:
        """What a user must know before relying on the model."""
        texts = (note.removeprefix(WARNING) for note in self.notes if note.startswith(WARNING))
        return tuple(text[:1].upper() + text[1:] for text in texts)

    def lines(self) -> list[str]:
        """Short sentences for a summary, which shows the warnings apart."""
        ranges = (
            f"{readable_name(name)} {_span(*ends)}"
            for name, ends in zip(self.states, self.ranges, strict=True)
        )
        lines = [
            f"Fitted to {self.pairs:,} pairs at a step of {self.step:.4g} s; "
            f"condition number {self.condition:.2g}."
        ]
        if self.dropped:
            lines.append(
                f"Pairs dropped: {'; '.join(f'{count:,} for {why}' for why, count in self.dropped)}."
            )
        lines += self._treatment()
        lines += [self._accuracy(), f"The data cover {', '.join(ranges)}.", self._poles()]
        uncertain = [bar for bar in self.error_bars if bar.error > 1e-3 * abs(bar.value)]
        if worst := max(uncertain, key=lambda bar: bar.error / (abs(bar.value) or 1e-300), default=None):
            lines.append(
                f"Least certain coefficient: {worst.value:.4g} ± {worst.error:.2g} "
                f"for {worst.term} in d/dt {readable_name(worst.state)}."
            )
        if offsets := [
            f"d/dt {readable_name(name)} = {rate:.3g}"
            for name, rate in zip(self.states, self.offset, strict=True)
            if rate
        ]:
            lines.append(f"Offset at the operating point, left out of the model: {', '.join(offsets)}.")
        return lines + [note for note in self.notes if not note.startswith(WARNING)]

    def __str__(self) -> str:
        return "\n".join([*(f"WARNING: {text}" for text in self.warnings), *self.lines()])

    def _treatment(self) -> list[str]:
        steps = [f"states and inputs low-passed at {self.cutoff:g} Hz"] if self.cutoff else []
        steps += [f"equations averaged over {self.window} steps"] * (self.window > 1)
        steps += [f"inputs delayed by {self.input_delay:g} s, which the model omits"] * bool(self.input_delay)
        steps += [f"inputs taken as {self.hold} between samples"] * (self.hold != "held")
        return [f"Treatment: {'; '.join(steps)}."] if steps else []

    def _accuracy(self) -> str:
        prediction = self.prediction
        error, name = max(zip(prediction.errors, self.states, strict=True))
        kind = "Held-out" if prediction.held_out else "In-sample"
        span = (
            "one step" if prediction.steps == 1 else f"{prediction.steps} steps ({prediction.seconds:.4g} s)"
        )
        if math.isinf(error):
            return f"{kind} predictions over {span} diverge."
        reference = "change" if prediction.steps == 1 else "spread"
        lost = f"; {prediction.diverged} of {prediction.runs} runs diverge" * bool(prediction.diverged)
        worst = f"{percent(error)} of the {reference} of {readable_name(name)}, the worst state"
        return f"{kind} prediction error over {span}: {worst}{lost}."

    def _poles(self) -> str:
        tiny = 1e-9 * max(math.hypot(*pole) for pole in self.poles)
        poles = [(real * (abs(real) > tiny) + 0.0, imaginary) for real, imaginary in self.poles]
        listed = (f"{re:.4g}" + f" ± {im:.4g}j" * (im > tiny) for re, im in poles if im >= -tiny)
        return (
            f"Open-loop poles: {', '.join(listed)} ({sum(real > 0 for real, _ in poles) or 'none'} unstable)."
        )


def percent(share: float) -> str:
    """A relative error in words."""
    return f"{float(f'{100 * share:.2g}'):g}%" if share >= 1e-3 else f"{share:.1e}"


def _span(low: float, high: float) -> str:
    """A range, with enough digits to tell its ends apart."""
    digits = 3 + max(0, int(math.log10(max(abs(low), abs(high), 1e-300) / ((high - low) or 1e-300) + 1)))
    return f"{float(f'{low:.{digits}g}'):.12g} to {float(f'{high:.{digits}g}'):.12g}"
