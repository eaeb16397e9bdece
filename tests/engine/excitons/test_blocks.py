"""The equation in blocks of one symmetry, and the unfolded kernels, against the whole matrix."""

from dataclasses import replace

import numpy as np
import pytest

from aiida_tdbse.engine.excitons.blocks import Blocks
from aiida_tdbse.engine.excitons.hessian import Hessian
from aiida_tdbse.engine.model.sector import Sector
from aiida_tdbse.engine.terms.levels import terms_of

pytestmark = pytest.mark.parametrize("name", ["triclinic", "helix", "wurtzite", "silicon"])


def hessian_of(kernel):
    return Hessian(terms_of("bse", Sector(kernel.model, (0,)), kernel), width=2)


def test_products_that_share_a_vector_are_those_of_the_whole_matrix(study_of, name):
    kernel = study_of(name).kernel
    whole, blocks = hessian_of(kernel), Blocks(hessian_of(replace(kernel, is_for_search=True)))
    vectors = np.random.default_rng(0).standard_normal((3, whole.size))
    parts = [blocks.split(vector) for vector in vectors]
    np.testing.assert_allclose(blocks.joined(parts[0]), vectors[0], atol=2e-3)
    # The rows of a block are interchangeable, so their order must not matter.
    rows = [np.concatenate(own)[::-1] for own in zip(*parts, strict=True)]
    by_kernel = [
        found - block.gaps_x * own for block, own, found in zip(blocks.each, rows, blocks.products(rows), strict=True)
    ]
    expected = whole.kernel(vectors.T).T
    for found, own in zip(by_kernel, zip(*map(blocks.split, expected), strict=True), strict=True):
        np.testing.assert_allclose(found, np.concatenate(own)[::-1], atol=2e-3 * abs(expected).max())


def test_the_sparse_transformation_is_the_dense_one(study_of, name):
    model = study_of(name).kernel.model
    layout, operations = model.layout, len(model.geometry.group)
    points = layout.by_size(np.arange(len(layout.counts)))[-1]
    vector = np.random.default_rng(0).standard_normal(layout.dimension)
    for operation in range(0, operations, max(1, operations // 7)):
        rows, columns, values = model.transformation_entries(operation, points)
        found = np.bincount(rows, values * vector[columns], layout.dimension)
        expected = np.einsum("kab,kb->ka", model.transformation(operation, points), vector[layout.entries(points)])
        images = model.geometry.stars.images[operation, points]
        np.testing.assert_allclose(found[layout.entries(images)], expected, atol=1e-8)
