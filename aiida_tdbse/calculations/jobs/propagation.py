"""The job that propagates the density matrix."""

from typing import Annotated, Any

from aiida import orm
from aiida.engine import CalcJobProcessSpec

from ...engine.stages import INPUTS
from ..validation import validator
from .dynamics import USED_BANDS, DynamicsCalculation

_RUNS = INPUTS["propagation"].model_fields["runs"]


class PropagationCalculation(DynamicsCalculation):
    """The density matrix in time, for several runs and levels on one kernel."""

    stage = "propagation"

    @classmethod
    def define(cls, spec: CalcJobProcessSpec) -> None:  # type: ignore[override]
        """Add the runs, the band table and the traces."""
        super().define(spec)
        spec.input(
            "runs",
            valid_type=orm.Dict,
            validator=validator(Annotated[_RUNS.annotation, _RUNS]),
            help="Label of each run → its list of fields.",
        )
        spec.output("bands", valid_type=orm.BandsData, help=USED_BANDS)
        spec.output_namespace("traces", valid_type=orm.ArrayData, dynamic=True, help="One trace per `LEVEL.RUN`.")

    def stage_input(self) -> dict[str, Any]:
        """The input of the engine, with the runs."""
        return {**super().stage_input(), "runs": self.inputs.runs.get_dict()}
