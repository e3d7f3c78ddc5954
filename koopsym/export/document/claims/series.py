"""Real equations in format 1: each function is a series, with a bound on its remainder's slope."""

import sympy as sp

from koopsym.certificate.claims import enclosure
from koopsym.certificate.series import SeriesEquations
from koopsym.export.document.claims.base import Wording
from koopsym.export.document.sections.system import stated_dynamics
from koopsym.export.document.typeset.blocks import Block, Display, Equation, prose
from koopsym.export.document.typeset.formulas import WORKING_DIGITS, Formulas


class Series(Wording):
    kind = enclosure.Enclosure

    def applies(self) -> bool:
        return isinstance(self.record.equations, SeriesEquations)

    def sketch(self) -> str:
        return (
            "The equations are a polynomial model plus remainders, whose slopes ball arithmetic bounds "
            f"{self.where}."
        )

    def derivation(self) -> list[Block]:
        record, n = self.record, self.n
        assert isinstance(record.equations, SeriesEquations)
        blocks: list[Block] = []
        for index, entry in enumerate(record.equations.approximations, 1):
            s, g, r = f"{n.s}_{{{index}}}", rf"\mathsf{{g}}_{{{index}}}", rf"\mathsf{{r}}_{{{index}}}"
            variable = sp.Dummy()
            series = Formulas({variable: s}, n.formulas.digits).equation(
                g, entry.polynomial(variable), WORKING_DIGITS
            )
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
                    f"with ${bound} {n.formulas.equals(entry.bound)}$ and ${reach} "
                    f"{n.formulas.equals(entry.reach)}$."
                ),
            ]
        lead = prose(
            "Without the remainders, and with a nearby rational for any irrational constant, the equations "
            r"give the polynomial model that $\mathbf{F}$ and $\mathbf{G}$ denote from here on:"
        )
        return [*blocks, lead, *stated_dynamics(record.model, n)]

    def proof(self) -> list[Block]:
        n = self.n
        text = (
            rf"The remainder bounds apply {self.where}, since each $\mathsf{{R}}_{{{n.j}}} = "
            rf"\mathsf{{w}}_{{{n.j}}}^{{2}} - {n.s}_{{{n.j}}}^{{2}}$ is non-negative there:"
        )
        shown = self.identities.shown(self.claims)
        return [prose(text, "Remainders."), *shown] if shown else []
