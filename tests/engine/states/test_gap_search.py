"""Bands that meet between the points of the mesh."""

import re
from dataclasses import replace

import ase
import numpy as np
import pytest

from aiida_tdbse.engine.errors import UnsupportedSystem
from aiida_tdbse.engine.states.gap_search import gaps_between_points, require_gap_between_points
from aiida_tdbse.engine.states.ground_state import GroundState
from tests.support.crystals import SAMPLES
from tests.support.pw import kpoint_list, run_pw, run_step


def graphene(stretch):
    positions = [[2 / 3, 1 / 3, 0.5], [1 / 3, 2 / 3, 0.5]]
    atoms = ase.Atoms("C2", scaled_positions=positions, cell=[2.46, 2.46, 7, 90, 90, 120])
    atoms.set_cell(atoms.cell[:] * [stretch, 1, 1], scale_atoms=True)
    return atoms


@pytest.mark.parametrize("points", [3, 4])
def test_the_cone_of_strained_graphene_is_found_beside_the_mesh_and_far_from_it(tmp_path, points):
    atoms, mesh = graphene(1.02), (points, points, 1)
    with pytest.raises(UnsupportedSystem, match="bands touch near") as refusal:
        require_gap_between_points(GroundState(run_pw(tmp_path, atoms, 22, mesh, 12)), 2)
    k = np.array([re.search(r"near k = \[(.*?)\]", str(refusal.value))[1].split(",")], dtype=float)
    run_step(tmp_path, "bands", atoms, 22, kpoint_list(k), system={"nbnd": 6})
    levels_ev = (tmp_path / "bands.out").read_text().partition("bands (ev):")[2].split()
    # The message rounds k to three digits, which alone is worth up to 0.03 eV.
    assert float(levels_ev[4]) - float(levels_ev[3]) < 0.04


def test_a_mesh_that_misses_a_small_gap_gets_a_warning_with_the_true_one(tmp_path):
    """With a gap at Γ alone, which a shifted mesh lacks."""
    sample = SAMPLES["light-electron"]
    shifted = replace(sample, kmesh=(2, 2, 2), shift=(1, 1, 1), cutoff_ry=20)
    (warning,) = require_gap_between_points(GroundState(shifted.save_folder(tmp_path)), None)
    run_step(tmp_path, "bands", sample.atoms, 20, kpoint_list(np.zeros((1, 3))), system={"nbnd": 6})
    levels_ev = (tmp_path / "bands.out").read_text().partition("bands (ev):")[2].split()
    true_ev = float(levels_ev[4]) - float(levels_ev[3])
    assert true_ev - 0.01 < float(re.search(r"only ([\d.]+) eV", warning)[1]) < 2 * true_ev


def test_the_search_finds_the_gap_of_silicon_that_pw_x_has_along_its_valley(tmp_path):
    sample = replace(SAMPLES["silicon"], kmesh=(4, 4, 4))
    ground_state = GroundState(sample.save_folder(tmp_path))
    found = gaps_between_points(ground_state, None)
    points_kc = np.r_[0, np.linspace(0.38, 0.46, 5)][:, None] * [1, 0, 1]
    run_step(tmp_path, "bands", sample.atoms, sample.cutoff_ry, kpoint_list(points_kc), system={"nbnd": 6})
    blocks = (tmp_path / "bands.out").read_text().split("bands (ev):")[1:]
    levels_ev = np.array([block.split()[:6] for block in blocks], dtype=float)
    true_ev = levels_ev[:, 4].min() - levels_ev[:, 3].max()
    assert found["searched_ks_gap_ev"] == pytest.approx(true_ev, abs=0.02)
    assert found["searched_ks_direct_gap_ev"] == pytest.approx(levels_ev[0, 4] - levels_ev[0, 3], abs=0.005)


@pytest.mark.parametrize("name", ["silicon", "wurtzite", "spinor-silicon", "light-electron"])
def test_a_semiconductor_passes(save_folder_of, name):
    assert require_gap_between_points(GroundState(save_folder_of(name)), None) == []


@pytest.mark.parametrize("name", ["zincblende", "spinor-zincblende"])
def test_the_conduction_minimum_of_silicon_carbide_is_found_at_x(save_folder_of, name):
    (warning,) = require_gap_between_points(GroundState(save_folder_of(name)), None)
    k = np.array(re.search(r"near k = \[(.*?)\]", warning)[1].split(","), dtype=float)
    np.testing.assert_allclose(np.sort(abs(k)), [0, 0.5, 0.5], atol=0.03)


def test_an_overlap_between_the_points_gets_a_warning(save_folder_of):
    (warning,) = require_gap_between_points(GroundState(save_folder_of("triclinic")), None)
    assert warning.startswith("The crystal is a semimetal")
