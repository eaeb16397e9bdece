"""The basis limit, against plain sums over all eigenstates of the Hamiltonian and against a denser mesh of pw.x."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
from pydantic import ValidationError

from aiida_tdbse.engine.crystal.mesh import Mesh
from aiida_tdbse.engine.gw import basis_limit, mesh_correction, uncertainty
from aiida_tdbse.engine.gw.stage import run_g0w0
from aiida_tdbse.engine.parameters.screening import G0w0Parameters, ScreeningParameters
from aiida_tdbse.engine.runtime.checkpoints import Checkpoints
from aiida_tdbse.engine.runtime.tasks import Job
from aiida_tdbse.engine.screening.file import Screening
from aiida_tdbse.engine.screening.stage import run_screening
from aiida_tdbse.engine.screening.wide_mesh import wide_geometry
from aiida_tdbse.engine.states import band_sum
from aiida_tdbse.engine.states.ground_state import GroundState
from aiida_tdbse.engine.states.hamiltonian.high_bands import Slices
from aiida_tdbse.engine.states.hamiltonian.kohn_sham import Hamiltonian
from aiida_tdbse.engine.states.interpolation.interpolated import InterpolatedGroundState, Interpolator, Solution
from aiida_tdbse.engine.states.wavefunctions import Wavefunctions
from tests.support.crystals import SAMPLES
from tests.support.engine import Study
from tests.support.pw import run_step


def computed(ground_state, folder, **keys):
    """The screening, and the results of G0W0."""
    run_screening(ground_state, ScreeningParameters(**keys), Job(folder))
    screening = Screening.load(folder / "screening.h5")
    run_g0w0(ground_state, screening, G0w0Parameters(bands=(4, 5), exchange_cutoff_ry=16), Job(folder))
    return screening, Study(ground_state, 0, (), folder).results("g0w0")


def gaps(results):
    return np.diff(results["qp_ev"])[:, 0]


def with_all_bands(ground_state, cutoff):
    """From dense diagonalisations, at another cut-off in Ha."""
    hamiltonian, solutions = Hamiltonian(ground_state, cutoff), []
    count = min(len(hamiltonian.basis(k)) for k in ground_state.kpoints_kc)
    for k in ground_state.kpoints_kc:
        energies_n, vectors = np.linalg.eigh(hamiltonian.matrix(k, hamiltonian.basis(k), complex))
        solutions.append(Solution(k, energies_n[:count], hamiltonian.basis(k), vectors.T[:count]))
    return InterpolatedGroundState(ground_state, Mesh(ground_state.mesh, ground_state.mesh_shift), solutions)


@pytest.fixture(scope="module")
def silicon(save_folder_of):
    return GroundState(save_folder_of("silicon"))


@pytest.mark.parametrize("lowest", [0.05, 0.4, 1.5])
def test_the_slices_add_up_to_one_and_give_a_denominator(lowest):
    slices, energies_e = Slices(lowest, 40), np.geomspace(1.2 * lowest, 25, 200)
    weights_je = slices(energies_e) ** 2
    np.testing.assert_allclose(weights_je.sum(axis=0), 1)
    np.testing.assert_allclose(1 / (slices.energies_j + 0.5) @ weights_je, 1 / (energies_e + 0.5), rtol=0.05)


@pytest.mark.parametrize("name", ["silicon", "triclinic"])
def test_the_high_bands_give_the_response_of_all_eigenstates(save_folder_of, name, tmp_path):
    ground_state = GroundState(save_folder_of(name))
    everything = with_all_bands(ground_state, ground_state.cutoff)

    def responses(source, **keys):
        run_screening(source, ScreeningParameters(cutoff_ry=4, **keys), Job(tmp_path))
        return Screening.load(tmp_path / "screening.h5")

    exact = responses(everything, bands=everything.energies_kn.shape[1] - 1)
    few, compressed = responses(ground_state, bands=8), responses(ground_state, bands=8, basis_limit={"probes": 48})
    for true, plain, found in zip(*(each.polarizabilities[1:] for each in (exact, few, compressed)), strict=True):
        assert np.linalg.norm(found - true) < 0.05 * np.linalg.norm(plain - true)
    true, plain, found = (each.optical_limit().tensor for each in (exact, few, compressed))
    # ε∞ weighs a slice by the cube of its energy, for which it is good to about a tenth.
    assert abs(found - true).max() < 0.2 * abs(plain - true).max()


def test_the_limit_is_that_of_plain_sums_and_repeats(silicon, tmp_path, monkeypatch):
    everything = with_all_bands(silicon, silicon.cutoff)
    bands = everything.energies_kn.shape[1] - 1
    low, middle, high = (
        gaps(computed(everything, tmp_path, bands=bands, cutoff_ry=cutoff)[1]) for cutoff in (4, 6, 12)
    )
    keys = {"bands": 10, "cutoff_ry": 4, "basis_limit": {"cutoff_ry": 6, "probes": 64}}
    first, second = (computed(silicon, tmp_path, **keys)[1] for _ in range(2))
    assert (first["qp_ev"] == second["qp_ev"]).all()
    monkeypatch.setattr(basis_limit, "LOWER_SHARE", 1)
    unextrapolated = gaps(computed(silicon, tmp_path, **keys)[1])
    assert abs(low - middle).max() > 0.05
    np.testing.assert_allclose(unextrapolated, middle, atol=0.02)
    assert (gaps(first) - unextrapolated) @ (high - middle) > 0.5 * (high - middle) @ (high - middle)
    # The plane waves grow as the cut-off to the power 3/2, and the error falls as one over their number.
    true_error = abs(gaps(first) - high - (high - middle) / (2**1.5 - 1))[0]
    parts = first["gap_error_parts_ev"]
    stated = uncertainty.COVERAGE * np.hypot(parts["cutoff"], parts["high_bands"])
    assert true_error < stated < 3 * max(true_error, 0.01)


def test_one_run_measures_how_far_other_phases_move_the_gap(silicon, tmp_path, monkeypatch):
    monkeypatch.setattr(uncertainty, "NOISE_EV", 0)
    screening, _ = computed(silicon, tmp_path, bands=10, cutoff_ry=4, basis_limit={"cutoff_ry": 6, "probes": 16})
    found, stated = [], []
    for seed in range(2, 18):
        monkeypatch.setattr(band_sum, "SEED", seed)
        run_g0w0(silicon, screening, G0w0Parameters(bands=(4, 5), exchange_cutoff_ry=4), Job(tmp_path))
        results = Study(silicon, 0, (), tmp_path).results("g0w0")
        found.append([results["qp_gap_ev"], results["qp_direct_gap_ev"]])
        stated.append(results["gap_error_parts_ev"]["high_bands"])
    true = np.std(found, axis=0, ddof=1).max()
    assert 0.8 * true < np.sqrt(np.mean(np.square(stated))) < 1.4 * true


def test_the_mesh_correction_is_what_a_denser_nscf_gives(silicon, save_folder_of, tmp_path, monkeypatch):
    monkeypatch.setattr(mesh_correction, "without_points_of", lambda _coarse, dense: dense)
    sample = SAMPLES["silicon"]
    shutil.copytree(save_folder_of("silicon").parent, tmp_path / "out")
    card, system = "K_POINTS automatic\n4 4 4 0 0 0", {"nbnd": sample.stored_bands}
    denser = GroundState(run_step(tmp_path, "nscf", sample.atoms, sample.cutoff_ry, card, system=system))
    coarse, corrected, dense = (
        computed(source, tmp_path, bands=12, cutoff_ry=4, basis_limit={"mesh_spacing": spacing})[1]
        for source, spacing in ((silicon, None), (silicon, 0.5), (denser, None))
    )
    assert corrected["corrected_to_kmesh"] == [4, 4, 4]
    before, after = (abs(gaps(each)[0] - gaps(dense)[0]) for each in (coarse, corrected))
    assert after < 0.3 * before
    # This mesh is coarser than any protocol's, and its stated error of 0.27 eV falls just short of the true 0.28 eV.
    assert 0.9 * before < coarse["errors"]["gap_ev"] < 1.5 * before
    assert after < corrected["errors"]["gap_ev"] < coarse["errors"]["gap_ev"]


def test_the_dielectric_constant_converges_sooner_without_the_coarse_points(silicon, tmp_path):
    interpolator = Interpolator(silicon, 10, Job(tmp_path))

    def screened(count):
        run_screening(
            interpolator.on_mesh(Mesh((count,) * 3)), ScreeningParameters(bands=7, cutoff_ry=0.9), Job(tmp_path)
        )
        return Screening.load(tmp_path / "screening.h5")

    coarse, dense, finest = map(screened, (2, 4, 8))
    found = mesh_correction.without_points_of(coarse, dense)
    plain, better, exact = (each.optical_limit().tensor[0, 0, 0] for each in (dense, found, finest))
    assert abs(better - exact) < 0.7 * abs(plain - exact)


def test_high_bands_that_stay_on_the_disk_give_the_same(silicon, tmp_path, monkeypatch):
    parameters, found = ScreeningParameters(bands=10, cutoff_ry=2, basis_limit={"probes": 4}), []
    for room in (1e9, 0):
        monkeypatch.setattr(band_sum, "HELD_BYTES", room)
        run_screening(silicon, parameters, Job(tmp_path, checkpoints=Checkpoints(tmp_path / f"room-{room}")))
        found.append(Screening.load(tmp_path / "screening.h5").wide.polarizabilities[1])
    assert (found[0] == found[1]).all()


def test_a_slightly_split_triplet_keeps_its_correction(silicon, save_folder_of, tmp_path):
    """The sum over a wedge of the zone is right only for the whole triplet, of which the window has one band."""
    split = GroundState(save_folder_of("silicon"))
    split.energies_kn = split.energies_kn.copy()
    split.energies_kn[0, 1:7] += 2e-4 * np.array([-2, -1, 0, 0, 1, 2])
    whole, found = (computed(each, tmp_path, bands=8, cutoff_ry=2)[1]["qp_ev"][0] for each in (silicon, split))
    np.testing.assert_allclose(found, whole, atol=0.005)


@pytest.mark.parametrize(("size", "small"), [((4, 4, 4), (2, 2, 2)), ((9, 9, 9), (3, 3, 3)), ((1, 1, 1), (1, 1, 1))])
def test_the_wide_mesh_divides_the_mesh(silicon, size, small):
    assert wide_geometry(replace(Wavefunctions(silicon).geometry, mesh=Mesh(size))).mesh.size == small


def test_an_unknown_functional_falls_back_on_the_terminator_and_says_so(save_folder_of, tmp_path):
    ground_state = GroundState(save_folder_of("silicon"))
    ground_state.functional = "BLYP"
    run_screening(ground_state, ScreeningParameters(bands=10, cutoff_ry=2, basis_limit={}), Job(tmp_path))
    assert Screening.load(tmp_path / "screening.h5").parameters.terminator
    assert "BLYP" in Study(ground_state, 0, (), tmp_path).results("screening")["warnings"][0]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"terminator": True, "basis_limit": {}}, "remove one"),
        ({"basis_limit": {"cutoff_ry": 5}}, "at least 1.5 times"),
    ],
)
def test_a_limit_that_cannot_work_is_refused(keys, message):
    with pytest.raises(ValidationError, match=message):
        ScreeningParameters(bands=10, cutoff_ry=4, **keys)
