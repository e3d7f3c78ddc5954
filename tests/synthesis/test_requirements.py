"""A requirement that is written once reaches the descent, the SOS program, the verifier and the write-up."""

from dataclasses import replace

import numpy as np
import pytest
import sympy as sp

import koopsym as ks
from koopsym.certificate import FreeTerm, claims
from koopsym.certificate.claims.claim import Claim, Domain, Requirement
from koopsym.certificate.estimates.extent import ranges
from koopsym.export.document import claims as wordings
from koopsym.export.document.claims.base import Wording
from koopsym.export.document.typeset.blocks import prose

x, y = sp.symbols("x y")
CART = ks.System([x, y], [y, x], [0, 1])
OPTIONS = {"box": 3, "scope": "regional", "b_degree": 2}
ROUTES = [{}, {"alpha": 20}, {"input_limit": 30, "saturate": True}]


class StaysRight(Requirement):
    """The region lies in x ≥ −1/2."""

    def inequalities(self):
        ring = self.statement.b.ring
        yield Claim("right", Domain.REGION, 2 * ring.gens[0] + 1, symbol="H")


class PushesOnALine(Requirement):
    """On the line x = 1 the input is at most −8, and so is not elsewhere."""

    def inequalities(self):
        (a, c), line = self.weights, self.statement.b.ring.gens[0] - 1
        yield Claim("push", Domain.REGION, -c - a * 8, on=(line,), symbol="P", labels=("h",))


def require(monkeypatch, requirement):
    class Worded(Wording):
        kind = requirement

        def proof(self):
            return [prose("It holds:", "Further requirement."), *self.identities.shown(self.claims)]

    monkeypatch.setattr(claims, "KINDS", [*claims.KINDS, requirement])
    monkeypatch.setattr(wordings, "_KINDS", (*wordings._KINDS, Worded))


@pytest.mark.parametrize("options", ROUTES, ids=["descent", "density program", "clipped"])
def test_a_new_inequality_bounds_the_region(options, monkeypatch):
    earlier = ks.synthesize(CART, **OPTIONS, **options)
    require(monkeypatch, StaysRight)
    result = ks.synthesize(CART, **OPTIONS, **options)
    assert (
        -0.5 <= ranges(result.b, result.level)[0, 0] < -0.47 and ranges(earlier.b, earlier.level)[0, 0] < -2
    )
    assert [check.name for check in ks.verify(earlier).failures] == ["right"] and ks.verify(result)
    assert r"\mathsf{H} &=" in result.latex("full").split("Further requirement.")[1]
    assert "``right''" in result.latex("theorem")


@pytest.mark.parametrize("options", ROUTES[:2], ids=["descent", "density program"])
def test_a_new_inequality_may_hold_only_where_an_equation_does(options, monkeypatch):
    require(monkeypatch, PushesOnALine)
    result = ks.synthesize(CART, **OPTIONS, **options)
    b, law = (sp.lambdify(y, part.subs(x, 1)) for part in (result.density.b, result.controller[0]))
    line = np.linspace(-3, 3, 601)
    inside = line[b(line) <= float(result.level)]
    assert len(inside) > 100 and law(inside).max() <= -8 and ks.verify(result)
    assert r"\mathsf{h}" in result.latex("gram")
    free = [term for term in result.proofs["push"] if isinstance(term, FreeTerm)]
    assert [term.multiplier for term in free] == [x - 1]

    # The same terms prove nothing once the set has an inequality in the equation's place.
    (claim,) = PushesOnALine(result, result.weights()).claims()
    monkeypatch.setattr(PushesOnALine, "claims", lambda self: [claim._replace(on=(), where=claim.on)])
    (failure,) = ks.verify(replace(result)).failures
    assert failure.name == "push" and "free sign" in failure.detail
