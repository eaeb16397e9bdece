"""A measured table of ε, or of n and k, against the photon energy or the wavelength.

    ε = (n + ik)²        E = hc/λ

n is the refractive index and k the extinction coefficient. Fields go as exp(−iωt), so absorption makes k and Im ε
positive. E is the energy of a photon whose wavelength in vacuum is λ.
"""

import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from ..engine.parameters.fields import PHOTON_EV_NM
from .tables import parse_table
from .text import read_text

_EPSILON = r"(eps|epsilon|e|ε|permittivity)"
_PARTS = {
    "real": rf"{_EPSILON}(1|re|r|real)|(re|real){_EPSILON}",
    "imaginary": rf"{_EPSILON}(2|im|i|imag)|(im|imag){_EPSILON}",
    "n": r"n|(refractive)?indexn?",
    "k": r"k|κ|kappa|extinction(coefficient)?k?",
}
_ENERGY = r"(photon|photonenergy|energy|e|hv|hν|hw|ħω|omega)"
_WAVELENGTH = r"(wavelength|wl|lambda|λ)"
# The title of the first column → the photon energies in eV.
_AXES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    rf"{_ENERGY}?(in)?ev": lambda ev: ev,
    rf"{_ENERGY}?(in)?mev": lambda mev: mev / 1000,
    rf"{_WAVELENGTH}?(in)?nm": lambda nm: PHOTON_EV_NM / nm,
    # The files of refractiveindex.info call their micrometres `wl`.
    rf"{_WAVELENGTH}?(in)?(um|µm|μm|microns?)|wl": lambda um: PHOTON_EV_NM / 1000 / um,
    rf"{_WAVELENGTH}(in)?(a|å|angstroms?)": lambda angstrom: PHOTON_EV_NM * 10 / angstrom,
    r"(wavenumber)?(in)?(cm1|1cm|percm)": lambda per_cm: PHOTON_EV_NM * 1e-7 * per_cm,
}
_EXAMPLES = "`energy_ev,eps_re,eps_im` or `wavelength_nm,n,k`"


def read_measured(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """Rising photon energies in eV, and the complex ε at each. Raises ValueError."""
    # refractiveindex.info puts k below n, under a header of its own.
    blocks = re.split(r"\n(?=wl[,;\t ]+k\s*\n)", read_text(path))
    curves = {name: curve for block in blocks for name, curve in _curves(block, path.name).items()}
    first, second = ("real", "imaginary") if "real" in curves and "imaginary" in curves else ("n", "k")
    if first not in curves or second not in curves:
        raise ValueError(f"{path.name} needs both parts of ε, or both n and k; title its columns {_EXAMPLES}")
    energy_ev, real = curves[first]
    other_ev, imaginary = curves[second]
    shared = (energy_ev >= other_ev[0]) & (energy_ev <= other_ev[-1])
    if not shared.any():
        raise ValueError(f"{path.name} gives n and k in ranges that do not overlap; give both at each wavelength")
    if -imaginary.min() > max(imaginary.max(), 0):
        raise ValueError(f"{path.name} has a negative absorption; change the sign of its imaginary part or of k")
    values = (real + 1j * np.interp(energy_ev, other_ev, imaginary))[shared]
    return energy_ev[shared], values if first == "real" else values**2


def _curves(text: str, source: str) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Each of `_PARTS` that the table has, with its rising energies."""
    table = parse_table(text, source)
    axes = [
        (column, to_ev)
        for column, name in enumerate(table.names)
        for axis, to_ev in _AXES.items()
        if re.fullmatch(axis, name)
    ]
    if not axes:
        raise ValueError(f"{source} has no energies or wavelengths with a unit; title its columns {_EXAMPLES}")
    column, to_ev = axes[0]
    if (table.rows[:, column] < 0).any() or not table.rows[:, column].any():
        raise ValueError(f"{source} has a {table.titles[column]} that is not positive; correct it")
    rows = table.rows[table.rows[:, column] > 0]
    energy_ev = to_ev(rows[:, column])
    if table.names[column] == "wl" and rows[:, column].min() > 100:
        raise ValueError(f"{source}: `wl` means micrometres, but these look like nm; call the column wavelength_nm")
    order = np.argsort(energy_ev)
    curves = {}
    for part, pattern in _PARTS.items():
        columns = [index for index, name in enumerate(table.names) if re.fullmatch(pattern, name)]
        if len(columns) > 1:
            raise ValueError(f"{source} has several columns like {table.titles[columns[0]]}; keep one")
        if columns:
            curves[part] = energy_ev[order], rows[order, columns[0]]
    return curves
