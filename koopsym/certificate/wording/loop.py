"""The rate filter, the sampled loop and the delay margin, in words."""

import math

import sympy as sp

from koopsym.certificate.estimates.delays import Window, gaps
from koopsym.certificate.loop import Loop
from koopsym.certificate.record import Record
from koopsym.certificate.wording.scope import for_every_value, intervals_of
from koopsym.polynomials.printer import readable, readable_name
from koopsym.polynomials.shown import nearest, shown


def duration(seconds: float | sp.Rational, digits: int = 12) -> str:
    """In milliseconds below a second. A stated time that has more digits is said to be rounded."""
    if isinstance(seconds, sp.Rational) and nearest(seconds, digits) != seconds:
        return about(float(seconds))
    value, unit = (1000 * seconds, "ms") if seconds < 1 else (seconds, "s")
    return f"{float(f'{float(value):.{digits}g}'):.12g} {unit}"


def about(seconds: float) -> str:
    """An estimated duration."""
    return f"about {duration(float(seconds), 3)}"


def timing(loop: Loop) -> str:
    """How the law is run, to follow "when"."""
    delay = f"a delay of {duration(loop.delay)}" if loop.delay else "no delay"
    return f"sampled every {duration(loop.sample_time)} with {delay}"


def linearised(record: Record) -> str:
    """The one system whose linearisation the sampled loop and the margin are about."""
    if record.equations:
        return "the given equations"
    return "the stated model" if record.model.data_range is None else "the identified model"


def rate_filter(record: Record) -> str:
    """Which states are estimates, and that the verdict takes them in."""
    if not (loop := record.loop) or not loop.rates:
        return ""
    names, cutoff = list(map(readable_name, record.model.states)), readable(shown(loop.rate_filter))
    pairs = " and ".join(f"{names[e]} is {names[p]}" for p, _, e in loop.estimates(len(names)))
    note = " (rounded)" * (shown(loop.rate_filter) != loop.rate_filter)
    return (
        f"{pairs} through {cutoff} s/(s + {cutoff}){note}. The law reads only measured states and estimates, "
        "and the verdict is for the plant with this filter, in continuous time."
    )


def sampled_loop(record: Record) -> str:
    """What is proved of the loop as it runs, and what is not."""
    if not (loop := record.loop):
        return ""
    others = ", not the rest of the confidence set" * bool(record.confidence_set)
    return (
        f"{timing(loop)}{' and the exported filter' * bool(loop.rates)}, the linearised loop is proved "
        f"stable. This is local, and for {linearised(record)}{for_every_value(record) or ' only'}{others}. "
        f"The verdict{' and any input limit are' if record.input_limit else ' is'} for continuous feedback "
        "with no delay."
    )


def delay_margin(record: Record) -> str:
    """The margin, worded as the estimate that it is."""
    if not record.model.inputs:
        return ""
    if (margin := record.delay_margin) is None:
        if record.verification.locally_stable:
            return "not estimated, since floating point does not resolve the linearised closed loop."
        return "not estimated, since the linearised closed loop does not show stability."
    how = f"sampled every {duration(record.loop.sample_time)}" if record.loop else "with continuous feedback"
    total = " in all" * bool(record.loop and record.loop.delay)
    size = f"{about(margin)}{total}" if margin < math.inf else "no limit found"
    again = ""
    if gaps(record.stable_delays):
        again = f" It is stable again {_intervals([w for w in record.stable_delays or () if w[0]])}."
    how = "at the worst corner of the intervals, " * bool(intervals_of(record)) + how
    return f"{size}, for the linearisation of {linearised(record)} {how} (an estimate, not proved).{again}"


def shorter_delays(record: Record) -> str:
    """The warning for a loop that is stable at its own delay only because that is long enough."""
    if not (record.loop and (unstable := gaps(record.stable_delays))):
        return ""
    return (
        f"A SHORTER DELAY IS UNSTABLE: the linearised loop diverges at delays {_intervals(unstable)} (an "
        "estimate). Use this law only if the rig's delay is known, and cannot fall into that range."
    )


def _intervals(windows: list[Window]) -> str:
    return " and ".join(
        f"from {about(low)} " + (f"to {duration(high, 3)}" if high < math.inf else "on")
        for low, high in windows
    )
