from pathlib import Path

import numpy as np
import PIL.Image
import pytest
from textures import rough_and_smooth, strokes_on

import napari_intermodal as im
from napari_intermodal.cli.batch import tasks as batch_tasks
from napari_intermodal.io.tables.table import read_table

INKS = np.uint8([[0, 0, 255], [0, 200, 0], [255, 0, 0]])


def paletted(strokes):
    picture = PIL.Image.fromarray(strokes)
    picture.putpalette([0, 0, 0, *INKS.ravel()])
    return picture


def inked(ground):
    palette = np.uint8([ground, *np.c_[INKS, [255] * 3][:, : len(ground)]])
    return lambda strokes: PIL.Image.fromarray(palette[strokes])


PICTURES = {
    "labels": PIL.Image.fromarray,
    "paletted": paletted,
    "on black": inked([0, 0, 0]),
    "on white": inked([255, 255, 255]),
    "on opaque white": inked([255, 255, 255, 255]),
    "on a clear layer": inked([0, 0, 0, 0]),
}


@pytest.fixture
def labels(tmp_path):
    image, labels = rough_and_smooth()
    im.write_image(tmp_path / "image.tif", image)
    return labels


@pytest.mark.parametrize("picture", PICTURES)
def test_strokes_come_as_labels_or_as_a_paint_programs_colours(intermodal, labels, picture):
    PICTURES[picture](strokes_on(labels)).save("strokes.png")
    intermodal("classify image.tif --examples strokes.png --out out")
    assert np.mean(im.read_image("out/classes.tif").data == labels) > 0.95


def test_a_taught_model_serves_a_batch_under_its_names(intermodal, labels, monkeypatch):
    monkeypatch.setattr(batch_tasks, "on_cores", lambda tasks, workers: ((task, task()) for task in tasks))
    im.write_image("strokes.tif", strokes_on(labels))
    intermodal("classify image.tif --examples strokes.tif --out out")
    names = ["ground", "disc", "bar"]
    im.ClassModel.load("out/classes.npz").named(names).save("named.npz")
    im.write_image("next.tif", rough_and_smooth(seed=1)[0].T)
    Path("jobs.csv").write_text("image\nnext.tif\n")
    intermodal("batch jobs.csv --model named.npz")
    assert np.mean(im.read_image("jobs-results/next/classes.tif").data == labels.T) > 0.95
    assert list(read_table("jobs-results/next/volumes.csv", ["name"]).text("name")) == names
    assert list(im.read_image("jobs-results/next/memberships.tif").channel_names) == names


def test_strokes_that_cannot_teach_are_refused(intermodal, labels):
    strokes = strokes_on(labels)
    photo = np.random.default_rng(0).integers(0, 256, (96, 96, 3), np.uint8)
    for examples, message in [
        (strokes == 1, "Paint at least two classes"),
        (strokes[::2], "have shape (48, 96)"),
        (im.Image(strokes, origin=(30, 0)), "lie elsewhere"),
        (im.Image(photo, channel_axis=-1), "with a hard brush"),
    ]:
        im.write_image("strokes.tif", examples, overwrite=True)
        assert message in intermodal("classify image.tif --examples strokes.tif --out out", code=1)
