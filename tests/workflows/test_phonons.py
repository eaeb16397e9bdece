"""Phonons from the real ph.x, and what is refused on the way."""

import csv

import numpy as np
import pytest
from aiida import orm

from aiida_tdbse.cli.case.launch import folders_of
from aiida_tdbse.cli.computers import localhost
from aiida_tdbse.cli.progress import foreground
from aiida_tdbse.cli.results.export import export
from aiida_tdbse.cli.results.summary import headlines
from aiida_tdbse.planning.advice.phonons import about_screening, about_valleys
from aiida_tdbse.planning.finished.reuse import equal_stage
from aiida_tdbse.planning.resolve import resolve_study
from aiida_tdbse.planning.stages import parameters
from tests.support.plugin.graph import called
from tests.support.pseudos import folder_of, with_opposite_projector
from tests.support.samples import LAYER, PSEUDOS, PULSE, SCISSOR, SILICON

PHONONS = {"temperature_k": 300, "qmesh": [2, 2, 2], "kmesh": [2, 2, 2], "spacing_per_a": 1}
PAIRS = {"couplings_at": [{"k": [0, 0, 0], "q": [0.1, 0.2, 0]}]}
CASE = SCISSOR | {"screening": {"bands": 18}, "kernel": {"bands": [2, 5]}, "fields": []}


@pytest.fixture(scope="module")
def with_phonons(make_builder):
    def make(atoms=SILICON, other=None, keys=None, **arguments):
        overrides = CASE | (other or {}) | {"phonons": PHONONS | (keys or {})}
        return make_builder(overrides, atoms, ph_code=localhost.ph_code(), **arguments)

    return make


def jobs(node, program):
    found = [each for each in node.called_descendants if isinstance(each, orm.CalcJobNode)]
    return [each for each in found if each.process_type.endswith(program)]


