import numpy as np

from napari_intermodal.geometry.intake import intake
from napari_intermodal.registration.pair.pyramid import Pyramid


def test_pitches_of_one_shape_give_one_result():
    pixels = intake(np.random.default_rng(0).random((64, 80)))
    below, above, tiny = (Pyramid(pixels).at(pitch) for pitch in (3.99, 4.01, 1e9))
    np.testing.assert_array_equal(below.values, above.values)
    assert (below.grid.shape, tiny.grid.shape) == ((16, 20), (4, 4))
