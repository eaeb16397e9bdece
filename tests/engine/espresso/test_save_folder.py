"""Save folders of the real pw.x: whole, in other formats, damaged, and of physics that the engine lacks."""

import re
import shutil
from concurrent.futures import ThreadPoolExecutor

import ase
import h5py
import numpy as np
import pytest
from ase.build import bulk
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import FortranFile

from aiida_tdbse.engine.errors import CorruptFile, InvalidInput, MissingParent, UnsupportedSystem
from aiida_tdbse.engine.espresso.save_folder import DATA_FILE
from aiida_tdbse.engine.states.ground_state import GroundState
from aiida_tdbse.engine.units import BOHR_ANGSTROM
from tests.support.pseudos import debian_pseudo
from tests.support.pw import run_pw, run_step

ATOMS = bulk("SiC", "zincblende", 4.36)
BANDS = 8
FIELD = "<electric_field><electric_potential>homogenous_field</electric_potential></electric_field>"
GAMMA = "K_POINTS gamma"
ONE_POINT = "K_POINTS automatic\n1 1 1 0 0 0"


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    return run_pw(tmp_path_factory.mktemp("pw"), ATOMS, 16, (3, 2, 2), BANDS, shift=(0, 1, 0))


@pytest.fixture
def save(original, tmp_path):
    return shutil.copytree(original, tmp_path / "a folder" / "aiida.save")


def read_everything(path):
    ground = GroundState(path)
    states = ground.states(0, 4)
    return states.miller_Gc, states.coefficients_nG, ground.velocities(states), ground.xc_expectations(states)


def assert_same_content(path, expected):
    for found, wanted in zip(read_everything(path), expected, strict=True):
        np.testing.assert_allclose(found, wanted, rtol=0, atol=1e-13)


def edit_xml(save, pattern, replacement):
    text, count = re.subn(pattern, replacement, (save / DATA_FILE).read_text(), flags=re.DOTALL)
    assert count
    (save / DATA_FILE).write_text(text)


def convert_to_hdf5(save):
    """Rewrite the .dat files in the layout of write_wfc and write_rhog, in pw.x's Modules/io_base.f90."""
    for path in list(save.glob("*.dat")):
        with FortranFile(path) as source, h5py.File(path.with_suffix(".hdf5"), "w") as target:
            if path.stem == "charge-density":
                gamma_only, target.attrs["ngm_g"], target.attrs["nspin"] = source.read_ints()
            else:
                _, k_c, _, (gamma_only,), _ = source.read_record("i4", "3f8", "i4", "i4", "f8")
                target.attrs.create("xk", k_c, dtype=np.dtype(("f8", (3,))))
                target.attrs.update(zip(("ngw", "igwx", "npol", "nbnd"), source.read_ints(), strict=True))
            target.attrs["gamma_only"] = np.bytes_(".TRUE." if gamma_only else ".FALSE.")
            source.read_reals()
            target["MillerIndices"] = source.read_ints().reshape(-1, 3)
            if path.stem == "charge-density":
                target["rhotot_g"] = source.read_reals()
            else:
                target["evc"] = [source.read_reals() for _ in range(target.attrs["nbnd"])]
        path.unlink()


def test_the_folder_describes_the_run(original):
    ground = GroundState(original.parent)
    np.testing.assert_allclose(ground.crystal.cell * BOHR_ANGSTROM, ATOMS.cell[:], atol=1e-7)
    np.testing.assert_allclose(ground.crystal.positions, ATOMS.get_scaled_positions(), atol=1e-10)
    assert ground.crystal.species == ("Si", "C")
    assert (ground.mesh, ground.mesh_shift) == ((3, 2, 2), (0, 1, 0))
    assert (ground.valence_bands, ground.cutoff, ground.functional) == (4, 8, "PZ")
    assert ground.energies_kn.shape == (len(ground.kpoints_kc), BANDS)
    assert ground.uses_rotations and ground.uses_time_reversal


def test_states_are_orthonormal_and_fill_the_cutoff_sphere(original):
    ground = GroundState(original)
    box_Gc = np.indices((15, 15, 15)).reshape(3, -1).T - 7
    for index, k_c in enumerate(ground.kpoints_kc):
        states = ground.states(index, 5)
        inside_G = (((k_c + box_Gc) @ ground.crystal.reciprocal) ** 2).sum(axis=1) / 2 <= ground.cutoff
        assert sorted(states.miller_Gc.tolist()) == box_Gc[inside_G].tolist()
        np.testing.assert_allclose(states.coefficients_nG @ states.coefficients_nG.conj().T, np.eye(5), atol=1e-10)


