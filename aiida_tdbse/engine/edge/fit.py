"""Finds out whether a crystal has a narrow valley with a wide exciton, and makes its k·p model.

The basis has all states at the valley's centre, and what those at other points of the valley add to them. So it is one
of Shirley, Phys. Rev. B 54, 16464, like that of the interpolation, but smaller. The Hamiltonian is not fitted to any
energies: the polynomial only follows its matrix between these functions.
"""

from dataclasses import dataclass

import numpy as np

from .. import units
from ..crystal.geometry import Geometry
from ..crystal.mesh import shortest_images, sphere
from ..states.bands import Window
from ..states.bloch import BlochStates
from ..states.hamiltonian.eigensolver import orthonormal
from ..states.hamiltonian.kohn_sham import Hamiltonian
from ..states.interpolation.local_basis import LocalBasis
from ..states.wavefunctions import Wavefunctions
from .attraction import Attraction
from .valley import POWERS_TA, Valley, monomials

# Limits on the valley, in 1/bohr and above the gap. They are a judgement of cost.
LARGEST_RADIUS = 0.3
LARGEST_REACH = 3 / units.HARTREE_EV
# The valley's mean radius times that of the exciton must be at least this. A hydrogen-like state then has 97 % of its
# weight inside.
LEAST_EXTENT = 2.5
# The points that the basis is made from, and the squared norm below which a direction is left out of it.
SAMPLES = 20
WEAKEST_DIRECTION = 1e-3
# A band that the basis knows only at the centre rises by up to δ²/2, which is 1.2 eV at the largest radius. So those
# that are this near below the valley's bands are sampled too.
SAMPLED_DEPTH = 1.5 / units.HARTREE_EV
# A model that misses a transition of the mesh by this share of the reach is not used. It is a judgement.
LARGEST_MISFIT = 0.03


@dataclass(frozen=True)
class Region:
    """The points of the mesh in the valley, with the centre first, and their offsets from it in crystal coordinates."""

    points_k: np.ndarray
    offsets_kc: np.ndarray
    radius: float
    reach: float


def find_region(geometry: Geometry, window: Window, epsilon: float) -> Region | None:
    """The valley of the smallest direct gap, if an exciton with the dielectric constant `epsilon` fits into it.

    The valley is a ball that touches none of its images. Its reach ends at the lowest transition outside them. The
    points below that energy E fill a ball of some radius k, which gives the mass k²/2E and the exciton's radius 2εE/k².
    """
    mesh, stars, reciprocal = geometry.mesh, geometry.stars, geometry.crystal.reciprocal
    full = window.valence_bands
    lowest_s = window.energies_kn[:, full] - window.energies_kn[:, full - 1]
    centre = stars.irreducible[lowest_s.argmin()]
    offsets_kc = shortest_images(reciprocal, mesh.points - mesh.points[centre])
    distances_k = np.linalg.norm(offsets_kc @ reciprocal, axis=1)
    own_images_a = sphere(reciprocal, np.zeros(3), (2 * LARGEST_RADIUS) ** 2)[1:] @ reciprocal
    others = np.sort(distances_k[stars.star_of == lowest_s.argmin()])[1:]
    radius = min(LARGEST_RADIUS, *(0.49 * np.r_[np.inf, others, np.linalg.norm(own_images_a, axis=1)]))
    inside_k = distances_k <= radius
    outside = np.delete(lowest_s, stars.star_of[inside_k]).min(initial=np.inf)
    reach = min(min(outside, window.lowest_omitted_transition()) - lowest_s.min(), LARGEST_REACH)
    count = (inside_k & (lowest_s[stars.star_of] < lowest_s.min() + reach)).sum()
    mean_radius = np.cbrt(6 * np.pi**2 * max(count, 1) / geometry.supercell_volume)
    if 2 * epsilon * reach < LEAST_EXTENT * mean_radius or inside_k.sum() < SAMPLES:
        return None
    # The valley ends between its last point and the next.
    step = 2 * np.pi / np.cbrt(geometry.supercell_volume)
    radius = min(radius, distances_k[inside_k & (lowest_s[stars.star_of] < lowest_s.min() + reach)].max() + 1.5 * step)
    points_k = np.argsort(distances_k, kind="stable")[: (distances_k <= radius).sum()]
    return Region(points_k, offsets_kc[points_k], float(radius), float(reach))


