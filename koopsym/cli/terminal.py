"""Messages and progress. Text from files is printed as text: no markup, no control characters."""

import logging
import shutil
import sys
import textwrap
import time
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager

_QUIET_SECONDS = 2.0


def plain(text: str) -> str:
    """`text` with control characters spelled out, so that it cannot rewrite the screen."""
    return "".join(ascii(char)[1:-1] if unicodedata.category(char) == "Cc" else char for char in text)


def show(sections: Iterable[tuple[str, list[str]]]) -> None:
    """Print titled groups of lines. They are wrapped for a terminal, and left whole for a pipe."""
    interactive = sys.stdout.isatty()
    width = min(shutil.get_terminal_size().columns, 110) if interactive else sys.maxsize
    for title, lines in sections:
        if not lines:
            continue
        if interactive:
            from rich.console import Console

            Console().print(title, style="bold red" if "WARNING" in title else "bold", highlight=False)
        else:
            print(title)
        for line in map(plain, lines):
            print(
                textwrap.fill(
                    line, width, initial_indent="  ", subsequent_indent="    ", break_long_words=False
                )
            )


def complain(message: str) -> None:
    """Print an error."""
    print("koopsym:", "\n".join(map(plain, message.splitlines())), file=sys.stderr)


class _Relay(logging.Handler):
    def __init__(self, report: Callable[[str], None]) -> None:
        super().__init__(logging.INFO)
        self._report = report

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno >= logging.WARNING:  # now, while the long work can still be stopped
            complain(f"warning: {record.getMessage()}")
        else:
            self._report(plain(record.getMessage()))


@contextmanager
def progress() -> Iterator[None]:
    """Show what the library is doing: a spinner on a terminal, otherwise a line every few seconds."""
    with ExitStack() as stack:
        if sys.stderr.isatty():
            from rich.console import Console
            from rich.text import Text

            status = stack.enter_context(Console(stderr=True).status("working"))
            handler = _Relay(lambda message: status.update(Text(message)))
        else:
            handler = _Relay(_occasional_lines())
        logger = logging.getLogger("koopsym")
        stack.callback(logger.setLevel, logger.level)
        stack.callback(logger.removeHandler, handler)
        logger.setLevel(logging.INFO)
        logger.addHandler(handler)
        yield


def _occasional_lines() -> Callable[[str], None]:
    start = last = time.monotonic()

    def report(message: str) -> None:
        nonlocal last
        if (now := time.monotonic()) - last >= _QUIET_SECONDS:
            print(f"[{now - start:.0f} s] {message}", file=sys.stderr, flush=True)
            last = now

    return report
