"""The factor F of the Hartree kernel K_H = F Fᵀ.

    F[mn k, G] = √(s v_G / NΩ) ⟨m k|cos(G·r) + sin(G·r)|n k⟩        for G ≠ 0

v_G is the Coulomb interaction, NΩ the volume of the supercell, and s the number of electrons in a state. Over ±G, these
real waves span the same space as exp(iG·r), so F Fᵀ is the K_H of "Dynamics" in docs/conventions.md. Their matrices are
Hermitian, and so have a real form. F is kept at the irreducible k-points alone: an operation only mixes its columns.
"""

import numpy as np
from scipy.sparse import coo_array

from ..crystal.mesh import positions_in
from ..crystal.symmetry import Operation
from ..model.band_model import Layout
from ..model.hermitian import to_real
from ..model.sector import CHUNK_ELEMENTS, Sector
from ..model.sparse import Sparse
from ..runtime.checkpoints import Arrays
from ..runtime.tasks import Job
from ..states.bloch import BlochStates
from ..states.pairs.densities import pair_densities
from ..states.wavefunctions import Wavefunctions


def build_factor(
    wavefunctions: Wavefunctions, layout: Layout, waves_Gc: np.ndarray, coulomb_G: np.ndarray, job: Job
) -> np.ndarray:
    """Compute F at the irreducible k-points, as [entry, wave]."""
    strengths_G = wavefunctions.electrons_per_state * coulomb_G / wavefunctions.geometry.supercell_volume

    def task(star: int) -> Arrays:
        states = wavefunctions.irreducible_states[star].select(layout.bands[star])
        return {"factor": _factor_at(states, waves_Gc, strengths_G)}

    parts = job.map("hartree", task, len(wavefunctions.stars), "the Hartree term")
    stops = np.cumsum(layout.star_counts**2)
    factor_eG = np.empty((stops[-1], len(waves_Gc)), dtype=np.float32)
    for stop, part in zip(stops, parts, strict=True):
        factor_eG[stop - len(part["factor"]) : stop] = part["factor"]
    return factor_eG


def _factor_at(states: BlochStates, waves_Gc: np.ndarray, strengths_G: np.ndarray) -> np.ndarray:
    """F at one k-point as [(m, n), wave], where `strengths_G` is s v_G / NΩ for s electrons in a state."""
    rho_Gmn = (0.5 - 0.5j) * pair_densities(states, states, waves_Gc).transpose(1, 0, 2)
    factor_Gmn = np.sqrt(strengths_G)[:, None, None] * to_real(rho_Gmn + rho_Gmn.conj().transpose(0, 2, 1))
    return factor_Gmn.reshape(len(waves_Gc), -1).T.astype(np.float32)


class StoredFactor:
    """Some rows of a sector's F, as the matrix that `rotated_factor` gives."""

    def __init__(self, factor_wg: np.ndarray) -> None:
        self._factor_wg = factor_wg

    def to_waves(self, state_wr: np.ndarray) -> np.ndarray:
        """Apply Fᵀ to wedge vectors in single precision."""
        return self._factor_wg.T @ state_wr

    def from_waves(self, waves_gr: np.ndarray) -> np.ndarray:
        """Apply F."""
        return self._factor_wg @ waves_gr


