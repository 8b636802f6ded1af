"""Turn the solver's functions into machine code, once."""

import logging
from collections.abc import Callable
from typing import Any

import numba
from numba.core import event


class _Announcer(event.Listener):
    """Says why the first run after an install seems to hang."""

    said = False

    def on_start(self, happening: Any) -> None:
        if not self.said and happening.data["dispatcher"].py_func.__module__.startswith(
            __package__
        ):
            self.said = True
            logging.getLogger(__name__).warning("Compiling the solver, once; it takes about 10 s.")

    def on_end(self, happening: Any) -> None:
        """Nothing more to say."""


event.register("numba:compile", _Announcer())


def compiled(function: Callable[..., Any], **options: Any) -> Any:
    """`function` in machine code, which is kept on disk wherever a folder can be written."""
    try:
        return numba.njit(cache=True, nogil=True, error_model="numpy", **options)(function)
    except RuntimeError:
        return numba.njit(nogil=True, error_model="numpy", **options)(function)


def summing(function: Callable[..., Any]) -> Any:
    """`compiled`, and free to add in whatever order suits the processor's vectors."""
    return compiled(function, fastmath={"reassoc", "contract"})


def inlined(function: Callable[..., Any]) -> Any:
    """A part of compiled functions, which keeps its values in their registers.

    It may not allocate, and so counts no references to its arrays.
    """
    options: dict[str, Any] = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(forceinline=True, error_model="numpy", **options)(function)
