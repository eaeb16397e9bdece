import pytest
from ase.build import bulk

from aiida_tdbse.calculations.band_path import band_path
from aiida_tdbse.engine.crystal.mesh import Mesh


@pytest.mark.parametrize(("points", "missed"), [(24, set()), (6, {"K", "U", "W"})])
def test_corners_off_the_mesh_are_named(points, missed):
    path = band_path(bulk("Si").cell[:], Mesh(3 * (points,)))
    assert set(path.missed) == missed
    assert set(path.labels) == {"", "Γ", "X", "W", "K", "L", "U"} and path.points.min() == 0
