from typing import Annotated, Any

from aiida import orm
from aiida.engine import CalcJobProcessSpec

from ..engine.parameters.inputs import PropagationInput
from ..engine.parameters.stages import PropagationParameters, Scissor
from .base import KERNEL, EngineCalculation
from .validation import validator

_RUNS = PropagationInput.model_fields["runs"]


def _validate_band_table(bands: orm.BandsData | None, _port: Any) -> str | None:
    if bands is not None and not {"ks_ev", "band_numbers"} <= set(bands.get_arraynames()):
        return "the BandsData needs the arrays `ks_ev` and `band_numbers`, as the `bands` of a G0W0 job has them"
    return None


class PropagationCalculation(EngineCalculation):
    """The density matrix in time, for several runs and levels on one kernel."""

    stage = "propagation"
    parameters_model = PropagationParameters
    parents = (KERNEL,)

    @classmethod
    def define(cls, spec: CalcJobProcessSpec) -> None:  # type: ignore[override]
        super().define(spec)
        spec.input(
            "runs",
            valid_type=orm.Dict,
            validator=validator(Annotated[_RUNS.annotation, _RUNS]),
            help="Label of each run → its list of fields.",
        )
        spec.input(
            "scissor",
            valid_type=orm.Dict,
            required=False,
            validator=validator(Scissor),
            help="Keys of `Scissor`. Give this or `quasiparticles`.",
        )
        spec.input(
            "quasiparticles",
            valid_type=orm.BandsData,
            required=False,
            validator=_validate_band_table,
            help="Band table of quasiparticle energies.",
        )
        spec.output_namespace("traces", valid_type=orm.ArrayData, dynamic=True, help="One trace per `LEVEL.RUN`.")

    @classmethod
    def validate_inputs(cls, inputs: Any, namespace: Any) -> str | None:
        # A work chain that hides the kernel's port also brings the quasiparticles.
        if KERNEL.port in namespace and ("scissor" in inputs) == ("quasiparticles" in inputs):
            return "give exactly one of `scissor` and `quasiparticles`"
        return super().validate_inputs(inputs, namespace)

    def stage_input(self) -> dict[str, Any]:
        if "scissor" in self.inputs:
            quasiparticles = self.inputs.scissor.get_dict()
        else:
            table = self.inputs.quasiparticles
            quasiparticles = {
                "kpoints": table.get_kpoints().tolist(),
                "first_band": int(table.get_array("band_numbers")[0]),
                "corrections_ev": (table.get_bands() - table.get_array("ks_ev")).tolist(),
            }
        return {**super().stage_input(), "quasiparticles": quasiparticles, "runs": self.inputs.runs.get_dict()}
