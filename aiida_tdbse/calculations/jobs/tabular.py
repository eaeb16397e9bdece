"""The job of any stage of the engine whose result is one table. Such a stage needs no class of its own."""

from functools import cache
from typing import Any

from aiida import orm

from ...engine.stages import INPUTS
from ...engine.stages.base import DynamicsInput
from .base import EngineCalculation, class_name
from .dynamics import DynamicsCalculation


@cache
def tabular_job(stage: str) -> type[EngineCalculation]:
    """The job of a stage that writes its results with `write_table`."""

    base: Any = DynamicsCalculation if issubclass(INPUTS[stage], DynamicsInput) else EngineCalculation

    class TabularCalculation(base):
        """A stage of the engine that gives one table."""

        parser = "tdbse.table"

        @classmethod
        def define(cls, spec: Any) -> None:
            """Add the table to the outputs."""
            super().define(spec)
            spec.output("table", valid_type=orm.ArrayData, help="The stage's results, one array for each column.")

    TabularCalculation.stage = stage
    TabularCalculation.__name__ = TabularCalculation.__qualname__ = class_name(stage, "Calculation")
    return TabularCalculation


def __getattr__(name: str) -> type[EngineCalculation]:
    """AiiDA loads the class of a stored job from this module, by its name."""
    for stage in INPUTS:
        if name == class_name(stage, "Calculation"):
            return tabular_job(stage)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
