"""The screening on a fine mesh, from a coarse one that divides it."""

import numpy as np

from .errors import InvalidInput
from .interpolation import neighbours
from .mesh import OFF_MESH, positions_in, sphere
from .polarizability import Polarizability
from .screening import Screening
from .wavefunctions import Wavefunctions


def screening_for(wavefunctions: Wavefunctions, screening: Screening) -> Screening:
    """The screening on the wavefunctions' mesh."""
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
    corrected = Screening(
        screening.geometry, screening.parameters, screening.spheres, [optical, *screening.polarizabilities[1:]]
    )
    transfers = geometry.transfers
    points = transfers.mesh.points[transfers.stars.irreducible[1:]]
    spheres = [sphere(geometry.crystal.reciprocal, q, screening.parameters.cutoff_ry) for q in points]
    polarizabilities = [_interpolated(corrected, sphere_Qc) for sphere_Qc in spheres]
    return Screening(geometry, screening.parameters, [screening.spheres[0], *spheres], [optical, *polarizabilities])


def _optical_correction(wavefunctions: Wavefunctions, screening: Screening) -> np.ndarray:
    """The fine sum over k minus the coarse one at q = 0, for the bands that the fine mesh has.

    A coarse mesh overrates ε∞ far more than any other element, and the lowest transitions are to blame.
    """
    bands = min(screening.parameters.bands, wavefunctions.energies_kn.shape[1])
    fine, coarse = wavefunctions.mesh, screening.geometry.mesh
    weights_k = 1 - (coarse.index(fine.points) != OFF_MESH) * len(fine) / len(coarse)
    return Polarizability(wavefunctions, bands, screening.parameters.cutoff_ry)(0, weights_k)["polarizability"]


def _interpolated(screening: Screening, sphere_Qc: np.ndarray) -> np.ndarray:
    """χ⁰/|Q||Q′| is smooth in q. Towards Γ it tends to the optical limit along Q."""
    transfers, reciprocal = screening.geometry.transfers, screening.geometry.crystal.reciprocal
    lengths = np.linalg.norm(sphere_Qc @ reciprocal, axis=1)
    total, coverage = np.zeros((2, len(sphere_Qc), len(sphere_Qc)), dtype=complex), np.zeros(len(sphere_Qc))
    for q, weight in zip(*neighbours(transfers.mesh, transfers.group, sphere_Qc[0]), strict=True):
        point = transfers.mesh.index(q)
        star, operation = transfers.stars.star_of[point], transfers.group[transfers.stars.operation_of[point]]
        coarse_Qc, response = screening.spheres[star], screening.polarizabilities[star]
        if point:
            coarse_Qc, response = operation.on_response(coarse_Qc, response)
        places = positions_in(sphere_Qc - sphere_Qc[0] + q, coarse_Qc)
        selection = (places[:, None] == np.arange(len(coarse_Qc))) / np.maximum(
            np.linalg.norm(coarse_Qc @ reciprocal, axis=1), 1e-30
        )
        if not point:
            directions = sphere_Qc @ reciprocal / lengths[:, None]
            selection = np.c_[directions * (places == 0)[:, None], selection[:, 1:]]
        total += weight * (selection @ response @ selection.T)
        coverage += weight * (places >= 0)
    # Near the cut-off, only some of the neighbours' spheres hold a given G.
    scale = lengths / np.sqrt(np.maximum(coverage, 1e-30))
    return (total * np.outer(scale, scale)).astype(np.complex64)
