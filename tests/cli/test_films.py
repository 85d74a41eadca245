"""``stack`` on films, ``channels``, and the fill of every command that warps."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from known_films import Camera, beads, generated_scene

import napari_intermodal as im
from napari_intermodal.geometry.grid import homogeneous

SHIFTS = [[0, 0], [2, -3]]


def column(path, name):
    return np.genfromtxt(path, delimiter=",", names=True, encoding="utf-8-sig")[name]


def test_a_film_is_masked_cropped_and_filled_and_keeps_its_interval(intermodal):
    film = Camera(generated_scene(1), 0, 6, (96, 112)).crawling()
    tifffile.imwrite(
        "film.tif", film.frames, imagej=True, metadata={"axes": "TYX", "finterval": 2, "tunit": "min"}
    )
    im.write_image("ground.png", np.uint8(255 * film.mask))
    intermodal("stack film.tif --mask ground.png --crop --fill 7 --out a")
    np.testing.assert_allclose(column("a/drift.csv", "y"), film.truth[:, 0, 2], atol=0.25)
    np.testing.assert_array_equal(column("a/drift.csv", "seconds"), 120 * np.arange(6))
    cropped = im.read_image("a/aligned.tif")
    assert cropped.frame_interval == 120
    assert cropped.data.min() > 7
    intermodal("apply a/stack-transforms film.tif --out again")
    np.testing.assert_array_equal(im.read_image("again/film-on-target.tif"), cropped)
    intermodal("stack film.tif --mask ground.png --fill 7 --out b")
    assert im.read_image("b/aligned.tif").data.min() == 7
    intermodal("apply b/stack-transforms film.tif --crop --out later")
    np.testing.assert_array_equal(im.read_image("later/film-on-target.tif"), cropped)
    assert "uint16" in intermodal("stack film.tif --fill -1", code=1)


@pytest.mark.parametrize(
    "text",
    [
        "LABEL,POSITION_X,POSITION_Y,POSITION_Z,FRAME\nLabel,X,Y,Z,Frame\nLabel,X,Y,Z,Frame\n"
        ",(pixel),(pixel),(pixel),\nID1,17,12,0,1\nID0,20,10,0,0\n",
        "y,x,mass,frame\n12,17,5,1\n10,20,5,0\n",
        " ,Area,X,Y,Frame\n1,0,17,12,2\n2,0,20,10,1\n",
    ],
    ids=["TrackMate", "trackpy", "ImageJ"],
)
def test_spots_move_by_their_frame_column(intermodal, text):
    grid = im.Image(np.zeros((30, 30))).grid
    for frame, shift in enumerate(SHIFTS):
        im.Transform(grid, grid, homogeneous(np.eye(2), shift)).save(f"stack-transforms/{frame:04}.npz")
    Path("spots.csv").write_text(text)
    intermodal("apply stack-transforms --points spots.csv --out out")
    np.testing.assert_allclose(im.read_points("out/spots-on-target.csv")[:, -2:], [[10, 20]] * 2)
    np.testing.assert_array_equal(im.read_points("spots.csv", frames=True), [[1, 12, 17], [0, 10, 20]])


def test_spots_without_frames_are_named(tmp_path):
    (tmp_path / "spots.csv").write_text("x,y\n1,2\n")
    with pytest.raises(im.InputError, match="no column 'frame'"):
        im.read_points(tmp_path / "spots.csv", frames=True)


def test_channels_are_measured_on_beads_and_the_measurement_is_reused(intermodal):
    for seed, name in enumerate(("beads.tif", "cells.tif")):
        data = beads((64, 64), SHIFTS, [1, 1], seed)
        im.write_image(name, im.Image(data, spacing=0.5, unit="um", channel_axis=0, channel_names=["a", "b"]))
    intermodal("channels cells.tif --beads beads.tif --reference b --crop --out first")
    np.testing.assert_allclose(column("first/shifts.csv", "x"), [1.5, 0], atol=0.03)
    aligned = im.read_image("first/aligned.tif")
    assert np.corrcoef(aligned.data.reshape(2, -1))[0, 1] > 0.99
    intermodal("channels cells.tif --transforms first/channel-transforms --crop --out second")
    np.testing.assert_array_equal(im.read_image("second/aligned.tif"), aligned)
    assert "Name one channel" in intermodal("channels cells.tif --reference a,b", code=1)
    assert "channel-transforms" in intermodal("channels cells.tif --transforms first", code=1)
    im.write_image("grey.tif", data[0])
    assert "--axes" in intermodal("channels grey.tif", code=1)


def test_register_fills_what_the_source_does_not_reach(intermodal, pair):
    intermodal("register source.tif target.tif --method affine --fill -5 --out out")
    assert (im.read_image("out/registered.tif").data[:2] == -5).all()


def test_atlas_fills_what_its_reference_does_not_reach(intermodal):
    plate = generated_scene(1, (96, 96)).astype(np.float32)
    im.write_image("plate.tif", plate[16:80, 16:80])
    im.write_image("ids.tif", np.ones((64, 64), np.uint8))
    im.write_image("section.tif", plate)
    intermodal("atlas section.tif --reference plate.tif --labels ids.tif --method affine --fill -5 --out out")
    reference, regions = (im.read_image(f"out/{name}.tif").data for name in ("atlas-reference", "regions"))
    assert (reference[:4] == -5).all()
    assert reference[regions > 0].min() >= -0.1
