import pytest
import sympy as sp


@pytest.fixture(scope="session")
def check_identity():
    """Checks with plain sympy that a certificate writes `polynomial` as squares on the given region."""

    def check(certificate, polynomial, inequalities=(), equalities=()):
        variables = certificate.variables or (sp.Dummy(),)
        remainder = sp.Poly(polynomial, *variables, domain="QQ")
        for block in certificate.blocks:
            assert block.multiplier.expand() in [1, *map(sp.expand, inequalities)]
            for weight, root in block.squares:
                assert weight.is_Rational and weight > 0
                remainder -= sp.Poly(weight * block.multiplier, *variables) * sp.Poly(root, *variables) ** 2
        for cofactor, equality in certificate.equalities:
            assert equality in map(sp.expand, equalities)
            remainder -= sp.Poly(cofactor * equality, *variables)
        assert remainder.is_zero and remainder.domain.is_Exact

    return check
