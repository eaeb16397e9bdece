"""The cut-offs and bands that a protocol gives to pw.x, the screening and G0W0."""

import math
from collections.abc import Mapping
from typing import Any

from ase import Atoms

from ...engine import units
from ...engine.estimates import plane_waves
from ..settings import Settings


def basis_defaults(
    protocol: Mapping[str, Any],
    overrides: Mapping[str, Any],
    given: Settings,
    atoms: Atoms,
    valence_bands: int,
    most_bands: int | None,
) -> dict[str, Any]:
    """Defaults by section. `given` holds the user's `overrides` on top of placeholders."""
    if overrides.get("screening", {}).get("bands") is not None:
        return {}
    spins = 2 if given.dft.spin_orbit else 1
    bands = max(spins * _bands_below(atoms, valence_bands // spins, protocol["band_energy_ev"]), given.kernel.bands[1])
    return {"screening": {"bands": min(bands, most_bands or bands), "terminator": True}}


def _bands_below(atoms: Atoms, valence_bands: int, energy_ev: float) -> int:
    """High bands are those of free electrons, so they can be counted before pw.x has run."""
    volume = atoms.cell.volume / units.BOHR_ANGSTROM**3
    fermi_ry = (valence_bands / plane_waves(volume, 1)) ** (2 / 3)
    return math.ceil(plane_waves(volume, fermi_ry + energy_ev / units.HARTREE_EV * units.HARTREE_RY))
