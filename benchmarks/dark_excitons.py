"""How soon the excitons of a WS₂ layer reach the Λ valleys: `python benchmarks/dark_excitons.py WORK`.

It runs examples/ws2/dark-excitons.yaml in the active profile, with the default potentials. It then runs it again with
the shape of the Kohn-Sham bands, whose Λ valleys lie higher.
"""

import argparse
from pathlib import Path

import numpy as np
from cases import example, run_case, table

BANDS = {
    "G0W0": {},
    "a scissor": {"quasiparticles": {"method": "scissor", "scissor_ev": 0.9}, "pin": {"exciton_ev": 1.974}},
}
# With the hole at K, these momenta put the electron into a Λ valley: the nearest one, and the one across Γ from it.
AT_LAMBDA = np.array([[1 / 6, 1 / 6], [1 / 2, 0]])
# A valley's lowest point may be this far from them, as a share of a reciprocal lattice vector.
NEAR = 0.05


def lengths(q1: np.ndarray, q2: np.ndarray) -> np.ndarray:
    """Of momenta in the first zone of a hexagonal layer, in units of a reciprocal lattice vector."""
    return np.sqrt(q1**2 + q1 * q2 + q2**2)


def lag_fs(folder: Path) -> float:
    """From the time at which half of all excitons are made to that at which half of them are at Λ."""
    rows = table(folder / "populations.csv")
    times_fs, time_of = np.unique(rows["time_fs"], return_inverse=True)
    is_at_lambda = abs(lengths(rows["q1"], rows["q2"])[:, None] - lengths(*AT_LAMBDA.T)).min(axis=1) < NEAR
    made, arrived = (np.bincount(time_of, rows["excitons_cm2"] * own) for own in (1, is_at_lambda))
    return float(np.interp(made[-1] / 2, arrived, times_fs) - np.interp(made[-1] / 2, made, times_fs))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("work", type=lambda path: Path(path).resolve())
    work = parser.parse_args().work
    for name, keys in BANDS.items():
        stage = run_case(example("ws2/dark-excitons") | keys, work)["stages"]["exciton_phonons"]
        print(f"With {name}, the lowest exciton has {stage['lowest_ev']:.3f} eV, at Q = {stage['lowest_at']}.")
        print(f"  The excitons reach Λ {lag_fs(work):.0f} fs after they are made.")
        widths = table(work / "exciton-widths.csv")
        for row in widths[np.isin(widths["temperature_k"], [0, 25, 300])]:
            level = f"{'bright' if row['bright'] else 'dark'} level at {row['energy_ev']:.3f} eV"
            print(f"  At {row['temperature_k']:g} K, the {level} is {row['fwhm_mev']:.1f} meV wide.")
