"""Photoemission, valleys and dephasing on a small h-BN layer."""

import ase
import numpy as np
import pytest

from aiida_tdbse.engine import units
from aiida_tdbse.engine.analysis.spectrum import dielectric_function
from aiida_tdbse.engine.errors import Interrupted
from aiida_tdbse.engine.parameters.fields import Kick
from aiida_tdbse.engine.parameters.propagation import SpectrumParameters
from aiida_tdbse.engine.parameters.screening import ScreeningParameters
from aiida_tdbse.engine.runtime.tasks import Job
from aiida_tdbse.engine.screening.file import Screening
from aiida_tdbse.engine.screening.stage import run_screening
from aiida_tdbse.engine.states.ground_state import GroundState
from tests.support.crystals import Sample
from tests.support.engine import SCISSOR_EV, Study, kick, pulse

K, M = (1 / 3, 1 / 3, 0), (0.5, 0, 0)
OSCILLATING = {"dephasing_fs": 5, "dephasing_form": "oscillating"}


@pytest.fixture(scope="module")
def layer(tmp_path_factory):
    positions, folder = [[2 / 3, 1 / 3, 0.5], [1 / 3, 2 / 3, 0.5]], tmp_path_factory.mktemp("layer")
    atoms = ase.Atoms("BN", scaled_positions=positions, cell=[2.5, 2.5, 10, 90, 90, 120])
    study = Study(
        GroundState(Sample(atoms, 22, (6, 6, 1), (0, 0, 0), 10, (4, 5)).save_folder(folder)), 10, (4, 5), folder
    )
    run_screening(study.ground_state, ScreeningParameters(bands=10, cutoff_ry=2, isolated_axis=2), Job(folder))
    study.screening = Screening.load(folder / "screening.h5")
    return study


@pytest.fixture(scope="module")
def pump(layer):
    exciton_ev = layer.excitons()["first_bright_ev"]
    return lambda **changes: pulse(**{"photon_ev": exciton_ev, "sigma_fs": 3, "center_fs": 12, **changes})


def probe(layer, field, times_fs, sigma_fs=4, kpoints=(K, M, (0, 0, 0)), **parameters):
    probes = {"kpoints": kpoints, "times_fs": times_fs, "sigma_fs": sigma_fs}
    return layer.propagate(field, duration_fs=max(times_fs) + 4 * sigma_fs, probes=probes, **parameters)


def bands_ev(layer, k):
    """The valence and the conduction band at k, above the top of the valence band."""
    model = layer.kernel.model
    energies_ev = (model.energies_kn[:, 3:5] - model.energies_kn[:, 3].max()) * units.HARTREE_EV + [0, SCISSOR_EV]
    return energies_ev[model.geometry.stars.star_of[model.geometry.mesh.index(np.array(k))]]


@pytest.mark.parametrize("damping", [{}, OSCILLATING])
def test_photoemission_counts_the_electrons(layer, pump, damping):
    trace = probe(layer, pump(amplitude_v_m=1e9), [-30, 0, 12, 25], **damping)
    intensity, energy_ev = trace["photoemission"], trace["photoemission_energy_ev"]
    assert trace["final_nc_percent"] > 0.1
    # At Γ the window holds both states of the valence band's degenerate top.
    np.testing.assert_allclose(np.trapezoid(intensity, energy_ev), [[1, 1, 2]] * 4, rtol=1e-3)
    assert damping or intensity.min() > -1e-5 * intensity.max()
    width_ev = units.HBAR_EV_FS / 4
    unpumped = np.exp(-(((energy_ev - bands_ev(layer, M)[0]) / width_ev) ** 2)) / (np.sqrt(np.pi) * width_ev)
    np.testing.assert_allclose(intensity[0, 1], unpumped, atol=1e-3 * unpumped.max())


def test_a_weak_pump_adds_a_line_one_exciton_above_the_valence_band(layer, pump):
    field = pump(amplitude_v_m=3e7, sigma_fs=5, center_fs=20)
    trace = probe(layer, field, [60], sigma_fs=6, occupations_at_fs=[60])
    energy_ev, mesh = trace["photoemission_energy_ev"], layer.kernel.model.geometry.mesh
    for k, intensity in zip((K, M), trace["photoemission"][0], strict=False):
        (valence_ev, conduction_ev), line = bands_ev(layer, k), intensity * (energy_ev > 3)
        assert np.average(energy_ev, weights=line) == pytest.approx(valence_ev + field["photon_ev"], abs=0.01)
        assert conduction_ev > valence_ev + field["photon_ev"] + 0.5
        excited = trace["occupations"][0, mesh.index(np.array(k)), 1]
        assert np.trapezoid(line, energy_ev) == pytest.approx(excited, rel=0.05)


