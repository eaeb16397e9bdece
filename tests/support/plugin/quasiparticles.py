"""A table of quasiparticles, in the formats of other programs."""

import numpy as np


def as_yambo(table):
    """With the k-points in another order than ours."""
    index = 9 - np.unique(np.c_[table["k1"], table["k2"], table["k3"]], axis=0, return_inverse=True)[1]
    rows = zip(index.ravel(), table["band"], table["ks_ev"], table["qp_ev"] - table["ks_ev"], strict=True)
    header = "# GW solver : Newton\n#\n#    K-point     Band     Eo [eV]    E-Eo [eV]   Sc|Eo [eV]\n#\n"
    return header + "".join(f"  {k}  {n}  {ks:.6f}  {shift:.6f}  1.0\n" for k, n, ks, shift in rows) + "# \n# 1 2 3\n"


def as_berkeleygw(table):
    """At other points of each star, and with another zero of energy."""
    lines = []
    for row in range(len(table["band"])):
        if table["band"][row] == table["band"][0]:
            point = (-table[axis][row] + 0.0 for axis in ("k3", "k1", "k2"))
            lines.append("".join(f"{part:13.9f}" for part in point) + f"{len(set(table['band'])):8}")
        lines.append(f"{1:8}{table['band'][row]:8}{table['ks_ev'][row] + 6:15.9f}{table['qp_ev'][row] + 6:15.9f}")
    return "\n".join(lines) + "\n"
