"""From a crystal structure to its kernel, quasiparticles and excitons: what all experiments start with."""

from collections.abc import Callable, Mapping
from typing import Any

from aiida import orm
from aiida.engine import ExitCode, while_
from aiida_quantumespresso.workflows.pw.base import PwBaseWorkChain

from ..calculations.accuracy import estimate_errors
from ..calculations.jobs import cleaning, failures
from ..calculations.jobs.dynamics import QUASIPARTICLE_PORTS
from ..calculations.jobs.revisions import outdated_warnings
from ..calculations.loss import compute_loss
from ..calculations.spectra import compute_exciton_tensor, with_exciton_widths
from ..calculations.starting_points import import_quasiparticles
from ..calculations.validation import validator
from ..calculations.window import end_spectrum
from ..engine.parameters.propagation import SpectrumParameters
from ..planning.finished import lineage, reuse
from ..planning.refusals.ports import check_stages
from ..planning.settings import SHIFTING_STAGES, WindowLimits, has_optics, levels_among, self_energy_among
from ..planning.stages import espresso, magnets, metals
from ..planning.stages.table import ENGINE_STAGES, PHONON_RUNS, PW_STAGES, REPLACEABLE_STAGES, REUSABLE_STAGES, STAGES
from . import lattice
from .builders import ProtocolWorkChain
from .checkpoints import in_current_outline
from .restart import ENGINE_CHAINS, narrowed

