"""Ground states from pw.x for the benchmarks, with the bundled LDA pseudopotentials."""

import os
import shutil
import subprocess
from collections.abc import Sequence
from pathlib import Path

import ase

import aiida_tdbse

PSEUDOS = Path(aiida_tdbse.__file__).parent / "data" / "pseudos"


def pseudo_file(symbol: str) -> Path:
    return PSEUDOS / f"{symbol}.lda-tm.UPF"


def launcher(ranks: int) -> list[str]:
    return ["mpirun", "-np", str(ranks)] if ranks > 1 else []


def ground_state(
    folder: Path, atoms: ase.Atoms, cutoff_ry: float, kmesh: Sequence[int], bands: int, ranks: int = 1
) -> Path:
    """The save folder of an scf and an nscf run with `bands` bands. A finished run of the same input is reused."""
    folder = Path(folder).resolve()
    inputs = {step: _input(step, atoms, cutoff_ry, kmesh, bands) for step in ("scf", "nscf")}
    save_folder, finished = folder / "out" / "aiida.save", folder / "finished"
    if save_folder.is_dir() and finished.exists() and finished.read_text() == inputs["nscf"]:
        return save_folder
    finished.unlink(missing_ok=True)
    (folder / "pseudo").mkdir(parents=True, exist_ok=True)
    for file in map(pseudo_file, set(atoms.symbols)):
        shutil.copyfile(file, folder / "pseudo" / file.name)
    # The padded heap keeps OpenBLAS 0.3.21 from crashing pw.x.
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "MALLOC_MMAP_MAX_": "0", "MALLOC_TOP_PAD_": "67108864"}
    for step, text in inputs.items():
        (folder / f"{step}.in").write_text(text)
        with (folder / f"{step}.out").open("w") as output:
            command = [*launcher(ranks), "pw.x", "-nk", str(ranks), "-in", f"{step}.in"]
            subprocess.run(command, cwd=folder, stdin=subprocess.DEVNULL, stdout=output, check=True, env=environment)
    finished.write_text(inputs["nscf"])
    return save_folder


def _input(step: str, atoms: ase.Atoms, cutoff_ry: float, kmesh: Sequence[int], bands: int) -> str:
    species, empty_bands = sorted(set(atoms.symbols)), step == "nscf"
    lines = [
        f"&control calculation='{step}', prefix='aiida', outdir='out', pseudo_dir='pseudo' /",
        f"&system ibrav=0, nat={len(atoms)}, ntyp={len(species)}, ecutwfc={float(cutoff_ry)}",
        f"  nbnd={bands} /" if empty_bands else "/",
        "&electrons conv_thr=1e-10",
        "  diago_full_acc=.true., diago_thr_init=1e-9 /" if empty_bands else "/",
        "ATOMIC_SPECIES",
        *(f"{symbol} 1.0 {pseudo_file(symbol).name}" for symbol in species),
        "CELL_PARAMETERS angstrom",
        *(row(vector) for vector in atoms.cell[:]),
        "ATOMIC_POSITIONS angstrom",
        *(f"{atom.symbol} {row(atom.position)}" for atom in atoms),
        "K_POINTS automatic",
        row([*kmesh, 0, 0, 0]),
    ]
    return "\n".join(lines) + "\n"


def row(values: Sequence[float]) -> str:
    return " ".join(f"{value:.15g}" for value in values)
