import pytest
from aiida import orm

from aiida_tdbse.calculations.results import table_node
from aiida_tdbse.calculations.spectra import compute_spectrum, total_kick, with_exciton_widths
from aiida_tdbse.views import exciton_phonons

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


@pytest.mark.parametrize("flags", [{"bright": [0, 1]}, {}])
def test_only_bright_excitons_lend_their_widths(profile, flags):
    """The earliest tables have no column `bright`."""
    rows = {"energy_ev": [1.9, 2.0], "strength": [0.01, 1], "temperature_k": [300, 300], "fwhm_mev": [8, 20]}
    of_excitons = table_node("exciton_widths", rows | flags, temperature_k=300)
    widths = table_node("widths", {"above_gap_ev": [0], "half_width_mev": [50]})
    joined = with_exciton_widths(widths, of_excitons, table_node("excitons", {"a": [0]}, lowest_ev=1.9, binding_ev=0.5))
    assert joined.get_array("above_gap_ev") == pytest.approx([-0.4, 0])
    assert joined.get_array("half_width_mev") == pytest.approx([10, 50])
    (result,) = exciton_phonons.VIEWS[0].results(of_excitons)
    assert result.draw().axes[0].get_legend_handles_labels()[1] == ["1.900 eV, dark", "2.000 eV, bright"]
