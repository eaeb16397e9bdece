import pytest
from aiida import orm

from aiida_tdbse.calculations.spectra import compute_spectrum, total_kick

KICK = {"kind": "kick", "direction": [1, 0, 0]}


def test_only_simultaneous_kicks_add_up_to_one():
    kick = total_kick([KICK | {"strength_v_fs_m": 3}, KICK | {"direction": [0, 7, 0], "strength_v_fs_m": 4}])
    assert [*kick.direction, kick.strength_v_fs_m] == pytest.approx([0.6, 0.8, 0, 5])
    assert total_kick([KICK, KICK | {"time_fs": 1}]) is None
    assert total_kick([KICK, KICK | {"direction": [-1, 0, 0]}]) is None
    assert total_kick([KICK, {"kind": "cw"}]) is None


def test_a_new_broadening_needs_no_new_run(silicon):
    wide = compute_spectrum(silicon.outputs.traces.bse.main, orm.Dict({"broadening_ev": 1.0, "max_ev": 8}))
    assert 0 < wide.get_array("eps_im").max() < silicon.outputs.spectra.bse.main.get_array("eps_im").max()
    with pytest.raises(ValueError, match="needs the trace of a kick"):
        compute_spectrum(silicon.outputs.traces.bse.pulse, orm.Dict())


def test_a_run_too_short_for_its_broadening_warns(silicon):
    assert not silicon.outputs.spectra.bse.main.base.attributes.get("warnings")
    narrow = compute_spectrum(silicon.outputs.traces.bse.main, orm.Dict({"broadening_ev": 0.1}))
    assert "Let it last 30 fs" in narrow.base.attributes.get("warnings")[0]
