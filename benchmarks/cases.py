"""Runs cases through the command, in the active profile, and compares their spectra."""

import json
import subprocess
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from scipy.ndimage import gaussian_filter1d

ROOT = Path(__file__).resolve().parents[1]
STEP_EV = 0.005


def run_case(keys: Mapping[str, Any], folder: Path, *flags: str) -> dict[str, Any]:
    """The summary of a case whose paths are absolute. What an earlier run has left in the folder is reused."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "case.yaml").write_text(yaml.safe_dump(dict(keys)))
    with (folder / "run.log").open("w") as log:
        command = ["aiida-tdbse", "run", folder / "case.yaml", "--output", folder, *flags]
        if subprocess.run(command, stdout=log, stderr=log).returncode:
            raise SystemExit(f"the case failed; see {log.name}")
    return json.loads((folder / "summary.json").read_text())


def example(name: str) -> dict[str, Any]:
    """The keys of a case of `examples`, such as layer/harmonics, with absolute paths."""
    path = ROOT / "examples" / f"{name}.yaml"
    keys = yaml.safe_load(path.read_text())
    if "pseudos" in keys:
        keys["pseudos"] = {element: str(path.parent / file) for element, file in keys["pseudos"].items()}
    return keys | {"structure": str(path.parent / keys["structure"])}


def table(path: Path) -> Any:
    """A result file, by the names of its columns."""
    return np.genfromtxt(path, delimiter=",", names=True, dtype=None, encoding="utf-8")


def aligned_distance(
    ours: tuple[np.ndarray, np.ndarray], true: tuple[np.ndarray, np.ndarray], end_ev: float, blur_ev: float = 0
) -> tuple[float, float]:
    """The least L1 distance of two curves up to `end_ev` under a rigid shift of ours, and that shift.

    A curve is its energies in eV and its values. Both may get a Gaussian blur.
    """
    energies_ev = np.arange(0, end_ev, STEP_EV)

    def sampled(curve: tuple[np.ndarray, np.ndarray], shift_ev: float) -> np.ndarray:
        values = np.interp(energies_ev - shift_ev, *curve, left=0)
        return gaussian_filter1d(values, blur_ev / STEP_EV) if blur_ev else values

    target = sampled(true, 0)
    return min((abs(sampled(ours, each) - target).sum() / target.sum(), each) for each in np.arange(-1, 1, STEP_EV))
