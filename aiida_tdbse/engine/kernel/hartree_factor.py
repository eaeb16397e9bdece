"""The factor F of the Hartree kernel K_H = F Fᵀ.

    F[mn k, G] = √(s v_G / NΩ) ⟨m k|cos(G·r) + sin(G·r)|n k⟩        for G ≠ 0

v_G is the Coulomb interaction, NΩ the volume of the supercell, and s the number of electrons in a state. Over ±G, these
real waves span the same space as exp(iG·r), so F Fᵀ is the K_H of "Dynamics" in docs/conventions.md. Their matrices are
Hermitian, and so have a real form. F is kept at the irreducible k-points alone: an operation only mixes its columns.
"""

import numpy as np

from ..crystal.mesh import positions_in
from ..crystal.symmetry import Operation
from ..model.band_model import Layout
from ..model.hermitian import to_real
from ..model.sector import Sector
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

    return np.concatenate([part["factor"] for part in job.map("hartree", task, len(wavefunctions.stars))])


def _factor_at(states: BlochStates, waves_Gc: np.ndarray, strengths_G: np.ndarray) -> np.ndarray:
    """F at one k-point as [(m, n), wave], where `strengths_G` is s v_G / NΩ for s electrons in a state."""
    rho_Gmn = (0.5 - 0.5j) * pair_densities(states, states, waves_Gc).transpose(1, 0, 2)
    factor_Gmn = np.sqrt(strengths_G)[:, None, None] * to_real(rho_Gmn + rho_Gmn.conj().transpose(0, 2, 1))
    return factor_Gmn.reshape(len(waves_Gc), -1).T.astype(np.float32)


def sector_factor(sector: Sector, factor_eG: np.ndarray, waves_Gc: np.ndarray | None) -> np.ndarray:
    """F as wedge vectors, for those combinations of waves that the sector can excite.

    Without `waves_Gc`, the factor is that of format 1, which holds every k-point.
    """
    factor_wg = sector.fold(factor_eG) if waves_Gc is None else _rotated(sector, factor_eG, waves_Gc)
    if len(sector.operations) == 1:
        # Without symmetry nearly every wave is excited, and the factor is too large to be copied.
        return factor_wg
    if waves_Gc is not None:
        factor_wg = sector.symmetrizer @ factor_wg  # which `fold` has done for format 1
    # A combination whose strength is at the rounding of single precision is one that symmetry forbids.
    strengths, combinations = np.linalg.eigh(factor_wg.T @ (sector.weight_w[:, None].astype(np.float32) * factor_wg))
    return factor_wg @ combinations[:, strengths > 1e-6 * strengths[-1]]


def _rotated(sector: Sector, factor_eG: np.ndarray, waves_Gc: np.ndarray) -> np.ndarray:
    """F at the sector's k-points, from that at the irreducible ones, for the waves that have the sector's symmetry."""
    group, layout = sector.model.geometry.group, sector.model.layout
    shares, waves = np.linalg.eigh(np.mean([_mixing(group[index], waves_Gc) for index in sector.operations], axis=0))
    symmetric_Gg = waves[:, shares > 0.5]
    operation_w = sector.model.geometry.stars.operation_of[sector.point_w]
    # Time reversal conjugates a block, which transposes its real form.
    entry_w = np.where(group.antiunitary[operation_w], sector.entry_w[sector.transposed_w], sector.entry_w)
    entry_w = entry_w - layout.offsets[sector.point_w] + np.r_[0, np.cumsum(layout.star_counts**2)][sector.star_w]
    factor_wg = np.empty((sector.size, symmetric_Gg.shape[1]), dtype=np.float32)
    for index in np.unique(operation_w):
        rows = operation_w == index
        factor_wg[rows] = factor_eG[entry_w[rows]] @ (_mixing(group[index], waves_Gc) @ symmetric_Gg).astype(np.float32)
    return factor_wg


def _mixing(operation: Operation, waves_Gc: np.ndarray) -> np.ndarray:
    """The matrix T of F(g k) = F(k) T. Each wave comes from the two that g takes to ±G, by its translation's phase."""
    rotated_Gc = operation.rotate(waves_Gc) * (-1 if operation.antiunitary else 1)
    phases_G = operation.phases(waves_Gc).conj()
    columns = np.arange(len(waves_Gc))
    mixing = np.zeros((len(waves_Gc), len(waves_Gc)))
    mixing[positions_in(waves_Gc, rotated_Gc), columns] = phases_G.real
    mixing[positions_in(-waves_Gc, rotated_Gc), columns] = phases_G.imag
    return mixing
