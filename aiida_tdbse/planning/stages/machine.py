"""How much slower this machine is than the one on which the estimates of time were set."""

import time
import timeit
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
from threadpoolctl import threadpool_limits

# What `load_seconds` gives for one thread on the machine of docs/performance.md.
REFERENCE_SECONDS = 0.091


def load_seconds(threads: int, repeats: int) -> float:
    """The least time for a fixed load of matrix products and FFTs, which each of the threads works through.

    It is the processor's time, so that other jobs that happen to run meanwhile do not count.
    """
    noise = np.random.default_rng(1).standard_normal(2_000_000)
    square, box = noise.astype(np.float32).view(np.complex64).reshape(1000, -1), noise.view(complex)[: 2**16]

    def load(_: int) -> None:
        square[:500] @ square
        for _ in range(50):
            np.fft.fftn(box.reshape(32, 32, 64))

    with threadpool_limits(1), ThreadPoolExecutor(threads) as pool:
        timer = timeit.Timer(lambda: list(pool.map(load, range(threads))), timer=time.process_time)
        return min(timer.repeat(repeats, number=1)) / threads


@cache
def slowness(threads: int) -> float:
    """The factor on the time of one core, while so many are busy. Threads that share a core slow each other."""
    return load_seconds(threads, 4) / REFERENCE_SECONDS
