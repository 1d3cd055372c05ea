"""Array types, and the one way in which kernels are compiled.

Docstrings name axes the same way throughout: token, row (of a batch), vocab, place, symbol, seed, curve.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Ints = NDArray[np.integer[Any]]
Floats = NDArray[np.floating[Any]]
Flags = NDArray[np.bool_]
Words = NDArray[np.uint64]
Blocks = NDArray[np.uint64]  # [n, 2]: AES blocks, as two little-endian words

_Kernel = TypeVar("_Kernel", bound=Callable[..., Any])


def compiled(kernel: _Kernel) -> _Kernel:
    """Compile on first use. No fast-math: every machine must get the same sums.

    Kernels are plain loops over arrays that the caller allocates, since each NumPy function used inside one adds
    up to seconds to a cold start. numba keeps the result beside the source, or else in the user's cache.
    """
    options: dict[str, Any] = {"nogil": True, "no_cfunc_wrapper": True, "error_model": "numpy"}
    try:
        return cast(_Kernel, numba.njit(cache=True, **options)(kernel))
    except RuntimeError:  # neither can be written, as in a read-only container
        return cast(_Kernel, numba.njit(**options)(kernel))
