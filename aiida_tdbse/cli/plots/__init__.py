"""A picture of each result table. Each function returns a figure."""

from .basic import excitons, occupations, quasiparticles, response, spectra, tensor, trace
from .experiments import convergence, emission, pump_probe, susceptibilities
from .style import Marks, save
from .sweeps import has_map, sweep, sweep_map, sweep_traces

__all__ = [
    "Marks",
    "convergence",
    "emission",
    "excitons",
    "has_map",
    "occupations",
    "pump_probe",
    "quasiparticles",
    "response",
    "save",
    "spectra",
    "susceptibilities",
    "sweep",
    "sweep_map",
    "sweep_traces",
    "tensor",
    "trace",
]
