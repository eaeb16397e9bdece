"""The standard path on a mesh, and measured tables."""

import numpy as np
import pytest
from ase.build import bulk
from ase.cell import Cell

from aiida_tdbse.calculations.band_path import band_path
from aiida_tdbse.engine.analysis.valleys import valley_shares
from aiida_tdbse.engine.crystal.mesh import Mesh
from aiida_tdbse.formats.measured import read_measured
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


@pytest.mark.parametrize(("points", "missed"), [(24, set()), (6, {"K", "U", "W"})])
def test_corners_off_the_mesh_are_named(points, missed):
    path = band_path(bulk("Si").cell[:], Mesh(3 * (points,)))
    assert set(path.missed) == missed
    assert set(path.labels) == {"", "Γ", "X", "W", "K", "L", "U"} and path.points.min() == 0


@pytest.mark.parametrize(
    "text",
    [
        "energy_ev,eps_re,eps_im\n1,8,6\n2,15,8\n",
        "# A comment\nE (meV);ε2;ε1\n2000;8,0;15,0\n1000;6,0;8,0\n",
        "Wavelength (nm)\tn\tk\n619.921\t4\t1\n1239.842\t3\t1\n",
        "wl,n\n0.619921,4\n1.239842,3\n\nwl,k\n0.5,1\n1.3,1\n",
        "wavenumber (cm-1),n,k\n8065.544,3,1\n16131.088,4,1\n",
    ],
)
def test_a_measured_table_in_any_of_its_forms(text, tmp_path):
    (tmp_path / "table.csv").write_text(text, encoding="utf-8")
    np.testing.assert_allclose(read_measured(tmp_path / "table.csv"), [[1, 2], [8 + 6j, 15 + 8j]], rtol=1e-6)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,8,6\n2,15,8\n", "title its columns"),
        ("wavelength,n,k\n500,3,1\n600,3,1\n", "with a unit"),
        ("wl,n,k\n500,3,1\n600,3,1\n", "micrometres"),
        ("energy_ev,n\n1,3\n2,4\n", "both n and k"),
        ("energy_ev,eps1,eps2\n1,8,-6\n2,15,-8\n", "change the sign"),
    ],
)
def test_an_unclear_measured_table_is_refused(text, message, tmp_path):
    (tmp_path / "table.csv").write_text(text)
    with pytest.raises(ValueError, match=message):
        read_measured(tmp_path / "table.csv")
