"""What a user should know of a law's cost, beside LQR's."""

from collections.abc import Iterator

import numpy as np

from koopsym.certificate.estimates.feedback import feedback
from koopsym.certificate.wording.scope import intervals_of
from koopsym.explanation import settings
from koopsym.polynomials.printer import readable, readable_name
from koopsym.polynomials.rings import constant_term
from koopsym.polynomials.rounding import round_significant
from koopsym.synthesis.driver import Outcome
from koopsym.synthesis.objective import bryson_sizes


def cost_warnings(outcome: Outcome) -> Iterator[str]:
    """That a cost has no bounds, or that a global law is wasteful."""
    record, problem = outcome.record, outcome.objective.problem
    if problem.design.cost is not None and record.cost is None:
        why = (
            "none was proved, though the law is certified. The integral may be infinite if the state comes "
            "to rest slower than exponentially; otherwise try a smaller --box, or a cost of lower degree."
        )
        if any(map(constant_term, record.weights()[1:])):
            why = "the law has a constant part, so the integral of its cost is infinite."
        yield f"The cost has NO BOUNDS: {why}"
    if text := _waste(outcome, is_warning=True):
        yield f"The law is WASTEFUL. {text}"


def cost_advice(outcome: Outcome) -> Iterator[str]:
    """Why the law costs what it does, and what would lower that."""
    (record, objective, best), problem = outcome, outcome.objective.problem
    if text := _waste(outcome, is_warning=False):
        yield text
    if record.cost is None:
        return
    if record.is_closed:
        yield "No lower bound on the cost is sought for a law that is scheduled, or is not rational."
    if record.controller != best.controller:
        yield "No bound was proved for the law that costs least, so this is another for which one was."
    elif (ratio := objective.cost_ratio(best)) > settings.NOTICEABLE_COST:
        aims = {
            "half the default design's region": True,
            "the decay rate": problem.required_rate,
            "the input limit without --saturate": record.input_limit and not record.saturate,
            "the loop's delay reserve": problem.loop,
            "the rate filter": problem.filtered_rates,
        }
        kept = " and ".join(aim for aim, is_kept in aims.items() if is_kept)
        baseline = "LQR clipped to the limit" if record.input_limit else "LQR"
        excess = f"{float(round_significant(100 * (ratio - 1), 2)):g}%"
        how, remark = "", "A smaller --box may give the law more freedom."
        if problem.loop:
            how, remark = " with continuous feedback", "LQR itself need not survive the loop."
        yield (
            f"In simulation{how} this law costs {excess} more than {baseline}, which was not certified while "
            f"keeping {kept}. {remark}"
        )
    if (record.cost.gap or 0) > settings.WIDE_GAP and not problem.fixed:
        spread = " Part of the gap is the spread of the confidence set." if record.confidence_set else ""
        if intervals_of(record):
            spread = " Part of the gap is that each bound holds for every value of the parameters."
        yield f"The bounds on the cost are far apart; for a nonlinear plant a smaller --box may help.{spread}"


def _waste(outcome: Outcome, is_warning: bool) -> str:
    """A global law beside LQR, if it costs far more. It is a warning if the law overpowers the plant."""
    record, objective, problem = outcome.best, outcome.objective, outcome.objective.problem
    if objective.effort is None or (ratio := objective.cost_ratio(record)) <= settings.WASTEFUL:
        return ""
    if objective.effort.overpowers(record) != is_warning:
        return ""
    simulator, model, (linear, input_sizes) = objective.effort.simulator, record.model, bryson_sizes(problem)
    own, theirs = (np.abs(law(simulator.starts)).max(axis=0) for law in (feedback(record), simulator.lqr))
    worst = int(np.argmax(own / input_sizes))
    reach = (
        f"|{readable_name(x)}| <= {size:.3g}" for x, size in zip(model.states, linear.sizes, strict=True)
    )
    return (
        f"In simulation from {', '.join(reach)}, the law costs about "
        f"{int(round_significant(ratio, 2)):,} times as much as LQR, and moves "
        f"{readable_name(model.inputs[worst])} by {own[worst]:.3g} where LQR takes {theirs[worst]:.3g}. "
        "No certificate for LQR was sought. For a frugal law on a region, give --input-limit, or the "
        f'cost of this comparison: --cost "{readable(objective.effort.cost)}".'
    )
