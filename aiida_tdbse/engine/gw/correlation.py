"""The diagonal correlation self-energy from a Godby-Needs plasmon pole.

The pole of each element of W is fitted at two imaginary frequencies, as in Godby and Needs,
Phys. Rev. Lett. 62, 1169 (1989).
"""

from collections.abc import Sequence

import numpy as np

from .. import units
from ..crystal.geometry import Geometry
from ..crystal.mesh import OFF_MESH, Stars
from ..runtime.compiled import compiled
from ..screening.polarizability import FREQUENCIES
from ..screening.terminator import Terminator
from ..states.band_sum import BandSum
from ..states.bloch import BlochStates
from ..states.pair_blocks import pair_blocks
from ..states.wavefunctions import Wavefunctions

# Keeps the low poles of weak off-diagonal elements from putting spikes into Σ and its slope.
POLE_DAMPING = 0.1 / units.HARTREE_EV
FALLBACK_POLE = 1.0
# Pairs of states that go through all elements of W together, out of the processor's cache.
PAIRS = 256

Poles = tuple[np.ndarray, np.ndarray]


def plasmon_poles(screened: np.ndarray, bare: np.ndarray) -> Poles:
    """Poles ω̃ and residues R of W − v = 2ω̃R / (ω² − ω̃²), fitted at both frequencies."""
    static, imaginary = screened.astype(complex) - np.diag(bare)
    with np.errstate(all="ignore"):
        excess = static / imaginary - 1
        poles = (FREQUENCIES[1] / np.sqrt(excess)).real
    poles = np.where(np.isfinite(excess) & (excess.real > 0), poles, FALLBACK_POLE)
    return poles.astype(np.float32), (-static * poles / 2).astype(np.complex64)


