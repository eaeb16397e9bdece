"""The workflow of time-resolved photoemission."""

from typing import Any

import numpy as np
from aiida import orm
from pydantic import ValidationError

from ..calculations.band_path import knows_mesh, table_mesh
from ..calculations.photoemission import probes_of, tabulate_photoemission
from ..engine.crystal.mesh import Mesh
from ..engine.parameters.base import describe
from ..engine.parameters.experiments import PhotoemissionParameters
from ..engine.parameters.propagation import PropagationParameters
from ..planning.refusals.ports import mesh_of
from ..planning.runs import Runs, dump, photoemission_runs
from ..planning.settings import Settings
from ..planning.stages import espresso
from .dynamics import DynamicsWorkChain
from .experiments import Traces, define_fields, define_section, fields_node


class PhotoemissionWorkChain(DynamicsWorkChain):
    """The photoemission along the standard path, against energy and delay. It holds coherent excitons only."""

    experiment = "photoemission"

    @classmethod
    def define(cls, spec: Any) -> None:
        """Add the pump, the probes and their intensities."""
        super().define(spec)
        define_fields(spec, "The pump.")
        define_section(spec, "photoemission", PhotoemissionParameters)
        spec.output_namespace("photoemission", valid_type=orm.ArrayData, help="I(delay, k, energy), by `LEVEL`.")

    @classmethod
    def experiment_inputs(cls, settings: Settings) -> dict[str, Any]:
        """The pump and the section `photoemission`."""
        assert settings.photoemission
        return {"fields": fields_node(settings), "photoemission": orm.Dict(dump(settings.photoemission))}

    @classmethod
    def planned_runs(cls, inputs: Any) -> Runs:
        """One run serves all delays, since the probe leaves the crystal alone."""
        try:
            PropagationParameters.model_validate(_with_probes(inputs, mesh_of(inputs, "nscf")))
        except ValidationError as error:
            raise ValueError(describe(error)) from None
        return photoemission_runs(inputs["fields"].get_list())

    def job_inputs(self, stage: str) -> dict[str, Any]:
        """Tell the propagation where and when to probe."""
        inputs = super().job_inputs(stage)
        if stage == "propagation":
            inputs["parameters"] = orm.Dict(_with_probes(self.inputs, self._kernel_mesh()))
        return inputs

    def analyse(self, traces: Traces) -> None:
        """Return the photoemission of each level."""
        mesh = self._kernel_mesh()
        given = self.inputs.photoemission, self.inputs.structure, espresso.mesh(mesh.size, mesh.shift)
        for level, runs in traces.items():
            self.out(f"photoemission.{level}", tabulate_photoemission(runs["main"], *given))

    def _kernel_mesh(self) -> Mesh:
        """The kernel may have chosen its own."""
        bands = self._job("kernel").outputs.bands
        return table_mesh(bands) if knows_mesh(bands) else mesh_of(self.inputs, "fine_nscf", "nscf")


def _with_probes(inputs: Any, mesh: Mesh) -> dict[str, Any]:
    parameters = PhotoemissionParameters.model_validate(inputs["photoemission"].get_dict())
    probes = probes_of(parameters, inputs["fields"].get_list()[0], np.array(inputs["structure"].cell), mesh)
    return inputs["propagation"]["parameters"].get_dict() | {"probes": probes}
