import numpy as np
import pytest
from scipy import ndimage as ndi
from skimage.measure import label

from napari_intermodal.classification.lattice import lay_out
from napari_intermodal.classification.regions import connect, split_boundaries, watershed
from napari_intermodal.classification.tree import grow_tree
from napari_intermodal.geometry.intake import intake


@pytest.fixture(params=[(30, 41), (9, 14, 11)])
def two_islands(request):
    mask = np.ones(request.param, bool)
    mask[4] = False
    return lay_out(intake(ndi.gaussian_filter(np.random.default_rng(0).random(request.param), 2), mask))


def test_an_edge_has_two_basins_and_its_voxels_stand_alone():
    lattice, values = lay_out(intake(np.tile([0, 0, 0, 1, 1, 1], (2, 1))))
    basins = watershed(lattice, values)
    assert lattice.to_image(basins).tolist() == [[0, 0, 0, 1, 1, 1]] * 2
    assert lattice.to_image(split_boundaries(lattice, basins)).tolist() == [
        [0, 0, 1, 2, 3, 3],
        [0, 0, 4, 5, 3, 3],
    ]


def test_basins_are_contiguous_and_cover_the_mask(two_islands):
    lattice, values = two_islands
    basins = watershed(lattice, values)
    np.testing.assert_array_equal(basins >= 0, lattice.valid)
    assert label(lattice.to_image(basins + 1), connectivity=1).max() == basins.max() + 1 > 2


def test_a_tree_joins_touching_regions_and_reaches_every_island(two_islands):
    lattice, values = two_islands
    graph = connect(lattice, values, split_boundaries(lattice, watershed(lattice, values)))
    n, regions = len(graph.sizes), graph.region.reshape(lattice.shape)
    np.testing.assert_allclose(graph.features[0], ndi.mean(values[0], graph.region, range(n)), atol=1e-6)
    tree = grow_tree(graph, n // 2)
    assert (tree.regions[0], sorted(tree.regions), np.sum(tree.parents < 0)) == (n // 2, list(range(n)), 2)
    for node in np.flatnonzero(tree.parents >= 0):
        assert tree.parents[node] < node
        assert tree.regions[tree.parents[node]] in regions[ndi.binary_dilation(regions == tree.regions[node])]