def rows(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def skewed(with_phonons):
    atoms = SILICON.copy()
    atoms.set_cell([[1, 0, 0], [0, 1, 0], [1, -1, 1]] @ atoms.cell[:])
    atoms.positions[1] += [6e-6, -4e-6, 0]
    return atoms, foreground.run(with_phonons(atoms, keys=PAIRS))


@pytest.mark.long
def test_a_skewed_and_inexact_cell_gets_its_phonons_and_a_second_temperature_reuses_them(
    with_phonons, skewed, tmp_path
):
    atoms, warm = skewed
    assert warm.is_finished_ok, warm.exit_message or warm.exception
    assert [job.exit_status for job in jobs(warm, ".ph")] == [0, 0, 0]
    assert sum("nr1" in job.inputs.parameters["SYSTEM"] for job in jobs(warm, ".pw")) == 1
    summary = export(warm, tmp_path)
    assert {"phonons.png", "linewidths.png", "gaps.png", "couplings.png"} <= set(summary["files"])
    assert "At 300 K they move the gap" in headlines(summary)[-2]
    frozen_ev = summary["ks_gap_ev"] + SCISSOR["quasiparticles"]["scissor_ev"]
    assert summary["qp_gap_ev"] == pytest.approx(frozen_ev + summary["stages"]["phonons"]["gap_shift_ev"])
    # Silicon has three optical modes of one energy at Γ, which is 64 meV when it is converged.
    assert summary["stages"]["lattice"]["gamma_mev"] == pytest.approx([0] * 3 + [64] * 3, abs=6)
    assert np.ptp(summary["stages"]["lattice"]["gamma_mev"][3:]) < 1e-3
    assert len(rows(tmp_path / "couplings.csv")) == 6 * 4 * 4
    assert len(rows(tmp_path / "linewidths.csv")) == len(rows(tmp_path / "quasiparticles.csv"))

    # Light along a bond pulls on it, and so sets the atoms swinging.
    pulse = PULSE | {"direction": [1, 1, 1], "photon_ev": 5, "center_fs": 5, "fluence_mj_cm2": 0.002}
    other = {"bse": {"levels": ["ip"]}, "fields": [pulse], "propagation": {"levels": ["ip"], "duration_fs": 100}}
    cold = foreground.run(with_phonons(atoms, other, {"temperature_k": 0}, reusable=folders_of(warm)))
    assert cold.is_finished_ok, cold.exit_message or cold.exception
    assert set(called(cold)) & {"lattice", "scf", "kernel", "phonons"} == {"phonons"}
    at_rest = export(cold, tmp_path)
    assert {"widths.png", "displacements-ip.png"} <= set(at_rest["files"])
    moved = rows(tmp_path / "displacements-ip.csv")[-1]
    assert float(moved["atom1_x_pm"]) == pytest.approx(-float(moved["atom2_z_pm"]), rel=1e-3, abs=0)
    end = {name: float(value) for name, value in rows(tmp_path / "trace-ip.csv")[-1].items()}
    assert end["lattice_ev"] > 1e-3 * end["absorbed_ev"]
    assert end["absorbed_ev"] - end["energy_ev"] == pytest.approx(end["lattice_ev"], rel=0.05)
    # The spectra stand on the shifted bands, and the first run has foretold their gap.
    assert at_rest["qp_gap_ev"] == pytest.approx(warm.outputs.gaps.get_array("gap_ev")[0], abs=1e-3)
    assert at_rest["excitons"]["ip"]["lowest_ev"] == pytest.approx(at_rest["stages"]["phonons"]["qp_direct_gap_ev"])
    cold_mev, warm_mev = (node.outputs.linewidths.get_array("im_sigma_mev") for node in (cold, warm))
    assert (cold_mev < warm_mev).all()
    # Without heat, a hole at the top of the valence bands has nowhere to go.
    assert cold_mev[abs(cold.outputs.linewidths.get_array("ks_ev")) < 0.01].max() < 0.01 * warm_mev.max()

    # The self-energy serves again, but only for the energies that it was computed with.
    again = foreground.run(with_phonons(atoms, keys=PAIRS, reusable=folders_of(cold)))
    assert again.is_finished_ok and not called(again)
    assert again.outputs.linewidths.pk == warm.outputs.linewidths.pk
    inputs = dict(jobs(warm, ".phonons")[0].get_builder_restart()) | {"scissor": orm.Dict({"scissor_ev": 2.0})}
    assert equal_stage(folders_of(warm), "phonons", inputs) is None
    assert equal_stage(folders_of(warm), "phonons", inputs | {"scissor": warm.inputs.scissor})


@pytest.mark.long
def test_excitons_get_their_widths_their_light_and_their_populations(with_phonons, skewed, tmp_path):
    atoms, warm = skewed

    def run(fluence_mj_cm2, earlier):
        pulse = PULSE | {"photon_ev": 2.8, "sigma_fs": 5, "center_fs": 25, "fluence_mj_cm2": fluence_mj_cm2}
        other = {"fields": [pulse], "populations": {"delays_fs": [-100, 300]}, "luminescence": {}}
        other["exciton_phonons"] = {"kmesh": [3, 3, 3], "excitons": 12}
        node = foreground.run(with_phonons(atoms, other, PAIRS, workflow="populations", reusable=folders_of(earlier)))
        assert node.is_finished_ok, node.exit_message or node.exception
        return node

    weak = run(1e-6, warm)
    summary = export(weak, tmp_path)
    names = "absorption-edge", "luminescence", "lifetimes", "populations", "glow", "photoemission-bse"
    assert {f"{name}.{kind}" for name in names for kind in ("csv", "png")} <= set(summary["files"])
    # Silicon's light comes from its indirect gap, far below its first bright exciton, and so needs a phonon.
    light = weak.outputs.luminescence
    energies_ev, intensity = light.get_array("energy_ev"), light.get_array("intensity")
    assert np.trapezoid(intensity, energies_ev) == pytest.approx(1, abs=0.01)
    assert energies_ev[intensity.argmax()] < summary["qp_gap_ev"] + 0.1
    assert summary["stages"]["exciton_phonons"]["share_with_a_phonon"] > 0.999

    # After the pulse their number stays, and the probe finds electrons only once it has come.
    table = weak.outputs.populations
    totals = table.get_array("excitons_cm3").reshape(len(np.unique(table.get_array("time_fs"))), -1).sum(axis=1)
    assert totals[-1] > 0
    np.testing.assert_allclose(totals[60:], totals[-1], rtol=1e-3)
    probe = weak.outputs.photoemission
    before, after = probe.get_array("intensity")[..., probe.get_array("energy_ev") > 0.5].sum(axis=(1, 2))
    assert before < 1e-6 * after
    assert not any("ideal, classical gas" in warning for warning in summary["warnings"])

    strong = run(1, weak)
    assert "exciton_phonons" not in called(strong)
    assert any(
        "ideal, classical gas" in warning for warning in strong.outputs.populations.base.attributes.get("warnings")
    )


def test_an_unrelaxed_structure_stops_before_ph_runs(with_phonons):
    atoms = SILICON.copy()
    atoms.positions[1] += 0.02
    node = foreground.run(with_phonons(atoms))
    assert node.exit_status == 415
    assert "The structure is not relaxed: an atom feels a force of" in node.exit_message
    assert not jobs(node, ".ph")


@pytest.mark.long
def test_an_imaginary_phonon_stops_the_workflow_before_the_screening(with_phonons):
    atoms = SILICON.copy()
    # Pressure softens the transverse modes at the edge of the zone, and finally turns them over.
    atoms.set_cell(0.86 * atoms.cell[:], scale_atoms=True)
    node = foreground.run(with_phonons(atoms, {"dft": {"kmesh": [1, 1, 1]}, "kernel": {"bands": [2, 7]}}))
    assert node.exit_status == 416, node.exit_message
    assert "i meV" in node.exit_message
    assert "screening" not in called(node)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"atoms": LAYER}, "ph.x needs a layer in the xy plane, with a third lattice vector of over 10.6"),
        ({"keys": {"qmesh": [2, 2, 3]}}, r"breaks the crystal's symmetry; take \[3, 3, 3\]"),
        ({"keys": {"qmesh": [40, 40, 40]}}, "phonons.qmesh .* the limit is"),
        ({"keys": {"epsilon_infinity": [12, 12, 11]}}, "epsilon_infinity breaks the crystal's symmetry"),
        ({"keys": {"temperature_k": -1}}, "temperature_k"),
        ({"other": {"dft": {"kshift": [1, 1, 1]}}}, "remove dft.kshift"),
        ({"other": {"bands": {}}}, "before `phonons` is reached"),
        ({"other": {"luminescence": {}, "bse": {"levels": ["ip"]}}}, "put `bse` among bse.levels"),
        ({"other": {"bse": {}, "exciton_phonons": {"kmesh": [4, 4, 1]}}}, "at least 3 points along each periodic axis"),
        (
            {
                "other": {"fields": [{"kind": "kick", "direction": [1, 0, 0]}], "populations": {"delays_fs": [0]}},
                "workflow": "populations",
            },
            "give a pulse there",
        ),
    ],
)
def test_what_cannot_work_is_refused_at_once(with_phonons, arguments, message):
    with pytest.raises(ValueError, match=message):
        with_phonons(**arguments)


