"""Where the carriers are, and which spin they have.

    electrons(valley, ±) = (1/N) Σ_k θ_k Tr_c[(½ ± S_z) δρ_k]        holes(valley, ±) = −(the same with Tr_v)

θ_k is the share of the point k that belongs to the valley, and S_z the spin in units of ħ. The traces run over the
conduction or the valence bands. See "Valleys and spins" in docs/conventions.md.
"""

import numpy as np

from ..analysis.valleys import valley_shares
from ..model.sector import Sector
from ..states.bands import set_labels

# Below this population a degenerate set counts as empty. It is some fifty rounding errors of double precision.
EMPTY = 1e-14


def carrier_functionals(sector: Sector) -> np.ndarray:
    """What takes δρ to the share of the valence electrons in each [valley, electron or hole, spin up or down, row].

    A lattice that is not hexagonal has one valley, and a run without spinors one spin.
    """
    model, orbits, geometry = sector.model, sector.orbits, sector.model.geometry
    shares_vk = valley_shares(geometry.crystal.reciprocal, geometry.mesh.points)
    shares_vk = np.ones((1, len(geometry.mesh))) if shares_vk is None else shares_vk

    def summed(values_k: np.ndarray) -> np.ndarray:
        """Over each orbit, since an operation may swap the valleys or turn the spin."""
        sums_vo = np.array([np.bincount(orbits.star_of, shares_k * values_k) for shares_k in shares_vk])
        return sums_vo[:, orbits.star_of[sector.point_w]] / len(geometry.mesh)

    by_spin_vsw = (summed(np.ones(len(geometry.mesh))) * sector.diagonal_w)[:, None]
    if model.spins is not None:
        spin_vw = np.einsum("avw,wa->vw", [*map(summed, _z_axes(sector).T)], model.spins[sector.entry_w])
        by_spin_vsw = by_spin_vsw / 2 + np.stack([spin_vw, -spin_vw], axis=1)
    signs_w = np.where(sector.row_band_w < model.window.valence_bands, -1, 1) * ~sector.across_gap_w
    sides_cw = np.array([signs_w.clip(min=0), signs_w.clip(max=0)])
    return by_spin_vsw[:, None] * sides_cw[:, None] / model.window.valence_bands


def occupations(sector: Sector, state: np.ndarray) -> np.ndarray:
    """The occupations ρ_nn as [k, band, run], over the whole mesh and the nominal window.

    A degenerate set shares its population evenly, so the result does not depend on how its states are mixed.
    """
    return _set_means(sector, (state + sector.ground_w[:, None]) * sector.diagonal_w[:, None])[sector.orbits.star_of]


def occupation_spins(sector: Sector, state: np.ndarray) -> np.ndarray:
    """The spin ⟨S_z⟩/ħ = Tr(S_z ρ)/Tr ρ of the electrons in each band or degenerate set, as [k, band, run].

    An empty set gets the mean spin of its states.
    """
    assert sector.model.spins is not None
    inside_w = sector.differences(set_labels(sector.model.window.energies_kn)) == 0
    spins_wa = sector.model.spins[sector.entry_w] * inside_w[:, None]
    density_wr = state + sector.ground_w[:, None] + EMPTY * sector.diagonal_w[:, None]
    totals_onar = _set_means(sector, spins_wa[:, :, None] * density_wr[:, None])
    counts_onr = _set_means(sector, density_wr * sector.diagonal_w[:, None])
    states_ona = _set_means(sector, spins_wa * sector.diagonal_w[:, None])
    filled = (counts_onr > 2 * EMPTY)[:, :, None]
    means_onar = np.where(filled, totals_onar / np.where(filled, counts_onr[:, :, None], 1), states_ona[..., None])
    return np.einsum("ka,knar->knr", _z_axes(sector), means_onar[sector.orbits.star_of]).clip(-0.5, 0.5)


def _set_means(sector: Sector, values_w: np.ndarray) -> np.ndarray:
    """The sum over each row of a block, averaged over degenerate sets, as [orbit, band of the nominal window, ...]."""
    window, orbits = sector.model.window, sector.orbits
    lowest, highest = sector.row_band_w.min(), sector.row_band_w.max() + 1
    sums = np.zeros((len(orbits), highest - lowest, *values_w.shape[1:]))
    np.add.at(sums, (orbits.star_of[sector.point_w], sector.row_band_w - lowest), values_w)
    labels = set_labels(window.energies_kn)[sector.model.geometry.stars.star_of[orbits.irreducible]]
    same = labels[:, window.nominal, None] == labels[:, None, lowest:highest]
    return np.einsum("omn,on...->om...", same / same.sum(axis=2, keepdims=True), sums)


def _z_axes(sector: Sector) -> np.ndarray:
    """For each k, the axis of the spin at its orbit's first point that becomes that of S_z, as an axial vector."""
    rotations = sector.model.geometry.rotations[sector.operations]
    return (np.linalg.det(rotations)[:, None] * (sector.model.spin_axis @ rotations))[sector.orbits.operation_of]
