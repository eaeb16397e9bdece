"""Folders of pseudopotentials, their cut-off, and the files that are refused."""

import pytest
from aiida import orm
from aiida_pseudo.data.pseudo import UpfData
from aiida_pseudo.groups.family import CutoffsPseudoPotentialFamily
from ase.build import bulk

from aiida_tdbse.cli.case.file import read_case
from aiida_tdbse.planning.resolve import resolve_study
from tests.support.pseudos import CARBON, SCALAR, folder_of, with_ghost, with_opposite_projector
from tests.support.samples import PSEUDOS, SILICON, write_case


def test_a_missing_family_gets_its_command(make_builder):
    with pytest.raises(
        ValueError, match=r"aiida-pseudo install pseudo-dojo -v 0\.4 -x PBEsol -r SR -p standard -f upf"
    ):
        make_builder(pseudos=None)


def test_a_family_brings_its_cutoff(make_builder):
    family = CutoffsPseudoPotentialFamily(label="own").store()
    family.add_nodes([UpfData(PSEUDOS / "Si.lda-tm.UPF").store()])
    family.set_cutoffs({"Si": {"cutoff_wfc": 12, "cutoff_rho": 48}}, "normal", unit="Eh")
    assert make_builder(base={}, pseudos="own").scf.pw.parameters["SYSTEM"]["ecutwfc"] == pytest.approx(24)


@pytest.fixture(scope="module")
def dirac(dirac):
    return dirac.read_text()


def study(folder, atoms=SILICON, protocol=None, **overrides):
    return resolve_study(orm.StructureData(ase=atoms), protocol, overrides, folder)


@pytest.mark.parametrize(("spin_orbit", "expected"), [(False, "Si_ONCV_PBE-1.0.upf"), (True, "Si_ONCV_PBE_FR-1.1.upf")])
def test_the_key_chooses_between_scalar_and_relativistic_files(tmp_path, dirac, spin_orbit, expected):
    folder_of(tmp_path, {"my table/Si_ONCV_PBE-1.0.upf": SCALAR, "my table/Si_ONCV_PBE_FR-1.1.upf": dirac})
    case = read_case(write_case(tmp_path, pseudos="my table", dft={"spin_orbit": spin_orbit}))
    assert case.pseudo_files == {"Si": tmp_path / "my table" / expected}


def test_the_cutoff_follows_the_hardest_file_and_the_protocol(profile, tmp_path):
    folder = folder_of(tmp_path, {"Si.upf": SCALAR, "C.upf": CARBON})

    def cutoff_ry(*arguments, **overrides):
        return study(folder, *arguments, **overrides).settings.dft.cutoff_ry

    assert cutoff_ry(SILICON, "fast") < cutoff_ry() < cutoff_ry(SILICON, "stringent")
    assert cutoff_ry() < cutoff_ry(bulk("SiC", "zincblende", 4.36)) == cutoff_ry(bulk("C"))
    assert cutoff_ry(dft={"cutoff_ry": 17}) == 17
    assert cutoff_ry(screening={"cutoff_ry": 40}) > 40
    assert cutoff_ry(screening={"bands": 1200}) > cutoff_ry()


def test_unsound_files_are_refused_before_pw_starts(profile, tmp_path, dirac):
    def one(text):
        return folder_of(tmp_path, {"Si.upf": text})

    assert study(one(dirac)).valence_bands == 4
    assert study(one(with_opposite_projector(dirac)), dft={"spin_orbit": True}).valence_bands == 8
    with pytest.raises(ValueError, match=r"pw\.x would average it wrongly.*scalar-relativistic version"):
        study(one(with_opposite_projector(dirac)))
    with pytest.raises(ValueError, match="cannot be averaged over j"):
        study(one(dirac.replace('jjj="1.5', 'jjj="0.5')))
    with pytest.raises(ValueError, match="ghost state"):
        study(one(with_ghost(SCALAR)))
    with pytest.raises(ValueError, match="needs fully relativistic pseudopotentials"):
        study(one(SCALAR), dft={"spin_orbit": True})


def test_the_key_asks_for_the_relativistic_family(profile):
    with pytest.raises(ValueError, match=r"(?s)-x PBEsol -r FR -p standard.*pseudos: FOLDER"):
        study(None, dft={"spin_orbit": True})


@pytest.mark.parametrize(("spin_orbit", "options"), [(True, "-x PBE -r FR"), (False, "-x PBEsol -r SR")])
def test_an_element_with_a_ghost_in_the_default_family_takes_the_table_for_pbe(profile, spin_orbit, options):
    with pytest.raises(ValueError, match=options):
        study(None, bulk("CdTe", "zincblende", 6.48), dft={"spin_orbit": spin_orbit})
