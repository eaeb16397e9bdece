"""The exchange part Σ_x of the self-energy, which is the Fock term with the bare interaction.

For band n at k, in atomic units,

    Σ_x = −(1/NΩ) Σ_q Σ_G Σ_v v̄(Q) |ρ_nv(Q)|²

as in Hybertsen and Louie, Phys. Rev. B 34, 5390 (1986). N is the number of k-points, Ω the cell's volume and Q = q+G.
The pair density ρ_nv(Q) = ⟨n k|exp(iQ·r)|v k−q⟩ is that with the full band v. v̄ is the Coulomb interaction, averaged
over the cell of the mesh where it would diverge.
"""

from functools import cache

import numpy as np

from ..crystal.mesh import sphere
from ..runtime.progress import counted
from ..screening.interaction import ScreenedInteraction
from ..states.band_sum import BandSum
from ..states.bloch import BlochStates
from ..states.pairs.blocks import pair_blocks
from ..states.pairs.real_space import Grid
from .correlation import partners_of

# The grid spans the states' sphere and this share of its radius more. Only the far tail of ρ then wraps around, onto
# the rim of the sphere of Q, where it adds far less than the cut-off leaves out. The value is a judgement, and doubling
# it moves no level of Si or LiF by 0.1 meV.
GRID_MARGIN = 0.3
# The full states of the whole mesh stay on the grid if they fit into this memory. It affects only the speed.
KEPT_BYTES = 100e6
# Grid points of the products that go through an FFT together, out of the processor's cache. It affects only the speed.
FFT_BLOCK = 100_000


