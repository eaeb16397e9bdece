"""Time, memory and error of a finished default run's kernel and BSE on other meshes.

    python benchmarks/dense_mesh.py RESULTS FOLDER 12 18 28 42

RESULTS is the output folder of `aiida-tdbse run`, whose profile must be the active one and whose jobs ran on this
machine. Each number is the count along the first axis. The last mesh is the reference for the true errors.
"""

import argparse
import json
from pathlib import Path

import h5py
import numpy as np
from aiida import load_profile, orm
from harness import run_stage

from aiida_tdbse.engine.analysis.mesh_error import TransitionTable, binding_error_ev, screening_of, self_attraction_ev
from aiida_tdbse.engine.analysis.spectrum import dielectric_tensor_of_poles
from aiida_tdbse.engine.parameters.propagation import SpectrumParameters


def measure(workflow: orm.WorkChainNode, summary: dict, folder: Path, count: int, threads: int) -> dict:
    """One mesh, with the workflow's other parameters. What has been measured before is read again."""
    if (folder / "row.json").exists():
        return json.loads((folder / "row.json").read_text())
    paths = {stage: Path(each.get_remote_path()) for stage, each in workflow.outputs.folders.items()}
    size = [round(count * n / summary["kmesh"][0]) if n > 1 else 1 for n in summary["kmesh"]]
    parameters = workflow.outputs.folders.kernel.creator.inputs.parameters.get_dict()
    parameters |= {"kmesh": size, "edge_patch": False}
    parents = {"save_folder": paths["nscf"] / "out", "screening_file": paths["screening"] / "screening.h5"}
    kernel = run_stage(folder, "kernel", threads=threads, parameters=parameters, **parents)
    spectrum = SpectrumParameters(broadening_ev=parameters["broadening_ev"], max_ev=summary["max_ev"])
    bse = run_stage(
        folder,
        "bse",
        threads=threads,
        kernel_file="kernel.h5",
        quasiparticles=paths["g0w0"] / "g0w0-results.h5" if "g0w0" in paths else workflow.inputs.scissor.get_dict(),
        parameters={"excitons": 1, "resolution_ev": spectrum.broadening_ev},
    )
    (folder / "kernel.h5").unlink()
    with h5py.File(bse.results) as file:
        excitons = json.loads(file["excitons/bse"].attrs["summary"])
    energies, strengths, weights = bse.arrays("excitons/bse", "pole_energies_ev", "pole_strengths", "weights")
    epsilon = dielectric_tensor_of_poles(energies, strengths, excitons["cell_volume_a3"], spectrum)
    cell, star_of, *table = kernel.arrays("/", "cell", "star_of", "transition_strengths", "transition_squares")
    attraction_ev = self_attraction_ev(
        cell, np.prod(size), screening_of(kernel.summary), excitons.get("layer_height_a")
    )
    opening_ev = summary["qp_direct_gap_ev"] - summary["ks_direct_gap_ev"]
    row = {
        "size": size,
        "costs": f"{kernel} {bse}",
        "absorption": epsilon[:, 0, 0].imag.tolist(),
        "binding_ev": excitons["binding_ev"],
        "estimated_l1": TransitionTable(*table).spectrum_error(spectrum.broadening_ev, spectrum.max_ev - opening_ev),
        "estimated_ev": binding_error_ev(attraction_ev, weights[0].sum(axis=1), np.bincount(star_of)),
    }
    (folder / "row.json").write_text(json.dumps(row))
    return row


def main() -> None:
    """Print one line for each mesh."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("results", type=Path)
    parser.add_argument("folder", type=Path)
    parser.add_argument("counts", type=int, nargs="+")
    parser.add_argument("--threads", type=int, default=1)
    options = parser.parse_args()
    load_profile()
    summary = json.loads((options.results / "summary.json").read_text())
    shown = next(options.results.glob("[se][pq]*-bse.csv"))
    summary["max_ev"] = float(np.genfromtxt(shown, delimiter=",", names=True)["energy_ev"][-1])
    workflow = orm.load_node(summary["uuid"])
    rows = [measure(workflow, summary, options.folder.absolute() / str(n), n, options.threads) for n in options.counts]
    print("mesh, k-points; kernel; BSE; binding, eV; errors as estimated / from the last mesh: Im ε (L1), binding (eV)")
    for row in rows:
        ours, exact = np.array(row["absorption"]), np.array(rows[-1]["absorption"])
        print(
            f"{row['size']!s:14}{np.prod(row['size']):7} {row['costs']} {row['binding_ev']:7.3f}"
            f"  {row['estimated_l1']:.1%} / {abs(ours - exact).sum() / exact.sum():.1%}"
            f"  {row['estimated_ev']:.3f} / {abs(row['binding_ev'] - rows[-1]['binding_ev']):.3f}"
        )


if __name__ == "__main__":
    main()
