"""The search for a loop that is sampled, delayed or filtered: a law that meets it, then its certificate."""

from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from koopsym.certificate import Statement, Verdict
from koopsym.certificate.claims import sampled
from koopsym.certificate.estimates.delays import LinearLoop, margin_of
from koopsym.certificate.loop import Loop
from koopsym.certificate.record import Record, with_route
from koopsym.certificate.wording.loop import duration, timing
from koopsym.options import Design
from koopsym.polynomials import Poly
from koopsym.synthesis.explanation.obstacles import Failure, obstacle
from koopsym.synthesis.loop.law import linear_law
from koopsym.synthesis.loop.setting import defaults_taken, loop_of
from koopsym.synthesis.loop.tuning import RESERVES
from koopsym.synthesis.loop.warnings import with_timing_warnings
from koopsym.synthesis.pipeline import failed, posed_problem, search
from koopsym.systems import System


def search_loop(
    system: System, design: Design, executor: Executor | None, fixed: tuple[Poly, ...] | None = None
) -> Record:
    """As `search`, for the loop that `design` describes, if it describes one."""
    if (loop := loop_of(system, design)) is None:
        return with_timing_warnings(search(system, design, executor, fixed))
    if fixed:
        record = _certified(system, design, loop, executor, fixed)
    else:
        record = _designed(system, design, loop, executor)
    advice = (*record.advice, *defaults_taken(loop, design))
    return with_timing_warnings(replace(record, loop=loop, advice=advice))


def _designed(system: System, design: Design, loop: Loop, executor: Executor | None) -> Record:
    """With every state measured, the usual law is kept if it has delay to spare: it need not be linear."""
    problem = posed_problem(system, design)
    if failure := obstacle(problem):
        return failed(system, failure)
    usual = None if loop.rates else replace(search(system, design, executor), loop=loop)
    lag = (loop.delay + loop.sample_time / 2) * (1 + RESERVES[0]) - loop.sample_time / 2
    if usual and (usual.delay_margin or 0) >= lag:
        return usual
    if law := linear_law(problem, loop):
        record = with_route(_certified(system, design, loop, executor, law), law="loop")
    else:
        record = failed(system, _no_law(system, design, loop, problem.base_weights))
    is_weaker = not record.verification or (usual and usual.robust and not record.robust)
    return usual if usual and usual.verification and is_weaker else record


def _certified(
    system: System, design: Design, loop: Loop, executor: Executor | None, law: tuple[Poly, ...]
) -> Record:
    problem, statement = posed_problem(system, design, law), Statement(system, Verdict.NONE, loop=loop)
    if failure := obstacle(problem):
        through = "With the rate filter, t" if loop.rates else "T"
        reason = failure.reason.replace("The closed loop", f"{through}he closed loop")
        return failed(system, failure._replace(reason=reason))
    if not all(check.passed for check in sampled.checks(statement, law)):
        return failed(system, _too_late(LinearLoop.of(statement, list(law)), loop))
    return replace(search(system, design, executor, law), loop=loop)


def _too_late(linear: LinearLoop, loop: Loop) -> Failure:
    growth, prompt = linear.growth(loop), replace(loop, delay=0 * loop.delay)
    found = f"has a mode that grows at about {growth:.3g}/s" if growth > 1e-9 else "is not shown to be stable"
    reason = f"When the law is {timing(loop)}, the linearised loop {found}."
    if linear.growth(prompt) < 0 and (margin := margin_of(linear.stable_delays(prompt))):
        reason += f" Its delay margin is about {duration(margin, 3)}."
    return Failure(reason, ("Shorten the delay or the sample time, or let synthesize design for them.",))


def _no_law(system: System, design: Design, loop: Loop, rest: tuple[Poly, ...]) -> Failure:
    reading = " reads the filtered rates and" * bool(loop.rates)
    decay = ", with the decay rate that was asked for" * bool(design.decay_rate)
    reason = (
        f"No linear law was found that{reading} keeps the linearised loop stable when {timing(loop)}{decay}."
    )
    fastest = np.linalg.eigvals(LinearLoop.of(Statement(system, Verdict.NONE), list(rest)).A).real.max()
    if fastest > 1e-9:
        reason += f" Left alone, a deviation doubles in about {duration(np.log(2) / fastest, 3)}."
    return Failure(reason, tuple(_remedies(design, loop)))


def _remedies(design: Design, loop: Loop) -> Iterator[str]:
    yield "Shorten the delay or the sample time" + ", or raise the rate filter" * bool(loop.rates) + "."
    if design.decay_rate:
        yield "Relax the decay rate."
