"""QR factorisation in chunks, in this process or on an executor."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future
from typing import TypeVar

import numpy as np

T = TypeVar("T")
CHUNK = 8192
_IN_FLIGHT = 16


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


def in_order(
    function: Callable[..., T], tasks: Iterable[tuple[object, ...]], executor: Executor | None
) -> Iterator[T]:
    """`function(*task)` for each task. Few are submitted ahead, which keeps memory flat."""
    if executor is None:
        yield from (function(*task) for task in tasks)
        return
    pending: deque[Future[T]] = deque()
    try:
        for task in tasks:
            pending.append(executor.submit(function, *task))
            if len(pending) == _IN_FLIGHT:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()
