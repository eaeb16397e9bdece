import numpy as np
import pytest
from aiida import orm
from ase.build import bulk

from aiida_tdbse.calculations.starting_points import import_save_folder, primitive_cell
from tests.support.pw import run_step
from tests.support.samples import LAYER, SILICON


def test_a_magnetic_save_folder_is_refused(dirac, engine_code, tmp_path):
    system = {"noncolin": True, "lspinorb": True, "starting_magnetization(1)": 0.3}
    save = run_step(tmp_path, "scf", SILICON, 6, "K_POINTS automatic\n1 1 1 0 0 0", {"Si": dirac}, system)
    with pytest.raises(ValueError, match="uses a magnetisation"):
        import_save_folder(str(save), engine_code.computer)


def test_a_folder_that_is_no_save_folder_is_refused(engine_code, tmp_path):
    with pytest.raises(ValueError, match=r"name pw\.x.s PREFIX\.save"):
        import_save_folder(str(tmp_path), engine_code.computer)


def test_the_primitive_cell_keeps_the_users_axes(profile):
    cubic, primitive = bulk("Si", a=5.43, cubic=True), SILICON.copy()
    for atoms in (cubic, primitive):
        atoms.rotate(25, (1, 2, 3), rotate_cell=True)
    steps = primitive_cell(orm.StructureData(ase=cubic)).cell @ np.linalg.inv(primitive.cell)
    assert steps == pytest.approx(np.rint(steps), abs=1e-6)
    assert abs(np.linalg.det(steps)) == pytest.approx(1)
    layer = primitive_cell(orm.StructureData(ase=LAYER.repeat((2, 1, 1)))).get_ase()
    assert (len(layer), abs(layer.cell[~layer.pbc]).tolist()) == (2, [[0, 0, 10]])
