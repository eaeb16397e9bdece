"""Spinors through the workflows, and the warning where they are left out."""

import re

import numpy as np
import pytest
from aiida import orm
from aiida_pseudo.data.pseudo import UpfData
from ase.formula import Formula

from aiida_tdbse.calculations.starting_points import import_save_folder
from aiida_tdbse.cli.progress import foreground
from aiida_tdbse.cli.results.summary import summarize
from aiida_tdbse.planning.advice import spin_orbit
from aiida_tdbse.planning.study import resolve_study
from aiida_tdbse.views.tables import table_of
from tests.support.pseudos import relativistic
from tests.support.pw import namelist, run_program, run_step

from .samples import SILICON, TINY, edited_pseudo
from .test_starting_points import as_yambo

SPINORS = {"dft": {"spin_orbit": True}, "screening": {"bands": 28}, "kernel": {"bands": [3, 12]}}


@pytest.fixture(scope="module")
def dirac(tmp_path_factory):
    return relativistic(tmp_path_factory.mktemp("atom"), "Si")


@pytest.fixture(scope="module")
def spinors(make_builder, dirac):
    node = foreground.run(make_builder(SPINORS, pseudos=dirac.parent))
    assert node.is_finished_ok, node.exit_message or node.exception
    return node


def test_silicon_splits_at_its_valence_top_and_hardly_changes_otherwise(spinors, silicon):
    summary, scalar = summarize(spinors), summarize(silicon)
    assert summary["valence_bands"] == 8
    table = table_of(spinors.outputs.quasiparticles)
    at_gamma = (np.c_[table["k1"], table["k2"], table["k3"]] == 0).all(axis=1) & (table["band"] <= 8)
    assert table["ks_ev"][at_gamma] == pytest.approx([-0.047] * 2 + [0] * 4, abs=0.006)  # measured: 0.044 eV
    assert summary["qp_direct_gap_ev"] == pytest.approx(scalar["qp_direct_gap_ev"], abs=0.1)
    assert not [text for text in summary["warnings"] if "spin_orbit" in text]


def test_a_save_folder_and_a_file_of_spinor_energies_give_the_same_spectrum(
    spinors, make_builder, engine_code, tmp_path
):
    (tmp_path / "o.qp").write_text(as_yambo(table_of(spinors.outputs.quasiparticles)))
    path = f"{spinors.outputs.folders.nscf.get_remote_path()}/out/aiida.save"
    finished = {"nscf": import_save_folder(path, engine_code.computer)}
    overrides = SPINORS | {"dft": {}, "quasiparticles": {"method": "file", "file": str(tmp_path / "o.qp")}}
    node = foreground.run(make_builder(overrides, atoms=None, finished=finished))
    again, first = (done.outputs.spectra.bse.main.get_array("eps_im") for done in (node, spinors))
    assert again == pytest.approx(first, abs=1e-3 * first.max())


def test_finished_stages_fix_the_key(spinors, silicon):
    for node, has_spinors in ((spinors, True), (silicon, False)):
        finished = {"scf": node.outputs.folders.scf}
        study = resolve_study(None, "fast", {}, finished=finished)
        assert (study.settings.dft.spin_orbit, study.valence_bands) == (has_spinors, 8 if has_spinors else 4)
        with pytest.raises(ValueError, match=r"has fixed dft\.spin_orbit"):
            resolve_study(None, "fast", {"dft": {"spin_orbit": not has_spinors}}, finished=finished)


def test_a_magnetic_save_folder_is_refused(dirac, engine_code, tmp_path):
    system = {"noncolin": True, "lspinorb": True, "starting_magnetization(1)": 0.3}
    save = run_step(tmp_path, "scf", SILICON, 6, "K_POINTS automatic\n1 1 1 0 0 0", {"Si": dirac}, system)
    with pytest.raises(ValueError, match="uses a magnetisation"):
        import_save_folder(str(save), engine_code.computer)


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