@compiled
def _sum_poles(
    rho_Qp: np.ndarray,
    phases_Q: np.ndarray,
    conjugation: np.float32,
    residues_QQ: np.ndarray,
    poles_QQ: np.ndarray,
    offsets_p: np.ndarray,
    damping_squared: np.float32,
    sums_dp: np.ndarray,
) -> None:
    """Adds Σ ρ(Q) R ρ*(Q′) / (offset + ω̃), and its slope in the offset, for each pair p of states.

    ρ is first multiplied by the phases, and its imaginary part by `conjugation`.
    """
    size, one = len(poles_QQ), np.float32(1)

    real_Qp, imag_Qp = np.zeros((size, PAIRS), np.float32), np.zeros((size, PAIRS), np.float32)
    shifts_p, values_p, slopes_p = np.ones(PAIRS, np.float32), np.zeros(PAIRS, np.float32), np.zeros(PAIRS, np.float32)
    for start in range(0, len(offsets_p), PAIRS):
        count = min(PAIRS, len(offsets_p) - start)
        padded = min(PAIRS, (count + 31) // 32 * 32)
        shifts_p[:count] = offsets_p[start : start + count]
        for a in range(size):
            for p in range(count):
                rho = rho_Qp[a, start + p] * phases_Q[a]
                real_Qp[a, p], imag_Qp[a, p] = rho.real, conjugation * rho.imag
        for a in range(size):
            values_p[:], slopes_p[:] = 0, 0
            # Two elements share one division.
            for b in range(0, a + 1, 2):
                c = min(b + 1, a)
                share_b, share_c = np.float32(1 if b == a else 2), np.float32(0 if b == a else 1 if c == a else 2)
                real_b, imag_b = share_b * residues_QQ[a, b].real, share_b * residues_QQ[a, b].imag
                real_c, imag_c = share_c * residues_QQ[a, c].real, share_c * residues_QQ[a, c].imag
                pole_b, pole_c = min(poles_QQ[a, b], np.float32(1e6)), min(poles_QQ[a, c], np.float32(1e6))
                for p in range(padded):
                    x, y = real_Qp[a, p], imag_Qp[a, p]
                    strength_b = (real_b * x - imag_b * y) * real_Qp[b, p] + (real_b * y + imag_b * x) * imag_Qp[b, p]
                    strength_c = (real_c * x - imag_c * y) * real_Qp[c, p] + (real_c * y + imag_c * x) * imag_Qp[c, p]
                    distance_b, distance_c = shifts_p[p] + pole_b, shifts_p[p] + pole_c
                    square_b = distance_b * distance_b + damping_squared
                    square_c = distance_c * distance_c + damping_squared
                    both = one / (square_b * square_c)
                    inverse_b, inverse_c = both * square_c, both * square_b
                    strength_b, strength_c = strength_b * inverse_b, strength_c * inverse_c
                    values_p[p] += strength_b * distance_b + strength_c * distance_c
                    slopes_p[p] += strength_b * (np.float32(2) * damping_squared * inverse_b - one) + strength_c * (
                        np.float32(2) * damping_squared * inverse_c - one
                    )
            for p in range(count):
                sums_dp[0, start + p] += values_p[p]
                sums_dp[1, start + p] += slopes_p[p]


def partners_of(wavefunctions: Wavefunctions, k: int, transfers: Geometry) -> list[tuple[int, int, float]]:
    """Each k − q that no symmetry of k relates, with the index of q in `transfers` and its share of Σ_q/NΩ."""
    wedge = Stars(wavefunctions.stars.images[wavefunctions.stars.little_group(k)])
    points = wavefunctions.mesh.points
    indices = transfers.mesh.index(points[k] - points[wedge.irreducible])
    found = zip(wedge.irreducible.tolist(), indices.tolist(), wedge.sizes / transfers.supercell_volume, strict=True)
    return [partner for partner in found if partner[1] != OFF_MESH]


class Correlation:
    """Σ_c(E_KS) and its slope, summed over the q of `transfers`, for several W at once.

    `poles` holds those of each W by star. A W may cover only the leading part of its sphere.
    """

    def __init__(
        self,
        band_sum: BandSum,
        transfers: Geometry,
        spheres: list[np.ndarray],
        poles: Sequence[Sequence[Poles]],
        terminated: bool = False,
        damping: float = POLE_DAMPING,
    ) -> None:
        self.squared_damping = np.float32(damping**2)
        self.band_sum, self.wavefunctions = band_sum, band_sum.wavefunctions
        self.transfers, self.spheres, self.poles = transfers, spheres, poles
        radius = max(np.linalg.norm(sphere_Qc[-1] @ transfers.crystal.reciprocal) for sphere_Qc in spheres)
        self.terminator = Terminator(self.wavefunctions, band_sum.weights, float(radius)) if terminated else None

    def __call__(self, k: int, states: BlochStates, energies_n: np.ndarray) -> np.ndarray:
        """As [W, value and slope, n], for states at an irreducible k. Only means over degenerate sets are right."""
        densities_nG = self.terminator.densities(states) if self.terminator else None
        return np.asarray(
            sum(
                weight * self._term(states, energies_n, densities_nG, partner, q)
                for partner, q, weight in partners_of(self.wavefunctions, k, self.transfers)
            )
        )

    def _term(
        self, states: BlochStates, energies_n: np.ndarray, densities_nG: np.ndarray | None, partner: int, q: int
    ) -> np.ndarray:
        stars, own = self.transfers.stars, self.wavefunctions.stars.star_of[partner]
        operation, star = self.transfers.group[stars.operation_of[q]], stars.star_of[q]
        sphere_Qc = operation.rotate(self.spheres[star])
        # Turning the pair densities back is cheaper than turning W.
        phases_Q, conjugation = operation.phases(sphere_Qc).astype(np.complex64), -1 if operation.antiunitary else 1
        weights_m = self.band_sum.weights[own]
        signs_m = np.where(np.arange(len(weights_m)) < self.wavefunctions.valence_bands, 1, -1)
        offsets_nm = (signs_m * (energies_n[:, None] - self.band_sum.energies[own])).astype(np.float32)
        factors_dm = np.array([weights_m * signs_m, weights_m])
        terms_wdn = np.zeros((len(self.poles), 2, len(energies_n)))
        if densities_nG is not None:
            poles_QQ, residues_QQ = self.poles[0][star]
            common = poles_QQ, operation.on_response(self.spheres[star], residues_QQ)[1]
        for m, n, rho_Qnm in pair_blocks(self.band_sum.states(partner), states, -sphere_Qc):
            rho_Qp, offsets_p = rho_Qnm.reshape(len(rho_Qnm), -1), offsets_nm[n, m].ravel()
            for terms_dn, by_star in zip(terms_wdn, self.poles, strict=True):
                (poles_QQ, residues_QQ), sums_dp = by_star[star], np.zeros((2, len(offsets_p)))
                _sum_poles(
                    rho_Qp,
                    phases_Q,
                    np.float32(conjugation),
                    residues_QQ,
                    poles_QQ,
                    offsets_p,
                    self.squared_damping,
                    sums_dp,
                )
                terms_dn[:, n] += np.vecdot(sums_dp.reshape(2, *rho_Qnm.shape[1:]), factors_dm[:, None, m])
            if self.terminator and densities_nG is not None:
                for band, rho_Qm in enumerate(rho_Qnm.transpose(1, 0, 2), start=n.start):
                    rest_QQ = (rho_Qm * -weights_m[m].astype(np.float32)) @ rho_Qm.conj().T
                    if not m.start:
                        rest_QQ += self.terminator.completeness(densities_nG[band : band + 1], sphere_Qc)[0]
                    terms_wdn[0, :, band] += _at_common_energy(
                        rest_QQ, *common, energies_n[band] - self.terminator.energy
                    )
        return terms_wdn


def _at_common_energy(
    products_QQ: np.ndarray, poles_QQ: np.ndarray, residues_QQ: np.ndarray, detuning: float
) -> tuple[float, float]:
    inverse_QQ = 1 / (np.float32(detuning) - poles_QQ)
    terms_QQ = (products_QQ * residues_QQ).real * inverse_QQ
    return terms_QQ.sum(), -(terms_QQ * inverse_QQ).sum()
