"""The screened interaction W on the whole q mesh, as G0W0 and the kernel sum over it.

Each point of the mesh stands for the cell around it, so W must be a mean over that cell where it changes fast:

    in general         W = √v̄ ε⁻¹(q) √v̄
    bulk, at q = 0     the head is the mean of 4π/(q·ε_M·q), and the body a mean over the directions of q
    a layer, near Γ    W = Σ_p w_p √v ε⁻¹ √v at q + δ_p

v̄ is the averaged bare interaction, and δ_p and w_p are the points and weights of a quadrature over the cell.
docs/conventions.md gives the reasons.
"""

import numpy as np

from ..runtime.progress import counted
from ..states.wavefunctions import Wavefunctions
from .coulomb import Coulomb
from .dielectric import screened_interaction
from .file import Screening, bare_coulomb
from .interpolated_polarizability import InterpolatedPolarizability
from .refinement import corrected_at_gamma, refined
from .slab import SlabCoulomb

# Within this many cell radii of Γ, a layer's ε⁻¹ changes too fast to be taken at the cell's centre. The value is a
# judgement, and lies between two shells of a square or a hexagonal mesh. Doubling it moves the gap of an h-BN layer,
# and its exciton on 18×18, by less than 1 meV.
NEAR_GAMMA = 5.7


class ScreenedInteraction:
    """W and v̄ at each irreducible q of the wavefunctions' mesh, which may be denser than the screening's.

    The lists go by the stars of `transfers`. `spheres` holds the Q = q+G of each, `screened` holds W as [frequency, Q,
    Q′], and `bare` holds v̄ as [Q], in atomic units.
    """

    def __init__(self, screening: Screening, wavefunctions: Wavefunctions) -> None:
        self.source = corrected_at_gamma(wavefunctions, screening)
        screening = refined(self.source, wavefunctions.geometry)
        self.transfers = screening.geometry.transfers
        self.coulomb = bare_coulomb(wavefunctions.geometry, screening.parameters.isolated_axis)
        self.spheres = screening.spheres
        self.bare = [self.coulomb.averaged(sphere_Qc) for sphere_Qc in self.spheres]
        stars = counted(range(len(self.spheres)))
        self.screened = [self._screened(screening, star).astype(np.complex64) for star in stars]

    def _screened(self, screening: Screening, star: int) -> np.ndarray:
        """W at one irreducible q, with the average that suits its cell."""
        coulomb = self.coulomb
        sphere_Qc = self.spheres[star]
        if isinstance(coulomb, SlabCoulomb) and coulomb.parallel(sphere_Qc[0]) < NEAR_GAMMA * coulomb.mesh.cell_radius:
            return self._layer_average(coulomb, sphere_Qc)
        if isinstance(coulomb, Coulomb) and not star:
            return bulk_at_gamma(coulomb, screening, self.bare[0])
        return screened_interaction(screening.polarizabilities[star], coulomb(sphere_Qc), self.bare[star])

    def _layer_average(self, coulomb: SlabCoulomb, sphere_Qc: np.ndarray) -> np.ndarray:
        """The mean of a layer's W over the cell around one q.

        W changes steeply inside the cell, but χ⁰ is smooth and v is known. So χ⁰ is interpolated to each point of the
        quadrature, and ε is inverted there.
        """
        polarizability = InterpolatedPolarizability(self.source)
        total = np.zeros((len(self.source.polarizabilities[0]), len(sphere_Qc), len(sphere_Qc)), dtype=complex)
        for offset, weight in zip(*coulomb.quadrature(sphere_Qc), strict=True):
            bare = coulomb(sphere_Qc + offset)
            # There are hundreds of these inverses, and W is kept in single precision anyway.
            screened = screened_interaction(polarizability(sphere_Qc + offset), bare, bare, single_precision=True)
            total += weight * screened
        return total


def bulk_at_gamma(coulomb: Coulomb, screening: Screening, bare: np.ndarray) -> np.ndarray:
    """W at q = 0 in a crystal, where `bare` is v̄. The wings are odd in q, so they average to zero."""
    optical = screening.optical_limit()
    direction = screening.parameters.q0_direction
    inverse = np.pad(optical.averaged_body(), ((0, 0), (1, 0), (1, 0)))
    if direction is None:
        inverse[:, 0, 0] = [coulomb.averaged_head(tensor) / bare[0] for tensor in optical.tensor]
    else:
        inverse[:, 0, 0] = optical.along(np.array(direction))[:, 0, 0]
    return inverse * np.sqrt(np.outer(bare, bare))
