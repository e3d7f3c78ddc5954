"""The paper's claim: a density shows convergence from almost every start."""

from koopsym.certificate.claims import density
from koopsym.certificate.claims.rates import decrease
from koopsym.certificate.plant import closed_loop
from koopsym.certificate.wording.facts import cleared_denominator
from koopsym.export.document.claims.base import Wording
from koopsym.export.document.sections.intervals import MIDDLE_MODEL
from koopsym.export.document.sections.statement import numerator
from koopsym.export.document.typeset.blocks import Block, prose
from koopsym.export.document.typeset.notation import FIELD, STATE
from koopsym.polynomials import degree
from koopsym.polynomials.circles import circles_of
from koopsym.polynomials.rings import to_coefficient


class Density(Wording):
    """Beside a proof that b decreases, it is a further fact about the stated model."""

    kind = density.RantzerDensity

    def theorem(self) -> str:
        record, n = self.record, self.n
        if record.every_start:
            return ""
        if record.level is None:
            space = rf" in $\mathbb{{R}}^{{{len(record.model.states)}}}$" * (not record.angles)
            return (
                f"Then ${STATE} = 0$ is an equilibrium, and for almost every initial state{space} the "
                "solution exists for all future time and tends to it."
            )
        return (
            f"Then ${STATE} = 0$ is an equilibrium, no solution that starts in {self.the_region} "
            f"leaves it, and for almost every initial state in ${n.region}$ the solution tends to the "
            "equilibrium."
        )

    def remarks(self) -> list[Block]:
        record, n = self.record, self.n
        if not (n.brief and record.every_start):
            return []
        model = "the equations’ polynomial model" if record.equations else "the stated model"
        subject = f" for {model} alone" * (record.robust and not cleared_denominator(record))
        if self.is_rounded:
            subject = " for rounded coefficients alone"
        if record.family:
            model = MIDDLE_MODEL if self.intervals else "the closed loop’s polynomial model"
            subject = f" for {model} alone"
        text = f"The file result.json also holds a density{subject}, which the theorem does not need."
        return [prose(text, "Remark.")]

    def sketch(self) -> str:
        record, n = self.record, self.n
        if record.every_start:
            return ""
        below = numerator(record, n)
        text = (
            f"Write the {'model’s ' * record.robust}closed loop as "
            rf"$\dot{{{STATE}}} = {FIELD}/{below if below == n.a else f'({below})'}$, with a polynomial "
            rf"${FIELD}$. Then $\nabla\cdot({n.rho}\,\dot{{{STATE}}}) = {n.p}/{n.b}^{{{n.alpha}+1}}$, where "
            rf"${n.p} = {n.b}\,\nabla\cdot{FIELD} - {n.alpha}\,\nabla {n.b}\cdot{FIELD}$ is non-negative "
            f"{self.where} and is not {self.zero}."
        )
        return f"{text} {self._escape()}." if record.is_sublevel_set else text

    def derivation(self) -> list[Block]:
        record, n, p = self.record, self.n, self.claims[0].nominal
        assert record.density is not None
        div_v = circles_of(record.model.states, record.angles).divergence(self.rates())
        fall = decrease(record.b, record.plant.nominal, record.weights()) * to_coefficient(
            record.density.alpha
        )
        divergence, slope = rf"\nabla\cdot{FIELD}", rf"\nabla {n.b}\cdot{FIELD}"
        below = numerator(self.record, n)
        flux = rf"\nabla\cdot({n.rho}\,{FIELD}/{below if below == n.a else f'({below})'})"
        return [
            prose(
                f"The density’s flux has the divergence ${flux} = {n.p}/{n.b}^{{{n.alpha}+1}}$, where "
                rf"${n.p} = {n.b}\,{divergence} - {n.alpha}\,{slope}$. In turn,"
            ),
            self.working(
                (divergence, div_v.as_expr()),
                (rf"{n.b}\,{divergence}", (record.b * div_v).as_expr()),
                (rf"{n.alpha}\,{slope}", (-fall).as_expr()),
            ),
            prose("and so"),
            self.working((n.p, p.as_expr())),
        ]

    def proof(self) -> list[Block]:
        record, n = self.record, self.n
        text = rf"${n.p}$ is not {self.zero}, and ${n.p} \ge 0$ {self.where}, since"
        if record.every_start:
            model = f"{MIDDLE_MODEL if self.intervals else 'the model'} alone"
            subject = model if record.robust or self.is_rounded else "the system"
            text = (
                f"The theorem does not need it, but for {subject} "
                f"the flux also has a positive divergence at almost every point: {text}"
            )
        blocks = [prose(text, "Density."), *self.identities.shown(self.claims[:1])]
        if record.every_start or not record.is_sublevel_set:
            return blocks
        if record.level is None:
            return [*blocks, prose(f"{self._escape()}.", "Integrability.")]
        return [*blocks, prose(f"{self._escape()}:", "Invariance."), *self.identities.shown(self.claims[1:])]

    def conclusion(self) -> str:
        if self.record.every_start:
            return ""
        if not self.record.is_sublevel_set:
            n, is_regional = self.n, self.record.level is not None
            return (
                rf"Altogether, the flux ${n.rho}\,\dot{{{STATE}}}$ has a positive divergence almost "
                f"everywhere{f' on the invariant set ${n.region}$' * is_regional}, and ${n.rho}$ is smooth "
                f"and integrable{' there' * is_regional} away from the equilibrium. As in Rantzer’s density "
                f"theorem, almost every solution{' in it' * is_regional} spends only a finite time outside "
                "each ball about the equilibrium. Its speed is bounded, so it converges."
            )
        if self.record.level is None:
            return (
                "So the flux has a positive divergence almost everywhere, and Rantzer’s density theorem "
                "gives convergence from almost every initial state."
            )
        return (
            f"So the flux has a positive divergence almost everywhere on ${self.n.region}$. That set is "
            "compact and invariant, which takes the place of integrability in Rantzer’s density theorem, "
            "and convergence from almost every initial state in it follows."
        )

    def _escape(self) -> str:
        record, n = self.record, self.n
        assert record.density is not None and record.density.alpha is not None
        if record.level is not None:
            return (
                rf"On ${n.b} = {n.level}$ the rate $\mathsf{{J}} = -\nabla {n.b}\cdot{FIELD}$ is strictly "
                f"positive, so no solution leaves ${n.region}$"
            )
        plant, weights = record.plant, record.weights()
        fields = (closed_loop(columns, weights) for columns in (plant.nominal, *plant.perturbations))
        states, top = record.b.ring.ngens, max(degree(entry) for field in fields for entry in field)
        return (
            rf"With {states} state{'s' * (states > 1)} and $\deg {FIELD} \le {top}$, the flux divided by "
            rf"$|{STATE}|$ is integrable on $|{STATE}| \ge 1$, because "
            rf"${n.alpha}\,\deg {n.b} {n.formulas.equals(record.density.alpha * degree(record.b))}$ exceeds "
            f"${states} + {top} - 1$"
        )
