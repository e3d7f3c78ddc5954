"""Variable and coefficient scaling. It touches only the floats that a solver sees, never the exact data."""

import math

import numpy as np
from flint import fmpq

from koopsym.sos.algebra.terms import Terms
from koopsym.sos.compile.bases import exponent_array
from koopsym.sos.compile.form import Form
from koopsym.sos.compile.statement import Statement

_REGION_WEIGHT = 30.0  # a region says how large the variables are; other coefficients only hint at it
_RIDGE = 1e-3
_SWEEPS = 12


def element_scales(form: Form) -> np.ndarray:
    """For each basis monomial, the expected square root of its diagonal Gram entry."""
    statement = form.statement
    count = len(statement.variables)
    table = _Table(statement)
    logs = table.variable_logs()
    sizes = table.identity_logs(logs)
    scales = np.ones(len(form.elements))
    for block in form.blocks:
        multiplier = form.multiplier(block)
        peak = max(exponent_array(multiplier, count) @ logs + [_log(value) for value in multiplier.values()])
        exponents = exponent_array((next(iter(form.elements[a])) for a in block.members), count)
        scales[list(block.members)] = np.exp((sizes[block.identity] - peak) / 2 - exponents @ logs)
    return scales


def variable_sizes(statement: Statement) -> np.ndarray:
    """The variables' likely sizes."""
    return np.exp(_Table(statement).variable_logs())


def _log(value: fmpq) -> float:
    return math.log(abs(int(value.p))) - math.log(int(value.q))


class _Table:
    """Every term of every polynomial of a statement, as arrays."""

    CONSTANT, REGION = -1, -2

    def __init__(self, statement: Statement) -> None:
        polynomials: list[tuple[int, int, Terms]] = []
        for number, identity in enumerate(statement.identities):
            polynomials.append((number, self.CONSTANT, identity.constant))
            polynomials += [(number, index, part) for index, part in identity.parts.items()]
            polynomials += [(number, self.REGION, g) for g in (*identity.inequalities, *identity.equalities)]
        polynomials = [entry for entry in polynomials if entry[2]]
        self.identities = len(statement.identities)
        self.identity = np.array([entry[0] for entry in polynomials], dtype=int)
        self.owner = np.array([entry[1] for entry in polynomials], dtype=int)
        self.lengths = np.array([len(entry[2]) for entry in polynomials], dtype=int)
        self.starts = np.cumsum(self.lengths) - self.lengths
        keys = (key for entry in polynomials for key in entry[2])
        self.exponents = exponent_array(keys, len(statement.variables)).astype(float)
        values = [float(value) for entry in polynomials for value in entry[2].values()]
        self.logs = np.log(np.abs(values))

    def variable_logs(self) -> np.ndarray:
        """Logarithms of the variables' sizes that even out the coefficients within each polynomial."""
        count = self.exponents.shape[1]
        logs = np.zeros(count)
        if not len(self.starts) or not count:
            return logs
        parts = max(1, int(np.count_nonzero(self.owner >= 0)))
        share = np.where(self.owner >= 0, 1 / parts, np.where(self.owner == self.REGION, _REGION_WEIGHT, 1))
        weights = base = np.repeat(share / self.lengths, self.lengths)
        for _ in range(4):
            exponents, sizes = (
                self._centred(self.exponents, weights),
                self._centred(self.logs[:, None], weights),
            )
            weighted = exponents.T * weights
            logs = -np.linalg.solve(weighted @ exponents + _RIDGE * np.eye(count), weighted @ sizes)[:, 0]
            # Terms far below the largest are negligible, and should not pull the fit.
            scaled = self.logs + self.exponents @ logs
            deficit = np.repeat(np.maximum.reduceat(scaled, self.starts), self.lengths) - scaled
            weights = base / (1 + (deficit / 6) ** 4)
        return logs

    def identity_logs(self, variable_logs: np.ndarray) -> np.ndarray:
        """The logarithm of each identity's size, fitted together with the sizes of the decision scalars."""
        if not len(self.starts):
            return np.zeros(self.identities)
        peaks = np.maximum.reduceat(self.logs + self.exponents @ variable_logs, self.starts)
        known, anchor = np.zeros(self.identities), np.zeros(self.identities)
        constant, part = self.owner == self.CONSTANT, self.owner >= 0
        known[self.identity[constant]], anchor[self.identity[constant]] = 1, peaks[constant]
        identity, owner, peaks = self.identity[part], self.owner[part], peaks[part]
        if not len(owner):
            return anchor
        per_identity = np.bincount(identity, minlength=self.identities)
        per_owner = np.maximum(np.bincount(owner), 1)
        sizes = anchor
        for _ in range(_SWEEPS):
            scalars = np.bincount(owner, sizes[identity] - peaks) / per_owner
            implied = np.bincount(identity, peaks + scalars[owner], self.identities) / np.maximum(
                per_identity, 1
            )
            sizes = (anchor + implied) / np.maximum(known + (per_identity > 0), 1)
        return sizes

    def _centred(self, columns: np.ndarray, weights: np.ndarray) -> np.ndarray:
        means = np.add.reduceat(columns * weights[:, None], self.starts)
        return columns - np.repeat(
            means / np.add.reduceat(weights, self.starts)[:, None], self.lengths, axis=0
        )
