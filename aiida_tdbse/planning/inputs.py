"""From a study to the inputs of its stages."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import psutil
from aiida import orm

from ..calculations.jobs.base import ranks_per_machine, threads_of
from ..engine.crystal.mesh import Mesh
from .finished import lineage
from .runs import dump
from .schedulers import counts_machines, for_scheduler
from .settings import FileMethod, ScissorMethod, WindowLimits
from .stages import costs, espresso
from .study import Study

WALL_SECONDS = 12 * 3600
BATCH_SIZE = 64
DYNAMICS = ("bse", "propagation")
ALL_STAGES = (*lineage.STAGES, *DYNAMICS)


@dataclass(frozen=True)
class Jobs:
    """Where and how the stages run; see `get_builder_from_protocol`."""

    pw_code: orm.AbstractCode | None
    engine_code: orm.AbstractCode
    cores: int = 1
    options: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    codes: Mapping[str, orm.AbstractCode] = field(default_factory=dict)  # of stages that have one of their own

    def __post_init__(self) -> None:
        if unknown := set(self.options) - {"all", *ALL_STAGES}:
            raise ValueError(f"`options` maps a stage, or 'all', to its options; '{unknown.pop()}' is not a stage")

    def of(self, stage: str, ranks: int = 1, threads: int = 1) -> dict[str, Any]:
        """The stage's options. `ranks` and `threads` on one machine serve if they name no resources."""
        resources = {"num_machines": 1, "num_mpiprocs_per_machine": ranks, "num_cores_per_mpiproc": threads}
        defaults = {"resources": resources, "max_wallclock_seconds": WALL_SECONDS}
        return {**defaults, **self.options.get("all", {}), **self.options.get(stage, {})}

    def cores_of(self, stage: str) -> int:
        """The cores of the stage's job, on all of its machines."""
        options = self.of(stage, threads=self.cores)
        machines = 1 if stage in DYNAMICS else options["resources"].get("num_machines", 1)
        return machines * threads_of(options | {"withmpi": False})


def is_this_machine(computer: orm.Computer | None) -> bool:
    """Whether jobs start here, without a queue."""
    return computer is not None and (computer.transport_type, computer.scheduler_type) == ("core.local", "core.direct")


def stage_inputs(study: Study, jobs: Jobs) -> dict[str, Any]:
    """All ports of a workflow but those of its experiment. Raises ValueError if a stage would not fit into memory."""
    settings, method = study.settings, study.settings.quasiparticles
    inputs: dict[str, Any] = {
        **_ground_state(study, jobs),
        "screening": _engine(jobs, "screening", dump(settings.screening, "kmesh")),
        "kernel": _engine(jobs, "kernel", _kernel_parameters(study)),
    }
    if isinstance(method, ScissorMethod):
        inputs["scissor"] = orm.Dict(dump(method, "method"))
    elif isinstance(method, FileMethod):
        inputs["imported"] = {
            "file": orm.SinglefileData(Path(method.file).absolute()),
            "extend": orm.Bool(method.extend),
        }
    else:
        inputs["g0w0"] = _engine(jobs, "g0w0", {"bands": list(settings.kernel.bands), **dump(method, "method")})
    if settings.kernel.limits:
        inputs["window"] = orm.Dict(settings.kernel.limits)
    if settings.bse:
        inputs["bse"] = _engine(jobs, "bse", dump(settings.bse))
    if settings.propagates:
        inputs["propagation"] = _engine(jobs, "propagation", dump(settings.propagation))
    inputs = {stage: values for stage, values in inputs.items() if stage not in study.finished}
    _require_memory(study, inputs)
    for stage in inputs.keys() & ALL_STAGES:
        if stage in lineage.PW_STAGES:
            inputs[stage]["pw"] = for_scheduler(stage, inputs[stage]["pw"], is_pw=True)
        else:
            inputs[stage] = for_scheduler(stage, inputs[stage], is_pw=False)
    spectrum = orm.Dict(dump(settings.spectrum, "tensor"))
    return {
        **inputs,
        "structure": study.structure,
        "spectrum": spectrum,
        **({"finished": study.finished} if study.finished else {}),
    }


