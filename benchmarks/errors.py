"""Stated errors beside true ones: `python benchmarks/errors.py WORK STRUCTURE [STRUCTURE ...]`.

The truth is `balanced` on a finer mesh, together with what a larger basis changes. That basis has two to three times
the bands in its window, and the meshes and cut-offs of `stringent` in its screening and kernel. It is tried on a coarse
mesh and with a scissor, and `--basis` prints only this part.
"""

import argparse
import math
from pathlib import Path
from typing import Any

import ase.io
import numpy as np
from cases import aligned_distance, run_case, table

from aiida_tdbse.planning.protocols import load_protocol

# The supercell in which the two bases are compared, in bulk and in a layer.
WIDTH_A = {3: 25, 2: 60}
SCISSOR = {"method": "scissor", "scissor_ev": 1.5}
# The finer mesh has so many times the points along each axis.
FINER = 1.3


class Result:
    """A finished case: its summary, the binding of its lowest exciton, and Im ε summed over the axes."""

    def __init__(self, keys: dict[str, Any], folder: Path, *reused: "Result") -> None:
        self.summary = run_case(keys, folder, *(f"--reuse={each.summary['pk']}" for each in reused))
        self.binding_ev = self.summary["excitons"]["bse"]["binding_ev"]
        found = table(folder / "equilibrium-bse.csv")
        self.absorption = found["energy_ev"], sum(found[f"eps_{2 * axis}_im"] for axis in "xyz")

    def distances(self, true: "Result") -> np.ndarray:
        """The L1 distances of the whole spectrum, and of its part up to 1 eV above the gap."""
        end_ev = min(self.absorption[0][-1], true.absorption[0][-1])
        ends_ev = end_ev, min(end_ev, true.summary["qp_direct_gap_ev"] + 1)
        return np.array([aligned_distance(self.absorption, true.absorption, each)[0] for each in ends_ev])


def two_bases(keys: dict[str, Any], folder: Path, *reused: Result) -> tuple[Result, Result]:
    """The basis of `balanced` and the larger one, on the coarse mesh."""
    atoms = ase.io.read(keys["structure"])
    counts = WIDTH_A[atoms.pbc.sum()] * np.linalg.norm(atoms.cell.reciprocal(), axis=1)
    mesh = np.where(atoms.pbc, 6 * np.ceil(counts / 6), 1).astype(int).tolist()
    keys = keys | {"dft": {"kmesh": mesh, "interpolate": True}, "quasiparticles": SCISSOR}
    own = Result(keys, folder / "own-basis", *reused)
    (first, last), full = own.summary["window"], own.summary["valence_bands"]
    cutoff_ry = load_protocol("stringent")["exchange_cutoff_ry"]
    larger = {
        "protocol": "stringent",
        # Without G0W0 nothing is extrapolated, so the second cut-off is the lowest that is allowed.
        "screening": {"cutoff_ry": cutoff_ry, "basis_limit": {"cutoff_ry": 1.5 * cutoff_ry, "probes": 32}},
        "kernel": {"bands": [max(1, first - (full + 1 - first)), last + max(8, last - full)]},
        "spectrum": {"max_ev": float(own.absorption[0][-1]) + 1},
    }
    return own, Result(keys | larger, folder / "larger-basis")


def basis_row(keys: dict[str, Any], folder: Path) -> dict[str, dict[str, tuple[float, float]]]:
    """The stated and the true errors of the basis alone."""
    own, larger = two_bases(keys, folder)
    true = {"basis_binding_ev": abs(larger.binding_ev - own.binding_ev), "basis_l1": own.distances(larger)[0]}
    return {"basis": {key: (own.summary["errors"].get(key, math.nan), error) for key, error in true.items()}}


def protocol_rows(keys: dict[str, Any], folder: Path) -> dict[str, dict[str, tuple[float, float]]]:
    """The stated and the true errors of `fast` and `balanced`."""
    runs = {name: Result(keys | {"protocol": name}, folder / name) for name in ("fast", "balanced")}
    balanced = runs["balanced"]
    mesh = np.array(balanced.summary["kmesh"])
    step = np.where(mesh % 6, 2, 6)
    finer = np.where(mesh > 1, step * np.ceil(FINER * mesh / step), 1).astype(int).tolist()
    patch = {"kernel": {"edge_patch": True}} if min(finer) > 1 else {}
    best = Result(keys | {"dft": {"kmesh": finer, "interpolate": True}} | patch, folder / "finer", balanced)
    own, larger = two_bases(keys, folder, balanced)
    rows = {}
    for name, run in runs.items():
        true = {
            "binding_ev": abs(run.binding_ev - best.binding_ev - larger.binding_ev + own.binding_ev),
            **dict(zip(("spectrum_l1", "edge_l1"), np.hypot(run.distances(best), own.distances(larger)), strict=True)),
        }
        if run is not balanced:
            true["gap_ev"] = max(abs(run.summary[key] - best.summary[key]) for key in ("qp_gap_ev", "qp_direct_gap_ev"))
        rows[name] = {key: (run.summary["errors"][key], error) for key, error in true.items()}
    return rows


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", type=lambda path: Path(path).resolve())
    parser.add_argument("structures", type=lambda path: Path(path).resolve(), nargs="+")
    parser.add_argument("--basis", dest="rows", action="store_const", const=basis_row, default=protocol_rows)
    options = parser.parse_args()
    for structure in options.structures:
        case = {"structure": str(structure), "fields": [], "bse": {"excitons": 1}}
        for title, errors in options.rows(case, options.work / structure.stem).items():
            cells = (f"{key} {stated:.3f} / {true:.3f}" for key, (stated, true) in errors.items())
            print(f"{structure.stem:12}{title:10}{', '.join(cells)}", flush=True)
