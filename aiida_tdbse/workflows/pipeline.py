"""From a crystal structure to traces and spectra."""

import re
from collections.abc import Mapping
from typing import Any

from aiida import orm
from aiida.engine import ExitCode, ProcessBuilder, WorkChain
from aiida.engine.processes.workchains.workchain import WorkChainSpec
from aiida_quantumespresso.calculations.pw import PwCalculation
from aiida_quantumespresso.workflows.pw.base import PwBaseWorkChain

from ..calculations.base import EngineCalculation
from ..calculations.functions import apply_scissor, compute_spectrum, total_kick
from ..calculations.g0w0 import G0w0Calculation
from ..calculations.kernel import KernelCalculation
from ..calculations.propagation import PropagationCalculation
from ..calculations.screening import ScreeningCalculation
from ..calculations.validation import validator
from ..engine.parameters.stages import SpectrumParameters
from . import espresso, lineage
from .inputs import pipeline_inputs
from .validation import validate_pipeline

ENGINE_STAGES: dict[str, type[EngineCalculation]] = {
    job.stage: job for job in (ScreeningCalculation, G0w0Calculation, KernelCalculation, PropagationCalculation)
}


class PipelineWorkChain(WorkChain):
    """pw.x (scf, nscf), screening, G0W0 or a scissor, kernel, propagation and spectra."""

    @classmethod
    def define(cls, spec: WorkChainSpec) -> None:  # type: ignore[override]
        super().define(spec)

        def optional(help: str) -> dict[str, Any]:
            return {"required": False, "populate_defaults": False, "help": help}

        spec.input("structure", valid_type=orm.StructureData, help="The crystal.")
        for stage, hidden in (("scf", ()), ("nscf", ("pw.parent_folder",))):
            spec.expose_inputs(
                PwBaseWorkChain,
                stage,
                exclude=("clean_workdir", "pw.structure", *hidden),
                namespace_options=optional("Inputs of `PwBaseWorkChain`, unless the stage is finished."),
            )
        for stage, job in ENGINE_STAGES.items():
            options = optional(f"Inputs of `tdbse.{stage}`, without its parents' folders.")
            if job is PropagationCalculation:
                options = {"help": options["help"]}
            spec.expose_inputs(job, stage, exclude=[parent.port for parent in job.parents], namespace_options=options)
        spec.input(
            "spectrum",
            valid_type=orm.Dict,
            default=lambda: orm.Dict(SpectrumParameters().model_dump()),
            validator=validator(SpectrumParameters),
            help="Keys of `SpectrumParameters`, for the runs that are a kick.",
        )
        spec.input_namespace(
            "finished", valid_type=orm.RemoteData, required=False, help="Folders of stages to reuse, by stage."
        )
        spec.inputs.validator = validate_pipeline

        ground_state: list[Any] = [cls.setup, cls.run_scf, cls.inspect_scf, cls.run_nscf]
        engine: list[Any] = [cls.run_screening, cls.run_g0w0, cls.run_kernel, cls.run_propagation, cls.results]
        spec.outline(*ground_state, *engine)

        spec.output_namespace("folders", valid_type=orm.RemoteData, help="Each stage's folder, as `finished` takes it.")
        spec.output_namespace("summaries", valid_type=orm.Dict, help="Each stage's `output_parameters`.")
        spec.output("quasiparticles", valid_type=orm.BandsData, help="Band table of the energies that were propagated.")
        spec.output_namespace("traces", valid_type=orm.ArrayData, help="One trace per `LEVEL.RUN`.")
        spec.output_namespace(
            "spectra", valid_type=orm.ArrayData, required=False, help="One spectrum per `LEVEL.RUN` that is a kick."
        )

        for status, stage in enumerate((*lineage.STAGES, "propagation"), start=401):
            spec.exit_code(status, f"ERROR_{stage.upper()}_FAILED", f"The {stage} stage failed: {{reason}}")
        spec.exit_code(
            410, "ERROR_METAL", "The crystal is a metal: {reason}. Only semiconductors and insulators are supported."
        )

    @classmethod
    def get_builder_from_protocol(
        cls,
        pw_code: orm.AbstractCode | str,
        engine_code: orm.AbstractCode | str,
        structure: orm.StructureData,
        protocol: str | None = None,
        overrides: Mapping[str, Any] | None = None,
        *,
        pseudos: str | Mapping[str, Any] | None = None,
        cores: int = 1,
        options: Mapping[str, Mapping[str, Any]] | None = None,
        finished: Mapping[str, orm.RemoteData] | None = None,
    ) -> ProcessBuilder:
        """A builder that is ready to run. Raises ValueError for all that can be refused before pw.x starts.

        :param overrides: sections of a case file, such as `{"dft": {"kmesh": [6, 6, 2]}}`.
        :param pseudos: the label of an aiida-pseudo family, or a `UpfData` for each kind.
        :param cores: cores of each job: MPI pools for pw.x, threads for the engine.
        :param options: `metadata.options` by stage, or under "all".
        :param finished: folders of stages to reuse. Their settings replace the protocol's.
        """
        pw, engine = (orm.load_code(code) if isinstance(code, str) else code for code in (pw_code, engine_code))
        builder = cls.get_builder()
        builder._update(
            pipeline_inputs(
                pw, engine, structure, protocol, overrides or {}, pseudos, cores, options or {}, finished or {}
            )
        )
        return builder

    def setup(self) -> None:
        self.ctx.running = []
        self.ctx.folders = {}
        for stage, folder in lineage.with_ancestors(self.inputs.get("finished", {})).items():
            self._keep(stage, folder)

    def run_scf(self) -> None:
        self._run_pw("scf")

    def inspect_scf(self) -> None:
        """Fixed occupations often fail to converge for a metal. A run with smearing tells whether that is why."""
        if "scf" in self.ctx.running and _last_job(self.ctx.scf).exit_status == _NOT_CONVERGED:
            inputs = self._pw_inputs("scf")
            inputs["pw"]["parameters"] = orm.Dict(espresso.with_smearing(inputs["pw"]["parameters"].get_dict()))
            self.to_context(metal_check=self.submit(PwBaseWorkChain, **inputs | _called("metal_check")))

    def run_nscf(self) -> ExitCode | None:
        check = self.ctx.get("metal_check")
        metal = self._refuse_metal(check) if check and check.is_finished_ok else None
        return metal or self._collect() or self._refuse_metal(self._job("scf")) or self._run_pw("nscf")

    def run_screening(self) -> ExitCode | None:
        return self._collect() or self._refuse_metal(self._job("nscf")) or self._run_engine("screening")

    def run_g0w0(self) -> ExitCode | None:
        failure = self._collect() or self._run_engine("g0w0")
        # Without a queue, two jobs at once would each take all the cores.
        if not failure and "kernel" in self.inputs and _has_queue(self.inputs.kernel):
            self._run_engine("kernel")
        return failure

    def run_kernel(self) -> ExitCode | None:
        return self._collect() or self._run_engine("kernel")

    def run_propagation(self) -> ExitCode | None:
        if failure := self._collect():
            return failure
        given = self.inputs.propagation
        if "scissor" in given:
            bands = self._job("kernel").outputs.bands
            self.out("quasiparticles", apply_scissor(bands, given.scissor, **_called("scissor")))
            return self._run_engine("propagation")
        table = given["quasiparticles"] if "quasiparticles" in given else self._job("g0w0").outputs.bands
        self.out("quasiparticles", table)
        return self._run_engine("propagation", quasiparticles=table)

    def results(self) -> ExitCode | None:
        if failure := self._collect():
            return failure
        for level, runs in self.ctx.propagation.outputs.traces.items():
            for run, trace in runs.items():
                self.out(f"traces.{level}.{run}", trace)
                if total_kick(trace.base.attributes.get("fields")):
                    spectrum = compute_spectrum(trace, self.inputs.spectrum, **_called("spectrum"))
                    self.out(f"spectra.{level}.{run}", spectrum)
        return None

    def _job(self, stage: str) -> Any:
        return lineage.job_of(self.ctx.folders[stage])

    def _pw_inputs(self, stage: str) -> dict[str, Any]:
        inputs = self.exposed_inputs(PwBaseWorkChain, stage, agglomerate=False)
        parent = {"parent_folder": self.ctx.folders["scf"]} if stage == "nscf" else {}
        return {**inputs, "pw": {**inputs.pw, "structure": self.inputs.structure, **parent}}

    def _run_pw(self, stage: str) -> ExitCode | None:
        return None if stage in self.ctx.folders else self._run(stage, PwBaseWorkChain, self._pw_inputs(stage))

    def _run_engine(self, stage: str, **more: orm.Data) -> ExitCode | None:
        if stage in self.ctx.folders or stage not in self.inputs:
            return None
        job = ENGINE_STAGES[stage]
        parents = {parent.port: self.ctx.folders[parent.port.removesuffix("_folder")] for parent in job.parents}
        return self._run(stage, job, {**self.exposed_inputs(job, stage, agglomerate=False), **parents, **more})

    def _run(self, stage: str, process: Any, inputs: dict[str, Any]) -> ExitCode | None:
        inputs["metadata"] = {**inputs.get("metadata", {}), "call_link_label": stage}
        node = self.submit(process, **inputs)
        self.report(f"{stage}: launched {node.process_label}<{node.pk}>")
        self.ctx.running.append(stage)
        self.to_context(**{stage: node})
        return None

    def _collect(self) -> ExitCode | None:
        """Keep the stages that have just ended, also beside one that failed, so that a new run can start from them."""
        failure = None
        while self.ctx.running:
            stage = self.ctx.running.pop()
            node = self.ctx[stage]
            if node.is_finished_ok:
                self._keep(stage, node.outputs.remote_folder)
            else:
                failure = self._fail(f"ERROR_{stage.upper()}_FAILED", _reason(_last_job(node)))
        return failure

    def _keep(self, stage: str, folder: orm.RemoteData) -> None:
        self.ctx.folders[stage] = folder
        self.out(f"summaries.{stage}", self._job(stage).outputs.output_parameters)
        if stage in lineage.STAGES:
            self.out(f"folders.{stage}", folder)

    def _refuse_metal(self, run: orm.ProcessNode) -> ExitCode | None:
        gap = espresso.gap_ev(run.outputs)
        if gap is None or gap >= espresso.SMALLEST_GAP_EV:
            return None
        contact = f"overlap by {-gap:.2f} eV" if gap < -espresso.SMALLEST_GAP_EV else "touch"
        return self._fail("ERROR_METAL", f"its Kohn-Sham valence and conduction bands {contact}")

    def _fail(self, label: str, reason: str) -> ExitCode:
        failure = self.exit_codes[label].format(reason=reason)
        self.report(failure.message)
        return failure


