"""Refusal of work that would not fit in this machine's memory."""

import os
from contextlib import suppress
from pathlib import Path

from koopsym.errors import LimitError

_ASSUMED_BYTES = 8 * 2**30
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def machine_memory() -> int:
    """Physical memory in bytes, or the container's limit if that is lower."""
    total = _ASSUMED_BYTES
    with suppress(AttributeError, ValueError, OSError):  # Windows has no sysconf
        total = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    for limit in _CONTAINER_LIMITS:
        with suppress(ValueError, OSError):
            total = min(total, int(Path(limit).read_text()))
    return total


def require_memory(bytes_needed: float, what: str, advice: str) -> None:
    """Raise `LimitError` if `what` needs more than four fifths of the memory; `advice` is what to reduce."""
    available = machine_memory()
    if bytes_needed > 0.8 * available:
        raise LimitError(
            f"{what} would need about {bytes_needed / 1e9:,.1f} GB, and this machine has "
            f"{available / 1e9:.1f} GB; {advice}"
        )
