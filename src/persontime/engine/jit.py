"""The one policy on compiling.

Importing Numba costs more than a small study does, so kernels run as plain Python until there is real work.
`PERSONTIME_JIT=always` or `never` overrides that.
"""

import hashlib
import inspect
import logging
import os
import sys
import threading
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, Generic, ParamSpec, TypeVar

import numpy as np

P = ParamSpec("P")
R = TypeVar("R")
F = TypeVar("F", bound=Callable[..., Any])

_MOST_PLAIN_STEPS = 100_000
_MOST_PLAIN_SECONDS = 1.0

_kernels: list["Kernel[..., Any]"] = []
_steps: list[Callable[..., Any]] = []
_lock = threading.Lock()
_plain_seconds = 0.0


class Kernel(Generic[P, R]):
    """A loop that is compiled when that pays."""

    def __init__(self, function: Callable[P, R]) -> None:
        self.function = function
        self._compiled: Callable[P, R] | None = None
        _kernels.append(self)

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> R:
        first = args[0]
        return self.for_work(len(first) if isinstance(first, np.ndarray) else 0)(*args, **kwargs)

    def for_work(self, steps: float) -> Callable[P, R]:
        """The form to use for about so many steps. A plain call takes the length of its first array."""
        if self._compiled is None:
            mode = os.environ.get("PERSONTIME_JIT")
            loaded = _compile_all_once.cache_info().currsize > 0
            small = steps <= _MOST_PLAIN_STEPS and _plain_seconds <= _MOST_PLAIN_SECONDS and not loaded
            if mode == "never" or (small and mode != "always"):
                return self._plain
            with _lock:
                _compile_all_once()
                self._compiled = self._compiled or _compile(self.function)
        return self._compiled

    def _plain(self, *args: P.args, **kwargs: P.kwargs) -> R:
        global _plain_seconds
        began = time.thread_time()
        # Hashing wraps around on purpose, as it does when compiled.
        with np.errstate(over="ignore"):
            result = self.function(*args, **kwargs)
        _plain_seconds += time.thread_time() - began
        return result


def step(function: F) -> F:
    """Marks a function that kernels call."""
    _steps.append(function)
    return function


@cache
def _cache_folder() -> Path | None:
    """A writable folder for this very source, since Numba does not notice a change in a function that is called."""
    from platformdirs import user_cache_path

    source = hashlib.sha256(f"{sys.version}{os.environ.get('NUMBA_BOUNDSCHECK')}".encode())
    for file in [*sorted(Path(__file__).with_name("kernels").glob("*.py")), Path(__file__).with_name("arrays.py")]:
        source.update(file.read_bytes())
    base = Path(os.environ.get("PERSONTIME_CACHE") or user_cache_path("persontime", appauthor=False))
    folder = base / source.hexdigest()[:16]
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return None
    return folder if os.access(folder, os.W_OK) else None


@cache
def _compile_all_once() -> None:
    import numba

    folder = _cache_folder()
    log = logging.getLogger("persontime")
    if folder is None:
        log.warning("Compiling the engine. To do this only once, set PERSONTIME_CACHE to a folder you can write to.")
        return
    done = folder / f"numba-{numba.__version__}"
    if not done.exists():
        log.warning("Compiling the engine for this machine. This happens once.")
        for kernel in _kernels:
            kernel._compiled = _compile(kernel.function)
        done.touch()


def _compile(function: Callable[P, R]) -> Callable[P, R]:
    import numba
    from numba.extending import register_jitable

    # A module of kernels can be imported after the others have been compiled.
    while _steps:
        register_jitable(forceinline=True, error_model="numpy", _nrt=False)(_steps.pop())
    types = {
        "Ints": numba.types.Array(numba.int64, 1, "C", readonly=True),
        "Floats": numba.types.Array(numba.float64, 1, "C", readonly=True),
        "Bytes": numba.types.Array(numba.uint8, 1, "C", readonly=True),
        "Out": numba.int64[::1],
        "int": numba.int64,
        "float": numba.float64,
        "bool": numba.boolean,
    }
    signature = tuple(types[parameter.annotation] for parameter in inspect.signature(function).parameters.values())
    folder = _cache_folder()
    users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder or "")
    try:
        compiled: Callable[P, R] = numba.njit(
            signature, nogil=True, cache=folder is not None, error_model="numpy", _nrt=False
        )(function)
    finally:
        numba.config.CACHE_DIR = users_folder
    return compiled
