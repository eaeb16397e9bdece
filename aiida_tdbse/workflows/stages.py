"""From a crystal structure to its kernel, quasiparticles and excitons: what all experiments start with."""

from typing import Any

from aiida import orm
from aiida.engine import ExitCode
from aiida_quantumespresso.workflows.pw.base import PwBaseWorkChain

from ..calculations.accuracy import estimate_errors
from ..calculations.jobs import cleaning, failures
from ..calculations.jobs.dynamics import QUASIPARTICLE_PORTS
from ..calculations.jobs.revisions import outdated_warnings
from ..calculations.spectra import compute_exciton_tensor
from ..calculations.starting_points import import_quasiparticles
from ..calculations.validation import validator
from ..calculations.window import end_spectrum
from ..engine.parameters.propagation import SpectrumParameters
from ..planning.finished import lineage, reuse
from ..planning.inputs import ALL_STAGES
from ..planning.refusals.ports import check_stages
from ..planning.settings import WindowLimits
from ..planning.stages import espresso
from .builders import ProtocolWorkChain
from .restart import ENGINE_CHAINS, narrowed, parent_folders


def called(label: str) -> dict[str, Any]:
    """The inputs that give a called process this link label."""
    return {"metadata": {"call_link_label": label}}


def optional(help: str) -> dict[str, Any]:
    """The options of a namespace that may be left out as a whole."""
    return {"required": False, "populate_defaults": False, "help": help}


