"""The light that a free electron and a free hole absorb or emit together with one phonon.

    M = Σ_m g_cm(k′, k) v_mv(k) / (ε_v + Ω − ε_mk) + Σ_m v_cm(k′) g_mv(k′, k) / (ε_c − Ω − ε_mk′)
    Im ε_ab = (4π² s/N²VΩ²) Σ_kk′cvν± Re(M*_a M_b) (n + ½ ± ½) δ(Ω − ε_c + ε_v ∓ ω)

The hole is left in the band v at k, and the electron goes to the band c at k′. m is any band of the window, v_mn the
velocity, s the number of electrons in a state and V the cell's volume. See Noffsinger and others, Phys. Rev. Lett. 108,
167402 (2012). Each δ is averaged over the cells of both k and k′. `attraction` corrects the result.
"""

import numpy as np
from scipy.signal import fftconvolve

from .. import units
from ..phonons.self_energy.coupled import CoupledStates
from ..runtime.checkpoints import Arrays
from ..states.bands import NEARLY_DEGENERATE, set_labels
from .attraction import elliott_factor
from .lines import SIGNS, STEP, histograms, quanta, shared_samples, shifted, spontaneous_rate, tensors

# The half width of the states m. It matters only near the direct gap, and is that of a typical transition there.
DAMPING = 0.05 / units.HARTREE_EV
# The curvature of a band is taken over this distance in 1/bohr, which is about the spread of a weakly bound exciton.
CURVATURE_STEP = 0.02
# A reduced mass above this shows a failed curvature, since the excitons of such a crystal would be strongly bound.
HEAVIEST = 1.0


