"""Quasiparticle energies of a band window, from a scissor or a table, and the scissor that fits a table."""

from pathlib import Path
from typing import Any

import h5py
import numpy as np

from .. import units
from ..crystal.geometry import Geometry
from ..crystal.interpolation import neighbours
from ..crystal.mesh import OFF_MESH, Mesh
from ..errors import InvalidInput, UnstableGroundState
from ..parameters.stages import CorrectionTable, Scissor
from ..runtime import storage
from ..states.band_table import put_band_table
from ..states.bands import Window, gaps_ev, set_labels


def fit_lines(
    ks_kn: np.ndarray, corrections_kn: np.ndarray, full: int, weights_kn: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A weighted straight line through the corrections of the first `full` bands, and one through the rest.

    Returns each line's value at its band edge with its slope, and the lines' values. Corrections at one energy
    give a flat line.
    """
    lines, fitted_kn = np.empty((2, 2)), np.empty_like(ks_kn)
    sides = ((slice(full), ks_kn[:, :full].max()), (slice(full, None), ks_kn[:, full:].min()))
    for line, (side, edge) in zip(lines, sides, strict=True):
        x, y, weights = ks_kn[:, side] - edge, corrections_kn[:, side], (weights_kn + 0 * ks_kn)[:, side]
        center = np.average(x, weights=weights)
        spread = np.average((x - center) ** 2, weights=weights)
        slope = np.average((x - center) * y, weights=weights) / spread if spread > 1e-8 else 0
        line[:] = np.average(y, weights=weights) - slope * center, slope
        fitted_kn[:, side] = line[0] + slope * x
    return lines, fitted_kn


def fit_scissor(ks_kn: np.ndarray, qp_kn: np.ndarray, full: int, weights_k: np.ndarray) -> dict[str, float]:
    """The scissor and the two stretches that fit the quasiparticle energies best, with the error of that fit."""
    (valence, conduction), fitted_kn = fit_lines(ks_kn, qp_kn - ks_kn, full, weights_k[:, None])
    variance = np.average(((qp_kn - ks_kn - fitted_kn) ** 2).mean(axis=1), weights=weights_k)
    return {
        "scissor_ev": float(conduction[0] - valence[0]) * units.HARTREE_EV,
        "valence_stretch": 1 + float(valence[1]),
        "conduction_stretch": 1 + float(conduction[1]),
        "fit_rms_ev": float(np.sqrt(variance)) * units.HARTREE_EV,
    }


def read_corrections(path: Path) -> CorrectionTable:
    """E_qp − E_KS from a `g0w0-results.h5`, as a table that may be interpolated to a finer mesh."""
    with storage.read(path, "g0w0-results") as file:
        return CorrectionTable(
            kpoints=file["kpoints"][()].tolist(),
            first_band=int(file["bands"][0]),
            corrections_ev=(file["qp_ev"][()] - file["ks_ev"][()]).tolist(),
            interpolate=True,
        )


class Quasiparticles:
    """`energies_kn` is E_qp by star, for all stored bands; only those in the window mean anything."""

    def __init__(self, source: Scissor | CorrectionTable, geometry: Geometry, window: Window) -> None:
        self.geometry, self.window = geometry, window
        self.energies_kn = _energies(source, geometry, window)
        self.summary: dict[str, Any] = {
            **gaps_ev(self.energies_kn[:, window.nominal], window.valence_bands - window.start, "qp"),
            "cell_volume_a3": geometry.crystal.volume * units.BOHR_ANGSTROM**3,
            "valence_bands": window.valence_bands,
        }
        if (gap_ev := self.summary["qp_gap_ev"]) <= 0:
            raise UnstableGroundState(
                f"the quasiparticle energies close the gap ({gap_ev:.3f} eV). Check the scissor or the table."
            )

    def put_table(self, file: h5py.File) -> None:
        """Store the window's band table, with the quasiparticle energies beside the Kohn-Sham ones."""
        put_band_table(file, self.geometry, self.window)
        storage.put(file, "qp_ev", self.energies_kn[:, self.window.nominal] * units.HARTREE_EV, "eV")


def _energies(source: Scissor | CorrectionTable, geometry: Geometry, window: Window) -> np.ndarray:
    ks_kn, full = window.energies_kn, window.valence_bands
    if isinstance(source, Scissor):
        top, bottom = ks_kn[:, :full].max(), ks_kn[:, full:].min()
        return np.c_[
            top + source.valence_stretch * (ks_kn[:, :full] - top),
            bottom + source.scissor_ev / units.HARTREE_EV + source.conduction_stretch * (ks_kn[:, full:] - bottom),
        ]
    qp_kn = ks_kn.copy()
    for star, corrections in enumerate(_corrections_by_star(source, geometry, window)):
        # A degenerate set takes one correction, also where it reaches beyond the table.
        labels = set_labels(ks_kn[star])
        same = labels[:, None] == labels[window.nominal]
        qp_kn[star] += same @ corrections / np.maximum(same.sum(axis=1), 1)
    return qp_kn


def _corrections_by_star(table: CorrectionTable, geometry: Geometry, window: Window) -> np.ndarray:
    corrections = np.array(table.corrections_ev) / units.HARTREE_EV
    first, last = table.first_band, table.first_band + corrections.shape[1] - 1
    if first > window.start + 1 or last < window.stop:
        raise InvalidInput(
            f"the quasiparticle energies cover bands {first} to {last}, but the kernel has bands {window.start + 1} "
            f"to {window.stop}. Compute them for the whole window, or narrow it."
        )
    corrections = corrections[:, window.start + 1 - first : window.stop + 1 - first]
    points, stars = geometry.mesh.index(np.array(table.kpoints)), geometry.stars
    belongs = (stars.star_of[points] == np.arange(len(stars))[:, None]) & (points != OFF_MESH)
    known = belongs.any(axis=1)
    by_star = belongs @ corrections / np.maximum(belongs.sum(axis=1, keepdims=True), 1)
    if known.all():
        return by_star
    # The finest Γ-centred mesh that the known points could fill.
    size = np.array(geometry.mesh.size)
    steps = np.rint(geometry.mesh.points[known[stars.star_of]] * size).astype(int)
    coarse = Mesh(tuple((size // np.gcd.reduce(np.r_[steps, [size]])).tolist()))
    if not table.interpolate or any(geometry.mesh.shift) or len(steps) != len(coarse):
        raise InvalidInput(
            f"the quasiparticle energies miss {(~known).sum()} of the kernel's {len(stars)} irreducible k-points, such "
            f"as {geometry.mesh.points[stars.irreducible[~known][0]].round(5).tolist()}. Give them on the kernel's "
            "mesh, or on a whole coarser Γ-centred mesh that divides it and ask for interpolation."
        )
    # The part that is linear in the Kohn-Sham energy needs no interpolation.
    full = window.valence_bands - window.start
    fitted = fit_lines(window.energies_kn[:, window.nominal], by_star, full, (stars.sizes * known)[:, None])[1]
    rest = by_star - fitted
    for star, point in enumerate(geometry.mesh.points[stars.irreducible]):
        around, weights = neighbours(coarse, geometry.group, point)
        fitted[star] += weights @ rest[stars.star_of[geometry.mesh.index(around)]]
    return fitted