@pytest.mark.parametrize(("system", "points"), [({"nosym": True}, 2), ({"nosym": True, "noinv": True}, 3)])
def test_symmetry_flags(system, points, tmp_path):
    ground = GroundState(run_step(tmp_path, "scf", ATOMS, 8, "K_POINTS automatic\n3 1 1 0 0 0", system=system))
    assert (ground.uses_rotations, ground.uses_time_reversal) == (False, "noinv" not in system)
    assert len(ground.kpoints_kc) == points


@pytest.mark.parametrize("hdf5", [False, True])
def test_threads_share_a_folder(save, hdf5):
    if hdf5:
        convert_to_hdf5(save)

    def work(ground, index):
        states = ground.states(index % len(ground.kpoints_kc), BANDS)
        return np.append(ground.velocities(states), ground.xc_expectations(states))

    shared, alone = GroundState(save), GroundState(save)
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda index: work(shared, index), range(16)))
    np.testing.assert_allclose(results, [work(alone, index) for index in range(16)], rtol=0, atol=1e-13)


def test_hdf5_reads_like_the_binary_files(save, original):
    convert_to_hdf5(save)
    assert_same_content(save, read_everything(original))


def test_the_xml_of_version_7_reads_like_that_of_version_6(save, original):
    edit_xml(save, r"\bstatus>", "exit_status>")
    edit_xml(save, r"<magnetization>.*?</magnetization>|<(wf_collected|num_of_atomic_wfc)>.*?</\1>", "")
    edit_xml(save, "</convergence_info>", "<wf_collected>true</wf_collected></convergence_info>")
    assert_same_content(save, read_everything(original))


def test_gamma_only_equals_a_complex_run(tmp_path):
    atoms = ATOMS.copy()
    atoms.positions[1] += [0.05, -0.08, 0.03]  # no degeneracy, so states differ by a phase alone
    real, full = (
        run_step(tmp_path / name, "scf", atoms, 16, card, system={"input_dft": "PBE"})
        for name, card in (("real", GAMMA), ("full", ONE_POINT))
    )
    assert (GroundState(real).mesh, GroundState(real).mesh_shift) == ((1, 1, 1), (0, 0, 0))
    found, expected = read_everything(real), read_everything(full)
    assert sorted(found[0].tolist()) == sorted(expected[0].tolist())
    np.testing.assert_allclose(abs(found[2]), abs(expected[2]), atol=1e-4)
    np.testing.assert_allclose(found[3], expected[3], atol=1e-4)
    convert_to_hdf5(real)
    assert_same_content(real, found)


@pytest.mark.parametrize("name", [DATA_FILE, "wfc1.dat", "charge-density.dat", "wfc1.hdf5", "charge-density.hdf5"])
def test_a_file_cut_anywhere_is_corrupt(save, name):
    if name.endswith("hdf5"):
        convert_to_hdf5(save)
    content = (save / name).read_bytes().rstrip(b"\n")

    @settings(max_examples=20, derandomize=True, deadline=None, database=None)
    @given(st.integers(0, 200) | st.integers(0, len(content) - 1) | st.just(len(content) - 1))
    def check(size):
        (save / name).write_bytes(content[:size])
        with pytest.raises(CorruptFile, match=name):
            read_everything(save)

    check()


@pytest.mark.parametrize(
    ("name", "offset", "patch", "cause"),
    [
        ("wfc1.dat", 0, b"\xff" * 4, "wrong length"),
        ("wfc1.dat", 60, b"\xff\xff\xff\x7f", "ends inside"),
        ("wfc1.dat", 160, b"\x40\0\0\0", "beyond the cut-off"),
        ("wfc1.dat", 3000, bytes(256), "band 1 is not normalised"),
        ("wfc1.dat", 3000, b"\xff" * 16, "band 1 is not normalised"),
        ("charge-density.dat", -36, b"\xff" * 16, "not a density"),
    ],
)
def test_overwritten_bytes_are_found(save, name, offset, patch, cause):
    content = bytearray((save / name).read_bytes())
    content[offset : offset + len(patch)] = patch
    (save / name).write_bytes(content)
    with pytest.raises(CorruptFile, match=cause):
        read_everything(save)


def test_files_of_another_run_are_found(save, tmp_path):
    other = run_step(tmp_path / "other", "scf", bulk("SiC", "zincblende", 4.2), 16, ONE_POINT)
    shutil.copy(other / "charge-density.dat", save)
    with pytest.raises(CorruptFile, match="8 electrons"):
        read_everything(save)
    shutil.copy(save / "wfc2.dat", save / "wfc1.dat")
    with pytest.raises(CorruptFile, match="k-point differs"):
        read_everything(save)


