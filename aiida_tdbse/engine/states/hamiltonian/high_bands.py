"""A few hundred vectors that stand for all bands above those of pw.x, in sums that are smooth in the energy.

Filters p_j(E) with Σ_j p_j² = 1 cut the spectrum into slices j, each with one energy E_j. For a smooth function f,

    Σ_m f(E_m) |m⟩⟨m| ≈ Σ_j f(E_j) p_j(H)² ≈ Σ_j f(E_j) Σ_ξ p_j(H) |ξ⟩⟨ξ| p_j(H)

if the projectors of the probes ξ add up to 1 on average. So each p_j(H)|ξ⟩ enters a sum as if it were a band of the
energy E_j. These are the pseudobands of Altman, Kundu and da Jornada, Phys. Rev. Lett. 132, 086401 (2024), with
polynomials of H in place of its eigenstates.

Each plane wave belongs to one probe, with a random phase. Those of one probe lie far apart, and H hardly couples them,
so the noise is much smaller than that of random vectors.
"""

import copy
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from ...crystal.mesh import positions_in, sphere
from ...errors import UnsupportedSystem
from ...runtime.checkpoints import Arrays
from ..bloch import BlochStates
from .kohn_sham import Hamiltonian

# The slices are Gaussians in ln(E − origin): their spacing, and their standard deviation. Both are a judgement of cost.
# Doubling them lowers the gaps of Si and LiF by 13 and 50 meV. Halving them, with twice the `TERMS`, raises the gaps by
# 5 and 12 meV.
SPACING = 0.6
WIDTH = 0.3
# The origin lies this far below the valence top, in Ha, where the sums' denominators typically vanish. It is a
# judgement. Doubling it, together with `EXACT_POWER`, lowers the gaps of Si and LiF by 6 and 16 meV.
ORIGIN_DEPTH = 0.2
# A slice's energy is the one that makes the sum exact for this power of 1/(E − origin): between those of χ⁰ and Σ.
EXACT_POWER = 2 / 3
# Polynomial terms for each unit of the root of the spectrum's width over its lowest energy. It is a judgement, whose
# effect was measured together with that of `band_sum.STATE_REACH`.
TERMS = 2.5


class Slices:
    """The filters between two energies, in Ha above the valence top.

    The sums fall as a power of the energy, so the slices are evenly spaced in x = ln(E − origin), with centres x_j:

        p_j(E)² = g_j / Σ_i g_i        g_j = exp(−(x − x_j)² / 2w²)        E_j = origin + exp(x_j + αw²/2)

    w is `WIDTH` and α is `EXACT_POWER`. The Gaussian mean of exp(−αx_j) is exp(−αx + α²w²/2), so the shift by αw²/2
    makes Σ_j p_j² f(E_j) equal to f(E) for f = (E − origin)^−α, as far as the sum over j is an integral.
    """

    def __init__(self, lowest: float, highest: float) -> None:
        self.origin = -min(ORIGIN_DEPTH, lowest)
        first, last = np.log(lowest - self.origin) - SPACING / 3, np.log(highest - self.origin)
        self._centres_j = np.arange(first, max(last, first) + SPACING / 3, SPACING)
        self.energies_j = self.origin + np.exp(self._centres_j + EXACT_POWER * WIDTH**2 / 2)

    def __call__(self, energies_e: np.ndarray) -> np.ndarray:
        """The filters p_j(E) as [j, energy]."""
        exponents_je = -((np.log(energies_e - self.origin) - self._centres_j[:, None]) ** 2) / (2 * WIDTH**2)
        weights_je = np.exp(exponents_je - exponents_je.max(axis=0))
        return np.sqrt(weights_je / weights_je.sum(axis=0))

    def divided(self, energies_e: np.ndarray) -> np.ndarray:
        """The filters times (E_j − origin)/(E − origin). A dipole falls that way within a slice."""
        return self(energies_e) * np.outer(self.energies_j - self.origin, 1 / (energies_e - self.origin))


