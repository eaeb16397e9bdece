"""`kernel.h5`: all that the dynamics needs, without the wavefunctions."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from .. import units
from ..crystal.geometry import Geometry
from ..crystal.stencil import Stencil
from ..runtime import storage
from ..states.bands import Window
from .hermitian import real_transformation

ARRAYS = ("dipoles", "velocities", "hartree", "sewing", "overlaps")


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
    velocities: np.ndarray  # [entry, Cartesian axis]
    hartree: np.ndarray  # F of K_H = F Fᵀ
    sewing: np.ndarray  # ⟨m, g k|g|n, k⟩ for irreducible k as [g, star, m, n], padded with zeros
    stencil: Stencil
    overlaps: np.ndarray  # ⟨u_mk|u_n,k+b⟩ for irreducible k as [star, step of the stencil, m, n], padded with zeros
    exchange: str  # "none", "dense" or "compressed"
    layer_height: float  # of an isolated layer's cell; zero for bulk

    @cached_property
    def layout(self) -> Layout:
        return Layout(self.geometry, self.window)

    @property
    def layer_summary(self) -> dict[str, float]:
        """What turns a layer's results per volume into results per area."""
        return {"layer_height_a": self.layer_height * units.BOHR_ANGSTROM} if self.layer_height else {}

    def sewing_at(self, operations: np.ndarray | int, points: np.ndarray) -> np.ndarray:
        """⟨m, g k|g|n, k⟩ at any points, up to one phase each."""
        stars = self.geometry.stars
        return self.sewing[self.geometry.group.products[operations, stars.operation_of[points]], stars.star_of[points]]

    def transformation(self, operations: np.ndarray | int, points: np.ndarray) -> np.ndarray:
        """How operations take the blocks at points of one size to the blocks at their images."""
        count = self.layout.counts[points[0]]
        sewing = self.sewing_at(operations, points)[:, :count, :count]
        return real_transformation(sewing, self.geometry.group.antiunitary[operations])

    def neighbour_overlaps(self, points: np.ndarray, step: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The points one step of the stencil away, and the overlaps with them, up to one phase each."""
        mesh, group, stars = self.geometry.mesh, self.geometry.group, self.geometry.stars
        operations, own_stars, steps_bc = stars.operation_of[points], stars.star_of[points], self.stencil.steps_bc
        # The step at the irreducible point that each operation turns into this one.
        sources = abs(steps_bc @ group.matrices.transpose(0, 2, 1) - step).sum(axis=2).argmin(axis=1)[operations]
        overlaps = self.overlaps[own_stars, sources]
        overlaps = np.where(group.antiunitary[operations, None, None], overlaps.conj(), overlaps)
        sewing = self.sewing_at(operations, mesh.index(mesh.points[stars.irreducible[own_stars]] + steps_bc[sources]))
        return mesh.index(mesh.points[points] + step), overlaps @ sewing.conj().transpose(0, 2, 1)

    def exchange_rows(self) -> Iterator[np.ndarray]:
        """The rows of K_X for the irreducible point of each star."""
        with storage.read(self.path, "kernel") as file:
            for star in range(len(self.geometry.stars)):
                yield file[f"exchange/{star}"][()]

    def convolution(self) -> list[np.ndarray]:
        """The fields of a `Convolution`."""
        with storage.read(self.path, "kernel") as file:
            return [file[f"exchange/{name}"][()] for name in ("values_knm", "interaction_Rmn")]

    def save(self, exchange: Iterable[tuple[int | str, np.ndarray]]) -> None:
        """`exchange` gives the rows by star, or the convolution's fields by name."""
        with storage.create(self.path, "kernel") as file:
            self.geometry.save(file)
            file.attrs.update(start=self.window.start, stop=self.window.stop, valence_bands=self.window.valence_bands)
            storage.put(file, "energies", self.window.energies_kn)
            for name in ARRAYS:
                storage.put(file, name, getattr(self, name))
            storage.put(file, "stencil/steps", self.stencil.steps_bc, "crystal")
            storage.put(file, "stencil/weights", self.stencil.weights_ba)
            file.attrs.update(exchange=self.exchange, layer_height=self.layer_height)
            for key, values in exchange:
                storage.put(file, f"exchange/{key}", values)

    @classmethod
    def load(cls, path: Path) -> "Kernel":
        with storage.read(path, "kernel") as file:
            start, stop, valence_bands = (int(file.attrs[name]) for name in ("start", "stop", "valence_bands"))
            return cls(
                path,
                Geometry.load(file),
                Window(start, stop, valence_bands, file["energies"][()]),
                **{name: file[name][()] for name in ARRAYS},
                stencil=Stencil(file["stencil/steps"][()], file["stencil/weights"][()]),
                exchange=file.attrs["exchange"],
                layer_height=float(file.attrs["layer_height"]),
            )
