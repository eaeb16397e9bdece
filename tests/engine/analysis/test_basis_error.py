"""What a window of bands leaves out."""

from dataclasses import replace

import ase
import numpy as np
import pytest

from aiida_tdbse.engine import units
from aiida_tdbse.engine.analysis.basis_error import CUTOFFS_L1, basis_error, window_susceptibility
from aiida_tdbse.engine.analysis.mesh_error import TransitionTable
from aiida_tdbse.engine.analysis.spectrum import dielectric_tensor_of_poles
from aiida_tdbse.engine.parameters.propagation import SpectrumParameters
from aiida_tdbse.engine.states.ground_state import GroundState
from tests.support.engine import SCISSOR_EV, Study
from tests.support.pw import run_pw


def kernel_figures(study):
    """The kernel's summary, the susceptibility of its window, and its cell in Å."""
    cell_a = study.kernel.model.geometry.crystal.cell * units.BOHR_ANGSTROM
    kernel = study.results("kernel")
    table = TransitionTable(kernel["transition_strengths"], kernel["transition_squares"])
    volume_a3 = abs(np.linalg.det(cell_a))
    return kernel, window_susceptibility(table, volume_a3, study.ground_state.electrons_per_state), cell_a


@pytest.mark.parametrize("name", ["silicon", "uncoupled-spinors"])
def test_a_window_of_all_bands_has_the_susceptibility_of_the_screening(study_of, name, tmp_path):
    study = replace(study_of(name), window=(1, study_of(name).bands), folder=tmp_path)
    study.screening = study_of(name).screening
    kernel, of_window, cell_a = kernel_figures(study)
    assert of_window == pytest.approx(np.trace(kernel["epsilon_infinity_no_local_fields"]) - 3, rel=0.02)
    assert basis_error(kernel, of_window, cell_a, 2).spectrum_l1 == pytest.approx(CUTOFFS_L1, rel=0.01)


@pytest.mark.long
def test_the_stated_error_of_a_narrow_window_covers_what_a_wide_one_changes(tmp_path):
    """Bulk h-BN with its π bands alone, and with all bands of the screening."""
    positions = [[1 / 3, 2 / 3, 0.25], [2 / 3, 1 / 3, 0.25], [2 / 3, 1 / 3, 0.75], [1 / 3, 2 / 3, 0.75]]
    atoms = ase.Atoms("BNBN", scaled_positions=positions, cell=[2.5, 2.5, 6.66, 90, 90, 120], pbc=True)
    narrow = Study(GroundState(run_pw(tmp_path, atoms, 24, (6, 6, 2), 28)), 24, (7, 10), tmp_path)
    kernel, of_window, cell_a = kernel_figures(narrow)
    (folder := tmp_path / "wide").mkdir()
    wide = replace(narrow, window=(1, 24), folder=folder)
    wide.screening = narrow.screening
    settings = SpectrumParameters(max_ev=kernel["lowest_omitted_transition_ev"] + SCISSOR_EV, broadening_ev=0.3)

    def absorption(study):
        found = study.excitons(excitons=1)
        tensor = dielectric_tensor_of_poles(found["pole_energies_ev"], found["pole_strengths"], 1, settings)
        return np.einsum("eaa->e", tensor).imag

    true = abs(absorption(narrow) - absorption(wide)).sum() / absorption(wide).sum()
    stated = basis_error(kernel, of_window, cell_a, len(atoms))
    assert true < stated.spectrum_l1 < 3 * true
