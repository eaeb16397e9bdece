"""Lists of poles: their strengths as tensors, and the splice of a patch's poles into those of the mesh."""

import numpy as np

from ..runtime.checkpoints import Arrays

# Between these shares of the valley's reach, the fine patch hands the spectrum over to the mesh. With 0.5 and 0.8, the
# first eV of Im ε moves by under 1 % in ZnO and GaAs.
HANDOVER = (0.6, 0.9)
# The factor between the mesh and its patch is smoothed over this share of the reach, and leaves out the patch's end.
# The share was set on stretched SiC, against the whole BSE on 36³. With 0.12 the edge of ZnO rises by 2 %, and with
# 0.25 by 8 %, since the factor grows with the energy.
SMOOTHING = 0.08
CALIBRATED = (0.7, 1.0)


def joined(parts: list[Arrays]) -> Arrays:
    """The poles of all parts, in order of energy."""
    order = np.argsort(np.concatenate([part["energies"] for part in parts]))
    return {key: np.concatenate([part[key] for part in parts])[order] for key in parts[0]}


def as_tensors(parts: list[Arrays], directions: np.ndarray, rotations: np.ndarray) -> Arrays:
    """The poles of all directions, with their strengths as tensors instead of the vectors that a recursion gives.

    χ (R d) = R (χ d) for each rotation R and direction d. The images R d span space, so that fixes all of χ.
    """
    images_dra = np.einsum("rab,db->dra", rotations, directions)
    duals_dra = images_dra @ np.linalg.inv(np.einsum("dra,drb->ab", images_dra, images_dra))
    return joined(
        [
            part | {"strengths": np.einsum("xc,rac,rb->xab", part["strengths"], rotations, duals_ra, optimize=True)}
            for part, duals_ra in zip(parts, duals_dra, strict=True)
        ]
    )


def edge_change(whole: Arrays, on_mesh: Arrays, fine: Arrays, gap: float, reach: float) -> Arrays:
    """The poles that, added to those of the `whole` BSE, put the `fine` patch's edge in the place of the mesh's.

        change = Σ_fine w(E) M f Mᵀ − Σ_whole w(E) f        M(E) = S_whole(E)^½ S_mesh(E)^−½

    The share w is 1 at the gap and falls to 0 within the reach. M restores what a patch lacks: the higher transitions,
    the local fields and the coupling. S is the smoothed strength of the whole BSE, or of the patch `on_mesh`. These two
    have the same false peaks, so their ratio has none.
    """

    def share(poles: Arrays, limits: tuple[float, float]) -> np.ndarray:
        along = np.clip(((poles["energies"] - gap) / reach - limits[0]) / (limits[1] - limits[0]), 0, 1)
        return 1 - along**2 * (3 - 2 * along)

    def root(poles: Arrays, power: float) -> np.ndarray:
        distances_ex = (np.maximum(fine["energies"], gap)[:, None] - poles["energies"]) / (SMOOTHING * reach)
        smooth_eab = np.tensordot(np.exp(-(distances_ex**2) / 2) * share(poles, CALIBRATED), poles["strengths"], axes=1)
        values_ea, axes_eab = np.linalg.eigh(smooth_eab + smooth_eab.transpose(0, 2, 1))
        # Along an axis that is dark the ratio would be one of rounding errors.
        values_ea = np.maximum(values_ea, 1e-3 * values_ea[:, -1:] + 1e-30)
        return axes_eab * values_ea[:, None] ** power @ axes_eab.transpose(0, 2, 1)

    factors_eab = root(whole, 0.5) @ root(on_mesh, -0.5)
    restored = fine | {"strengths": factors_eab @ fine["strengths"] @ factors_eab.transpose(0, 2, 1)}
    parts = []
    for sign, poles in ((1, restored), (-1, whole)):
        shares_e = share(poles, HANDOVER)
        strengths_eab = sign * shares_e[:, None, None] * poles["strengths"]
        parts.append({"energies": poles["energies"][shares_e > 0], "strengths": strengths_eab[shares_e > 0]})
    return joined(parts)


def with_change(poles: Arrays, change: Arrays) -> Arrays:
    """The sum of two lists of poles, with one pole for each energy."""
    both = joined([change, poles])
    energies_e, firsts_e = np.unique(both["energies"], return_index=True)
    return {"energies": energies_e, "strengths": np.add.reduceat(both["strengths"], firsts_e)}
