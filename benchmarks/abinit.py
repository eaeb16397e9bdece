"""G0W0 beside ABINIT's, with the same pseudopotentials, functional and plasmon-pole model.

python benchmarks/abinit.py gap FOLDER       the gap of silicon at Γ
python benchmarks/abinit.py time FOLDER      the time of screening and G0W0 for bulk h-BN
"""

import argparse
import json
import os
import re
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

import ase
import h5py
import numpy as np
from ase.build import bulk
from ase.data import atomic_numbers
from ase.units import Bohr
from espresso import ground_state, launcher, pseudo_file, row
from scipy.interpolate import CubicSpline

GAP_TOLERANCE_EV = 0.1
# Neither code trusts the last few bands that its eigensolver returns.
SPARE_BANDS = 6

SILICON = bulk("Si", a=5.43)
BORON_NITRIDE = ase.Atoms(
    "BNBN",
    scaled_positions=[[2 / 3, 1 / 3, 1 / 4], [1 / 3, 2 / 3, 1 / 4], [1 / 3, 2 / 3, 3 / 4], [2 / 3, 1 / 3, 3 / 4]],
    cell=[2.496, 2.496, 6.444, 90, 90, 120],
)


@dataclass(frozen=True)
class Case:
    atoms: ase.Atoms
    cutoff_ry: float
    kmesh: tuple[int, ...]
    bands: int
    screening_ry: float
    valence_bands: int
    window: tuple[int, int]
    only_gamma: bool

    def folder_in(self, parent: Path) -> Path:
        numbers = (*self.kmesh, self.cutoff_ry, self.bands, self.screening_ry)
        return parent.resolve() / "-".join([self.atoms.get_chemical_formula(), *(f"{n:g}" for n in numbers)])


@dataclass(frozen=True)
class Result:
    """Gaps at Γ, and wall times without the ground state's."""

    ks_gap_ev: float
    qp_gap_ev: float
    screening_seconds: float
    g0w0_seconds: float


def timed(command: list[str], folder: Path, name: str) -> float:
    start = time.perf_counter()
    with (folder / f"{name}.log").open("w") as log:
        subprocess.run(command, cwd=folder, stdin=subprocess.DEVNULL, stdout=log, stderr=log, check=True)
    return time.perf_counter() - start


def run_engine(case: Case, folder: Path, ranks: int) -> Result:
    save_folder = ground_state(folder, case.atoms, case.cutoff_ry, case.kmesh, case.bands + SPARE_BANDS, ranks)
    stages = {
        "screening": {"parameters": {"bands": case.bands, "cutoff_ry": case.screening_ry}},
        "g0w0": {"parameters": {"bands": case.window}, "screening_file": "screening.h5"},
    }
    seconds = []
    for stage, keys in stages.items():
        (folder / f"{stage}.json").write_text(json.dumps({"save_folder": str(save_folder), "threads": ranks, **keys}))
        seconds.append(timed([sys.executable, "-m", "aiida_tdbse.engine", stage, f"{stage}.json"], folder, stage))
    with h5py.File(folder / "g0w0-results.h5") as file:
        gamma, top = abs(file["kpoints"][()]).sum(axis=1).argmin(), case.valence_bands - case.window[0]
        ks, qp = (float(np.diff(file[name][gamma])[top]) for name in ("ks_ev", "qp_ev"))
    return Result(ks, qp, *seconds)


def psp8(symbol: str) -> str:
    """A bundled pseudopotential in ABINIT's format 8, since ABINIT 9 reads no UPF of version 2."""
    upf = ElementTree.parse(pseudo_file(symbol)).getroot()
    header = next(upf.iter("PP_HEADER")).attrib
    if header["core_correction"] != "false" or header["functional"] != "PZ":
        raise ValueError(f"{pseudo_file(symbol)} must be a PZ potential without a core correction")

    def numbers(tag: str) -> np.ndarray:
        return np.array((next(upf.iter(tag)).text or "").split(), dtype=float)

    def table(values_r: np.ndarray) -> list[str]:
        resampled = CubicSpline(numbers("PP_R")[: len(values_r)], values_r)(radii)
        return [f"{i + 1} {r:.13e} {value:.13e}" for i, (r, value) in enumerate(zip(radii, resampled, strict=True))]

    radii, count = np.arange(1201) * 0.005, int(header["number_of_proj"])
    tags = [f"PP_BETA.{l + 1}" for l in range(count)]
    if [int(next(upf.iter(tag)).attrib["angular_momentum"]) for tag in tags] != list(range(count)):
        raise ValueError(f"{pseudo_file(symbol)} must have one projector for each l")
    lines = [symbol, f"{atomic_numbers[symbol]} {header['z_valence']} 0", f"8 2 {count - 1} 4 {len(radii)} 0"]
    lines += ["0 0 0", row([1] * count + [0] * (5 - count)), "0"]
    for l, strength_ry in enumerate(numbers("PP_DIJ").reshape(count, count).diagonal()):
        lines += [f"{l} {strength_ry / 2:.13e}", *table(numbers(tags[l]))]
    return "\n".join([*lines, "4", *table(numbers("PP_LOCAL") / 2)]) + "\n"


