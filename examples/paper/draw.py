"""Draws the results in the folder that `figures` has filled, beside the values of Phys. Rev. B 84, 245110."""

import sys
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from aiida import load_profile, orm

LEVELS = {"bse": ("BSE", "#d55e00"), "hartree": ("Hartree", "#0072b2")}
# Both are from the plot data in the first author's repository, attacc/PSIK-highlight. A peak is its energy in eV and
# its Im ε. The final N_c is in percent, by rising fluence, and is left out below 0.015, which the plot hardly resolves.
PAPER_PEAKS = {"bse": [(5.655, 37.1), (6.06, 17.6), (6.75, 9.5)], "hartree": [(8.17, 15.3)]}
PAPER_POPULATIONS = {
    ("bse", 5.65): [0.075, 0.606, 1.81, 4.06],
    ("bse", 8.1): [np.nan, 0.019, 0.194, 1.84],
    ("hartree", 5.65): [np.nan, np.nan, 0.088, 1.36],
    ("hartree", 8.1): [np.nan, 0.388, 2.38, 10.0],
}
PAPER: dict[str, Any] = {"color": "black", "marker": "x", "linestyle": "", "clip_on": False, "zorder": 3}
# "The paper" in docs/validation.md explains this factor.
HALVED = "The paper's, halved"


def table(path: Path) -> Any:
    """A result file."""
    return np.genfromtxt(path, delimiter=",", names=True, dtype=None, encoding="utf-8")


def absorption(folder: Path) -> Any:
    """Im ε from the kick."""
    figure, panel = plt.subplots(figsize=(6.4, 4))
    for level, (name, color) in LEVELS.items():
        kick = table(folder / f"spectrum-{level}.csv")
        panel.plot(kick["energy_ev"], kick["eps_im"], color=color, label=name)
    panel.plot(*np.concatenate(list(PAPER_PEAKS.values())).T, label="The paper's peaks", **PAPER)
    panel.set(xlabel="Photon energy (eV)", ylabel="Im ε", xlim=(4.5, 10), ylim=(0, 40))
    panel.legend()
    return figure


def curves(sweep: Any) -> Any:
    """The level, the photon energy, the rows by rising fluence and the paper's halved values of each curve."""
    for (level, photon_ev), theirs in PAPER_POPULATIONS.items():
        rows = sweep[(sweep["level"] == level) & np.isclose(sweep["photon_ev"], photon_ev)]
        yield level, photon_ev, np.sort(rows, order="fluence_mj_cm2"), np.array(theirs) / 2


def against_fluence(sweep: Any) -> Any:
    """The final N_c."""
    figure, axes = plt.subplots(1, 2, figsize=(7.5, 3.8), sharey=True)
    for level, photon_ev, rows, theirs in curves(sweep):
        panel, (name, color) = axes[int(photon_ev > 6)], LEVELS[level]
        panel.loglog(rows["fluence_mj_cm2"], rows["nc_percent"], "o-", color=color, markersize=4, label=name)
        panel.plot(rows["fluence_mj_cm2"], theirs, label=HALVED if level == "hartree" else None, **PAPER)
        panel.set(xlabel="Fluence (mJ/cm²)", title=f"Photons of {photon_ev} eV")
    axes[0].set_ylabel("Final $N_c$ (%)")
    axes[0].legend(loc="lower right")
    return figure


def in_time(sweep: Any) -> Any:
    """N_c(t) of each pulse, which AiiDA's database holds."""
    figure, axes = plt.subplots(2, 2, figsize=(7.5, 5.5), sharex=True, sharey=True)
    for panel, (level, photon_ev, rows, theirs) in zip(axes.flat, curves(sweep), strict=True):
        for row, color in zip(rows, plt.colormaps["viridis"]([0.85, 0.6, 0.35, 0.05]), strict=True):
            trace = orm.load_node(uuid=str(row["trace_uuid"]))
            times_fs, label = trace.get_array("time_fs"), f"{row['fluence_mj_cm2']:.2g} mJ/cm²"
            panel.semilogy(times_fs, trace.get_array("nc_percent"), color=color, label=label)
        panel.plot([times_fs[-1]] * len(theirs), theirs, label=HALVED, **PAPER)
        panel.set(title=f"{LEVELS[level][0]}, {photon_ev} eV", xlim=(0, times_fs[-1]), ylim=(1e-4, 10))
    figure.supxlabel("Time (fs)")
    figure.supylabel("$N_c$ (%)")
    figure.legend(handles=panel.lines, loc="outside upper center", ncols=5, fontsize="small")
    return figure


if __name__ == "__main__":
    load_profile()
    plt.rcParams.update({"figure.constrained_layout.use": True, "legend.frameon": False, "savefig.dpi": 150})
    plt.rcParams.update({"axes.spines.top": False, "axes.spines.right": False})
    output = Path(sys.argv[1])
    points = table(output / "pulses" / "sweep.csv")
    absorption(output / "absorption").savefig(output / "absorption.png")
    against_fluence(points).savefig(output / "population-against-fluence.png")
    in_time(points).savefig(output / "population-in-time.png")
