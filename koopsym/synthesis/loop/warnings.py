"""What the data say about the rig that the certified loop leaves out."""

import math
from collections.abc import Iterator
from dataclasses import replace

from koopsym.certificate.estimates.delays import LinearLoop
from koopsym.certificate.record import Record
from koopsym.certificate.wording.loop import duration, timing
from koopsym.koopman import Model
from koopsym.polynomials.printer import readable_name
from koopsym.synthesis.loop.setting import data_loop

_ROUNDING, _REPEATED_POLE = 1e-12, 1e-4  # errors in a step's growth: for a simple pole, and a repeated one


def with_timing_warnings(record: Record) -> Record:
    """`record`, with any warning on the data's step, their delay and their derived rates."""
    found = (*_timing(record), *_derived_rates(record)) if record.model.data_range else ()
    return replace(record, warnings=(*record.warnings, *found)) if found else record


def _timing(record: Record) -> Iterator[str]:
    if (logged := data_loop(record.model)) is None or not record.verification:
        return
    loop = replace(record.loop or logged, sample_time=logged.sample_time, delay=logged.delay)
    # A pole on the unit circle is the step's fault only if the continuous loop has none on the axis.
    bar = _REPEATED_POLE if record.delay_margin is None else -_ROUNDING
    if LinearLoop.of(record, record.weights()).growth(loop) * loop.sample_time > bar:
        options = (
            f"--sample-time {float(loop.sample_time):g}"
            + f" --loop-delay {float(loop.delay):g}" * bool(loop.delay)
        )
        source, margin = "log's" if record.model.input_range else "data's", record.delay_margin
        known = f" Its delay margin is about {duration(margin, 3)}." if margin and margin < math.inf else ""
        yield (
            f"The law would not survive the {source} own timing: {timing(loop)}, the linearised loop is "
            f"not stable.{known} If the controller will run like that, give {options}."
        )


def _derived_rates(record: Record) -> Iterator[str]:
    model = record.model
    if not isinstance(model, Model) or record.controller is None:
        return
    read = [model.states[rate] for _, rate in model.rates if record.controller.has(model.states[rate])]
    if read:
        yield (
            f"The law reads {' and '.join(map(readable_name, read))}, which the data do not measure. An "
            "estimate made as the loop runs will lag, and the certificate and the delay margin leave that "
            "out. Give --rate-filter (rate_filter in Python) to certify the loop with its filter."
        )
