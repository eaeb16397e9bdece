"""The Kohn-Sham ground state of a pw.x run, with the operators that the later stages need."""

import threading
from pathlib import Path

import numpy as np

from ..espresso import upf
from ..espresso.save_folder import SaveFolder
from . import xc
from .bloch import BlochStates
from .projectors import Projectors, velocity_matrix


class GroundState:
    """An insulator at the k-points that pw.x stored, in atomic units. Safe to share by threads.

    `energies_kn` is [stored k, band] on pw.x's own scale, and `kpoints_kc` is in crystal coordinates. `cutoff` is the
    largest kinetic energy ½|k+G|² of a plane wave. A state holds `electrons_per_state` electrons: two, or one if it is
    a spinor. States, projectors and the potential are read from the save folder only when they are asked for.
    """

    def __init__(self, path: str | Path) -> None:
        self.folder = SaveFolder(path)
        data = self.folder.data
        self.crystal = data.crystal
        self.kpoints_kc = data.kpoints_kc
        self.energies_kn = data.energies_kn
        self.mesh, self.mesh_shift = data.mesh, data.mesh_shift
        self.valence_bands = data.valence_bands
        self.electrons_per_state = data.electrons_per_state
        self.cutoff = data.cutoff
        self.functional = data.functional
        self.uses_rotations = data.uses_rotations
        self.uses_time_reversal = data.uses_time_reversal

        self._lock = threading.Lock()
        self._projectors: dict[str, Projectors] | None = None
        self._xc_potential_r: np.ndarray | None = None

    def states(self, index: int, bands: int) -> BlochStates:
        """The lowest `bands` states of a stored k-point, in double precision."""
        return BlochStates(*self.folder.coefficients(index, bands))

    def projectors(self) -> dict[str, Projectors]:
        """The non-local potential of each species."""
        with self._lock:
            if self._projectors is None:
                self._projectors = {
                    name: Projectors(
                        **vars(upf.read_projectors(*self.folder.pseudopotential(name), self.folder.data.spin_orbit))
                    )
                    for name in self.folder.data.pseudo_files
                }
        return self._projectors

    def velocities(self, states: BlochStates) -> np.ndarray:
        """⟨m|p + ∂V_nl/∂k|n⟩ as [Cartesian axis, m, n], for states at any k."""
        return velocity_matrix(self.crystal, self.projectors(), states)

    def xc_expectations(self, states: BlochStates) -> np.ndarray:
        """⟨n|V_xc|n⟩, with V_xc of the valence density alone."""
        return xc.expectations(self.xc_potential(), states)

    def xc_potential(self) -> np.ndarray:
        """V_xc of the valence density on pw.x's FFT grid.

        G0W0 subtracts this potential. Σ stands for the exchange and correlation among the valence electrons alone, so a
        pseudopotential's model core is left out.
        """
        with self._lock:
            if self._xc_potential_r is None:
                xc.check_supported(self.functional)
                self._xc_potential_r = xc.potential(
                    self.functional, self.crystal.reciprocal, self.folder.data.fft_grid, *self.folder.density()
                )
        return self._xc_potential_r
