"""Puts a job's machines, ranks and threads into the words of its computer's scheduler."""

import math
import re
from collections.abc import Mapping
from typing import Any

from aiida import orm
from aiida.schedulers.datastructures import ParEnvJobResource
from aiida.schedulers.plugins.lsf import LsfScheduler
from aiida.schedulers.plugins.pbspro import PbsproScheduler
from aiida.schedulers.plugins.sge import SgeScheduler
from aiida.schedulers.plugins.slurm import SlurmScheduler
from aiida.schedulers.plugins.torque import TorqueScheduler

from ..calculations.jobs.base import ranks_per_machine, srun_environment, threads_of

DIRECTIVE_MARKS = {
    SlurmScheduler: "#SBATCH",
    PbsproScheduler: "#PBS",
    TorqueScheduler: "#PBS",
    SgeScheduler: "#$",
    LsfScheduler: "#BSUB",
}
# The memory in the directives that this module writes for SGE and LSF.
_BOOKED_MB = re.compile(r"(?<=-l mem_free=)\d+(?=M\b)|(?<=rusage\[mem=)\d+(?=MB/host)")


def counts_machines(options: Mapping[str, Any]) -> bool:
    """Whether the resources are in machines. Those written for SGE or LSF are sent as they are."""
    resources = options["resources"]
    return "num_machines" in resources and not resources.keys() & {"parallel_env", "use_num_machines"}


def for_scheduler(stage: str, job: Mapping[str, Any], is_pw: bool) -> dict[str, Any]:
    """The job's inputs, with options that its scheduler takes. It uses up `parallel_env` and `directives`."""
    job, options = dict(job), dict(job["metadata"]["options"])
    job["metadata"] = {**job["metadata"], "options": options}
    environment, directives = options.pop("parallel_env", None), list(options.pop("directives", ()))
    computer = job["code"].computer
    if computer is None or computer.scheduler_type == "core.direct":
        return job
    scheduler = computer.get_scheduler()
    if counts_machines(options):
        threads = threads_of(options)
        if issubclass(scheduler.job_resource_class, ParEnvJobResource):
            if is_pw and options["withmpi"]:  # pw.x can use each slot as a rank, since its ranks share their data out.
                threads = 1
            elif options["withmpi"] and threads > 1:
                raise ValueError(
                    f"SGE starts one rank in each slot, so the ranks of the {stage} stage cannot have {threads} "
                    "threads each. Give it `threads: 1`, or one machine with `ranks_per_machine: 1`."
                )
            directives = [*_in_slots(options, environment), *directives]
        elif isinstance(scheduler, LsfScheduler):
            directives = [*_in_tasks(options), *directives]
            if not is_pw and options["withmpi"]:  # The resources no longer tell.
                job["threads"] = orm.Int(threads)
        if is_pw:
            # PBS Pro would give each rank as many threads as the machine has cores.
            own = {"OMP_NUM_THREADS": str(threads), **srun_environment(computer, options)}
            options["environment_variables"] = own | options.get("environment_variables", {})
    if isinstance(scheduler, LsfScheduler):
        directives = [*_booked_on_lsf(options), *directives]
    if directives:
        mark = next((mark for kind, mark in DIRECTIVE_MARKS.items() if isinstance(scheduler, kind)), None)
        if mark is None:
            raise ValueError(f"the form of directives for {computer.scheduler_type} is not known; remove `directives`")
        lines = [*(f"{mark} {directive}" for directive in directives), options.get("custom_scheduler_commands")]
        options["custom_scheduler_commands"] = "\n".join(filter(None, lines))
    return job


def _in_slots(options: dict[str, Any], environment: str | None) -> list[str]:
    """SGE gives cores, and the parallel environment decides on which machines. Returns the directives to add."""
    machines = options["resources"]["num_machines"] if options["withmpi"] else 1
    cores = threads_of(options | {"withmpi": False})
    environment = environment or ("smp" if machines == 1 else "mpi")
    options["resources"] = {"parallel_env": environment, "tot_num_mpiprocs": machines * cores}
    # AiiDA leaves the memory out of an SGE script. Where SGE books it, it does so for each slot.
    memory_kb = options.get("max_memory_kb")
    return [f"-l mem_free={math.ceil(memory_kb / 1024 / cores)}M"] if memory_kb else []


def _in_tasks(options: dict[str, Any]) -> list[str]:
    """LSF gives tasks, and a requirement says how they lie. Returns the directives to add."""
    threads, ranks = threads_of(options), ranks_per_machine(options)
    if not options["withmpi"]:
        options["resources"] = {"tot_num_mpiprocs": threads}
        return ['-R "span[hosts=1]"']
    options["resources"] = {"tot_num_mpiprocs": options["resources"]["num_machines"] * ranks}
    cores = f" affinity[core({threads})]" if threads > 1 else ""
    return [f'-R "span[ptile={ranks}]{cores}"']


def _booked_on_lsf(options: dict[str, Any]) -> list[str]:
    """Takes the memory and the account out of the options, and returns the directives to add for them.

    AiiDA would send the first as -M, a limit for each process in the site's own unit, and the second as a user group.
    """
    memory_kb, account = options.pop("max_memory_kb", None), options.pop("account", None)
    booking = [f'-R "rusage[mem={math.ceil(memory_kb / 1024)}MB/host]"'] if memory_kb else []
    return booking + ([f"-P {account}"] if account else [])


def with_twice_the_memory(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options that change if a job asks for twice its memory. Empty if it asks for none."""
    changed = {"max_memory_kb": 2 * options["max_memory_kb"]} if options.get("max_memory_kb") else {}
    lines, count = _BOOKED_MB.subn(lambda booked: str(2 * int(booked[0])), options.get("custom_scheduler_commands", ""))
    return changed | ({"custom_scheduler_commands": lines} if count else {})
