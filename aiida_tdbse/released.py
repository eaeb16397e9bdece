"""Import paths of released classes and calcfunctions that live elsewhere.

Programs import them, a stored calcfunction names its own, and the checkpoint of a running process names its class.
"""

import importlib
import sys
from collections.abc import Callable
from types import ModuleType
from typing import Any

# The released module → each of its names → the module that defines it.
MOVED = {
    "calculations.screening": {"ScreeningCalculation": "calculations.jobs.screening"},
    "calculations.g0w0": {"G0w0Calculation": "calculations.jobs.g0w0"},
    "calculations.kernel": {"KernelCalculation": "calculations.jobs.kernel"},
    "calculations.bse": {"BseCalculation": "calculations.jobs.bse"},
    "calculations.propagation": {"PropagationCalculation": "calculations.jobs.propagation"},
    "calculations.experiments": {
        "tabulate_sweep": "workflows.experiments.sweep",
        "tabulate_harmonics": "workflows.experiments.harmonics",
        "tabulate_pump_probe": "workflows.experiments.pump_probe",
    },
    "calculations.photoemission": {"tabulate_photoemission": "workflows.experiments.photoemission"},
    "workflows.experiments": {
        "SweepWorkChain": "workflows.experiments.sweep",
        "HarmonicsWorkChain": "workflows.experiments.harmonics",
        "HighHarmonicsWorkChain": "workflows.experiments.high_harmonics",
        "PumpProbeWorkChain": "workflows.experiments.pump_probe",
    },
    "workflows.photoemission": {"PhotoemissionWorkChain": "workflows.experiments.photoemission"},
    "workflows.convergence": {
        "ConvergenceWorkChain": "workflows.experiments.convergence",
        "tabulate_convergence": "workflows.experiments.convergence",
    },
}


def moved_names(module: str) -> Callable[[str], Any]:
    """The `__getattr__` of a released module, which finds the names that have left it."""
    homes = MOVED[module.removeprefix(f"{__package__}.")]

    def find(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{__package__}.{homes[name]}"), name)

    return find


def keep_modules(package: str, *names: str) -> None:
    """Let released modules of a package be imported, although they have no file."""
    for name in names:
        module = sys.modules[f"{package}.{name}"] = ModuleType(f"{package}.{name}")
        vars(module)["__getattr__"] = moved_names(module.__name__)
        setattr(sys.modules[package], name, module)
