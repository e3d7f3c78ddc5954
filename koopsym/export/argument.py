"""Why the theorem holds: the derivation, each checked condition, and the certificate's numbers."""

from collections.abc import Sequence

import sympy as sp

from koopsym.certificate import Record
from koopsym.certificate.conditions import Claim, closed_loop
from koopsym.certificate.derivation import Derivation
from koopsym.export import gram
from koopsym.export.blocks import Block, Display, Equation, Heading, prose
from koopsym.export.formulas import WORKING_DIGITS, Formulas, equals
from koopsym.export.notation import STATE, Notation
from koopsym.export.statement import stated_dynamics
from koopsym.polynomials import degree

_MOST_TERMS = 150
_MOST_GRAM_ENTRIES = 6000
_MOST_ENTRIES_AS_SQUARES = 50
_FIELD = r"\mathbf{v}"


class Argument:
    """The proof of a verified record's theorem, in the given notation."""

    def __init__(self, record: Record, notation: Notation) -> None:
        self._record, self._n = record, notation
        self._conditions, self._weights = record.conditions(), record.weights()
        self._claims: dict[str, Claim] = {
            claim.name: claim for claim in self._conditions.claims(self._weights)
        }
        self.identities = gram.identities(record, list(self._claims.values()), notation)
        self._where = "everywhere" if record.level is None else f"on ${notation.region}$"

    def derivation(self) -> list[Block]:
        """From the closed loop to p."""
        record, n, steps = self._record, self._n, Derivation(self._record)
        blocks: list[Block] = [Heading("Derivation")]
        if record.equations:
            blocks += self._approximations()
        control = r" + \mathbf{G}\mathbf{c}" * bool(record.model.inputs)
        numerator = rf"$\mathbf{{c}} = {n.a}\,\mathbf{{u}}$ and " * bool(record.model.inputs)
        blocks.append(
            prose(
                rf"Write {numerator}${_FIELD} = {n.a}\,\mathbf{{F}}{control}$, so that the system follows "
                rf"$\dot{{{STATE}}} = {_FIELD}/{n.a}$. Here"
            )
        )
        components = [(f"{n.v}_{{{index}}}", entry) for index, entry in enumerate(steps.v, 1)]
        divergence, slope = rf"\nabla\cdot{_FIELD}", rf"\nabla {n.b}\cdot{_FIELD}"
        flux = rf"\nabla\cdot({n.rho}\,{_FIELD}/{n.a})"
        return [
            *blocks,
            self._working(components),
            prose(
                f"The density's flux has the divergence ${flux} = {n.p}/{n.b}^{{{n.alpha}+1}}$, where "
                rf"${n.p} = {n.b}\,{divergence} - {n.alpha}\,{slope}$. In turn,"
            ),
            self._working(
                [
                    (divergence, steps.div_v),
                    (rf"{n.b}\,{divergence}", steps.b_div_v),
                    (rf"{n.alpha}\,{slope}", steps.alpha_grad_b_v),
                ]
            ),
            prose("and so"),
            self._working([(n.p, steps.p)]),
        ]

    def _working(self, lines: Sequence[tuple[str, sp.Expr]]) -> Display:
        return Display([self._n.formulas.equation(*line, WORKING_DIGITS, _MOST_TERMS) for line in lines])

    def _approximations(self) -> list[Block]:
        record, n = self._record, self._n
        assert record.equations is not None
        blocks: list[Block] = []
        for index, entry in enumerate(record.equations.approximations, 1):
            s, g, r = f"{n.s}_{{{index}}}", rf"\mathsf{{g}}_{{{index}}}", rf"\mathsf{{r}}_{{{index}}}"
            variable = sp.Dummy()
            series = Formulas({variable: s}).equation(g, entry.polynomial(variable), WORKING_DIGITS)
            argument = sp.expand(entry.term.args[0])
            offset = argument.xreplace(dict.fromkeys(argument.free_symbols, sp.S.Zero))
            reach, bound = rf"\mathsf{{w}}_{{{index}}}", f"{n.error}_{{{index}}}"
            blocks += [
                prose(f"The term ${g}$ is a polynomial in ${s}$ plus a remainder ${r}$:"),
                Display(
                    [
                        n.formulas.equation(g, entry.term),
                        Equation("", [*series.terms, (f"+ {r}({s})",)], series.exact),
                        n.formulas.equation(s, argument - offset),
                    ]
                ),
                prose(
                    rf"Ball arithmetic shows that $|{r}'({s})| \le {bound}|{s}|$ for $|{s}| \le {reach}$, "
                    f"with ${bound} {equals(entry.bound)}$ and ${reach} {equals(entry.reach)}$."
                ),
            ]
        lead = prose(
            "Without the remainders, and with a nearby rational for any irrational constant, the equations "
            r"give the polynomial model that $\mathbf{F}$ and $\mathbf{G}$ denote from here on:"
        )
        return [*blocks, lead, *stated_dynamics(record.model, n)]

    def proof(self) -> list[Block]:
        """Each condition with the identity that shows it."""
        record, n = self._record, self._n
        positive = (
            f"${n.a}$ is a positive constant"
            if "a" not in record.proofs
            else f"${n.a} > 0$ {self._where}, by the first identity below"
        )
        definite = (
            f"${n.b}$ is a positive definite quadratic form"
            if "b" not in record.proofs
            else f"${n.b}$ and its highest-degree form are positive definite, by the identity for ${n.b}$"
            if record.level is None
            else f"${n.b}$ is positive definite and grows without bound, by the identity for ${n.b}$"
        )
        blocks: list[Block] = [
            Heading("Proof"),
            prose(
                f"Each ${n.sigma}_{{k}}$ below is a sum of squares "
                r"$\mathbf{z}_{k}^{\top}\mathbf{Q}_{k}\mathbf{z}_{k}$. Every identity, and that every "
                r"$\mathbf{Q}_{k}$ is positive semidefinite, was checked in exact rational arithmetic; "
                "so was definiteness, where an inequality is strict."
            ),
            prose(f"${_FIELD}(0) = 0$; {positive}; and {definite}.", "Equilibrium and signs."),
            *self._shown("a", "b"),
            prose(rf"${n.p}$ is not the zero polynomial, and ${n.p} \ge 0$ {self._where}, since", "Density."),
            *self._shown("density"),
            *self._escape(),
            *self._constraints(),
            *self._uncertainty(),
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

    def _shown(self, *names: str) -> list[Block]:
        chosen = [identity for name in names for identity in self.identities if identity.name == name]
        return [gram.structure(identity, self._n, _MOST_TERMS) for identity in chosen]

    def _escape(self) -> list[Block]:
        n, conditions = self._n, self._conditions
        if self._record.level is not None:
            text = (
                rf"On ${n.b} = {n.level}$ the inflow $\mathsf{{J}} = -\nabla {n.b}\cdot{_FIELD}$ is strictly "
                f"positive, so no solution leaves ${n.region}$:"
            )
            return [prose(text, "Invariance."), *self._shown("invariance")]
        plant = conditions.plant
        fields = (closed_loop(columns, self._weights) for columns in (plant.nominal, *plant.perturbations))
        states, top = (
            len(self._record.model.states),
            max(degree(entry) for field in fields for entry in field),
        )
        text = (
            rf"With {states} state{'s' * (states > 1)} and $\deg {_FIELD} \le {top}$, the flux divided by "
            rf"$|{STATE}|$ is integrable on $|{STATE}| \ge 1$, because "
            rf"${n.alpha}\,\deg {n.b} {equals(conditions.alpha * degree(conditions.b))}$ exceeds "
            f"${states} + {top} - 1$."
        )
        return [prose(text, "Integrability.")]

    def _constraints(self) -> list[Block]:
        record, n = self._record, self._n
        blocks: list[Block] = []
        if names := [name for name in self._claims if name.startswith("input.")]:
            rational = all(value.is_Rational for value in record.model.equilibrium.input)
            rounding = "" if rational else ", with the holding input rounded so as to leave less room"
            text = (
                rf"Let $\mathsf{{U}}_{{j}}^{{+}}$ and $\mathsf{{U}}_{{j}}^{{-}}$ be ${n.a}$ times the room "
                f"between input $j$ and its upper and lower limit{rounding}. They are non-negative "
                f"{self._where}:"
            )
            blocks += [prose(text, "Input limit."), *self._shown(*names)]
        if names := [name for name in self._claims if name.startswith("reach.")]:
            text = (
                rf"The remainder bounds apply {self._where}, since each $\mathsf{{R}}_{{j}} = "
                rf"\mathsf{{w}}_{{j}}^{{2}} - {n.s}_{{j}}^{{2}}$ is non-negative there:"
            )
            blocks += [prose(text, "Remainders."), *self._shown(*names)]
        if record.decay_rate is not None:
            text = "Routh’s test, in exact arithmetic, places the poles of the model’s linearisation."
            if "decay" in self._claims:
                text += (
                    rf" Moreover $\mathsf{{D}}$, the quadratic part of $-\nabla {n.b}\cdot{_FIELD} - "
                    rf"2{n.decay}\,{n.a}\,{n.b}$ at the rate ${n.decay} {equals(record.decay_rate)}$, is "
                    f"positive definite, so the quadratic part of ${n.b}$ bounds the poles:"
                )
            blocks += [prose(text, "Decay rate."), *self._shown("decay")]
        return blocks

    def _uncertainty(self) -> list[Block]:
        margins = [identity.name for identity in self.identities if identity.name.endswith(".margin")]
        if not margins:
            return []
        n, count = self._n, len(self._conditions.plant.perturbations)
        subject = "the real equations" if self._record.equations else "any system in the confidence set"
        part = f"{n.p}_{{k}}"
        text = (
            rf"For {subject}, ${n.p}$ becomes ${n.p} + \sum_{{k}} {n.delta}_{{k}}\,{part}$ with known "
            rf"polynomials ${part}$, for $k$ up to {count}, and $|{n.delta}_{{k}}| \le 1$ at each point. "
            f"Each ${part}$ is a difference ${part}^{{+}} - {part}^{{-}}$ of polynomials that are shown to "
            rf"be non-negative in the same way. So the sum is at least the margin $\underline{{{n.p}}} = "
            rf"{n.p} - \sum_{{k}} ({part}^{{+}} + {part}^{{-}})$, which is not the zero polynomial. Every "
            "other condition that depends on the system has such a margin too, strict where the condition is:"
        )
        return [prose(text, "Uncertainty."), *self._shown(*margins)]

    def appendix(self) -> list[Block]:
        """The Gram matrices of the main identities, as many as are fit to print, and p's squares if few."""
        n, room = self._n, _MOST_GRAM_ENTRIES
        blocks: list[Block] = []
        omitted = 0
        for identity in self.identities:
            entries = sum(len(term.basis) ** 2 for _, term in identity.numbered())
            if identity.auxiliary or entries > room:
                omitted += len(list(identity.numbered()))
            elif entries:
                room -= entries
                blocks += [gram.caption(identity), *gram.matrices(identity, n)]
                if identity.name == "density" and entries <= _MOST_ENTRIES_AS_SQUARES:
                    blocks += [prose("As weighted squares,"), *gram.squares(identity, n)]
        note = "The file result.json holds every matrix exactly, under the name of its proof."
        if omitted:
            note += f" Those that are large or only bound an uncertain term ({omitted}) are not printed."
        return [Heading("Gram matrices"), prose(note), *blocks]
