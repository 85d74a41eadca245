"""napari shows a photograph as stored, and `read_image` turns it upright. Transforms pass between the two."""

import numpy as np
import PIL.Image
import pytest
from numpy.testing import assert_allclose

import napari_intermodal as im
from napari_intermodal.io.images.turns import Turns
from napari_intermodal.io.transforms.photographs import load_upright, note_turns


@pytest.fixture
def photographs(viewer, dock, tmp_path, blobs):
    """Two files that lie 3 columns apart as they are stored, with different tags; and their widget."""
    image = blobs(48, 56)
    image = np.uint8(255 * (image - image.min()) / np.ptp(image))
    for name, pixels, tag in (("fixed.jpg", image, 3), ("moving.jpg", np.roll(image, 3, axis=1), 6)):
        (exif := PIL.Image.Exif())[274] = tag
        PIL.Image.fromarray(pixels).save(tmp_path / name, exif=exif, quality=100)
        viewer.open(tmp_path / name, plugin="napari")
    return tmp_path / "moving.jpg", tmp_path / "fixed.jpg", dock("Register")


def test_what_the_widget_saves_fits_the_upright_photographs(photographs, run, settle, tmp_path):
    *files, widget = photographs
    widget.form.settings = im.AffineSettings(motion="translation")
    run(widget)
    for name in ("t.npz", "t.tfm"):
        widget.reuse.save(tmp_path / name)
        settle(widget)
    source, target = map(im.read_image, files)
    for transform in (load_upright(tmp_path / "t.npz"), im.read_itk_transform(tmp_path / "t.tfm", *files)):
        assert_allclose(transform.warp(source).data[5:-5, 5:-5], target.data[5:-5, 5:-5], atol=10)
    assert im.load_registration(tmp_path / "t.npz").transform.source.shape == (48, 56)


def test_a_transform_between_upright_photographs_moves_naparis_points(viewer, photographs, settle, tmp_path):
    *files, widget = photographs
    source, target = (im.read_image(file).grid for file in files)
    # The stored (y, x) is (x, 47 - y) in the upright source, and (47 - y, 55 - x) in the upright target.
    im.Transform(source, target, np.array([[0, -1, 55 + 3], [1, 0, 0], [0, 0, 1.0]])).save(tmp_path / "t.npz")
    note_turns(tmp_path / "t.npz", [Turns(6, 6), Turns(3, 3)])
    widget.reuse.load(tmp_path / "t.npz")
    settle(widget)
    widget.reuse.layer.value = viewer.add_points([[10, 20]], name="cells")
    widget.reuse.forwards.click()
    settle(widget)
    moved = viewer.layers["cells moved"]
    assert_allclose(moved.data_to_world(moved.data[0]), [10, 17], atol=1e-6)
