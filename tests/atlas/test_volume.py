import numpy as np
from scipy import ndimage as ndi

from napari_intermodal.atlas.placing.volume import Volume
from napari_intermodal.geometry.grid import Grid


def test_painting_interpolates_as_scipy_does_and_continues_the_rim():
    rng, shape = np.random.default_rng(0), (4, 5, 6)
    maps, regions = rng.random((2, *shape), np.float32), rng.integers(7, size=shape, dtype=np.int32)
    values, at = rng.random(7, np.float32), rng.uniform(-1, 7, (3, 200)).astype(np.float32)
    wanted, steps = rng.random(200) < 0.5, np.array([-0.7, 0, 0.7])[:, None] * [[[1]], [[0]], [[0]]]
    expected = np.array(
        [
            ndi.map_coordinates(x, at[:, None] + steps, order=1, mode="nearest")
            for x in [*maps, values[regions]]
        ]
    )
    expected[::2] *= wanted
    volume = Volume(Grid(shape, np.eye(4)), maps, regions, 7)
    np.testing.assert_allclose(volume.painted(values, at, 0.7, wanted), expected, atol=1e-5)
    np.testing.assert_array_equal(
        volume.regions_at(at), ndi.map_coordinates(regions, at, order=0, mode="nearest")
    )


def test_halving_leaves_an_axis_alone_that_is_coarse_already():
    grid = Grid((40, 20, 40), np.diag([1.0, 2, 1, 1]))
    volume = Volume(grid, np.zeros((2, *grid.shape), np.float32), np.zeros(grid.shape, np.int32), 1)
    assert volume.halved().grid.shape == (20, 20, 20)
