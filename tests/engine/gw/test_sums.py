"""The quick forms of the sums in the self-energy, against the plain ones."""

import numpy as np
import pytest

from aiida_tdbse.engine.gw import correlation
from aiida_tdbse.engine.gw.exchange import Exchange, LongWaveExchange
from aiida_tdbse.engine.gw.pole_sums import pole_sums, shared_pole_sums
from aiida_tdbse.engine.runtime.tasks import Job
from aiida_tdbse.engine.screening.interaction import ScreenedInteraction
from aiida_tdbse.engine.states.band_sum import BandSum
from aiida_tdbse.engine.states.wavefunctions import Wavefunctions


@pytest.mark.parametrize("seed", range(3))
def test_both_loops_give_the_sum_over_all_elements(seed):
    random = np.random.default_rng(seed)
    sets, size, pairs = random.integers(1, [7, 150, 20])
    rho_sQp, halves_QQ = (
        (random.standard_normal((*shape, 2)) @ [1, 1j]).astype(np.complex64)
        for shape in ((sets, size, pairs), (size, size))
    )
    residues_QQ, poles_QQ = halves_QQ + halves_QQ.conj().T, 1 + abs(halves_QQ + halves_QQ.T)
    offsets_s, damping = random.normal(size=sets), 0.3
    distances_sQQ = offsets_s[:, None, None] + poles_QQ
    strengths_sQQ = (rho_sQp @ rho_sQp.conj().swapaxes(1, 2) * residues_QQ).real / (distances_sQQ**2 + damping**2)
    factors_dsQQ = np.array([distances_sQQ, (damping**2 - distances_sQQ**2) / (distances_sQQ**2 + damping**2)])
    lengths = size, size // 2 + 1
    poles = [(poles_QQ[:length, :length].copy(), residues_QQ[:length, :length].copy()) for length in lengths]
    shared_wds = shared_pole_sums(rho_sQp, poles, offsets_s, damping)
    for length, own, shared_ds in zip(lengths, poles, shared_wds, strict=True):
        exact_ds = (strengths_sQQ * factors_dsQQ)[..., :length, :length].sum(axis=(2, 3))
        single_dp = pole_sums(rho_sQp.swapaxes(0, 1).reshape(size, -1), own, offsets_s.repeat(pairs), damping)
        for found_ds in (shared_ds, single_dp.reshape(2, sets, pairs).sum(axis=2)):
            np.testing.assert_allclose(found_ds, exact_ds, atol=1e-4 * abs(exact_ds).max())


def test_the_high_bands_may_share_their_denominators(study_of, tmp_path, monkeypatch):
    study = study_of("zincblende")
    wavefunctions = Wavefunctions(study.ground_state)
    band_sum, interaction = BandSum(wavefunctions, 10), ScreenedInteraction(study.screening, wavefunctions)
    band_sum.complete(Job(tmp_path), 16, 4, for_screening=False)
    poles = [correlation.plasmon_poles(*pair) for pair in zip(interaction.screened, interaction.bare, strict=True)]
    found = []
    for fewest in (0, np.inf):
        monkeypatch.setattr(correlation, "FEWEST_SHARED_ROWS", fewest)
        found.append(
            correlation.Correlation(band_sum, interaction.transfers, interaction.spheres, [poles])(1, slice(6))
        )
    assert (found[0] != found[1]).any()
    np.testing.assert_allclose(*found, atol=1e-6)


@pytest.mark.parametrize("name", ["wurtzite", "spinor-zincblende"])
def test_the_exchange_of_long_waves_is_that_of_the_fft(study_of, name):
    study = study_of(name)
    wavefunctions = Wavefunctions(study.ground_state)
    parts = BandSum(wavefunctions, study.bands), ScreenedInteraction(study.screening, wavefunctions), 1.5
    for k in wavefunctions.stars.irreducible:
        np.testing.assert_allclose(LongWaveExchange(*parts)(k, slice(10)), Exchange(*parts)(k, slice(10)), atol=1e-5)
