"""The screening on a fine mesh, from a coarse one that divides it."""

from dataclasses import replace

import numpy as np

from ..crystal.geometry import Geometry
from ..crystal.mesh import OFF_MESH, sphere
from ..errors import InvalidInput
from ..states.wavefunctions import Wavefunctions
from .file import Screening
from .interpolated_polarizability import InterpolatedPolarizability
from .polarizability import Polarizability


def corrected_at_gamma(wavefunctions: Wavefunctions, screening: Screening) -> Screening:
    """The screening on its own mesh, with what the wavefunctions' mesh adds at q = 0."""
    geometry, coarse = wavefunctions.geometry, screening.geometry.mesh
    if not screening.geometry.has_crystal(geometry.crystal):
        raise InvalidInput("the screening belongs to another crystal than the wavefunctions. Run it on these.")
    if geometry.mesh.size == coarse.size:
        return screening
    if np.remainder(geometry.mesh.size, coarse.size).any() or any(geometry.mesh.shift) or any(coarse.shift):
        raise InvalidInput(
            f"the screening's mesh {list(coarse.size)} must divide the wavefunctions' {list(geometry.mesh.size)}, "
            "and neither may be shifted."
        )
    optical = screening.polarizabilities[0] + _optical_correction(wavefunctions, screening)
    return replace(screening, polarizabilities=[optical, *screening.polarizabilities[1:]])


def refined(screening: Screening, geometry: Geometry) -> Screening:
    """The screening on the mesh of `geometry`, with χ⁰ interpolated at every q but 0."""
    if geometry.mesh.size == screening.geometry.mesh.size:
        return screening
    transfers = geometry.transfers
    points = transfers.mesh.points[transfers.stars.irreducible[1:]]
    spheres = [sphere(geometry.crystal.reciprocal, q, screening.parameters.cutoff_ry) for q in points]
    optical, between = screening.polarizabilities[0], InterpolatedPolarizability(screening)
    polarizabilities = [between(sphere_Qc).astype(np.complex64) for sphere_Qc in spheres]
    return Screening(geometry, screening.parameters, [screening.spheres[0], *spheres], [optical, *polarizabilities])


def _optical_correction(wavefunctions: Wavefunctions, screening: Screening) -> np.ndarray:
    """The fine sum over k minus the coarse one at q = 0, for the bands that the fine mesh has.

    A coarse mesh overrates ε∞ far more than any other element, and the lowest transitions are to blame.
    """
    bands = min(screening.parameters.bands, wavefunctions.energies_kn.shape[1])
    fine, coarse = wavefunctions.mesh, screening.geometry.mesh
    weights_k = 1 - (coarse.index(fine.points) != OFF_MESH) * len(fine) / len(coarse)
    return Polarizability(wavefunctions, bands, screening.parameters.cutoff_ry)(0, weights_k)["polarizability"]