class HighBands:
    """Makes the vectors p_j(H)|ξ⟩ at any k-point, `probes` for each slice and spin component.

    They are not normalised: their lengths carry the number of states that they stand for. The same `seed` gives the
    same vectors.
    """

    def __init__(self, hamiltonian: Hamiltonian, probes: int, squared_radius: float, seed: int) -> None:
        """Between the Hamiltonian's cut-off and |k+G|² = `squared_radius`, the electrons count as free."""
        self.hamiltonian = hamiltonian
        self.probes = probes
        self.seed = seed
        self._made_p = np.arange(probes)
        self.squared_radius = max(squared_radius, 2 * hamiltonian.cutoff) * (1 + 1e-6)
        ground_state = hamiltonian.ground_state
        self._valence_top = ground_state.energies_kn[:, : ground_state.valence_bands].max()

    def resampled(self, seed: int, sample_p: np.ndarray) -> "HighBands":
        """A maker of only the probes `sample_p`, with the phases of another seed."""
        other = copy.copy(self)
        other.seed, other._made_p = seed, sample_p
        return other

    def __call__(self, low: BlochStates, next_energy: float, label: int, with_velocities: bool) -> Arrays:
        """What lies above the states `low`, from `next_energy` on. Each k-point needs a `label` of its own.

        The plane waves of `low` come first in `miller`. `velocities` is ⟨m|v|valence band⟩ as [m, axis, band].
        """
        crystal = self.hamiltonian.crystal
        inner = len(low.miller_Gc)
        miller_Gc, probes_pG = self._probes(low, label)
        slices = Slices(next_energy, self.squared_radius / 2)
        # Both spins get the same probes, so that the noise does not split them.
        probes_psG = np.einsum("st,pG->sptG", np.eye(low.spins, dtype=np.complex64), probes_pG)
        probes_psG = probes_psG.reshape(-1, low.spins, len(miller_Gc))
        start_pG = probes_psG[..., :inner].reshape(len(probes_psG), -1)
        filtered_jpG = self._filtered(low, start_pG, slices, next_energy, with_velocities)
        count = len(slices.energies_j)
        components_jpsG = np.empty((count, *probes_psG.shape), dtype=np.complex64)
        components_jpsG[..., :inner] = filtered_jpG[:count].reshape(count, -1, low.spins, inner)
        free_G = 0.5 * (((low.k + miller_Gc[inner:]) @ crystal.reciprocal) ** 2).sum(axis=1)
        components_jpsG[..., inner:] = slices(free_G).astype(np.float32)[:, None, None] * probes_psG[..., inner:]
        arrays = {
            "miller": miller_Gc,
            "components": components_jpsG.reshape(-1, *probes_psG.shape[1:]),
            "energies": np.repeat(slices.energies_j, len(probes_psG)),
        }
        if with_velocities:
            arrays["velocities"] = np.concatenate([self._velocities(low, each) for each in filtered_jpG[count:]])
        return arrays

    def _probes(self, low: BlochStates, label: int) -> tuple[np.ndarray, np.ndarray]:
        """The plane waves, and the probes on them as [probe, G].

        The phases follow the sorted sphere, so that they do not depend on the order of pw.x's plane waves.
        """
        reciprocal = self.hamiltonian.crystal.reciprocal
        sphere_Gc = sphere(reciprocal, low.k, self.squared_radius)
        inner_G = positions_in(low.k + low.miller_Gc, sphere_Gc)
        order_G = np.r_[inner_G, np.setdiff1d(np.arange(len(sphere_Gc)), inner_G)]
        miller_Gc = np.rint(sphere_Gc[order_G] - low.k).astype(np.int64)
        phases_G = np.exp(2j * np.pi * np.random.default_rng([self.seed, label]).random(len(sphere_Gc)))[order_G]
        probe_G = miller_Gc @ _sparsest_sublattice(tuple(reciprocal.ravel()), self.probes) % self.probes
        return miller_Gc, np.where(probe_G == self._made_p[:, None], phases_G.astype(np.complex64), 0)

    def _filtered(
        self, low: BlochStates, start_pG: np.ndarray, slices: Slices, next_energy: float, divided: bool
    ) -> np.ndarray:
        """Each filter on each probe. The spectrum's ends are guessed, and moved apart if they turn out too close."""
        bottom = next_energy - 0.05 * (next_energy - slices.origin)
        top = 1.1 * self.hamiltonian.cutoff + 2
        for _ in range(12):
            terms = int(TERMS * np.sqrt((top - bottom) / (bottom - slices.origin))) + 4
            nodes_e = chebyshev.chebpts1(4 * terms)
            energies_e = bottom + (top - bottom) * (nodes_e + 1) / 2
            values_je = np.r_[slices(energies_e), slices.divided(energies_e)] if divided else slices(energies_e)
            series_jt = values_je @ chebyshev.chebvander(nodes_e, terms - 1) * (2 / len(nodes_e))
            series_jt[:, 0] /= 2
            filtered = self._series(low, start_pG, series_jt.astype(np.float32), bottom, top)
            if filtered is not None:
                return filtered
            bottom = bottom - 0.1 * (bottom - slices.origin)
            top = 1.4 * top
        raise UnsupportedSystem(
            "the Hamiltonian has states below the last band of pw.x that pw.x did not find, or far above its cut-off. "
            "Check the pseudopotentials for ghost states, or give screening.bands for a plain sum."
        )

    def _series(
        self, low: BlochStates, start_pG: np.ndarray, series_jt: np.ndarray, bottom: float, top: float
    ) -> np.ndarray | None:
        """Chebyshev series of H on the space above `low`, applied to each probe, as [filter, probe, G].

        With H scaled to the X that takes `bottom` to −1 and `top` to 1, the terms follow from T_t+1 = 2X T_t − T_t−1.
        The states `low` are projected out of each. A state outside the range makes the terms grow, and the result is
        then None.
        """
        non_local = self.hamiltonian.non_local(low.k, low.miller_Gc)
        bras_Gn = low.coefficients_nG.conj().T
        centre = np.float32(self._valence_top + (top + bottom) / 2)
        scale = np.float32(4 / (top - bottom))
        total_jx = np.zeros((len(series_jt), 2 * start_pG.size), dtype=np.float32)
        # The latest terms wait here, to be added to all filters by one matrix product.
        recent_tpG = np.empty((8, *start_pG.shape), dtype=np.complex64)
        norms = []
        for term in range(series_jt.shape[1]):
            slot = term % len(recent_tpG)
            new_pG = start_pG
            last_pG = recent_tpG[slot - 1]
            if term:
                new_pG = self.hamiltonian.apply(BlochStates(low.k, low.miller_Gc, last_pG), non_local)
                new_pG -= centre * last_pG
                new_pG = scale * new_pG - recent_tpG[slot - 2] if term > 1 else scale / 2 * new_pG
            np.subtract(new_pG, (new_pG @ bras_Gn) @ low.coefficients_nG, out=recent_tpG[slot])
            norms.append(np.vdot(recent_tpG[slot], recent_tpG[slot]).real)
            if norms[-1] > 1.01 * norms[0] + 1e-6:
                return None
            if slot == len(recent_tpG) - 1 or term == series_jt.shape[1] - 1:
                waiting_tx = recent_tpG[: slot + 1].view(np.float32).reshape(slot + 1, -1)
                total_jx += series_jt[:, term - slot : term + 1] @ waiting_tx
        return total_jx.view(np.complex64).reshape(len(series_jt), *start_pG.shape)

    def _velocities(self, low: BlochStates, vectors_pG: np.ndarray) -> np.ndarray:
        """⟨vector|v|full band⟩ as [vector, Cartesian axis, band]."""
        ground_state = self.hamiltonian.ground_state
        count = len(vectors_pG)
        both_nG = np.r_[vectors_pG, low.coefficients_nG[: ground_state.valence_bands]]
        return ground_state.velocities(BlochStates(low.k, low.miller_Gc, both_nG))[:, :count, count:].transpose(1, 0, 2)


@cache
def _sparsest_sublattice(reciprocal: tuple[float, ...], count: int) -> np.ndarray:
    """The integers a for which the G with a·G = 0 modulo `count` lie farthest apart."""
    lattice = np.reshape(reciprocal, (3, 3))
    # No lattice of this density is sparser than the face-centred one.
    longest = (np.sqrt(2) * count * abs(np.linalg.det(lattice))) ** (1 / 3)
    miller_Gc = np.rint(sphere(lattice, np.zeros(3), (1.01 * longest) ** 2)[1:]).astype(np.int64)
    pairs_ac = np.c_[np.ones(count**2, dtype=np.int64), np.indices((count, count)).reshape(2, -1).T]
    candidates_ac = np.concatenate([np.roll(pairs_ac, shift, axis=1) for shift in range(3)])
    for miller_c in miller_Gc:
        rest_ac = candidates_ac[candidates_ac @ miller_c % count != 0]
        if len(rest_ac):
            candidates_ac = rest_ac
    return candidates_ac[0]
