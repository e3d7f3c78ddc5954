"""A certificate as LaTeX."""

from __future__ import annotations

from typing import TYPE_CHECKING

import sympy as sp

from koopsym.errors import InputError, LimitError
from koopsym.polynomials.latex import latex_expression, latex_matrix, latex_names

if TYPE_CHECKING:
    from koopsym.sos.representation import Certificate

_MAX_BITS = 13_000  # Python refuses to print integers of more than 4300 digits


def typeset(certificate: Certificate, form: str) -> str:
    """An `aligned` environment with one term to a line. Without a proof the sign is an approximate one."""
    if form not in ("squares", "gram"):
        raise InputError(f'form must be "squares" or "gram", not {form!r}')
    names = latex_names(certificate.variables)

    def show(expression: sp.Expr) -> str:
        if any(max(abs(n.p), n.q).bit_length() > _MAX_BITS for n in expression.atoms(sp.Rational)):
            raise LimitError('the squares have numbers too long to print; use form="gram"')
        return latex_expression(expression if certificate.exact else _short(expression), names)

    def factor(expression: sp.Expr) -> str:
        plain = not expression.is_Add and not expression.could_extract_minus_sign()
        return "" if expression == 1 else show(expression) if plain else rf"\left({show(expression)}\right)"

    terms = []
    for block in certificate.blocks:
        if form == "gram":
            basis = latex_matrix(sp.Matrix(block.monomials), names)
            gram = latex_matrix(block.matrix if certificate.exact else block.matrix.applyfunc(_short), names)
            terms.append([factor(block.multiplier), rf"{basis}^{{\top}}", gram, basis])
            continue
        for weight, root in block.squares:
            square = "" if root == 1 else rf"\left({show(root)}\right)^{{2}}"
            terms.append([factor(weight), _after(weight, factor(block.multiplier)), square])
    terms += [
        [factor(cofactor), _after(cofactor, factor(h))] for cofactor, h in certificate.equalities if cofactor
    ]
    lines = [" ".join(filter(None, term)) or "1" for term in terms] or ["0"]
    relation = "=" if certificate.exact else r"\approx"
    body = " \\\\\n&\\quad + ".join(lines)
    return f"\\begin{{aligned}}\n&{show(certificate.polynomial)} \\\\\n&{relation} {body}\n\\end{{aligned}}"


def _after(first: sp.Expr, second: str) -> str:
    """`second` as a further factor; a dot keeps two numbers apart."""
    return rf"\cdot {second}" if first != 1 and second and not second.startswith(r"\left") else second


def _short(expression: sp.Expr) -> sp.Expr:
    return expression.xreplace({n: sp.Float(f"{float(n):.5g}") for n in expression.atoms(sp.Float)})
