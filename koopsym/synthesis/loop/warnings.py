"""What a log says about the rig that the certified loop leaves out."""

from collections.abc import Iterator
from dataclasses import replace

from koopsym.certificate.record import Record
from koopsym.certificate.wording.loop import duration, timing
from koopsym.certificate.wording.margin import LinearLoop
from koopsym.koopman import Model
from koopsym.polynomials.printer import readable_name
from koopsym.synthesis.loop.setting import logged_loop


def with_timing_warnings(record: Record) -> Record:
    """`record`, with any warning on the log's step, its delay and its derived rates."""
    found = (*_timing(record), *_derived_rates(record)) if record.model.data_range else ()
    return replace(record, warnings=(*record.warnings, *found)) if found else record


def _timing(record: Record) -> Iterator[str]:
    if (logged := logged_loop(record.model)) is None or record.delay_margin is None:
        return
    loop = replace(record.loop or logged, sample_time=logged.sample_time, delay=logged.delay)
    if LinearLoop.of(record, record.weights()).growth(loop) >= 0:
        options = (
            f"--sample-time {float(loop.sample_time):g}"
            + f" --loop-delay {float(loop.delay):g}" * bool(loop.delay)
        )
        yield (
            f"The law would not survive the log's own timing: {timing(loop)}, the linearised loop is "
            f"unstable. Its delay margin is about {duration(record.delay_margin, 3)}. If the controller will "
            f"run like that, give {options}."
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
