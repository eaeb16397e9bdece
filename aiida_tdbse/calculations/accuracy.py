"""Cheap estimates of the numerical error of a workflow's results.

    δE_exciton = √(δE_gap² + δE_binding²)

G0W0 states δE_gap. `engine.analysis.mesh_error` gives δE_binding and the error of Im ε. For the latter, a line has the
half width η + ħ/T₂, with the broadening η and the dephasing time T₂, and the spectrum's end is lowered by the opening
of the direct gap to a Kohn-Sham energy. See "The stated errors" in docs/dense-meshes.md.
"""

import math
from typing import Any

import numpy as np
from aiida import orm
from aiida.engine import calcfunction

from ..engine import units
from ..engine.analysis.mesh_error import (
    TransitionTable,
    binding_error_ev,
    exciton_radius_a,
    model_binding_error_ev,
    screening_of,
    self_attraction_ev,
    unresolved_binding_ev,
)
from ..engine.analysis.spectrum import dielectric_tensor_of_poles
from ..engine.gw.uncertainty import stated_gap_error
from ..engine.parameters.propagation import SpectrumParameters
from .spectra import smooths_kicks

# A mesh with a larger error in Im ε, or in the binding energy, gets a warning. Both are chosen by judgement.
COARSEST_L1 = 0.10
LARGEST_BINDING_ERROR_EV = 0.1
# The warning names a mesh with this error in Im ε, which is the `mesh_tolerance` of the protocol `balanced`.
GOOD_L1 = 0.04
# The absorption edge ends this far above the direct gap.
EDGE_EV = 1.0
# However fine it is, a patch misses this much of Im ε, and leaves this share of the mesh's error. Both were set on
# stretched SiC, whose patches on 12³, 16³ and 24³ lie 5, 2 and 1 % from the whole BSE on 36³.
PATCH_L1 = 0.02
PATCH_LEAVES = 0.4
# What the compressed exchange misses of Im ε at its default tolerance: 0.4 % in Si, and this much in a MoS₂ layer.
COMPRESSED_L1 = 0.013


@calcfunction
def estimate_errors(
    kernel: orm.Dict, dynamics: orm.Dict, kernel_bands: orm.BandsData, spectrum: orm.Dict, **sources: orm.Data
) -> orm.Dict:
    """`gap_ev`, `exciton_ev`, `spectrum_l1` and `edge_l1`, each None where nothing tells, and `warnings`.

    `sources` may hold the summary `g0w0`, the `excitons` of the bse level, and the `propagation`'s parameters.
    """
    g0w0, propagation = (_content(sources.get(name)) for name in ("g0w0", "propagation"))
    gap_ev = stated_gap_error(g0w0)
    errors: dict[str, Any] = {
        "gap_ev": gap_ev,
        "exciton_ev": None,
        "binding_ev": None,
        "spectrum_l1": None,
        "edge_l1": None,
        "warnings": [],
    }
    if "transition_strengths" not in kernel_bands.get_arraynames():  # A kernel of format 1.
        return orm.Dict(errors)
    settings = SpectrumParameters.model_validate(spectrum.get_dict())
    size = np.array(kernel["kmesh"])
    periodic = np.arange(3) != kernel.get("isolated_axis")
    width_ev = settings.broadening_ev + units.HBAR_EV_FS / (propagation.get("dephasing_fs") or np.inf)
    highest_ev = settings.max_ev - (dynamics["qp_direct_gap_ev"] - kernel["ks_direct_gap_ev"])
    table = TransitionTable(*(kernel_bands.get_array(f"transition_{name}") for name in ("strengths", "squares")))
    mesh_l1 = table.spectrum_error(width_ev, highest_ev)
    compressed_l1 = COMPRESSED_L1 if kernel.get("exchange") == "compressed" else 0.0
    errors["spectrum_l1"] = math.hypot(mesh_l1, compressed_l1)
    if mesh_l1 > COARSEST_L1:
        better = np.where(periodic, size * table.refinement_for(GOOD_L1, width_ev, highest_ev, periodic.sum()), 1)
        errors["warnings"].append(
            f"The mesh {size.tolist()} is too coarse for lines of {width_ev:.2g} eV, so Im ε is off by about "
            f"{mesh_l1:.0%} and may show false peaks. Take dft.kmesh {_whole(better, size)}, or raise broadening_ev."
        )
    excitons = sources.get("excitons")
    edge_l1 = table.spectrum_error(width_ev, kernel["ks_direct_gap_ev"] + EDGE_EV)
    if smooths_kicks(excitons, propagation):
        edge_l1 = _patch_error(excitons, table, settings, kernel["ks_direct_gap_ev"], dynamics["qp_direct_gap_ev"])
    errors["edge_l1"] = math.hypot(edge_l1, compressed_l1)
    if edge_l1 > COARSEST_L1 and "valley_reach_ev" in kernel and not excitons and not errors["warnings"]:
        errors["warnings"].append(
            f"Within {EDGE_EV:g} eV of its onset, Im ε has false ripples of about {edge_l1:.0%} from the mesh. "
            "Add `bse: {}`, which smooths them on a fine patch."
        )
    binding_ev = _binding_error_ev(kernel, kernel_bands, excitons)
    # The tail of the attraction always binds a level, so what the lowest lies above the gap is an error of the mesh.
    unbound_ev = 0.0 if excitons is None else max(-excitons.base.attributes.get("binding_ev", 0), 0)
    if binding_ev is not None:
        binding_ev += unbound_ev
        errors["binding_ev"] = binding_ev
        errors["exciton_ev"] = None if gap_ev is None else math.hypot(binding_ev, gap_ev)
        if binding_ev > LARGEST_BINDING_ERROR_EV and "excitons" in sources:
            better = np.where(periodic, size * binding_ev / LARGEST_BINDING_ERROR_EV * 2, 1)
            errors["warnings"].append(
                f"The lowest exciton does not fit into the supercell of the mesh {size.tolist()}, so its binding "
                f"energy is off by about {binding_ev:.2f} eV. Take dft.kmesh {_whole(better, size)}."
            )
    if unbound_ev:
        errors["warnings"].append(
            f"The lowest exciton lies {1000 * unbound_ev:.2g} meV above the direct gap, because the mesh "
            f"{size.tolist()} is too coarse to bind it. Its true binding is small and positive. To find it, take the "
            "protocol `balanced` and leave out dft.kmesh."
        )
    return orm.Dict(errors)


