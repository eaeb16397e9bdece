"""Recovers the regular mesh behind an explicit list of k-points."""

import itertools

import numpy as np

from ..errors import UnsupportedSystem

Triple = tuple[int, int, int]

# In crystal coordinates. Lists are typed with six digits or more.
TOLERANCE = 1e-5


def infer_mesh(
    kpoints_kc: np.ndarray, crystal_rotations_scc: np.ndarray, lattice_rotations_scc: np.ndarray
) -> tuple[Triple, Triple]:
    """The divisions and half-step shifts of the mesh. Rotations act on k, and include time reversal if it was used.

    The list may be a wedge, so the mesh need only be covered by its images under the crystal's rotations. pw.x adds
    images under the lattice's rotations, so a listed point need only have one of those on the mesh.
    """
    covered_kc = _images(kpoints_kc, crystal_rotations_scc).reshape(-1, 3)
    related_skc = _images(kpoints_kc, lattice_rotations_scc)
    candidates = []
    for axes in itertools.product(*(_covered_axes(coordinates_k) for coordinates_k in covered_kc.T)):
        (n1, s1), (n2, s2), (n3, s3) = axes
        mesh, shift = (n1, n2, n3), (s1, s2, s3)
        size = n1 * n2 * n3
        if size > len(covered_kc) or not _on_mesh(related_skc, mesh, shift).any(axis=0).all():
            continue
        steps_kc = np.rint(covered_kc[_on_mesh(covered_kc, mesh, shift)] * mesh - np.divide(shift, 2)).astype(int)
        if len(np.unique(steps_kc % mesh, axis=0)) == size:
            candidates.append((int(_on_mesh(kpoints_kc, mesh, shift).sum()), size, mesh, shift))
    if not candidates:
        raise UnsupportedSystem(
            f"The {len(kpoints_kc)} k-points of the pw.x run are not a regular mesh, shifted by 0 or half a step, nor "
            "the irreducible part of one. Run the nscf step with K_POINTS automatic."
        )
    return max(candidates)[2:]


def _images(kpoints_kc: np.ndarray, rotations_scc: np.ndarray) -> np.ndarray:
    return kpoints_kc @ rotations_scc.transpose(0, 2, 1)


def _on_mesh(kpoints: np.ndarray, mesh: tuple[int, ...], shift: tuple[int, ...]) -> np.ndarray:
    steps = kpoints * mesh - np.divide(shift, 2)
    return (np.abs(steps - np.rint(steps)) < TOLERANCE * np.array(mesh)).all(axis=-1)


def _covered_axes(coordinates_k: np.ndarray) -> list[tuple[int, int]]:
    """The one-dimensional meshes, as (divisions, shift), all of whose points occur."""
    values_k = np.sort(coordinates_k % 1)
    values_k = values_k[np.diff(values_k, prepend=-1) > TOLERANCE / 10]
    axes = []
    for divisions, shift in itertools.product(range(1, len(values_k) + 1), (0, 1)):
        on_axis_k = values_k[_on_mesh(values_k[:, None], (divisions,), (shift,))]
        if len(set(np.rint(on_axis_k * divisions - shift / 2) % divisions)) == divisions:
            axes.append((divisions, shift))
    return axes
