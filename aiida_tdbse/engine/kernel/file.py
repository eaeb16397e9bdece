"""`kernel.h5`: a band model and the interaction in its window, without the wavefunctions."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..crystal.geometry import Geometry
from ..crystal.stencil import Stencil
from ..runtime import storage
from ..states.bands import Window
from .band_model import BandModel
from .convolution import Convolution, ConvolvedExchange
from .dense import DenseExchange
from .hartree_factor import sector_factor
from .operator import ExchangeOperator
from .sector import Sector

MODEL_ARRAYS = ("dipoles", "velocities", "sewing", "overlaps")


@dataclass(frozen=True)
class Kernel:
    """The exchange stays on disk until it is asked for."""

    path: Path
    model: BandModel
    hartree: np.ndarray  # F of K_H = F Fᵀ, as [irreducible entry, wave]
    hartree_waves_Gc: np.ndarray | None  # None in format 1, whose F has the entries of every k-point
    exchange: str  # "none", "dense" or "compressed"

    def hartree_factor(self, sector: Sector) -> np.ndarray:
        """F of K_H = F Fᵀ as wedge vectors of a sector."""
        return sector_factor(sector, self.hartree, self.hartree_waves_Gc)

    @property
    def holds_hartree_in_exchange(self) -> bool:
        """A dense matrix takes K_H in at no cost to its products."""
        return self.exchange == "dense"

    def exchange_operator(self, sector: Sector, threads: int) -> ExchangeOperator:
        """K_X on the wedge vectors of a sector, plus K_H if the kernel `holds_hartree_in_exchange`."""
        with storage.read(self.path, "kernel") as file:
            group = file["exchange"]
            if self.exchange == "compressed":
                convolution = Convolution(group["values_knm"][()], group["interaction_Rmn"][()])
                return ConvolvedExchange(sector, convolution, threads)
            return DenseExchange(
                sector, (group[str(star)][()] for star in range(len(group))), self.hartree_factor(sector), threads
            )

    def save(self, exchange: Iterable[tuple[int | str, np.ndarray]]) -> None:
        """`exchange` gives the rows by star, or the convolution's fields by name."""
        model, window = self.model, self.model.window
        with storage.create(self.path, "kernel") as file:
            model.geometry.save(file)
            file.attrs.update(start=window.start, stop=window.stop, valence_bands=window.valence_bands)
            file.attrs.update(electrons_per_state=model.electrons_per_state, layer_height=model.layer_height)
            storage.put(file, "energies", window.energies_kn)
            for name in MODEL_ARRAYS:
                storage.put(file, name, getattr(model, name))
            if model.spins is not None:
                storage.put(file, "spins", model.spins)
            storage.put(file, "stencil/steps", model.stencil.steps_bc, "crystal")
            storage.put(file, "stencil/weights", model.stencil.weights_ba)
            storage.put(file, "hartree", self.hartree)
            storage.put(file, "hartree_waves", self.hartree_waves_Gc, "crystal")
            file.attrs["exchange"] = self.exchange
            for key, values in exchange:
                storage.put(file, f"exchange/{key}", values)

    @classmethod
    def load(cls, path: Path) -> "Kernel":
        """Read a kernel of any format, with the Kohn-Sham energies."""
        with storage.read(path, "kernel") as file:
            start, stop, valence_bands = (int(file.attrs[name]) for name in ("start", "stop", "valence_bands"))
            window = Window(start, stop, valence_bands, file["energies"][()])
            model = BandModel(
                Geometry.load(file),
                window,
                window.energies_kn,
                int(file.attrs.get("electrons_per_state", 2)),
                **{name: file[name][()] for name in MODEL_ARRAYS},
                stencil=Stencil(file["stencil/steps"][()], file["stencil/weights"][()]),
                layer_height=float(file.attrs["layer_height"]),
                spins=file["spins"][()] if "spins" in file else None,
            )
            waves_Gc = file["hartree_waves"][()] if "hartree_waves" in file else None
            return cls(path, model, file["hartree"][()], waves_Gc, file.attrs["exchange"])
