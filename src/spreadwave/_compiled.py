"""The one way in which hot loops are compiled. Importing this module loads numba.

Numba's cache notices changes to an entry point's own file only. After editing a helper, delete `__pycache__`.
"""

import contextlib
import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

F = TypeVar("F", bound=Callable[..., Any])


def _without_reference_counts() -> dict[str, bool]:
    """The loops allocate nothing, and compile and run twice as fast without the counts.

    The option is private to numba, so it is used only while numba has it.
    """
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {"_nrt": False} if hasattr(CPUTargetOptions, "_nrt") else {}


_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True, **_without_reference_counts()}


def compiled(function: F) -> F:
    """An entry point from Python that lets other threads run. A fault in its disk cache only costs time."""
    options = {**_OPTIONS, "nogil": True, "fastmath": False}
    try:
        dispatcher = numba.njit(cache=True, **options)(function)
    except (RuntimeError, OSError):  # Neither the package's folder nor the user's cache is writable.
        dispatcher = numba.njit(**options)(function)

    @functools.wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        nonlocal dispatcher
        # The loops raise nothing themselves, so a failure comes before any of their work.
        try:
            return dispatcher(*arguments, **keywords)
        except Exception:
            if not dispatcher.signatures:
                with contextlib.suppress(Exception):
                    dispatcher.recompile()  # This empties a damaged cache, which the next call refills.
        try:
            return dispatcher(*arguments, **keywords)
        except Exception:
            dispatcher = numba.njit(**options)(function)
        return dispatcher(*arguments, **keywords)

    return cast(F, call)


def helper(function: F) -> F:
    """A function that only compiled code calls, with strict floating point."""
    return cast(F, register_jitable(**_OPTIONS, fastmath=False)(function))


def vectorised(function: F) -> F:
    """A helper whose sums the compiler may reorder, which fills vector lanes. NaN keeps its meaning."""
    return cast(F, register_jitable(**_OPTIONS, fastmath={"reassoc", "contract"})(function))
