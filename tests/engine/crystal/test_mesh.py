"""The images of a mesh in whole numbers, against the plain rotation of its points."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from aiida_tdbse.engine.crystal.cell import Crystal
from aiida_tdbse.engine.crystal.mesh import OFF_MESH, Mesh
from aiida_tdbse.engine.crystal.symmetry import find_group

FACE_CENTRED = find_group(Crystal(5 * (1 - np.eye(3)), np.zeros((1, 3)), ("X",)))


@given(st.tuples(*[st.sampled_from([1, 2, 3, 4, 6])] * 3), st.tuples(*[st.integers(0, 1)] * 3))
@settings(max_examples=60, deadline=None, derandomize=True, database=None)
def test_images_are_those_of_the_rotated_points(size, shift):
    mesh = Mesh(size, shift)
    expected = mesh.index(mesh.points @ FACE_CENTRED.matrices.transpose(0, 2, 1))
    np.testing.assert_array_equal(mesh.images(FACE_CENTRED), expected)
    # A step along an axis with one point is a reciprocal vector, which every operation keeps on the mesh.
    np.testing.assert_array_equal(mesh.is_kept_by(FACE_CENTRED.matrices), (expected != OFF_MESH).all(axis=1))
