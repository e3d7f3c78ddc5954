"""Every intermediate between the model and p, as sympy."""

import re
from functools import cached_property

import sympy as sp

from koopsym.certificate.plant import closed_loop
from koopsym.certificate.record import Record
from koopsym.errors import InputError, LimitError
from koopsym.polynomials import Poly, degree, lie_derivative
from koopsym.polynomials.basis import Basis
from koopsym.polynomials.circles import circles_of
from koopsym.polynomials.rings import to_coefficient
from koopsym.systems.operators import Operators


class Derivation:
    """The steps from F, G, a, b and c to p = b ∇·v − α ∇b·v, for the stated model.

    With angles they hold sines and cosines, derivatives are in the angles, and a coefficient of the model
    that is irrational is rounded as in the proof.

    Attributes:
        a, b, ab: polynomials. c, bc: columns with one polynomial per input.
        v: the column aF + Gc.
        div_F, div_v, div_bv: ∇·F, ∇·v and ∇·(bv). div_G: the column of the ∇·Gⱼ.
        b_div_v, alpha_grad_b_v: the two terms of p. p: their difference.
        basis: Ψ, large enough for ab and bc. C_x, C_a, C_c, C_ab, C_bc: coefficients in it, one column each.
        operators, P_terms, constraint: the same p by the paper's route, through its operators Pⱼ.
    """

    def __init__(self, record: Record) -> None:
        (a, *c), b, columns = record.weights(), record.b, record.plant.nominal
        if record.density is None or record.density.alpha is None:
            raise InputError("this result has no density to derive; its certificate is that b decreases")
        self._states, self._degree = record.model.states, degree(b) + max(map(degree, [a, *c]))
        self._model, self._has_angles = record.model, bool(record.angles)
        self._field_degree = max(1, *(degree(entry) for field in columns for entry in field.components))
        circles, rates = circles_of(self._states, record.angles), closed_loop(columns, [a, *c])
        v, divergence = circles.field(rates), circles.divergence

        def written(poly: Poly) -> sp.Expr:
            return circles.lower(poly.as_expr())

        def column(polys: list[Poly]) -> sp.ImmutableMatrix:
            return sp.ImmutableMatrix(len(polys), 1, list(map(written, polys)))

        self.a, self.b, self.ab, self.alpha = written(a), written(b), written(a * b), record.density.alpha
        self.c, self.bc, self.v = column(c), column([b * entry for entry in c]), column(v)
        self.div_F = written(columns[0].divergence)
        self.div_G = column([field.divergence for field in columns[1:]])
        self.div_v, self.div_bv = written(divergence(v)), written(divergence([b * entry for entry in v]))
        first, second = b * divergence(v), lie_derivative(rates, b) * to_coefficient(self.alpha)
        self.b_div_v, self.alpha_grad_b_v, self.p = written(first), written(second), written(first - second)

    def _require_monomials(self) -> None:
        if self._has_angles:
            raise InputError(
                "with angles the derivation has no basis, coefficients or operators, since they are for "
                "monomials in the states; it has every step from a, b and c to p"
            )

    @cached_property
    def basis(self) -> Basis:
        """Ψ."""
        self._require_monomials()
        return Basis(self._states, self._degree)

    @property
    def C_x(self) -> sp.ImmutableMatrix:
        """x = C_xᵀΨ."""
        return self._coefficients(list(self._states))

    @property
    def C_a(self) -> sp.ImmutableMatrix:
        """a = C_aᵀΨ."""
        return self._coefficients([self.a])

    @property
    def C_c(self) -> sp.ImmutableMatrix:
        """c = C_cᵀΨ."""
        return self._coefficients(list(self.c))

    @property
    def C_ab(self) -> sp.ImmutableMatrix:
        """ab = C_abᵀΨ."""
        return self._coefficients([self.ab])

    @property
    def C_bc(self) -> sp.ImmutableMatrix:
        """bc = C_bcᵀΨ."""
        return self._coefficients(list(self.bc))

    @cached_property
    def operators(self) -> Operators:
        """The model's operators, on a dictionary that is longer than `basis`: they are exact on ab and bc."""
        self._require_monomials()
        return self._model.operators(self._degree + self._field_degree - 1)

    @cached_property
    def P_terms(self) -> dict[str, sp.Expr]:
        """Each product CᵀPⱼΨ of the paper's constraint, by its formula: for a and c, then ab and bc."""
        operators, inputs, terms = self.operators, range(1, len(self.c) + 1), {}
        for first, stem, weights in (("a", "c", [self.a, *self.c]), ("ab", "bc", [self.ab, *self.bc])):
            for j, name in enumerate([first, *(f"{stem}{k}" for k in inputs)]):
                product = operators.coefficients(weights[j]).T * operators.P[j] * operators.Psi
                terms[f"C_{name}^T P_{j} Psi"] = sp.expand(product[0])
        return terms

    @cached_property
    def constraint(self) -> sp.Expr:
        """(1 + α) b (C_aᵀP₀Ψ + Σ C_cⱼᵀPⱼΨ) − α (C_abᵀP₀Ψ + Σ C_bcⱼᵀPⱼΨ), multiplied out. It equals `p`."""
        terms, half = list(self.P_terms.values()), len(self.c) + 1
        return sp.expand(
            (1 + self.alpha) * self.b * sp.Add(*terms[:half]) - self.alpha * sp.Add(*terms[half:])
        )

    def _shown_constraint(self) -> tuple[dict[str, sp.Expr], str, str]:
        """`P_terms` and the constraint's two sums; nothing where the operators would be too large."""
        if self._has_angles:
            return {}, "", ""
        try:
            names, half = list(self.P_terms), len(self.c) + 1
        except LimitError:
            return {}, "", ""
        return self.P_terms, " + ".join(names[:half]), " + ".join(names[half:])

    def _coefficients(self, polynomials: list[sp.Expr]) -> sp.ImmutableMatrix:
        empty = sp.ImmutableMatrix.zeros(len(self.basis), 0)
        return sp.ImmutableMatrix.hstack(empty, *map(self.basis.coefficients, polynomials))

    def __repr__(self) -> str:
        names = ("a", "b", "alpha", "c", "v", "div_v", "b_div_v", "alpha_grad_b_v", "p")
        values = (getattr(self, name) for name in names)
        lines = [f"{n} = {list(v) if v.is_Matrix else v}" for n, v in zip(names, values, strict=True)]
        terms, weights, products = self._shown_constraint()
        if terms:
            lines += [f"{name} = {value}" for name, value in terms.items()]
            lines.append(f"constraint = (1 + alpha) b ({weights}) - alpha ({products}) = {self.constraint}")
        return "\n".join(lines)

    def _repr_latex_(self) -> str:
        from koopsym.polynomials.latex import latex_side

        rows = [("a", self.a), ("b", self.b), (r"\alpha", self.alpha)]
        rows += [(f"{name}_{{{i}}}", e) for name in "cv" for i, e in enumerate(getattr(self, name), start=1)]
        rows += [(r"b\,\nabla\cdot v", self.b_div_v), (r"\alpha\,\nabla b\cdot v", self.alpha_grad_b_v)]
        terms, weights, products = self._shown_constraint()
        rows += [(_typeset(name), value) for name, value in terms.items()]
        lines = [f"{name} &{latex_side(value)}" for name, value in [*rows, ("p", self.p)]]
        if terms:
            lines.append(rf"&= (1 + \alpha)\,b\,({_typeset(weights)}) - \alpha\,({_typeset(products)})")
        return r"$$\begin{aligned}" + r" \\ ".join(lines) + r"\end{aligned}$$"


def _typeset(products: str) -> str:
    return re.sub(r"C_([abc]+)(\d*)\^T P_(\d+) Psi", r"C_{\1_{\2}}^\\top P_{\3} \\Psi", products)
