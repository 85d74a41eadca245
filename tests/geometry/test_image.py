from pathlib import Path

import numpy as np
import pytest

from napari_intermodal import Image, InputError


@pytest.mark.parametrize(
    ("shape", "options", "spatial"),
    [
        ((40, 50, 3), {}, (40, 50)),
        ((40, 50, 4), {}, (40, 50)),
        ((20, 50, 3), {}, (20, 50, 3)),
        ((20, 50, 3), {"spacing": (1, 2)}, (20, 50)),
        ((40, 50, 3), {"spacing": (1, 2, 3)}, (40, 50, 3)),
        ((3, 40, 50), {}, (3, 40, 50)),
        ((5, 40, 50, 3), {"series_axis": 0}, (40, 50)),
        ((5, 2, 40, 50), {"channel_axis": 1}, (5, 40, 50)),
    ],
)
def test_spatial_axes(shape, options, spatial):
    assert Image(np.zeros(shape), **options).grid.shape == spatial


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (np.zeros(5), {}, "1 spatial axes"),
        (np.zeros((2, 2, 2, 2)), {}, "channel_axis and series_axis"),
        (np.zeros((0, 4)), {}, "empty"),
        (np.zeros((4, 4), complex), {}, "magnitude"),
        ("section.tif", {}, "read_image"),
        (Path("section.tif"), {}, "read_image"),
        ([Image(np.zeros((4, 4)), spacing=2)] * 2, {}, "list of Images"),
        (np.zeros((2, 4, 4)), {"channel_axis": 0.0}, "axes"),
        (np.zeros((4, 4)), {"spacing": (1, 0)}, "zero"),
        (np.zeros((4, 4)), {"spacing": (1, 1, 1)}, "2 spatial axes"),
        (np.zeros((4, 4)), {"affine": np.diag([1, 0, 1])}, "inverted"),
        (np.zeros((4, 4)), {"affine": np.eye(3), "spacing": 2}, "contradicts"),
        (np.zeros((4, 4, 2)), {"channel_axis": 3}, "axes"),
        (np.zeros((4, 4, 2)), {"channel_axis": 2, "channel_names": ["a"]}, "1 channel names for 2"),
    ],
)
def test_bad_images_are_explained(data, options, message):
    with pytest.raises(InputError, match=message):
        Image(data, **options)


def test_spacing_and_origin_follow_from_an_affine():
    image = Image(np.zeros((4, 5)), affine=[[0, -3, 7], [2, 0, 8], [0, 0, 1]])
    assert (image.spacing, image.origin) == ((2, 3), (7, 8))


def test_a_lone_channel_takes_a_bare_name():
    assert Image(np.zeros((4, 5)), channel_names="DAPI").channel_names == ("DAPI",)
