"""The one way that loops are compiled."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numba


class compiled:
    """A loop over contiguous arrays and scalars that allocates nothing and returns nothing."""

    def __init__(self, function: Callable[..., None]) -> None:
        flags = {"contract", "reassoc", "arcp", "nsz"}
        self._function = numba.njit(cache=True, nogil=True, fastmath=flags, error_model="numpy")(function)

    def __call__(self, *arguments: Any) -> None:
        self._function(*arguments)

    def bind(self, *arguments: Any) -> Callable[[], None]:
        """The call, prepared once for use in a hot loop."""
        return partial(self._function, *arguments)
