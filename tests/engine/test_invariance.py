"""Observables depend neither on the use of symmetry nor on the gauge."""

from dataclasses import replace

import numpy as np
import pytest

from aiida_tdbse.engine.kernel.transitions import model_transitions
from tests.support.engine import kick, pulse
from tests.support.invariance import Scrambled, assert_same_observables


@pytest.mark.parametrize(
    ("name", "direction", "symmetries"),
    [
        ("silicon", (1, 0, 0), 8),
        ("shifted-silicon", (0, 0, 1), 2),
        ("zincblende", (1, 1, 1), 6),
        ("wurtzite", (0, 0, 1), 12),
        ("wurtzite", (1, 0, 0.5), 2),
        ("helix", (0, 0, 1), 3),
        ("helix", (1, 2, 3), 1),
    ],
)
def test_symmetry_changes_nothing(study_of, name, direction, symmetries):
    reduced, plain = assert_same_observables(study_of(name), study_of(name, symmetry=False), direction)
    assert (reduced["symmetries"], plain["symmetries"]) == (symmetries, 1)


@pytest.mark.parametrize("name", ["silicon", "zincblende", "helix"])
def test_gauge_changes_nothing(study_of, name, tmp_path):
    study = study_of(name)
    assert_same_observables(
        study, replace(study, ground_state=Scrambled(study.ground_state), folder=tmp_path), (0, 0, 1)
    )


@pytest.mark.parametrize(
    ("name", "direction"), [("zincblende", (1, 1, 1)), ("wurtzite", (1, 0, 0.5)), ("helix", (0, 0, 1))]
)
def test_intraband_coupling_keeps_symmetry_and_gauge(study_of, name, direction, tmp_path):
    study, fields = (
        study_of(name),
        [pulse(direction, amplitude_v_m=3e9), kick(direction, time_fs=4, strength_v_fs_m=1e8)],
    )
    scrambled = replace(study, ground_state=Scrambled(study_of(name, symmetry=False).ground_state), folder=tmp_path)
    reduced, plain = (each.propagate(*fields, duration_fs=5, intraband=True, step_as=20) for each in (study, scrambled))
    for key in ("polarization_c_m2", "current_a_m2", "nc_percent"):
        np.testing.assert_allclose(reduced[key], plain[key], atol=5e-4 * abs(plain[key]).max())


def test_window_that_cuts_a_degenerate_set_warns(study_of):
    study = study_of("silicon")
    assert study.kernel.model.layout.star_counts[0] == 6
    (warning,) = study.results("kernel")["warnings"]
    assert "Bands 3 to 6 cut a degenerate set" in warning
    assert "nearest clean window is [1, 8]" in warning


@pytest.mark.parametrize("name", ["silicon", "wurtzite"])
def test_the_stated_error_of_a_mesh_does_not_depend_on_the_symmetry_in_use(study_of, name):
    errors = []
    for study in (study_of(name), study_of(name, symmetry=False)):
        geometry = study.kernel.model.geometry
        table = model_transitions(study.kernel.model).table(
            geometry.crystal.cell, np.array(geometry.mesh.size), np.ones(3, bool)
        )
        errors.append(table.spectrum_error(0.1, 12))
    assert errors[1] == pytest.approx(errors[0], rel=0.01)
