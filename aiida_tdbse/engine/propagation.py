"""The propagation stage: sorts runs into batches, and writes their traces."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from . import storage, units
from .bands import gaps_ev
from .batch import Batch, Trace
from .damping import damping_warnings
from .errors import InvalidInput, UnstableGroundState, UnstablePropagation
from .fields import Drive
from .kernel_file import Kernel
from .meanfield import mean_field, require_stable
from .parameters.fields import LaserField
from .parameters.stages import CorrectionTable, PropagationParameters, Scissor
from .quasiparticles import quasiparticle_energies
from .results import create_results
from .sector import Sector, operations_leaving
from .tasks import Job, report_progress
from .timestep import TimeGrid, time_grid


def window_gaps_ev(kernel: Kernel, energies_kn: np.ndarray) -> dict[str, float]:
    window = kernel.window
    gaps = gaps_ev(energies_kn[:, window.nominal], window.valence_bands - window.start, "qp")
    if gaps["qp_gap_ev"] <= 0:
        raise UnstableGroundState(
            f"the quasiparticle energies close the gap ({gaps['qp_gap_ev']:.3f} eV). Check the scissor or the table."
        )
    return gaps


def run_propagation(
    kernel: Kernel,
    quasiparticles: Scissor | CorrectionTable | Path,
    parameters: PropagationParameters,
    runs: Mapping[str, Sequence[LaserField]],
    job: Job,
) -> None:
    """An unstable run raises an error only after the others have been written."""
    energies_kn = quasiparticle_energies(quasiparticles, kernel.geometry, kernel.window)
    gaps = window_gaps_ev(kernel, energies_kn)
    drives = {label: Drive(fields, parameters.duration_fs) for label, fields in runs.items()}
    # Each run keeps its own step, so its result does not depend on the company it travels in.
    batches: dict[tuple[int, ...], dict[TimeGrid, list[str]]] = defaultdict(lambda: defaultdict(list))
    for label, drive in drives.items():
        if any(kick.time_fs >= parameters.duration_fs for kick in drive.kicks):
            raise InvalidInput(f"a kick comes after the run's end at {parameters.duration_fs} fs. Raise duration_fs.")
        operations = operations_leaving(kernel.geometry, drive.directions)
        batches[operations][time_grid(kernel, energies_kn, drive, parameters)].append(label)

    traces: dict[str, Trace] = {}
    unstable: dict[str, float] = {}
    done, total = 0, len(parameters.levels) * sum(grid.samples for grids in batches.values() for grid in grids)
    for operations, grids in batches.items():
        sector = Sector(kernel, operations)
        for level in parameters.levels:
            field = mean_field(sector, level, job.threads)
            if level == "bse":
                require_stable(sector, field, sector.differences(energies_kn), level)
            for grid, labels in grids.items():
                batch = Batch(sector, field, energies_kn, [drives[label] for label in labels], grid, parameters)
                for samples in batch.propagate():
                    report_progress(done + samples, total)
                done += grid.samples
                for run, label in enumerate(labels):
                    if batch.stable[run]:
                        traces[f"{level}/{label}"] = trace = batch.trace(run)
                        trace.summary["level"] = level
                    else:
                        unstable[f"{level}/{label}"] = grid.step_fs * 1000

    warnings = damping_warnings(parameters) + [text for trace in traces.values() for text in trace.summary["warnings"]]
    summary = {
        **gaps,
        "cell_volume_a3": kernel.geometry.crystal.volume * units.BOHR_ANGSTROM**3,
        "valence_bands": kernel.window.valence_bands,
        "unstable_steps_as": unstable,
        "warnings": list(dict.fromkeys(warnings)),
    }
    with create_results(job.folder, "propagation", summary) as file:
        file.create_group("traces")
        for name, trace in traces.items():
            group = file.create_group(f"traces/{name}")
            storage.put_summary(group, trace.summary)
            for dataset, (values, unit) in trace.arrays.items():
                storage.put(group, dataset, values, unit)
    if unstable:
        raise UnstablePropagation(
            f"the occupations of {', '.join(unstable)} left [0, 1]. "
            f"Give a step_as below {min(unstable.values()) / 2:g}, or a weaker field."
        )
