"""One BLAS thread: numpy's and scipy's pools wait on each other, and threads change the last digits."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import scipy.linalg  # noqa: F401  (the controller finds only libraries that are loaded)
from threadpoolctl import ThreadpoolController

_CONTROLLER = ThreadpoolController()
_LOCK = threading.Lock()
_LIMIT = ExitStack()
_users = 0


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The limit holds for the whole process, so the last of several concurrent users lifts it."""
    global _users
    with _LOCK:
        if not _users:
            held, released = threading.Event(), threading.Event()
            holder = threading.Thread(target=_hold, args=(held, released), daemon=True)
            holder.start()
            _LIMIT.callback(holder.join)
            _LIMIT.callback(released.set)
            held.wait()
        _users += 1
    try:
        with _CONTROLLER.limit(limits=1, user_api="blas"):  # some libraries keep a limit for each thread
            yield
    finally:
        with _LOCK:
            _users -= 1
            if not _users:
                _LIMIT.close()


def _hold(held: threading.Event, released: threading.Event) -> None:
    """threadpoolctl lets only the thread that set a shared limit lift it, and the first user may be gone."""
    try:
        with _CONTROLLER.limit(limits=1, user_api="blas"):
            held.set()
            released.wait()
    finally:
        held.set()
