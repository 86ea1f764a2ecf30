"""How much memory a run may take when it is given no limit."""

from contextlib import suppress
from pathlib import Path

_SHARE_OF_FREE_MEMORY = 0.75
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def default_budget() -> int:
    """Most of what is free at this moment, in bytes."""
    import psutil

    free = psutil.virtual_memory().available
    # A container sees the whole machine's memory, but is killed at its own limit.
    for limit in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            free = min(free, int(Path(limit).read_text(encoding="ascii")))
    return int(_SHARE_OF_FREE_MEMORY * free)