def abinit_inputs(case: Case) -> dict[str, str]:
    atoms, species = case.atoms, sorted(set(case.atoms.symbols))
    common = [
        f'pseudos "{", ".join(f"{symbol}.psp8" for symbol in species)}"',
        f"natom {len(atoms)} ntypat {len(species)} znucl {row([atomic_numbers[symbol] for symbol in species])}",
        f"typat {row([species.index(symbol) + 1 for symbol in atoms.symbols])}",
        "acell 3*1 rprim",
        *(row(vector) for vector in atoms.cell[:] / Bohr),
        "xred",
        *(row(position) for position in atoms.get_scaled_positions()),
        f"ecut {case.cutoff_ry / 2} ngkpt {row(case.kmesh)} nshiftk 1 shiftk 0 0 0 istwfk *1 chksymbreak 0",
    ]
    # The Godby-Needs model at 1 Ha, where an element without a real pole gets 1 Ha.
    many_body = f'getwfk_filepath "nscfo_WFK" nband {case.bands} ecuteps {case.screening_ry / 2} ppmfrq 1'
    points = "nkptgw 1 kptgw 0 0 0 bdgw " + row(case.window)
    if not case.only_gamma:
        points = f"nkptgw 0 gw_qprange {case.window[1] - case.valence_bands}"
    steps = {
        "scf": "tolvrs 1e-12 nstep 60 diemac 6 prtwf 0",
        "nscf": f'iscf -2 getden_filepath "scfo_DEN" nband {case.bands + SPARE_BANDS} nbdbuf {SPARE_BANDS}\n'
        "tolwfr 1e-10 nstep 100",
        "screening": f"optdriver 3 inclvkb 2\n{many_body}",
        "g0w0": f'optdriver 4 getscr_filepath "screeningo_SCR" ecutsigx {case.cutoff_ry / 2}\n{many_body}\n'
        f"ppmodel 1 gw_invalid_freq 1 {points}",
    }
    return {step: "\n".join([*common, keys]) + "\n" for step, keys in steps.items()}


def run_abinit(case: Case, folder: Path, ranks: int) -> Result:
    folder.mkdir(parents=True, exist_ok=True)
    for symbol in set(case.atoms.symbols):
        (folder / f"{symbol}.psp8").write_text(psp8(symbol))
    seconds = {}
    for step, text in abinit_inputs(case).items():
        output = folder / f"{step}.abo"
        if step.endswith("scf") and output.exists() and "Calculation completed" in output.read_text():
            continue
        # ABINIT would write to another name rather than overwrite.
        output.unlink(missing_ok=True)
        (folder / f"{step}.abi").write_text(text)
        seconds[step] = timed([*launcher(ranks), "abinit", f"{step}.abi"], folder, step)
    # Γ is the first k-point.
    report = (folder / "g0w0.abo").read_text()
    ks, qp = (float(re.findall(rf"{key}\s*:\s*(\S+)", report)[0]) for key in ("KS_gap", "QP_gap"))
    return Result(ks, qp, seconds["screening"], seconds["g0w0"])


def compare(case: Case, parent: Path, ranks: int) -> float:
    """Prints both results, and returns the difference of the gaps."""
    folder = case.folder_in(parent)
    results = {"tdbse": run_engine(case, folder / "tdbse", ranks), "ABINIT": run_abinit(case, folder / "abinit", ranks)}
    print(f"{folder.name}\n{'':8}{'KS gap, eV':>14}{'G0W0 gap, eV':>14}{'screening, s':>14}{'G0W0, s':>14}")
    for name, result in results.items():
        gaps = f"{result.ks_gap_ev:14.3f}{result.qp_gap_ev:14.3f}"
        print(f"{name:8}{gaps}{result.screening_seconds:14.1f}{result.g0w0_seconds:14.1f}", flush=True)
    return results["tdbse"].qp_gap_ev - results["ABINIT"].qp_gap_ev


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("mode", choices=["gap", "time"])
    parser.add_argument("folder", type=Path, help="where the runs go; finished ground states are reused")
    parser.add_argument("--cores", type=int, default=1, help="ABINIT's ranks, and the engine's threads")
    parser.add_argument("--kmesh", type=int, nargs=3)
    parser.add_argument("--cutoff-ry", type=float)
    parser.add_argument("--bands", type=int)
    parser.add_argument("--screening-ry", type=float)
    given = parser.parse_args()
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    if given.mode == "gap":
        sizes = given.cutoff_ry or 24, tuple(given.kmesh or (6, 6, 6)), given.bands or 120, given.screening_ry or 10
        difference = compare(Case(SILICON, *sizes, 4, (4, 5), only_gamma=True), given.folder, given.cores)
        print(f"The gaps differ by {difference:+.3f} eV; the tolerance is {GAP_TOLERANCE_EV} eV.")
        sys.exit(int(abs(difference) > GAP_TOLERANCE_EV))
    for kmesh in [given.kmesh] if given.kmesh else [(6, 6, 2), (8, 8, 4)]:
        sizes = given.cutoff_ry or 40, tuple(kmesh), given.bands or 60, given.screening_ry or 4
        compare(Case(BORON_NITRIDE, *sizes, 8, (7, 10), only_gamma=False), given.folder, given.cores)


if __name__ == "__main__":
    main()
