import numpy as np
import pytest
from aiida import orm
from ase import Atoms
from ase.build import bulk, molecule, mx2
from ase.spacegroup import crystal

from aiida_tdbse.calculations.starting_points import crystal_of
from aiida_tdbse.engine.crystal.mesh import Mesh
from aiida_tdbse.engine.crystal.mesh_symmetry import has_symmetry, symmetric_size
from aiida_tdbse.engine.crystal.symmetry import find_group
from aiida_tdbse.planning import advice
from aiida_tdbse.planning.advice.crystal import about_cell
from tests.support.plugin.studies import study
from tests.support.samples import LAYER, SILICON

HBN = crystal("BN", [(1 / 3, 2 / 3, 0.25), (2 / 3, 1 / 3, 0.25)], spacegroup=194, cellpar=[2.5, 2.5, 6.66, 90, 90, 120])
MOS2 = crystal(
    ["Mo", "S"], [(1 / 3, 2 / 3, 0.25), (1 / 3, 2 / 3, 0.621)], spacegroup=194, cellpar=[3.16, 3.16, 12.3, 90, 90, 120]
)
DRY_ICE = crystal("CO", [(0, 0, 0), (0.1185,) * 3], spacegroup=205, cellpar=5.624)


@pytest.mark.parametrize("atoms", [HBN, MOS2, DRY_ICE, bulk("Xe", a=6.2), LAYER], ids=lambda atoms: str(atoms.symbols))
def test_layered_and_molecular_crystals_are_no_slabs(profile, atoms):
    assert about_cell(orm.StructureData(ase=atoms)) == []


def test_vacuum_is_found_in_any_basis(profile):
    stack = Atoms(mx2(vacuum=3), pbc=True)
    skewed = Atoms(stack, cell=np.array([[1, 0, 1], [0, 1, 2], [1, 0, 2]]) @ stack.cell)
    ribbon = Atoms(LAYER, cell=[2.5, 12, 10])
    box = Atoms(molecule("N2"), cell=[8, 8, 8], pbc=True)
    for atoms, shape in (
        (stack, "6.0 Å of vacuum, so it looks like a layer"),
        (skewed, "layer"),
        (ribbon, "wire"),
        (box, "molecule"),
    ):
        (warning,) = about_cell(orm.StructureData(ase=atoms))
        assert shape in warning and "`pbc`" in warning


def test_the_symmetry_of_a_mesh_is_that_of_all_its_points(profile):
    random = np.random.default_rng(0)
    for atoms in (SILICON, HBN, bulk("In")):
        group = find_group(crystal_of(orm.StructureData(ase=atoms)))
        for size, shift in zip(random.integers(2, 5, (30, 3)), random.random((30, 3)) < 0.2, strict=True):
            mesh = Mesh(tuple(size), tuple(1 * shift))
            assert has_symmetry(mesh, group) == (len(mesh.invariant_subgroup(group)) == len(group))
            assert len(Mesh(symmetric_size(mesh.size, group)).invariant_subgroup(group)) == len(group)


def test_a_supercell_is_told_to_become_primitive(profile):
    (warning,) = advice.for_study(study(atoms=bulk("Si", cubic=True), base={}))
    assert "8 atoms where 2 would do" in warning and "`primitive: true`" in warning
