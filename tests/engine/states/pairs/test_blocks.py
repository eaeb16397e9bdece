"""The fast forms of the pair densities, against the plain sum over plane waves."""

import numpy as np
import pytest

from aiida_tdbse.engine.crystal.mesh import sphere
from aiida_tdbse.engine.states.band_sum import BandSum
from aiida_tdbse.engine.states.bands import set_labels
from aiida_tdbse.engine.states.bloch import BlochStates
from aiida_tdbse.engine.states.ground_state import GroundState
from aiida_tdbse.engine.states.pairs import blocks as pair_blocks
from aiida_tdbse.engine.states.pairs.densities import pair_densities
from aiida_tdbse.engine.states.pairs.planes import plane_products
from aiida_tdbse.engine.states.wavefunctions import Wavefunctions


@pytest.mark.parametrize("axes", [None, (), (0,), (1,), (2,), (0, 1), (0, 2), (1, 2)])
@pytest.mark.parametrize(("spins", "shear"), [(1, 0), (2, 0), (1, 2)])
def test_every_grid_and_block_gives_the_plain_sum(axes, spins, shear, monkeypatch):
    random = np.random.default_rng([spins, *(axes or ())])
    reciprocal = np.diag([1, 0.8, 0.5]) + 0.15 * random.standard_normal((3, 3))
    reciprocal[0] += shear * reciprocal[1]

    def states(count, cutoff):
        k = random.uniform(-1.5, 1.5, 3)
        miller_Gc = np.rint(sphere(reciprocal, k, cutoff) - k).astype(int)
        rows = random.standard_normal((count, 2 * spins * len(miller_Gc))).astype(np.float32).view(np.complex64)
        return BlochStates(k, miller_Gc, rows)

    left, right = states(7, 9), states(3, 5)
    wavevectors_Qc = sphere(reciprocal, left.k - right.k, 3)
    expected_Qnm = pair_densities(left, right, wavevectors_Qc).conj().transpose(1, 2, 0)
    monkeypatch.setattr(pair_blocks, "BLOCK_BYTES", 30 * len(wavevectors_Qc))
    found_Qnm, blocks = np.zeros_like(expected_Qnm), list(pair_blocks.pair_blocks(left, right, wavevectors_Qc, axes))
    for m, n, block_Qnm in blocks:
        found_Qnm[:, n, m] += block_Qnm
    assert len(blocks) > 3
    np.testing.assert_allclose(found_Qnm, expected_Qnm, atol=1e-5 * abs(expected_Qnm).max())


@pytest.mark.parametrize("seed", range(12))
def test_the_loop_over_a_plane_takes_matrices_that_fill_no_block(seed):
    random = np.random.default_rng(seed)
    planes, points, waves, shifts, terms, pairs, count = random.integers([1, 3, 1, 3, 1, 3, 8], 20)

    def matrices(*shape):
        return random.standard_normal((*shape, 2)).astype(np.float32).view(np.complex64)[..., 0].copy()

    forward, back = matrices(points, waves), matrices(shifts, points)
    left, right = matrices(planes, waves, terms, count), matrices(planes, points, terms, pairs)
    found = matrices(planes, shifts, pairs * count)
    plane_products(forward, left.reshape(planes, waves, -1), right, back, found)
    expected = np.einsum("sr,orkp,rg,ogkm->ospm", back, right, forward, left, optimize=True)
    np.testing.assert_allclose(found.reshape(expected.shape), expected, atol=1e-5 * abs(expected).max())


@pytest.mark.parametrize("name", ["silicon", "shifted-silicon"])
def test_real_states_give_the_products_of_the_complex_ones(save_folder_of, name):
    """Silicon's centre of inversion is not the origin, and its glide planes bring signs."""
    wavefunctions = Wavefunctions(GroundState(save_folder_of(name)))
    band_sum, points = BandSum(wavefunctions, 10), wavefunctions.mesh.points
    assert band_sum.real
    for left, right in np.random.default_rng(0).integers(0, len(points), (12, 2)):
        wavevectors_Qc = sphere(wavefunctions.crystal.reciprocal, points[left] - points[right], 4)
        ((_, _, real_Qnm),) = band_sum.pairs(left, 0, right, slice(4), wavevectors_Qc)
        plain_mQn = pair_densities(band_sum.states(left), wavefunctions.states(right, slice(4)), wavevectors_Qc)
        # A weight for each degenerate set, within which the two may be mixed differently.
        weights_m, weights_n = (
            1 + set_labels(wavefunctions.energies(k)[:n]) for k, n in ((left, len(plain_mQn)), (right, 4))
        )
        found = np.einsum("Qnm,Rnm,m,n->QR", real_Qnm, real_Qnm.conj(), weights_m, weights_n)
        expected = np.einsum("mQn,mRn,m,n->QR", plain_mQn.conj(), plain_mQn, weights_m, weights_n)
        np.testing.assert_allclose(found, expected, atol=2e-4 * abs(expected).max())


def test_a_crystal_without_inversion_has_no_real_states(save_folder_of):
    assert BandSum(Wavefunctions(GroundState(save_folder_of("zincblende"))), 8).real is None
