"""Stops a stage on SIGTERM and before its wall time ends."""

import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from ..errors import Interrupted


class Interruption:
    """Calls `stop`, which ends the process: at once, or where a `deferred` loop calls `check`.

    An exception would not do, since libraries swallow or wrap one that is raised inside their callbacks.
    """

    def __init__(self) -> None:
        self.reason: str | None = None
        self._deferring = False

    @contextmanager
    def listening(self, stop: Callable[[Interrupted], None]) -> Iterator[None]:
        """Handle SIGTERM and the alarm of `stop_in` inside the block, and restore the earlier handlers after it."""
        self._stop = stop
        previous = {number: signal.signal(number, self._handle) for number in (signal.SIGTERM, signal.SIGALRM)}
        try:
            yield
        finally:
            signal.setitimer(signal.ITIMER_REAL, 0)
            for number, handler in previous.items():
                signal.signal(number, handler)

    def stop_in(self, seconds: float) -> None:
        """Set the alarm that stands for the end of the wall time. It rings at once if no time is left."""
        signal.setitimer(signal.ITIMER_REAL, max(seconds, 1e-3))

    @contextmanager
    def deferred(self) -> Iterator[None]:
        """For a loop that watches `reason` and saves its own state."""
        self._deferring = True
        try:
            yield
        finally:
            self._deferring = False
        self.check()

    def check(self) -> None:
        """End the process if a signal has come, and otherwise return."""
        if self.reason:
            self._stop(Interrupted(f"stopped {self.reason}. Run the stage again to go on from its checkpoints."))

    def _handle(self, number: int, _frame: Any) -> None:
        self.reason = "before the end of its wall time" if number == signal.SIGALRM else "by SIGTERM"
        if not self._deferring:
            self.check()
