"""Builds the band model of a window from its states.

Matrix elements are computed at one k-point of each star. The states at its other points are the images of those under
an operation g, so a vector operator A follows as A_mn(g k) = ±R A_mn(k). R is the Cartesian rotation of g, the sign is
that of `VECTORS`, and time reversal also conjugates the elements.
"""

from functools import partial

import numpy as np

from ..crystal.geometry import Geometry
from ..crystal.stencil import Stencil
from ..errors import InvalidInput
from ..runtime.checkpoints import Arrays
from ..runtime.tasks import Job
from ..states.bands import Window
from ..states.pairs.densities import overlaps
from ..states.wavefunctions import Wavefunctions
from .band_model import BandModel, Layout, open_axis_of
from .heights import heights
from .hermitian import to_real

# Overlaps below this are the DFT code's convergence error; dropping them keeps the transformations sparse. It is chosen
# by judgement. Doubling it moves the excitons of Si and the h-BN layer by under 0.01 meV, and Im ε by under 1e-4 %.
SEWING_NOISE = 2e-3
# The signs that the model's vector operators take under an inversion and under time reversal.
VECTORS = {"dipoles": (-1, 1), "velocities": (-1, -1), "spins": (1, -1)}


def build_model(wavefunctions: Wavefunctions, window: Window, layer_height: float, job: Job, name: str) -> BandModel:
    """The model with the Kohn-Sham energies. `name` is that of the checkpoints."""
    geometry = wavefunctions.geometry
    layout = Layout(geometry, window)
    stencil = Stencil.of(geometry)
    task = partial(_local_terms, wavefunctions, layout, stencil, open_axis_of(geometry, layer_height))
    parts = list(job.map(name, task, len(geometry.stars), f"the dipoles on {len(geometry.mesh)} k-points"))
    order = np.argsort(np.concatenate([part["entries"] for part in parts]))
    vectors = {key: np.concatenate([part[key] for part in parts])[order] for key in VECTORS if key in parts[0]}
    return BandModel(
        geometry,
        window,
        window.energies_kn,
        wavefunctions.electrons_per_state,
        vectors["dipoles"],
        vectors["velocities"],
        np.stack([part["sewing"] for part in parts], axis=1),
        stencil,
        np.stack([part["overlaps"] for part in parts]),
        layer_height,
        vectors.get("spins"),
    )


def _local_terms(
    wavefunctions: Wavefunctions, layout: Layout, stencil: Stencil, open_axis: int | None, star: int
) -> Arrays:
    """The terms that need one k-point at a time, computed at a star's irreducible point and rotated to the rest."""
    geometry = wavefunctions.geometry
    states = wavefunctions.irreducible_states[star].select(layout.bands[star])
    velocities_amn = wavefunctions.velocities(star, layout.bands[star])
    dipoles_amn = wavefunctions.dipoles(star, layout.bands[star], velocities_amn)
    if open_axis is not None:
        # A velocity gives no dipole between equal or close levels, but across a layer the height itself does.
        vector = geometry.crystal.cell[open_axis]
        full_n = np.arange(layout.bands[star].start, layout.bands[star].stop) < wavefunctions.valence_bands
        from_velocities_mn = np.tensordot(vector / (vector @ vector), dipoles_amn, axes=1)
        change_mn = (heights(states, geometry.crystal, open_axis) - from_velocities_mn) * (full_n[:, None] == full_n)
        dipoles_amn = dipoles_amn + vector[:, None, None] * change_mn
    points = np.flatnonzero(geometry.stars.star_of == star)
    operators = {"dipoles": dipoles_amn, "velocities": velocities_amn}
    if states.spins == 2:
        operators["spins"] = states.spin_matrices()
    operations = geometry.stars.operation_of[points]
    return {
        "entries": layout.entries(points).ravel(),
        **{name: _unfolded(geometry, operations, matrices, *VECTORS[name]) for name, matrices in operators.items()},
        "overlaps": _neighbour_overlaps(wavefunctions, layout, stencil, star),
        "sewing": _sewing(wavefunctions, layout, star),
    }


def _unfolded(geometry: Geometry, operations: np.ndarray, vector_amn: np.ndarray, parity: int, time: int) -> np.ndarray:
    """A vector operator at the images of its k-point, in real form, as [entry, Cartesian axis]."""
    reversed_k = geometry.group.antiunitary[operations, None, None]
    rotations = np.where(reversed_k, -1, 1) * geometry.rotations[operations]
    rotations *= np.where(reversed_k, time, 1) * np.where(np.linalg.det(rotations) < 0, -parity, 1)[:, None, None]
    vector_kamn = np.where(reversed_k[..., None], vector_amn.conj(), vector_amn)
    return np.einsum("kab,kbmn->kmna", rotations, to_real(vector_kamn)).reshape(-1, 3)


def _neighbour_overlaps(wavefunctions: Wavefunctions, layout: Layout, stencil: Stencil, star: int) -> np.ndarray:
    """⟨u_mk|u_n,k+b⟩ at a star's irreducible point, as [step b of the stencil, m, n], padded with zeros."""
    states = wavefunctions.irreducible_states[star].select(layout.bands[star])
    padded = np.zeros((len(stencil.steps_bc), *[layout.star_counts.max()] * 2), dtype=complex)
    for block, step in zip(padded, stencil.steps_bc, strict=True):
        point = int(wavefunctions.mesh.index(states.k + step))
        found = overlaps(states, wavefunctions.states(point, layout.bands[wavefunctions.stars.star_of[point]]), -step)
        block[: found.shape[0], : found.shape[1]] = found
    return padded


def _sewing(wavefunctions: Wavefunctions, layout: Layout, star: int) -> np.ndarray:
    """The sewing matrices ⟨m, g k|g|n, k⟩ at a star's irreducible point, as [operation g, m, n].

    Only the operations that leave k in place need an overlap of states. Each of their matrices is replaced by the
    nearest unitary one, so that rotating a density matrix keeps its trace and its purity.
    """
    group, stars = wavefunctions.group, wavefunctions.stars
    point = stars.irreducible[star]
    bands, count = layout.bands[star], layout.star_counts[star]
    states = wavefunctions.states(point, bands)
    little = np.zeros((len(group), count, count), dtype=complex)
    little_group = stars.little_group(point)
    little[little_group] = [
        overlaps(states, states.transformed(group[index], wavefunctions.crystal), np.zeros(3)) for index in little_group
    ]
    left, singular, right = np.linalg.svd(np.where(abs(little) > SEWING_NOISE, little, 0)[little_group])
    # A window that the operations map onto itself has singular values of 1. The margin is chosen by judgement.
    if singular.min() < 0.95:
        raise InvalidInput(
            f"bands {bands.start + 1} to {bands.stop} at k = {wavefunctions.mesh.points[point].round(5).tolist()} do "
            "not have the crystal's symmetry. Compute a few more bands with diago_full_acc, or move the window's edge."
        )
    little[little_group] = left @ right
    # g = u h, where u unfolds the state at g k and h is in the little group. A lattice translation left over
    # is one phase for the whole block, which no density matrix sees.
    unfolding = stars.operation_of[stars.images[:, point]]
    remainder = (group.products[unfolding] == np.arange(len(group))[:, None]).argmax(axis=1)
    sewing = np.where(group.antiunitary[unfolding, None, None], little[remainder].conj(), little[remainder])
    padding = (0, layout.star_counts.max() - count)
    return np.pad(sewing, ((0, 0), padding, padding))
