"""b is a Lyapunov function, so that every start converges and the equilibrium is stable."""

from koopsym.certificate.claims import decrease, rates
from koopsym.certificate.plant import combine
from koopsym.export.document.claims.base import Wording
from koopsym.export.document.typeset.blocks import Block, Display, Equation, prose
from koopsym.export.document.typeset.formulas import WORKING_DIGITS
from koopsym.export.document.typeset.notation import FIELD, STATE

_DECREASE = r"\mathsf{L}"
_MOST_TERMS = 12


class Decrease(Wording):
    kind = decrease.Decrease

    def theorem(self) -> str:
        n, opening = self.n, f"Then ${STATE} = 0$ is an asymptotically stable equilibrium"
        if self.record.level is None:
            space = rf"\mathbb{{R}}^{{{len(self.record.model.states)}}}"
            return f"{opening}, and from every initial state in ${space}$ the solution tends to it."
        return (
            f"{opening}, no solution that starts in {self.the_region} leaves it, and from every "
            f"initial state in ${n.region}$ the solution tends to the equilibrium."
        )

    def sketch(self) -> str:
        record, n = self.record, self.n
        is_cleared = any(member.plant.denominator not in (None, 1) for member in record.members)
        factors = [n.a] * (record.weights()[0] != 1) + [n.denominator] * is_cleared
        rate = "-" + r"\,".join([*factors, rf"\dot{{{n.b}}}"])
        text = f"Along a solution, ${rate}$ is a polynomial"
        if record.plant.errors:
            errors = "the errors" if record.equations else "the system in the confidence set"
            text = f"By Young’s inequality, whatever {errors}, ${rate}$ is at least a polynomial"
        if decrease.is_on_graph(record):
            return (
                f"{text} in the states and the clipped inputs. It is positive {self.where} wherever those "
                f"inputs are the law’s, except at ${STATE} = 0$."
            )
        if self.has_pieces:
            within = f" of ${n.region}$" * (record.level is not None)
            return (
                f"The law is smooth on each of {len(self.claims)} pieces{within}, where every input is free "
                f"or at a limit. {text} that is positive on its piece, except at ${STATE} = 0$."
            )
        return f"{text} that is positive {self.where}, except at ${STATE} = 0$."

    def derivation(self) -> list[Block]:
        record, n = self.record, self.n
        slope = rf"-\nabla {n.b}\cdot{FIELD}"
        name = slope if record.plant.errors else _DECREASE
        below = rf"({n.a}\,{n.denominator})" if self.is_cleared else n.a
        lead = f"Along it ${n.b}$ decreases at the rate ${name}/{below}$, where"
        blocks: list[Block] = [
            prose(lead if record.plant.errors else f"{lead} ${_DECREASE} = {slope}$ is"),
            self.working((name, rates.decrease(record.b, record.plant.nominal, record.weights()).as_expr())),
            *self._errors(),
        ]
        is_on_graph = decrease.is_on_graph(record)
        if is_on_graph:
            blocks += self._graph()
        if self.has_pieces and (record.cost or not is_on_graph):  # the bound on a cost is always by pieces
            count = len(decrease.pieces(record, record.weights()))
            text = (
                rf"Let $\mathsf{{U}}_{{{n.j}}}^{{+}}$ and $\mathsf{{U}}_{{{n.j}}}^{{-}}$ be ${n.a}$ times "
                f"the room between the unclipped input ${n.j}$ and its upper and lower limit, where it has "
                "one. The input is free where neither is negative, at its upper limit where "
                rf"$\mathsf{{U}}_{{{n.j}}}^{{+}} \le 0$, and at its lower one where "
                rf"$\mathsf{{U}}_{{{n.j}}}^{{-}} \le 0$. That makes {count} pieces, on each of "
                f"which the law is smooth. With ${n.a}$ times that limit as entry ${n.j}$ of "
                rf"$\mathbf{{c}}$, ${_DECREASE}$ becomes ${_DECREASE}_{{{n.j}^{{+}}}}$ or "
                f"${_DECREASE}_{{{n.j}^{{-}}}}$"
            )
            several = sum(ends != (None, None) for ends in record.clip_bounds) > 1
            blocks.append(prose(text + ", and likewise for several inputs" * several + ".", "Clipping."))
        return blocks

    def _graph(self) -> list[Block]:
        n, (claim,) = self.n, self.claims
        text = (
            rf"With each clipped input as a variable, and ${n.a}$ times it as its entry of $\mathbf{{c}}$, "
            f"${_DECREASE}$ becomes ${n.symbol(claim.symbol)}$. Such an input is within its limits. It is "
            "below the unclipped law only at its upper limit, and above it only at its lower one. So these "
            "polynomials are non-negative:"
        )
        sides = zip(map(n.symbol, claim.labels), (side.as_expr() for side in claim.where), strict=True)
        return [prose(text, "Saturation."), self.working(*sides)]

    def _errors(self) -> list[Block]:
        """Young's inequality turns the worst error into a polynomial."""
        record, n, weights = self.record, self.n, self.record.weights()
        if not record.plant.errors:
            return []
        error, direction, size = (
            rf"\mathsf{{e}}_{{{n.k}}}",
            rf"\mathbf{{D}}_{{{n.k}}}",
            rf"\mathsf{{E}}_{{{n.k}}}",
        )
        slope, balance = rf"(\nabla {n.b}\cdot{direction})", f"{n.balance}_{{{n.k}}}"
        parts = (f"{balance}{slope}^{{2}}", f"{size}/{balance}")
        subject = "A system in the confidence set adds"
        if record.equations:
            subject = "By the remainders’ bounds, the equations add"
        text = (
            rf"{subject} $\sum_{{{n.k}}} {error}{direction}$ to ${FIELD}$, with ${error}^{{2}} \le {size}$ "
            rf"at each point. For any ${balance} > 0$, Young’s inequality bounds $2\,|{error}{slope}|$ by "
            f"${' + '.join(parts)}$. So whatever the errors, the polynomial above stays at least"
        )
        halves = [(rf"- \tfrac{{1}}{{2}}{{\textstyle\sum_{{{n.k}}}}}\,{part}",) for part in parts]
        equations, balls = [], zip(record.plant.errors, record.balances["decrease"], strict=True)
        for k, (ball, value) in enumerate(balls, 1):
            squares = sum((combine(weights, row) ** 2 for row in ball.generators), record.b.ring.zero)
            equations += [
                n.formulas.equation(f"{n.balance}_{{{k}}}", value, WORKING_DIGITS),
                n.formulas.vector(rf"\mathbf{{D}}_{{{k}}}", [entry.as_expr() for entry in ball.direction]),
                n.formulas.equation(rf"\mathsf{{E}}_{{{k}}}", squares.as_expr(), WORKING_DIGITS, _MOST_TERMS),
            ]
        return [
            prose(text, "Errors."),
            Display([Equation(_DECREASE, [(rf"-\nabla {n.b}\cdot{FIELD}",), *halves])]),
            prose("Here" + ", where no input is clipped," * self.has_pieces),
            Display(equations),
        ]

    def proof(self) -> list[Block]:
        subject = f"On its piece, each ${_DECREASE}$" if self.has_pieces else f"${_DECREASE}$"
        if decrease.is_on_graph(self.record):
            subject = f"At the clipped law’s inputs, ${self.n.symbol(self.claims[0].symbol)}$"
        text = (
            f"{subject} is positive {self.where}, except at the equilibrium. Indeed, the terms with no "
            "multiplier include positive definite Gram matrices, whose bases have no common zero away "
            f"from ${STATE} = 0$:"
        )
        return [prose(text, "Decrease."), *self.identities.shown(self.claims)]

    def conclusion(self) -> str:
        n, by_pieces = self.n, self.has_pieces and not decrease.is_on_graph(self.record)
        text = (
            f"The clipped law is locally Lipschitz{', and its pieces leave no gap' * by_pieces}. "
            * self.record.saturate
            + f"So ${n.b}$ decreases strictly along every solution {self.where}, apart from the equilibrium. "
        )
        if self.record.level is None:
            return text + "It grows without bound, and Lyapunov’s theorem gives global asymptotic stability."
        if n.height != n.b or n.holes:
            return text + (
                f"As no solution leaves the bounded set ${n.region}$, Lyapunov’s theorem gives stability, "
                "and convergence from every initial state in it."
            )
        return text + (
            f"Hence the compact set ${n.region}$ is invariant, and Lyapunov’s theorem gives stability, and "
            "convergence from every initial state in it."
        )
