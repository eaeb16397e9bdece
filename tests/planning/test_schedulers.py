"""From a case file to the job scripts of each scheduler that AiiDA ships. Nothing is submitted."""

import json
import uuid
from importlib.metadata import distribution

import pytest
from aiida import orm
from aiida.common.folders import Folder
from aiida.engine.utils import instantiate_process
from aiida.manage import get_manager
from aiida.plugins import CalculationFactory

from aiida_tdbse.cli.case import launch
from aiida_tdbse.cli.case.file import read_case
from aiida_tdbse.planning.schedulers import with_twice_the_memory
from tests.support.samples import write_case

SHIPPED = distribution("aiida-core").entry_points.select(group="aiida.schedulers").names
JOBS = {"queue": "short", "account": "p12", "wall_hours": 1.5, "memory_gb": 8.589934592, "directives": ["-x 'a b'"]}
STAGES = {
    "nscf": {"machines": 2, "ranks_per_machine": 3},
    "g0w0": {"machines": 2, "ranks_per_machine": 2, "threads": 1},
}
# For all jobs; for pw.x on 2 × 3 ranks; for the engine on 4 threads; and for the engine on 2 × 2 ranks.
LINES = {
    "core.direct": ([], [], ["export OMP_NUM_THREADS=4"], []),
    "core.slurm": (
        ["#SBATCH --partition=short", "#SBATCH --time=01:30:00", "#SBATCH --mem=8192", "#SBATCH -x 'a b'"],
        ["#SBATCH --nodes=2", "#SBATCH --ntasks-per-node=3", "#SBATCH --cpus-per-task=1"],
        ["#SBATCH --nodes=1", "#SBATCH --ntasks-per-node=1", "#SBATCH --cpus-per-task=4"],
        ["#SBATCH --nodes=2", "#SBATCH --ntasks-per-node=2", "#SBATCH --cpus-per-task=1"],
    ),
    "core.pbspro": (
        ["#PBS -q short", "#PBS -A p12", "#PBS -l walltime=01:30:00", "#PBS -x 'a b'"],
        ["#PBS -l select=2:mpiprocs=3:ncpus=3:mem=8388608kb", "export OMP_NUM_THREADS='1'"],
        ["#PBS -l select=1:mpiprocs=1:ncpus=4:mem=8388608kb"],
        ["#PBS -l select=2:mpiprocs=2:ncpus=2:mem=8388608kb"],
    ),
    "core.torque": (
        ["#PBS -q short", "#PBS -A p12", "#PBS -x 'a b'"],
        ["#PBS -l nodes=2:ppn=3,walltime=01:30:00,mem=8388608kb"],
        ["#PBS -l nodes=1:ppn=4,walltime=01:30:00,mem=8388608kb"],
        ["#PBS -l nodes=2:ppn=2,walltime=01:30:00,mem=8388608kb"],
    ),
    "core.sge": (
        ["#$ -q short", "#$ -P p12", "#$ -l h_rt=01:30:00", "#$ -x 'a b'"],
        ["#$ -pe mpi 6"],
        ["#$ -pe smp 4", "#$ -l mem_free=2048M"],
        ["#$ -pe mpi 4", "#$ -l mem_free=4096M"],
    ),
    "core.lsf": (
        ["#BSUB -q short", "#BSUB -P p12", "#BSUB -W 01:30", '#BSUB -R "rusage[mem=8192MB/host]"', "#BSUB -x 'a b'"],
        ["#BSUB -n 6", '#BSUB -R "span[ptile=3]"'],
        ["#BSUB -n 4", '#BSUB -R "span[hosts=1]"'],
        ["#BSUB -n 4", '#BSUB -R "span[ptile=2]"'],
    ),
}


@pytest.fixture
def builder_on(profile, tmp_path):
    def make(scheduler, launcher=("mpirun", "-np"), **keys):
        host = orm.Computer(uuid.uuid4().hex, "localhost", "", "core.local", scheduler, str(tmp_path)).store()
        host.set_mpirun_command([*launcher, "{tot_num_mpiprocs}"])
        host.configure()
        codes = {
            name: orm.InstalledCode(host, f"/opt/{name}", label=name).store().full_label for name in ("pw", "engine")
        }
        case = read_case(write_case(tmp_path, codes=codes, **keys))
        jobs = launch.jobs_for(case, cores=4)
        return launch.builder_for(case, launch.study_of(case, jobs), jobs)

    return make


