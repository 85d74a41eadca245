import itertools

import numpy as np
import pytest

from napari_intermodal import Image
from napari_intermodal.geometry.series import count_frames, take_frame


@pytest.mark.parametrize(("series", "channel"), list(itertools.permutations([0, 1, -1], 2)))
def test_a_frame_keeps_its_channels_and_place(series, channel):
    data = np.arange(2 * 3 * 4 * 5).reshape(2, 3, 4, 5)
    moved = np.moveaxis(data, (0, 1), (series, channel))
    image = Image(moved, series_axis=series, channel_axis=channel, spacing=(2, 3), unit="um")
    frame = take_frame(image, 1)
    assert (count_frames(image), count_frames(frame)) == (2, 1)
    assert frame.grid.matches(image.grid)
    np.testing.assert_array_equal(np.moveaxis(frame.data, frame.channel_axis, 0), data[1])
