"""The circles, the region, and the sets to avoid, to keep to and to start from."""

from koopsym.certificate.record import Record
from koopsym.certificate.sets import Inequalities
from koopsym.export.document.sections.intervals import named
from koopsym.export.document.typeset.blocks import Block, Display, Equation, Term, prose
from koopsym.export.document.typeset.formulas import BySymbol, enclosed
from koopsym.export.document.typeset.notation import STATE, Notation, numbered
from koopsym.systems.intervals import joined

KEPT, STARTS = r"\mathcal{K}", r"\mathcal{X}_{0}"
_MOST_LISTED = 3


def on_circles(record: Record, n: Notation, letters: bool = True) -> list[Block]:
    """Which states are angles, and what their `letters` stand for."""
    if not record.angles:
        return []
    text = f"The angle {named(record.angles, n)} lies on a circle."
    if len(record.angles) > 1:
        text = f"The angles {named(record.angles, n)} each lie on a circle."
    meanings = (
        rf"${s} = \sin({n.deviations[angle]})$ and ${h} = 1 - \cos({n.deviations[angle]})$"
        for angle, (s, h) in n.circles.items()
    )
    return [prose(text + f" For short, {'; '.join(meanings)}." * letters)]


def variables(record: Record, n: Notation) -> str:
    """Those of every polynomial on the circles, as in "$s$, $h$ and $ω$"."""
    return joined(f"${name}$" for x in record.model.states for name in n.circles.get(x, [n.deviations[x]]))


def region(n: Notation, argument: str = "") -> str:
    """The region as a set. Its functions are followed by `argument`, unless there are holes."""
    if not (holes := n.holes):
        return rf"\{{{STATE} : {n.height}{argument} \le {n.level}\}}"
    listed = holes if len(holes) <= _MOST_LISTED else [holes[0], r"\dots", holes[-1]]
    return rf"\{{{STATE} : {n.height} \le {n.level},\; {', '.join(listed)} > 0\}}"


def border(record: Record, n: Notation) -> list[Equation]:
    """The region's polynomials, other than b."""
    if not record.border:
        return []
    outer, *holes = (side.as_expr() for side in record.sides)
    equations = [n.formulas.equation(n.height, record.level - outer)] * (n.height != n.b)
    return [*equations, *map(n.formulas.equation, n.holes, holes)]


def avoided(record: Record) -> list[str]:
    """The names of the sets to avoid."""
    return numbered(r"\mathcal{A}", len(record.avoid))


def sets_section(record: Record, n: Notation) -> list[Block]:
    """The sets as they were given. The theorem names them, so that no rounding makes it untrue."""
    sets, names = dict(zip(avoided(record), record.avoid, strict=True)), []
    if sets:
        names.append(f"the set{'s' * (len(sets) > 1)} to avoid")
    for name, words, given in (
        (KEPT, "the set to stay in", record.keep),
        (STARTS, "the starts", record.start),
    ):
        if given:
            sets[name] = given
            names.append(words)
    if not sets:
        return []
    text = joined(names) + ", in measured values," * any(x in n.offsets for x in record.model.states)
    verb = "are" if len(sets) > 1 or record.start else "is"
    return [prose(f"T{text[1:]} {verb}"), Display([_set(*each, n) for each in sets.items()])]


def _set(name: str, inequalities: Inequalities, n: Notation) -> Equation:
    formulas, terms = BySymbol(n.names, n.measured.digits), list[Term]()
    exact = formulas.is_exact(side for each in inequalities for side in each.args)
    for k, each in enumerate(inequalities):
        if not k or each.lts.is_number or each.lts != inequalities[k - 1].gts:  # else the chain goes on
            terms = [*(enclosed("", terms, r",\;") if terms else ()), *formulas.terms(each.lts, exact)]
        terms += enclosed(r"\le ", formulas.terms(each.gts, exact), "")
    return Equation(name, enclosed(r"\{", terms, r"\}"), exact)
