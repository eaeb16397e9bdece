"""The independent-particle polarizability at the two imaginary frequencies of the plasmon-pole model."""

import numpy as np

from .bands import band_sum_weights
from .checkpoints import Arrays
from .errors import InvalidInput
from .mesh import Stars, positions_in, sphere
from .pair_densities import pair_densities
from .symmetry import Operation
from .wavefunctions import Wavefunctions

FREQUENCIES = np.array([0.0, 1.0])


class Polarizability:
    """−χ⁰ = (4/NΩ) Σ ρ*_cv(Q) ρ_cv(Q′) Δ/(Δ² + y²) as [frequency, Q, Q′], at each irreducible q.

    At q = 0, three Cartesian rows and columns, of ρ/|q| = i r, take the place of Q = 0.
    """

    def __init__(self, wavefunctions: Wavefunctions, bands: int, squared_cutoff: float) -> None:
        available, valence = wavefunctions.energies_kn.shape[1], wavefunctions.valence_bands
        if bands > available:
            raise InvalidInput(f"screening.bands is {bands}, but pw.x computed {available}. Raise its nbnd.")
        self.band_weights = [band_sum_weights(energies, bands) for energies in wavefunctions.energies_kn]
        if min(map(len, self.band_weights)) <= valence:
            raise InvalidInput(f"screening.bands is {bands}, which leaves no empty band above the {valence} full ones.")
        wavefunctions.load(max(map(len, self.band_weights)))
        self.wavefunctions, self.squared_cutoff = wavefunctions, squared_cutoff
        self.transfers = wavefunctions.geometry.transfers

    def __call__(self, star: int, weights_k: np.ndarray | None = None) -> Arrays:
        """`weights_k` multiplies each k-point's term, and must have the crystal's symmetry."""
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
        symmetric = sum(self._rotated(total, sphere_Qc, wavefunctions.group[index]) for index in little_group)
        scale = 4 / wavefunctions.geometry.supercell_volume / len(little_group)
        return {"wavevectors": sphere_Qc, "polarizability": np.asarray(scale * symmetric, dtype=np.complex64)}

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
        rho_Qt = rho_cQv.transpose(1, 0, 2).reshape(rho_cQv.shape[1], -1)
        gaps_cv = np.subtract.outer(wavefunctions.energies(k)[empty], wavefunctions.energies(partner)[full])
        factors = weights[empty, None] * gaps_cv / (gaps_cv**2 + FREQUENCIES[:, None, None] ** 2)
        return (rho_Qt.conj() * factors.reshape(len(FREQUENCIES), 1, -1).astype(np.float32)) @ rho_Qt.T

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
