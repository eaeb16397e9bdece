"""What all jobs of the engine share."""

import inspect
import json
from collections.abc import Mapping
from pathlib import PurePosixPath
from typing import Any, ClassVar, NamedTuple

from aiida import orm
from aiida.common import CalcInfo, CodeInfo
from aiida.common.folders import Folder
from aiida.common.lang import classproperty
from aiida.engine import CalcJob, CalcJobProcessSpec
from aiida.engine.processes.calcjobs.calcjob import validate_calc_job
from pydantic.fields import FieldInfo

from ... import __version__
from ...engine.errors import EngineError
from ...engine.revisions import FIRST, REVISIONS
from ...engine.stages import INPUTS
from ..validation import validator
from .revisions import revision_of

INPUT_FILE = "input.json"
LOG_FILE = "engine.log"
# The engine stops this share of the wall time before its end, within these limits.
WALL_MARGIN_SHARE = 0.05
LEAST_WALL_MARGIN_SECONDS = 20
MOST_WALL_MARGIN_SECONDS = 600
# A job's exit status is this plus the status that `engine.errors` writes out for the error.
ENGINE_ERRORS_FROM = 320


class Parent(NamedTuple):
    """A file that stays in the folder of an earlier job: its port, its key in the engine's input, its path there."""

    port: str
    key: str
    path: str
    help: str
    required: bool = True

    @property
    def stage(self) -> str:
        """The stage that wrote the file."""
        return self.port.removesuffix("_folder")


WAVEFUNCTIONS = Parent("nscf_folder", "save_folder", "out/aiida.save", "Folder of the pw.x run with the empty bands.")
RESTART = Parent("restart_folder", "restart_folder", "", "Folder of a stopped job, to go on from.", required=False)


def class_name(stage: str, ending: str) -> str:
    """The name of a class for this stage, such as `G0w0Calculation`."""
    return "".join(word.capitalize() for word in stage.split("_")) + ending


def _parent(key: str, field: FieldInfo) -> Parent:
    """The parent for a key `NAME_file` of the engine's input."""
    stage = key.removesuffix("_file")
    help = f"Folder of the {stage} job. {field.description or ''}".strip()
    return Parent(f"{stage}_folder", key, f"{stage}.h5", help, field.is_required())


