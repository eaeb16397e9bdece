"""Tells on standard error what a stage is working on, and how far it is inside its long pieces.

The lines are `working on SUBJECT` when a part begins, and `working on SUBJECT: N %` while it goes on.
"""

import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

Item = TypeVar("Item")

# The least time between two lines with a share. A part that is quicker than this prints none.
PAUSE_SECONDS = 1.0


class _Current(threading.local):
    """Where the share of this thread's piece goes, and the span of it that the running loop stands for."""

    note: Callable[[float], None] | None = None
    span = 0.0, 1.0


_current = _Current()


def announce(subject: str, share: float | None = None) -> None:
    """Print one line."""
    sys.stderr.write(f"working on {subject}{'' if share is None else f': {int(100 * share)} %'}\n")
    sys.stderr.flush()


class Part:
    """A part of a stage that has `count` pieces, which threads work on side by side."""

    def __init__(self, subject: str, count: int, is_shown: bool) -> None:
        self._subject = subject
        self._is_shown = is_shown
        self._shares = [0.0] * count
        self._last_line = time.monotonic()

    @contextmanager
    def piece(self, place: int) -> Iterator[None]:
        """Inside this block, `counted` loops tell how far that piece is."""
        _current.note = lambda share: self._note(place, share)
        _current.span = 0.0, 1.0
        try:
            yield
        finally:
            _current.note = None
        self._shares[place] = 1

    def _note(self, place: int, share: float) -> None:
        # Of several loops that stand for one span, only the first moves the share.
        self._shares[place] = max(self._shares[place], share)
        if self._is_shown and time.monotonic() - self._last_line >= PAUSE_SECONDS:
            self._last_line = time.monotonic()
            announce(self._subject, sum(self._shares) / len(self._shares))


def counted(items: Sequence[Item]) -> Iterator[Item]:
    """The items of a long loop, each of which counts as an equal share of what the loop stands for. Loops may nest."""
    start, length = outer = _current.span
    for index, item in enumerate(items):
        _current.span = start + length * index / len(items), length / len(items)
        if _current.note:
            _current.note(_current.span[0])
        yield item
    _current.span = outer
