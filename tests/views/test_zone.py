import numpy as np
import pytest
from ase.cell import Cell

from aiida_tdbse.calculations.band_path import band_path
from aiida_tdbse.engine.analysis.valleys import valley_shares
from aiida_tdbse.engine.crystal.mesh import Mesh
from aiida_tdbse.views.zone import Plane


@pytest.mark.parametrize("angle", [60, 120])
@pytest.mark.parametrize("vacuum_axis", [0, 2])
def test_a_hexagonal_layers_path_passes_both_valleys(angle, vacuum_axis):
    cell = np.roll(Cell.fromcellpar([3, 3, 15, 90, 90, angle])[:], vacuum_axis - 2, axis=0)
    mesh, reciprocal = Mesh(tuple(np.roll([48, 48, 1], vacuum_axis - 2))), 2 * np.pi * np.linalg.inv(cell).T
    path = band_path(cell, mesh)
    assert ([label for label in path.labels if label], path.missed) == (["Γ", "M", "K", "Γ", "K′"], [])
    assert len(path.points) == 1 + 24 + 8 + 16 + 16
    steps = np.linalg.norm(np.diff(path.kpoints @ reciprocal, axis=0), axis=1)
    np.testing.assert_allclose(steps, np.diff(path.distances_per_a))
    corners = path.kpoints[[path.labels.index("K"), path.labels.index("K′")]]
    np.testing.assert_array_equal(valley_shares(reciprocal, corners), np.eye(2))
    table = Plane.of(cell, mesh).table("index", np.zeros(1))
    assert np.hypot(table["kx_per_a"], table["ky_per_a"]).max() == pytest.approx(4 * np.pi / 9, abs=1e-5)
