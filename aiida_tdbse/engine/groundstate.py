"""What the physics needs from a DFT code, in atomic units. `espresso` provides it for pw.x."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np


@dataclass(frozen=True)
class Crystal:
    """Lattice vectors as rows, and atoms in crystal coordinates."""

    cell: np.ndarray
    positions: np.ndarray
    species: tuple[str, ...]

    @property
    def volume(self) -> float:
        return float(abs(np.linalg.det(self.cell)))

    @property
    def reciprocal(self) -> np.ndarray:
        """Reciprocal lattice vectors as rows, with their 2π."""
        return 2 * np.pi * np.linalg.inv(self.cell).T


@dataclass(frozen=True)
class BlochStates:
    """ψ_n(r) = Σ_G coefficients_nG exp(i(k+G)·r) / √Ω, with k and G in crystal coordinates."""

    k: np.ndarray
    miller_Gc: np.ndarray
    coefficients_nG: np.ndarray

    def select(self, bands: slice) -> "BlochStates":
        return BlochStates(self.k, self.miller_Gc, self.coefficients_nG[bands])


class GroundState(Protocol):
    """An insulating, spin-unpolarised ground state at the k-points that the DFT code stored."""

    crystal: Crystal
    kpoints_kc: np.ndarray
    mesh: tuple[int, int, int]
    mesh_shift: tuple[int, int, int]  # 1 moves the mesh by half a step
    energies_kn: np.ndarray
    valence_bands: int
    cutoff: float  # ½|k+G|² of the wavefunctions
    functional: str
    uses_rotations: bool
    uses_time_reversal: bool

    def states(self, index: int, bands: int) -> BlochStates:
        """The lowest `bands` states of a stored k-point, in double precision."""

    def velocities(self, states: BlochStates) -> np.ndarray:
        """⟨m|p + ∂V_nl/∂k|n⟩ as [Cartesian axis, m, n], for states at any k."""

    def xc_expectations(self, states: BlochStates) -> np.ndarray:
        """⟨n|V_xc|n⟩, with V_xc of the valence density alone."""