def fit_valley(
    wavefunctions: Wavefunctions, window: Window, hamiltonian: Hamiltonian, attraction: Attraction
) -> Valley | None:
    """The model of the valley, or None if the crystal has none that a patch can serve. The window must be loaded."""
    geometry = wavefunctions.geometry
    region = find_region(geometry, window, attraction.mean_epsilon)
    if region is None:
        return None
    full = window.valence_bands
    stars_k = geometry.stars.star_of[region.points_k]
    energies_kn = window.energies_kn[stars_k]
    highest = energies_kn[0, full] - energies_kn[0, full - 1] + region.reach
    start = full - int((energies_kn[:, full, None] - energies_kn[:, window.start : full] < highest).any(axis=0).sum())
    stop = full + int((energies_kn[:, full : window.stop] - energies_kn[:, full - 1, None] < highest).any(axis=0).sum())
    sampled = int((energies_kn.max(axis=0) < energies_kn[:, start].min() - SAMPLED_DEPTH).sum())
    basis = _basis(wavefunctions, hamiltonian, region, slice(sampled, stop))

    operations_g = geometry.stars.little_group(region.points_k[0])
    functions = BlochStates(basis.centre, basis.miller_Gc, basis.functions_bG)
    images = (functions.transformed(geometry.group[index], geometry.crystal) for index in operations_g)
    bra_bG = basis.functions_bG.conj()
    actions_gbb = np.array([bra_bG @ image.on(basis.centre, basis.miller_Gc).coefficients_nG.T for image in images])
    firsts = np.sort(np.unique(stars_k, return_index=True)[1])
    terms_tbb = _polynomial(basis, hamiltonian, region.radius)
    valley = Valley(
        terms_tbb,
        start,
        full,
        stop,
        region.radius,
        region.reach,
        stars_k[firsts],
        operations_g,
        actions_gbb,
        attraction,
    )

    known_kcv = energies_kn[firsts, full:stop, None] - energies_kn[firsts, None, start:full]
    found_kcv = valley.solve(region.offsets_kc[firsts] @ geometry.crystal.reciprocal).transitions_kcv
    misfit = abs(found_kcv - known_kcv)[np.minimum(found_kcv, known_kcv) < highest].max()
    return valley if misfit < LARGEST_MISFIT * region.reach else None


def _basis(wavefunctions: Wavefunctions, hamiltonian: Hamiltonian, region: Region, bands: slice) -> LocalBasis:
    """All loaded states at the centre, and these bands at points of which each is the farthest from those before."""
    centre = wavefunctions.mesh.points[region.points_k[0]]
    miller_Gc = hamiltonian.basis(centre)
    offsets_ka = region.offsets_kc @ wavefunctions.crystal.reciprocal
    distances_k = np.linalg.norm(offsets_ka, axis=1)
    rows = []
    for _ in range(SAMPLES):
        far = distances_k.argmax()
        states = wavefunctions.states(region.points_k[far], bands)
        rows.append(states.on(centre + region.offsets_kc[far], miller_Gc).coefficients_nG)
        distances_k = np.minimum(distances_k, np.linalg.norm(offsets_ka - offsets_ka[far], axis=1))
    own_nG = orthonormal(
        wavefunctions.states(region.points_k[0], slice(None)).on(centre, miller_Gc).coefficients_nG, 0.1
    )
    added_nG = np.concatenate(rows)
    added_nG = orthonormal(added_nG - (added_nG @ own_nG.conj().T) @ own_nG, WEAKEST_DIRECTION)
    return LocalBasis.of_functions(hamiltonian, centre, miller_Gc, orthonormal(np.r_[own_nG, added_nG], 0.1))


def _polynomial(basis: LocalBasis, hamiltonian: Hamiltonian, radius: float) -> np.ndarray:
    """The terms of H(δ). The constant is exact, and the others are fitted at twice as many points within the radius."""
    random = np.random.default_rng(0)
    directions_ka = random.normal(size=(len(POWERS_TA), 3))
    directions_ka /= np.linalg.norm(directions_ka, axis=1, keepdims=True)
    # Opposite points keep the even terms apart from the odd ones.
    offsets_ka = directions_ka * np.linspace(0.4, 1, len(POWERS_TA))[:, None] * radius
    offsets_ka = np.r_[offsets_ka, -offsets_ka]
    points_kc = basis.centre + offsets_ka @ np.linalg.inv(hamiltonian.crystal.reciprocal)
    constant_bb = basis.matrix(hamiltonian, basis.centre)
    changes_kbb = np.array([basis.matrix(hamiltonian, k) - constant_bb for k in points_kc])
    others_tbb = np.tensordot(np.linalg.pinv(monomials(offsets_ka)[:, 1:]), changes_kbb, axes=1)
    terms_tbb = np.r_[constant_bb[None], others_tbb]
    return (terms_tbb + terms_tbb.conj().transpose(0, 2, 1)) / 2