class EngineCalculation(CalcJob):
    """`tdbse-engine`, as one threaded process or, with the option `withmpi`, as several.

    A subclass names its `stage` and adds its outputs. All else follows from the engine's input for that stage.
    """

    stage: ClassVar[str]
    parser: ClassVar[str | None] = None  # without it, `tdbse.STAGE`

    @classproperty
    def parameters_model(cls) -> Any:
        """The model of the port `parameters`."""
        return INPUTS[cls.stage].model_fields["parameters"].annotation

    @classproperty
    def parents(cls) -> tuple[Parent, ...]:
        """The files of earlier stages that the job links to."""
        fields = INPUTS[cls.stage].model_fields
        files = [_parent(key, field) for key, field in fields.items() if key.endswith("_file")]
        return (WAVEFUNCTIONS, *files) if WAVEFUNCTIONS.key in fields else tuple(files)

    @classproperty
    def supports_mpi(cls) -> bool:
        """Whether several ranks can share the work."""
        return "mpi" in INPUTS[cls.stage].model_fields

    @classproperty
    def CACHE_VERSION(cls) -> int | None:  # type: ignore[override]
        """The method's revision, for AiiDA's hash. The first is left out, so that the oldest jobs still match."""
        return None if REVISIONS[cls.stage] == FIRST else REVISIONS[cls.stage]

    @classmethod
    def define(cls, spec: CalcJobProcessSpec) -> None:  # type: ignore[override]
        """Add the stage's parameters and parents, and an exit code for each error of the engine."""
        super().define(spec)
        model = cls.parameters_model
        spec.input("parameters", valid_type=orm.Dict, validator=validator(model), help=f"Keys of `{model.__name__}`.")
        for parent in (*cls.parents, RESTART):
            spec.input(parent.port, valid_type=orm.RemoteData, required=parent.required, help=parent.help)
        spec.input("threads", valid_type=orm.Int, required=False, help="Fewer threads than cores, to save memory.")
        spec.input("metadata.options.parser_name", valid_type=str, default=cls.parser or f"tdbse.{cls.stage}")
        spec.input("metadata.options.output_filename", valid_type=str, default=LOG_FILE)
        spec.input("metadata.options.input_filename", valid_type=str, default=INPUT_FILE)
        spec.inputs.validator = cls.validate_inputs
        spec.output("output_parameters", valid_type=orm.Dict, help="The engine's summary.")
        spec.default_output_node = "output_parameters"

        spec.exit_code(300, "ERROR_NO_RESULTS", "The engine stopped without results or a reason.", True)
        spec.exit_code(301, "ERROR_UNREADABLE_RESULTS", "The retrieved results are damaged.", True)
        errors: list[type[EngineError]] = [EngineError, *EngineError.__subclasses__()]
        for error in errors:
            meaning = "The engine failed in another way." if error is EngineError else inspect.getdoc(error)
            spec.exit_code(ENGINE_ERRORS_FROM + error.status, f"ERROR_{error.label}", str(meaning), True)

    @classmethod
    def validate_inputs(cls, inputs: Any, namespace: Any) -> str | None:
        """The reason to refuse the inputs, if there is one."""
        computer = getattr(inputs.get("code"), "computer", None)
        for parent in cls.parents:
            if computer and parent.port in inputs and inputs[parent.port].computer.uuid != computer.uuid:
                where = inputs[parent.port].computer.label
                return f"`{parent.port}` is on {where}, but the code is on {computer.label}; use a code on {where}"
        if not cls.supports_mpi and inputs.get("metadata", {}).get("options", {}).get("withmpi"):
            return f"the {cls.stage} stage runs on the threads of one process; leave out the option `withmpi`"
        return validate_calc_job(inputs, namespace)

    def stage_input(self) -> dict[str, Any]:
        """The engine's input, without the parents' files and the threads."""
        return {"parameters": self.inputs.parameters.get_dict()}

    def prepare_for_submission(self, folder: Folder) -> CalcInfo:
        """Write the engine's input, and link the parents' files."""
        options = self.inputs.metadata.options
        with_mpi = bool(options.get("withmpi"))
        threads = self.inputs.threads.value if "threads" in self.inputs else threads_of(options)
        content = {**self.stage_input(), "threads": threads, "engine_version": __version__}
        # An engine that knows no revisions has the first: it runs without this key, and refuses it.
        if (revision := revision_of(self.node)) != FIRST:
            content["revision"] = revision
        if with_mpi:
            content["mpi"] = True
        if wall := options.get("max_wallclock_seconds"):
            margin = max(WALL_MARGIN_SHARE * wall, LEAST_WALL_MARGIN_SECONDS)
            content["max_seconds"] = wall - min(margin, MOST_WALL_MARGIN_SECONDS, wall / 2)
        job = CalcInfo()
        variables = srun_environment(self.node.computer, options)
        job.prepend_text = "\n".join(f"export {name}={value}" for name, value in variables.items())
        job.remote_symlink_list = []
        for parent in (*self.parents, RESTART):
            if parent.port in self.inputs:
                # A folder of their own keeps the links apart from every name that the engine writes.
                content[parent.key] = f"parents/{PurePosixPath(parent.path).name or 'restart'}"
                remote = self.inputs[parent.port]
                source = PurePosixPath(folder_path(remote), remote.base.attributes.get("save_folder", parent.path))
                job.remote_symlink_list.append((remote.computer.uuid, str(source), content[parent.key]))
        with folder.open(options.input_filename, "w") as file:
            json.dump(content, file)

        command = CodeInfo()
        command.code_uuid = self.inputs.code.uuid
        command.cmdline_params = [self.stage, options.input_filename]
        command.stdout_name = options.output_filename
        command.join_files = True
        command.withmpi = with_mpi
        job.codes_info = [command]
        job.retrieve_list = [f"{self.stage}-results.h5", f"{self.stage}-error.json", options.output_filename]
        return job


def folder_path(folder: orm.RemoteData) -> str:
    """Where a job's files are now: in its folder or, once that is cleaned, in its stash."""
    outputs = folder.creator.outputs if folder.is_cleaned and folder.creator else {}
    if "remote_stash" in outputs and isinstance(outputs["remote_stash"], orm.RemoteStashFolderData):
        return outputs["remote_stash"].target_basepath
    return folder.get_remote_path()


def ranks_per_machine(options: Mapping[str, Any]) -> int:
    """The ranks on each machine, or all of them if the resources name no machines."""
    resources = options["resources"]
    total = resources.get("tot_num_mpiprocs") or 1
    return resources.get("num_mpiprocs_per_machine") or -(-total // (resources.get("num_machines") or 1))


def threads_of(options: Mapping[str, Any]) -> int:
    """The cores that each process of the job holds."""
    resources, ranks = options["resources"], ranks_per_machine(options)
    cores = resources.get("num_cores_per_machine") or ranks * (resources.get("num_cores_per_mpiproc") or 1)
    return max(cores // ranks, 1) if options.get("withmpi") else cores


def srun_environment(computer: orm.Computer | None, options: Mapping[str, Any]) -> dict[str, str]:
    """From Slurm 22.05 to 23.11, srun does not inherit `--cpus-per-task`, and a rank's threads would share one core.

    Other launchers must not get the variable: mpirun starts one task on each machine by srun, for all of its ranks.
    """
    launcher = computer.get_mpirun_command() if computer and options.get("withmpi") else []
    if any(PurePosixPath(word).name == "srun" for word in launcher) and threads_of(options) > 1:
        return {"SRUN_CPUS_PER_TASK": str(threads_of(options))}
    return {}