# This stage takes one job for each batch of runs, which `DynamicsWorkChain` plans after all other stages.
IN_BATCHES = "propagation"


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
        for name, stage in PW_STAGES.items():
            spec.expose_inputs(
                PwBaseWorkChain,
                name,
                exclude=("clean_workdir", "pw.structure", *(("pw.parent_folder",) if stage.kind == "nscf" else ())),
                namespace_options=optional(f"Inputs of `PwBaseWorkChain` for {stage.purpose}."),
            )
        lattice.define_lattice_ports(spec, required=False, populate_defaults=False)
        for name in ENGINE_STAGES:
            if name != IN_BATCHES:
                cls.expose_job(spec, name)
        spec.expose_inputs(ENGINE_STAGES["bse"].job, include=(*QUASIPARTICLE_PORTS, "pin"))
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
            default=lambda: orm.Dict(SpectrumParameters().model_dump(exclude={"background"})),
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
        spec.output("quasiparticles", valid_type=orm.BandsData, help="Band table on the mesh of `kernel` or `bands`.")
        spec.output(
            "errors", valid_type=orm.Dict, required=False, help="Estimates of the numerical error, with warnings."
        )
        spec.output_namespace("excitons", valid_type=orm.ArrayData, required=False, help="From `bse`, by `LEVEL`.")
        spec.output_namespace(
            "equilibrium", valid_type=orm.ArrayData, required=False, help="Their ε tensor, by `LEVEL`."
        )
        spec.output_namespace("loss", valid_type=orm.ArrayData, required=False, help="The loss function, by `LEVEL`.")
        for name, of_engine in ENGINE_STAGES.items():
            if of_engine.view:
                spec.output(name, valid_type=orm.ArrayData, required=False, help=f"The table of the stage `{name}`.")
            for view in of_engine.named_views:
                port = of_engine.job.spec().outputs[view.content]
                declare = spec.output_namespace if isinstance(port, Mapping) else spec.output
                declare(view.content, valid_type=orm.ArrayData, required=False, help=port.help)

        for each in STAGES.values():
            spec.exit_code(each.exit_status, each.exit_label, each.exit_message)
        spec.exit_code(410, "ERROR_METAL", "The crystal is a metal: {reason}")
        spec.exit_code(
            411,
            "ERROR_MISSING_PARENT",
            "A folder that the {reason} stage needs was cleaned or removed. Run again without reusing it.",
        )
        spec.exit_code(412, "ERROR_QUASIPARTICLE_FILE", "The quasiparticles cannot be imported: {reason}.")
        spec.exit_code(413, "ERROR_UNSTABLE_GROUND_STATE", "The ground state is unstable: {reason}")
        spec.exit_code(
            414,
            "ERROR_MAGNET",
            "The crystal is a magnet: {reason}. Only crystals without moments are supported; "
            "a magnet needs a code with spin-polarised GW and BSE.",
        )

    @staticmethod
    def expose_job(spec: Any, stage: str, *hidden: str) -> None:
        """Expose an engine job's inputs, without those that earlier stages supply and the `hidden` ones."""
        job = ENGINE_STAGES[stage].job
        folders = (*(parent.port for parent in job.parents), "ph_folders", "restart_folder")
        supplied = (*folders, *QUASIPARTICLE_PORTS, "pin", "excitons", *hidden)
        help = f"Inputs of `tdbse.{stage}`, without what earlier stages supply."
        spec.expose_inputs(job, stage, exclude=supplied, namespace_options=optional(help))

    @classmethod
    def first_steps(cls) -> list[Any]:
        """The outline from the scf to the excitons."""
        return [cls.setup, while_(cls.has_stages)(cls.run_stages), cls.return_excitons]  # type: ignore[arg-type]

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

    def load_instance_state(self, saved_state: Any, load_context: Any) -> None:
        """Go on from a checkpoint, also from one of an earlier release."""
        super().load_instance_state(in_current_outline(saved_state), load_context)

    def setup(self) -> None:
        """Take over the `finished` stages and those that they came from."""
        self.ctx.has_stages = True
        self.ctx.running = []  # stages whose work chains have been launched
        self.ctx.unchecked = []  # stages of pw.x that have yet to show a gap
        self.ctx.folders = {}  # of the stages that have succeeded
        self.ctx.parameters = {}  # of the stages that take the window, once that is known
        for stage, folder in lineage.with_ancestors(self.inputs.get("finished", {})).items():
            self._keep(stage, folder)

    def has_stages(self) -> bool:
        """Whether a stage has yet to start, or to be looked at."""
        return self.ctx.has_stages

    def run_stages(self) -> ExitCode | None:
        """Look at the stages that have just ended, and start the next ones in the order of their table."""
        if self._starts_metal_check():
            return None
        if failure := self._verdict_of_metal_check() or self._collect():
            return failure
        if self._starts_magnet_check():
            return None
        if failure := self._verdict_of_magnet_check():
            return failure
        passed_over = (*self.ctx.folders, *PHONON_RUNS, IN_BATCHES)
        waiting = [name for name in STAGES if name in self.inputs and name not in passed_over]
        if "nscf" in self.ctx.folders and not self.ctx.parameters:
            self._fix_window()
        if waiting and waiting[0] in PW_STAGES:
            inputs = self._pw_inputs(waiting[0])
            self._run(waiting[0], PwBaseWorkChain, inputs, inputs)
            return None
        if waiting[:1] == ["lattice"]:
            inputs = {
                port: self.inputs[port] for port in ("structure", "reusable", *lattice.PORTS) if port in self.inputs
            }
            self._run("lattice", lattice.LatticeWorkChain, inputs, inputs)
            return None
        # A bad file of quasiparticles should fail before the engine's first job.
        if failure := self._import_quasiparticles():
            return failure
        self.ctx.has_stages = bool(waiting)
        for name in self._side_by_side(waiting):
            inputs = self.job_inputs(name)
            self._run(name, ENGINE_CHAINS[name], inputs, {"job": inputs})
        return None

    def return_excitons(self) -> None:
        """Return the excitons and their spectra, if the equilibrium BSE was solved, or the bands that end a run."""
        if not has_optics(self.inputs):
            self.out("quasiparticles", self._job("bands" if "bands" in self.ctx.folders else "phonons").outputs.bands)
        if "bse" not in self.ctx.folders:
            return
        outputs, bound_widths = self._job("bse").outputs, self.widths
        if "exciton_phonons" in self.ctx.folders and "exciton_widths" in (own := self._job("exciton_phonons").outputs):
            bound_widths = with_exciton_widths(self.widths, own.exciton_widths, outputs.excitons.bse)
        self.describe_results(outputs)
        for level, excitons in outputs.excitons.items():
            widths = bound_widths if level == "bse" else self.widths
            self.out(f"excitons.{level}", excitons)
            self.out(f"equilibrium.{level}", compute_exciton_tensor(excitons, self.spectrum, widths))
        for level, moving in (
            self._job("dispersion").outputs.dispersion if "dispersion" in self.ctx.folders else {}
        ).items():
            if moving.get_array("pole_weights_ev").any():
                self.out(f"loss.{level}", compute_loss(moving, self.spectrum))

    def excitons_of(self, level: str) -> orm.ArrayData | None:
        """The excitons of a level, if the equilibrium BSE was solved for it."""
        found = self._job("bse").outputs.excitons if "bse" in self.ctx.folders else {}
        return found[level] if level in found else None  # noqa: SIM401

    def describe_results(self, outputs: Any) -> None:
        """Return the quasiparticles and the errors, and fix the spectra's range, from a job on the kernel."""
        kernel, self.ctx.spectrum = self._job("kernel"), self.inputs.spectrum
        of_kernel, of_job = kernel.outputs.output_parameters, outputs.output_parameters
        if self._ends_spectrum():
            self.ctx.spectrum = end_spectrum(
                self.spectrum, kernel.inputs.parameters, of_kernel, of_job, **called("range")
            )
        # Independent particles do not mix with the bands outside the window, so their basis has no error.
        sources = {} if set(levels_among(self.inputs)) == {"ip"} else {"structure": self.inputs.structure}
        if self_energy := self_energy_among(self.ctx.folders):
            sources["g0w0"] = self._job(self_energy).outputs.output_parameters
        sources |= {name: self._job(name).outputs.output_parameters for name in SHIFTING_STAGES if name in self.inputs}
        if self.widths is not None:
            sources["widths"] = self.widths
        if (excitons := self.excitons_of("bse")) is not None:
            sources["excitons"] = excitons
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

    @property
    def widths(self) -> Any:
        """The table of what any phonons add to the broadening."""
        return self._job("phonons").outputs.widths if "phonons" in self.ctx.folders else None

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
        job = ENGINE_STAGES[stage].job
        parents = lineage.parent_folders(stage, self.ctx.folders)
        inputs = {**self.exposed_inputs(job, stage, agglomerate=False), **parents}
        if not STAGES[stage].takes_quasiparticles:
            return inputs | {"parameters": self.ctx.parameters.get(stage, inputs["parameters"])}
        if "excitons" in job.spec().inputs:
            inputs["excitons"] = self.excitons_of("bse")
        # A pin holds for the sample as it was measured, so it waits until all shifts are in.
        is_last_shift = stage == "phonons" and not has_optics(self.inputs)
        if "pin" in self.inputs and (stage not in SHIFTING_STAGES or is_last_shift):
            if self.inputs.pin.get("exciton_ev") and stage != "bse":
                # Only the BSE can find the shift, and its band table has it.
                return inputs | {"quasiparticles": self._job("bse").outputs.bands}
            inputs["pin"] = self.inputs.pin
        if shifted := [name for name in SHIFTING_STAGES if name in self.ctx.folders]:
            return inputs | {"quasiparticles": self._job(shifted[-1]).outputs.bands}
        inputs |= {port: self.inputs[port] for port in QUASIPARTICLE_PORTS if port in self.inputs}
        if self_energy := self_energy_among(self.ctx.folders):
            return inputs | {"quasiparticles": self._job(self_energy).outputs.bands}
        return inputs | ({"quasiparticles": self.ctx.imported} if self.ctx.get("imported") else {})

    def failure_of(self, stage: str, process: orm.ProcessNode) -> ExitCode:
        """The exit code for a stage that has failed."""
        if stage == "lattice" and process.exit_status:  # Its work chain has the same exit codes.
            self.report(str(process.exit_message))
            return ExitCode(process.exit_status, process.exit_message)
        job = failures.last_job(process)
        if failures.lacks_parent(job):
            for folder in self.ctx.folders.values():
                if lineage.job_of(folder).base.caching.is_created_from_cache:
                    cleaning.forget(lineage.job_of(folder))
            return self.fail("ERROR_MISSING_PARENT", stage)
        if failures.exit_label(job) == "ERROR_UNSTABLE_GROUND_STATE":
            return self.fail("ERROR_UNSTABLE_GROUND_STATE", str(job.exit_message))
        return self.fail(STAGES[stage].exit_label, failures.reason(process))

    def fail(self, label: str, reason: str) -> ExitCode:
        """Report an exit code with its reason, and return it."""
        failure = self.exit_codes[label].format(reason=reason)
        self.report(failure.message)
        return failure

    def _job(self, stage: str) -> Any:
        return lineage.job_of(self.ctx.folders[stage])

    def _starts_metal_check(self) -> bool:
        if "scf" not in self.ctx.running or "metal_check" in self.ctx or not metals.may_have_failed(self.ctx.scf):
            return False
        self._scf_again("metal_check", espresso.with_smearing)
        return True

    def _verdict_of_metal_check(self) -> ExitCode | None:
        check = self.ctx.get("metal_check")
        return self._refuse_metal(check) if check and check.is_finished_ok else None

    def _starts_magnet_check(self) -> bool:
        """Once after the scf, where a magnet is possible and no earlier workflow has looked for it."""
        if "magnet_check" in self.ctx or "scf" not in self.inputs or "scf" not in self.ctx.folders:
            return False
        folder, structure = self.ctx.folders["scf"], self.inputs.structure
        elements = magnets.suspects(structure, espresso.gap_ev(self._job("scf").outputs) or 0)
        self.ctx.magnet_check = magnets.check_of(folder) if elements else None
        if not elements or self.ctx.magnet_check:
            return False
        check = self._scf_again("magnet_check", lambda keys: magnets.with_moments(keys, structure, elements))
        check.base.extras.set(magnets.TESTED_EXTRA, folder.uuid)
        return True

    def _verdict_of_magnet_check(self) -> ExitCode | None:
        check = self.ctx.get("magnet_check")
        if not (check and check.is_finished_ok and (verdict := magnets.Verdict.of(check, self._job("scf"))).is_magnet):
            return None
        found = f"pw.x finds {verdict.moment:.1f} Bohr magnetons, and an energy {verdict.gain_ev:.2f} eV lower"
        return self.fail("ERROR_MAGNET", f"with spin, {found}")

    def _scf_again(self, label: str, change: Callable[[dict[str, Any]], dict[str, Any]]) -> orm.ProcessNode:
        """Launch the scf with changed parameters, and wait for it."""
        inputs = self._pw_inputs("scf")
        inputs["pw"]["parameters"] = orm.Dict(change(inputs["pw"]["parameters"].get_dict()))
        node = self.submit(PwBaseWorkChain, **inputs | called(label))
        self.to_context(**{label: node})
        return node

    def _fix_window(self) -> None:
        """Note the parameters of the stages that take the window, which the bands of the nscf may narrow."""
        for name in (name for name, stage in ENGINE_STAGES.items() if stage.takes_window):
            if name in self.ctx.folders:
                self.ctx.parameters[name] = self._job(name).inputs.parameters
            elif name in self.inputs and "window" in self.inputs:
                given = self.inputs[name].parameters
                self.ctx.parameters[name] = narrowed(given, self.inputs.window, self.ctx.folders["nscf"])
            elif name in self.inputs:
                self.ctx.parameters[name] = self.inputs[name].parameters

    def _side_by_side(self, waiting: list[str]) -> list[str]:
        """The first of the engine's waiting stages, and those that need none of the others and have a queue."""
        # Without a queue, two jobs at once would each take all the cores.
        free = [name for name in waiting[1:] if not ENGINE_STAGES[name].needs & set(waiting) and self.has_queue(name)]
        return waiting[:1] + free

    def _pw_inputs(self, stage: str) -> dict[str, Any]:
        given = self.exposed_inputs(PwBaseWorkChain, stage, agglomerate=False)
        parent = {"parent_folder": self.ctx.folders["scf"]} if STAGES[stage].kind == "nscf" else {}
        inputs = {**given, "pw": {**given.pw, "structure": self.inputs.structure, **parent}}
        if STAGES[stage].follows_window and "window" in self.inputs:
            return espresso.with_bands(inputs, self.ctx.parameters["kernel"]["bands"][1])
        return inputs

    def _run(self, stage: str, process: Any, physics: dict[str, Any], inputs: dict[str, Any]) -> None:
        """Launch the process with `inputs`, unless a reusable folder was made with the same `physics`."""
        candidates = self.inputs.get("reusable", {}).values() if stage in REPLACEABLE_STAGES else ()
        if folder := reuse.equal_stage(candidates, stage, physics, bool(self.inputs.get("accept_outdated"))):
            self.report(f"{stage}: reusing job {lineage.job_of(folder).pk}")
            self._keep(stage, folder)
            return
        inputs["metadata"] = {**inputs.get("metadata", {}), "call_link_label": stage}
        node = self.submit(process, **inputs)
        self.report(f"{stage}: launched {node.process_label}<{node.pk}>")
        self.ctx.running.append(stage)
        self.to_context(**{stage: node})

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
        self.ctx.unchecked += [stage] if stage in PW_STAGES else []
        self.out(f"summaries.{stage}", self._job(stage).outputs.output_parameters)
        if stage in REUSABLE_STAGES:
            self.out(f"folders.{stage}", folder)
        if stage in ENGINE_STAGES and ENGINE_STAGES[stage].view:
            self.out(stage, self._job(stage).outputs.table)
        for view in ENGINE_STAGES[stage].named_views if stage in ENGINE_STAGES else ():
            if view.content in self._job(stage).outputs:
                found = self._job(stage).outputs[view.content]
                self.out(view.content, dict(found) if isinstance(found, Mapping) else found)

    def _import_quasiparticles(self) -> ExitCode | None:
        given = self.inputs.get("imported")
        if not given or "imported" in self.ctx:
            return None
        pw = self._job("fine_nscf" if "fine_nscf" in self.ctx.folders else "nscf").outputs
        ground_state = self.inputs.structure, pw.output_band, pw.output_parameters
        table, node = import_quasiparticles.run_get_node(
            given.file, *ground_state, self.ctx.parameters["kernel"], given.extend, **called("quasiparticles")
        )
        self.ctx.imported = table
        return self.fail("ERROR_QUASIPARTICLE_FILE", str(node.exit_message)) if node.exit_status else None

    def _refuse_metal(self, run: orm.ProcessNode) -> ExitCode | None:
        reason = metals.refusal(run, self.inputs.structure)
        return self.fail("ERROR_METAL", reason) if reason else None
