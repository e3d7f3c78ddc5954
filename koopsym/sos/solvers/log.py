"""Where a solver's own log goes."""

import io
import logging
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TextIO

_LOGGER = logging.getLogger("koopsym.solver")
_LOCK = threading.Lock()


class Log(io.StringIO):
    """A stream that passes each line to the logger `koopsym.solver`, and to standard error if `shown`."""

    def __init__(self, shown: bool) -> None:
        super().__init__()
        self._shown, self._unfinished = shown, ""

    @classmethod
    def if_wanted(cls, shown: bool) -> "Log | None":
        return cls(shown) if shown or _LOGGER.isEnabledFor(logging.DEBUG) else None

    def write(self, text: str) -> int:
        *lines, self._unfinished = (self._unfinished + text).split("\n")
        for line in lines:
            _LOGGER.debug("%s", line)
            if self._shown:
                print(line, file=sys.stderr, flush=True)
        return len(text)


class _Router:
    """Stands in for `stream`, and passes to it all that is not written by a thread in `sinks`."""

    def __init__(self, stream: TextIO | None) -> None:
        self.stream = stream
        self.sinks: dict[int, TextIO | None] = {}

    def write(self, text: str) -> int:
        if (sink := self.sinks.get(thread := threading.get_ident())) is None:
            return len(text) if self.stream is None else self.stream.write(text)
        self.sinks[thread] = None  # a logging handler may print in turn
        try:
            return sink.write(text)
        finally:
            self.sinks[thread] = sink

    def flush(self) -> None:
        if self.stream is not None:
            self.stream.flush()

    def __getattr__(self, name: str) -> Any:
        return getattr(self.stream, name)


_router = _Router(None)  # kept between uses: `print` in another thread holds no reference to its stream


@contextmanager
def printing_to(sink: TextIO) -> Iterator[None]:
    """Send what this thread prints to `sink`. All threads share `sys.stdout`, so the last one restores it."""
    global _router
    with _LOCK:
        if sys.stdout is not _router and sys.stdout is not _router.stream:
            _router = sys.stdout if isinstance(sys.stdout, _Router) else _Router(sys.stdout)
        sys.stdout = router = _router
        router.sinks[threading.get_ident()] = sink
    try:
        yield
    finally:
        with _LOCK:
            del router.sinks[threading.get_ident()]
            if not router.sinks and sys.stdout is router:
                sys.stdout = router.stream
