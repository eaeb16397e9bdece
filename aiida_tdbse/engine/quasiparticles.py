"""Quasiparticle energies of a band window, from a scissor or a table, and the scissor that fits a table."""

from pathlib import Path

import numpy as np

from . import storage, units
from .bands import Window, set_labels
from .errors import InvalidInput
from .geometry import Geometry
from .mesh import OFF_MESH
from .parameters.stages import CorrectionTable, Scissor


def fit_scissor(ks_kn: np.ndarray, qp_kn: np.ndarray, full: int, weights_k: np.ndarray) -> dict[str, float]:
    """A weighted straight line on each side of the gap, through the first `full` bands and through the rest."""
    offsets, stretches, residuals = [], [], np.empty_like(ks_kn)
    for side, edge in ((slice(full), ks_kn[:, :full].max()), (slice(full, None), ks_kn[:, full:].min())):
        design = np.stack([np.ones_like(ks_kn[:, side]), ks_kn[:, side] - edge], axis=-1)
        corrections, roots = (qp_kn - ks_kn)[:, side], np.sqrt(weights_k)[:, None]
        line = np.linalg.lstsq((design * roots[..., None]).reshape(-1, 2), (corrections * roots).ravel())[0]
        offsets.append(line[0])
        stretches.append(1 + float(line[1]))
        residuals[:, side] = corrections - design @ line
    return {
        "scissor_ev": float(offsets[1] - offsets[0]) * units.HARTREE_EV,
        "valence_stretch": stretches[0],
        "conduction_stretch": stretches[1],
        "fit_rms_ev": float(np.sqrt(np.average((residuals**2).mean(axis=1), weights=weights_k))) * units.HARTREE_EV,
    }


def read_corrections(path: Path) -> CorrectionTable:
    with storage.read(path, "g0w0-results") as file:
        return CorrectionTable(
            kpoints=file["kpoints"][()].tolist(),
            first_band=int(file["bands"][0]),
            corrections_ev=(file["qp_ev"][()] - file["ks_ev"][()]).tolist(),
        )


def quasiparticle_energies(source: Scissor | CorrectionTable | Path, geometry: Geometry, window: Window) -> np.ndarray:
    """E_qp as [star, band], for all stored bands; only those in the window mean anything."""
    if isinstance(source, Path):
        source = read_corrections(source)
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
    missing = stars.irreducible[~belongs.any(axis=1)]
    if len(missing):
        raise InvalidInput(
            f"the quasiparticle energies miss {len(missing)} of the kernel's {len(stars)} irreducible k-points, such "
            f"as {geometry.mesh.points[missing[0]].round(5).tolist()}. Compute them on the kernel's mesh."
        )
    return belongs @ corrections / belongs.sum(axis=1, keepdims=True)
