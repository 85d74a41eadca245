"""Slips in calling the public functions get a sentence, and leave nothing behind."""

import numpy as np
import pytest

import napari_intermodal as im
from napari_intermodal.geometry.transform import identity

PICTURE = im.Image(np.eye(8))
UNMOVED = identity(PICTURE.grid, PICTURE.grid)


@pytest.mark.parametrize(
    ("slip", "message"),
    [
        (lambda: im.write_image(PICTURE, "a.tif"), "first argument"),
        (lambda: im.read_image(["a.tif", "b.tif"]), "one file's name"),
        (lambda: im.read_points(None), "one file's name"),
        (lambda: im.load_transform(UNMOVED), "one file's name"),
        (lambda: im.write_itk_transform("a.tfm", np.eye(3)), "no transform"),
        (lambda: im.save_preset("a.toml", {"stiffness": 2}), "which method"),
        (lambda: im.train_hmm((PICTURE, PICTURE)), "list of pairs"),
        (lambda: im.register_stack(["a.tif", "b.tif"]), "read_image"),
        (lambda: UNMOVED.warp(PICTURE, fill="white"), "one number"),
        (lambda: UNMOVED.warp(PICTURE, fill=(255, 255, 255)), "one number"),
    ],
)
def test_a_slip_is_explained(slip, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(im.InputError, match=message):
        slip()
    assert not list(tmp_path.iterdir())
