"""The bounds on a cost in words."""

from koopsym.certificate.cost import mean_bounds
from koopsym.certificate.record import Record
from koopsym.certificate.wording.scope import subject
from koopsym.polynomials.rounding import ceil_significant
from koopsym.polynomials.shown import stated


def lower_subject(record: Record) -> str:
    """Which system the lower bound is about: never a whole confidence set."""
    return subject(record) if record.equations else "the stated model"


def admissible(record: Record) -> str:
    """The controls that the lower bound is about."""
    return "admissible control" + " within the input limits" * bool(record.input_limit)


def in_continuous_time(record: Record) -> str:
    """What a loop does to the scope of the bounds: a sentence and a space, or nothing."""
    if record.loop is None:
        return ""
    with_filter = ", with the rate filter's estimates among the states" if record.loop.rates else ""
    return f"The bounds are for the loop in continuous time{with_filter}, not for its sampling and delay. "


def gap_sentence(record: Record) -> str:
    """How far apart the bounds are, rounded up, and among which controls."""
    assert record.cost is not None
    try:
        upper, lower = mean_bounds(record.cost)
    except OverflowError:
        return "The bounds are not compared, since their numbers are beyond the range of floating point."
    if lower is None:
        return f"The upper bound averages about {upper:.4g} over the region (sampled)."
    gap = float(ceil_significant(max(100 * (upper / lower - 1), 0.01), 2))
    return (
        f"For {lower_subject(record)}, the law is within {gap:g}% of the best {admissible(record)} that "
        "keeps the state in the region and brings it to rest, on average over the region (an estimate: the "
        f"sampled means of the two bounds are {upper:.4g} and {lower:.4g}). A control that leaves the region "
        "may cost far less."
    )


def cost_fact(record: Record) -> str:
    """What the two bounds say."""
    if (cost := record.cost) is None:
        return ""
    lower = (
        "No lower bound is proved."
        if cost.lower is None
        else f"For {lower_subject(record)}, no {admissible(record)} that keeps the state in the region, and "
        "brings it to rest at the equilibrium, costs less than the lower bound."
    )
    return (
        f"the integral of {stated(cost.running)}. From every start in the region, this law costs at most "
        f"the upper bound, for {subject(record)}. {lower} {in_continuous_time(record)}"
        f"{gap_sentence(record)}"
    )
