"""How far results lie from another code's. Both sides are tables with the columns of the exported CSV files."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from scipy.interpolate import CubicSpline

Table = Mapping[str, np.ndarray]
# Our main peak is looked for this near to the reference's, since two peaks can be almost equally high.
PEAK_REACH_EV = 0.2


def read_table(path: Path) -> Table:
    rows = np.genfromtxt(path, delimiter=",", names=True)
    return {name: rows[name] for name in rows.dtype.names}


def of_quasiparticles(ours: Table, theirs: Table) -> dict[str, float]:
    """The codes choose different points of each star, so a point is known by its Kohn-Sham energies."""
    bands = np.unique(theirs["band"])

    def by_point(table: Table, column: str) -> np.ndarray:
        return np.array([table[column][table["band"] == band] for band in bands]).T

    our_ks_kn, their_ks_kn, their_kn = by_point(ours, "ks_ev"), by_point(theirs, "ks_ev"), by_point(theirs, "qp_ev")
    partner_k = [abs(our_ks_kn - ks_n).max(axis=1).argmin() for ks_n in their_ks_kn]
    our_kn = by_point(ours, "qp_ev")[partner_k]
    # Zero is the Kohn-Sham valence top.
    filled = np.count_nonzero(their_ks_kn.max(axis=0) < 1e-3)
    our_gap, their_gap = (np.min(qp_kn[:, filled:].min(1) - qp_kn[:, :filled].max(1)) for qp_kn in (our_kn, their_kn))
    return {
        "ks_ev": abs(our_ks_kn[partner_k] - their_ks_kn).max(),
        "direct_gap_ev": abs(our_gap - their_gap),
        "rms_ev": np.linalg.norm(our_kn - their_kn) / np.sqrt(their_kn.size),
    }


def of_spectrum(ours: Table, theirs: Table) -> dict[str, float]:
    """The shift of the main peak, and the relative errors of Im ε (L1) and of ε(0)."""
    energy_ev, expected = theirs["energy_ev"], theirs["eps_im"]
    found = np.interp(energy_ev, ours["energy_ev"], ours["eps_im"])
    from_peak_ev = abs(energy_ev - energy_ev[expected.argmax()])
    return {
        "peak_ev": from_peak_ev[np.where(from_peak_ev < PEAK_REACH_EV, found, -np.inf).argmax()],
        "l1": np.linalg.norm(found - expected, 1) / np.linalg.norm(expected, 1),
        "static": abs(ours["eps_re"][0] - theirs["eps_re"][0]) / theirs["eps_re"][0],
    }


def of_trace(ours: Table, theirs: Table) -> dict[str, float]:
    """The relative L2 error of each of the reference's columns, at its times."""
    return {
        name: np.linalg.norm(CubicSpline(ours["time_fs"], ours[name])(theirs["time_fs"]) - expected)
        / np.linalg.norm(expected)
        for name, expected in theirs.items()
        if name != "time_fs"
    }
