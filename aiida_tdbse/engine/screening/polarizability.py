"""The independent-particle polarizability at the two imaginary frequencies of the plasmon-pole model.

It is the sum over transitions of Adler, Phys. Rev. 126, 413 (1962), and Wiser, Phys. Rev. 129, 62 (1963).
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from ..crystal.mesh import Stars, positions_in, sphere
from ..crystal.symmetry import Operation
from ..errors import InvalidInput
from ..runtime.checkpoints import Arrays
from ..states.bands import band_sum_weights
from ..states.pair_densities import pair_densities
from ..states.wavefunctions import Wavefunctions
from .terminator import Terminator, with_terminated_body

FREQUENCIES = np.array([0.0, 1.0])


def _transition_factors(gaps: np.ndarray) -> np.ndarray:
    """Δ/(Δ² + y²), with the frequency as a new first axis."""
    return gaps / np.add.outer(FREQUENCIES**2, gaps**2)


def _summed(rho_mQv: np.ndarray, factors_ymv: np.ndarray) -> np.ndarray:
    """Σ_mv ρ*(Q) ρ(Q′) factor as [frequency, Q, Q′]."""
    rho_Qt = rho_mQv.transpose(1, 0, 2).reshape(rho_mQv.shape[1], -1)
    return (rho_Qt.conj() * factors_ymv.reshape(len(FREQUENCIES), 1, -1).astype(np.float32)) @ rho_Qt.T


class Polarizability:
    """−χ⁰ = (2s/NΩ) Σ ρ*_cv(Q) ρ_cv(Q′) Δ/(Δ² + y²) as [frequency, Q, Q′], at each irreducible q.

    A state holds s electrons. At q = 0, three Cartesian rows and columns, of ρ/|q| = i r, take the place of Q = 0.
    """

    def __init__(
        self, wavefunctions: Wavefunctions, bands: int, squared_cutoff: float, terminated: bool = False
    ) -> None:
        available, valence = wavefunctions.energies_kn.shape[1], wavefunctions.valence_bands
        if bands > available:
            raise InvalidInput(f"screening.bands is {bands}, but pw.x computed {available}. Raise its nbnd.")
        self.band_weights = [band_sum_weights(energies, bands) for energies in wavefunctions.energies_kn]
        if min(map(len, self.band_weights)) <= valence:
            raise InvalidInput(f"screening.bands is {bands}, which leaves no empty band above the {valence} full ones.")
        wavefunctions.load(max(map(len, self.band_weights)))
        self.wavefunctions, self.squared_cutoff = wavefunctions, squared_cutoff
        self.transfers = wavefunctions.geometry.transfers
        # The 2 adds the antiresonant transitions, which time reversal makes equal to the resonant ones.
        self._scale = 2 * wavefunctions.electrons_per_state / wavefunctions.geometry.supercell_volume
        self.terminator = Terminator(wavefunctions, self.band_weights, np.sqrt(squared_cutoff)) if terminated else None

    def __call__(self, star: int, weights_k: np.ndarray | None = None) -> Arrays:
        """`weights_k` multiplies each k-point's term, and must have the crystal's symmetry. It takes no terminator."""
        point, reciprocal = self.transfers.stars.irreducible[star], self.wavefunctions.crystal.reciprocal
        sphere_Qc = sphere(reciprocal, self.transfers.mesh.points[point], self.squared_cutoff)
        if not self.terminator:
            response = self._sum_over_k(self._transitions, point, sphere_Qc, weights_k)
        else:
            all_bands = self.terminator.completeness(self._weighted_density, sphere_Qc).conj()
            response = self._sum_over_k(self._terminated_transitions, point, sphere_Qc) + self._scale * all_bands
            if not point:
                root_coulomb = np.sqrt(4 * np.pi) / np.linalg.norm(sphere_Qc[1:] @ reciprocal, axis=1)
                plain = self._sum_over_k(self._transitions, point, sphere_Qc)
                response = with_terminated_body(plain, response[:, 1:, 1:], root_coulomb)
        return {"wavevectors": sphere_Qc, "polarizability": response.astype(np.complex64)}

    def _sum_over_k(
        self,
        term: Callable[[int, int, np.ndarray], np.ndarray],
        point: int,
        sphere_Qc: np.ndarray,
        weights_k: np.ndarray | None = None,
    ) -> np.ndarray:
        wavefunctions, q = self.wavefunctions, self.transfers.mesh.points[point]
        little_group = self.transfers.stars.little_group(point)
        wedge = Stars(wavefunctions.stars.images[little_group])
        partners = wavefunctions.mesh.index(wavefunctions.mesh.points[wedge.irreducible] - q)
        multiplicities = wedge.sizes if weights_k is None else wedge.sizes * weights_k[wedge.irreducible]
        total: Any = sum(
            multiplicity * term(k, partner, sphere_Qc).astype(complex)
            for k, partner, multiplicity in zip(wedge.irreducible, partners, multiplicities, strict=True)
        )
        symmetric = sum(self._rotated(total, sphere_Qc, wavefunctions.group[index]) for index in little_group)
        return np.asarray(self._scale / len(little_group) * symmetric)

    def _transitions(self, k: int, partner: int, sphere_Qc: np.ndarray) -> np.ndarray:
        """The sum over c at k and v at its partner k − q."""
        wavefunctions = self.wavefunctions
        star = wavefunctions.stars.star_of[k]
        weights = self.band_weights[star]
        full, empty = slice(wavefunctions.valence_bands), slice(wavefunctions.valence_bands, len(weights))
        rho_cQv = pair_densities(wavefunctions.states(k, empty), wavefunctions.states(partner, full), sphere_Qc)
        if k == partner:
            dipoles_cav = wavefunctions.dipoles(star, slice(empty.stop))[:, empty, full].transpose(1, 0, 2)
            rho_cQv = np.concatenate([1j * dipoles_cav, rho_cQv[:, 1:]], axis=1)
        gaps_cv = np.subtract.outer(wavefunctions.energies(k)[empty], wavefunctions.energies(partner)[full])
        return _summed(rho_cQv, weights[empty, None] * _transition_factors(gaps_cv))

    def _terminated_transitions(self, k: int, partner: int, sphere_Qc: np.ndarray) -> np.ndarray:
        """The same without dipoles, less what completeness counts for these bands, the full ones too."""
        assert self.terminator
        wavefunctions = self.wavefunctions
        weights = self.band_weights[wavefunctions.stars.star_of[k]]
        full, summed = slice(wavefunctions.valence_bands), slice(len(weights))
        rho_mQv = pair_densities(wavefunctions.states(k, summed), wavefunctions.states(partner, full), sphere_Qc)
        energies_v = wavefunctions.energies(partner)[full]
        factors_ycv = _transition_factors(wavefunctions.energies(k)[full.stop : summed.stop, None] - energies_v)
        common_yv = _transition_factors(self.terminator.energy - energies_v)
        factors_ymv = np.pad(factors_ycv, ((0, 0), (full.stop, 0), (0, 0))) - common_yv[:, None]
        return _summed(rho_mQv, weights[:, None] * factors_ymv)

    @cached_property
    def _weighted_density(self) -> np.ndarray:
        """The valence density with each state's factor at the common energy, as [frequency, G]. It serves every q."""
        assert self.terminator
        wavefunctions, full = self.wavefunctions, slice(self.wavefunctions.valence_bands)
        return np.asarray(
            sum(
                _transition_factors(self.terminator.energy - wavefunctions.energies(k)[full])
                @ self.terminator.densities(wavefunctions.states(k, full))
                for k in range(len(wavefunctions.mesh))
            )
        )

    def _rotated(self, response: np.ndarray, sphere_Qc: np.ndarray, operation: Operation) -> np.ndarray:
        """A response at q after an operation that leaves q in place."""
        order = positions_in(sphere_Qc, operation.rotate(sphere_Qc))
        optical = response.shape[-1] > len(sphere_Qc)
        if optical:
            order, sphere_Qc = np.r_[0, 1, order + 2], np.r_[np.zeros((2, 3)), sphere_Qc]
        rotated = operation.on_response(sphere_Qc, response)[1][:, order[:, None], order]
        if optical:
            cartesian = operation.cartesian(self.wavefunctions.crystal)
            rotated[:, :3] = cartesian @ rotated[:, :3]
            rotated[:, :, :3] = rotated[:, :, :3] @ cartesian.T
        return rotated
