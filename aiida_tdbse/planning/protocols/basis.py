"""The cut-offs and bands that a protocol gives to pw.x, the screening and G0W0.

Both follow from counting plane waves. A cell of the volume Ω, in bohr³, has

    N(E) = Ω E^(3/2) / 6π²

of them up to the energy E in Ry. High bands are those of free electrons, so N(E) counts the bands too. Its inverse
gives the cut-off that holds a wanted number of plane waves. docs/protocols.md lists the rules.
"""

import math
from collections.abc import Mapping
from typing import Any

from ase import Atoms

from ...engine import units
from ...engine.estimates import plane_waves
from ..runs import parsed
from ..settings import Settings
from .timing import reach_ev

# Empty bands from pw.x, without spin: a share of the valence bands, between two bounds. They are chosen by judgement,
# since the basis limit supplies all higher bands. Doubling them moves the gaps of Si under `fast` by at most 4 meV.
EMPTY_SHARE = 0.75
FEWEST_EMPTY = 16
MOST_EMPTY = 48


def basis_defaults(
    protocol: Mapping[str, Any],
    overrides: Mapping[str, Any],
    given: Settings,
    atoms: Atoms,
    valence_bands: int,
    most_bands: int | None,
) -> dict[str, Any]:
    """Defaults by section. `given` holds the user's `overrides` on top of placeholders.

    Whoever gives the screening's bands, cut-off or terminator gets plain sums, unless they ask for `basis_limit` too.
    """
    own = overrides.get("screening", {})
    spins = 2 if given.dft.spin_orbit else 1
    volume = atoms.cell.volume / units.BOHR_ANGSTROM**3
    full = valence_bands // spins
    is_plain = "basis_limit" in own or any(own.get(key) is not None for key in ("bands", "cutoff_ry", "terminator"))
    if given.screening.basis_limit or not is_plain:
        empty = min(max(FEWEST_EMPTY, math.ceil(EMPTY_SHARE * full)), MOST_EMPTY)
        bands = max(full + empty, _bands_below(volume, full, _window_reach_ev(given, overrides)))
        screening = _basis_limit(protocol, given, own.get("cutoff_ry") is not None, volume)
    elif own.get("bands") is None:
        bands = _bands_below(volume, full, protocol["band_energy_ev"])
        screening = {"terminator": True}
    else:
        return {}
    bands = max(spins * bands, given.kernel.bands[1])
    return {"screening": screening | {"bands": min(bands, most_bands or bands)}}


def _basis_limit(protocol: Mapping[str, Any], given: Settings, has_cutoff: bool, volume: float) -> dict[str, Any]:
    def cutoff_with(waves: str) -> float:
        return round((protocol[waves] / plane_waves(volume, 1)) ** (2 / 3))

    cutoff_ry = given.screening.cutoff_ry
    limit = given.screening.basis_limit
    if not has_cutoff:
        # In a small cell each shell of G is a large step, which the small mesh of the extrapolation would not even out.
        room_ry = limit.cutoff_ry / 2 if limit and limit.cutoff_ry else given.dft.cutoff_ry / 3
        cutoff_ry = max(cutoff_ry, min(cutoff_with("screening_plane_waves"), math.floor(room_ry)))
    # Harder potentials converge later. In a large cell the size of the matrix sets the cut-off instead.
    widest_ry = min(round(protocol["limit_cutoff_share"] * given.dft.cutoff_ry), cutoff_with("limit_plane_waves"))
    keys = {
        "cutoff_ry": max(widest_ry, 2 * cutoff_ry),
        # Spinors get each probe twice, and cost eight times as much.
        "probes": protocol["probes"] // (2 if given.dft.spin_orbit else 1),
        "mesh_spacing": protocol["limit_mesh_spacing"],
    }
    return {"cutoff_ry": cutoff_ry, "basis_limit": keys}


def _window_reach_ev(given: Settings, overrides: Mapping[str, Any]) -> float:
    """The highest transition that the window may have to hold."""
    # An experiment that makes its own fields cannot plan them yet, and their photons lie below the gap.
    runs = given.first_runs() if given.plan.role_of_fields else {}
    fields = [field for run in runs.values() for field in parsed(run)]
    asked_ev = reach_ev(given, fields, overrides.get("spectrum", {}).get("max_ev") is not None)
    return max([asked_ev or 0, given.kernel.max_transition_ev or 0, given.kernel.above_gap_ev or 0])


def _bands_below(volume: float, valence_bands: int, energy_ev: float) -> int:
    """High bands are those of free electrons, so they can be counted before pw.x has run."""
    fermi_ry = (valence_bands / plane_waves(volume, 1)) ** (2 / 3)
    return math.ceil(plane_waves(volume, fermi_ry + energy_ev / units.HARTREE_EV * units.HARTREE_RY))
