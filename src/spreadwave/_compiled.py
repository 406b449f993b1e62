"""The one way in which hot loops are compiled. Importing this module loads numba.

Numba's cache notices changes to an entry point's own file only. After editing a helper, delete `__pycache__`.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

F = TypeVar("F", bound=Callable[..., Any])

# The loops allocate nothing. Without reference counts they compile and run about twice as fast.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}


def compiled(function: F) -> F:
    """An entry point from Python, cached on disk, that lets other threads run."""
    options = {**_OPTIONS, "nogil": True, "fastmath": False}
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # Neither the package's folder nor the user's cache is writable.
        return cast(F, numba.njit(**options)(function))


def helper(function: F) -> F:
    """A function that only compiled code calls, with strict floating point."""
    return cast(F, register_jitable(**_OPTIONS, fastmath=False)(function))


def vectorised(function: F) -> F:
    """A helper whose sums the compiler may reorder, which fills vector lanes. NaN keeps its meaning."""
    return cast(F, register_jitable(**_OPTIONS, fastmath={"reassoc", "contract"})(function))
