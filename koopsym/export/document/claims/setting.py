"""What every certificate rests on: the closed loop, its equilibrium, and the signs of a and b."""

from koopsym.certificate.claims import setting
from koopsym.export.document.claims.base import Wording
from koopsym.export.document.sections.intervals import memberships, moving, named, told
from koopsym.export.document.sections.sets import variables
from koopsym.export.document.sections.statement import terms_of_b
from koopsym.export.document.sections.system import stated_dynamics
from koopsym.export.document.typeset.blocks import Block, Display, Heading, prose
from koopsym.export.document.typeset.notation import FIELD, STATE


class Setting(Wording):
    kind = setting.Setting

    def theorem(self) -> str:
        record, n = self.record, self.n
        subject = "any system in the confidence set" if record.confidence_set else "the system above"
        law = "clipped feedback law" if record.saturate else "feedback law"
        subject += f" under the {law} above" * bool(record.model.inputs)
        if angles := record.angles:
            lie = "each on a circle" if len(angles) > 1 else "on a circle"
            subject += f", with {named(angles, n)} {lie}: states that differ by whole turns are the same"
        if not self.intervals:
            return f"Consider {subject}."
        subject += f", which is told {told(record, n)}" if record.schedule else ""
        moves = " Deviations are from the operating point that belongs to the true parameters."
        return f"For every constant {memberships(self.intervals, n)}, consider {subject}." + moves * bool(
            moving(n.offsets.values(), record)
        )

    def sketch(self) -> str:
        record, n = self.record, self.n
        definite = "is positive definite and grows without bound"
        if record.angles:
            definite = f"is positive definite in {variables(record, n)}, so it is zero at ${STATE} = 0$ alone"
        return (
            f"The closed loop is at rest at ${STATE} = 0$, "
            + f"${n.a} > 0$ {self.where}, " * ("a" in record.proofs)
            + f"and ${n.b}$ {definite}."
        )

    def derivation(self) -> list[Block]:
        record, n = self.record, self.n
        has_input = bool(record.model.inputs) and not record.is_closed
        control = r" + \mathbf{G}\mathbf{c}" * has_input
        numerator = rf"$\mathbf{{c}} = {n.a}\,\mathbf{{u}}$ and " * has_input
        field, below = rf"{n.a}\,\mathbf{{F}}{control}", n.a
        if self.is_cleared:
            field, below = rf"{n.denominator}\,({field})", rf"({n.a}\,{n.denominator})"
        lead = prose(
            rf"Write {numerator}${FIELD} = {field}$, so that the "
            rf"{'model' if record.robust else 'system'} follows $\dot{{{STATE}}} = {FIELD}/{below}$. "
            + "From here on, a nearby decimal stands for each irrational coefficient, and the proof covers "
            "the difference. "
            * self.is_rounded
            + f"{'Where no input is clipped, the' if self.has_pieces else 'The'} entries of ${FIELD}$ are"
        )
        blocks: list[Block] = []
        if record.written and not record.equations:
            form = r"\mathbf{F}" + r" + \mathbf{G}\mathbf{u}" * bool(record.model.inputs)
            text = rf"Multiplied out about the operating point, the system is $\dot{{{STATE}}} = {form}$:"
            blocks = [prose(text), *stated_dynamics(record.model, n)]
        return [
            *blocks,
            lead,
            self.working(
                *((f"{n.v}_{{{index}}}", entry.as_expr()) for index, entry in enumerate(self.rates(), 1))
            ),
        ]

    def proof(self) -> list[Block]:
        record, n = self.record, self.n
        positive = (
            f"${n.a}$ is a positive constant"
            if "a" not in record.proofs
            else f"${n.a} > 0$ {self.where}, by the first identity below"
        )
        definite = (
            f"${n.b}$ is a positive definite quadratic form"
            if "b" not in record.proofs
            else f"${n.b}$ and its highest-degree form are positive definite, by the identity for ${n.b}$"
            if record.level is None and not (record.every_start or record.angles)
            else f"${n.b}$ is positive definite and grows without bound, by the identity for ${n.b}$"
        )
        text = f"${FIELD}(0) = 0$; {positive}; and {definite}."
        if record.angles:
            text += f" That is in {variables(record, n)}, which are all zero at the equilibrium alone."
        return [prose(text, "Equilibrium and signs."), *self.identities.shown(self.claims)]

    def appendix(self) -> list[Block]:
        if not terms_of_b(self.record, self.n):
            return []
        whole = self.n.formulas.equation(self.n.b, self.record.b.as_expr())
        return [Heading("The polynomial in full"), Display([whole])]
