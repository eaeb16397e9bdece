"""The equilibrium BSE, against the propagation and against the textbook matrix."""

import numpy as np
import pytest

from aiida_tdbse.engine.analysis.spectrum import dielectric_tensor_of_poles, kick_susceptibility
from aiida_tdbse.engine.parameters.fields import Kick
from aiida_tdbse.engine.parameters.stages import SpectrumParameters
from tests.support.engine import kick

SPECTRUM = SpectrumParameters(broadening_ev=0.2, max_ev=20)


def tensor(excitons):
    poles = excitons["pole_energies_ev"], excitons["pole_strengths"]
    return dielectric_tensor_of_poles(*poles, excitons["cell_volume_a3"], SPECTRUM)


@pytest.mark.parametrize("level", ["ip", "hartree", "bse"])
@pytest.mark.parametrize("name", ["triclinic", "wurtzite"])
def test_kick_gives_the_spectrum_of_the_bse(study_of, name, level):
    trace = study_of(name).propagate(kick(), level=level, duration_fs=40)
    arrays = (trace[name] for name in ("time_fs", "polarization_c_m2", "current_a_m2"))
    column = np.eye(3)[0] + kick_susceptibility(*arrays, Kick(direction=(1, 0, 0)), SPECTRUM)
    expected = tensor(study_of(name).excitons(level))[:, :, 0]
    assert abs(column.imag - expected.imag).sum() < 0.005 * expected[:, 0].imag.sum()
    assert column[0, 0].real == pytest.approx(expected[0, 0].real, rel=1e-3)


@pytest.mark.parametrize("name", ["triclinic", "zincblende", "helix"])
def test_lanczos_finds_the_bright_excitons_of_the_full_solver(study_of, name):
    full, lanczos = (study_of(name).excitons(solver=solver, resolution_ev=0.2) for solver in ("full", "lanczos"))
    np.testing.assert_allclose(tensor(lanczos), tensor(full), atol=2e-3 * abs(tensor(full)).max())
    assert lanczos["first_bright_ev"] == pytest.approx(full["first_bright_ev"], abs=1e-3)
    strengths = [e["oscillator_strengths"][e["energies_ev"] == e["first_bright_ev"]] for e in (full, lanczos)]
    np.testing.assert_allclose(*strengths, atol=1e-3 * strengths[0].max())


def test_cubic_excitons_are_bright_in_threes_and_bound(study_of):
    excitons = study_of("zincblende").excitons()
    bright = excitons["energies_ev"] == excitons["first_bright_ev"]
    assert excitons["degeneracies"][bright] == 3
    assert np.ptp(excitons["oscillator_strengths"][bright]) < 1e-5
    assert excitons["binding_ev"] > 0.05
    assert study_of("zincblende").excitons("ip")["binding_ev"] == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(
    ("name", "level"),
    [("zincblende", "bse"), ("helix", "bse"), ("silicon", "hartree"), ("triclinic", "bse"), ("wurtzite", "ip")],
)
def test_davidson_finds_the_lowest_excitons_of_the_full_solver(study_of, name, level):
    # Free pairs have many states to a level.
    options = {"resolution_ev": 0.2, "excitons": 40 if level == "ip" else 10}
    full, lowest = (study_of(name).excitons(level, solver=solver, **options) for solver in ("full", "davidson"))
    listed = slice(len(lowest["energies_ev"]))
    assert listed.stop >= 4
    np.testing.assert_allclose(lowest["energies_ev"], full["energies_ev"][listed], atol=3e-4)
    np.testing.assert_array_equal(lowest["degeneracies"], full["degeneracies"][listed])
    np.testing.assert_array_equal(lowest["symmetry_labels"], full["symmetry_labels"][listed])
    strengths = full["oscillator_strengths"][listed]
    np.testing.assert_allclose(lowest["oscillator_strengths"], strengths, atol=0.02 * strengths.max())
    np.testing.assert_allclose(lowest["weights"], full["weights"][listed], atol=0.02)
    np.testing.assert_allclose(full["weights"].sum(axis=(1, 2)), 2, rtol=1e-5)
    np.testing.assert_allclose(tensor(lowest), tensor(full), atol=2e-3 * abs(tensor(full)).max())
    assert lowest["first_bright_ev"] == pytest.approx(full["first_bright_ev"], abs=1e-3)


@pytest.mark.parametrize(
    ("name", "group", "bright"),
    [("silicon", "m-3m", {"T1u"}), ("zincblende", "-43m", {"T2"}), ("wurtzite", "6mm", {"A1", "E1"})],
)
def test_only_levels_with_the_symmetry_of_a_vector_are_bright(study_of, name, group, bright):
    excitons = study_of(name).excitons()
    names = [set(each.decode().split("+")) for each in excitons["symmetry_labels"]]
    is_allowed = np.array([bool(each & bright) for each in names])
    strengths = excitons["oscillator_strengths"].sum(axis=1)
    assert excitons["point_group"] == group
    assert strengths[~is_allowed].max() < 1e-5 * strengths[is_allowed].max()
    dimensions = [sum({"A": 1, "B": 1, "E": 2, "T": 3}[part[0]] for part in each) for each in names]
    np.testing.assert_array_equal(excitons["degeneracies"], dimensions)


def test_the_lowest_levels_of_a_cube_are_those_of_a_p_hole_and_a_p_electron(study_of):
    """At Γ of silicon, T2g × T1u = A2u + Eu + T1u + T2u."""
    assert sorted(study_of("silicon").excitons()["symmetry_labels"][:4]) == [b"A2u", b"Eu", b"T1u", b"T2u"]