def _kernel_parameters(study: Study) -> dict[str, Any]:
    settings = study.settings
    parameters = dump(settings.kernel, *WindowLimits.model_fields)
    if settings.kernel.mesh_tolerance:
        return parameters | {"broadening_ev": settings.spectrum.broadening_ev}
    del parameters["most_kpoints"]
    return parameters | ({"kmesh": list(settings.dft.kmesh)} if settings.dft.interpolate else {})


def _ground_state(study: Study, jobs: Jobs) -> dict[str, Any]:
    dft, settings = study.settings.dft, study.settings
    plans = {
        "scf": (espresso.scf_parameters(dft, study.valence_bands, len(study.structure.sites)), study.screening_mesh),
        "nscf": (espresso.nscf_parameters(dft, settings.screening.bands), study.screening_mesh),
        "fine_nscf": (espresso.nscf_parameters(dft, settings.kernel.bands[1]), study.kernel_mesh),
    }
    done = {*study.finished, *(["scf"] if study.finished else [])}
    if not study.needs_fine_nscf:
        done.add("fine_nscf")
    return {stage: _pw(study, jobs, stage, *plan) for stage, plan in plans.items() if stage not in done}


def _pw(study: Study, jobs: Jobs, stage: str, parameters: dict[str, Any], mesh: Mesh) -> dict[str, Any]:
    if (code := jobs.codes.get(stage, jobs.pw_code)) is None:
        raise ValueError(f"the {stage} stage has yet to run, so a pw.x code is needed")
    with_mpi, most_pools = code.with_mpi is not False, espresso.most_pools(study.structure, mesh)
    options = {"withmpi": with_mpi} | jobs.of(stage, ranks=min(jobs.cores, most_pools) if with_mpi else 1)
    ranks = _ranks(options) if options["withmpi"] else 1
    job = {
        "code": code,
        "pseudos": {kind: study.pseudos[kind] for kind in study.structure.get_kind_names()},
        "parameters": orm.Dict(parameters),
        "parallelization": orm.Dict({"npool": max(n for n in range(1, most_pools + 1) if ranks % n == 0)}),
        "metadata": {"options": options},
    }
    return {"pw": job, "kpoints": espresso.mesh(mesh.size, mesh.shift), "max_iterations": orm.Int(3)}


def _engine(jobs: Jobs, stage: str, parameters: dict[str, Any]) -> dict[str, Any]:
    options = jobs.of(stage, threads=jobs.cores)
    if stage not in DYNAMICS:
        options.setdefault("withmpi", _ranks(options) > 1)
    elif counts_machines(options):
        # One process with all the cores of one machine, whatever the other stages share by MPI.
        cores = threads_of(options | {"withmpi": False})
        options["resources"] = {"num_machines": 1, "num_mpiprocs_per_machine": 1, "num_cores_per_mpiproc": cores}
        options["withmpi"] = False
    return {
        "code": jobs.codes.get(stage, jobs.engine_code),
        "parameters": orm.Dict(parameters),
        "metadata": {"options": options},
    }


def _ranks(options: Mapping[str, Any]) -> int:
    resources = options["resources"]
    return resources.get("tot_num_mpiprocs") or resources.get("num_machines", 1) * ranks_per_machine(options)


def _require_memory(study: Study, inputs: Mapping[str, Any]) -> None:
    jobs = {stage: inputs[stage].get("pw", inputs[stage]) for stage in ALL_STAGES if stage in inputs}
    threads = max((threads_of(job["metadata"]["options"]) for job in jobs.values()), default=1)
    for stage, cost in costs.estimate(study, threads, BATCH_SIZE).items():
        options = jobs[stage]["metadata"]["options"]
        # The ranks of pw.x share their data out, and those of the engine each hold all of it.
        processes = ranks_per_machine(options) if stage not in lineage.PW_STAGES and options.get("withmpi") else 1
        if options.get("max_memory_kb"):
            costs.require_memory(study, stage, cost, processes, 1024 * options["max_memory_kb"], "its job")
        if is_this_machine(jobs[stage]["code"].computer):
            costs.require_memory(study, stage, cost, processes, psutil.virtual_memory().total, "this machine")
