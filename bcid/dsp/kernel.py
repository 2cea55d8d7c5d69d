"""How kernels are compiled, and the memory that they work in."""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
F = TypeVar("F", bound=Callable[..., Any])


def aligned_zeros(*shape: int) -> Array:
    """Zeros that start on a cache line. A vector store that straddles two lines takes twice as long."""
    spare = np.zeros(math.prod(shape) + 8)
    skip = -spare.ctypes.data % 64 // 8
    return spare[skip : skip + math.prod(shape)].reshape(shape)


def _compile(function: F, flags: set[str]) -> F:
    options = {"nogil": True, "error_model": "numpy", "fastmath": flags}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # No cache folder is writable: slower to start, but correct.
        return numba.njit(**options)(function)


def kernel(function: F) -> F:
    """Compile with fused multiply-add. Every NaN check and the order of every sum stay as written."""
    return _compile(function, {"contract"})


def summing_kernel(function: F) -> F:
    """As `kernel`, but sums may be regrouped to vectorise. For work on one whole window only."""
    return _compile(function, {"contract", "reassoc"})
