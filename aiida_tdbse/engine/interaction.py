"""The screened interaction W on the whole q mesh."""

import numpy as np

from .coulomb import Coulomb
from .dielectric import dielectric_matrix
from .errors import InvalidInput
from .geometry import Geometry
from .screening import Screening


class ScreenedInteraction:
    """W = √v̄ ε⁻¹ √v̄ as [frequency, Q, Q′] and v̄ as [Q], at each irreducible q of `transfers`."""

    def __init__(self, screening: Screening, geometry: Geometry) -> None:
        if not screening.geometry.has_crystal(geometry.crystal):
            raise InvalidInput("the screening belongs to another crystal than the wavefunctions. Run it on these.")
        if screening.geometry.mesh.size != geometry.mesh.size:
            raise InvalidInput(
                f"the screening has the mesh {list(screening.geometry.mesh.size)} and the wavefunctions "
                f"{list(geometry.mesh.size)}. Run it on these wavefunctions."
            )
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
