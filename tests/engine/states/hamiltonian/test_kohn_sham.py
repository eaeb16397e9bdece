"""The engine's own Hamiltonian against the eigenvalues of pw.x."""

import numpy as np
import pytest
from ase.build import bulk

from aiida_tdbse.engine import units
from aiida_tdbse.engine.errors import UnsupportedSystem
from aiida_tdbse.engine.states.ground_state import GroundState
from aiida_tdbse.engine.states.hamiltonian.kohn_sham import Hamiltonian
from tests.support.pseudos import debian_pseudo
from tests.support.pw import run_pw

MEV = 1e-3 / units.HARTREE_EV


@pytest.mark.parametrize(
    ("pseudos", "system"),
    [
        pytest.param({}, {}, id="bundled"),
        pytest.param({"C": "C.UPF"}, {"input_dft": "PBE"}, id="version-1-pbe"),
        pytest.param({"Si": "Si_r.upf"}, {"input_dft": "PBE", "noncolin": True, "lspinorb": True}, id="core-spinors"),
    ],
)
def test_eigenvalues_are_those_of_pw(pseudos, system, tmp_path):
    atoms = bulk("SiC", "zincblende", 4.36)
    atoms.positions[1] += [0.05, -0.08, 0.03]
    files = {element: debian_pseudo(name) for element, name in pseudos.items()}
    ground = GroundState(run_pw(tmp_path, atoms, 14, (2, 1, 1), 14, (0, 1, 0), files, system))
    hamiltonian, states = Hamiltonian(ground), ground.states(0, 14)
    basis = hamiltonian.basis(states.k)
    assert len(basis) == len(states.miller_Gc)
    found = np.linalg.eigvalsh(hamiltonian.matrix(states.k, basis, np.complex128))
    np.testing.assert_allclose(found[:14], ground.energies_kn[0], atol=MEV)
    residuals = hamiltonian.apply(states) - ground.energies_kn[0, :, None] * states.coefficients_nG
    assert np.linalg.norm(residuals, axis=1).max() < 10 * MEV


def test_a_run_with_another_hamiltonian_is_refused(save_folder_of):
    ground = GroundState(save_folder_of("zincblende"))
    ground.energies_kn = 1.01 * ground.energies_kn
    with pytest.raises(UnsupportedSystem, match="a term that the engine lacks"):
        Hamiltonian(ground)
