"""Ctrl-C during a call into a solver's native code."""

import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import TypeVar

T = TypeVar("T")


def interruptibly(work: Callable[[], T], cancel: Callable[[], None]) -> T:
    """Run `work` in a thread, so that this one can take a KeyboardInterrupt at once and call `cancel`."""
    future: Future[T] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    try:
        threading.Thread(target=run, daemon=True).start()
        while not wait([future], timeout=0.1).done:
            pass
    except BaseException:
        cancel()
        raise
    return future.result()
