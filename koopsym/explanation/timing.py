"""What the data say about the rig that the certified loop leaves out."""

import math
from collections.abc import Iterator
from dataclasses import replace

from koopsym.certificate.estimates.delays import LinearLoop
from koopsym.certificate.record import Record
from koopsym.certificate.wording.loop import about, timing
from koopsym.explanation import settings
from koopsym.koopman import Model
from koopsym.polynomials.printer import readable_name
from koopsym.synthesis.pose.loop import data_loop
from koopsym.synthesis.settings import EPSILON


def timing_warnings(record: Record) -> Iterator[str]:
    """Any on the data's step, their delay and their derived rates."""
    if record.model.data_range:
        yield from _timing(record)
        yield from _derived_rates(record)


def _timing(record: Record) -> Iterator[str]:
    if (logged := data_loop(record.model)) is None:
        return
    loop = replace(record.loop or logged, sample_time=logged.sample_time, delay=logged.delay)
    # A pole on the unit circle is the step's fault only if the continuous loop has none on the axis.
    bar = settings.REPEATED_POLE if record.delay_margin is None else -EPSILON
    if LinearLoop.of(record, record.weights()).growth(loop) * loop.sample_time > bar:
        options = f"--sample-time {float(loop.sample_time):g}"
        if loop.delay:
            options += f" --loop-delay {float(loop.delay):g}"
        source, margin = "log's" if record.model.input_range else "data's", record.delay_margin
        known = ""
        if margin and margin < math.inf:
            known = f" Its delay margin is {about(margin)}."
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