class UnfoldedFactor:
    """The rows `rows_x` of a sector's F, applied from those at the irreducible k-points alone.

    F(g k) = F(k) T_g, so one matrix product with those rows serves all operations g. In a sector with little symmetry
    the whole F would be many times larger.
    """

    def __init__(self, sector: Sector, rows_x: np.ndarray, factor_eG: np.ndarray, waves_Gc: np.ndarray) -> None:
        operation_w, entry_w = (each[rows_x] for each in sector.in_irreducible_blocks())
        entries, entry_w = np.unique(entry_w, return_inverse=True)
        self._factor_eG = factor_eG if len(entries) == len(factor_eG) else factor_eG[entries]
        used, place_w = np.unique(operation_w, return_inverse=True)
        self._operations = len(used)
        self._places_w = entry_w * len(used) + place_w
        # All T_g as one matrix [(G, g), G′].
        mixings = [coo_array(_mixing(sector.model.geometry.group[index], waves_Gc)) for index in used]
        parts = ((each.row * len(used) + place, each.col, each.data) for place, each in enumerate(mixings))
        self._mixings = Sparse.joined(parts, (len(waves_Gc) * len(used), len(waves_Gc)))
        self._symmetric_Gg = _symmetric_waves(sector, waves_Gc).astype(np.float32)
        self._special, self._symmetrizer = _special_rows(sector, rows_x)

    def to_waves(self, state_wr: np.ndarray) -> np.ndarray:
        """Apply Fᵀ to wedge vectors in single precision."""
        entries, runs = len(self._factor_eG), state_wr.shape[1]
        by_operation = np.zeros((entries * self._operations, runs), dtype=np.float32)
        by_operation[self._places_w] = state_wr
        waves_Gr = self._mixings.T @ (self._factor_eG.T @ by_operation.reshape(entries, -1)).reshape(-1, runs)
        return self._symmetric_Gg.T @ waves_Gr

    def from_waves(self, waves_gr: np.ndarray) -> np.ndarray:
        """Apply F."""
        waves_Gr = self._symmetric_Gg @ waves_gr
        by_operation = self._factor_eG @ (self._mixings @ waves_Gr).reshape(len(waves_Gr), -1)
        potential_xr = by_operation.reshape(-1, waves_Gr.shape[1]).take(self._places_w, axis=0)
        potential_xr[self._special] = self._symmetrizer @ potential_xr[self._special]
        return potential_xr


def rotated_factor(sector: Sector, rows_x: np.ndarray, factor_eG: np.ndarray, waves_Gc: np.ndarray) -> np.ndarray:
    """Rows of F at the sector's k-points, for the combinations of waves that have its symmetry.

    The operations must take the rows into each other. F is large, so it is made in pieces and never copied.
    """
    group = sector.model.geometry.group
    symmetric_Gg = _symmetric_waves(sector, waves_Gc)
    operation_x, entry_x = (each[rows_x] for each in sector.in_irreducible_blocks())
    factor_xg = np.empty((len(rows_x), symmetric_Gg.shape[1]), dtype=np.float32)
    for index in np.unique(operation_x):
        mixing_Gg = (_mixing(group[index], waves_Gc) @ symmetric_Gg).astype(np.float32)
        own = np.flatnonzero(operation_x == index)
        for rows in np.array_split(own, len(own) * len(waves_Gc) // CHUNK_ELEMENTS + 1):
            factor_xg[rows] = factor_eG[entry_x[rows]] @ mixing_Gg
    special, symmetrizer = _special_rows(sector, rows_x)
    factor_xg[special] = symmetrizer @ factor_xg[special]
    return factor_xg


def _symmetric_waves(sector: Sector, waves_Gc: np.ndarray) -> np.ndarray:
    """An orthonormal basis of the combinations of waves that the sector's operations leave alone."""
    if len(sector.operations) == 1:
        return np.eye(len(waves_Gc))
    group = sector.model.geometry.group
    mean_GG = sum(_mixing(group[index], waves_Gc) for index in sector.operations) / len(sector.operations)
    shares, waves = np.linalg.eigh(mean_GG)
    return waves[:, shares > 0.5]


def _special_rows(sector: Sector, rows_x: np.ndarray) -> tuple[np.ndarray, Sparse]:
    """The rows at the few points that an operation keeps, and their symmetrizer. The states alone are not as exact."""
    special = np.flatnonzero(sector.weight_w[rows_x] * len(sector.model.geometry.mesh) < len(sector.operations) - 0.5)
    return special, sector.symmetrizer.within(rows_x[special])


def _mixing(operation: Operation, waves_Gc: np.ndarray) -> np.ndarray:
    """The matrix T of F(g k) = F(k) T. Each wave comes from the two that g takes to ±G, by its translation's phase."""
    rotated_Gc = operation.rotate(waves_Gc) * (-1 if operation.antiunitary else 1)
    phases_G = operation.phases(waves_Gc).conj()
    columns = np.arange(len(waves_Gc))
    mixing = np.zeros((len(waves_Gc), len(waves_Gc)))
    mixing[positions_in(waves_Gc, rotated_Gc), columns] = phases_G.real
    mixing[positions_in(-waves_Gc, rotated_Gc), columns] = phases_G.imag
    return mixing
