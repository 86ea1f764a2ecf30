"""What a run may use."""

import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypedDict

from persontime.errors import StudyError, did_you_mean
from persontime.memory import default_budget

_SIZE = re.compile(r"\s*([0-9]{1,9}(?:\.[0-9]{1,9})?)\s*([kmgt])(i?)b?\s*", re.IGNORECASE)


def silent(stage: str, done: int, total: int) -> None:
    """Progress that goes unseen."""


class ResourceOptions(TypedDict, total=False):
    """What `run`, `check`, `explain` and `export` may use."""

    threads: int | None
    """How many threads to run. By default, one for each core."""
    memory: str | int | None
    """The most memory to use, such as `"4GB"`. By default, three quarters of what is free."""
    spill_to: str | os.PathLike[str] | None
    """The folder for rows that do not fit in memory. By default, the system's temporary folder."""
    spark: Any
    """A SparkSession, or the address of a Spark master, to run on."""
    cache: str | os.PathLike[str] | None
    """A folder in which to keep the files' rows, typed and grouped by person, for later runs. It holds patient data."""


@dataclass(frozen=True)
class Resources:
    """The threads, memory, disk and cluster of a run, and whom it tells how far it has come."""

    threads: int | None = None
    progress: Callable[[str, int, int], None] = silent
    memory: str | int | None = None
    spill_to: str | os.PathLike[str] | None = None
    spark: Any = None
    cache: str | os.PathLike[str] | None = None
    # Gives the folder from which a path starts, in place of the study's. It may refuse the path.
    folder_of: Callable[[Path], Path] | None = None

    def __post_init__(self) -> None:
        if self.threads is not None and not (isinstance(self.threads, int) and self.threads >= 1):
            raise StudyError(f"threads must be a whole number, 1 or more, not {self.threads!r}.")
        if self.memory is not None:
            _in_bytes(self.memory)
        if self.spill_to is not None and not Path(self.spill_to).is_dir():
            raise StudyError(f"There is no folder {self.spill_to} to spill to. Create it, or name another.")
        if self.cache is not None and not (isinstance(self.cache, str | os.PathLike) and os.fspath(self.cache)):
            raise StudyError(f"cache must be the path of a folder, not {self.cache!r}.")

    @property
    def workers(self) -> int:
        """How many threads to run."""
        available = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        return self.threads or available or 1

    @property
    def budget(self) -> int:
        """The most memory to use, in bytes."""
        return default_budget() if self.memory is None else _in_bytes(self.memory)

    @property
    def unused(self) -> int:
        """How much of that is left at this moment."""
        import psutil

        return self.budget if self.memory is None else max(self.budget - int(psutil.Process().memory_info().rss), 0)


def resources_of(options: ResourceOptions) -> Resources:
    """The resources that a user's keyword arguments ask for."""
    for name in options:
        if name not in ResourceOptions.__annotations__:
            raise TypeError(f'There is no argument "{name}". {did_you_mean(name, ResourceOptions.__annotations__)}')
    return Resources(**options)


def _in_bytes(memory: str | int) -> int:
    size = memory if isinstance(memory, int) else 0
    if isinstance(memory, str) and (match := _SIZE.fullmatch(memory)):
        size = int(float(match[1]) * (1024 if match[3] else 1000) ** ("kmgt".index(match[2].lower()) + 1))
    if size < 1000:
        raise StudyError(f'memory must be an amount with its unit, such as "4GB" or "500MB", not {memory!r}.')
    return size
