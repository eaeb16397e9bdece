"""The diagonal bare exchange, Σ_x = −(1/NΩ) Σ_qGv v̄(Q) |ρ_nv(Q)|²."""

import numpy as np

from ..crystal.mesh import sphere
from ..screening.interaction import ScreenedInteraction
from ..states.bloch import BlochStates
from ..states.real_space import Grid
from ..states.wavefunctions import Wavefunctions
from .correlation import partners_of

# The grid spans the states' sphere and this share of its radius more. Only the far tail of ρ then wraps around, onto
# the rim of the sphere of Q, where it adds far less than the cut-off leaves out.
GRID_MARGIN = 0.3


class Exchange:
    """Σ_x up to |Q|² = `squared_cutoff`, with the bare interaction and the mesh of `interaction`."""

    def __init__(self, wavefunctions: Wavefunctions, interaction: ScreenedInteraction, squared_cutoff: float) -> None:
        self.wavefunctions, self.transfers = wavefunctions, interaction.transfers
        reciprocal = wavefunctions.crystal.reciprocal
        self.spheres = [sphere(reciprocal, sphere_Qc[0], squared_cutoff) for sphere_Qc in interaction.spheres]
        self.coulomb = [interaction.coulomb.averaged(sphere_Qc) for sphere_Qc in self.spheres]
        radius, reach = np.sqrt(squared_cutoff), np.sqrt(2 * wavefunctions.ground_state.cutoff)
        self.grid = Grid(wavefunctions.ground_state, min(radius, max(GRID_MARGIN * reach, 2 * (radius - reach))))

    def __call__(self, k: int, states: BlochStates, _energies_n: np.ndarray) -> np.ndarray:
        """For states at an irreducible k. Only means over degenerate sets are right."""
        conjugate_nr = self.grid.periodic_parts(states).conj()
        partners = partners_of(self.wavefunctions, k, self.transfers)
        return np.asarray(
            sum(weight * self._term(states.k, conjugate_nr, partner, q) for partner, q, weight in partners)
        )

    def _term(self, k: np.ndarray, conjugate_nr: np.ndarray, partner: int, q: int) -> np.ndarray:
        transfers = self.transfers
        star = transfers.stars.star_of[q]
        sphere_Qc = transfers.group[transfers.stars.operation_of[q]].rotate(self.spheres[star])
        full = self.wavefunctions.states(partner, slice(self.wavefunctions.valence_bands))
        inside = self.grid.flat(np.rint(sphere_Qc - k + full.k).astype(int))
        full_vr, exchange = self.grid.periodic_parts(full), np.zeros(len(conjugate_nr))
        # The real and the imaginary part of each grid point, so that nothing has to be gathered.
        coulomb_2G = np.bincount(inside, self.coulomb[star], full_vr[0, 0].size).astype(np.float32).repeat(2)
        for band, conjugate_r in enumerate(conjugate_nr):
            products_vr = full_vr[:, 0] * conjugate_r[0]
            if len(conjugate_r) == 2:
                products_vr += full_vr[:, 1] * conjugate_r[1]
            rho_v2G = self.grid.means(products_vr).view(np.float32)
            exchange[band] = -(np.square(rho_v2G, out=rho_v2G) @ coulomb_2G).sum()
        return exchange
