"""How kernels are compiled, and how a cached kernel is tied to the sources that it was compiled from.

Numba checks a cached kernel against its own file only. But a kernel also holds the functions and constants that it
takes from other files, so an edit or an upgrade there would go unnoticed. Each kernel's name therefore ends in a digest
of all of bcid's sources. Numba names its cache files after the kernel, and so never finds those of other sources.
"""

import functools
import hashlib
import re
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba import extending
from numba.core import event

F = TypeVar("F", bound=Callable[..., Any])
PACKAGE = Path(__file__).parent.parent
# The name of a cache file of bcid's, with the digest of its sources.
CACHE_FILE = re.compile(r".+_from_(?P<digest>[0-9a-f]{16})-\d+\.py.+\.nb[ic]")


def _digest_of_sources() -> str:
    digest = hashlib.sha256()
    for path in sorted(PACKAGE.rglob("*.py")):
        if path.is_file():  # An editor's lock file is a link to nowhere.
            digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


SOURCES = _digest_of_sources()


@functools.cache
def _remove_outdated_kernels(folder: Path) -> None:
    """Delete the kernels that were compiled from other sources, so that the cache does not grow with each upgrade."""
    for path in folder.glob("*.nb[ic]"):
        name = CACHE_FILE.fullmatch(path.name)
        if name and name["digest"] != SOURCES:
            with suppress(OSError):  # Another process may have been first.
                path.unlink()


def _compile(function: F, flags: set[str]) -> F:
    options = {"nogil": True, "error_model": "numpy", "fastmath": flags, "no_cfunc_wrapper": True}
    function.__qualname__ += f"_from_{SOURCES}"
    try:
        compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # No cache folder is writable: slower to start, but correct.
        return numba.njit(**options)(function)
    if extending.is_jitted(compiled):  # It is not, under NUMBA_DISABLE_JIT.
        _remove_outdated_kernels(Path(compiled.stats.cache_path))
    return compiled


def kernel(function: F) -> F:
    """Compile with fused multiply-add. Every NaN check and the order of every sum stay as written."""
    return _compile(function, {"contract"})


def kernel_part(function: F) -> F:
    """As `kernel`, for a function that only kernels call. It needs no way in from Python, and so compiles sooner."""
    return extending.register_jitable(error_model="numpy", fastmath={"contract"})(function)


def summing_kernel(function: F) -> F:
    """As `kernel`, but sums may be regrouped to vectorise. For work on one whole window only."""
    return _compile(function, {"contract", "reassoc"})


class _CompilerListener(event.Listener):
    def __init__(self, tell: Callable[[str], object]) -> None:
        self._tell = tell

    def on_start(self, started: Any) -> None:
        function = started.data["dispatcher"].py_func
        if function.__module__.startswith("bcid."):
            self._tell(function.__name__.strip("_"))

    def on_end(self, ended: Any) -> None:
        """Nothing is told."""


def watch_compiler(tell: Callable[[str], object]) -> AbstractContextManager[object]:
    """Within it, `tell` gets the name of each kernel that is not in the cache, and must be compiled."""
    return event.install_listener("numba:compile", _CompilerListener(tell))
