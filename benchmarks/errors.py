"""Stated errors beside true ones: `python benchmarks/errors.py WORK STRUCTURE [STRUCTURE ...]`.

The true error of `fast` and `balanced` is their distance from `stringent`, together with what a window of two to three
times the bands changes beyond that protocol's. The window is tried on a coarse mesh, and with a scissor.
"""

import argparse
import math
from pathlib import Path
from typing import Any

import ase.io
import numpy as np
from cases import aligned_distance, run_case, table

# The supercell in which windows are compared, in bulk and in a layer.
WIDTH_A = {3: 25, 2: 60}


def absorption(folder: Path) -> tuple[np.ndarray, np.ndarray]:
    """Im ε, summed over the axes."""
    found = table(folder / "equilibrium-bse.csv")
    return found["energy_ev"], sum(found[f"eps_{2 * axis}_im"] for axis in "xyz")


def wider_window(keys: dict[str, Any], summary: dict[str, Any], end_ev: float, folder: Path) -> tuple[float, float]:
    """What more bands add to the binding of the lowest exciton, and to Im ε as L1."""
    (first, last), full = summary["window"], summary["valence_bands"]
    wide = [max(1, first - (full + 1 - first)), last + max(8, last - full)]
    atoms = ase.io.read(keys["structure"])
    periodic = np.array(summary["kmesh"]) > 1
    counts = WIDTH_A[periodic.sum()] * np.linalg.norm(atoms.cell.reciprocal(), axis=1)
    keys = keys | {
        "dft": {"kmesh": np.where(periodic, 6 * np.ceil(counts / 6), 1).astype(int).tolist(), "interpolate": True},
        "screening": {"bands": wide[1] + 10, "cutoff_ry": 8, "terminator": True},
        "quasiparticles": {
            "method": "scissor",
            "scissor_ev": summary["qp_direct_gap_ev"] - summary["ks_direct_gap_ev"],
        },
        "spectrum": {"max_ev": end_ev + 1},
        "bse": {"excitons": 1},
    }
    bindings_ev, spectra = [], []
    for bands in ([first, last], wide):
        bindings_ev.append(run_case(keys | {"kernel": {"bands": bands}}, folder)["excitons"]["bse"]["binding_ev"])
        spectra.append(absorption(folder))
    return bindings_ev[1] - bindings_ev[0], aligned_distance(*spectra, end_ev)[0]


def rows(structure: Path, folder: Path) -> list[str]:
    """A line for each protocol, with each error as stated / true."""
    keys = {"structure": str(structure), "fields": [], "bse": {"excitons": 1}}
    runs = {name: run_case(keys | {"protocol": name}, folder / name) for name in ("fast", "balanced", "stringent")}
    best, spectra = runs.pop("stringent"), {name: absorption(folder / name) for name in (*runs, "stringent")}
    more_ev, window_l1 = wider_window(keys, best, float(spectra["balanced"][0][-1]), folder / "window")
    lines = []
    for name, summary in runs.items():
        ours, exact = summary["excitons"]["bse"], best["excitons"]["bse"]
        ends_ev = {"spectrum_l1": spectra[name][0][-1], "edge_l1": best["qp_direct_gap_ev"] + 1}
        true = {
            "gap_ev": max(abs(summary[key] - best[key]) for key in ("qp_gap_ev", "qp_direct_gap_ev")),
            "binding_ev": abs(ours["binding_ev"] - exact["binding_ev"] - more_ev),
            "exciton_ev": abs(ours["lowest_ev"] - exact["lowest_ev"] + more_ev),
            **{
                key: math.hypot(aligned_distance(spectra[name], spectra["stringent"], end_ev)[0], window_l1)
                for key, end_ev in ends_ev.items()
            },
        }
        cells = (f"{key} {summary['errors'][key]:.3f} / {error:.3f}" for key, error in true.items())
        lines.append(f"{structure.stem:12}{name:10}{', '.join(cells)}")
    return lines


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", type=lambda path: Path(path).resolve())
    parser.add_argument("structures", type=lambda path: Path(path).resolve(), nargs="+")
    options = parser.parse_args()
    for each in options.structures:
        print(*rows(each, options.work / each.stem), sep="\n", flush=True)
