"""The patch against the exact hydrogen atom, in a valley of two parabolic bands."""

from types import SimpleNamespace

import numpy as np
import pytest

from aiida_tdbse.engine.crystal.cell import Crystal
from aiida_tdbse.engine.crystal.geometry import Geometry
from aiida_tdbse.engine.crystal.mesh import Mesh
from aiida_tdbse.engine.crystal.symmetry import find_group
from aiida_tdbse.engine.edge import refinement
from aiida_tdbse.engine.edge.attraction import Attraction
from aiida_tdbse.engine.edge.refinement import Edge
from aiida_tdbse.engine.edge.valley import POWERS_TA, Valley
from aiida_tdbse.engine.runtime.tasks import Job

GAP, MASS, EPSILON = 0.1, 0.05, 10.0
RYDBERG = MASS / 2 / EPSILON**2


def edge_of(folder, cell, stretch=(1, 1, 1), beside=0.0):
    """The mass is divided by stretch² along each axis, and ε is multiplied by it, which leaves a hydrogen atom."""
    crystal = Crystal(np.array(cell, dtype=float), np.zeros((1, 3)), ("H",))
    geometry = Geometry(crystal, Mesh((20, 20, 20)), find_group(crystal, not beside, not beside))
    terms = np.zeros((len(POWERS_TA), 2, 2), dtype=complex)
    terms[0, 1, 1] = GAP
    squares = np.square(stretch)
    for axis, powers in enumerate(2 * np.eye(3)):
        terms[(powers == POWERS_TA).all(axis=1)] = np.diag([-0.2, 0.8]) * squares[axis] / (2 * MASS)
    # The lowest gap lies at k = (beside, 0, 0).
    terms[(POWERS_TA == [1, 0, 0]).all(axis=1), 1, 1] = -beside / MASS
    terms[0, 1, 1] += beside**2 / (2 * MASS)
    attraction = Attraction(EPSILON * np.diag(squares), 1.0, 1.0)
    operations = np.arange(len(geometry.group))
    valley = Valley(
        terms, 0, 1, 2, 0.1, 0.05, np.arange(3), operations, np.array([np.eye(2)] * len(operations)), attraction
    )
    states = valley.solve(geometry.mesh.points[geometry.stars.irreducible[:3]] @ crystal.reciprocal)
    energies = np.c_[states.valence_kv, states.conduction_kc]
    window = SimpleNamespace(energies_kn=energies)
    return Edge(valley, SimpleNamespace(geometry=geometry, window=window, energies_kn=energies), 1, Job(folder))


@pytest.mark.parametrize(
    ("cell", "stretch"),
    [([[0, 5, 5], [5, 0, 5], [5, 5, 0]], (1, 1, 1)), ([[6, 0, 0], [0, 6, 0], [0, 0, 8]], (0.9, 0.9, 1 / 0.81))],
)
def test_the_1s_exciton_is_that_of_hydrogen(tmp_path, cell, stretch):
    edge = edge_of(tmp_path, cell, stretch)
    shift = edge.shift(np.array([True]), np.array([True]))
    assert GAP - shift.in_the_limit == pytest.approx(RYDBERG, rel=0.02)
    # On the mesh the pair fills the supercell. The patch's end takes about a third off the cusp of ψ².
    exact_ratio = edge.model.geometry.supercell_volume / (np.pi * (EPSILON / MASS) ** 3)
    assert 0.5 < shift.contact_ratio / exact_ratio < 1
    assert GAP - shift.on_mesh > 5 * RYDBERG


def test_a_gap_beside_the_centre_is_enclosed_or_left_alone(tmp_path, monkeypatch):
    monkeypatch.setattr(refinement, "WIDTH", 8)
    cell = 5 * np.eye(3)
    near, far = (edge_of(tmp_path, cell, beside=radii * MASS / EPSILON) for radii in (1, 12))
    assert near.lowest_transition == pytest.approx(GAP, abs=0.3 * RYDBERG)
    assert GAP - near.shift(np.array([True]), np.array([True])).in_the_limit == pytest.approx(RYDBERG, rel=0.05)
    assert not far.resolves_levels


def test_the_value_at_zero_is_the_madelung_constant():
    at_zero = Attraction(np.eye(3), 1.0, 1.0).in_the_limit(2 * np.pi * np.eye(3), np.zeros((1, 3)))
    assert at_zero == pytest.approx(2.837297479, rel=1e-7)
