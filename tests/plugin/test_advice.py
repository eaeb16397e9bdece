"""The warnings and the refusals that come before pw.x, and the ordinary cases that must get none."""

import numpy as np
import pytest
from aiida import orm
from aiida_pseudo.data.pseudo import UpfData
from ase import Atoms
from ase.build import bulk, molecule, mx2
from ase.spacegroup import crystal

from aiida_tdbse.calculations.starting_points import crystal_of
from aiida_tdbse.cli.progress import foreground
from aiida_tdbse.cli.results.summary import summarize
from aiida_tdbse.engine.crystal.mesh import Mesh
from aiida_tdbse.engine.crystal.mesh_symmetry import has_symmetry, symmetric_size
from aiida_tdbse.engine.crystal.symmetry import find_group
from aiida_tdbse.planning import advice
from aiida_tdbse.planning.advice import shells
from aiida_tdbse.planning.advice.crystal import about_cell
from aiida_tdbse.planning.protocols import merge
from aiida_tdbse.planning.study import resolve_study

from .samples import LAYER, PSEUDOS, PULSE, SCISSOR, SILICON, TINY

HBN = crystal("BN", [(1 / 3, 2 / 3, 0.25), (2 / 3, 1 / 3, 0.25)], spacegroup=194, cellpar=[2.5, 2.5, 6.66, 90, 90, 120])
MOS2 = crystal(
    ["Mo", "S"], [(1 / 3, 2 / 3, 0.25), (1 / 3, 2 / 3, 0.621)], spacegroup=194, cellpar=[3.16, 3.16, 12.3, 90, 90, 120]
)
DRY_ICE = crystal("CO", [(0, 0, 0), (0.1185,) * 3], spacegroup=205, cellpar=5.624)
TIME = np.linspace(0, 8, 81)
ENVELOPE = np.exp(-((TIME - 4) ** 2) / 2)


def study(changes=None, atoms=SILICON, base=TINY):
    pseudos = {x: UpfData.get_or_create(PSEUDOS / f"{x}.lda-tm.UPF") for x in set(atoms.symbols)}
    return resolve_study(orm.StructureData(ase=atoms), "fast", merge(base, changes or {}), pseudos)


def table(field_t, time_fs=TIME, **keys):
    samples = {"time_fs": time_fs.tolist(), "field_v_m": np.outer(field_t, [1, 0, 0]).tolist()}
    return {"fields": [{"kind": "table", **samples, **keys}]}


