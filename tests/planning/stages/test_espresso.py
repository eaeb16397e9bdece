import re

import pytest
from aiida import orm
from ase import Atoms
from ase.build import bulk

from aiida_tdbse.engine.crystal.mesh import Mesh
from aiida_tdbse.planning.advice.crystal import about_axes
from tests.support.pw import run_step
from tests.support.samples import SILICON


def test_pw_gets_fixed_occupations_spare_bands_and_no_empty_pool(make_builder):
    builder = make_builder({"dft": {"kshift": [1, 1, 1]}}, cores=64, options={"nscf": {"queue_name": "long"}})
    system = {"ecutwfc": 10, "ecutrho": 40, "nbnd": 18, "occupations": "fixed"}
    assert builder.nscf.pw.parameters["SYSTEM"] == system
    assert builder.nscf.kpoints.get_kpoints_mesh() == ([2, 2, 2], [0.5, 0.5, 0.5])
    assert builder.nscf.pw.parallelization["npool"] <= 2
    assert builder.nscf.pw.metadata.options.queue_name == "long"
    assert builder.kernel.metadata.options.resources["num_cores_per_mpiproc"] == 64


@pytest.mark.parametrize("usual", [SILICON, bulk("BN", "wurtzite", a=2.55, c=4.22)], ids=["fcc", "hexagonal"])
def test_the_kpoints_of_pw_in_unusual_axes_are_foretold(profile, tmp_path, usual):
    turned = Atoms(usual.symbols, scaled_positions=usual.get_scaled_positions(), cell=usual.cell.cellpar(), pbc=True)
    turned.rotate(25, "x", rotate_cell=True)
    counts = []
    for atoms in (turned, usual):
        run_step(tmp_path, "scf", atoms, 6, "K_POINTS automatic\n6 6 6 0 0 0")
        counts += re.findall(r"number of k points= *(\d+)", (tmp_path / "scf.out").read_text())
    (warning,) = about_axes(orm.StructureData(ase=turned), Mesh((6, 6, 6)))
    assert "computes {} k-points where {} would do".format(*counts) in warning
    assert about_axes(orm.StructureData(ase=usual), Mesh((6, 6, 6))) == []
