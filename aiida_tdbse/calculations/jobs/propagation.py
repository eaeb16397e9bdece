"""The job that propagates the density matrix."""

from typing import Annotated, Any

from aiida import orm
from aiida.engine import CalcJobProcessSpec

from ...engine.parameters.inputs import PropagationInput
from ...engine.parameters.propagation import PropagationParameters
from ..validation import validator
from .dynamics import DynamicsCalculation

_RUNS = PropagationInput.model_fields["runs"]


class PropagationCalculation(DynamicsCalculation):
    """The density matrix in time, for several runs and levels on one kernel."""

    stage = "propagation"
    parameters_model = PropagationParameters

    @classmethod
    def define(cls, spec: CalcJobProcessSpec) -> None:  # type: ignore[override]
        """Add the runs and their traces."""
        super().define(spec)
        spec.input(
            "runs",
            valid_type=orm.Dict,
            validator=validator(Annotated[_RUNS.annotation, _RUNS]),
            help="Label of each run → its list of fields.",
        )
        spec.output_namespace("traces", valid_type=orm.ArrayData, dynamic=True, help="One trace per `LEVEL.RUN`.")

    def stage_input(self) -> dict[str, Any]:
        """The input of the engine, with the runs."""
        return {**super().stage_input(), "runs": self.inputs.runs.get_dict()}