def pulse(**changes):
    strength = {} if {"amplitude_v_m", "intensity_w_cm2"} & set(changes) else {"fluence_mj_cm2": 0.5}
    return {"fields": [{key: value for key, value in PULSE.items() if key != "fluence_mj_cm2"} | strength | changes]}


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


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        ({"dft": {"kmesh": "4x4x3"}}, "dft.kmesh [4, 4, 3] lacks the crystal's symmetry, so"),
        ({"dft": {"kshift": [1, 1, 1]}}, "To keep the symmetry, remove dft.kshift"),
        ({"screening": {"kmesh": [2, 2, 1]}}, "use [2, 2, 2]"),
        ({"screening": {"cutoff_ry": 1}}, "holds no G vector but zero"),
        (pulse(amplitude_v_m=0.1), "too weak to be a laser field"),
        (pulse(intensity_w_cm2=1e16), "would destroy any crystal"),
        (pulse(photon_ev=800), "use wavelength_nm"),
        (pulse(sigma_fs=0.03, amplitude_v_m=1e8), "No laser pulse is that short"),
        (pulse() | {"sweep": {"photon_ev": [2, 5, 3, 5]}}, "sweep.photon_ev repeats the value 5"),
        (pulse() | {"sweep": {"amplitude_v_m": [1e8, 1, 1e9]}}, "A peak field of 1 V/m"),
        (table(ENVELOPE * np.sin(4 * TIME)), "Check the unit of the table"),
        (table(ENVELOPE, fluence_mj_cm2=1), "looks like an intensity"),
        (table(1e8 * ENVELOPE * np.sin(4 * TIME), TIME / 100), "Check the unit of its times"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_odd_case_gets_one_warning(profile, changes, warning):
    (found,) = advice.for_study(study(changes))
    assert warning in found


@pytest.mark.parametrize(
    "laser",
    [
        {"kind": "gaussian", "wavelength_nm": 800, "fwhm_fs": 5, "center_fs": 20, "intensity_w_cm2": 1e13},
        {"kind": "gaussian", "wavelength_nm": 3e5, "fwhm_fs": 500, "center_fs": 2000, "amplitude_v_m": 1e7},
        {"kind": "gaussian", "photon_ev": 40, "fwhm_fs": 0.2, "center_fs": 1, "intensity_w_cm2": 1e9},
        {"kind": "cw", "wavelength_nm": 532, "intensity_w_cm2": 10},
        table(1e8 * ENVELOPE * np.sin(4 * TIME))["fields"][0],
    ],
    ids=["few-cycle", "terahertz", "attosecond", "cw", "table"],
)
def test_an_ordinary_laser_gets_none(profile, laser):
    direction = {} if laser["kind"] == "table" else {"direction": [1, 0, 0]}
    assert advice.for_study(study({"fields": [laser | direction]}, base={})) == []


def test_a_supercell_is_told_to_become_primitive(profile):
    (warning,) = advice.for_study(study(atoms=bulk("Si", cubic=True), base={}))
    assert "8 atoms where 2 would do" in warning and "`primitive: true`" in warning


def test_wavelengths_serve_sweeps_and_harmonics_from_python(profile):
    sweep = {"wavelength_nm": {"start": 400, "stop": 800, "count": 3}, "fwhm_fs": [1.665109]}
    assert study(pulse() | {"sweep": sweep}).settings.sweep == {
        "photon_ev": pytest.approx([3.099605, 2.066403, 1.549802], abs=1e-6),
        "sigma_fs": pytest.approx([1]),
    }
    harmonics = study({"harmonics": {"wavelength_nm": 1064, "second_wavelength_nm": 800}}, base={}).settings.harmonics
    assert (*harmonics.photon_ev, harmonics.second_photon_ev) == pytest.approx((1.165265, 1.549802), abs=1e-6)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"kernel": {"hartree_cutoff_ry": 1}}, "holds no G vector but zero, since the shortest has 1.12 Ry"),
        ({"quasiparticles": {"method": "g0w0", "exchange_cutoff_ry": 1}}, "exchange_cutoff_ry 1 holds no G"),
        ({"screening": {"cutoff_ry": 50}}, "exceeds the density's cut-off of 40 Ry"),
        ({"kernel": {"hartree_cutoff_ry": 1e9}}, "exceeds the density's"),
        ({"dft": {"kmesh": [600, 600, 200]}}, "the limit is 400 000"),
        ({"dft": {"kmesh": [60, 60, 60]}, "screening": {"kmesh": [60, 60, 60]}}, "the limit is 50 000"),
        ({"dft": {"cutoff_ry": 1e6}}, "the limit is 1000"),
        ({"kernel": {"bands": [1, 10**9]}}, "kernel.bands ends at"),
        ({"propagation": {"step_as": 1e-9}}, "time steps"),
        ({"spectrum": {"max_ev": 1e9}}, "spectrum.max_ev"),
        ({"bse": {"resolution_ev": 1e-9}}, "resolution_ev"),
        (pulse(sigma_fs=1e9), "cycles"),
        (pulse(sigma_fs=1e-15, center_fs=5e-15), "its width in fs"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_sizes_and_cutoffs_are_refused_before_pw(make_builder, changes, message):
    with pytest.raises(ValueError, match=message):
        make_builder(changes)


def test_the_limits_hold_for_what_the_protocol_derives_and_allow_large_studies(profile):
    with pytest.raises(ValueError, match="the run would last"):
        study({"spectrum": {"broadening_ev": 1e-7}}, base={})
    with pytest.raises(ValueError, match="1024 atoms"):
        study(atoms=SILICON.repeat(8))
    large = {
        "dft": {"cutoff_ry": 100, "kmesh": [60] * 3},
        "screening": {"kmesh": [6] * 3, "bands": 3000, "cutoff_ry": 100},
    }
    assert advice.for_study(study(large)) == []


def test_the_summary_of_a_workflow_from_python_has_the_warnings(make_builder, silicon):
    changes = {"dft": {"kmesh": [2, 2, 1]}, "propagation": {"levels": ["ip"]}, **SCISSOR, **pulse(amplitude_v_m=1)}
    expected = advice.for_study(study(changes))
    assert len(expected) == 2
    assert set(expected) <= set(summarize(foreground.run(make_builder(changes)))["warnings"])
    assert advice.for_workflow(silicon) == []


@pytest.mark.parametrize(
    ("element", "whole", "split"),
    [("Ga", [3, 21], [13]), ("Zn", [20], [12]), ("W", [14, 28], [6]), ("Se", [6, 16], [])],
)
def test_a_shallow_d_shell_needs_its_s_and_p(element, whole, split):
    assert [count for count in whole + split if shells.splits_a_shell(element, count)] == split


def test_a_split_shell_is_warned_of_only_with_g0w0(profile, monkeypatch):
    monkeypatch.setitem(shells.SPLIT_SHELLS, 10, ("Si", "Si"))
    found = [advice.for_study(study(changes)) for changes in ({}, SCISSOR)]
    assert [sum("pseudopotential of Si has a d shell" in text for text in each) for each in found] == [1, 0]
