"""Rows of the dense screened-exchange kernel.

    K_X[mn k, ij k−q] = −(1/NΩ) Σ_QQ′ ρ_mi(k,Q) W_QQ′ ρ*_nj(k,Q′)

ρ_mi(k,Q) = ⟨m k|exp(iQ·r)|i k−q⟩ is a pair density at Q = q + G, W the static screened interaction, and NΩ the volume
of the supercell. Up to its factor, this is the matrix M in the appendix of Phys. Rev. B 84, 245110. Only the rows of
irreducible k are computed, since symmetry gives the others.
"""

import numpy as np

from ...crystal.mesh import positions_in, shortest_images
from ...model.band_model import Layout
from ...model.hermitian import real_map
from ...runtime.checkpoints import Arrays
from ...screening.interaction import ScreenedInteraction
from ...states.bloch import BlochStates
from ...states.pairs.blocks import pair_blocks
from ...states.wavefunctions import Wavefunctions


def unique_rows(vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct integer vectors, and each one's place among them."""
    low = vectors.min(axis=0)
    shape = tuple(vectors.max(axis=0) - low + 1)
    flat = np.ravel_multi_index(tuple((vectors - low).T), shape)
    present = np.bincount(flat) > 0
    return np.stack(np.unravel_index(np.flatnonzero(present), shape), axis=1) + low, (np.cumsum(present) - 1)[flat]


class WindowStates:
    """The window's states at every k on one list of plane waves, so that one matrix product serves all k′."""

    def __init__(self, wavefunctions: Wavefunctions, layout: Layout) -> None:
        self.points = shortest_images(wavefunctions.crystal.reciprocal, wavefunctions.mesh.points)
        self.first = np.r_[0, np.cumsum(layout.counts)]
        unfolded = [
            wavefunctions.states(point, layout.bands[star]) for point, star in enumerate(wavefunctions.stars.star_of)
        ]
        millers = [s.miller_Gc + np.rint(s.k - k).astype(int) for s, k in zip(unfolded, self.points, strict=True)]
        self.miller_Gc = unique_rows(np.concatenate(millers))[0]
        # The last state is empty, and pads the smaller blocks.
        components = np.zeros((self.first[-1] + 1, unfolded[0].spins, len(self.miller_Gc)), dtype=np.complex64)
        self.coefficients_sG = components.reshape(len(components), -1)
        for point, (states, miller_Gc) in enumerate(zip(unfolded, millers, strict=True)):
            columns = positions_in(miller_Gc, self.miller_Gc)
            components[self.first[point] : self.first[point + 1], :, columns] = states.components_nsG

    def at(self, point: int) -> BlochStates:
        """The states of one k-point."""
        rows = slice(self.first[point], self.first[point + 1])
        return BlochStates(self.points[point], self.miller_Gc, self.coefficients_sG[rows])


class ExchangeRows:
    """Computes K_X between an irreducible k and every k′, in real form.

    W is known at irreducible q only. So the pair densities of each q are rotated back to that point, which is cheaper
    than rotating W. In array names, s is a state at any k′, U a reciprocal vector, and p a pair of bands (m, i).
    """

    def __init__(self, wavefunctions: Wavefunctions, layout: Layout, interaction: ScreenedInteraction) -> None:
        self.geometry, self.layout, self.interaction = wavefunctions.geometry, layout, interaction
        self.states = WindowStates(wavefunctions, layout)
        stars, group = interaction.transfers.stars, interaction.transfers.group
        # For each star of q: its members' spheres, and what takes a pair density back to the irreducible one.
        self.members = []
        for star, sphere_Qc in enumerate(interaction.spheres):
            operations = stars.operation_of[stars.star_of == star]
            spheres_qQc = sphere_Qc @ group.matrices[operations].transpose(0, 2, 1)
            phases_qQ = np.exp(-2j * np.pi * np.einsum("qQc,qc->qQ", spheres_qQc, group.translations[operations]))
            self.members.append((spheres_qQc, phases_qQ.astype(np.complex64), group.antiunitary[operations]))

    def __call__(self, star: int) -> Arrays:
        """The rows of a star's irreducible point, as [(m, n), entry of a full vector]."""
        left = self.states.at(self.geometry.stars.irreducible[star])
        partners = [self.geometry.mesh.index(left.k - spheres_qQc[:, 0]) for spheres_qQc, _, _ in self.members]
        umklapps = [
            np.rint(spheres_qQc - left.k + self.states.points[points, None]).astype(int).reshape(-1, 3)
            for (spheres_qQc, _, _), points in zip(self.members, partners, strict=True)
        ]
        shifts_Uc, places = unique_rows(np.concatenate(umklapps))
        # Only the periodic parts enter, so all states may pass for those of one k.
        others = BlochStates(left.k, self.states.miller_Gc, self.states.coefficients_sG)
        rho_sUm = np.empty((len(others.coefficients_nG), len(shifts_Uc), len(left.coefficients_nG)), dtype=np.complex64)
        for s, m, rho_Ums in pair_blocks(others, left, -shifts_Uc):
            rho_sUm[s, :, m] = rho_Ums.transpose(2, 0, 1)
        rows = np.empty((rho_sUm.shape[2] ** 2, self.layout.dimension), dtype=np.float32)
        ends = np.cumsum([len(part) for part in umklapps])
        for q_star, (points, places_qQ) in enumerate(zip(partners, np.split(places, ends[:-1]), strict=True)):
            self._fill(rows, rho_sUm, q_star, points, places_qQ.reshape(len(points), -1))
        rows /= -self.geometry.supercell_volume
        return {"rows": rows}

    def _fill(
        self, rows: np.ndarray, rho_sUm: np.ndarray, q_star: int, points: np.ndarray, places_qQ: np.ndarray
    ) -> None:
        """The columns of all k′ = k − q for one star of q."""
        _, phases_qQ, antiunitary = self.members[q_star]
        counts = self.layout.counts[points]
        present_qi = np.arange(counts.max()) < counts[:, None]
        states_qi = np.where(present_qi, self.states.first[points, None] + np.arange(counts.max()), -1)
        rho_qiQm = rho_sUm[states_qi[:, :, None], places_qQ[:, None]] * phases_qQ[:, None, :, None]
        rho_qpQ = rho_qiQm.transpose(0, 3, 1, 2).reshape(len(points), -1, places_qQ.shape[1])
        rho_qpQ[antiunitary] = rho_qpQ[antiunitary].conj()
        screened = rho_qpQ.reshape(-1, rho_qpQ.shape[2]) @ self.interaction.screened[q_star][0]
        blocks = screened.reshape(rho_qpQ.shape) @ rho_qpQ.conj().transpose(0, 2, 1)
        blocks[antiunitary] = blocks[antiunitary].conj()
        left, right = rho_sUm.shape[2], counts.max()
        real_mnqij = real_map(blocks.reshape(-1, left, right, left, right).transpose(1, 3, 0, 2, 4))
        present_qij = present_qi[:, :, None] & present_qi[:, None]
        within = np.arange(right)[:, None] * counts[:, None, None] + np.arange(right)
        columns = (self.layout.offsets[points, None, None] + within)[present_qij]
        rows[:, columns] = real_mnqij.reshape(left**2, *present_qij.shape)[:, present_qij]
