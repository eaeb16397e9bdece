"""The independent-particle polarizability at the two imaginary frequencies of the plasmon-pole model."""

from functools import cached_property

import numpy as np

from .bands import band_sum_weights
from .checkpoints import Arrays
from .errors import InvalidInput
from .mesh import Stars, positions_in, sphere
from .pair_densities import pair_densities
from .symmetry import Operation
from .terminator import Terminator
from .wavefunctions import Wavefunctions

FREQUENCIES = np.array([0.0, 1.0])


def _transition_factors(gaps: np.ndarray) -> np.ndarray:
    """Δ/(Δ² + y²), with the frequency as a new first axis."""
    return gaps / np.add.outer(FREQUENCIES**2, gaps**2)


def _summed(rho_mQv: np.ndarray, factors_ymv: np.ndarray) -> np.ndarray:
    """Σ_mv ρ*(Q) ρ(Q′) factor as [frequency, Q, Q′]."""
    rho_Qt = rho_mQv.transpose(1, 0, 2).reshape(rho_mQv.shape[1], -1)
    return (rho_Qt.conj() * factors_ymv.reshape(len(FREQUENCIES), 1, -1).astype(np.float32)) @ rho_Qt.T


class Polarizability:
    """−χ⁰ = (4/NΩ) Σ ρ*_cv(Q) ρ_cv(Q′) Δ/(Δ² + y²) as [frequency, Q, Q′], at each irreducible q.

    At q = 0, three Cartesian rows and columns, of ρ/|q| = i r, take the place of Q = 0.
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
        self.terminator = Terminator(wavefunctions, self.band_weights, np.sqrt(squared_cutoff)) if terminated else None

    def __call__(self, star: int, weights_k: np.ndarray | None = None) -> Arrays:
        """`weights_k` multiplies each k-point's term, and must have the crystal's symmetry. It takes no terminator."""
        wavefunctions, point = self.wavefunctions, self.transfers.stars.irreducible[star]
        q = self.transfers.mesh.points[point]
        sphere_Qc = sphere(wavefunctions.crystal.reciprocal, q, self.squared_cutoff)
        little_group = self.transfers.stars.little_group(point)
        wedge = Stars(wavefunctions.stars.images[little_group])
        partners = wavefunctions.mesh.index(wavefunctions.mesh.points[wedge.irreducible] - q)
        size = len(sphere_Qc) + (0 if point else 2)
        total = np.zeros((len(FREQUENCIES), size, size), dtype=complex)
        multiplicities = wedge.sizes if weights_k is None else wedge.sizes * weights_k[wedge.irreducible]
        for k, partner, multiplicity in zip(wedge.irreducible, partners, multiplicities, strict=True):
            total += multiplicity * self._transitions(k, partner, sphere_Qc)
        if self.terminator:
            all_bands = self.terminator.completeness(self._weighted_density, sphere_Qc).conj()
            total += all_bands if point else np.pad(all_bands[:, 1:, 1:], ((0, 0), (3, 0), (3, 0)))
        symmetric = sum(self._rotated(total, sphere_Qc, wavefunctions.group[index]) for index in little_group)
        scale = 4 / wavefunctions.geometry.supercell_volume / len(little_group)
        return {"wavevectors": sphere_Qc, "polarizability": np.asarray(scale * symmetric, dtype=np.complex64)}

    def _transitions(self, k: int, partner: int, sphere_Qc: np.ndarray) -> np.ndarray:
        """The sum over c at k and v at its partner k − q."""
        wavefunctions = self.wavefunctions
        star = wavefunctions.stars.star_of[k]
        weights = self.band_weights[star]
        full, empty = slice(wavefunctions.valence_bands), slice(wavefunctions.valence_bands, len(weights))
        summed = slice(empty.stop) if self.terminator else empty
        rho_mQv = pair_densities(wavefunctions.states(k, summed), wavefunctions.states(partner, full), sphere_Qc)
        energies_v = wavefunctions.energies(partner)[full]
        factors_ycv = weights[empty, None] * _transition_factors(wavefunctions.energies(k)[empty, None] - energies_v)
        factors_ymv = factors_ycv
        if self.terminator:
            # Completeness counts every band at the common energy, so those that are summed here are taken off.
            common_ymv = weights[:, None] * _transition_factors(self.terminator.energy - energies_v)[:, None]
            factors_ymv = np.pad(factors_ycv, ((0, 0), (full.stop, 0), (0, 0))) - common_ymv
        if k != partner:
            return _summed(rho_mQv, factors_ymv)
        dipoles_cav = wavefunctions.dipoles(star, slice(empty.stop))[:, empty, full].transpose(1, 0, 2)
        optical = _summed(np.concatenate([1j * dipoles_cav, rho_mQv[-len(dipoles_cav) :, 1:]], axis=1), factors_ycv)
        if self.terminator:
            optical[:, 3:, 3:] = _summed(rho_mQv[:, 1:], factors_ymv)
        return optical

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
