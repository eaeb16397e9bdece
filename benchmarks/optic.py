"""χ⁽²⁾ of cubic SiC at the ip level beside ABINIT's `optic`: `python benchmarks/optic.py FOLDER`."""

import argparse
from pathlib import Path

import numpy as np
from abinit import Case, abinit_inputs, psp8, timed
from ase.build import bulk
from espresso import ground_state
from harness import run_stage

from aiida_tdbse.engine import units
from aiida_tdbse.engine.harmonics import Measurement

PHOTONS_EV = (1.0, 1.5)
DEPHASING_FS = 2.5


def engine(case: Case, folder: Path) -> np.ndarray:
    save_folder = ground_state(folder, case.atoms, case.cutoff_ry, case.kmesh, case.window[1] + 4)
    run_stage(folder, "kernel", save_folder=save_folder, parameters={"bands": case.window, "hartree_cutoff_ry": 3})
    found = []
    for photon_ev in PHOTONS_EV:
        measurement = Measurement((photon_ev,), ((1, 1, 1),), 5e8, DEPHASING_FS)
        runs = {f"run{index}": fields for index, fields in enumerate(measurement.runs())}
        parameters = {"levels": ["ip"], "duration_fs": measurement.duration_fs, **measurement.propagation}
        inputs = {"kernel_file": "kernel.h5", "quasiparticles": {"scissor_ev": 0}, "parameters": parameters}
        done = run_stage(folder, "propagation", runs=runs, **inputs)
        traces = [done.arrays(f"traces/ip/{run}", "time_fs", "polarization_c_m2") for run in runs]
        # Along the diagonal, P_x = 2 χ_xyz E_y E_z = (2/3) χ_xyz E².
        found.append(1.5e12 * measurement.susceptibilities(traces)["second_harmonic"][0][0])
    return np.array(found)


def optic(case: Case, folder: Path) -> np.ndarray:
    folder.mkdir(parents=True, exist_ok=True)
    for symbol in set(case.atoms.symbols):
        (folder / f"{symbol}.psp8").write_text(psp8(symbol))
    steps = {step: text for step, text in abinit_inputs(case).items() if step.endswith("scf")}
    steps["ddk"] = steps["nscf"].partition("iscf")[0] + (
        f'optdriver 8 wfk_task "wfk_ddk" getwfk_filepath "nscfo_WFK" nband {case.bands}\n'
    )
    for step, text in steps.items():
        (folder / f"{step}.abi").write_text(text)
        timed(["abinit", f"{step}.abi"], folder, step)
    velocities = ", ".join(f"ddkfile_{axis}='ddko_{axis}_EVK.nc'" for axis in (1, 2, 3))
    broadening, spacing = units.TIME_FS / DEPHASING_FS, 0.25 / units.HARTREE_EV
    (folder / "optic.abi").write_text(
        f"&FILES {velocities}, wfkfile='nscfo_WFK' /\n"
        f"&PARAMETERS broadening={broadening}, domega={spacing}, maxomega={10 * spacing},\n"
        "  scissor=0, tolerance=0.002 /\n"
        "&COMPUTATIONS num_lin_comp=0, num_nonlin_comp=1, nonlin_comp=123, num_linel_comp=0, num_nonlin2_comp=0 /\n"
    )
    timed(["optic", "optic.abi"], folder, "optic")
    # The columns are the energy in eV, χ in 1e-7 esu and χ in pm/V.
    real, imag = (np.loadtxt(next(folder.glob(f"*ChiTot{part}.out"))) for part in ("Re", "Im"))
    return np.interp(PHOTONS_EV, real[:, 0], real[:, 2] + 1j * imag[:, 2])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--mesh", type=int, default=16, help="k-points along each axis")
    options = parser.parse_args()
    carbide = Case(bulk("SiC", "zincblende", a=4.36), 30, (options.mesh,) * 3, 20, 0, 4, (1, 8), only_gamma=True)
    work = carbide.folder_in(options.folder)
    theirs, ours = optic(carbide, work / "abinit"), engine(carbide, work / "engine")
    for photon_ev, one, other in zip(PHOTONS_EV, ours, theirs, strict=True):
        print(
            f"{photon_ev} eV: χ_xyz = {one:.1f} pm/V, optic {other:.1f}; moduli differ by {abs(one / other) - 1:+.1%}"
        )
