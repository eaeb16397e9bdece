"""What the patches at the band edge change in a finished run, and how far finer ones move that.

    python benchmarks/band_edge.py RESULTS FOLDER

RESULTS is the output folder of `aiida-tdbse run` with `bse: {}`, whose profile must be the active one and whose jobs
ran on this machine. The BSE is solved again in FOLDER, with `patch_refinement: 1.5`.
"""

import argparse
import json
from pathlib import Path

import h5py
import numpy as np
from aiida import load_profile, orm
from harness import run_stage

from aiida_tdbse.calculations.jobs.dynamics import corrections
from aiida_tdbse.engine.analysis.spectrum import dielectric_tensor_of_poles, energy_grid
from aiida_tdbse.engine.parameters.propagation import SpectrumParameters

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("results", type=Path)
    parser.add_argument("folder", type=Path)
    options = parser.parse_args()
    load_profile()
    summary = json.loads((options.results / "summary.json").read_text())
    excitons = orm.load_node(summary["uuid"]).outputs.excitons.bse
    job, figures = excitons.creator.inputs, excitons.base.attributes.all
    finer = run_stage(
        options.folder,
        "bse",
        kernel_file=Path(job.kernel_folder.get_remote_path()) / "kernel.h5",
        quasiparticles=corrections(job),
        parameters=job.parameters.get_dict() | {"patch_refinement": 1.5},
    )
    settings = SpectrumParameters(broadening_ev=figures["resolution_ev"], max_ev=summary["qp_direct_gap_ev"] + 1)
    shown = energy_grid(settings) > summary["qp_direct_gap_ev"]

    def absorption(*poles: np.ndarray) -> np.ndarray:
        """Im ε along the three axes, in the first eV above the gap."""
        return np.einsum("eaa->ea", dielectric_tensor_of_poles(*poles, 1, settings))[shown].imag

    patched = absorption(excitons.get_array("pole_energies_ev"), excitons.get_array("pole_strengths"))
    change = absorption(excitons.get_array("patch_pole_energies_ev"), excitons.get_array("patch_pole_strengths"))
    exact = absorption(*finer.arrays("excitons/bse", "pole_energies_ev", "pole_strengths"))
    with h5py.File(finer.results) as file:
        finer_ev = file["excitons/bse/binding_energies_ev"][0]
    bindings_ev = {
        "mesh": figures["binding_ev"] + excitons.get_array("patch_shifts_ev")[0],
        "patch": figures["binding_ev"],
        "its stated error": summary["errors"]["binding_ev"],
        "finer patch": finer_ev,
        "hydrogen": figures["hydrogen_binding_ev"],
    }
    print("binding, meV:", ", ".join(f"{name} {1000 * value:.2f}" for name, value in bindings_ev.items()))
    ripples = [abs(each / exact - 1).max() for each in (patched - change, patched)]
    print("largest distance of Im ε from the finer patch: mesh {:.1%}, patch {:.1%}".format(*ripples))
