"""Corrects the poles and the levels of the BSE by the patches at the band edge.

The 1s exciton of each pair of bands at the valley's centre gets the energy and the strength

    E = E_limit + ρ (E_BSE − E_mesh)        f = ρ f_BSE        ρ = |ψ_limit(0)|² / |ψ_mesh(0)|²

E_limit and E_mesh are its energies on the fine patch and on the patch of the mesh. What the whole BSE adds to the
latter acts at short range, so to first order it scales with the density ψ(0)² of the electron at the hole.
"""

from collections import Counter

import numpy as np

from .. import units
from ..edge.refinement import Edge, Shift
from ..runtime.checkpoints import Arrays
from .poles import as_tensors, edge_change

# A level with less than this share of its weight on the valley's centre is no s state.
LEAST_CENTRAL_WEIGHT = 1e-3
# The stated error of a corrected level: this share of its binding, and this share of what acts at short range.
# docs/dense-meshes.md holds it against finer patches and other meshes.
BINDING_ERROR_SHARE = 0.05
SHORT_RANGE_ERROR_SHARE = 0.5


def change_of_poles(edge: Edge, poles: Arrays, is_attracted: bool, resolution: float) -> Arrays:
    """What must be added to the poles of the mesh, for a smooth absorption edge."""
    geometry = edge.model.geometry
    images = geometry.stars.sizes[edge.valley.stars[0]]
    patches = []
    for parts in edge.spectra(is_attracted, resolution):
        own = as_tensors(parts, np.array(edge.directions), edge.little.rotations)
        turned = np.einsum("rab,xbc,rdc->xad", geometry.rotations, own["strengths"], geometry.rotations, optimize=True)
        patches.append(own | {"strengths": turned * images / len(geometry.rotations)})
    return edge_change(poles, patches[0], patches[1], edge.gap, edge.reach)


def corrected_levels(edge: Edge, levels: Arrays) -> Arrays:
    """The levels in their new order, with `patch_shifts_ev` and `patch_errors_ev`, or NaN for those that stay."""
    count = len(levels["weights"])
    energies_l = levels["energies_ev"] / units.HARTREE_EV
    shifts_l, errors_l = np.full((2, len(energies_l)), np.nan)
    strengths_la = levels["oscillator_strengths"].copy()
    for level, shift in _shifts_by_level(edge, levels).items():
        short_range = shift.contact_ratio * (energies_l[level] - shift.on_mesh)
        shifts_l[level] = shift.in_the_limit + short_range - energies_l[level]
        errors_l[level] = BINDING_ERROR_SHARE * edge.binding_scale + SHORT_RANGE_ERROR_SHARE * abs(short_range)
        strengths_la[level] *= shift.contact_ratio
    changed = levels | {
        "energies_ev": (energies_l + np.nan_to_num(shifts_l)) * units.HARTREE_EV,
        "oscillator_strengths": strengths_la,
        "mesh_oscillator_strengths": levels["oscillator_strengths"],
        "patch_shifts_ev": shifts_l * units.HARTREE_EV,
        "patch_errors_ev": errors_l * units.HARTREE_EV,
    }
    order = np.argsort(changed["energies_ev"][:count], kind="stable")
    return {name: np.concatenate([values[order], values[count:]]) for name, values in changed.items()}


def _shifts_by_level(edge: Edge, levels: Arrays) -> dict[int, Shift]:
    """The 1s levels of two sets of bands are the lowest that have their weight at the centre on just these sets."""
    valley, window = edge.valley, edge.model.window
    valence_sets, conduction_sets = edge.sets_at_centre()
    images = edge.model.geometry.stars.sizes[valley.stars[0]]
    weights_ln = levels["weights"][:, valley.stars[0], valley.start - window.start : valley.stop - window.start]
    taken: Counter[tuple[int, int]] = Counter()
    known: dict[tuple[int, int], Shift | None] = {}
    found = {}
    for level, (holes_v, electrons_c) in enumerate(
        zip(*np.split(weights_ln, [len(valence_sets)], axis=1), strict=True)
    ):
        sets = int(np.bincount(valence_sets, holes_v).argmax()), int(np.bincount(conduction_sets, electrons_c).argmax())
        valence, conduction = valence_sets == sets[0], conduction_sets == sets[1]
        if holes_v.sum() < LEAST_CENTRAL_WEIGHT or taken[sets] >= images * valence.sum() * conduction.sum():
            continue
        taken[sets] += levels["degeneracies"][level]
        if sets not in known:
            known[sets] = edge.shift(valence, conduction)
        if shift := known[sets]:
            found[level] = shift
    return found
