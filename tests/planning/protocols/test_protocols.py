import pytest

from aiida_tdbse.engine.parameters.fields import Kick
from aiida_tdbse.planning.protocols import load_protocol, resolve
from tests.support.samples import LAYER, PULSE, SILICON


def resolved(overrides, protocol="fast", atoms=SILICON):
    return resolve(load_protocol(protocol), overrides, atoms, 4)


def test_protocols_need_no_overrides_and_tighten_in_order():
    fast, balanced, stringent = (resolved({}, name) for name in ("fast", None, "stringent"))
    assert fast.fields == [Kick(direction=(1, 0, 0))]
    assert fast.dft.kmesh < balanced.dft.kmesh <= stringent.dft.kmesh
    limits = [each.screening.basis_limit for each in (fast, balanced, stringent)]
    assert limits[0].cutoff_ry < limits[1].cutoff_ry < limits[2].cutoff_ry
    assert limits[0].probes < limits[1].probes < limits[2].probes


def test_defaults_give_way_to_what_is_given():
    assert resolved({"screening": {"bands": 6}}).kernel.bands == (1, 6)
    assert resolved({"kernel": {"bands": [1, 200]}}).screening.bands == 200
    pulse = {"kind": "gaussian", "direction": [1, 0, 0], "photon_ev": 3, "sigma_fs": 25, "center_fs": 75}
    assert resolved({"fields": [pulse | {"amplitude_v_m": 1e8}]}).propagation.duration_fs == 175


def test_what_is_given_is_taken_as_it_is():
    own = resolved({"dft": {"kmesh": [3, 3, 3]}, "screening": {"bands": 20}, "kernel": {"bands": [2, 6]}})
    assert (own.screening.kmesh, own.screening.terminator, own.kernel.limits) == (None, False, {})
    assert own.screening.basis_limit is None and not resolved({}).screening.terminator
    for keys in ({"cutoff_ry": 6}, {"basis_limit": None}):
        plain = resolved({"screening": keys}).screening
        assert plain.terminator and plain.basis_limit is None
    both = resolved({"screening": {"bands": 30, "cutoff_ry": 9, "basis_limit": {"probes": 5}}}).screening
    assert (both.bands, both.basis_limit.cutoff_ry, both.basis_limit.probes) == (30, 18, 5)
    assert resolved({"screening": {"bands": 20, "terminator": True}}).screening.terminator


def test_window_duration_and_kernel_follow_the_experiment():
    assert resolved({"spectrum": {"max_ev": 9}}).kernel.max_transition_ev == 9
    assert resolved({"spectrum": {"max_ev": 60}}).screening.bands > 2 * resolved({}).screening.bands
    sweep = {"photon_ev": {"start": 2, "stop": 7, "count": 3}, "sigma_fs": [1, 5]}
    swept = resolved({"fields": [PULSE], "sweep": sweep})
    assert (swept.kernel.max_transition_ev, swept.propagation.duration_fs) == (7, 24)
    harmonics = resolved({"harmonics": {"photon_ev": [1, 2]}, "propagation": {"levels": ["ip"]}})
    assert (harmonics.kernel.max_transition_ev, harmonics.kernel.exchange) == (6, "none")
    assert harmonics.propagation.intraband and not swept.propagation.intraband
    narrow, wide = (resolved({"spectrum": {"broadening_ev": eta}}).propagation.duration_fs for eta in (0.05, 0.2))
    assert narrow == pytest.approx(4 * wide, rel=0.01)


def test_a_hexagonal_layer_gets_its_corners_and_its_cut_off():
    settings = resolved({}, "balanced", LAYER)
    assert settings.screening.kmesh[0] % 3 == settings.dft.kmesh[0] % 6 == 0
    assert (settings.screening.kmesh[2], settings.dft.kmesh[2], settings.dft.interpolate) == (1, 1, True)
    assert settings.screening.isolated_axis == 2
