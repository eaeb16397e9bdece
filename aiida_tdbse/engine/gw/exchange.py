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
from ..runtime.compiled import compiled
from ..runtime.fourier import Fourier
from ..runtime.lanes import LANES, aligned_zeros, conjugate, load, store, zero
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


@compiled
def _multiply(own_sr: np.ndarray, full_sr: np.ndarray, products_r: np.ndarray) -> None:
    """Set the products to Σ_spin own × full*, for one state and the lanes of eight full ones."""
    for r in range(len(products_r)):
        total = zero()
        for s in range(len(own_sr)):
            total = total + conjugate(load(full_sr, (s, r))) * own_sr[s, r]
        store(products_r, r, total)


@compiled
def _add_squares(rho_G: np.ndarray, coulomb_G: np.ndarray, sums_p: np.ndarray) -> None:
    """Add Σ_G v̄ (Re ρ)² and Σ_G v̄ (Im ρ)², each summed over the lanes."""
    for G in range(len(coulomb_G)):
        if coulomb_G[G]:
            real = imaginary = np.float32(0)
            for l in range(LANES):
                real += rho_G[G, l] * rho_G[G, l]
                imaginary += rho_G[G, LANES + l] * rho_G[G, LANES + l]
            sums_p[0] += coulomb_G[G] * real
            sums_p[1] += coulomb_G[G] * imaginary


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
        self._fourier = Fourier(self.grid.shape)
        self._rows_G = np.argsort(self._fourier.places_R)
        self._full = self._full_on_grid
        self._weights = self._coulomb_on_grid
        if (self._full(0)[1].nbytes + 4 * np.prod(self.grid.shape)) * len(self.transfers.mesh) <= KEPT_BYTES:
            self._full = cache(self._full)
            self._weights = cache(self._weights)

    def __call__(self, k: int, bands: slice) -> np.ndarray:
        """Σ_x as [n], for bands at any k. Only its means over degenerate sets are right."""
        states = (self.real or self.wavefunctions).states(k, bands)
        count = len(states.coefficients_nG)
        if self.real:
            # Two real states make one complex one, whose ρ has theirs as its real and its imaginary part.
            packed_nG = states.coefficients_nG[::2].astype(np.complex64)
            packed_nG.imag[: count // 2] = states.coefficients_nG[1::2]
            states = BlochStates(states.k, states.miller_Gc, packed_nG)
        own_nsr = self.grid.periodic_parts(states).reshape(len(states.coefficients_nG), states.spins, -1)
        partners = counted(partners_of(self.wavefunctions, k, self.transfers))
        parts_np = np.asarray(sum(weight * self._term(states.k, own_nsr, other, q) for other, q, weight in partners))
        return parts_np.ravel()[:count] if self.real else parts_np.sum(axis=1)

    def _full_on_grid(self, point: int) -> tuple[np.ndarray, np.ndarray]:
        """The k of a mesh's point, and the periodic parts of its full states as [group, spin, r] with lanes."""
        states = (self.real or self.wavefunctions).states(point, slice(self.wavefunctions.valence_bands))
        firsts = range(0, len(states.coefficients_nG), LANES)
        full_gsr = aligned_zeros(len(firsts), states.spins, len(self._rows_G))
        for full_sr, first in zip(full_gsr, firsts, strict=True):
            parts_vsr = self.grid.periodic_parts(states.select(slice(first, first + LANES)))
            parts_srv = parts_vsr.reshape(len(parts_vsr), states.spins, -1).transpose(1, 2, 0)
            full_sr[..., : len(parts_vsr)] = parts_srv.real
            full_sr[..., LANES : LANES + len(parts_vsr)] = parts_srv.imag
        return states.k, full_gsr

    def _coulomb_on_grid(self, q: int) -> np.ndarray:
        """v̄ at the mesh's point q plus each G of the grid."""
        stars = self.transfers.stars
        shape = self.grid.shape
        sphere_Qc = self.transfers.group[stars.operation_of[q]].rotate(self.spheres[stars.star_of[q]])
        inside_Q = self.grid.flat(np.rint(sphere_Qc - self.transfers.mesh.points[q]).astype(int))
        return np.bincount(inside_Q, self.coulomb[stars.star_of[q]], np.prod(shape)).astype(np.float32).reshape(shape)

    def _term(self, k: np.ndarray, own_nsr: np.ndarray, partner: int, q: int) -> np.ndarray:
        """−Σ_Gv v̄(Q) |ρ_nv(Q)|² at one q, as [n, real and imaginary part of ρ]. `partner` is the point k−q."""
        other_k, full_gsr = self._full(partner)
        coulomb_G = self._weights(q)
        folding = np.rint(self.transfers.mesh.points[q] - k + other_k).astype(int)
        if folding.any():
            coulomb_G = np.roll(coulomb_G, folding, axis=(0, 1, 2))
        coulomb_G = coulomb_G.take(self._rows_G)
        sums_np, products_r = np.zeros((len(own_nsr), 2)), aligned_zeros(len(coulomb_G))
        for full_sr in full_gsr:
            for own_sr, sums_p in zip(own_nsr, sums_np, strict=True):
                _multiply(own_sr, full_sr, products_r)
                self._fourier.forward(products_r)
                _add_squares(products_r, coulomb_G, sums_p)
        return -sums_np / len(coulomb_G) ** 2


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
