"""The warning where spin-orbit coupling is left out."""

import re

import pytest
from aiida import orm
from aiida_pseudo.data.pseudo import UpfData
from ase.formula import Formula

from aiida_tdbse.planning.advice import spin_orbit
from aiida_tdbse.planning.resolve import resolve_study
from tests.support.pw import namelist, run_program
from tests.support.samples import SILICON, TINY, edited_pseudo


@pytest.mark.parametrize(
    ("formulas", "is_needed"),
    [("Si C BN LiF MgO AlN GaN ZnO TiO2 SiO2 SnO2 LiH", False), ("GaAs MoS2 CsPbBr3 WSe2 InP PbO Cu2O EuO", True)],
)
def test_which_crystals_need_the_coupling(formulas, is_needed):
    for formula in formulas.split():
        largest_ev = max(spin_orbit.splittings_ev(Formula(formula).count()).values())
        assert (largest_ev >= spin_orbit.WARNING_EV) == is_needed, formula


@pytest.mark.parametrize(("element", "shell"), [("As", "4P"), ("Mo", "4D")])
def test_the_atoms_splittings_are_those_of_ld1(element, shell, tmp_path):
    atom = {"atom": element, "rel": 2, "config": "default", "iswitch": 1, "dft": "PZ"}
    run_program("ld1.x", tmp_path, "atom", namelist("input", atom))
    lower, upper = map(float, re.findall(rf"\.5 {shell} 1\(.* (\S+)\n", (tmp_path / "atom.out").read_text()))
    listed = spin_orbit.D_SHELLS.get(element) or spin_orbit.P_SHELLS[element][1]
    assert listed == pytest.approx(upper - lower, abs=1e-3)


def test_the_warning_names_the_key_or_the_scalar_file(profile, dirac, tmp_path):
    """Silicon's potential stands in for germanium's."""
    (tmp_path / "Ge.upf").write_text(edited_pseudo("Si", 'element="Si"', 'element="Ge"'))
    atoms = SILICON.copy()
    atoms.symbols[1] = "Ge"
    pseudos = {"Si": UpfData.get_or_create(dirac), "Ge": UpfData.get_or_create(tmp_path / "Ge.upf")}

    def advice(**dft):
        return spin_orbit.advice(
            resolve_study(orm.StructureData(ase=atoms), "fast", {"dft": TINY["dft"] | dft}, pseudos)
        )

    (without,), (with_key,) = advice(), advice(spin_orbit=True)
    assert "roughly 0.2 eV" in without and "`dft.spin_orbit: true`" in without
    assert "pseudopotential of Ge is scalar" in with_key
