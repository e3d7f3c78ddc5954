"""Where a solver's own log goes."""

import io
import logging
import sys

_LOGGER = logging.getLogger("koopsym.solver")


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
