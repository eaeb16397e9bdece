"""The spin of the carriers."""

import numpy as np

from tests.support.engine import kick, pulse

CONDITIONS = {"level": "ip", "duration_fs": 5, "step_as": 25, "occupations_at_fs": [0, 5]}


def test_spins_do_not_depend_on_the_symmetry_that_is_used(study_of):
    field, breaks_symmetry = pulse((1, 1, 1)), kick((1, 2, 4), strength_v_fs_m=1e-3)
    runs = {"reduced": [field], "whole": [field, breaks_symmetry]}
    reduced, whole = map(study_of("spinor-zincblende").propagate_many(runs, **CONDITIONS).get, runs)
    assert (reduced["symmetries"], whole["symmetries"]) == (6, 1)
    assert abs(whole["occupation_spin_z"]).max() > 0.2
    np.testing.assert_allclose(reduced["occupation_spin_z"], whole["occupation_spin_z"], atol=2e-3)
    np.testing.assert_allclose(reduced["carriers_percent"], whole["carriers_percent"], atol=1e-3)


def test_circular_light_orients_the_electrons_with_its_helicity(study_of):
    runs = {name: [pulse(minor_direction=(0, 1, 0), ellipticity=sign)] for name, sign in (("left", 1), ("right", -1))}
    left, right = map(study_of("spinor-zincblende").propagate_many(runs, **CONDITIONS).get, runs)
    electrons = left["carriers_percent"][-1, 0, 0]
    np.testing.assert_allclose(electrons.sum(), left["final_nc_percent"])
    assert abs(electrons[0] - electrons[1]) > 0.01 * electrons.sum()
    np.testing.assert_allclose(right["carriers_percent"][-1, 0, 0], electrons[::-1], rtol=2e-3)


def test_before_the_pulse_each_band_has_its_own_spin(study_of):
    study = study_of("spinor-zincblende")
    trace = study.propagate(pulse(), **CONDITIONS)
    np.testing.assert_allclose(trace["occupation_spin_z"][0], study.results("propagation")["spin_z"], atol=1e-4)
