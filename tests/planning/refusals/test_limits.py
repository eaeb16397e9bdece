import pytest

from aiida_tdbse.planning import advice
from tests.support.plugin.studies import pulse, study
from tests.support.samples import SILICON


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