def _content(node: Any) -> dict[str, Any]:
    return {} if node is None else node.get_dict()


def _patch_error(
    excitons: Any, table: TransitionTable, settings: SpectrumParameters, ks_gap_ev: float, qp_gap_ev: float
) -> float:
    """The error of Im ε at an edge that a patch has smoothed. What it changed measures the error of the mesh."""
    figures = excitons.base.attributes.all
    edge = settings.model_copy(update={"max_ev": qp_gap_ev + EDGE_EV})

    def absorption(poles: str) -> np.ndarray:
        energies_ev, strengths = excitons.get_array(f"{poles}_energies_ev"), excitons.get_array(f"{poles}_strengths")
        return np.einsum("eaa->ea", dielectric_tensor_of_poles(energies_ev, strengths, 1, edge)).imag

    smooth, change = absorption("pole"), absorption("patch_pole")
    on_mesh = float(abs(change).sum() / max(smooth.sum(), 1e-300))
    on_patch = table.spectrum_error(settings.broadening_ev, ks_gap_ev + EDGE_EV, figures["patch_times_finer"])
    covered = min(figures["patch_smooths_ev"] / EDGE_EV, 1)
    beyond = max(on_mesh, table.spectrum_error(settings.broadening_ev, ks_gap_ev + EDGE_EV) * (1 - covered))
    return covered * math.hypot(on_patch, PATCH_L1, PATCH_LEAVES * on_mesh) + (1 - covered) * beyond


def _binding_error_ev(kernel: orm.Dict, bands: orm.BandsData, excitons: Any) -> float | None:
    """From the patch or the lowest exciton where the BSE has found them, and otherwise from a model of it."""
    has_patch = excitons is not None and "patch_errors_ev" in excitons.get_arraynames()
    if has_patch and np.isfinite(error_ev := excitons.get_array("patch_errors_ev")[0]):
        return float(error_ev)
    if "epsilon_infinity" not in kernel:
        return None
    cell_a = np.array(bands.cell)
    axis = kernel.get("isolated_axis")
    screening = screening_of(kernel.get_dict())
    height_a = None if axis is None else float(np.linalg.norm(cell_a[axis]))
    attraction_ev = self_attraction_ev(cell_a, kernel["kmesh"], screening, height_a)
    if excitons is not None and "weights" in excitons.get_arraynames():
        shares_s = excitons.get_array("weights")[0].sum(axis=1)
        full = kernel["valence_bands"] + 1 - bands.get_array("band_numbers")[0]
        gaps_ev_s = np.diff(bands.get_array("ks_ev"))[:, full - 1]
        return max(
            binding_error_ev(attraction_ev, shares_s, np.bincount(bands.get_array("star_of"))),
            unresolved_binding_ev(excitons.base.attributes.get("binding_ev"), shares_s, gaps_ev_s),
        )
    radius_a = exciton_radius_a(kernel["inverse_pair_mass"], screening, axis is not None)
    return model_binding_error_ev(attraction_ev, radius_a, kernel["kpoints"] * abs(np.linalg.det(cell_a)), height_a)


def _whole(counts: np.ndarray, size: np.ndarray) -> list[int]:
    """Rounded up to even counts, or to multiples of 6 where the mesh has a multiple of 3, which keeps its corners."""
    steps = np.where(counts == 1, 1, np.where(size % 3 == 0, 6, 2))
    return (steps * np.ceil(counts / steps)).astype(int).tolist()