_NOT_CONVERGED = PwCalculation.exit_codes.ERROR_ELECTRONIC_CONVERGENCE_NOT_REACHED.status


def _called(label: str) -> dict[str, Any]:
    return {"metadata": {"call_link_label": label}}


def _has_queue(inputs: Any) -> bool:
    return (inputs.code.computer or inputs.metadata.computer).scheduler_type != "core.direct"


def _last_job(process: orm.ProcessNode) -> orm.ProcessNode:
    """The last attempt of a restart work chain, or else the process itself."""
    jobs = [node for node in process.called if isinstance(node, orm.CalcJobNode)]
    return max(jobs, key=lambda node: node.ctime, default=process)


def _reason(job: orm.ProcessNode) -> str:
    if not job.is_finished:
        # The first exception of a chain is the cause.
        cause = re.search(r"^[\w.]+: .*", job.exception or "", re.MULTILINE)
        return f"{cause[0] if cause else 'It was stopped'}. See `verdi process report {job.pk}`."
    reason = str(job.exit_message)
    if "retrieved" in job.outputs and "CRASH" in job.outputs.retrieved.list_object_names():
        first_rank = job.outputs.retrieved.get_object_content("CRASH").strip("% \n").partition("%")[0]
        reason += f" pw.x says: {' '.join(first_rank.split())}."
    return f"{reason} See `verdi calcjob outputcat {job.pk}`."
