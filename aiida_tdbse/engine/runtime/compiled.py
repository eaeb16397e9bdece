"""Hot loops, compiled by numba and kept in its cache."""

import contextlib
import functools
import os
from collections.abc import Callable
from typing import Any

# numba keeps its cache beside the source or, for a read-only installation, in the user's cache folder.
if os.environ.get("TDBSE_CACHE_DIR"):
    os.environ.setdefault("NUMBA_CACHE_DIR", os.path.join(os.environ["TDBSE_CACHE_DIR"], "numba"))

import numba

OPTIONS: dict[str, Any] = {"nogil": True, "fastmath": {"contract", "reassoc", "arcp", "nsz"}, "error_model": "numpy"}


def compiled(function: Callable[..., Any]) -> Any:
    """The function as machine code that releases the GIL. Call it from Python, not from another compiled loop.

    The cache only saves time: where it cannot be written or read, the process compiles the loop for itself.
    """
    uncached = numba.njit(**OPTIONS)(function)
    try:
        loop = numba.njit(cache=True, **OPTIONS)(function)
    except RuntimeError:  # numba found no folder to write to
        loop = uncached

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        nonlocal loop
        if loop is not uncached:
            # A damaged file can raise anything, before the loop starts. An error of the loop itself comes again below.
            try:
                return loop(*arguments)
            except Exception:
                loop = uncached
                _empty_cache(function)
        return uncached(*arguments)

    return call


def _empty_cache(function: Callable[..., Any]) -> None:
    """The next process then fills it afresh. A new dispatcher does it, since threads may be running the old one."""
    with contextlib.suppress(OSError, RuntimeError):
        numba.njit(cache=True, **OPTIONS)(function).recompile()


def inner(function: Callable[..., Any]) -> Any:
    """A part of a `compiled` loop. It is compiled into its caller, and must be in the same file to renew that cache."""
    return numba.njit(**OPTIONS)(function)
