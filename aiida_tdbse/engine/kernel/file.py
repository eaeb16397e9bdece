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
from .operator import ExchangeOperator
from .sector import Sector

MODEL_ARRAYS = ("dipoles", "velocities", "sewing", "overlaps")


@dataclass(frozen=True)
class Kernel:
    """The exchange stays on disk until it is asked for."""

    path: Path
    model: BandModel
    hartree: np.ndarray  # F of K_H = F Fᵀ, as [entry, wave]
    exchange: str  # "none", "dense" or "compressed"

    def exchange_operator(self, sector: Sector, threads: int) -> ExchangeOperator:
        """K_X on the wedge vectors of a sector."""
        with storage.read(self.path, "kernel") as file:
            group = file["exchange"]
            if self.exchange == "compressed":
                convolution = Convolution(group["values_knm"][()], group["interaction_Rmn"][()])
                return ConvolvedExchange(sector, convolution, threads)
            return DenseExchange(sector, (group[str(star)][()] for star in range(len(group))), threads)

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
            storage.put(file, "stencil/steps", model.stencil.steps_bc, "crystal")
            storage.put(file, "stencil/weights", model.stencil.weights_ba)
            storage.put(file, "hartree", self.hartree)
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
            )
            return cls(path, model, file["hartree"][()], file.attrs["exchange"])
