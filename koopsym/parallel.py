"""Tasks on an executor, with the same results in the same order as without one."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future
from typing import TypeVar

from koopsym.errors import InputError

T = TypeVar("T")
_IN_FLIGHT = 16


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


def require_executor(executor: object) -> None:
    """Refuse an `executor` argument that is neither None nor an executor."""
    if executor is not None and not hasattr(executor, "submit"):
        raise InputError(f"executor must be a concurrent.futures.Executor, not {type(executor).__name__}")
