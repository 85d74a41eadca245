"""Folders of sections, and QuickNII's JSON in both directions."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import LinearNDInterpolator

import napari_intermodal as im
from napari_intermodal.atlas.inputs import is_folder, sections_of, starts_of
from napari_intermodal.samples.atlas import brain_section, toy_atlas

SAVED = Path(__file__).parents[1] / "saved" / "anchoring-1.json"
CORONAL = [456, 300, 320, -456, 0, 0, 0, 0, -320]  # the whole plate, with the right on the image's left


def allen(orientation="asr"):
    """An empty atlas of the Allen mouse brain's size, at 200 µm."""
    shape = [{"a": 66, "p": 66, "s": 40, "i": 40, "r": 57, "l": 57}[letter] for letter in orientation]
    ids = im.Image(np.ones(shape, np.uint8), spacing=(200, 200, 200), unit="um")
    return im.Atlas(ids, ids, orientation=orientation)


def anchoring(path, *slices, **more):
    entries = [{"filename": name, "anchoring": vectors} for name, vectors in slices]
    path.write_text(json.dumps({"slices": entries} | more))
    return path


def pictures(folder, *names):
    for name in names:
        im.write_image(folder / name, np.zeros((32, 48), np.uint8))
    return folder


def test_the_axes_are_quickniis(tmp_path):
    vectors = [400, 300, 280, -350, 20, 10, 5, -30, -250]
    path = anchoring(tmp_path / "a.json", ("a.png", vectors), target="ABA_Mouse_CCFv3_2017_25um.cutlas")
    (start,) = starts_of(path, sections_of(np.zeros((32, 48))), allen())
    x, y, z = np.array([1, 12.5 / 48, 20.5 / 32]) @ np.reshape(vectors, (3, 3))
    place = 25 * np.array([527 - y, 319 - z, 455 - x])
    assert_allclose(start @ [20, 12, 1], place)
    (turned,) = starts_of(path, sections_of(np.zeros((32, 48))), allen("lps"))
    assert_allclose(turned @ [20, 12, 1], [56 * 200 - place[2], 65 * 200 - place[0], place[1]])


def test_a_saved_file_still_opens():
    (start,) = starts_of(SAVED, sections_of(np.zeros((32, 48))), allen())
    assert_allclose(start @ [15.5, 23.5, 1], [25 * 227, 25 * 159, 25 * 227])


def test_a_folder_is_in_the_order_of_its_numbers_and_is_matched_by_name(tmp_path):
    pictures(tmp_path, "b_s10.tif", "b_s9.tif", ".b_s1.tif")
    assert (sections := sections_of(tmp_path)).names == ["b_s9.tif", "b_s10.tif"]
    for names in (("b_s10.png", "b_s9.png"), ("C:\\small\\x_s010.jpg", "x_s009.jpg")):
        path = anchoring(tmp_path / "a.json", ("other.png", CORONAL), (names[0], CORONAL), (names[1], None))
        assert [start is None for start in starts_of(path, sections, allen())] == [True, False]


@pytest.mark.parametrize(
    ("slices", "more", "message"),
    [
        ([("a.png", CORONAL), ("c.png", CORONAL)], {}, "does not list b.png"),
        ([("x.png", CORONAL)], {}, "1 slices for 2 sections"),
        ([("a.png", CORONAL[:8]), ("b.png", CORONAL)], {}, "slice 1 .* describes no plane"),
        ([("a.png", None), ("b.png", None)], {}, "No slice"),
        ([("a.png", CORONAL), ("b.png", CORONAL)], {"target": "WHS_Rat_v4_39um.cutlas"}, "512 x 1024"),
    ],
)
def test_an_anchoring_that_does_not_suit_is_refused(tmp_path, slices, more, message):
    path = anchoring(tmp_path / "a.json", *slices, **more)
    with pytest.raises(im.InputError, match=message):
        im.segment_with_atlas(pictures(tmp_path, "a.png", "b.png"), allen(), plane=path)


def test_a_folder_of_dicom_slices_is_one_volume(tmp_path):
    assert is_folder(pictures(tmp_path, "a.png"))
    (tmp_path / "IM0001").write_bytes(bytes(128) + b"DICM")
    assert not is_folder(tmp_path)


def test_an_empty_folder_is_refused(tmp_path):
    with pytest.raises(im.InputError, match="holds no images"):
        im.segment_with_atlas(tmp_path, allen())


def test_the_vectors_and_markers_put_each_pixel_where_it_was_found(atlas, section, found, tmp_path):
    found.save_anchoring(path := tmp_path / "a.json", ["Hjerne å_s7.png"])
    (saved,) = json.loads(path.read_text("utf-8"))["slices"]
    assert (saved["filename"], saved["nr"], saved["width"]) == ("Hjerne å_s7.png", 7, 300)
    pixels = np.argwhere(section.labels.data)[::40]
    places = found.locate(section.image.grid.to_world(pixels)).iloc[:, -3:].to_numpy()
    y, z, x = (np.subtract(atlas.labels.grid.shape, 1) - atlas.labels.grid.to_index(places)).T
    markers, vectors = np.array(saved["markers"]), np.reshape(saved["anchoring"], (3, 3))
    plain = pixels[:, ::-1] + 0.5
    bent = LinearNDInterpolator(markers[:, 2:], markers[:, :2])(plain)
    affine, marked = (
        np.nanmedian(np.linalg.norm(vectors[0] + at / 300 @ vectors[1:] - np.c_[x, y, z], axis=1))
        for at in (plain, bent)
    )
    assert marked < min(affine / 2, 0.3)
    assert affine < 1.5
    with pytest.raises(im.InputError, match="exists"):
        found.save_anchoring(path)


def test_an_anchoring_gives_the_cut_and_the_starts_and_an_unanchored_section_is_searched_for(tmp_path):
    atlas, depths = toy_atlas((36, 52, 68)), (3000, 3800, 4600)
    options = {"hemisphere": "both", "max_tilt": 0, "method": "affine", "settings": {"max_angle": 0}}
    sections = [brain_section(atlas, im.Plane(x), cut="horizontal", size=120).image for x in depths]
    rough = im.segment_with_atlas(sections[0], atlas, cut="horizontal", plane=3250, **options)
    rough.save_anchoring(path := tmp_path / "a.json")
    series = json.loads(path.read_text())
    last = np.add(series["slices"][0]["anchoring"], np.eye(9)[2] * -1400 / atlas.labels.spacing[1])
    series["slices"] += [{"filename": "b.png"}, {"filename": "c.png", "anchoring": last.tolist()}]
    path.write_text(json.dumps(series))
    found = im.segment_with_atlas(sections, atlas, plane=str(path), **options)
    assert [plane.depth for plane in found.plane] == pytest.approx(depths, abs=130)