class Exchange:
    """Σ_x up to |Q|² = `squared_cutoff`, with the bare interaction and the mesh of `interaction`.

    The sum needs many more Q than the screening does, but only the full bands. So two states are multiplied on a grid
    in real space, and one FFT gives their pair density at all Q.
    """

    def __init__(self, band_sum: BandSum, interaction: ScreenedInteraction, squared_cutoff: float) -> None:
        self.wavefunctions = band_sum.wavefunctions
        self.real = band_sum.real
        self.transfers = interaction.transfers
        ground_state = self.wavefunctions.ground_state
        self.spheres, self.coulomb = _bare_interaction(interaction, squared_cutoff)
        radius = np.sqrt(squared_cutoff)
        reach = np.sqrt(2 * ground_state.cutoff)
        self.grid = Grid(ground_state, min(radius, max(GRID_MARGIN * reach, 2 * (radius - reach))))
        self._full = self._full_on_grid
        self._weights = self._coulomb_on_grid
        if (self._full(0)[1].nbytes + 4 * np.prod(self.grid.shape)) * len(self.transfers.mesh) <= KEPT_BYTES:
            self._full = cache(self._full)
            self._weights = cache(self._weights)

    def __call__(self, k: int, bands: slice) -> np.ndarray:
        """Σ_x as [n], for bands at any k. Only its means over degenerate sets are right."""
        states = (self.real or self.wavefunctions).states(k, bands)
        conjugate_nsr = self.grid.periodic_parts(states).conj()
        partners = counted(partners_of(self.wavefunctions, k, self.transfers))
        return np.asarray(sum(weight * self._term(states.k, conjugate_nsr, other, q) for other, q, weight in partners))

    def _full_on_grid(self, point: int) -> tuple[np.ndarray, np.ndarray]:
        """The k of a mesh's point, and the periodic parts of its full states as [v, spin, x, y, z]."""
        states = (self.real or self.wavefunctions).states(point, slice(self.wavefunctions.valence_bands))
        if self.real:
            # Two real states make one complex one, whose |ρ|² is the sum of theirs.
            packed_vG = states.coefficients_nG[::2].astype(np.complex64)
            packed_vG.imag[: len(states.coefficients_nG) // 2] = states.coefficients_nG[1::2]
            states = BlochStates(states.k, states.miller_Gc, packed_vG)
        return states.k, self.grid.periodic_parts(states)

    def _coulomb_on_grid(self, q: int) -> np.ndarray:
        """v̄ at the mesh's point q plus each G of the grid."""
        stars = self.transfers.stars
        shape = self.grid.shape
        sphere_Qc = self.transfers.group[stars.operation_of[q]].rotate(self.spheres[stars.star_of[q]])
        inside_Q = self.grid.flat(np.rint(sphere_Qc - self.transfers.mesh.points[q]).astype(int))
        return np.bincount(inside_Q, self.coulomb[stars.star_of[q]], np.prod(shape)).astype(np.float32).reshape(shape)

    def _term(self, k: np.ndarray, conjugate_nsr: np.ndarray, partner: int, q: int) -> np.ndarray:
        """−Σ_Gv v̄(Q) |ρ_nv(Q)|² at one q, as [n]. `partner` is the point k−q."""
        other_k, full_vsr = self._full(partner)
        coulomb_G = self._weights(q)
        folding = np.rint(self.transfers.mesh.points[q] - k + other_k).astype(int)
        if folding.any():
            coulomb_G = np.roll(coulomb_G, folding, axis=(0, 1, 2))
        # The real and the imaginary part of each grid point, so that nothing has to be gathered.
        coulomb_2G = coulomb_G.repeat(2)
        exchange_n = np.zeros(len(conjugate_nsr))
        together = max(1, FFT_BLOCK // full_vsr[:, 0].size)
        for start in range(0, len(conjugate_nsr), together):
            own_nsr = conjugate_nsr[start : start + together, None]
            products_nvr = full_vsr[:, 0] * own_nsr[:, :, 0]
            if full_vsr.shape[1] == 2:
                products_nvr += full_vsr[:, 1] * own_nsr[:, :, 1]
            rho_t2G = self.grid.means(products_nvr.reshape(-1, *self.grid.shape)).view(np.float32)
            sums_t = np.square(rho_t2G, out=rho_t2G) @ coulomb_2G
            exchange_n[start : start + together] = -sums_t.reshape(len(own_nsr), -1).sum(axis=1)
        return exchange_n


class LongWaveExchange:
    """The same for a cut-off far below that of the states, where `pair_blocks` beats an FFT."""

    def __init__(self, band_sum: BandSum, interaction: ScreenedInteraction, squared_cutoff: float) -> None:
        self.wavefunctions = band_sum.wavefunctions
        self.transfers = interaction.transfers
        self.spheres, self.coulomb = _bare_interaction(interaction, squared_cutoff)

    def __call__(self, k: int, bands: slice) -> np.ndarray:
        """Σ_x as [n], for bands at any k. Only its means over degenerate sets are right."""
        wavefunctions, stars = self.wavefunctions, self.transfers.stars
        states = wavefunctions.states(k, bands)
        exchange_n = np.zeros(len(states.coefficients_nG))
        for partner, q, weight in counted(partners_of(wavefunctions, k, self.transfers)):
            sphere_Qc = self.transfers.group[stars.operation_of[q]].rotate(self.spheres[stars.star_of[q]])
            full = wavefunctions.states(partner, slice(wavefunctions.valence_bands))
            for _, n, rho_Qnv in pair_blocks(full, states, -sphere_Qc):
                exchange_n[n] -= weight * self.coulomb[stars.star_of[q]] @ np.vecdot(rho_Qnv, rho_Qnv).real
        return exchange_n


def _bare_interaction(
    interaction: ScreenedInteraction, squared_cutoff: float
) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """For each irreducible q, the Q within the cut-off and v̄ on them."""
    reciprocal = interaction.transfers.crystal.reciprocal
    spheres = [sphere(reciprocal, sphere_Qc[0], squared_cutoff) for sphere_Qc in interaction.spheres]
    return spheres, [interaction.coulomb.averaged(sphere_Qc) for sphere_Qc in spheres]
