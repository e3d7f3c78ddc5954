"""The errors that koopsym raises on purpose."""

from typing import Any


class Interrupted(KeyboardInterrupt):
    """Ctrl-C stopped a search that had already verified a certificate, which is its `result`."""

    def __init__(self, result: Any) -> None:
        super().__init__(
            "the search was interrupted; this error's `result` is a certificate that it had verified"
        )
        self.result = result


class KoopsymError(Exception):
    """Base of every deliberate error."""


class InputError(KoopsymError, ValueError):
    """The data, a file or an argument cannot be used; the message names the cause."""


class LimitError(InputError):
    """The request is beyond a stated limit of size, degree or memory."""


class SolverUnavailableError(InputError):
    """The requested solver is not installed or has no licence."""
