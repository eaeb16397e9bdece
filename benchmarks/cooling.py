"""How hot carriers cool at 300 K: `python benchmarks/cooling.py WORK [NAME ...]`.

Each crystal runs in the active profile, with independent particles. Silicon takes the bundled LDA potential and the
protocol `fast`. GaAs takes the default potentials and protocol, but a coarser mesh of phonons, since its carriers cool
through the field of the longest waves. It gets its rates with ph.x's ε∞, and is then pumped with the
measured one.
"""

import argparse
from pathlib import Path

import ase.build
import numpy as np
from cases import run_case, table
from espresso import PSEUDOS

from aiida_tdbse.engine import units

TEMPERATURE_K = 300
PULSE = {"kind": "gaussian", "direction": [1, 0, 0], "sigma_fs": 8, "center_fs": 32, "fluence_mj_cm2": 0.001}
SILICON = {
    "pseudos": str(PSEUDOS),
    "protocol": "fast",
    "dft": {"cutoff_ry": 16, "kmesh": [16] * 3, "interpolate": True},
    "quasiparticles": {"method": "scissor", "scissor_ev": 0.7},
    "kernel": {"bands": [2, 6]},
    "phonons": {"temperature_k": TEMPERATURE_K},
    "fields": [PULSE | {"photon_ev": 3.5}],
    "propagation": {"levels": ["ip"], "duration_fs": 10_000, "occupations_at_fs": [10_000]},
}
GALLIUM_ARSENIDE = {
    "dft": {"kmesh": [24] * 3},
    "kernel": {"bands": [12, 15]},
    "pin": {"gap_ev": 1.42},
    "phonons": {"temperature_k": TEMPERATURE_K, "qmesh": [2, 2, 2]},
    "fields": [],
}
MEASURED = GALLIUM_ARSENIDE | {
    "phonons": GALLIUM_ARSENIDE["phonons"] | {"epsilon_infinity": 10.9},
    "fields": [PULSE | {"photon_ev": 1.86}],
    "propagation": {"levels": ["ip"], "duration_fs": 50_000, "occupations_at_fs": [50_000]},
}
CASES = {
    "Si": (ase.build.bulk("Si", a=5.40), [SILICON]),
    "GaAs": (ase.build.bulk("GaAs", "zincblende", a=5.653), [GALLIUM_ARSENIDE, MEASURED]),
}
# The temperature is fitted to the states that lie this near to a band edge, in eV, and to two levels at least.
NEAR_EV = 0.2


def temperatures_k(folder: Path, size: int, valence_bands: int) -> list[float]:
    """Of the holes and of the electrons at the end, from the slope of ln(1/f − 1) against the energy."""
    bands, occupations = table(folder / "quasiparticles.csv"), table(folder / "occupations-ip.csv")

    def states(rows: np.ndarray) -> list[tuple[int, ...]]:
        steps = [np.rint(size * rows[f"k{axis}"]).astype(int) % size for axis in (1, 2, 3)]
        return list(zip(*steps, rows["band"].astype(int), strict=True))

    by_state = dict(zip(states(occupations), occupations["occupation"], strict=True))
    filled, found = np.array([by_state[state] for state in states(bands)]), []
    for sign, own in ((-1, bands["band"] <= valence_bands), (1, bands["band"] > valence_bands)):
        heights_ev = sign * bands["qp_ev"]
        lowest_ev, second_ev = np.unique(heights_ev[own])[:2]
        near = own & (heights_ev <= max(lowest_ev + NEAR_EV, second_ev))
        slope = np.polyfit(bands["qp_ev"][near], np.log(1 / filled[near] - 1), 1)[0]
        found.append(units.HARTREE_K / units.HARTREE_EV / slope)
    return found


def print_cooling(folder: Path, size: int, valence_bands: int) -> None:
    trace = table(folder / "trace-ip.csv")
    # The lattice pays for what the tails of the lines absorb, so its heat counts from its lowest value.
    heat_ev = trace["lattice_ev"] - trace["lattice_ev"].min()
    is_out = (heat_ev > (1 - 1 / np.e) * heat_ev[-1]) & (np.arange(len(heat_ev)) > heat_ev.argmin())
    missing = 1 - (trace["energy_ev"] + trace["lattice_ev"])[-1] / trace["absorbed_ev"][-1]
    holes_k, electrons_k = temperatures_k(folder, size, valence_bands)
    print(
        f"  all but 1/e of the heat is out {trace['time_fs'][is_out.argmax()] - PULSE['center_fs']:.0f} fs after the "
        f"pulse; holes end at {holes_k:.0f} K and electrons at {electrons_k:.0f} K; {missing:.2%} of the energy is lost"
    )


def print_emission(folder: Path, valence_bands: int, phonon_mev: float) -> None:
    """For the first levels above the edge. Emission has the share (n + 1)/(2n + 1) of the optical modes' width."""
    rows = np.sort(table(folder / "linewidths.csv"), order="qp_ev")
    rows = rows[rows["band"] > valence_bands]
    share = 1 / (1 + np.exp(-phonon_mev / units.HARTREE_MEV * units.HARTREE_K / TEMPERATURE_K))
    for row in rows[1:3]:
        time_fs = 1000 * units.HBAR_EV_FS / (2 * share * (row["im_sigma_mev"] - row["acoustic_mev"]))
        print(f"  {row['qp_ev'] - rows['qp_ev'][0]:.2f} eV above the edge, an electron emits one in {time_fs:.0f} fs")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("work", type=lambda path: Path(path).resolve())
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(CASES)}; without it, both")
    options = parser.parse_args()
    options.work.mkdir(parents=True, exist_ok=True)
    for name in options.names or CASES:
        atoms, cases = CASES[name]
        atoms.write(structure := options.work / f"{name}.xyz")
        for keys in cases:
            folder = options.work / name
            stages = run_case(keys | {"structure": str(structure)}, folder)["stages"]
            valence_bands, own = stages["kernel"]["valence_bands"], stages["lattice"]["epsilon_infinity"][0][0]
            print(f"{name} with ε∞ = {keys['phonons'].get('epsilon_infinity', own):.1f}:")
            if keys["fields"]:
                print_cooling(folder, keys["dft"]["kmesh"][0], valence_bands)
            if name == "GaAs":
                print(f"  the longitudinal phonon has {stages['lattice']['highest_mev']:.1f} meV")
                print_emission(folder, valence_bands, stages["lattice"]["highest_mev"])
