"""The warnings that come before pw.x, and the ordinary cases that must get none."""

import numpy as np
import pytest

from aiida_tdbse.planning import advice
from tests.support.plugin.studies import pulse, study

TIME = np.linspace(0, 8, 81)
ENVELOPE = np.exp(-((TIME - 4) ** 2) / 2)


def table(field_t, time_fs=TIME, **keys):
    samples = {"time_fs": time_fs.tolist(), "field_v_m": np.outer(field_t, [1, 0, 0]).tolist()}
    return {"fields": [{"kind": "table", **samples, **keys}]}


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        ({"dft": {"kmesh": "4x4x3"}}, "dft.kmesh [4, 4, 3] lacks the crystal's symmetry, so"),
        ({"dft": {"kshift": [1, 1, 1]}}, "To keep the symmetry, remove dft.kshift"),
        ({"screening": {"kmesh": [2, 2, 1]}}, "use [2, 2, 2]"),
        ({"screening": {"cutoff_ry": 1}}, "holds no G vector but zero"),
        (pulse(amplitude_v_m=0.1), "too weak to be a laser field"),
        (pulse(intensity_w_cm2=1e16), "would destroy any crystal"),
        (pulse(photon_ev=800), "use wavelength_nm"),
        (pulse(sigma_fs=0.03, amplitude_v_m=1e8), "No laser pulse is that short"),
        (pulse() | {"sweep": {"photon_ev": [2, 5, 3, 5]}}, "sweep.photon_ev repeats the value 5"),
        (pulse() | {"sweep": {"amplitude_v_m": [1e8, 1, 1e9]}}, "A peak field of 1 V/m"),
        (table(ENVELOPE * np.sin(4 * TIME)), "Check the unit of the table"),
        (table(ENVELOPE, fluence_mj_cm2=1), "looks like an intensity"),
        (table(1e8 * ENVELOPE * np.sin(4 * TIME), TIME / 100), "Check the unit of its times"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_odd_case_gets_one_warning(profile, changes, warning):
    (found,) = advice.for_study(study(changes))
    assert warning in found


@pytest.mark.parametrize(
    "laser",
    [
        {"kind": "gaussian", "wavelength_nm": 800, "fwhm_fs": 5, "center_fs": 20, "intensity_w_cm2": 1e13},
        {"kind": "gaussian", "wavelength_nm": 3e5, "fwhm_fs": 500, "center_fs": 2000, "amplitude_v_m": 1e7},
        {"kind": "gaussian", "photon_ev": 40, "fwhm_fs": 0.2, "center_fs": 1, "intensity_w_cm2": 1e9},
        {"kind": "cw", "wavelength_nm": 532, "intensity_w_cm2": 10},
        table(1e8 * ENVELOPE * np.sin(4 * TIME))["fields"][0],
    ],
    ids=["few-cycle", "terahertz", "attosecond", "cw", "table"],
)
def test_an_ordinary_laser_gets_none(profile, laser):
    direction = {} if laser["kind"] == "table" else {"direction": [1, 0, 0]}
    assert advice.for_study(study({"fields": [laser | direction]}, base={})) == []
