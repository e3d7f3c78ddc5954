"""A linearisation in floating point: the modes that no input reaches, and LQR."""

from typing import NamedTuple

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


class Regulator(NamedTuple):
    """LQR's `gain` K, with u = Kx, its value xᵀPx, and the closed loop's `poles`."""

    gain: np.ndarray
    P: np.ndarray
    poles: np.ndarray


def lqr(
    A: np.ndarray, B: np.ndarray, Q: np.ndarray, R: np.ndarray, shift: float = 0, speed: float = 1
) -> Regulator | None:
    """For the cost xᵀQx + uᵀRu, with every pole left of −`shift`; None if there is none.

    Time is measured by the plant's `speed`, and the inputs by R, so the Riccati equation is well scaled.
    """
    from scipy.linalg import solve_continuous_are, solve_continuous_lyapunov

    shifted = (A + shift * np.eye(len(A))) / speed
    try:
        root = np.linalg.cholesky(np.linalg.inv(R))
        if B.any():
            P = solve_continuous_are(shifted, B @ root / speed, Q, np.eye(len(R))) / speed
        elif np.linalg.eigvals(shifted).real.max() < 0:
            P = solve_continuous_lyapunov(shifted.T, -Q) / speed
        else:
            return None
        gain = -root @ root.T @ B.T @ P
        poles = np.linalg.eigvals(A + B @ gain)
    except (np.linalg.LinAlgError, ValueError):
        return None
    return Regulator(gain, P, poles) if poles.real.max() < -shift else None
