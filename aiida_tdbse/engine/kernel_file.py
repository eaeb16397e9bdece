"""`kernel.h5`: all that the dynamics needs, without the wavefunctions."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from . import storage
from .bands import Window
from .geometry import Geometry
from .hermitian import real_transformation


class Layout:
    """Where each k-point's n×n block lies in a real vector over the whole mesh; n varies with the star."""

    def __init__(self, geometry: Geometry, window: Window) -> None:
        self.bands = [window.at(star) for star in range(len(geometry.stars))]
        self.star_counts = np.array([bands.stop - bands.start for bands in self.bands])
        self.counts = self.star_counts[geometry.stars.star_of]
        self.offsets = np.r_[0, np.cumsum(self.counts**2)]
        self.dimension = int(self.offsets[-1])

    def entries(self, points: np.ndarray) -> np.ndarray:
        """The indices of points that have one block size, as [point, (m, n)]."""
        return self.offsets[points, None] + np.arange(self.counts[points[0]] ** 2)

    def by_size(self, points: np.ndarray) -> list[np.ndarray]:
        return [points[self.counts[points] == count] for count in sorted(set(self.counts[points].tolist()))]


@dataclass(frozen=True)
class Kernel:
    """Vectors run over `layout`. The exchange rows stay on disk until they are asked for."""

    path: Path
    geometry: Geometry
    window: Window
    dipoles: np.ndarray  # [entry, Cartesian axis]
    hartree: np.ndarray  # F of K_H = F Fᵀ
    sewing: np.ndarray  # ⟨m, g k|g|n, k⟩ for irreducible k as [g, star, m, n], padded with zeros
    has_exchange: bool

    @cached_property
    def layout(self) -> Layout:
        return Layout(self.geometry, self.window)

    def transformation(self, operations: np.ndarray | int, points: np.ndarray) -> np.ndarray:
        """How operations take the blocks at points of one size to the blocks at their images."""
        group, stars, count = self.geometry.group, self.geometry.stars, self.layout.counts[points[0]]
        composed = group.products[operations, stars.operation_of[points]]
        sewing = self.sewing[composed, stars.star_of[points], :count, :count]
        return real_transformation(sewing, group.antiunitary[operations])

    def exchange_rows(self, stars: Iterable[int]) -> list[np.ndarray]:
        """The rows of K_X for the irreducible point of each star."""
        with storage.read(self.path, "kernel") as file:
            return [file[f"exchange/{star}"][()] for star in stars]

    def save(self, exchange_rows: Iterable[np.ndarray]) -> None:
        with storage.create(self.path, "kernel") as file:
            self.geometry.save(file)
            file.attrs.update(start=self.window.start, stop=self.window.stop, valence_bands=self.window.valence_bands)
            storage.put(file, "energies", self.window.energies_kn)
            for name in ("dipoles", "hartree", "sewing"):
                storage.put(file, name, getattr(self, name))
            for star, rows in enumerate(exchange_rows):
                storage.put(file, f"exchange/{star}", rows)

    @classmethod
    def load(cls, path: Path) -> "Kernel":
        with storage.read(path, "kernel") as file:
            start, stop, valence_bands = (int(file.attrs[name]) for name in ("start", "stop", "valence_bands"))
            return cls(
                path,
                Geometry.load(file),
                Window(start, stop, valence_bands, file["energies"][()]),
                file["dipoles"][()],
                file["hartree"][()],
                file["sewing"][()],
                "exchange" in file,
            )
