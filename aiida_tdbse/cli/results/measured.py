"""A workflow's spectra beside the measured table that its case names."""

from typing import Any

import numpy as np

from ...engine.analysis.optics import optical_constants
from ...views.tables import Table, columns_of
from .summary import named


def measured_spectrum(measured: Any) -> Table:
    """The measured ε with the columns of a computed spectrum. A layer's are per area, so free of its thickness."""
    table = columns_of(measured)
    epsilon, thickness_a = table["eps_re"] + 1j * table["eps_im"], measured.base.attributes.get("thickness_a")
    return table | optical_constants(table["energy_ev"], epsilon, thickness_a)


def comparison(node: Any) -> tuple[Table, dict[str, Table]]:
    """The measured ε and each computed one at the measured energies, and the computed ones at their own.

    A layer's ε is that of its cell. It becomes that of a slab as thick as the measurement assumed.
    """
    table, thickness_a = columns_of(node.inputs.measured), node.inputs.measured.base.attributes.get("thickness_a")
    cell, periodic = np.array(node.inputs.structure.cell), np.array(node.inputs.structure.pbc)
    axis, scale = "x", 1.0
    if thickness_a:
        normal = np.cross(*cell[periodic])
        axis = "xyz"[abs(normal).round(6).argmin()]
        scale = abs(np.linalg.det(cell)) / np.linalg.norm(normal) / thickness_a
    curves = {}
    # A kick's spectrum takes the place of the equilibrium one of its level.
    for port, prefix in (("equilibrium", f"eps_{2 * axis}"), ("tensors", f"eps_{2 * axis}"), ("spectra", "eps")):
        for name, each in named(node, port):
            own = columns_of(each)
            real, imaginary = 1 + scale * (own[f"{prefix}_re"] - 1), scale * own[f"{prefix}_im"]
            curves[name] = {"energy_ev": own["energy_ev"], "eps_re": real, "eps_im": imaginary}
    for name, curve in curves.items():
        for part in ("eps_re", "eps_im"):
            table[f"{name}_{part}"] = np.interp(table["energy_ev"], curve["energy_ev"], curve[part], right=np.nan)
    return table, curves
