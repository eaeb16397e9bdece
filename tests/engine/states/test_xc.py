"""Names of functionals, and V_xc against pw.x and pp.x."""

from xml.etree import ElementTree

import ase
import numpy as np
import pytest
from ase.build import bulk

from aiida_tdbse.engine.errors import UnsupportedSystem
from aiida_tdbse.engine.espresso import functionals
from aiida_tdbse.engine.states import xc
from aiida_tdbse.engine.states.bloch import BlochStates
from aiida_tdbse.engine.states.ground_state import GroundState
from tests.support.pseudos import rich_silicon
from tests.support.pw import namelist, run_program, run_step

MESH = "K_POINTS automatic\n2 2 1 1 1 0"


@pytest.mark.parametrize(
    ("name", "spellings"),
    [
        ("PZ", ["lda", " SLA  PZ   NOGX NOGC", "SLA-PZ", "sla+pz", "XC-001L-009L-000I-000I-000I-000I"]),
        ("PW", ["pw", "SLA PW NOGX NOGC", "XC-001I-004I-000I-000I-000I-000I"]),
        ("PBE", ["pbe", "SLA-PW-PBX-PBC", " SLA  PW   PBE  PBE", "XC-000I-000I-101L-130L-000I-000I"]),
        ("PBESOL", ["PBEsol", "SLA PW PSX PSC", "gga_x_pbe_sol gga_c_pbe_sol"]),
        ("PBE", ["XC-000-000-101-130-000-000", "GGA_C_PBE+GGA_X_PBE"]),
        ("PZ", ["XC-001-009-000-000-000-000", "lda_c_pz lda_x"]),
    ],
)
def test_spellings_of_supported_functionals(name, spellings):
    for spelling in spellings:
        xc.check_supported(spelling)
        assert functionals.normalise(spelling) == name


@pytest.mark.parametrize("name", ["BLYP", "SLA PW GGX GGC", "SLA PZ PBX PBC", "XC-000I-000I-001I-001I-000I-000I", ""])
def test_other_semilocal_functionals_are_refused_for_g0w0_alone(name):
    functionals.check_semilocal(name)
    with pytest.raises(UnsupportedSystem, match="scissor"):
        xc.check_supported(name)


@pytest.mark.parametrize(
    ("kind", "names"),
    [
        ("hybrid", ["PBE0", "hse", "B3LYP-V1R", "HF", "PB0X PW PB0X PBC", "GAUPBE"]),
        ("meta-GGA", ["SCAN", "r2scan", "SLA PW TPSS TPSS", "TB09", "XC-000I-000I-000I-000I-202L-231L"]),
        ("van der Waals", ["vdW-DF2-B86R", "rVV10", "SLA PW PBX PBC VDW1", "BEEF"]),
    ],
)
def test_functionals_beyond_gga_are_named(kind, names):
    for name in names:
        with pytest.raises(UnsupportedSystem, match=kind):
            functionals.check_semilocal(name)


def potential_of_pp(folder, shape):
    """V_xc as the total local potential less its ionic and Hartree parts."""
    potentials = []
    for plot in (1, 11):
        text = namelist("inputpp", {"prefix": "aiida", "outdir": "out", "plot_num": plot, "filplot": "plot"})
        run_program("pp.x", folder, "pp", text)
        values = (folder / "plot").read_text().split()[-np.prod(shape) :]
        potentials.append(np.array(values, float).reshape(shape, order="F") / 2)
    return potentials[0] - potentials[1]


def band_sum_and_vtxc(ground):
    """∫ n V_xc, from the expectation values of the occupied states and as pw.x reports it."""
    root = ElementTree.parse(ground.folder.path / "data-file-schema.xml")
    weights_k = [float(point.get("weight")) for point in root.findall(".//ks_energies/k_point")]
    sums_k = [ground.xc_expectations(ground.states(k, ground.valence_bands)).sum() for k in range(len(weights_k))]
    return np.dot(weights_k, sums_k), float(root.findtext(".//vtxc"))


@pytest.mark.parametrize("functional", ["PZ", "PW", "PBE", "PBESOL"])
def test_potential_of_a_layer_agrees_with_pp(functional, tmp_path):
    cell = [[2.5, 0, 0], [-1.25, 2.165, 0], [0, 0, 7]]
    atoms = ase.Atoms("BN", scaled_positions=[[0, 0, 0], [0.34, 0.65, 0.02]], cell=cell)
    ground = GroundState(run_step(tmp_path, "scf", atoms, 20, MESH, system={"input_dft": functional}))
    assert ground.functional == functional

    potential_r = ground.xc_potential()
    np.testing.assert_allclose(potential_r, potential_of_pp(tmp_path, potential_r.shape), rtol=0, atol=1e-7)
    band_sum, vtxc = band_sum_and_vtxc(ground)
    assert band_sum == pytest.approx(vtxc, abs=1e-7)


def test_a_denser_grid_and_another_image_of_k_leave_expectations_right(tmp_path):
    system = {"input_dft": "PBE", "ecutrho": 100}
    ground = GroundState(run_step(tmp_path, "scf", bulk("BN", "zincblende", 3.6), 16, MESH, system=system))
    band_sum, vtxc = band_sum_and_vtxc(ground)
    assert band_sum == pytest.approx(vtxc, abs=1e-7)

    states, image = ground.states(0, 4), np.array([11, -7, 3])
    moved = BlochStates(states.k + image, states.miller_Gc - image, states.coefficients_nG)
    np.testing.assert_allclose(ground.xc_expectations(moved), ground.xc_expectations(states), atol=1e-12)


def test_the_core_correction_is_left_out(tmp_path):
    pseudos = {"Si": rich_silicon(tmp_path / "ld1")}
    ground = GroundState(run_step(tmp_path, "scf", bulk("Si"), 12, MESH, pseudos))
    with_core_r = potential_of_pp(tmp_path, ground.xc_potential().shape)

    copy = ground.folder.path / pseudos["Si"].name
    copy.write_text(copy.read_text().replace('core_correction="true"', 'core_correction="false"'))
    np.testing.assert_allclose(ground.xc_potential(), potential_of_pp(tmp_path, with_core_r.shape), rtol=0, atol=1e-6)
    assert abs(ground.xc_potential() - with_core_r).max() > 0.01
