"""Every mesh that a stage derives must be valid, on cells of all Bravais lattices."""

from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
import pytest

from aiida_tdbse.engine import units
from aiida_tdbse.engine.crystal.cell import Crystal, reduced_basis
from aiida_tdbse.engine.crystal.geometry import Geometry
from aiida_tdbse.engine.crystal.interpolation import neighbours
from aiida_tdbse.engine.crystal.mesh import Mesh, shortest_images
from aiida_tdbse.engine.crystal.mesh_symmetry import has_symmetry
from aiida_tdbse.engine.crystal.stencil import Stencil
from aiida_tdbse.engine.crystal.symmetry import find_group
from aiida_tdbse.engine.gw.mesh_sizes import denser_mesh
from aiida_tdbse.engine.kernel.forms import DEFAULT_TOLERANCE, LARGEST_COARSE_DIMENSION, coarse_mesh
from aiida_tdbse.engine.screening.slab import check_layer
from aiida_tdbse.engine.screening.wide_mesh import SHORTEST_PERIOD, wide_geometry
from aiida_tdbse.engine.states.interpolation.local_basis import neighbour_steps
from aiida_tdbse.planning.protocols import load_protocol, resolve
from tests.support.lattices import LATTICES, random_cell

pytestmark = pytest.mark.parametrize("symbol", LATTICES)
SEEDS = range(6)
protocol_of = cache(load_protocol)


@cache
def planned(symbol, seed):
    """The settings, the screening's geometry and the isolated axis. The seeds take the protocols in turn."""
    atoms = random_cell(symbol, seed)
    settings = resolve(protocol_of(("fast", "balanced", "stringent")[seed // 2 % 3]), {}, atoms, 2)
    crystal = Crystal(atoms.cell[:] / units.BOHR_ANGSTROM, np.zeros((1, 3)), ("Si",))
    group = find_group(crystal)
    assert len(group) == 2 * LATTICES[symbol]
    return settings, Geometry(crystal, Mesh(settings.screening.kmesh), group), settings.screening.isolated_axis


def test_each_mesh_has_the_symmetry_and_suits_a_layer(symbol):
    for seed in SEEDS:
        settings, screening, axis = planned(symbol, seed)
        crystal, kernel = screening.crystal, replace(screening, mesh=Mesh(settings.dft.kmesh))
        wide = wide_geometry(screening, axis).mesh
        denser = denser_mesh(screening, axis, settings.screening.basis_limit.mesh_spacing)
        coarse = [coarse_mesh(kernel, bands, DEFAULT_TOLERANCE, screening.mesh) for bands in (4, 8, 20)]
        for mesh in (screening.mesh, kernel.mesh, wide, denser, *coarse):
            assert has_symmetry(mesh, screening.group), (seed, mesh)
            if axis is not None:
                check_layer(crystal, mesh, axis)
        assert not np.remainder(screening.mesh.size, wide.size).any()
        assert not np.remainder(denser.size, screening.mesh.size).any()
        supercell = reduced_basis(crystal.cell * np.array(wide.size)[:, None])
        assert np.linalg.norm(supercell, axis=1).min() >= SHORTEST_PERIOD or wide == screening.mesh
        for bands, mesh in zip((4, 8, 20), coarse, strict=True):
            assert len(mesh) * bands**2 <= 1.6 * LARGEST_COARSE_DIMENSION, (seed, mesh)


def test_the_nearest_images_and_neighbours_are_those_of_a_plain_search(symbol):
    every = np.array(list(product(range(-7, 8), repeat=3)))
    for seed in SEEDS:
        _, geometry, axis = planned(symbol, seed)
        lattice = geometry.crystal.reciprocal / np.array(geometry.mesh.size)[:, None]
        points = np.random.default_rng(seed).uniform(-1, 1, (20, 3))
        expected = np.linalg.norm((points[:, None] + every) @ lattice, axis=2).min(axis=1)
        np.testing.assert_allclose(np.linalg.norm(shortest_images(lattice, points) @ lattice, axis=1), expected)
        steps = neighbour_steps(geometry.crystal.reciprocal, geometry.mesh, np.arange(3) != axis)
        images = steps @ geometry.group.matrices.transpose(0, 2, 1)
        assert abs(images[:, :, None] - steps).sum(axis=3).min(axis=2).max() < 1e-9
        assert np.linalg.matrix_rank(steps) == 2 + (axis is None)


def test_interpolation_and_differences_are_exact_for_a_slope_and_keep_the_symmetry(symbol):
    for seed in SEEDS:
        _, geometry, axis = planned(symbol, seed)
        periodic = np.arange(3) != axis
        point = np.random.default_rng(seed).uniform(-0.5, 0.5, 3) * periodic
        spreads = []
        for matrix in geometry.group.matrices[:: max(1, len(geometry.group) // 5)] if axis is None else ():
            around, weights = neighbours(geometry.mesh, geometry.group, matrix @ point)
            np.testing.assert_allclose(weights @ around, matrix @ point, atol=1e-3)
            spreads.append(weights @ (((around - matrix @ point) @ geometry.crystal.reciprocal) ** 2).sum(axis=1))
        np.testing.assert_allclose(spreads, spreads[:1] * len(spreads), rtol=1e-3)
        sampled = geometry.crystal.reciprocal[np.array(geometry.mesh.size) > 1]
        projector = Stencil.of(geometry).projector(geometry.crystal.reciprocal)
        np.testing.assert_allclose(sampled @ projector, sampled, atol=1e-3)
