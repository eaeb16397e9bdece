"""The patches of a real crystal, against plane waves, a dense matrix and the whole BSE on a finer mesh."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from aiida_tdbse.engine import units
from aiida_tdbse.engine.analysis.spectrum import dielectric_tensor_of_poles, energy_grid
from aiida_tdbse.engine.crystal.geometry import Geometry
from aiida_tdbse.engine.edge import patch as patch_module
from aiida_tdbse.engine.edge.energies import CorrectedValley
from aiida_tdbse.engine.edge.patch import Patch
from aiida_tdbse.engine.parameters.stages import SpectrumParameters
from aiida_tdbse.engine.states.hamiltonian.kohn_sham import Hamiltonian


def on_mesh(study, folder, points, **options):
    found = replace(study, folder=folder, kernel_options={"kmesh": (points,) * 3, **options})
    found.screening = study.screening
    return found


@pytest.fixture(scope="module")
def study(study_of, tmp_path_factory):
    return on_mesh(study_of("light-electron"), tmp_path_factory.mktemp("edge"), 12, edge_patch=True)


def test_the_model_has_the_transitions_of_plane_waves(study):
    valley, hamiltonian = study.kernel.valley, Hamiltonian(study.ground_state)
    offsets = np.random.default_rng(1).uniform(-0.4, 0.4, (3, 3)) * valley.radius
    points = offsets @ np.linalg.inv(hamiltonian.crystal.reciprocal)
    for k, found in zip(points, valley.solve(offsets).transitions_kcv, strict=True):
        levels = np.linalg.eigvalsh(hamiltonian.matrix(k, hamiltonian.basis(np.zeros(3)), complex))
        exact = levels[valley.valence_bands : valley.stop, None] - levels[valley.start : valley.valence_bands]
        assert found * units.HARTREE_EV == pytest.approx(exact * units.HARTREE_EV, abs=0.02)


def test_symmetry_and_ffts_give_the_spectrum_of_the_dense_equation(study, monkeypatch):
    monkeypatch.setattr(patch_module, "NEGLECTED_WEIGHT", 1e-7)
    valley, model = study.kernel.valley, study.kernel.model
    geometry = model.geometry
    steps = geometry.crystal.reciprocal / 30
    little = Geometry(geometry.crystal, geometry.mesh, geometry.group.subgroup(valley.operations_g))
    patch = Patch(CorrectedValley.of(valley, model), little, steps, 0.09, valley.reach)
    patch.attract(partial(valley.attraction.in_the_limit, steps))
    poles = patch.poles(patch.dipoles_akcv[0], patch.dipoles_akcv[:1], 40)

    points = (np.indices((11,) * 3).reshape(3, -1).T - 5) @ steps
    points = points[np.linalg.norm(points, axis=1) <= 0.09]
    assert len(points) == len(patch) > 20
    states = valley.solve(points)
    interaction = valley.attraction.in_the_limit(steps, (points[:, None] - points).reshape(-1, 3).round(12))
    electrons = np.einsum("kbc,lbd->kcld", states.electrons_kbc.conj(), states.electrons_kbc)
    holes = np.einsum("kbv,lbw->kvlw", states.holes_kbv, states.holes_kbv.conj())
    kernel = np.einsum("kl,kcld,kvlw->kcvldw", interaction.reshape(len(points), -1), electrons, holes)
    gaps = states.transitions_kcv.ravel()
    kept = gaps <= gaps.min() + valley.reach
    matrix = np.diag(gaps) - kernel.reshape(len(gaps), -1) * patch.cell_volume / (2 * np.pi) ** 3
    energies, vectors = np.linalg.eigh(matrix[np.ix_(kept, kept)])
    weights = abs(vectors.conj().T @ states.dipoles_kacv[:, 0].ravel()[kept]) ** 2

    frequencies = gaps.min() + np.linspace(-0.01, 0.03, 50)[:, None] + 0.003j
    exact = (weights / (energies - frequencies)).sum(axis=1)
    found = ((poles.start_e * poles.probes_ep[:, 0].real) / (poles.energies_e - frequencies)).sum(axis=1)
    assert abs(found - exact).max() < 0.02 * abs(exact).max()


@pytest.mark.long
def test_a_patch_brings_a_coarse_mesh_to_the_edge_of_a_fine_one(study, tmp_path):
    settings = SpectrumParameters(broadening_ev=0.2, max_ev=8)
    patched = study.excitons(resolution_ev=0.2, excitons=2)
    fine = on_mesh(study, tmp_path, 24).excitons(resolution_ev=0.2, excitons=1)
    edge = energy_grid(settings) < patched["patch_direct_gap_ev"] + 0.7

    def absorption(found, prefix="pole"):
        poles = found[f"{prefix}_energies_ev"], found[f"{prefix}_strengths"]
        return dielectric_tensor_of_poles(*poles, found["cell_volume_a3"], settings)[edge, 0, 0].imag

    def distance(spectrum):
        return abs(spectrum - absorption(fine)).sum() / absorption(fine).sum()

    assert distance(absorption(patched) - absorption(patched, "patch_pole")) > 0.12
    assert distance(absorption(patched)) < 0.05
    # Each mesh binds more than the next finer one, and the patch is left with the exciton of a hydrogen atom.
    assert patched["binding_ev"] < fine["binding_ev"] < patched["binding_ev"] + patched["patch_shifts_ev"][0]
    assert patched["binding_ev"] == pytest.approx(patched["hydrogen_binding_ev"], rel=0.15)


def test_a_crystal_whose_gap_is_in_no_narrow_valley_gets_no_patch(study_of, tmp_path):
    assert on_mesh(study_of("silicon"), tmp_path, 8, edge_patch=True).kernel.valley is None
