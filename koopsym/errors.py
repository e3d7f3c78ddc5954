"""The errors that koopsym raises on purpose."""


class KoopsymError(Exception):
    """Base of every deliberate error."""


class InputError(KoopsymError, ValueError):
    """The data, a file or an argument cannot be used; the message names the cause."""


class LimitError(InputError):
    """The request is beyond a stated limit of size, degree or memory."""


class SolverUnavailableError(InputError):
    """The requested solver is not installed or has no licence."""


def require_executor(executor: object) -> None:
    """Refuse an `executor` argument that is neither None nor an executor."""
    if executor is not None and not hasattr(executor, "submit"):
        raise InputError(f"executor must be a concurrent.futures.Executor, not {type(executor).__name__}")
