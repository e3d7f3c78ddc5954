"""The modes of a system's linearisation that no input reaches."""

import numpy as np
import sympy as sp

from koopsym.systems.system import System

NEGLIGIBLE = 1e-9


def unreachable_modes(system: System) -> list[complex]:
    """Those eigenvalues, as shares of the size of the balanced matrix; none if there is no linearisation."""
    from scipy.linalg import matrix_balance

    columns = system.F.jacobian(system.states).row_join(system.G)
    values = columns.xreplace(dict.fromkeys(system.states, sp.S.Zero)).evalf(30)
    if not all(value.is_Number and value.is_finite and abs(value) < 1e150 for value in values):
        return []
    A, B = np.hsplit(np.array(values, dtype=float), [len(system.states)])
    A, (units, _) = matrix_balance(A, permute=False, separate=True)
    A, B = A / (np.abs(A).max() or 1), B / units[:, None]
    B = B / (np.abs(B).max(axis=0) + 1e-300)
    return [
        complex(mode)
        for mode in np.linalg.eigvals(A)
        if np.linalg.matrix_rank(np.hstack([A - mode * np.eye(len(A)), B]), NEGLIGIBLE) < len(A)
    ]
