"""A picture of each result table. Each function returns a figure."""

from .basic import excitons, measured, occupations, quasiparticles, response, spectra, tensor, trace, valleys
from .experiments import convergence, emission, pump_probe, reflectance, susceptibilities
from .style import Marks, save
from .sweeps import has_map, sweep, sweep_map, sweep_traces
from .zone import bands, carriers_over_zone, excitons_on_bands, excitons_over_zone, photoemission

__all__ = [
    "Marks",
    "bands",
    "carriers_over_zone",
    "convergence",
    "emission",
    "excitons",
    "excitons_on_bands",
    "excitons_over_zone",
    "has_map",
    "measured",
    "occupations",
    "photoemission",
    "pump_probe",
    "quasiparticles",
    "reflectance",
    "response",
    "save",
    "spectra",
    "susceptibilities",
    "sweep",
    "sweep_map",
    "sweep_traces",
    "tensor",
    "trace",
    "valleys",
]
