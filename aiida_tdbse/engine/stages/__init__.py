"""The stages that `tdbse-engine` can run, one to a module.

Start at `base.StageInput`. Each subclass of it in this folder is a stage, and no list has to name it. The plugin reads
these modules too, so they import their physics only when it is about to run.
"""

import importlib
import pkgutil

from .base import StageInput


def _find_stages() -> dict[str, type[StageInput]]:
    modules = [importlib.import_module(f"{__name__}.{module.name}") for module in pkgutil.iter_modules(__path__)]
    classes = [value for module in modules for value in vars(module).values() if isinstance(value, type)]
    return {each.stage: each for each in classes if issubclass(each, StageInput) and "stage" in vars(each)}


INPUTS = _find_stages()
