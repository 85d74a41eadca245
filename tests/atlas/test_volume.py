import numpy as np
from scipy import ndimage as ndi

from napari_intermodal.atlas.placing.volume import Volume
from napari_intermodal.geometry.grid import Grid


def test_painting_interpolates_as_scipy_does_and_continues_the_rim():
    rng, shape = np.random.default_rng(0), (4, 5, 6)
    maps, regions = rng.random((2, *shape), np.float32), rng.integers(7, size=shape, dtype=np.int32)
    values, at = rng.random(7, np.float32), rng.uniform(-1, 7, (3, 200)).astype(np.float32)
    expected = [ndi.map_coordinates(each, at, order=1, mode="nearest") for each in [*maps, values[regions]]]
    found = Volume(Grid(shape, np.eye(4)), maps, regions, 7).painted(values, at)
    np.testing.assert_allclose(found, expected, atol=1e-5)
