"""A picture of each result table."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

Table = Mapping[str, np.ndarray]

# Okabe and Ito's colours, which colour-blind readers can tell apart.
_BLUE, _RED, _GREEN = "#0072b2", "#d55e00", "#009e73"
_LEVELS = {"bse": ("BSE", _RED), "hartree": ("Hartree", _BLUE), "ip": ("Independent particles", _GREEN)}


def _panels(rows: int, height: float) -> Any:
    from matplotlib.figure import Figure  # Slow to import, and only an export needs it.

    axes = Figure(figsize=(6.4, height), layout="constrained").subplots(rows, sharex=True, squeeze=False)[:, 0]
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
        panel.ticklabel_format(axis="y", scilimits=(-2, 4), useMathText=True)
    return axes


def _save(panel: Any, path: Path) -> None:
    panel.figure.align_ylabels()
    panel.figure.savefig(path, dpi=150)


def quasiparticles(path: Path, table: Table, valence_bands: int) -> None:
    (panel,) = _panels(1, 4)
    full = table["band"] <= valence_bands
    for label, rows, color in (("Valence", full, _BLUE), ("Conduction", ~full, _RED)):
        ks = table["ks_ev"][rows]
        panel.plot(ks, table["qp_ev"][rows] - ks, "o", color=color, markersize=4, alpha=0.7, label=label)
    panel.set(xlabel="Kohn-Sham energy (eV)", ylabel="Quasiparticle correction (eV)")
    panel.legend(frameon=False)
    _save(panel, path)


def trace(path: Path, table: Table, name: str) -> None:
    vectors = [("Polarization (C/m²)", "p{}_c_m2")]
    if table["fluence_mj_cm2"].any():
        vectors.insert(0, ("Field (V/m)", "e{}_v_m"))
    *panels, last = axes = _panels(len(vectors) + 1, 2.2 * (len(vectors) + 1))
    time = table["time_fs"]
    for panel, (label, column) in zip(panels, vectors, strict=True):
        peaks = {axis: abs(table[column.format(axis)]).max() for axis in "xyz"}
        for axis, color in zip("xyz", (_BLUE, _RED, _GREEN), strict=True):
            if peaks[axis] >= 1e-3 * max(peaks.values()):
                panel.plot(time, table[column.format(axis)], color=color, linewidth=0.8, label=axis)
        panel.set_ylabel(label)
        panel.legend(frameon=False, ncols=3, loc="lower right", bbox_to_anchor=(1, 0.95), borderaxespad=0)
    last.plot(time, table["nc_percent"], color="black", linewidth=1)
    last.set(xlabel="Time (fs)", ylabel="$N_c$ (%)", xlim=(time[0], time[-1]))
    last.set_ylim(0, 1.15 * table["nc_percent"].max() or 1)
    axes[0].set_title(_LEVELS.get(name, (name,))[0])
    _save(last, path)


def spectra(path: Path, tables: Mapping[str, Table], direct_gap_ev: float) -> None:
    imaginary, real = _panels(2, 5.5)
    for name, table in tables.items():
        label, color = _LEVELS.get(name, (name, None))
        imaginary.plot(table["energy_ev"], table["eps_im"], color=color, label=label)
        real.plot(table["energy_ev"], table["eps_re"], color=color)
        real.set_xlim(0, table["energy_ev"][-1])
    imaginary.axvline(direct_gap_ev, color="grey", linestyle=":", label="Direct quasiparticle gap")
    imaginary.set_ylabel("Im ε")
    imaginary.legend(frameon=False)
    real.axhline(0, color="grey", linewidth=0.5)
    real.set(xlabel="Photon energy (eV)", ylabel="Re ε")
    _save(real, path)
