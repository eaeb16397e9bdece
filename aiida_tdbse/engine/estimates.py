"""What each stage will need, from sizes that are known before pw.x runs."""

import math
from dataclasses import dataclass

import numpy as np

from .crystal.geometry import Geometry, operations_leaving
from .kernel.forms import exchange_form

PROCESS_BYTES = 1.3e8
# Of the compressed exchange, for each band of the window.
COMPRESSION_POINTS = 20
# One core's speed, in the benchmarks of docs/performance.md.
FLOPS, BYTES_PER_SECOND, FFT_POINTS_PER_SECOND = 3e10, 1.2e10, 6e7
START_SECONDS, PAIR_SECONDS, STATE_ELEMENT_SECONDS = 1.0, 6e-4, 1e-8


@dataclass(frozen=True)
class Cost:
    """Memory of one process with all its threads, disk that stays used, and time on one core."""

    memory_bytes: float
    disk_bytes: float
    core_seconds: float


def plane_waves(volume: float, cutoff_ry: float) -> float:
    """About how many G lie within a cut-off, for a cell whose volume is in bohr³."""
    return volume * cutoff_ry**1.5 / (6 * math.pi**2)


@dataclass(frozen=True)
class Sizes:
    """`window` is a number of bands."""

    geometry: Geometry
    cutoff_ry: float
    screening_ry: float
    valence_bands: int
    window: int
    threads: int

    @property
    def _waves(self) -> float:
        return plane_waves(self.geometry.crystal.volume, self.cutoff_ry)

    @property
    def _response_waves(self) -> float:
        return plane_waves(self.geometry.crystal.volume, self.screening_ry)

    @property
    def _dimension(self) -> int:
        return len(self.geometry.mesh) * self.window**2

    @property
    def _pairs(self) -> float:
        """Of k-points that no symmetry relates."""
        stars = self.geometry.stars
        return float(np.maximum(stars.sizes * len(self.geometry.mesh) / stars.sizes.max(), len(stars)).sum())

    def _states_bytes(self, bands: int) -> float:
        return len(self.geometry.stars) * self._waves * (8 * bands + 24)

    def _response_bytes(self) -> float:
        return 16 * len(self.geometry.stars) * self._response_waves**2

    def pw(self, bands: int, sweeps: float) -> Cost:
        """`sweeps` counts the Davidson iterations at each k-point."""
        applying = 8 * self._waves / FFT_POINTS_PER_SECOND * 4
        seconds = sweeps * len(self.geometry.stars) * bands * (applying + 60 * bands * self._waves / FLOPS)
        memory = PROCESS_BYTES + self._waves * (16 * 8 * bands + 2000) + 2 * self._states_bytes(bands)
        return Cost(memory, 2 * self._states_bytes(bands), START_SECONDS + seconds)

    def screening(self, bands: int) -> Cost:
        """The cost of χ⁰ at all irreducible q, with `bands` bands in its sum."""
        rows = self.valence_bands * self._response_waves
        flops = 8 * rows * bands * (self._waves + 2 * self._response_waves)
        working = 8 * rows * (self._waves + 4 * bands) + 200 * self._response_waves**2
        memory = PROCESS_BYTES + self._states_bytes(bands) + self._response_bytes() + self.threads * working
        seconds = START_SECONDS + self._pairs * (PAIR_SECONDS + flops / FLOPS + 4 * working / BYTES_PER_SECOND)
        return Cost(memory, self._response_bytes(), seconds)

    def g0w0(self, bands: int) -> Cost:
        """The cost of the window's self-energy, with `bands` bands in the Green's function."""
        grid, rows = 8 * self._waves, self.window * self._response_waves
        exchange = self.valence_bands * (self.window + 1) * grid / FFT_POINTS_PER_SECOND
        correlation = 8 * rows * bands * (self._waves + 4 * self._response_waves) / FLOPS
        working = 16 * grid * (self.valence_bands + self.window) + 8 * rows * (self._waves + 6 * self._response_waves)
        memory = PROCESS_BYTES + self._states_bytes(bands) + 3 * self._response_bytes() + self.threads * working
        return Cost(memory, 0, START_SECONDS + self._pairs * (PAIR_SECONDS + exchange + correlation))

    def kernel(self, hartree_ry: float, exchange: str) -> Cost:
        """The cost of building the kernel, with the exchange in the form that the stage would choose."""
        rows, row_bytes = self.window * self._response_waves, 4 * self.window**2 * self._dimension
        hartree = 4 * self._dimension * plane_waves(self.geometry.crystal.volume, hartree_ry)
        memory = PROCESS_BYTES + self._states_bytes(2 * self.window) + 3 * (hartree + self._response_bytes())
        flops = 8 * rows * self.window * (self._waves + self._response_waves + self.window**2)
        seconds = self._pairs * (PAIR_SECONDS + flops / FLOPS + 32 * rows * self._waves / BYTES_PER_SECOND)
        form = exchange_form(exchange, self.geometry, self._dimension)
        if form == "none":
            return Cost(memory, hartree, START_SECONDS + len(self.geometry.mesh) * PAIR_SECONDS)
        if form == "compressed":
            return Cost(memory + 4 * self._convolution_bytes(), hartree + self._convolution_bytes(), seconds / 4)
        disk = hartree + len(self.geometry.stars) * row_bytes
        return Cost(memory + 4 * self.threads * row_bytes, disk, START_SECONDS + seconds)

    def dynamics(self, exchange: str, directions: np.ndarray, products: float, runs: int, batch: int) -> Cost:
        """`runs` runs of so many products with the kernel, `batch` at a time; `exchange` is `none` below `bse`."""
        reduced, batch = self._dimension / len(operations_leaving(self.geometry, directions)), min(runs, batch)
        memory = PROCESS_BYTES + 1000 * self._dimension + 200 * reduced * batch
        seconds = reduced * self.window * STATE_ELEMENT_SECONDS
        form = exchange_form(exchange, self.geometry, self._dimension)
        if form == "dense":
            memory += 2 * reduced**2
            seconds += 2 * reduced**2 * max(1 / BYTES_PER_SECOND / batch, 1 / FLOPS)
        elif form == "compressed":
            memory += 4 * self._convolution_bytes()
            seconds += self._convolution_bytes() / 2 / FFT_POINTS_PER_SECOND
        return Cost(memory, 0, START_SECONDS + runs * products * seconds)

    def _convolution_bytes(self) -> float:
        return 8 * len(self.geometry.mesh) * (COMPRESSION_POINTS * self.window) ** 2
