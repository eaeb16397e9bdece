"""From a protocol and the user's overrides to full settings. Pure: no profile, no nodes."""

import math
from collections.abc import Mapping
from importlib.resources import files
from typing import Any

import numpy as np
import yaml
from ase import Atoms
from pydantic import ValidationError

from ...engine import units
from ...engine.estimates import plane_waves
from ...engine.parameters.base import describe
from ...engine.parameters.fields import GaussianPulse, Kick, LaserField, TabulatedField
from ..runs import first_runs, measurements, parsed
from ..settings import Settings

HARMONICS_DEPHASING_FS = 5.0
PULSE_END_SIGMAS = 4


def load_protocol(name: str | None) -> dict[str, Any]:
    content = yaml.safe_load(files(__name__).joinpath("pipeline.yaml").read_text(encoding="utf-8"))
    name = name or content["default_protocol"]
    if name not in content["protocols"]:
        raise ValueError(f"unknown protocol '{name}'; choose one of {', '.join(content['protocols'])}")
    return content["defaults"] | content["protocols"][name]


def merge(base: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """Mappings merge key by key; everything else is replaced."""
    merged = dict(base)
    for key, value in overrides.items():
        both = isinstance(value, Mapping) and isinstance(merged.get(key), Mapping)
        merged[key] = merge(merged[key], value) if both else value
    return merged


def resolve(
    protocol: Mapping[str, Any],
    overrides: Mapping[str, Any],
    atoms: Atoms,
    valence_bands: int,
    most_bands: int | None = None,
) -> Settings:
    """Fill what `overrides` leaves open, with at most `most_bands` bands. Raises ValueError with one line per fault."""
    defaults: dict[str, Any] = {
        "dft": {"cutoff_ry": protocol["cutoff_ry"], "kmesh": [1, 1, 1]},
        "screening": {"bands": 2, "cutoff_ry": protocol["screening_cutoff_ry"]},
        "kernel": {"bands": [1, 2], "hartree_cutoff_ry": protocol["hartree_cutoff_ry"]},
        "propagation": {"duration_fs": 1e9},
    }
    if not atoms.pbc.all():
        defaults["screening"]["isolated_axis"] = int(atoms.pbc.argmin())

    def validated() -> Settings:
        try:
            return Settings.model_validate(merge(defaults, overrides))
        except ValidationError as error:
            raise ValueError(describe(error)) from None

    def is_given(section: str, key: str) -> bool:
        return isinstance(overrides.get(section), Mapping) and overrides[section].get(key) is not None

    if is_given("screening", "kmesh"):
        defaults["dft"]["kmesh"] = overrides["screening"]["kmesh"]
    # The placeholders above let the user's values be checked before anything is derived from them.
    given = validated()
    if not is_given("dft", "kmesh"):
        coarse = given.screening.kmesh or screening_mesh(atoms, protocol["screening_spacing"])
        fine = np.where(atoms.pbc, protocol["mesh_refinement"] * np.array(coarse), 1).tolist()
        defaults["dft"]["kmesh"], defaults["screening"]["kmesh"] = fine, None if any(given.dft.kshift) else coarse
    bands = given.screening.bands
    if not is_given("screening", "bands"):
        bands = max(_bands_below(atoms, valence_bands, protocol["band_energy_ev"]), given.kernel.bands[1])
        bands = min(bands, most_bands or bands)
        defaults["screening"] |= {"bands": bands, "terminator": True}
    if not is_given("kernel", "bands"):
        defaults["kernel"]["bands"] = [1, max(bands, valence_bands + 1)]
    if given.harmonics:
        dephasing_fs = given.propagation.dephasing_fs or HARMONICS_DEPHASING_FS
        defaults["propagation"] |= measurements(given.harmonics, dephasing_fs)[0].propagation
    defaults["propagation"]["intraband"] = given.experiment in ("harmonics", "high_harmonics", "pump_probe")
    given = validated()
    fields = [field for run in first_runs(given).values() for field in parsed(run)]
    if not is_given("kernel", "bands") and not given.kernel.limits:
        reach_ev = _reach_ev(given, fields, is_given("spectrum", "max_ev"))
        defaults["kernel"] |= {"above_gap_ev": protocol["window_above_gap_ev"], "max_transition_ev": reach_ev}
    levels = [*(given.propagation.levels if given.propagates else ()), *(given.bse.levels if given.bse else ())]
    if "bse" not in levels and not given.convergence:
        defaults["kernel"]["exchange"] = "none"
    if given.bse:
        defaults["bse"] = {"resolution_ev": given.spectrum.broadening_ev}
    free_fs = protocol["decay_times"] * units.HBAR_EV_FS / given.spectrum.broadening_ev
    defaults["propagation"]["duration_fs"] = round(_duration_fs(given, fields, free_fs), 1)
    return validated()


def screening_mesh(atoms: Atoms, spacing: float) -> list[int]:
    """Even along each axis, or a multiple of 3 in a hexagonal plane, so that the zone's corners are on it."""
    lengths = 2 * np.pi * np.linalg.norm(atoms.cell.reciprocal(), axis=1)
    counts = [math.ceil(length / spacing) for length in lengths]
    return [
        1 if not periodic else step * math.ceil(count / step) if count > 1 or not atoms.pbc.all() else 1
        for count, step, periodic in zip(counts, mesh_steps(atoms), atoms.pbc, strict=True)
    ]


def mesh_steps(atoms: Atoms) -> list[int]:
    lengths, angles = atoms.cell.lengths(), atoms.cell.angles()
    for normal in range(3):
        plane = np.arange(3) != normal
        is_rhombus = np.ptp(lengths[plane]) < 1e-3 * lengths[plane].max() and abs(abs(angles[normal] - 90) - 30) < 0.1
        if is_rhombus and abs(angles[plane] - 90).max() < 0.1:
            return np.where(plane, 3, 2).tolist()
    return [2, 2, 2]


def _bands_below(atoms: Atoms, valence_bands: int, energy_ev: float) -> int:
    """High bands are those of free electrons, so they can be counted before pw.x has run."""
    volume = atoms.cell.volume / units.BOHR_ANGSTROM**3
    fermi_ry = (valence_bands / plane_waves(volume, 1)) ** (2 / 3)
    return math.ceil(plane_waves(volume, fermi_ry + energy_ev / units.HARTREE_EV * units.HARTREE_RY))


def _reach_ev(settings: Settings, fields: list[LaserField], to_spectrum_end: bool) -> float | None:
    """The highest transition that the experiment looks at."""
    photons = 3 if settings.harmonics else settings.high_harmonics.max_order if settings.high_harmonics else 1
    energies = [photons * getattr(field, "photon_ev", 0) for field in fields]
    return max([*energies, settings.spectrum.max_ev * to_spectrum_end]) or None


def _duration_fs(settings: Settings, fields: list[LaserField], free_fs: float) -> float:
    """Long enough for every field to end, and for every spectrum."""

    def end(field: LaserField) -> float:
        if isinstance(field, GaussianPulse):
            return field.center_fs + PULSE_END_SIGMAS * field.sigma_fs
        if isinstance(field, TabulatedField):
            return field.time_fs[-1]
        return free_fs + (field.time_fs if isinstance(field, Kick) else field.ramp_fs)

    if settings.harmonics:
        return 0.05 + max(
            each.duration_fs for each in measurements(settings.harmonics, settings.propagation.dephasing_fs)
        )
    return max([*map(end, fields), *settings.propagation.occupations_at_fs], default=free_fs)
