"""The rate filter that is part of the system, and the sampled, delayed loop."""

import sympy as sp

from koopsym.certificate.claims import sampled
from koopsym.certificate.claims.sampled import pending_samples
from koopsym.certificate.wording.loop import linearised, timing
from koopsym.export.document.claims.base import Wording
from koopsym.export.document.typeset.blocks import Block, Display, Equation, prose
from koopsym.export.document.typeset.formulas import STATED_DIGITS

_CUTOFF, _STEP, _DELAY = r"\omega_{\mathrm{f}}", r"T_{\mathrm{s}}", r"T_{\mathrm{d}}"
_POSITION, _ESTIMATE = r"\mathsf{y}", r"\mathsf{r}"
_BY_SQUARING = (
    "Ball arithmetic encloses it, by matrix exponentials, and then its repeated squares, until every row of "
    "one of them has absolute values that sum to less than $1$."
)
_ON_CELLS = (
    r"The parameters’ box is cut into cells. On each, ball arithmetic gives $|\mathbf{T} - \mathbf{T}_{0}| "
    r"\le \mathbf{E}$, entry by entry, and a bound $\mathbf{S}$ on the sum of the absolute values of all "
    r"powers of $\mathbf{T}_{0}$. An eigenvector $\mathbf{y}$ for an eigenvalue on or outside the unit "
    r"circle would have $|\mathbf{y}| \le \mathbf{S}\mathbf{E}|\mathbf{y}|$, but the spectral radius of "
    r"$\mathbf{S}\mathbf{E}$ is shown to be below $1$."
)


class SampledLoop(Wording):
    kind = sampled.SampledLoop

    def theorem(self) -> str:
        assert (loop := self.record.loop) is not None
        names, text = [self.n.deviations[state] for state in self.record.model.states], ""
        if loop.rates:
            cutoff, values = self.n.formulas.bound(loop.rate_filter, _CUTOFF)
            pairs = ", ".join(f"${names[e]}$ is ${names[p]}$" for p, _, e in loop.estimates(len(names)))
            text = (
                f"The law reads no rate but through its estimate: {pairs} filtered by "
                rf"${cutoff}\,\mathsf{{s}}/(\mathsf{{s}} + "
                f"{cutoff})${''.join(f', with {v}' for v in values)}. "
            )
        subject = "every such value" if self.intervals else f"{linearised(self.record)} alone"
        return text + (
            f"Moreover, for {subject}, when the law is {timing(loop)}"
            f"{' and the filter follows Tustin’s rule' * bool(loop.rates)}, the linearised loop is "
            "asymptotically stable; no region is claimed for that loop."
        )

    def sketch(self) -> str:
        if self.intervals:
            return (
                "The parameters’ box is cut into cells. On each, ball arithmetic encloses the matrix that "
                "advances the linearised, sampled loop by one sample, and a small-gain bound shows it stable."
            )
        return (
            "Ball arithmetic encloses the matrix that advances the linearised, sampled loop by one sample, "
            "and shows that a power of it has a norm below $1$."
        )

    def proof(self) -> list[Block]:
        assert (loop := self.record.loop) is not None
        n, blocks = self.n, list[Block]()
        if loop.rates:
            text = (
                f"The derivative of each position ${_POSITION}$ is exactly its rate in every covered system. "
                f"Each estimate ${_ESTIMATE}$ follows that rate with the lag ${_CUTOFF}/(\\mathsf{{s}} + "
                f"{_CUTOFF})$, where ${_CUTOFF} {n.formulas.equals(loop.rate_filter)}$, and enters no "
                "equation of the plant. The law’s derivative in each such rate is zero. With the very "
                f"doubles that are exported, the filter computes at sample ${n.k}$"
            )
            change = rf"+ \mathsf{{g}}\,({_POSITION}_{{{n.k}}} - {_POSITION}_{{{n.k}-1}})"
            step = Equation(
                f"{_ESTIMATE}_{{{n.k}}}", [(rf"\mathsf{{p}}\,{_ESTIMATE}_{{{n.k}-1}}",), (change,)]
            )
            doubles = zip((r"\mathsf{p}", r"\mathsf{g}"), map(sp.Rational, loop.recurrence), strict=True)
            shown = [step, *(n.formulas.equation(*pair, STATED_DIGITS) for pair in doubles)]
            blocks += [prose(text, "Rate filter."), Display(shown)]
        inputs = len(self.record.model.inputs)
        size = len(self.record.model.states) + inputs * pending_samples(loop, inputs)
        text = (
            f"The law is evaluated every ${_STEP} {n.formulas.equals(loop.sample_time)}$ seconds, and each "
            f"input is held from ${_DELAY} {n.formulas.equals(loop.delay)}$ seconds later. Linearised at "
            "the equilibrium, one sample multiplies the states and the pending inputs by a matrix "
            rf"$\mathbf{{T}}$ of {size} rows. {_ON_CELLS if self.intervals else _BY_SQUARING} So every "
            r"eigenvalue of $\mathbf{T}$ lies inside the unit circle."
        )
        return [*blocks, prose(text, "Sampled loop.")]
