"""χ⁽²⁾ of cubic SiC at the ip level beside ABINIT's `optic`: `python benchmarks/optic.py FOLDER`."""

import argparse
from pathlib import Path

import numpy as np
from abinit import Case, abinit_inputs, psp8, timed
from ase.build import bulk
from espresso import ground_state
from harness import run_stage
from scipy.interpolate import AAA

from aiida_tdbse.engine import units
from aiida_tdbse.engine.analysis.harmonics import Measurement

PHOTON_EV = 1.5
DEPHASING_FS = 2.5


def engine(case: Case, folder: Path) -> complex:
    """One weak wave, and the Fourier amplitude of P(t) at twice its frequency."""
    save_folder = ground_state(folder, case.atoms, case.cutoff_ry, case.kmesh, case.window[1] + 1)
    run_stage(folder, "kernel", save_folder=save_folder, parameters={"bands": case.window, "hartree_cutoff_ry": 3})
    measurement = Measurement((PHOTON_EV,), ((1, 1, 1),), 5e8, DEPHASING_FS)
    parameters = {"levels": ["ip"], "duration_fs": measurement.duration_fs, **measurement.propagation}
    inputs = {"kernel_file": "kernel.h5", "quasiparticles": {"scissor_ev": 0}, "parameters": parameters}
    done = run_stage(folder, "propagation", runs={"main": measurement.runs()[0]}, **inputs)
    time_fs, polarization = done.arrays("traces/ip/main", "time_fs", "polarization_c_m2")
    late = time_fs >= measurement.fit_start_fs
    waves = np.exp(-1j * np.outer(time_fs[late], np.arange(-3, 4)) * PHOTON_EV / units.HBAR_EV_FS)
    second = np.linalg.lstsq(np.c_[waves, time_fs[late]], polarization[late, 0])[0][5]
    # Along the diagonal, P_x = 2 χ_xyz E_y E_z = (2/3) χ_xyz E².
    return 1.5e12 * second / (units.VACUUM_PERMITTIVITY_F_M * (0.5j * measurement.amplitude_v_m) ** 2)


def optic(case: Case, folder: Path) -> complex:
    folder.mkdir(parents=True, exist_ok=True)
    for symbol in set(case.atoms.symbols):
        (folder / f"{symbol}.psp8").write_text(psp8(symbol))
    steps = {step: text for step, text in abinit_inputs(case).items() if step.endswith("scf")}
    # optic does not undo a reduction by time reversal.
    steps["nscf"] = steps["nscf"].replace("iscf", "kptopt 4 iscf")
    steps["ddk"] = steps["nscf"].partition("iscf")[0] + (
        f'optdriver 8 wfk_task "wfk_ddk" getwfk_filepath "nscfo_WFK" nband {case.bands}\n'
    )
    for step, text in steps.items():
        (folder / f"{step}.abi").write_text(text)
        timed(["abinit", f"{step}.abi"], folder, step)
    velocities = ", ".join(f"ddkfile_{axis}='ddko_{axis}_EVK.nc'" for axis in (1, 2, 3))
    broadening, spacing = units.TIME_FS / DEPHASING_FS, 0.05 / units.HARTREE_EV
    (folder / "optic.abi").write_text(
        f"&FILES {velocities}, wfkfile='nscfo_WFK' /\n"
        f"&PARAMETERS broadening={broadening}, domega={spacing}, maxomega={36 * spacing},\n"
        "  scissor=0, tolerance=0.002 /\n"
        "&COMPUTATIONS num_lin_comp=0, num_nonlin_comp=1, nonlin_comp=123, num_linel_comp=0, num_nonlin2_comp=0 /\n"
    )
    timed(["optic", "optic.abi"], folder, "optic")
    # The columns are the energy in eV, χ in 1e-7 esu and χ in pm/V.
    real, imag = (np.loadtxt(next(folder.glob(f"*ChiTot{part}.out"))) for part in ("Re", "Im"))
    # optic sums only the resonant terms, at twice their weight. The others are their mirror image in frequency.
    resonant = AAA(real[:, 0], real[:, 2] + 1j * imag[:, 2], rtol=1e-6)
    return complex(resonant(PHOTON_EV) + resonant(-PHOTON_EV).conj()) / 2


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--mesh", type=int, default=16, help="k-points along each axis")
    options = parser.parse_args()
    carbide = Case(bulk("SiC", "zincblende", a=4.36), 30, (options.mesh,) * 3, 20, 0, 4, (1, 11), only_gamma=True)
    work = carbide.folder_in(options.folder)
    theirs, ours = optic(carbide, work / "abinit"), engine(carbide, work / "engine")
    print(f"χ_xyz at {PHOTON_EV} eV: {ours:.1f} pm/V, optic {theirs:.1f}; they differ by {abs(ours / theirs - 1):.1%}")
