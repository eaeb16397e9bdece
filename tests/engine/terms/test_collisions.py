"""The collision term against a dense Boltzmann equation, exact limits and the full equation of motion."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from aiida_tdbse.engine import units
from aiida_tdbse.engine.analysis.spectrum import dielectric_function, dielectric_tensor_of_poles
from aiida_tdbse.engine.dynamics import cooling
from aiida_tdbse.engine.dynamics.integrator import Integrator
from aiida_tdbse.engine.dynamics.kicks import kick
from aiida_tdbse.engine.errors import Interrupted, InvalidInput
from aiida_tdbse.engine.model.sector import Sector
from aiida_tdbse.engine.parameters.fields import Kick
from aiida_tdbse.engine.parameters.propagation import SpectrumParameters
from aiida_tdbse.engine.phonons.rates import Rates
from aiida_tdbse.engine.phonons.transition_widths import transition_widths
from aiida_tdbse.engine.runtime.tasks import Job
from aiida_tdbse.engine.terms import collisions
from aiida_tdbse.engine.terms.collisions import Collisions, collision_warnings
from aiida_tdbse.engine.terms.field import FieldCoupling
from aiida_tdbse.engine.terms.levels import terms_of
from tests.support.engine import pulse
from tests.support.rates import TEMPERATURE, made_up_rates

PULSE = pulse(photon_ev=10, center_fs=5)
KICK = {"kind": "kick", "direction": [1, 0, 0]}
TWO_PULSES = PULSE, PULSE | {"center_fs": 145}


@pytest.fixture(scope="module")
def carbide(study_of):
    return study_of("zincblende")


@pytest.fixture(scope="module")
def propagate(carbide):
    path = carbide.folder / "phonons.h5"
    made_up_rates(carbide.kernel.model).save(path, carbide.kernel.path)
    return lambda *fields, **keys: carbide.propagate(*fields or [PULSE], phonons_file=path, **keys)


def test_the_poles_with_the_table_of_widths_give_the_spectrum_of_a_kick(carbide, propagate):
    settings = SpectrumParameters(broadening_ev=0.05, max_ev=20)
    trace, found = propagate(KICK, level="ip", duration_fs=15), carbide.excitons("ip")
    response = trace["time_fs"], trace["polarization_c_m2"], trace["current_a_m2"]
    kicked = dielectric_function(*response, Kick.model_validate(KICK), settings).imag
    table = transition_widths(carbide.kernel.model, made_up_rates(carbide.kernel.model).widths_kn)
    energies_ev = found["pole_energies_ev"]
    half_widths_ev = np.interp(energies_ev - found["lowest_ev"], table["above_gap_ev"], table["half_width_mev"]) / 1000
    poles = energies_ev, found["pole_strengths"], found["cell_volume_a3"]

    def distance(widths_ev):
        return abs(dielectric_tensor_of_poles(*poles, settings, widths_ev)[:, 0, 0].imag - kicked).sum() / kicked.sum()

    assert distance(half_widths_ev) < 0.01
    assert distance(half_widths_ev.min()) > 0.03


def test_the_occupations_follow_boltzmanns_equation_and_end_in_two_fermi_distributions(carbide, propagate):
    model = carbide.kernel.model
    trace = propagate(level="ip", duration_fs=1500, occupations_at_fs=[11, 47.3, 1500])
    rates, stars = made_up_rates(model), model.geometry.stars
    energies_s = model.window.energies_kn[stars.star_of][:, model.window.nominal].ravel()
    bands = len(energies_s) // len(stars.star_of)
    sources_p = rates.sources_r.repeat(np.diff(rates.starts_r))
    paths_ss = np.zeros((len(energies_s), len(energies_s)))
    for images_k in stars.images:
        moved = (images_k[each // bands] * bands + each % bands for each in (sources_p, rates.targets_p))
        np.add.at(
            paths_ss, tuple(moved), rates.rates_p * stars.sizes[stars.star_of[sources_p // bands]] / len(stars.images)
        )
    points_s = np.arange(len(energies_s)) // bands
    is_same_ss = (abs(energies_s[:, None] - energies_s) < 1e-5) & (points_s[:, None] == points_s)
    means_ss = is_same_ss / is_same_ss.sum(axis=1)
    rates_ss = (
        means_ss @ (paths_ss + paths_ss.T) @ means_ss / (1 + np.exp((energies_s - energies_s[:, None]) / TEMPERATURE))
    )

    def boltzmann(_, f):
        return (1 - f) * (f @ rates_ss) - f * (rates_ss @ (1 - f))

    start, middle, end = trace["occupations"].reshape(3, -1)
    expected = solve_ivp(boltzmann, (11 / units.TIME_FS, 47.3 / units.TIME_FS), start, rtol=1e-8, atol=1e-10).y[:, -1]
    assert abs(middle - start).max() > 0.01
    np.testing.assert_allclose(middle, expected, atol=1e-6)
    potentials_kn = (energies_s + TEMPERATURE * np.log(end / (1 - end))).reshape(-1, bands) * units.HARTREE_EV
    assert max(np.ptp(potentials_kn[:, :3]), np.ptp(potentials_kn[:, 3:])) < 1e-3
    after = trace["nc_percent"][trace["time_fs"] > 10]
    assert np.ptp(after) < 1e-9 * after[0]


@pytest.mark.parametrize("name", ["zincblende", "shifted-silicon", "spinor-silicon"])
def test_a_fermi_distribution_stands_still_and_any_other_keeps_its_carriers_and_stays_positive(
    study_of, name, monkeypatch
):
    monkeypatch.setattr(collisions, "PATHS_PER_THREAD", 10)
    model = study_of(name).kernel.model
    sector, random = Sector(model, (0,)), np.random.default_rng(1)
    term = Collisions(sector, made_up_rates(model, width=0), threads=2)
    integrator = Integrator([term, FieldCoupling(sector)], step=0.5 / term.fastest_rate(None), runs=2)
    energies_w = model.energies_kn[sector.star_w, sector.row_band_w]
    potentials_w = np.where(sector.ground_w, energies_w[sector.ground_w > 0].max(), energies_w.max() - 0.1)
    fermi_w = sector.diagonal_w / (1 + np.exp((energies_w - potentials_w) / TEMPERATURE)) - sector.ground_w
    integrator.set_state(np.c_[fermi_w, 0 * fermi_w])
    kick(integrator, 1, random.normal(size=3))
    start = integrator.state.copy()
    for _ in range(10):
        integrator.evaluate(None)
        integrator.finish_step(None, None)
        levels = np.concatenate(
            [np.linalg.eigvalsh(b.matrices(integrator.state[:, 1] + sector.ground_w)).ravel() for b in sector.blocks]
        )
        assert levels.min() > -1e-9 and levels.max() < 1 + 1e-9
    change = integrator.state - start
    assert abs(change[:, 0]).max() < 1e-6 < 0.05 < abs(change[sector.diagonal_w, 1]).max()
    np.testing.assert_allclose([sector.ground_w, sector.diagonal_w] * sector.weight_w @ change, 0, atol=1e-12)


def test_a_weak_coherence_decays_at_the_sum_of_two_im_sigma(carbide):
    model = carbide.kernel.model
    sector, rates = Sector(model, (0,)), made_up_rates(model)
    integrator = Integrator(terms_of("ip", sector, carbide.kernel, rates=rates), step=2, runs=1)
    kick(integrator, 0, np.array([1e-6, 0, 0]))

    def sizes():
        return np.hypot(integrator.state[:, 0], integrator.state[sector.transposed_w, 0])

    before = sizes()
    for _ in range(20):
        integrator.evaluate(None)
        integrator.finish_step(None, None)
    rows = (
        sector.across_gap_w
        & (before > 1e-8)
        & (np.maximum(sector.row_band_w, sector.column_band_w) < model.window.stop)
    )
    rows &= np.minimum(sector.row_band_w, sector.column_band_w) >= model.window.start
    im_sigma = [
        rates.widths_kn[sector.star_w[rows], each[rows] - model.window.start] / 2
        for each in (sector.row_band_w, sector.column_band_w)
    ]
    np.testing.assert_allclose(np.log(before[rows] / sizes()[rows]) / 40, sum(im_sigma), rtol=1e-6)


def test_the_lattice_gets_what_the_electrons_lose(propagate):
    trace = propagate(*TWO_PULSES, duration_fs=190)
    assert trace["lattice_ev"][-1] > 0.05 * trace["absorbed_ev"][-1]
    missing = trace["absorbed_ev"] - trace["energy_ev"] - trace["lattice_ev"]
    # The work of a field is exact only over a whole pulse.
    assert (
        abs(missing[abs(trace["time_fs"][:, None] - [5, 145]).min(axis=1) > 4]).max() < 2e-3 * trace["absorbed_ev"][-1]
    )


def test_long_steps_between_and_after_two_pulses_give_what_the_full_equation_does(propagate, monkeypatch):
    long_steps, advance = [], cooling.Cooling.advance
    monkeypatch.setattr(cooling.Cooling, "advance", lambda self, n: long_steps.append(n) or advance(self, n))
    trace = propagate(*TWO_PULSES, level="ip", duration_fs=190)
    assert sum(long_steps) > 0.4 * len(trace["time_fs"])
    monkeypatch.setattr(cooling, "COHERENT_SHARE", -1)
    full = propagate(*TWO_PULSES, level="ip", duration_fs=190)
    for name in ("nc_percent", "energy_ev", "lattice_ev"):
        np.testing.assert_allclose(trace[name], full[name], atol=2e-3 * full[name].max())
    # The long steps begin when a hundredth of the polarization is left.
    assert abs(trace["polarization_c_m2"] - full["polarization_c_m2"]).max() < 0.01 * full["polarization_c_m2"].max()


def test_alone_it_leaves_out_only_what_cold_carriers_cannot_reach(carbide):
    model = carbide.kernel.model
    sector = Sector(model, (0,))
    term = Collisions(sector, replace(made_up_rates(model), temperature=TEMPERATURE / 20))
    energies_w, signs_w = model.energies_kn[sector.star_w, sector.row_band_w], sector.diagonal_w - 2 * sector.ground_w
    heights_w = [np.where(signs_w == sign, sign * energies_w, np.inf) for sign in (1, -1)]
    state = 0.1 * (signs_w * sum(each < each.min() + 1.2 / units.HARTREE_EV for each in heights_w))[:, None]
    rates = []
    for each in (term, alone := term.alone(state)):
        integrator = Integrator([each], step=1, runs=1)
        integrator.set_state(state)
        integrator.evaluate(None)
        rates.append(integrator.work.rate)
    assert alone.fastest_rate(None) < 0.3 * term.fastest_rate(None)
    np.testing.assert_allclose(*rates, atol=1e-6 * abs(rates[0]).max())


def test_photoemission_sees_the_carriers_cool_across_the_long_steps(propagate):
    def electrons(time_fs):
        probes = {"kpoints": [[0, 0, 0]], "times_fs": [time_fs], "sigma_fs": 2}
        trace = propagate(level="ip", duration_fs=time_fs + 10, probes=probes, occupations_at_fs=[time_fs])
        energies_ev, intensity_e = trace["photoemission_energy_ev"], trace["photoemission"][0, 0]
        return np.trapezoid(intensity_e * (energies_ev > 3), energies_ev), trace["occupations"][0, 0, -1]

    (early, early_occupation), (late, late_occupation) = electrons(20), electrons(200)
    assert late < 0.5 * early
    assert [early, late] == pytest.approx([early_occupation, late_occupation], abs=0.05 * early)


@pytest.mark.parametrize(("photon_ev", "is_in_the_tails"), [(10, False), (3, True)])
def test_a_pulse_that_only_the_tails_of_the_lines_absorb_gets_a_warning(propagate, photon_ev, is_in_the_tails):
    warnings = propagate(PULSE | {"photon_ev": photon_ev}, level="ip", duration_fs=15)["warnings"]
    assert any("tails of distant lines" in text for text in warnings) == is_in_the_tails


def test_a_run_that_is_stopped_while_it_cools_goes_on(propagate, monkeypatch):
    def stop(job, done, total):
        job.checkpoints.seconds = -1
        if done > total / 2:
            raise Interrupted("halfway")

    whole = propagate(level="ip", duration_fs=300)
    with monkeypatch.context() as patch, pytest.raises(Interrupted):
        patch.setattr(Job, "report", stop)
        propagate(level="ip", duration_fs=300)
    np.testing.assert_allclose(propagate(level="ip", duration_fs=300)["lattice_ev"], whole["lattice_ev"], atol=1e-12)


def test_what_the_mesh_cannot_tell_is_warned_of_and_another_kernel_is_refused(carbide, study_of, tmp_path):
    rates, spinors = made_up_rates(carbide.kernel.model), study_of("spinor-silicon").kernel
    assert ["do not read a temperature" in text for text in collision_warnings(carbide.kernel.model, rates)] == [
        True
    ] * 2
    assert [
        "loses its spin" in text for text in collision_warnings(spinors.model, replace(rates, highest_frequency=1))
    ] == [True]
    rates.save(tmp_path / "phonons.h5", carbide.kernel.path)
    with pytest.raises(InvalidInput, match="for another kernel"):
        Rates.load(tmp_path / "phonons.h5", spinors.path)
