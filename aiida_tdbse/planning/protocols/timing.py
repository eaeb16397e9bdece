"""What a protocol derives from the fields of an experiment."""

from ...engine.parameters.fields import GaussianPulse, Kick, LaserField, TabulatedField
from ..settings import Settings

# The envelope exp(−t²/2σ²) has fallen to 3e-4 by then, and the intensity to 1e-7.
PULSE_END_SIGMAS = 4


def reach_ev(settings: Settings, fields: list[LaserField], to_spectrum_end: bool) -> float | None:
    """The highest transition that the experiment looks at."""
    photons = settings.plan.photons()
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

    ends_fs = [*map(end, fields), *settings.propagation.occupations_at_fs]
    return settings.plan.duration_fs(max(ends_fs, default=free_fs))
