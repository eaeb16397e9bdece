"""What a protocol derives from the fields of an experiment."""

from typing import Any

from ...calculations.experiments import pump_center_fs
from ...engine.parameters.fields import GaussianPulse, Kick, LaserField, TabulatedField
from ...engine.parameters.propagation import PROBE_REACH
from ..runs import measurements
from ..settings import Settings

HARMONICS_DEPHASING_FS = 5.0
PULSE_END_SIGMAS = 4


def propagation_defaults(given: Settings) -> dict[str, Any]:
    """The keys of `propagation` that an experiment needs."""
    defaults: dict[str, Any] = {"intraband": given.experiment in ("harmonics", "high_harmonics", "pump_probe")}
    if given.harmonics:
        dephasing_fs = given.propagation.dephasing_fs or HARMONICS_DEPHASING_FS
        defaults |= measurements(given.harmonics, dephasing_fs)[0].propagation
    return defaults


def reach_ev(settings: Settings, fields: list[LaserField], to_spectrum_end: bool) -> float | None:
    """The highest transition that the experiment looks at."""
    photons = 3 if settings.harmonics else settings.high_harmonics.max_order if settings.high_harmonics else 1
    energies = [photons * getattr(field, "photon_ev", 0) for field in fields]
    return max([*energies, settings.spectrum.max_ev * to_spectrum_end]) or None


def duration_fs(settings: Settings, fields: list[LaserField], free_fs: float) -> float:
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
    ends_fs = [*map(end, fields), *settings.propagation.occupations_at_fs]
    if probe := settings.photoemission:
        ends_fs.append(
            pump_center_fs(fields[0].model_dump()) + max(probe.delays_fs) + PROBE_REACH * probe.probe_sigma_fs
        )
    return max(ends_fs, default=free_fs)
