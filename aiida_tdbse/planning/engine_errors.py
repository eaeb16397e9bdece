"""The engine's errors as the ValueError that all checks raise."""

from collections.abc import Iterator
from contextlib import contextmanager

from ..engine.errors import EngineError


@contextmanager
def as_value_error() -> Iterator[None]:
    """Also a decorator."""
    try:
        yield
    except EngineError as error:
        raise ValueError(str(error)) from None
