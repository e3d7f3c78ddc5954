"""The errors that koopsym raises on purpose."""


class KoopsymError(Exception):
    """Base of every deliberate error."""


class InputError(KoopsymError, ValueError):
    """The data, a file or an argument cannot be used; the message names the cause."""


class LimitError(InputError):
    """The request is beyond a stated limit of size, degree or memory."""


class SolverUnavailableError(InputError):
    """The requested solver is not installed or has no licence."""
