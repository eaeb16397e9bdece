import pytest

from tests.support.plugin.studies import pulse, study


def test_wavelengths_serve_sweeps_and_harmonics_from_python(profile):
    sweep = {"wavelength_nm": {"start": 400, "stop": 800, "count": 3}, "fwhm_fs": [1.665109]}
    assert study(pulse() | {"sweep": sweep}).settings.sweep == {
        "photon_ev": pytest.approx([3.099605, 2.066403, 1.549802], abs=1e-6),
        "sigma_fs": pytest.approx([1]),
    }
    harmonics = study({"harmonics": {"wavelength_nm": 1064, "second_wavelength_nm": 800}}, base={}).settings.harmonics
    assert (*harmonics.photon_ev, harmonics.second_photon_ev) == pytest.approx((1.165265, 1.549802), abs=1e-6)
