"""What the stages of the phonons will need. No result depends on these estimates."""

from dataclasses import replace

import numpy as np

from ...engine.crystal.geometry import Geometry
from ...engine.crystal.mesh import Mesh
from ...engine.crystal.symmetry import find_group
from ...engine.estimates import (
    COMPILING_BYTES,
    FLOPS,
    PROCESS_BYTES,
    PROJECTORS_PER_ATOM,
    START_SECONDS,
    Cost,
    Sizes,
    plane_waves,
)
from ...engine.phonons.sizes import final_mesh
from .costs import SCF_SWEEPS, Workload
from .dfpt import completed_points, states_of_ph
from .espresso import as_pw_sees

# Round figures from Si and SiC.
RESPONSE_SECONDS = 3e-5  # in ph.x, for each k-point, displacement, full band and plane wave
RESPONSE_PRODUCTS = 100  # of the Hamiltonian with each of those states
LAYER_FACTOR = 2.3  # from MoS₂: the charge sloshes across a layer, so ph.x needs more iterations
GRID_POINTS_PER_WAVE = 35
COUPLING_SECONDS = 2e-9  # on the mesh of ph.x, for each pair of k-points, displacement, band and point of the grid
FIT_SECONDS = 6  # for each atom
FIT_BYTES = 3e8  # for each thread
FITTED_FUNCTIONS = 300  # for each atom
REMOTE_SECONDS = 3e-6  # for each pair of k-points that no symmetry relates, displacement, band and plane wave
LINEWIDTH_SECONDS = 1.2e-6  # for each state, mode and k-point of the final mesh
BLOCK_SECONDS = 0.05  # for the fine points around each state, and for the distant states


def scf(work: Workload) -> Cost:
    """The valence bands on the k-points of ph.x."""
    sizes = _in_ph(work, work.study.phonon_mesh)
    return replace(sizes, geometry=as_pw_sees(sizes.geometry)).pw(sizes.valence_bands, 1.3 * SCF_SWEEPS, is_scf=True)


def ph(work: Workload) -> Cost:
    """All its jobs together. The k-points of one q are those that the operations which keep that q leave distinct."""
    sizes, kmesh = _in_ph(work, _qmesh(work)), work.study.phonon_mesh
    crystal, stars = sizes.geometry.crystal, sizes.geometry.stars
    row, atoms = sizes.spins * plane_waves(crystal.volume, sizes.cutoff_ry), len(crystal.species)
    seen, is_periodic_c = as_pw_sees(sizes.geometry), np.array(work.study.structure.pbc)
    # ph.x takes no time reversal, and the mirror of a layer moves no k-point.
    turns_gcc = seen.group.matrices * np.outer(is_periodic_c, is_periodic_c)
    kept_qg = (seen.stars.images[:, stars.irreducible] == stars.irreducible).T & ~seen.group.antiunitary
    rotations_q = np.array([len(np.unique(turns_gcc[kept_g], axis=0)) for kept_g in kept_qg])
    kpoints_q = (completed_points(kmesh, find_group(crystal)) / rotations_q).clip(max=4 * len(kmesh)) + 2
    products = 16 * RESPONSE_PRODUCTS * (PROJECTORS_PER_ATOM * atoms + sizes.valence_bands) / FLOPS
    seconds = kpoints_q.sum() * 3 * atoms * sizes.valence_bands * row * (RESPONSE_SECONDS + products)
    seconds *= 1 if is_periodic_c.all() else LAYER_FACTOR
    of_states, of_grid = 16 * sizes.valence_bands * row, 16 * GRID_POINTS_PER_WAVE * row / sizes.spins
    memory = PROCESS_BYTES / 2 + 100 * of_grid + 30 * of_states
    disk = len(stars) * (3 * atoms * of_grid + len(kmesh) * of_states / 4) + 6 * kpoints_q.max() * of_states
    return Cost(memory, disk, 3 * START_SECONDS * len(stars) + seconds)


def lattice(work: Workload) -> Cost:
    """The potential at each irreducible q."""
    sizes = _on(work, _qmesh(work))
    crystal = sizes.geometry.crystal
    disk = (
        len(sizes.geometry.stars) * plane_waves(crystal.volume, 4 * sizes.cutoff_ry) * (24 * len(crystal.species) + 24)
    )
    return Cost(COMPILING_BYTES + 12 * disk, disk, 3 * START_SECONDS + disk / 1e7)


def coupled_states(work: Workload, mesh: Mesh, bands: int) -> Cost:
    """So many bands on a dense mesh, their couplings on the mesh of ph.x, and the fit."""
    coarse, fine = _on(work, _qmesh(work)), replace(_on(work, mesh), window=bands + 6)
    crystal = coarse.geometry.crystal
    modes, grid = 3 * len(crystal.species), GRID_POINTS_PER_WAVE * plane_waves(crystal.volume, coarse.cutoff_ry)
    states = fine.bands(work.coarse)
    pairs = len(coarse.geometry.mesh) * len(coarse.geometry.stars)
    seconds = 1.5 * states.core_seconds + pairs * modes * (bands + 8) * coarse.spins * grid * COUPLING_SECONDS
    seconds += FIT_SECONDS * modes / 3 * coarse.spins**3
    amplitudes = 8 * len(mesh) * (bands * FITTED_FUNCTIONS * coarse.spins * modes / 3 + 10 * bands * modes)
    # The potential of one displacement in the supercell, with the place of each of its points.
    working = max(coarse.threads * FIT_BYTES * coarse.spins**2, (32 + 4 * modes) * grid * len(coarse.geometry.mesh))
    return Cost(states.memory_bytes + amplitudes + working, 0, seconds)


def phonons(work: Workload) -> Cost:
    """The coupled states on the final mesh, and the self-energy."""
    assert work.settings.phonons
    coarse, listed = _on(work, _qmesh(work)), work.fine
    mesh = final_mesh(listed.geometry, work.settings.phonons.spacing_per_a, work.settings.screening.isolated_axis)
    coupled, crystal = coupled_states(work, mesh, listed.window + 4 * listed.spins), coarse.geometry.crystal
    modes, waves = 3 * len(crystal.species), plane_waves(crystal.volume, coarse.cutoff_ry)
    unrelated = len(coarse.geometry.mesh) ** 2 / len(coarse.geometry.unitary_operations) + len(coarse.geometry.mesh)
    seconds = unrelated * modes * listed.window * coarse.spins * waves * REMOTE_SECONDS
    listed_states = len(listed.geometry.mesh) / len(listed.geometry.group) * 2.5 * listed.window
    seconds += listed_states * (BLOCK_SECONDS + LINEWIDTH_SECONDS * modes * len(mesh))
    return replace(coupled, core_seconds=coupled.core_seconds + seconds)


def _in_ph(work: Workload, mesh: Mesh) -> Sizes:
    spins, valence_bands = states_of_ph(work.study)
    return replace(_on(work, mesh), spins=spins, valence_bands=valence_bands)


def _qmesh(work: Workload) -> Mesh:
    assert work.settings.phonons and work.settings.phonons.qmesh
    return Mesh(work.settings.phonons.qmesh)


def _on(work: Workload, mesh: Mesh) -> Sizes:
    return replace(work.coarse, geometry=Geometry.of(work.coarse.geometry.crystal, mesh))
