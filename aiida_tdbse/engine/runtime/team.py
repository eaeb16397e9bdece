"""Threads that share one product, whose parts take a millisecond or so."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np

Result = TypeVar("Result")


class Team:
    """The calling thread and its helpers. The caller takes a share itself, which spares it the wait for one."""

    def __init__(self, threads: int) -> None:
        self.size = threads
        self._helpers = ThreadPoolExecutor(max(1, threads - 1))

    def run(self, share: Callable[[int], Result]) -> list[Result]:
        """share(0), share(1), … at once, one for each thread."""
        others = [self._helpers.submit(share, index) for index in range(1, self.size)]
        return [share(0), *(other.result() for other in others)]

    def for_each(self, task: Callable[[int], object], count: int) -> None:
        """task(0), task(1), …, each on the first thread that is free."""
        waiting = iter(range(count))
        self.run(lambda _: [task(index) for index in waiting])

    def product(self, matrix: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """matrix @ vectors. BLAS's own threads would spin afterwards, and so slow the team's next task."""
        shares = np.array_split(matrix, self.size)
        return np.concatenate(self.run(lambda thread: np.dot(shares[thread], vectors)))
