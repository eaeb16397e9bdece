"""Reflectance and transmittance against textbook limits, and the valleys of hexagonal lattices."""

import numpy as np
import pytest
from ase.cell import Cell

from aiida_tdbse.engine.analysis.optics import optical_constants, reflectance_and_transmittance
from aiida_tdbse.engine.analysis.valleys import k_corner, valley_shares
from aiida_tdbse.engine.crystal.mesh import Mesh

ENERGY_EV = np.linspace(0.5, 4, 30)
EPSILON = 6 + 3 / (4 - (ENERGY_EV + 0.1j) ** 2)


def test_a_free_layer_loses_its_absorbance():
    reflected, transmitted = reflectance_and_transmittance(ENERGY_EV, EPSILON, 15)
    np.testing.assert_allclose(1 - reflected - transmitted, optical_constants(ENERGY_EV, EPSILON, 15)["absorbance"])


def test_a_thin_film_is_a_layer_and_a_thick_one_a_surface():
    sheet = reflectance_and_transmittance(ENERGY_EV, EPSILON, 1e4, 1.46)
    film = reflectance_and_transmittance(ENERGY_EV, 1 + 1e7 * (EPSILON - 1), None, 1.46, 1e-4)
    np.testing.assert_allclose(film, sheet, rtol=1e-3)
    thick, surface = (reflectance_and_transmittance(ENERGY_EV, EPSILON, None, 1.46, nm) for nm in (1e8, None))
    np.testing.assert_allclose(thick, [surface[0], 0 * ENERGY_EV], atol=1e-12)


def test_a_quarter_wave_coating_reflects_nothing():
    found = reflectance_and_transmittance(np.array([1239.84198 / 600]), np.array([2.25 + 0j]), None, 2.25, 100)
    np.testing.assert_allclose(found, [[0], [1]], atol=1e-9)


@pytest.mark.parametrize("angles", [(90, 90, 120), (90, 90, 60), (90, 120, 90)])
def test_the_valleys_are_opposite_halves_around_the_corners_of_the_zone(angles):
    lengths, size = ((3, 3, 9), (12, 12, 1)) if angles[2] != 90 else ((3, 9, 3), (12, 1, 12))
    reciprocal, points = Cell.fromcellpar([*lengths, *angles]).reciprocal()[:], Mesh(size).points
    corner = k_corner(reciprocal)
    assert np.linalg.norm(corner @ reciprocal) == pytest.approx(2 / 9)
    np.testing.assert_array_equal(valley_shares(reciprocal, np.array([corner, 0 * corner])), [[1, 0.5], [0, 0.5]])
    np.testing.assert_array_equal(valley_shares(reciprocal, points), valley_shares(reciprocal, -points)[::-1])


def test_a_cubic_lattice_has_no_such_valleys():
    assert k_corner(1 - np.eye(3)) is None and k_corner(np.eye(3) - 0.5) is None
