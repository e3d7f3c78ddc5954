"""The `koopsym` command: it turns every outcome into a message and an exit status."""

import io
import os
import sys
from collections.abc import Sequence

from koopsym.cli.arguments import parse
from koopsym.cli.terminal import complain
from koopsym.errors import KoopsymError

_BAD_INPUT = 2
_INTERRUPTED = 130
_PIPE_CLOSED = 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command in `argv`, or on the command line, and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        arguments = parse(sys.argv[1:] if argv is None else argv)
        from koopsym.cli.commands import COMMANDS

        status = COMMANDS[arguments.command](arguments)
        sys.stdout.flush()
        return status
    except SystemExit as stop:
        return int(stop.code or 0)
    except KeyboardInterrupt:
        complain("interrupted")
        return _INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python complains again at exit
        return _PIPE_CLOSED
    except KoopsymError as error:
        complain(f"error: {error}")
    except MemoryError:
        complain("error: out of memory; reduce the degrees, the number of states or the data")
    except Exception as error:
        if os.environ.get("KOOPSYM_DEBUG"):
            raise
        complain(f"internal error ({type(error).__name__}: {error}); set KOOPSYM_DEBUG=1 to see where")
    return _BAD_INPUT
