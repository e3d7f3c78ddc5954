"""The paper's claim: a density shows convergence from almost every start."""

from koopsym.certificate.derivation import Derivation
from koopsym.certificate.plant import closed_loop
from koopsym.certificate.wording.scope import radii
from koopsym.export.document.claims.base import Wording
from koopsym.export.document.typeset.blocks import Block, prose
from koopsym.export.document.typeset.formulas import equals
from koopsym.export.document.typeset.notation import FIELD, STATE
from koopsym.polynomials import degree


class Density(Wording):
    def theorem(self) -> str:
        record, n = self.record, self.n
        subject = "any system in the confidence set" if radii(record) else "the system above"
        loop = " under the feedback law above" if record.model.inputs else ""
        text = rf"Consider {subject}{loop}. Then ${STATE} = 0$ is an equilibrium"
        if record.level is None:
            text += (
                rf", and for almost every initial state in $\mathbb{{R}}^{{{len(record.model.states)}}}$ the "
                "solution exists for all future time and tends to it."
            )
        else:
            text += (
                f", no solution that starts in the compact set ${n.region}$ leaves it, and for almost every "
                f"initial state in ${n.region}$ the solution tends to the equilibrium."
            )
        return text

    def derivation(self) -> list[Block]:
        record, n, steps = self.record, self.n, Derivation(self.record)
        control = r" + \mathbf{G}\mathbf{c}" * bool(record.model.inputs)
        numerator = rf"$\mathbf{{c}} = {n.a}\,\mathbf{{u}}$ and " * bool(record.model.inputs)
        lead = prose(
            rf"Write {numerator}${FIELD} = {n.a}\,\mathbf{{F}}{control}$, so that the system follows "
            rf"$\dot{{{STATE}}} = {FIELD}/{n.a}$. Here"
        )
        components = [(f"{n.v}_{{{index}}}", entry) for index, entry in enumerate(steps.v, 1)]
        divergence, slope = rf"\nabla\cdot{FIELD}", rf"\nabla {n.b}\cdot{FIELD}"
        flux = rf"\nabla\cdot({n.rho}\,{FIELD}/{n.a})"
        return [
            lead,
            self.working(*components),
            prose(
                f"The density's flux has the divergence ${flux} = {n.p}/{n.b}^{{{n.alpha}+1}}$, where "
                rf"${n.p} = {n.b}\,{divergence} - {n.alpha}\,{slope}$. In turn,"
            ),
            self.working(
                (divergence, steps.div_v),
                (rf"{n.b}\,{divergence}", steps.b_div_v),
                (rf"{n.alpha}\,{slope}", steps.alpha_grad_b_v),
            ),
            prose("and so"),
            self.working((n.p, steps.p)),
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
            if record.level is None
            else f"${n.b}$ is positive definite and grows without bound, by the identity for ${n.b}$"
        )
        blocks: list[Block] = [
            prose(f"${FIELD}(0) = 0$; {positive}; and {definite}.", "Equilibrium and signs."),
            *self.identities.shown("a", "b"),
            prose(rf"${n.p}$ is not the zero polynomial, and ${n.p} \ge 0$ {self.where}, since", "Density."),
            *self.identities.shown("density"),
            *self._escape(),
        ]
        conclusion = (
            "So the flux has a positive divergence almost everywhere, and Rantzer’s density theorem gives "
            "convergence from almost every initial state."
            if record.level is None
            else f"So the flux has a positive divergence almost everywhere on ${n.region}$. That set is "
            "compact and invariant, which takes the place of integrability in Rantzer’s density theorem, "
            "and convergence from almost every initial state in it follows."
        )
        return [*blocks, prose(conclusion, "Conclusion.")]

    def _escape(self) -> list[Block]:
        n, conditions = self.n, self.record
        if self.record.level is not None:
            text = (
                rf"On ${n.b} = {n.level}$ the inflow $\mathsf{{J}} = -\nabla {n.b}\cdot{FIELD}$ is strictly "
                f"positive, so no solution leaves ${n.region}$:"
            )
            return [prose(text, "Invariance."), *self.identities.shown("invariance")]
        plant, weights = conditions.plant, self.record.weights()
        fields = (closed_loop(columns, weights) for columns in (plant.nominal, *plant.perturbations))
        states, top = (
            len(self.record.model.states),
            max(degree(entry) for field in fields for entry in field),
        )
        text = (
            rf"With {states} state{'s' * (states > 1)} and $\deg {FIELD} \le {top}$, the flux divided by "
            rf"$|{STATE}|$ is integrable on $|{STATE}| \ge 1$, because "
            rf"${n.alpha}\,\deg {n.b} {equals(conditions.density.alpha * degree(conditions.b))}$ exceeds "
            f"${states} + {top} - 1$."
        )
        return [prose(text, "Integrability.")]
