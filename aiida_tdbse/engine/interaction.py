"""The screened interaction W on the whole q mesh."""

import numpy as np

from .coulomb import Coulomb
from .dielectric import dielectric_matrix
from .refinement import screening_for
from .screening import Screening
from .wavefunctions import Wavefunctions


class ScreenedInteraction:
    """W = √v̄ ε⁻¹ √v̄ as [frequency, Q, Q′] and v̄ as [Q], at each irreducible q of `transfers`."""

    def __init__(self, screening: Screening, wavefunctions: Wavefunctions) -> None:
        screening, geometry = screening_for(wavefunctions, screening), wavefunctions.geometry
        self.transfers = screening.geometry.transfers
        self.coulomb = Coulomb(geometry.crystal, geometry.mesh)
        self.spheres = screening.spheres
        self.bare = [self.coulomb.averaged(sphere_Qc) for sphere_Qc in self.spheres]
        inverses = [self._inverse_at_gamma(screening)] + [
            np.linalg.inv(dielectric_matrix(polarizability, screening.root_coulomb(sphere_Qc)))
            for sphere_Qc, polarizability in zip(screening.spheres[1:], screening.polarizabilities[1:], strict=True)
        ]
        self.screened = [
            (inverse * np.sqrt(np.outer(bare, bare))).astype(np.complex64)
            for inverse, bare in zip(inverses, self.bare, strict=True)
        ]

    def _inverse_at_gamma(self, screening: Screening) -> np.ndarray:
        """The wings are odd in q, so they average to zero."""
        optical, direction = screening.optical_limit(), screening.parameters.q0_direction
        inverse = np.pad(optical.averaged_body(), ((0, 0), (1, 0), (1, 0)))
        if direction is None:
            inverse[:, 0, 0] = [self.coulomb.averaged_head(tensor) / self.bare[0][0] for tensor in optical.tensor]
        else:
            inverse[:, 0, 0] = optical.along(np.array(direction))[:, 0, 0]
        return inverse