def test_ph_works_on_spinors_only_where_pw_cannot_average_the_files(with_phonons, dirac, tmp_path):
    def system(text, **keys):
        other = {"dft": {"spin_orbit": True}, "screening": {"bands": 36}, "kernel": {"bands": [3, 10]}}
        builder = with_phonons(other=other, keys=keys, pseudos=folder_of(tmp_path, {"Si.upf": text}))
        assert builder.nscf.pw.parameters["SYSTEM"]["lspinorb"]
        found = builder.phonon_scf.pw.parameters["SYSTEM"]
        return found.get("lspinorb", False), found["nbnd"]

    sound, unsound = dirac.read_text(), with_opposite_projector(dirac.read_text())
    assert system(sound) == (False, 4)
    assert system(sound, spin_orbit=True) == system(unsound) == (True, 8)
    with pytest.raises(ValueError, match=r"cannot use Si\.upf without spinors"):
        system(unsound, spin_orbit=False)


def test_their_widths_replace_half_of_the_default_broadening_on_the_same_mesh(profile):
    def study(**overrides):
        return resolve_study(orm.StructureData(ase=SILICON), "balanced", overrides, PSEUDOS)

    frozen, warm = study(), study(phonons={"temperature_k": 300})
    assert (frozen.settings.spectrum.broadening_ev, warm.settings.spectrum.broadening_ev) == (0.1, 0.05)
    assert parameters.kernel(warm) == parameters.kernel(frozen)


@pytest.mark.parametrize(
    ("charge", "ks_gap_ev", "is_measured", "warnings"),
    [(2, 0.4, False, 1), (2, 0.4, True, 0), (0, 0.4, False, 0), (2, 1.0, False, 0)],
)
def test_a_polar_crystal_with_far_too_small_a_gap_is_asked_for_its_epsilon(charge, ks_gap_ev, is_measured, warnings):
    lattice = {"born_charges": [charge], "epsilon_infinity": 14 * np.eye(3), "is_epsilon_measured": is_measured}
    assert len(about_screening(lattice, {"ks_direct_gap_ev": ks_gap_ev, "qp_direct_gap_ev": 1.4})) == warnings


@pytest.mark.parametrize(
    ("ks_ev", "qp_ev", "warnings"), [(0, 0.13, 1), (0.1, 0, 1), (0, 0, 0), (0.02, 0.03, 0), (0.43, 0.3, 0)]
)
def test_corrections_that_make_a_direct_gap_indirect_or_the_reverse_get_a_warning(ks_ev, qp_ev, warnings):
    gaps = {"ks_gap_ev": 1.6, "ks_direct_gap_ev": 1.6 + ks_ev, "qp_gap_ev": 2.3, "qp_direct_gap_ev": 2.3 + qp_ev}
    assert len(about_valleys(gaps)) == warnings


def test_luminescence_needs_them(make_builder):
    with pytest.raises(ValueError, match="`luminescence` needs excitons that phonons scatter; add `phonons"):
        make_builder({"luminescence": {}})


def test_they_need_a_code_for_ph(make_builder):
    with pytest.raises(ValueError, match=r"a ph\.x code is needed"):
        make_builder(CASE | {"phonons": PHONONS})
