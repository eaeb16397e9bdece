"""Where in the zone an exciton lies, and what spin it has.

Let δρ be the exciton's density matrix, with Σ_k Tr δρ² = 1. Its weight on the band n at k is 2 (δρ²)_nn, which adds up
to 1 over the conduction bands and to 1 over the valence bands. For spinors, with the spin S in units of ħ,

    A_a = Σ_k Tr(δρ S_a δρ S_a)        singlet share = ¼ + A_x + A_y + A_z        spin-flip share = ½ − 2 A_z

A_a is ¼ where the excited electron has kept its spin along the axis a, and −¼ where it has flipped it. A singlet keeps
it along all three axes, and a triplet along one.
"""

from collections.abc import Iterable

import numpy as np

from ..runtime.checkpoints import Arrays
from ..states.bands import set_labels
from .hessian import Hessian


def characters(hessian: Hessian, vectors: Iterable[np.ndarray]) -> Arrays:
    """The `weights` [star, band] of each exciton and, for spinors, two shares of its spin.

    Each exciton is a vector of the Hessian, and the sector must have no symmetry.
    """
    sector, model, rows_x = hessian.sector, hessian.sector.model, hessian.rows_x
    bands = model.window.energies_kn.shape[1]
    stars = len(model.geometry.stars)
    # A degenerate set shares its weight evenly, also with bands that only complete it.
    labels_kn = set_labels(model.window.energies_kn)
    sharing_kmn = (labels_kn[:, :, None] == labels_kn[:, None, model.window.nominal]).astype(float)
    sharing_kmn /= np.maximum(sharing_kmn.sum(axis=2, keepdims=True), 1)
    spins = None
    if model.spins is not None:
        # The last of these three axes is that of S_z.
        axes_ab = np.linalg.svd(model.spin_axis[None])[2][::-1]
        spins_aw = axes_ab @ (model.spins[sector.entry_w] * ~sector.across_gap_w[:, None]).T
        spins = [np.array([block.matrices(spins_w) for spins_w in spins_aw], np.complex64) for block in sector.blocks]
    weights, alignments = [], []
    for vector_x in vectors:
        state_w = np.zeros(sector.size)
        state_w[rows_x] = vector_x / np.linalg.norm(vector_x)
        squares_x = state_w[rows_x] ** 2 + state_w[sector.transposed_w[rows_x]] ** 2
        by_band = np.bincount(sector.star_w[rows_x] * bands + sector.row_band_w[rows_x], squares_x, stars * bands)
        weights.append(np.einsum("km,kmn->kn", by_band.reshape(stars, bands), sharing_kmn))
        if spins:
            products = (
                s_akmn @ block.matrices(state_w).astype(np.complex64)
                for block, s_akmn in zip(sector.blocks, spins, strict=True)
            )
            alignments.append(sum(np.einsum("akmn,aknm->a", each, each).real for each in products))
    if not spins:
        return {"weights": np.array(weights)}
    alignments_ea = np.array(alignments, dtype=float)
    return {
        "weights": np.array(weights),
        "singlet_share": np.clip(0.25 + alignments_ea.sum(axis=1), 0, 1),
        "spin_flip_share": np.clip(0.5 - 2 * alignments_ea[:, 2], 0, 1),
    }
