"""Bounds on the cost of the law, and on that of any control."""

import sympy as sp

from koopsym.certificate.claims import cost as bounds
from koopsym.certificate.cost import Cost
from koopsym.certificate.family.inputs import SPARE
from koopsym.certificate.wording.cost import admissible, gap_sentence, in_continuous_time, lower_subject
from koopsym.export.document.claims.base import Wording
from koopsym.export.document.sections.intervals import every_value
from koopsym.export.document.sections.scope import with_symbols
from koopsym.export.document.sections.statement import kept_terms
from koopsym.export.document.sections.system import LEFT_OUT
from koopsym.export.document.typeset.blocks import Block, Display, Paragraph, prose
from koopsym.export.document.typeset.formulas import WORKING_DIGITS
from koopsym.export.document.typeset.notation import FIELD, INPUT, STATE

_UPPER, _LOWER, _RUNNING = r"\mathsf{V}", r"\mathsf{W}", r"\mathsf{r}"
_STATES, _WEIGHT = r"\mathsf{q}", r"\mathbf{R}"
_DECREASE, _LEAST, _PRICE = r"\mathsf{M}", r"\mathsf{N}", r"\mathsf{m}"


class CostBounds(Wording):
    kind = bounds.CostBounds

    @property
    def cost(self) -> Cost:
        assert self.record.cost is not None
        return self.record.cost

    def further(self) -> list[Block]:
        record, n, cost = self.record, self.n, self.cost
        lines = [n.formulas.equation(_UPPER, cost.upper, most=kept_terms(cost.upper, n))]
        covered = ", for every system that is covered above" * record.robust
        text = (
            f"From every initial state in ${n.region}$, the law above costs at most ${_UPPER}$ at that state"
            + (f", for the system{every_value(record, n)}" if self.intervals else covered)
            + "."
        )
        if cost.lower is not None:
            lines.append(n.formulas.equation(_LOWER, cost.lower, most=kept_terms(cost.lower, n)))
            subject = "every such value" if self.intervals else lower_subject(record)
            text += (
                f" For {subject}, no {admissible(record)} that keeps the state in "
                f"${n.region}$, and brings it to rest at the equilibrium, costs less than ${_LOWER}$."
            )
        return [
            prose(rf"Let the cost of a solution be $\int_0^\infty {_RUNNING}\,\mathrm{{d}}t$, where"),
            Display([n.formulas.equation(_RUNNING, cost.running)]),
            prose(f"{text} {in_continuous_time(record)}Here"),
            Display(lines),
            *[prose(LEFT_OUT)] * any(kept_terms(each, n) for each in (cost.upper, cost.lower) if each),
        ]

    def remarks(self) -> list[Block]:
        return [Paragraph(with_symbols(gap_sentence(self.record), self.record, self.n), "Cost:")]

    def sketch(self) -> str:
        lower = rf", and $\dot{{{_LOWER}}} + {_RUNNING}$ for every input" * (self.cost.lower is not None)
        lower += " within its limits" * bool(lower and self.record.input_limit)
        return (
            rf"The cost rate ${_RUNNING}$ is non-negative {self.where}; so is "
            rf"$-\dot{{{_UPPER}}} - {_RUNNING}$ under the law{lower}"
            + f" to {lower_subject(self.record)}" * bool(lower and not self.intervals)
            + "."
        )

    def derivation(self) -> list[Block]:
        record, n = self.record, self.n
        d = "" if record.plant.denominator is None else rf"{n.denominator}\,"
        text = (
            rf"Write ${_RUNNING} = {_STATES} + {INPUT}^{{\top}}{_WEIGHT}{INPUT}$, with ${_WEIGHT}$ positive "
            rf"definite. Under the law, ${n.a}^{{2}}{d}(-\dot{{{_UPPER}}} - {_RUNNING})$ is at least "
            rf"${_DECREASE} = -{n.a}\,\nabla{_UPPER}\cdot{FIELD} - {n.a}^{{2}}{d}{_RUNNING}$"
            + f", less ${n.a}$ times Young’s allowance for the errors, with ${_UPPER}$ in place of ${n.b}$"
            * bool(record.plant.errors)
            + "."
            + f" Each piece of the clipped law has its own ${_DECREASE}$." * self.has_pieces
        )
        if record.is_closed:
            text += (
                rf" There ${INPUT}^{{\top}}{_WEIGHT}{INPUT}$ stands for a polynomial upper bound on it, from "
                "the law’s enclosure. If that has errors, Young’s inequality raises its polynomial part by "
                f"the share ${SPARE}$ and adds a multiple of their squared bounds."
            )
        blocks: list[Block] = [prose(text, "Upper bound."), *self._balances("cost.upper")]
        return blocks + (self._lower(d) if self.cost.lower is not None else [])

    def _lower(self, d: str) -> list[Block]:
        n, has_errors = self.n, bool(self.record.equations and self.record.plant.errors)
        prices = [
            n.formulas.equation(n.symbol(bounds.price_symbol(number, sign)), price, WORKING_DIGITS)
            for number, pair in enumerate(self.cost.prices, 1)
            for sign, price in zip((-1, 1), pair, strict=True)
            if price != sp.S.Zero
        ]
        less = [f"Young’s allowance for the errors, with ${_LOWER}$ in place of ${n.b}$"] * has_errors
        less += [
            rf"each price ${_PRICE}_{{{n.j}}}^{{\pm}} \ge 0$ times the room between input ${n.j}$ and that "
            "limit"
        ] * bool(prices)
        text = (
            rf"For the model, ${d}(\dot{{{_LOWER}}} + {_RUNNING})$ is a convex quadratic in ${INPUT}$"
            + f", and stays so when we take off {', and '.join(less)}" * bool(less)
            + f". Let ${_LEAST}$ be {f'${n.denominator}$ times ' * bool(d)}the least value over all "
            f"${INPUT}$, which is a polynomial in ${STATE}$."
        )
        balances = self._balances("cost.lower") if has_errors else []
        return [prose(text, "Lower bound."), *[Display(prices)] * bool(prices), *balances]

    def _balances(self, key: str) -> list[Block]:
        values = enumerate(self.record.balances.get(key, ()), 1)
        lines = [self.n.formulas.equation(f"{self.n.balance}_{{{k}}}", v, WORKING_DIGITS) for k, v in values]
        return [prose("Its balances are"), Display(lines)] if lines else []

    def proof(self) -> list[Block]:
        zeros = f"${_UPPER}$ is" if self.cost.lower is None else f"${_UPPER}$ and ${_LOWER}$ are"
        text = (
            f"{zeros} zero at the equilibrium. "
            + f"The terms of ${_STATES}$ show that it is not negative. "
            * ("cost.running" not in self.record.proofs)
            + f"These are non-negative {self.where}{', each on its piece' * self.has_pieces}:"
        )
        return [prose(text, "Cost."), *self.identities.shown(self.claims)]

    def conclusion(self) -> str:
        end = "tends to zero" if self.record.every_start else "is not negative"
        text = (
            rf"Under the law ${_RUNNING} \le -\dot{{{_UPPER}}}$, and ${_UPPER}$ {end} along the solution, so "
            "integrating gives the upper bound on the cost."
        )
        if self.cost.lower is not None:
            text += (
                rf" Under any {admissible(self.record)}, ${_RUNNING} \ge -\dot{{{_LOWER}}}$ while the state "
                f"is in ${self.n.region}$, and ${_LOWER}$ tends to zero if it comes to rest at the "
                "equilibrium. That gives the lower bound."
            )
        return text
