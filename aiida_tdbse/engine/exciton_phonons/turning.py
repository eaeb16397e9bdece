"""What an operation of the crystal makes of an exciton."""

import numpy as np

from ..moving.pairs import WindowOnMesh
from ..states.sewing import Sewing


class Turning:
    """Takes the amplitudes A[e, k, c, v] of excitons with the momentum Q to those of their images at gQ.

    A(gk) = D_c(k) A(k) D_v†(k − Q), with A conjugated if the operation g reverses time.
    """

    def __init__(self, window: WindowOnMesh) -> None:
        self._window, self._full = window, int(window.is_full_n.sum())
        sewing = Sewing(window.wavefunctions, window.bands)
        self._sewing_gkmn = np.array([sewing(index) for index in range(len(window.wavefunctions.group))])

    def __call__(self, amplitudes_ekcv: np.ndarray, momentum: np.ndarray, index: int) -> np.ndarray:
        """Under the operation of this index."""
        states, full, sewing_kmn = self._window.wavefunctions, self._full, self._sewing_gkmn[index]
        holes_kvv = sewing_kmn[self._window.moved(momentum), :full, :full].conj()
        half_ekcv = np.einsum(
            "kcd,ekdv->ekcv", sewing_kmn[:, full:, full:], states.group[index].conjugate(amplitudes_ekcv)
        )
        turned_ekcv = np.empty_like(half_ekcv)
        turned_ekcv[:, states.stars.images[index]] = np.einsum("ekcw,kvw->ekcv", half_ekcv, holes_kvv)
        return turned_ekcv