class FreePairs:
    """The pairs of the fitted bands up to the energy `top`. `gap` is the lowest energy of one."""

    def __init__(self, coupled: CoupledStates, top: float, temperature: float) -> None:
        self._coupled, self._top, self._temperature = coupled, top, temperature
        fine, cells, listing = coupled.fine, coupled.cells, coupled.listing
        # The bands that some k lists, which are the fitted ones with whole degenerate sets.
        self._own = own = np.flatnonzero((listing.state_kn >= 0).any(axis=0))
        self._states_kn, self._is_full_n = listing.state_kn[:, own], listing.is_full_n[own]
        self._energies_kn = cells.qp_kn[fine.stars.star_of][:, own]
        coupled.job.announce("the velocities of the free pairs")
        self._velocities_kamn = self._velocities(slice(listing.first_band + own[0], listing.first_band + own[-1] + 1))
        samples = (cells.energies(point, cells.shape.samples_pa) for point in fine.stars.irreducible)
        self._samples_snp = np.array(list(map(shared_samples, samples, set_labels(cells.ks_kn)))).swapaxes(1, 2)[:, own]
        self._valence_top = self._samples_snp[:, self._is_full_n].max()
        self.gap = float(self._samples_snp[:, ~self._is_full_n].min() - self._valence_top)

    def hydrogen_binding(self) -> float:
        """μ/2ε² in a bulk crystal, from the mean curvatures of the bands at their edges and from ph.x's ε∞."""
        cells, stars, inverse_mass = self._coupled.cells, self._coupled.fine.stars, 0.0
        for sign, own in ((-1, self._is_full_n), (1, ~self._is_full_n)):
            heights_sp = (sign * self._samples_snp[:, own]).min(axis=1)
            star, sample = np.unravel_index(heights_sp.argmin(), heights_sp.shape)
            offsets_pa = (
                cells.shape.samples_pa[sample] + CURVATURE_STEP * np.r_[np.zeros((1, 3)), np.eye(3), -np.eye(3)]
            )
            heights_pn = sign * cells.energies(stars.irreducible[star], offsets_pa)[:, self._own[own]]
            at_edge_pn = heights_pn[:, heights_pn[0] < heights_pn[0].min() + NEARLY_DEGENERATE / 4]
            inverse_mass += 2 * (at_edge_pn[1:] - at_edge_pn[0]).mean() / CURVATURE_STEP**2
        epsilon = np.trace(self._coupled.lattice.force_constants.long_range.epsilon_aa) / 3
        return float(1 / (2 * max(inverse_mass, 1 / HEAVIEST) * epsilon**2))

    def spectra(self, size: int, binding: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
        """Im ε as [pair of axes, energy], before the average over the group, and the photons per time and cell.

        The pairs have this hydrogen-like binding. For the second result, the lowest one is there with the weight 1.
        """
        coupled, valence_top = self._coupled, self._valence_top
        fine, highest = coupled.fine, self._top + coupled.couplings.frequencies_qv.max()
        depths_snp, heights_snp = valence_top - self._samples_snp, self._samples_snp - valence_top
        holes = np.argwhere(self._is_full_n & (depths_snp.min(axis=2) < highest - self.gap))
        electrons = np.argwhere(~self._is_full_n & (heights_snp.min(axis=2) < highest))
        row_sn = np.full(depths_snp.shape[:2], -1)
        row_sn[tuple(electrons.T)] = np.arange(len(electrons))
        heights_ip = heights_snp[tuple(electrons.T)]
        plain_ie = histograms(heights_ip, np.ones(1), size)
        thermal_ie = histograms(heights_ip, np.exp(-(heights_ip - self.gap) / self._temperature), size)
        excesses_e = STEP * np.arange(size) - self.gap
        factors_e = elliott_factor(excesses_e.clip(STEP), binding) * (excesses_e > -2 * STEP)

        def task(index: int) -> Arrays:
            star, band = holes[index]
            depths_p = depths_snp[star, band][None]
            is_reached_sn = (row_sn >= 0) & (heights_snp.min(axis=2) + depths_p.min() < highest)
            points_l, bands_l = np.nonzero(is_reached_sn[fine.stars.star_of] & (self._states_kn >= 0))
            squares_lvst, frequencies_lv = self._squares(fine.stars.irreducible[star], band, points_l, bands_l)
            rows = row_sn[fine.stars.star_of[points_l], bands_l].repeat(squares_lvst[0, ..., 0].size)
            shifts = (frequencies_lv[..., None] * SIGNS).ravel() - binding
            quanta_lvs, reach = quanta(frequencies_lv, self._temperature), int(depths_p.max() / STEP) + 2
            absorbed_lt = (squares_lvst * quanta_lvs[..., None]).reshape(-1, 9)
            emitted_lt = (squares_lvst[..., ::4].sum(axis=-1) * quanta_lvs[..., ::-1]).reshape(-1, 1)
            parts = []
            for electrons_ie, shares_p, weights_lt in (
                (plain_ie, np.ones(1), absorbed_lt),
                (thermal_ie, np.exp(-depths_p / self._temperature), emitted_lt),
            ):
                pairs_ie = fftconvolve(electrons_ie, histograms(depths_p, shares_p, reach), axes=1)[:, :size]
                parts.append(shifted(pairs_ie * factors_e, rows, shifts, weights_lt))
            return {"spectra": fine.stars.sizes[star] * np.concatenate(parts)}

        parts = coupled.job.map("free-pairs", task, len(holes), "the light of the free pairs")
        photons_e = STEP * np.arange(size).clip(min=1)
        spectra_te = sum((part["spectra"] for part in parts), np.zeros((10, size)))
        spectra_te *= fine.electrons_per_state / (len(fine.mesh) * photons_e) ** 2
        return spectra_te[:9] * 4 * np.pi**2 / fine.crystal.volume / STEP, spectra_te[9] * spontaneous_rate(photons_e)

    def _squares(
        self, point: int, band: int, points_l: np.ndarray, bands_l: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Re(M*_a M_b) from one hole to these electrons, as [l, mode, sign, pair of axes], and their phonons."""
        couplings, is_there_m = self._coupled.couplings, self._states_kn[point] >= 0
        distinct_d, place_l = np.unique(points_l, return_inverse=True)
        finals_l, others_dm = self._states_kn[points_l, bands_l], self._states_kn[distinct_d]
        to_electron_mlv = couplings.from_several(finals_l, self._states_kn[point, is_there_m])
        from_hole_dmv = couplings.from_several(others_dm.ravel(), self._states_kn[point, [band]])[0]
        from_hole_lmv = (from_hole_dmv.reshape(*others_dm.shape, -1) * (others_dm >= 0)[..., None])[place_l]
        frequencies_lv = couplings.frequencies_qv[couplings.transfers(finals_l, self._states_kn[point, band])]
        gains_lvs = (frequencies_lv[..., None] * SIGNS)[..., None] + 1j * DAMPING
        energies_kn, velocities_kamn = self._energies_kn, self._velocities_kamn
        first_lvsm = (energies_kn[points_l, bands_l, None] - energies_kn[point, is_there_m])[:, None, None] + gains_lvs
        second_lvsm = (energies_kn[point, band] - energies_kn[points_l])[:, None, None] - gains_lvs
        amplitudes_lvsa = (
            to_electron_mlv.transpose(1, 2, 0)[:, :, None] / first_lvsm @ velocities_kamn[point, :, is_there_m, band]
        )
        rows_lam = velocities_kamn[points_l, :, bands_l]
        amplitudes_lvsa += np.einsum("lvsm,lam->lvsa", from_hole_lmv.swapaxes(1, 2)[:, :, None] / second_lvsm, rows_lam)
        return tensors(amplitudes_lvsa), frequencies_lv

    def _velocities(self, bands: slice) -> np.ndarray:
        """As [k, axis, m, n]. Across the gap they grow with the energy of the transition, since its dipole stays."""
        fine, qp_sn = self._coupled.fine, self._coupled.qp_kn[:, bands]
        stars, ks_sn, is_across_mn = fine.stars, fine.energies_kn[:, bands], self._is_full_n[:, None] != self._is_full_n
        ratios_smn = (qp_sn[..., None] - qp_sn[:, None]) / np.where(is_across_mn, ks_sn[..., None] - ks_sn[:, None], 1)
        velocities_samn = np.array([fine.velocities(star, bands) for star in range(len(stars))])
        velocities_kamn = (velocities_samn * np.where(is_across_mn, ratios_smn, 1)[:, None])[stars.star_of]
        is_reversed_k = fine.group.antiunitary[stars.operation_of]
        velocities_kamn[is_reversed_k] = velocities_kamn[is_reversed_k].conj()
        return np.einsum("kab,kbmn->kamn", fine.geometry.rotations[stars.operation_of], velocities_kamn)
