"""A band model of two levels, made without pw.x."""

import numpy as np

from aiida_tdbse.engine.crystal.cell import Crystal
from aiida_tdbse.engine.crystal.geometry import Geometry
from aiida_tdbse.engine.crystal.mesh import Mesh
from aiida_tdbse.engine.crystal.stencil import Stencil
from aiida_tdbse.engine.crystal.symmetry import find_group
from aiida_tdbse.engine.model.band_model import BandModel
from aiida_tdbse.engine.model.sector import Sector
from aiida_tdbse.engine.states.bands import Window
from aiida_tdbse.engine.terms.base import Term
from aiida_tdbse.engine.terms.field import FieldCoupling
from aiida_tdbse.engine.terms.free import FreeEvolution

GAP, DIPOLE, ATTRACTION, VOLUME = 0.3, 1.5, 0.05, 125


class Attraction(Term):
    """h = −U δρ."""

    def add_hamiltonian(self):
        self.work.hamiltonian -= ATTRACTION * self.work.state


def two_level_terms(electrons_per_state):
    crystal = Crystal(5 * np.eye(3), np.zeros((1, 3)), ("X",))
    geometry = Geometry(crystal, Mesh((1, 1, 1)), find_group(crystal, rotations=False, time_reversal=False))
    energies_kn, dipoles = np.array([[0, GAP, 9]]), np.outer([0, 1, 1, 0], [DIPOLE, 0, 0])
    window, sewing, overlaps = Window(0, 2, 1, energies_kn), np.eye(2)[None, None], np.zeros((1, 0, 2, 2))
    model = BandModel(
        geometry, window, energies_kn, electrons_per_state, dipoles, 0 * dipoles, sewing, Stencil.of(geometry), overlaps
    )
    sector = Sector(model, (0,))
    return [FreeEvolution(sector), FieldCoupling(sector), Attraction(sector)]
