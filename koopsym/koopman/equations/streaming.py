"""QR factorisation in chunks."""

import numpy as np

CHUNK = 8192


def triangle(matrix: np.ndarray) -> np.ndarray:
    """The square R of `matrix` = QR, which has the same least-squares solutions and residuals."""
    from scipy.linalg.lapack import dgeqrt

    rows, columns = matrix.shape
    factor = np.zeros((columns, columns))
    if size := min(rows, columns):
        # The recursive routine is several times faster than dgeqrf on tall, thin matrices.
        factor[:size] = np.triu(dgeqrt(min(size, 32), matrix)[0][:size])
    return factor


def triangle_top(design: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """`triangle` of both side by side, without its residual block, for less work. Both are overwritten."""
    from scipy.linalg.lapack import dgemqrt, dgeqrt

    rows, columns = design.shape
    size, factor = min(rows, columns), np.zeros((columns + targets.shape[1],) * 2)
    reflectors, blocks, _ = dgeqrt(min(size, 32), design, overwrite_a=True)
    factor[:size, :columns] = np.triu(reflectors[:size])
    rotated = dgemqrt(reflectors[:, :size], blocks, targets, trans="T", overwrite_c=True)[0]
    factor[:size, columns:] = rotated[:size]
    return factor


def merged(factor: np.ndarray | None, other: np.ndarray) -> np.ndarray:
    """The R of two sets of rows together, from the R of each."""
    from scipy.linalg.lapack import dtpqrt

    return other if factor is None else dtpqrt(len(other), min(len(other), 32), factor, other)[0]


def ranges(count: int, size: int = CHUNK) -> list[slice]:
    """Consecutive ranges of about equal length, at most `size`, that cover `count` rows."""
    pieces = -(-count // size)
    return [slice(count * k // pieces, count * (k + 1) // pieces) for k in range(pieces)]
