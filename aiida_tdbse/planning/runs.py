"""The runs that each experiment is made of, as label → fields. Each function raises ValueError for a bad plan."""

from collections.abc import Iterable
from typing import Any

from ..calculations.experiments import MINOR, pump_center_fs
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
    """A model as plain data, without the named keys and those that are not set."""
    return model.model_dump(mode="json", exclude_none=True, exclude=set(without))


def parsed(fields: Fields) -> list[LaserField]:
    """Fields as models."""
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
    if settings.photoemission:
        return photoemission_runs(fields)
    if settings.high_harmonics:
        return emission_runs(fields)
    kicks = {axis: [{"kind": "kick", "direction": [int(axis == other) for other in "xyz"]}] for axis in "xyz"}
    return ({"main": fields} if fields else {}) | (kicks if settings.spectrum.tensor else {})


def emission_runs(fields: Fields) -> Runs:
    """The one run whose current gives the high harmonics."""
    if "photon_ev" not in fields[0]:
        raise ValueError("high_harmonics counts photons of the first field, so that must be a gaussian or a cw")
    return {"main": fields}


def measurements(parameters: HarmonicsParameters, dephasing_fs: float | None, attempt: int = 0) -> list[Measurement]:
    """One for each direction and photon energy. Each further attempt has a weaker field."""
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
    """The runs of some of the `measurements`, or of all."""
    planned = measurements(parameters, dephasing_fs, attempt)
    return {
        f"p{point}_a{attempt}_r{run}": fields
        for point in (range(len(planned)) if points is None else points)
        for run, fields in enumerate(planned[point].runs())
    }


def photoemission_runs(pump: Fields) -> Runs:
    """The pump alone."""
    if any(field["kind"] == "kick" for field in pump):
        raise ValueError("`fields` is the pump of the photoemission; give a pulse there, and no kick")
    return {"main": pump}


def pump_probe_runs(pump: Fields, parameters: PumpProbeParameters) -> Runs:
    """The pump, the probe, and both at each delay. An elliptical probe is a kick along each of its two axes in turn."""
    if any(field["kind"] == "kick" for field in pump):
        raise ValueError("pump_probe brings its own probe, and `fields` is the pump; remove the kick, or give a pulse")
    times_fs = sorted({round(pump_center_fs(pump[0]) + delay, 1) for delay in parameters.delays_fs})
    if times_fs[0] < 0:
        raise ValueError(f"the first probe would come before the run; raise the pump's center_fs by {-times_fs[0]:g}")
    probes = {"": {"kind": "kick", "direction": list(parameters.direction)}}
    if parameters.ellipticity and parameters.minor_direction:
        probes[MINOR] = {"kind": "kick", "direction": list(parameters.minor_direction)}
    tokens = {axis: probe | {"strength_v_fs_m": TOKEN_STRENGTH} for axis, probe in probes.items()}
    runs = {"pump": [*pump, *tokens.values()]}
    for axis, probe in probes.items():
        others = [token for other, token in tokens.items() if other != axis]
        runs[f"probe{axis}"] = [*(changed(field, {"amplitude_v_m": TOKEN_STRENGTH}) for field in pump), *others, probe]
        for index, time_fs in enumerate(times_fs, start=1):
            runs[f"d{index}{axis}"] = [*pump, *others, probe | {"time_fs": time_fs}]
    return runs
