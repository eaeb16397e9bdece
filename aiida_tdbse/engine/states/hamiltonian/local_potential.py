"""The local part of the Kohn-Sham potential, from the density and the pseudopotentials of a save folder."""

import numpy as np
import scipy.fft
from scipy.interpolate import CubicSpline
from scipy.special import erf

from ...crystal.cell import Crystal
from ...crystal.mesh import positions_in
from ...espresso import upf
from ...espresso.upf import LocalPart
from .. import xc
from ..ground_state import GroundState

# The radial transforms are tabulated this far apart in |G|.
TABLE_STEP = 0.01


def local_potential(ground_state: GroundState, miller_Gc: np.ndarray) -> np.ndarray:
    """V_ion + V_H + V_xc[n + n_core] at these G. Beyond the density's sphere, only the ions contribute."""
    crystal = ground_state.crystal
    folder = ground_state.folder
    grid = ground_state.folder.data.fft_grid
    parts = {name: upf.read_local(*folder.pseudopotential(name)) for name in folder.data.pseudo_files}
    density_Gc, density_G = folder.density()
    lengths_G = np.linalg.norm(density_Gc @ crystal.reciprocal, axis=1)
    core_G = sum(_structure_factor(crystal, name, density_Gc) * _core(part, lengths_G) for name, part in parts.items())
    xc_r = xc.potential(ground_state.functional, crystal.reciprocal, grid, density_Gc, density_G + core_G)
    electrons_G = scipy.fft.fftn(xc_r, norm="forward")[tuple((density_Gc % grid).T)]
    electrons_G += 4 * np.pi * density_G / np.where(lengths_G > 0, lengths_G, np.inf) ** 2

    places_G = positions_in(miller_Gc, density_Gc)
    lengths_G = np.linalg.norm(miller_Gc @ crystal.reciprocal, axis=1)
    ions_G = sum(_structure_factor(crystal, name, miller_Gc) * _ion(part, lengths_G) for name, part in parts.items())
    return ions_G + np.where(places_G >= 0, electrons_G[places_G], 0)


def _structure_factor(crystal: Crystal, species: str, miller_Gc: np.ndarray) -> np.ndarray:
    positions = crystal.positions[np.array(crystal.species) == species]
    return np.asarray(sum(np.exp(-2j * np.pi * (miller_Gc @ position)) for position in positions)) / crystal.volume


def _core(part: LocalPart, lengths_G: np.ndarray) -> np.ndarray:
    return _radial_transform(part, part.radii_r * part.core_density_r, lengths_G)


def _ion(part: LocalPart, lengths_G: np.ndarray) -> np.ndarray:
    """The long range is that of a Gaussian charge, whose divergence at G = 0 the electrons cancel."""
    short_range = _radial_transform(part, part.radii_r * part.potential_r + part.charge * erf(part.radii_r), lengths_G)
    squares_G = np.where(lengths_G > 0, lengths_G, 1) ** 2
    return short_range - 4 * np.pi * part.charge * np.where(lengths_G > 0, np.exp(-squares_G / 4) / squares_G, -0.25)


def _radial_transform(part: LocalPart, r_times_f: np.ndarray, lengths_G: np.ndarray) -> np.ndarray:
    """4π ∫ r² f(r) j₀(Gr) dr."""
    table_q = np.arange(0, lengths_G.max() + 3 * TABLE_STEP, TABLE_STEP)
    values_q = np.sinc(np.outer(table_q, part.radii_r) / np.pi) @ (
        4 * np.pi * part.weights_r * part.radii_r * r_times_f
    )
    return CubicSpline(table_q, values_q)(lengths_G)