def test_free_carriers_appear_in_the_conduction_band(layer):
    valence_ev, conduction_ev = bands_ev(layer, K)
    field = pulse(photon_ev=conduction_ev - valence_ev + 0.3, sigma_fs=1, center_fs=4, amplitude_v_m=1e9)
    trace = probe(layer, field, [25], level="ip", dephasing_fs=2, occupations_at_fs=[25], kpoints=[K])
    energy_ev, mesh = trace["photoemission_energy_ev"], layer.kernel.model.geometry.mesh
    line = trace["photoemission"][0, 0] * (energy_ev > 3)
    assert np.average(energy_ev, weights=line) == pytest.approx(conduction_ev, abs=2e-3)
    assert np.trapezoid(line, energy_ev) == pytest.approx(trace["occupations"][0, mesh.index(np.array(K)), 1], rel=1e-3)


def test_a_resumed_run_has_the_same_photoemission_and_valleys(layer, pump, monkeypatch):
    def run():
        return probe(layer, pump(amplitude_v_m=1e9), [4, 14], sigma_fs=2, **OSCILLATING)

    def stop_halfway(job, done, _total):
        job.checkpoints.seconds = -1
        if done == 240:
            raise Interrupted("halfway")

    whole = run()
    with monkeypatch.context() as patch, pytest.raises(Interrupted):
        patch.setattr(Job, "report", stop_halfway)
        run()
    resumed = run()
    for name in ("photoemission", "carriers_percent", "nc_percent"):
        np.testing.assert_allclose(resumed[name], whole[name], atol=1e-6 * whole[name].max())


def test_opposite_helicities_fill_opposite_valleys(layer, pump):
    runs = {
        name: [pump(amplitude_v_m=1e8, direction=(0, 1, 0), minor_direction=(-1, 0, 0), ellipticity=ellipticity)]
        for name, ellipticity in (("left", 1), ("right", -1), ("linear", 0))
    }
    traces = layer.propagate_many(runs, duration_fs=24, occupations_at_fs=[24])
    left, right, linear = (traces[name]["carriers_percent"][-1, :, :, 0] for name in runs)
    assert left[:, 0].max() > 3 * left[:, 0].min()
    np.testing.assert_allclose(right, left[::-1], rtol=1e-2)
    np.testing.assert_allclose(linear[0], linear[1], rtol=1e-2)
    np.testing.assert_allclose(left.sum(axis=0), traces["left"]["final_nc_percent"], rtol=1e-9)
    at_k, at_kprime = traces["left"]["occupations"][0, layer.kernel.model.geometry.mesh.index(np.outer([1, -1], K)), 1]
    assert (at_k > 100 * at_kprime) if left[0, 0] > left[1, 0] else (at_kprime > 100 * at_k)


def test_damping_the_oscillations_leaves_the_carriers_flat_for_a_picosecond(layer, pump):
    def creep(duration_fs, **damping):
        trace = layer.propagate(pump(amplitude_v_m=3e9), duration_fs=duration_fs, **damping)
        after = trace["nc_percent"][trace["time_fs"] > 50]
        assert after[0] > 0.5
        return np.ptp(after) / after[0]

    assert creep(1050, **OSCILLATING) < 1e-3 < creep(150, dephasing_fs=5)


def test_damping_the_oscillations_keeps_the_linear_lines(layer):
    def absorption(**damping):
        trace = layer.propagate(kick(), duration_fs=50, **damping)
        response = (trace[name] for name in ("time_fs", "polarization_c_m2", "current_a_m2"))
        return dielectric_function(*response, Kick(direction=(1, 0, 0)), SpectrumParameters(broadening_ev=0.01)).imag

    paper = absorption(dephasing_fs=5)
    np.testing.assert_allclose(absorption(**OSCILLATING), paper, atol=5e-3 * paper.max())
