"""The error and the cost of each protocol: `python benchmarks/protocols.py FOLDER [MATERIAL ...]`.

It runs in the current AiiDA profile on one core, and skips what is done. The best estimate of an energy is that of
`stringent`, plus what a larger basis changes on a small mesh, plus what larger meshes change in a small basis.
"""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from aiida import orm

from aiida_tdbse.cli import launch
from aiida_tdbse.cli.batch import Batch, Material
from aiida_tdbse.cli.case import read_template
from aiida_tdbse.cli.profile import open_profile
from aiida_tdbse.formats.structure import read_structure
from aiida_tdbse.workflows import protocols

EXAMPLE = Path(__file__).parents[1] / "examples" / "materials"
# The smallest mesh with the direct gap on it, and a screening mesh beyond that of `stringent`.
MESHES = {
    "Si.cif": ([2, 2, 2], [6, 6, 6]),
    "C-diamond.vasp": ([2, 2, 2], [8, 8, 8]),
    "SiC.vasp": ([2, 2, 2], [8, 8, 8]),
    "BN-hexagonal.cif": ([3, 3, 2], [9, 9, 2]),
}
LARGER_BASIS = {"cutoff_ry": 90, "band_energy_ev": 240, "screening_cutoff_ry": 18}


def run(folder: Path, name: str, label: str, protocol: str, **overrides: Any) -> tuple[np.ndarray, float]:
    """The direct gap and the first bright exciton, and the seconds of all jobs up to the excitons."""
    case, material = read_template(EXAMPLE / "case.yaml"), Material(name, EXAMPLE / "structures" / name)
    case = replace(case, sources=case.sources.model_copy(update={"protocol": protocol}), overrides=overrides)
    (folder / label).mkdir(parents=True, exist_ok=True)
    Batch(case, launch.jobs_for(case, cores=1), [material], 1, folder / label).run(in_daemon=False)
    jobs = [job for job in material.node.called_descendants if isinstance(job, orm.CalcJobNode)]
    summaries = [job.outputs.output_parameters for job in jobs if job.process_label != "PropagationCalculation"]
    seconds = sum(summary.get("seconds") or summary["wall_time_seconds"] for summary in summaries)
    return np.array([material.row["qp_direct_gap_ev"], material.row["bright_exciton_ev"]]), seconds


def calibrate(folder: Path, name: str) -> None:
    results = {protocol: run(folder, name, protocol, protocol) for protocol in ("fast", "balanced")}
    results["stringent"] = run(folder, name, "stringent", "stringent", fields=[])
    atoms, stringent = read_structure(EXAMPLE / "structures" / name), protocols.load_protocol("stringent")
    small, large = MESHES[name]
    valence_bands = 2 * len(atoms)
    edges = {"fields": [], "bse": {}, "kernel": {"bands": [valence_bands, valence_bands + 1]}}

    def in_basis(label: str, recipe: dict[str, Any]) -> np.ndarray:
        settings = protocols.resolve(recipe, {}, atoms, valence_bands)
        screening = settings.screening.model_dump(include={"bands", "cutoff_ry", "terminator"})
        dft = {"cutoff_ry": recipe["cutoff_ry"], "kmesh": small}
        return run(folder, name, label, "stringent", dft=dft, screening=screening, **edges)[0]

    def on_mesh(label: str, mesh: list[int]) -> np.ndarray:
        meshes = {"dft": {"kmesh": [2 * count for count in mesh], "cutoff_ry": 40}, "screening": {"kmesh": mesh}}
        return run(folder, name, label, "fast", **meshes, **edges)[0]

    basis = in_basis("larger-basis", stringent | LARGER_BASIS) - in_basis("basis", stringent)
    mesh = on_mesh("larger-mesh", large) - on_mesh(
        "mesh", protocols.screening_mesh(atoms, stringent["screening_spacing"])
    )
    best = results["stringent"][0] + basis + mesh
    print(f"{name}: gap and exciton {best.round(3)} eV; the basis adds {basis.round(3)}, the mesh {mesh.round(3)}")
    for protocol, (energies, seconds) in results.items():
        print(f"{name}: {protocol:10} off by {(energies - best).round(3)} eV in {seconds:.0f} s", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("materials", nargs="*", metavar="MATERIAL", help=f"any of {', '.join(MESHES)}")
    options = parser.parse_args()
    open_profile(None, create=True)
    for material in options.materials or MESHES:
        calibrate(options.folder, material)
