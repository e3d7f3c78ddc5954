"""python-flint's working precision, which all threads share."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from flint import ctx

_LOCK = threading.RLock()


@contextmanager
def working_precision(bits: int) -> Iterator[None]:
    """Threads take turns, or one would restore the precision that another had set."""
    with _LOCK, ctx.workprec(bits):
        yield
