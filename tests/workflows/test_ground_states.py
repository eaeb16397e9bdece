"""The settings of pw.x that change its Hamiltonian: those of a layer with a dipole, and those of a user's own scf."""

import numpy as np
import pytest
from aiida import orm
from aiida.engine import run_get_node
from aiida_quantumespresso.calculations.pw import PwCalculation
from ase import Atoms

from aiida_tdbse.engine import units
from aiida_tdbse.engine.states.ground_state import GroundState
from aiida_tdbse.engine.states.hamiltonian.kohn_sham import Hamiltonian
from aiida_tdbse.planning import advice
from aiida_tdbse.planning.resolve import resolve_study
from tests.support.samples import LAYER

ON_LAYER = {"dft": {"cutoff_ry": 20, "kmesh": [2, 2, 1]}}


def buckled(open_axis):
    """h-BN with a dipole. Its lattice vectors and its Cartesian axes are both turned round."""
    layer = LAYER.copy()
    layer.positions[0, 2] += 0.4
    layer.cell[2, 2] = 11
    turn = open_axis - 2
    cell = np.roll(layer.cell[:], turn, axis=(0, 1))
    return Atoms(layer.symbols, np.roll(layer.positions, turn, axis=1), cell=cell, pbc=np.roll(layer.pbc, turn))


def scf_of(builder, **system):
    inputs = builder.scf._inputs(prune=True)
    parameters = inputs["pw"]["parameters"].get_dict()
    parameters["SYSTEM"] = {key: value for key, value in (parameters["SYSTEM"] | system).items() if value is not None}
    inputs["pw"] |= {"structure": builder.structure, "parameters": orm.Dict(parameters)}
    folder = run_get_node(PwCalculation, **inputs["pw"], kpoints=inputs["kpoints"]).node.outputs.remote_folder
    assert folder.creator.is_finished_ok, folder.creator.outputs.retrieved.get_object_content("aiida.out")[-2000:]
    return folder


def test_the_dipole_of_a_layer_is_cut_off_in_any_axes_and_the_engine_follows(make_builder):
    folders = [
        scf_of(make_builder({"dft": {"cutoff_ry": 20, "kmesh": np.roll([2, 2, 1], axis - 2).tolist()}}, buckled(axis)))
        for axis in (2, 0)
    ]
    folders.append(scf_of(make_builder(ON_LAYER, buckled(2)), assume_isolated=None))
    levels_ev = []
    for folder in folders:
        ground = GroundState(f"{folder.get_remote_path()}/out")
        hamiltonian, k = Hamiltonian(ground), ground.kpoints_kc[0]
        found = np.linalg.eigvalsh(hamiltonian.matrix(k, hamiltonian.basis(k), complex))[:5] * units.HARTREE_EV
        np.testing.assert_allclose(found, ground.energies_kn[0, :5] * units.HARTREE_EV, atol=0.002)
        # Band 5 is a state of the vacuum, where the sawtooth has its step.
        levels_ev.append(found[:4] - found[3])
    cut_off, sawtooth, stack = levels_ev
    assert abs(sawtooth - cut_off).max() < 0.002 < 0.005 < abs(stack - cut_off).max()
    warnings = [" ".join(advice.for_study(resolve_study(None, "fast", {}, finished={"scf": each}))) for each in folders]
    assert ["dipole" in text for text in warnings] == [False, False, True]


def test_a_layer_without_a_dipole_keeps_the_plain_run(make_builder):
    assert "assume_isolated" not in make_builder(ON_LAYER, LAYER).nscf.pw.parameters["SYSTEM"]


def test_the_nscf_takes_over_the_hamiltonian_of_a_users_scf(make_builder):
    own = {"input_dft": "PBE", "ecutrho": 60}
    folder = scf_of(make_builder(), **own, occupations="smearing", degauss=0.001)
    system = make_builder(atoms=None, finished={"scf": folder}).nscf.pw.parameters["SYSTEM"]
    assert system.items() >= (own | {"occupations": "fixed"}).items()
    assert "degauss" not in system


def test_an_scf_with_a_wide_smearing_is_refused(make_builder):
    folder = scf_of(make_builder(), occupations="smearing", degauss=0.05)
    with pytest.raises(ValueError, match="electrons above the gap"):
        make_builder(atoms=None, finished={"scf": folder})


@pytest.mark.parametrize(("axis", "direction"), [(0, (0, 1, 0)), (1, (1, 0, 0)), (2, (1, 0, 0))])
def test_default_fields_lie_in_the_plane_of_a_layer(make_builder, axis, direction):
    builder = make_builder({"dft": {"kmesh": np.roll([2, 2, 1], axis - 2).tolist()}}, buckled(axis))
    assert tuple(builder.propagation.runs["main"][0]["direction"]) == direction
    pseudos = dict(builder.scf.pw.pseudos)
    study = resolve_study(builder.structure, "fast", {"harmonics": {"photon_ev": [1]}}, pseudos)
    assert study.settings.harmonics.directions == [direction]