@pytest.mark.parametrize("name", [DATA_FILE, "wfc1.dat", "charge-density.dat", "C.lda-tm.UPF"])
def test_a_missing_file_is_named(save, name):
    (save / name).unlink()
    with pytest.raises(MissingParent, match=name):
        read_everything(save)


def test_wrong_paths_and_band_counts(save):
    with pytest.raises(MissingParent, match="no folder"):
        GroundState(save / "absent")
    with pytest.raises(InvalidInput, match="nbnd"):
        GroundState(save).states(0, BANDS + 1)
    shutil.copytree(save, save.with_name("second.save"))
    with pytest.raises(InvalidInput, match=r"second\.save"):
        GroundState(save.parent)


@pytest.mark.parametrize(
    ("pattern", "replacement", "error", "reason"),
    [
        (r"<(\w*status)>0<", r"<\1>255<", CorruptFile, "stopped"),
        ("<wf_collected>true", "<wf_collected>false", MissingParent, "saved no wavefunctions"),
        ("</functional>", "</functional><hybrid/>", UnsupportedSystem, "hybrid"),
        ("<functional>PZ", "<functional>SCAN", UnsupportedSystem, "meta-GGA"),
        ("<functional>PZ", "<functional>VDW-DF", UnsupportedSystem, "van der Waals"),
        ("<lsda>false", "<lsda>true", UnsupportedSystem, "spin polarisation"),
        ("<paw>false", "<paw>true", UnsupportedSystem, "PAW"),
        ("</functional>", "</functional><vdW><vdw_corr>TS</vdw_corr></vdW>", UnsupportedSystem, "van der Waals pot"),
        ("</input>", f"{FIELD}</input>", UnsupportedSystem, "electric field"),
        (
            r"fixed(</occupations_kind>.*?<occupations .*?)0\.0+",
            r"from_input\g<1>1.0",
            UnsupportedSystem,
            "above the gap",
        ),
    ],
)
def test_refusals_from_an_edited_xml(save, pattern, replacement, error, reason):
    edit_xml(save, pattern, replacement)
    with pytest.raises(error, match=reason):
        GroundState(save)


SMEARING = {"occupations": "smearing", "degauss": 0.02}


@pytest.mark.parametrize(
    ("system", "reason"),
    [
        ({"nspin": 2, "tot_magnetization": 0}, "spin polarisation"),
        ({"noncolin": True, "starting_magnetization(1)": 0.5}, "a magnetisation"),
        ({"ecfixed": 5, "qcutz": 10, "q2sigma": 1}, "modified kinetic energy"),
        ({"lda_plus_u": True, "Hubbard_U(2)": 1.0}, r"DFT\+U"),
        ({"assume_isolated": "mt"}, "assume_isolated = 'mt'"),
        ({"occupations": "smearing", "degauss": 0.3}, "electrons above the gap"),
        ({"tot_charge": 1, **SMEARING}, "7 electrons"),
        ({"tot_charge": 2, **SMEARING}, "metal: the gap above band 3"),
    ],
)
def test_refusals_of_real_runs(system, reason, tmp_path):
    with pytest.raises(UnsupportedSystem, match=reason):
        GroundState(run_step(tmp_path, "scf", ATOMS, 8, ONE_POINT, system=system))


def test_an_ultrasoft_run_is_refused(tmp_path):
    pseudos = {"C": debian_pseudo("C.pz-rrkjus.UPF")}
    with pytest.raises(UnsupportedSystem, match="ultrasoft"):
        GroundState(run_step(tmp_path, "scf", ATOMS, 8, ONE_POINT, pseudos))


def test_a_smeared_insulator_with_another_gga_lacks_only_its_potential(tmp_path):
    ground = GroundState(run_step(tmp_path, "scf", ATOMS, 12, ONE_POINT, system={"input_dft": "BLYP", **SMEARING}))
    states = ground.states(0, 6)
    assert ground.valence_bands == 4
    assert abs(ground.velocities(states)).max() > 0.1
    with pytest.raises(UnsupportedSystem, match="BLYP"):
        ground.xc_expectations(states)


def test_without_projectors_the_velocity_is_the_momentum(tmp_path):
    atoms = ase.Atoms("H2", positions=[[0, 0, 0], [0.74, 0, 0]], cell=[3, 3, 3])
    pseudos = {"H": debian_pseudo("H.pz-vbc.UPF")}
    ground = GroundState(run_step(tmp_path, "scf", atoms, 8, "K_POINTS automatic\n2 1 1 1 0 0", pseudos))
    states = ground.states(0, 1)
    momentum_c = abs(states.coefficients_nG[0]) ** 2 @ (states.k + states.miller_Gc) @ ground.crystal.reciprocal
    np.testing.assert_allclose(ground.velocities(states)[:, 0, 0], momentum_c, atol=1e-12)
