"""The stages of this installation beside those of another, on the same parents and in turn.

    python benchmarks/beside.py PYTHON PSEUDOS WORK [NAME ...]

PYTHON is that of the other installation. PSEUDOS is a folder with the scalar files of the default family or, for MoS2,
with the relativistic ones. Si and LiF have the default window and mesh, and MoS2 those of examples/mos2. A
propagation lasts 10 fs unless `--duration` says otherwise. The times include the start of each process.
Run each installation's demo first, so that they do not include the compilation of its loops.
"""

import argparse
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import ase.build
import ase.io
import numpy as np
import speed
from harness import Measured, run_stage
from study import Run

from aiida_tdbse.cli.computers.profile import open_scratch_profile
from aiida_tdbse.engine.analysis.spectrum import dielectric_tensor_of_poles
from aiida_tdbse.engine.parameters.propagation import SpectrumParameters
from aiida_tdbse.planning.runs import dump
from aiida_tdbse.planning.stages import parameters

PULSE = {
    "kind": "gaussian",
    "direction": [1, 0, 0],
    "minor_direction": [0, 1, 0],
    "ellipticity": -1,
    "photon_ev": 2.04,
    "sigma_fs": 1.25,
    "center_fs": 5,
    "fluence_mj_cm2": 0.0001,
}
# The structure, the scissor in eV, and further sections of the case. The layer's screening is small, since the cost
# of its pulse does not depend on that.
CASES: dict[str, tuple[ase.Atoms, float, dict[str, Any]]] = {
    "Si": (ase.build.bulk("Si", a=5.431), 0.7, {"bse": {}}),
    "LiF": (ase.build.bulk("LiF", "rocksalt", a=4.026), 4.5, {"bse": {}}),
    "MoS2": (
        ase.io.read(Path(__file__).parents[1] / "examples" / "mos2" / "MoS2.xyz"),
        0.9,
        {
            "dft": {"spin_orbit": True, "cutoff_ry": 40, "kmesh": [48, 48, 1], "interpolate": True},
            "screening": {"kmesh": [6, 6, 1], "bands": 60, "cutoff_ry": 3},
            "propagation": {"dephasing_fs": 50, "dephasing_form": "oscillating"},
            "fields": [PULSE],
        },
    ),
}


def compare(title: str, run: Callable[[str, str], list[Measured]], result: Callable[[Measured], np.ndarray]) -> None:
    """`run` takes the name of a folder and an interpreter. The results are compared as Σ|difference| / Σ|value|."""
    ours, theirs = run("this", sys.executable), run("other", options.python)
    here, there = (sum(stage.seconds for stage in stages) for stages in (ours, theirs))
    distance = abs(result(ours[-1]) - result(theirs[-1])).sum() / abs(result(theirs[-1])).sum()
    print(
        f"{title:32}{here:7.1f} s against {there:7.1f} s: {there / here:5.2f} times; off by {distance:.1e}", flush=True
    )


def absorption(run: Measured) -> np.ndarray:
    energies_ev, strengths = run.arrays("excitons/bse", "pole_energies_ev", "pole_strengths")
    settings = SpectrumParameters(max_ev=run.summary["qp_direct_gap_ev"] + 4)
    return dielectric_tensor_of_poles(energies_ev, strengths, 1, settings)[:, 0, 0].imag


def crystal(name: str) -> None:
    atoms, scissor_ev, sections = CASES[name]
    sections |= {"quasiparticles": {"method": "scissor", "scissor_ev": scissor_ev}}
    study = Run.of(options.work / name, atoms, options.pseudos, "balanced", **sections).up_to_g0w0()
    # A patch would add to the work of one side only, and change its result.
    kernel = study.kernel({key: value for key, value in parameters.kernel(study.study).items() if key != "edge_patch"})
    print(f"{name} on {kernel.summary['kmesh']}, bands {study.study.settings.kernel.bands}", flush=True)
    settings = study.study.settings
    parents = {"kernel_file": kernel.results.with_name("kernel.h5"), "quasiparticles": {"scissor_ev": scissor_ev}}

    def stage(stage: str, **inputs: Any) -> Callable[[str, str], list[Measured]]:
        return lambda side, python: [run_stage(study.folder / side, stage, python=python, **parents, **inputs)]

    def propagation(duration_fs: float) -> Callable[[str, str], list[Measured]]:
        keys = dump(settings.propagation) | {"duration_fs": duration_fs}
        return stage("propagation", parameters=keys, runs=settings.first_runs())

    def polarization(run: Measured) -> np.ndarray:
        return run.arrays(f"traces/bse/{next(iter(settings.first_runs()))}", "polarization_c_m2")[0]

    if settings.bse:
        compare(f"{name}, excitons", stage("bse", parameters=dump(settings.bse)), absorption)
    compare(f"{name}, {'kick' if settings.bse else 'pulse'}", propagation(options.duration), polarization)


def paper() -> None:
    speed.WORK = options.work
    save_folder = speed.states(speed.PAPER, 60)

    def run(side: str, python: str) -> list[Measured]:
        common = {"repeats": 3, "python": python, "save_folder": save_folder}
        folder = options.work / "paper" / side
        return [
            run_stage(folder, "screening", parameters={"bands": 60, **speed.SCREENING}, **common),
            run_stage(folder, "g0w0", screening_file="screening.h5", parameters={"bands": [7, 10]}, **common),
        ]

    compare("h-BN, screening and G0W0", run, lambda g0w0: g0w0.arrays("/", "qp_ev")[0])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("python")
    parser.add_argument("pseudos", type=Path)
    parser.add_argument("work", type=lambda path: Path(path).resolve())
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of paper, {', '.join(CASES)}; all but MoS2")
    parser.add_argument("--duration", type=float, default=10, help="in fs; a default kick lasts 35")
    options = parser.parse_args()
    os.environ.update(OMPI_ALLOW_RUN_AS_ROOT="1", OMPI_ALLOW_RUN_AS_ROOT_CONFIRM="1")
    open_scratch_profile()
    for name in options.names or ("paper", "Si", "LiF"):
        paper() if name == "paper" else crystal(name)
