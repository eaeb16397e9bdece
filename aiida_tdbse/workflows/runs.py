"""The runs that each experiment is made of, as label → fields. Each function raises ValueError for a bad plan."""

from collections.abc import Iterable
from typing import Any

from ..calculations.experiments import pump_center_fs
from ..engine.analysis.harmonics import Measurement
from ..engine.parameters.base import Model
from ..engine.parameters.experiments import FIELD, HarmonicsParameters, PumpProbeParameters, changed, sweep_runs
from ..engine.parameters.fields import LaserField
from .settings import Settings

Fields = list[dict[str, Any]]
Runs = dict[str, Fields]
# So weak that it does nothing, but it gives its run the symmetry and the samples of the real field's.
TOKEN_STRENGTH = 1e-3
AMPLITUDE_DIVISOR = 3


def dump(model: Model, *without: str) -> dict[str, Any]:
    return model.model_dump(mode="json", exclude_none=True, exclude=set(without))


def parsed(fields: Fields) -> list[LaserField]:
    return [FIELD.validate_python(field) for field in fields]


def first_runs(settings: Settings) -> Runs:
    """All runs of the settings, but for those that only results can call for."""
    fields = [dump(field) for field in settings.fields]
    if not settings.propagates:
        return {}
    if settings.sweep:
        return sweep_runs(fields, settings.sweep)
    if settings.harmonics:
        return harmonic_runs(settings.harmonics, settings.propagation.dephasing_fs)
    if settings.pump_probe:
        return pump_probe_runs(fields, settings.pump_probe)
    if settings.high_harmonics:
        return emission_runs(fields)
    kicks = {axis: [{"kind": "kick", "direction": [int(axis == other) for other in "xyz"]}] for axis in "xyz"}
    return ({"main": fields} if fields else {}) | (kicks if settings.spectrum.tensor else {})


def emission_runs(fields: Fields) -> Runs:
    if "photon_ev" not in fields[0]:
        raise ValueError("high_harmonics counts photons of the first field, so that must be a gaussian or a cw")
    return {"main": fields}


def measurements(parameters: HarmonicsParameters, dephasing_fs: float | None, attempt: int = 0) -> list[Measurement]:
    if dephasing_fs is None:
        raise ValueError("harmonics need a steady state; give propagation.dephasing_fs")
    amplitude, second = parameters.amplitude_v_m / AMPLITUDE_DIVISOR**attempt, parameters.second_photon_ev
    return [
        Measurement((photon_ev, second), (direction, parameters.second_direction or direction), amplitude, dephasing_fs)
        if second
        else Measurement((photon_ev,), (direction,), amplitude, dephasing_fs)
        for direction in parameters.directions
        for photon_ev in parameters.photon_ev
    ]


def harmonic_runs(
    parameters: HarmonicsParameters, dephasing_fs: float | None, attempt: int = 0, points: Iterable[int] | None = None
) -> Runs:
    planned = measurements(parameters, dephasing_fs, attempt)
    return {
        f"p{point}_a{attempt}_r{run}": fields
        for point in (range(len(planned)) if points is None else points)
        for run, fields in enumerate(planned[point].runs())
    }


def pump_probe_runs(pump: Fields, parameters: PumpProbeParameters) -> Runs:
    if any(field["kind"] == "kick" for field in pump):
        raise ValueError("pump_probe brings its own probe, and `fields` is the pump; remove the kick, or give a pulse")
    center_fs, probe = pump_center_fs(pump[0]), {"kind": "kick", "direction": list(parameters.direction)}
    times_fs = sorted({round(center_fs + delay, 1) for delay in parameters.delays_fs})
    if times_fs[0] < 0:
        raise ValueError(f"the first probe would come before the run; raise the pump's center_fs by {-times_fs[0]:g}")
    return {
        "pump": [*pump, probe | {"strength_v_fs_m": TOKEN_STRENGTH}],
        "probe": [*(changed(field, {"amplitude_v_m": TOKEN_STRENGTH}) for field in pump), probe],
        **{f"d{index}": [*pump, probe | {"time_fs": time_fs}] for index, time_fs in enumerate(times_fs, start=1)},
    }
