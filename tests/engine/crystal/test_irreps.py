"""The representations of all 32 point groups, against the character tables of the textbooks."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from aiida_tdbse.engine.crystal.irreps import irreps_of


def turn(fold, axis=(0, 0, 1)):
    return Rotation.from_rotvec(2 * np.pi / fold * np.array(axis) / np.linalg.norm(axis)).as_matrix()


C2, C3, C4, C6 = map(turn, (2, 3, 4, 6))
C2X, C3D = turn(2, (1, 0, 0)), turn(3, (1, 1, 1))
INVERSION, MIRROR_XY, MIRROR_XZ = -np.eye(3), -C2, -turn(2, (0, 1, 0))
# Generators, and the representations of a vector and of an axial vector.
GROUPS = {
    "C1": ([], "A", "A"),
    "Ci": ([INVERSION], "Au", "Ag"),
    "C2": ([C2], "A B", "A B"),
    "Cs": ([MIRROR_XZ], "A' A''", "A' A''"),
    "C2h": ([C2, INVERSION], "Au Bu", "Ag Bg"),
    "D2": ([C2, C2X], "B1 B2 B3", "B1 B2 B3"),
    "C2v": ([C2, MIRROR_XZ], "A1 B1 B2", "A2 B1 B2"),
    "D2h": ([C2, C2X, INVERSION], "B1u B2u B3u", "B1g B2g B3g"),
    "C4": ([C4], "A E", "A E"),
    "S4": ([-C4], "B E", "A E"),
    "C4h": ([C4, INVERSION], "Au Eu", "Ag Eg"),
    "D4": ([C4, C2X], "A2 E", "A2 E"),
    "C4v": ([C4, MIRROR_XZ], "A1 E", "A2 E"),
    "D2d": ([-C4, C2X], "B2 E", "A2 E"),
    "D4h": ([C4, C2X, INVERSION], "A2u Eu", "A2g Eg"),
    "C3": ([C3], "A E", "A E"),
    "S6": ([C3, INVERSION], "Au Eu", "Ag Eg"),
    "D3": ([C3, C2X], "A2 E", "A2 E"),
    "C3v": ([C3, MIRROR_XZ], "A1 E", "A2 E"),
    "D3d": ([C3, C2X, INVERSION], "A2u Eu", "A2g Eg"),
    "C6": ([C6], "A E1", "A E1"),
    "C3h": ([C3, MIRROR_XY], "A'' E'", "A' E''"),
    "C6h": ([C6, INVERSION], "Au E1u", "Ag E1g"),
    "D6": ([C6, C2X], "A2 E1", "A2 E1"),
    "C6v": ([C6, MIRROR_XZ], "A1 E1", "A2 E1"),
    "D3h": ([C3, C2X, MIRROR_XY], "A2'' E'", "A2' E''"),
    "D6h": ([C6, C2X, INVERSION], "A2u E1u", "A2g E1g"),
    "T": ([C2, C3D], "T", "T"),
    "Th": ([C2, C3D, INVERSION], "Tu", "Tg"),
    "O": ([C4, C3D], "T1", "T1"),
    "Td": ([-C4, C3D], "T2", "T1"),
    "Oh": ([C4, C3D, INVERSION], "T1u", "T1g"),
}


def generated(generators):
    members = [np.eye(3)]
    for member in members:
        for product in (member @ generator for generator in generators):
            if abs(np.array(members) - product).sum(axis=(1, 2)).min() > 1e-6:
                members.append(product)
    return np.array(members)


def names_in(irreps, functions_gf):
    return " ".join(each.name for each in irreps if abs(each.functions_pcg @ functions_gf).max() > 1e-6)


@pytest.mark.parametrize("group", GROUPS)
def test_the_transform_is_orthogonal_and_vectors_have_their_known_names_in_any_axes(group):
    generators, vector, axial = GROUPS[group]
    axes = Rotation.random(random_state=len(generators)).as_matrix()
    rotations = axes @ generated(generators) @ axes.T
    irreps = irreps_of(rotations)
    fourier = np.concatenate([each.functions_pcg.reshape(-1, len(rotations)) for each in irreps])
    np.testing.assert_allclose(fourier.T @ fourier, np.eye(len(rotations)), atol=1e-9)
    assert len(fourier) == len(rotations)
    assert names_in(irreps, rotations.reshape(-1, 9)) == vector
    assert names_in(irreps, rotations.reshape(-1, 9) * np.linalg.det(rotations)[:, None]) == axial


@pytest.mark.parametrize(("group", "names"), [("D2h", ["B3u", "B2u", "B1u"]), ("C2v", ["B1", "B2", "A1"])])
def test_x_y_and_z_have_their_conventional_names(group, names):
    rotations = generated(GROUPS[group][0])
    assert [names_in(irreps_of(rotations), rotations[:, axis, axis]) for axis in range(3)] == names