@pytest.fixture
def written(tmp_path):
    """The lines of a stage's job script, and the engine's threads."""

    def write(builder, stage):
        folder, inputs = tmp_path / uuid.uuid4().hex, builder._inputs(prune=True)
        folder.mkdir()
        if stage.endswith("scf"):
            job = CalculationFactory("quantumespresso.pw")
            ports = inputs[stage]["pw"] | {"structure": builder.structure, "kpoints": inputs[stage]["kpoints"]}
            if stage != "scf":
                ports["parent_folder"] = orm.RemoteData("/scf", computer=ports["code"].computer)
        else:
            job, ports = CalculationFactory(f"tdbse.{stage}"), inputs[stage]
            ports |= {each.port: orm.RemoteData("/a", computer=ports["code"].computer) for each in job.parents}
        instantiate_process(get_manager().create_runner(communicator=None), job, **ports).presubmit(Folder(str(folder)))
        threads = None if stage.endswith("scf") else json.loads((folder / "input.json").read_text())["threads"]
        return (folder / "_aiidasubmit.sh").read_text().splitlines(), threads

    return write


def launcher_of(lines):
    (line,) = (line for line in lines if "'/opt/" in line)
    return line.partition("'/opt/")[0].replace("'", "").strip()


@pytest.mark.parametrize("scheduler", sorted(SHIPPED))
def test_each_scheduler_gets_the_cores_that_the_job_uses(builder_on, written, scheduler):
    builder, (common, *own) = builder_on(scheduler, jobs=JOBS, stages=STAGES), LINES[scheduler]
    expected = {"nscf": ("mpirun -np 6", None), "screening": ("", 4), "g0w0": ("mpirun -np 4", 1)}
    for (stage, launch_and_threads), own_lines in zip(expected.items(), own, strict=True):
        lines, threads = written(builder, stage)
        assert {*common, *own_lines} <= set(lines), "\n".join(lines)
        assert (launcher_of(lines), threads) == launch_and_threads
        assert not [line for line in lines if "SRUN" in line or line.startswith(("#BSUB -M", "#BSUB -G"))]


@pytest.mark.parametrize(
    ("scheduler", "line"),
    [
        ("core.slurm", "#SBATCH --mem=16384"),
        ("core.sge", "#$ -l mem_free=4096M"),
        ("core.lsf", '#BSUB -R "rusage[mem=16384MB/host]"'),
    ],
)
def test_twice_the_memory_reaches_the_script(builder_on, written, scheduler, line):
    builder = builder_on(scheduler, jobs=JOBS)
    options = builder.screening.metadata.options
    options._update(with_twice_the_memory(options))
    assert line in written(builder, "screening")[0]


def test_sge_takes_the_sites_environments_and_only_pw_spreads_its_threads(builder_on, written):
    stages = {"scf": {"machines": 2, "ranks_per_machine": 1, "threads": 2, "parallel_env": "orte"}}
    builder = builder_on("core.sge", jobs={"parallel_env": "shm"}, stages=stages)
    lines, _ = written(builder, "scf")
    assert {"#$ -pe orte 4", "export OMP_NUM_THREADS='1'"} <= set(lines)
    assert builder.propagation.metadata.options.resources == {"parallel_env": "shm", "tot_num_mpiprocs": 4}
    with pytest.raises(ValueError, match="ranks of the kernel stage cannot have 2 threads"):
        builder_on("core.sge", stages={"kernel": {"ranks_per_machine": 2, "threads": 2}})


def test_lsf_gives_each_rank_its_cores(builder_on, written):
    builder = builder_on("core.lsf", jobs={"machines": 2, "ranks_per_machine": 2, "threads": 3})
    lines, threads = written(builder, "kernel")
    assert {"#BSUB -n 4", '#BSUB -R "span[ptile=2] affinity[core(3)]"'} <= set(lines)
    assert (launcher_of(lines), threads) == ("mpirun -np 4", 3)
    assert builder.propagation.metadata.options.resources == {"tot_num_mpiprocs": 6}


def test_srun_is_told_the_cores_of_a_rank(builder_on, written):
    jobs = {"ranks_per_machine": 2, "threads": 3}
    builder = builder_on("core.slurm", ("/usr/bin/srun", "-n"), jobs=jobs)
    assert "export SRUN_CPUS_PER_TASK=3" in written(builder, "kernel")[0]
    assert {"export SRUN_CPUS_PER_TASK='3'", "export OMP_NUM_THREADS='3'"} <= set(written(builder, "scf")[0])
    assert "SRUN" not in "".join(written(builder_on("core.slurm", jobs=jobs), "kernel")[0])


def test_resources_in_the_schedulers_own_words_are_left_alone(builder_on, make_builder):
    engine = builder_on("core.sge").kernel.code
    resources = {"parallel_env": "mine", "tot_num_mpiprocs": 3}
    builder = make_builder(engine=engine, options={"kernel": {"resources": resources}})
    assert (builder.kernel.metadata.options.resources, builder.kernel.metadata.options.withmpi) == (resources, True)
