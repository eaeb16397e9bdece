"""The mesh behind an explicit list of k-points."""

import numpy as np
import pytest
from ase.build import bulk
from hypothesis import given, settings
from hypothesis import strategies as st

from aiida_tdbse.engine.errors import UnsupportedSystem
from aiida_tdbse.engine.espresso.kmesh import infer_mesh
from aiida_tdbse.engine.states.ground_state import GroundState
from tests.support.pw import kpoint_list, run_step

IDENTITY = np.eye(3)[None]


def full_mesh(mesh, shift=(0, 0, 0)):
    return (np.indices(mesh).reshape(3, -1).T + np.divide(shift, 2)) / mesh


@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(st.tuples(*[st.integers(1, 9)] * 3), st.tuples(*[st.integers(0, 1)] * 3))
def test_a_shuffled_list_of_rounded_images_gives_its_mesh(mesh, shift):
    rng = np.random.default_rng(0)
    kpoints_kc = rng.permutation(full_mesh(mesh, shift))
    kpoints_kc = (kpoints_kc + rng.integers(-2, 3, kpoints_kc.shape)).round(6)
    assert infer_mesh(kpoints_kc, IDENTITY, IDENTITY) == (mesh, shift)


@pytest.mark.parametrize(
    "kpoints_kc",
    [full_mesh((3, 3, 2))[:-1], full_mesh((2, 2, 2)) + 0.1, np.vstack([full_mesh((2, 2, 2)), [0.1, 0.2, 0.3]])],
    ids=["hole", "other-shift", "stray-point"],
)
def test_other_lists_are_refused(kpoints_kc):
    with pytest.raises(UnsupportedSystem, match="K_POINTS automatic"):
        infer_mesh(kpoints_kc, IDENTITY, IDENTITY)


@pytest.mark.parametrize(
    ("atoms", "mesh", "shift", "reduced"),
    [
        (bulk("SiC", "wurtzite", 3.08, c=5.05), (3, 3, 2), (0, 0, 1), True),
        (bulk("Si"), (2, 2, 2), (1, 1, 1), True),
        (bulk("Si"), (1, 2, 3), (0, 1, 0), False),
    ],
    ids=["hexagonal-wedge", "shifted-wedge", "full-uneven"],
)
def test_lists_that_pw_has_run(atoms, mesh, shift, reduced, tmp_path):
    kpoints_kc = full_mesh(mesh, shift)
    if reduced:
        card = "K_POINTS automatic\n" + " ".join(map(str, mesh + shift))
        automatic = GroundState(run_step(tmp_path / "automatic", "scf", atoms, 8, card))
        assert (automatic.mesh, automatic.mesh_shift) == (mesh, shift)
        assert len(automatic.kpoints_kc) < len(kpoints_kc)
        kpoints_kc = automatic.kpoints_kc
    listed = GroundState(run_step(tmp_path / "listed", "scf", atoms, 8, kpoint_list(kpoints_kc)))
    assert (listed.mesh, listed.mesh_shift) == (mesh, shift)


def test_the_images_that_pw_adds_off_the_mesh_are_tolerated(tmp_path):
    atoms, mesh, shift = bulk("Si"), (2, 2, 2), (1, 1, 1)
    atoms.positions[1, 0] += 0.05  # less symmetry than the lattice
    listed = GroundState(run_step(tmp_path, "scf", atoms, 8, kpoint_list(full_mesh(mesh, shift))))
    assert not np.allclose(listed.kpoints_kc * 2 % 1, 0.5)
    assert (listed.mesh, listed.mesh_shift) == (mesh, shift)
