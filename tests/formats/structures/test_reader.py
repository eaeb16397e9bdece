import ase.io
import pytest
from ase import Atoms

from aiida_tdbse.cli.case.file import read_case
from aiida_tdbse.formats.structures.reader import read_structure
from tests.support.samples import LAYER, write_case


def test_a_vacuum_isolates_a_layer_only_where_the_file_cannot_say_so(tmp_path):
    stack = Atoms(LAYER, pbc=True)
    for name, pbc in (("a.cif", [1, 1, 0]), ("POSCAR", [1, 1, 0]), ("a.xyz", [1, 1, 1])):
        ase.io.write(tmp_path / name, stack)
        assert read_structure(tmp_path / name).pbc.tolist() == pbc
    assert read_case(write_case(tmp_path, stack, pbc=[True, True, False])).atoms.pbc.tolist() == [1, 1, 0]


def test_rounded_coordinates_get_their_symmetry_back(tmp_path):
    rounded = LAYER.copy()
    rounded.set_scaled_positions(LAYER.get_scaled_positions().round(4))
    ase.io.write(tmp_path / "a.xyz", rounded)
    assert read_structure(tmp_path / "a.xyz").get_distance(0, 1, mic=True) == pytest.approx(2.5 / 3**0.5, abs=1e-7)