class StagesWorkChain(ProtocolWorkChain):
    """Runs or reuses each stage up to the excitons. A subclass adds its experiment to `first_steps`."""

    @classmethod
    def define(cls, spec: Any) -> None:
        """Declare the ports and exit codes that all experiments share."""
        super().define(spec)
        spec.input("structure", valid_type=orm.StructureData, help="The crystal.")
        for stage, purpose in zip(
            lineage.PW_STAGES, ("the density", "the screening's bands", "a finer mesh of the kernel"), strict=True
        ):
            spec.expose_inputs(
                PwBaseWorkChain,
                stage,
                exclude=("clean_workdir", "pw.structure", *(() if stage == "scf" else ("pw.parent_folder",))),
                namespace_options=optional(f"Inputs of `PwBaseWorkChain` for {purpose}."),
            )
        for stage in ("screening", "g0w0", "kernel", "bse"):
            cls.expose_job(spec, stage)
        spec.expose_inputs(ENGINE_CHAINS["bse"]._process_class, include=QUASIPARTICLE_PORTS)
        spec.input_namespace("imported", **optional("`file` and `extend`: quasiparticles from another code."))
        spec.input("imported.file", valid_type=orm.SinglefileData)
        spec.input("imported.extend", valid_type=orm.Bool, default=lambda: orm.Bool(False))
        spec.input(
            "window",
            valid_type=orm.Dict,
            required=False,
            validator=validator(WindowLimits),
            help="Keys of `WindowLimits`, which narrow the `bands` of G0W0 and the kernel after the nscf.",
        )
        spec.input(
            "spectrum",
            valid_type=orm.Dict,
            default=lambda: orm.Dict(SpectrumParameters().model_dump()),
            validator=validator(SpectrumParameters),
            help="Keys of `SpectrumParameters`.",
        )
        spec.input_namespace(
            "finished", valid_type=orm.RemoteData, required=False, help="Folders of stages to start from, by stage."
        )
        spec.input_namespace(
            "reusable", valid_type=orm.RemoteData, required=False, help="Folders that replace a stage of equal inputs."
        )
        spec.input(
            "accept_outdated",
            valid_type=orm.Bool,
            required=False,
            help="Also take `reusable` folders of another revision of their method, with a warning.",
        )
        spec.input(
            "clean_workdir",
            valid_type=orm.Bool,
            default=lambda: orm.Bool(False),
            help="After a success, empty the folders of this workflow's jobs.",
        )
        spec.inputs.validator = cls.validate_inputs

        spec.output_namespace("folders", valid_type=orm.RemoteData, help="Each stage's folder, as `finished` takes it.")
        spec.output_namespace("summaries", valid_type=orm.Dict, help="Each stage's `output_parameters`.")
        spec.output("quasiparticles", valid_type=orm.BandsData, help="Band table on the kernel's mesh.")
        spec.output(
            "errors", valid_type=orm.Dict, required=False, help="Estimates of the numerical error, with warnings."
        )
        spec.output_namespace("excitons", valid_type=orm.ArrayData, required=False, help="From `bse`, by `LEVEL`.")
        spec.output_namespace(
            "equilibrium", valid_type=orm.ArrayData, required=False, help="Their ε tensor, by `LEVEL`."
        )

        for status, stage in enumerate(ALL_STAGES, start=401):
            spec.exit_code(status, f"ERROR_{stage.upper()}_FAILED", f"The {stage} stage failed: {{reason}}")
        spec.exit_code(
            410, "ERROR_METAL", "The crystal is a metal: {reason}. Only semiconductors and insulators are supported."
        )
        spec.exit_code(
            411,
            "ERROR_MISSING_PARENT",
            "A folder that the {reason} stage needs was cleaned or removed. Run again without reusing it.",
        )
        spec.exit_code(412, "ERROR_QUASIPARTICLE_FILE", "The quasiparticles cannot be imported: {reason}.")
        spec.exit_code(413, "ERROR_UNSTABLE_GROUND_STATE", "The ground state is unstable: {reason}")

    @staticmethod
    def expose_job(spec: Any, stage: str, *hidden: str) -> None:
        """Expose an engine job's inputs, without those that earlier stages supply and the `hidden` ones."""
        job = ENGINE_CHAINS[stage]._process_class
        supplied = (*(parent.port for parent in job.parents), "restart_folder", *QUASIPARTICLE_PORTS, *hidden)
        help = f"Inputs of `tdbse.{stage}`, without what earlier stages supply."
        spec.expose_inputs(job, stage, exclude=supplied, namespace_options=optional(help))

    @classmethod
    def first_steps(cls) -> list[Any]:
        """The outline from the scf to the excitons."""
        ground_state = [cls.setup, cls.run_scf, cls.inspect_scf, cls.run_nscf, cls.run_fine_nscf]
        return [*ground_state, cls.run_screening, cls.run_g0w0, cls.run_kernel, cls.run_bse, cls.inspect_bse]

    @classmethod
    def validate_inputs(cls, inputs: Any, _namespace: Any) -> str | None:
        """`check_inputs`, in the form that AiiDA's validators have."""
        try:
            cls.check_inputs(inputs)
        except ValueError as error:
            return str(error)
        return None

    @classmethod
    def check_inputs(cls, inputs: Any) -> None:
        """Raise ValueError for inputs that cannot work together."""
        check_stages(inputs)

    def setup(self) -> None:
        """Take over the `finished` stages and those that they came from."""
        self.ctx.running, self.ctx.unchecked, self.ctx.folders, self.ctx.parameters = [], [], {}, {}
        for stage, folder in lineage.with_ancestors(self.inputs.get("finished", {})).items():
            self._keep(stage, folder)

    def run_scf(self) -> ExitCode | None:
        """Compute the density."""
        return self._run_pw("scf")

    def inspect_scf(self) -> None:
        """Fixed occupations often fail to converge for a metal. A run with smearing tells whether that is why."""
        if "scf" not in self.ctx.running:
            return
        if failures.exit_label(failures.last_job(self.ctx.scf)) == "ERROR_ELECTRONIC_CONVERGENCE_NOT_REACHED":
            inputs = self._pw_inputs("scf")
            inputs["pw"]["parameters"] = orm.Dict(espresso.with_smearing(inputs["pw"]["parameters"].get_dict()))
            self.to_context(metal_check=self.submit(PwBaseWorkChain, **inputs | called("metal_check")))

    def run_nscf(self) -> ExitCode | None:
        """Refuse a metal, or compute the states on the screening's mesh."""
        check = self.ctx.get("metal_check")
        metal = self._refuse_metal(check) if check and check.is_finished_ok else None
        return metal or self._collect() or self._run_pw("nscf")

    def run_fine_nscf(self) -> ExitCode | None:
        """Fix the window, and compute the states on the kernel's mesh if pw.x is to supply them."""
        if failure := self._collect():
            return failure
        for stage in ("g0w0", "kernel"):
            if stage in self.ctx.folders:
                self.ctx.parameters[stage] = self._job(stage).inputs.parameters
            elif stage in self.inputs and "window" in self.inputs:
                given = self.inputs[stage].parameters
                self.ctx.parameters[stage] = narrowed(given, self.inputs.window, self.ctx.folders["nscf"])
            elif stage in self.inputs:
                self.ctx.parameters[stage] = self.inputs[stage].parameters
        return self._run_pw("fine_nscf")

    def run_screening(self) -> ExitCode | None:
        """Import any file of quasiparticles first, so that a bad one fails before the screening."""
        return self._collect() or self._import_quasiparticles() or self._run_engine("screening")

    def run_g0w0(self) -> ExitCode | None:
        """Start G0W0 and, where there is a queue, the kernel beside it."""
        failure = self._collect() or self._run_engine("g0w0")
        # Without a queue, two jobs at once would each take all the cores.
        if not failure and "kernel" in self.inputs and self.has_queue("kernel"):
            return self._run_engine("kernel")
        return failure

    def run_kernel(self) -> ExitCode | None:
        """Build the kernel, unless it ran beside G0W0."""
        return self._collect() or self._run_engine("kernel")

    def run_bse(self) -> ExitCode | None:
        """Solve the equilibrium BSE, if it is among the inputs."""
        return self._collect() or self._run_engine("bse")

    def inspect_bse(self) -> ExitCode | None:
        """Return the excitons and their spectra."""
        if (failure := self._collect()) or "bse" not in self.ctx.folders:
            return failure
        outputs = self._job("bse").outputs
        self.describe_results(outputs)
        for level, excitons in outputs.excitons.items():
            self.out(f"excitons.{level}", excitons)
            self.out(f"equilibrium.{level}", compute_exciton_tensor(excitons, self.spectrum))
        return None

    def describe_results(self, outputs: Any) -> None:
        """Return the quasiparticles and the errors, and fix the spectra's range, from a job on the kernel."""
        kernel, self.ctx.spectrum = self._job("kernel"), self.inputs.spectrum
        of_kernel, of_job = kernel.outputs.output_parameters, outputs.output_parameters
        if self._ends_spectrum():
            self.ctx.spectrum = end_spectrum(
                self.spectrum, kernel.inputs.parameters, of_kernel, of_job, **called("range")
            )
        sources = {"g0w0": self._job("g0w0").outputs.output_parameters} if "g0w0" in self.ctx.folders else {}
        if "excitons" in outputs and "bse" in outputs.excitons:
            sources["excitons"] = outputs.excitons.bse
        if "propagation" in self.inputs:
            sources["propagation"] = self.inputs.propagation.parameters
        self.out("quasiparticles", outputs.bands)
        self.out(
            "errors",
            estimate_errors(of_kernel, of_job, kernel.outputs.bands, self.spectrum, **sources, **called("errors")),
        )

    @property
    def spectrum(self) -> orm.Dict:
        """The parameters of the spectra."""
        return self.ctx.get("spectrum", self.inputs.spectrum)

    def _ends_spectrum(self) -> bool:
        return "window" in self.inputs and bool(self.inputs.window.get("ends_spectrum"))

    def clean(self) -> None:
        """Empty the jobs' folders if `clean_workdir` asks for it."""
        if self.inputs.clean_workdir:
            self.report(f"cleaned the folders of jobs {cleaning.clean_folders(self.node)}")

    def has_queue(self, stage: str) -> bool:
        """Whether a scheduler decides when the stage's job starts."""
        given = self.inputs[stage]
        return (given.code.computer or given.metadata.computer).scheduler_type != "core.direct"

    def job_inputs(self, stage: str) -> dict[str, Any]:
        """The stage's own inputs, with what earlier stages supply."""
        job = ENGINE_CHAINS[stage]._process_class
        inputs = {**self.exposed_inputs(job, stage, agglomerate=False), **parent_folders(job, self.ctx.folders)}
        if stage in lineage.STAGES:
            return inputs | {"parameters": self.ctx.parameters.get(stage, inputs["parameters"])}
        if given := {port: self.inputs[port] for port in QUASIPARTICLE_PORTS if port in self.inputs}:
            return inputs | given
        return inputs | {"quasiparticles": self.ctx.get("imported") or self._job("g0w0").outputs.bands}

    def failure_of(self, stage: str, process: orm.ProcessNode) -> ExitCode:
        """The exit code for a stage that has failed."""
        job = failures.last_job(process)
        if failures.lacks_parent(job):
            for folder in self.ctx.folders.values():
                if lineage.job_of(folder).base.caching.is_created_from_cache:
                    cleaning.forget(lineage.job_of(folder))
            return self.fail("ERROR_MISSING_PARENT", stage)
        if failures.exit_label(job) == "ERROR_UNSTABLE_GROUND_STATE":
            return self.fail("ERROR_UNSTABLE_GROUND_STATE", str(job.exit_message))
        return self.fail(f"ERROR_{stage.upper()}_FAILED", failures.reason(process))

    def fail(self, label: str, reason: str) -> ExitCode:
        """Report an exit code with its reason, and return it."""
        failure = self.exit_codes[label].format(reason=reason)
        self.report(failure.message)
        return failure

    def _job(self, stage: str) -> Any:
        return lineage.job_of(self.ctx.folders[stage])

    def _pw_inputs(self, stage: str) -> dict[str, Any]:
        given = self.exposed_inputs(PwBaseWorkChain, stage, agglomerate=False)
        parent = {} if stage == "scf" else {"parent_folder": self.ctx.folders["scf"]}
        inputs = {**given, "pw": {**given.pw, "structure": self.inputs.structure, **parent}}
        if stage == "fine_nscf" and "window" in self.inputs:
            return espresso.with_bands(inputs, self.ctx.parameters["kernel"]["bands"][1])
        return inputs

    def _run_pw(self, stage: str) -> ExitCode | None:
        if stage in self.ctx.folders or stage not in self.inputs:
            return None
        inputs = self._pw_inputs(stage)
        return self._run(stage, PwBaseWorkChain, inputs, inputs)

    def _run_engine(self, stage: str) -> ExitCode | None:
        if stage in self.ctx.folders or stage not in self.inputs:
            return None
        inputs = self.job_inputs(stage)
        return self._run(stage, ENGINE_CHAINS[stage], inputs, {"job": inputs})

    def _run(self, stage: str, process: Any, physics: dict[str, Any], inputs: dict[str, Any]) -> ExitCode | None:
        candidates = self.inputs.get("reusable", {}).values() if stage in lineage.STAGES else ()
        if folder := reuse.equal_stage(candidates, stage, physics, bool(self.inputs.get("accept_outdated"))):
            self.report(f"{stage}: reusing job {lineage.job_of(folder).pk}")
            self._keep(stage, folder)
            return None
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
                failure = self.failure_of(stage, node)
        while self.ctx.unchecked and not failure:
            failure = self._refuse_metal(self._job(self.ctx.unchecked.pop()))
        return failure

    def _keep(self, stage: str, folder: orm.RemoteData) -> None:
        self.ctx.folders[stage] = folder
        for warning in outdated_warnings(self._job(stage)):
            self.logger.warning(warning)
        self.ctx.unchecked += [stage] if stage in lineage.PW_STAGES else []
        self.out(f"summaries.{stage}", self._job(stage).outputs.output_parameters)
        if stage in lineage.STAGES:
            self.out(f"folders.{stage}", folder)

    def _import_quasiparticles(self) -> ExitCode | None:
        if not (given := self.inputs.get("imported")):
            return None
        pw = self._job("fine_nscf" if "fine_nscf" in self.ctx.folders else "nscf").outputs
        ground_state = self.inputs.structure, pw.output_band, pw.output_parameters
        table, node = import_quasiparticles.run_get_node(
            given.file, *ground_state, self.ctx.parameters["kernel"], given.extend, **called("quasiparticles")
        )
        self.ctx.imported = table
        return self.fail("ERROR_QUASIPARTICLE_FILE", str(node.exit_message)) if node.exit_status else None

    def _refuse_metal(self, run: orm.ProcessNode) -> ExitCode | None:
        gap = espresso.gap_ev(run.outputs)
        if gap is None or gap >= espresso.SMALLEST_GAP_EV:
            return None
        contact = f"overlap by {-gap:.2f} eV" if gap < -espresso.SMALLEST_GAP_EV else "touch"
        return self.fail("ERROR_METAL", f"its Kohn-Sham valence and conduction bands {contact}")
