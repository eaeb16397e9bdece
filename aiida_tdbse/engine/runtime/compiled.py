"""Hot loops, compiled by numba and kept in its cache."""

import contextlib
import os
from collections.abc import Callable
from typing import Any

# numba keeps its cache beside the source or, for a read-only installation, in the user's cache folder.
if os.environ.get("TDBSE_CACHE_DIR"):
    os.environ.setdefault("NUMBA_CACHE_DIR", os.path.join(os.environ["TDBSE_CACHE_DIR"], "numba"))

import numba

OPTIONS: dict[str, Any] = {"nogil": True, "fastmath": {"contract", "reassoc", "arcp", "nsz"}, "error_model": "numpy"}


def compiled(function: Callable[..., Any]) -> Any:
    """The function as machine code that releases the GIL. Where no folder can be written, each process compiles it."""
    with contextlib.suppress(RuntimeError):
        return numba.njit(cache=True, **OPTIONS)(function)
    return numba.njit(**OPTIONS)(function)
