"""The band table that the results of most stages hold."""

import h5py
import numpy as np

from .. import units
from ..crystal.geometry import Geometry
from ..runtime import storage
from .bands import Window


def put_band_table(file: h5py.File, geometry: Geometry, window: Window) -> None:
    """Store the cell, the irreducible k-points with their weights, and the window's Kohn-Sham energies."""
    stars = geometry.stars
    storage.put(file, "kpoints", geometry.mesh.points[stars.irreducible], "crystal")
    storage.put(file, "weights", stars.sizes / stars.sizes.sum(), "1")
    storage.put(file, "kmesh", geometry.mesh.size, "1")
    storage.put(file, "star_of", stars.star_of.astype(np.int32), "1")
    storage.put(file, "cell", geometry.crystal.cell * units.BOHR_ANGSTROM, "angstrom")
    storage.put(file, "bands", np.arange(window.start, window.stop) + 1, "1")
    storage.put(file, "ks_ev", window.energies_kn[:, window.nominal] * units.HARTREE_EV, "eV")
