"""The diagonal G0W0 self-energy: bare exchange by FFT, correlation from a Godby-Needs plasmon pole.

Σ = iGW in plane waves follows Hybertsen and Louie, Phys. Rev. B 34, 5390 (1986). The pole of each element of W is
fitted at two imaginary frequencies, as in Godby and Needs, Phys. Rev. Lett. 62, 1169 (1989).
"""

import numpy as np

from .. import units
from ..crystal.mesh import Stars, sphere
from ..runtime.checkpoints import Arrays
from ..runtime.compiled import compiled
from ..screening.interaction import ScreenedInteraction
from ..screening.polarizability import FREQUENCIES
from ..screening.terminator import Terminator
from ..states.bands import Window, average_over_sets, band_sum_weights, set_labels
from ..states.bloch import BlochStates
from ..states.pair_densities import pair_densities
from ..states.real_space import Grid
from ..states.wavefunctions import Wavefunctions

# Keeps the low poles of weak off-diagonal elements from putting spikes into Σ and its slope.
POLE_DAMPING = 0.1 / units.HARTREE_EV
FALLBACK_POLE = 1.0


def plasmon_poles(screened: np.ndarray, bare: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Poles ω̃ and residues R of W − v = 2ω̃R / (ω² − ω̃²), fitted at both frequencies."""
    static, imaginary = screened.astype(complex) - np.diag(bare)
    with np.errstate(all="ignore"):
        excess = static / imaginary - 1
        poles = (FREQUENCIES[1] / np.sqrt(excess)).real
    poles = np.where(np.isfinite(excess) & (excess.real > 0), poles, FALLBACK_POLE)
    return poles.astype(np.float32), (-static * poles / 2).astype(np.complex64)


@compiled
def _sum_poles(
    real_Qp: np.ndarray,
    imag_Qp: np.ndarray,
    residues_QQ: np.ndarray,
    poles_QQ: np.ndarray,
    detunings_p: np.ndarray,
    signs_p: np.ndarray,
    damping_squared: np.float32,
    values_p: np.ndarray,
    slopes_p: np.ndarray,
) -> None:
    """Adds Σ ρ(Q) R ρ*(Q′) / (detuning + sign ω̃), and its slope in the detuning, for each pair p of states."""
    for a in range(len(poles_QQ)):
        for b in range(a + 1):
            twice = np.float32(1 if a == b else 2)
            real, imag, pole = twice * residues_QQ[a, b].real, twice * residues_QQ[a, b].imag, poles_QQ[a, b]
            for p in range(len(detunings_p)):
                product_real = real_Qp[a, p] * real_Qp[b, p] + imag_Qp[a, p] * imag_Qp[b, p]
                product_imag = imag_Qp[a, p] * real_Qp[b, p] - real_Qp[a, p] * imag_Qp[b, p]
                distance = detunings_p[p] + signs_p[p] * pole
                inverse = np.float32(1) / (distance * distance + damping_squared)
                strength = (real * product_real - imag * product_imag) * inverse
                values_p[p] += strength * distance
                slopes_p[p] += strength * (damping_squared - distance * distance) * inverse


class SelfEnergy:
    """Σ_x, Σ_c(E_KS), its slope and V_xc for the window's bands at each irreducible k."""

    def __init__(
        self,
        wavefunctions: Wavefunctions,
        interaction: ScreenedInteraction,
        window: Window,
        bands: int,
        squared_exchange_cutoff: float,
        terminated: bool = False,
    ) -> None:
        self.wavefunctions, self.interaction, self.window = wavefunctions, interaction, window
        self.band_weights = [band_sum_weights(energies, bands) for energies in wavefunctions.energies_kn]
        window_top = max(window.at(star).stop for star in range(len(wavefunctions.stars)))
        wavefunctions.load(max(window_top, *map(len, self.band_weights)))
        self.poles = [plasmon_poles(*pair) for pair in zip(interaction.screened, interaction.bare, strict=True)]
        crystal = wavefunctions.crystal
        self.exchange_spheres = [
            sphere(crystal.reciprocal, sphere_Qc[0], squared_exchange_cutoff) for sphere_Qc in interaction.spheres
        ]
        self.exchange_coulomb = [interaction.coulomb.averaged(sphere_Qc) for sphere_Qc in self.exchange_spheres]
        self.grid = Grid(wavefunctions.ground_state, np.sqrt(squared_exchange_cutoff))
        radius = max(np.linalg.norm(sphere_Qc[-1] @ crystal.reciprocal) for sphere_Qc in interaction.spheres)
        self.terminator = Terminator(wavefunctions, self.band_weights, float(radius)) if terminated else None

    def __call__(self, star: int) -> Arrays:
        """The four terms at one irreducible k, in Ha (the slope has no unit), for the bands that were asked for."""
        wavefunctions, transfers = self.wavefunctions, self.interaction.transfers
        k, bands = wavefunctions.stars.irreducible[star], self.window.at(star)
        states, energies = wavefunctions.states(k, bands), wavefunctions.energies(k)[bands]
        conjugate_nr = self.grid.periodic_parts(states).conj()
        densities_nG = self.terminator.densities(states) if self.terminator else None
        wedge = Stars(wavefunctions.stars.images[wavefunctions.stars.little_group(k)])
        points = wavefunctions.mesh.points
        terms = np.zeros((3, len(energies)))
        for partner, multiplicity in zip(wedge.irreducible, wedge.sizes, strict=True):
            q = int(transfers.mesh.index(points[k] - points[partner]))
            terms[0] += multiplicity * self._exchange(states.k, conjugate_nr, partner, q)
            terms[1:] += multiplicity * self._correlation(states, energies, densities_nG, partner, q)
        terms = np.r_[
            terms / wavefunctions.geometry.supercell_volume, [wavefunctions.ground_state.xc_expectations(states)]
        ]
        # A sum over the little group's wedge is right only for the trace over each degenerate set.
        terms = average_over_sets(terms, set_labels(energies))
        nominal = terms[:, self.window.start - bands.start : self.window.stop - bands.start]
        return dict(zip(("exchange", "correlation", "slope", "vxc"), nominal, strict=True))

    def _exchange(self, k: np.ndarray, conjugate_nr: np.ndarray, partner: int, q: int) -> np.ndarray:
        transfers = self.interaction.transfers
        star = transfers.stars.star_of[q]
        sphere_Qc = transfers.group[transfers.stars.operation_of[q]].rotate(self.exchange_spheres[star])
        full = self.wavefunctions.states(partner, slice(self.wavefunctions.valence_bands))
        inside = self.grid.flat(np.rint(sphere_Qc - k + full.k).astype(int))
        full_vr, exchange = self.grid.periodic_parts(full), np.zeros(len(conjugate_nr))
        # The real and the imaginary part of each grid point, so that nothing has to be gathered.
        coulomb_2G = np.bincount(inside, self.exchange_coulomb[star], full_vr[0, 0].size).astype(np.float32).repeat(2)
        for band, conjugate_r in enumerate(conjugate_nr):
            products_vr = full_vr[:, 0] * conjugate_r[0]
            if len(conjugate_r) == 2:
                products_vr += full_vr[:, 1] * conjugate_r[1]
            rho_v2G = self.grid.means(products_vr).view(np.float32)
            exchange[band] = -(np.square(rho_v2G, out=rho_v2G) @ coulomb_2G).sum()
        return exchange

    def _correlation(
        self, states: BlochStates, energies: np.ndarray, densities_nG: np.ndarray | None, partner: int, q: int
    ) -> np.ndarray:
        wavefunctions, transfers = self.wavefunctions, self.interaction.transfers
        star = transfers.stars.star_of[q]
        poles_QQ, residues_QQ = self.poles[star]
        operation = transfers.group[transfers.stars.operation_of[q]]
        sphere_Qc, residues_QQ = operation.on_response(self.interaction.spheres[star], residues_QQ)
        weights = self.band_weights[wavefunctions.stars.star_of[partner]]
        # ⟨n|exp(iQ·r)|m⟩ is the conjugate of this, which shifts the side with few bands.
        conjugate_mQn = pair_densities(wavefunctions.states(partner, slice(len(weights))), states, -sphere_Qc)
        conjugate_Qp = conjugate_mQn.transpose(1, 0, 2).reshape(len(sphere_Qc), -1)
        detunings_mn = energies - wavefunctions.energies(partner)[: len(weights), None]
        signs_m = np.where(np.arange(len(weights)) < wavefunctions.valence_bands, 1, -1)
        sums = np.zeros((2, detunings_mn.size), dtype=np.float32)
        _sum_poles(
            np.ascontiguousarray(conjugate_Qp.real),
            np.ascontiguousarray(-conjugate_Qp.imag),
            residues_QQ,
            poles_QQ,
            detunings_mn.astype(np.float32).ravel(),
            np.repeat(signs_m, len(energies)).astype(np.float32),
            np.float32(POLE_DAMPING**2),
            sums[0],
            sums[1],
        )
        correlation = weights @ sums.reshape(2, *detunings_mn.shape)
        if self.terminator and densities_nG is not None:
            conjugate_nmQ = np.ascontiguousarray(conjugate_mQn.transpose(2, 0, 1))
            summed_nQQ = (conjugate_nmQ.conj().transpose(0, 2, 1) * weights.astype(np.float32)) @ conjugate_nmQ
            rest_nQQ = self.terminator.completeness(densities_nG, sphere_Qc) - summed_nQQ
            inverse_nQQ = 1 / ((energies - self.terminator.energy).astype(np.float32)[:, None, None] - poles_QQ)
            terms_nQQ = (rest_nQQ * residues_QQ).real * inverse_nQQ
            correlation += [terms_nQQ.sum(axis=(1, 2)), -(terms_nQQ * inverse_nQQ).sum(axis=(1, 2))]
        return correlation
