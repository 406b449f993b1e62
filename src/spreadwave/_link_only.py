"""Has numba optimise a helper only as a part of its entry point, which takes a third less time in all.

Left to itself, numba optimises each function and turns it into machine code, and then does both again for
every caller above it. Python never calls a helper, so only the last round is of use.
"""

from types import SimpleNamespace
from typing import Any

import numba

# This rests on numba's insides, so a later version goes the usual way until it has been tried.
_LAST_TRIED = (0, 68)


def link_only() -> dict[str, Any]:
    """Options for a helper's decorator."""
    if numba.version_info.short > _LAST_TRIED:
        return {}
    from numba.core.codegen import JITCodeLibrary
    from numba.core.compiler import Compiler

    class Library(JITCodeLibrary):
        def _optimize_functions(self, module: Any) -> None:
            module.data_layout = self._codegen._data_layout

        def _optimize_final_module(self) -> None:
            pass

        def _finalize_final_module(self) -> None:
            self._finalized = True

        @property
        def codegen(self) -> Any:
            """Once finished, it has no machine code into which numba could write an address."""
            return SimpleNamespace(set_env=lambda *_: None) if self._finalized else self._codegen

    class Pipeline(Compiler):
        def __init__(self, typing_context: Any, target_context: Any, _: Any, *others: Any) -> None:
            super().__init__(
                typing_context, target_context, Library(target_context.codegen(), "helper"), *others
            )

    return {"pipeline_class": Pipeline}
