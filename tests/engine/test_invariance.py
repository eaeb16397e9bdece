"""Observables depend neither on the use of symmetry nor on the gauge."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.stats import unitary_group

from aiida_tdbse.engine.states.bands import set_labels
from tests.support.engine import kick, pulse


class Scrambled:
    """A ground state with a random phase on each state and a random mixing of each degenerate set."""

    def __init__(self, ground_state):
        self._ground_state = ground_state

    def __getattr__(self, name):
        if name == "_ground_state":  # while it is being copied
            raise AttributeError(name)
        return getattr(self._ground_state, name)

    def states(self, index, bands):
        sizes = np.bincount(set_labels(self.energies_kn[index]))
        random = np.random.default_rng(index)
        mixing = block_diag(*(unitary_group.rvs(size, random_state=random) for size in sizes))
        states = self._ground_state.states(index, len(mixing))
        return replace(states, coefficients_nG=(mixing @ states.coefficients_nG)[:bands])


def corrections_on_mesh(study):
    return (study.g0w0["qp_ev"] - study.g0w0["ks_ev"])[study.kernel.model.geometry.stars.star_of]


def assert_same_observables(first, second, direction):
    tensors = [study.screening.optical_limit().tensor for study in (first, second)]
    np.testing.assert_allclose(*tensors, atol=1e-4 * tensors[0].max())
    np.testing.assert_allclose(corrections_on_mesh(first), corrections_on_mesh(second), atol=2e-3)
    parameters = {"duration_fs": 6, "dephasing_fs": 4, "lifetime_fs": 20, "step_as": 20, "occupations_at_fs": [6]}
    traces = [study.propagate(pulse(direction), **parameters) for study in (first, second)]
    assert traces[0]["final_nc_percent"] > 0.01
    for name in ("polarization_c_m2", "nc_percent", "energy_ev", "occupations"):
        np.testing.assert_allclose(traces[0][name], traces[1][name], atol=2e-4 * abs(traces[0][name]).max())
    return traces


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
