import dask.array as da
import numpy as np
import pytest
from scipy import ndimage

import napari_intermodal as im
from napari_intermodal.atlas.reference.plane import View
from napari_intermodal.samples.atlas import brain_section

HIPPOCAMPUS = 614454277
PLACED = {"method": "affine"}  # the plane and the evidence are found before the method has a say


def agreement(found, truth):
    truth = np.asarray(truth)
    return (np.asarray(found.labels) == truth)[truth > 0].mean()


def assert_near(found, plane):
    assert found.depth == pytest.approx(plane.depth, abs=100)
    assert found.tilts == pytest.approx(plane.tilts, abs=2)


def test_a_turned_section_of_unknown_size_finds_its_plane_and_regions(found, section, plane):
    assert_near(found.plane, plane)
    assert agreement(found, section.labels) > 0.9
    assert found.matched
    assert found.warnings == []
    assert found.labels.grid.matches(section.image.grid)
    assert found.reference.grid.matches(section.image.grid)
    assert found.transform.jacobian().data.min() > 0


def test_large_ids_survive_exactly(found, atlas):
    assert HIPPOCAMPUS in found.labels.data
    assert set(np.unique(found.labels.data)) <= set(np.unique(atlas.labels.data))
    assert set(found.regions.query("acronym == 'HIP'")["id"]) == {HIPPOCAMPUS}


def test_a_horizontal_cut(atlas):
    plane = im.Plane(3300, (-4.0, 3.0))
    section = brain_section(atlas, plane, cut="horizontal", angle=-70, size=300)
    assert_near(im.segment_with_atlas(section.image, atlas, cut="horizontal", **PLACED).plane, plane)


def test_a_plane_near_the_end_of_an_atlas_with_thick_plates_finds_its_depth(atlas):
    plane = im.Plane(6400, (5.0, 7.0))
    section = brain_section(atlas, plane, cut="horizontal", angle=20, size=300)
    found = im.segment_with_atlas(section.image, atlas, cut="horizontal", **PLACED)
    assert found.plane.depth == pytest.approx(plane.depth, abs=100)


def test_a_sagittal_cut_may_face_either_way_and_takes_its_hemisphere(atlas):
    plane = im.Plane(6600, (3.0, 2.0))
    mirrored = brain_section(atlas, plane, cut="sagittal", size=300).image.data[:, ::-1]
    found = im.segment_with_atlas(mirrored, atlas, cut="sagittal", hemisphere="left", **PLACED)
    assert_near(found.plane, plane)
    assert set(found.regions["hemisphere"]) == {"left"}
    assert found.warnings == []


def test_the_way_an_atlas_is_stored_changes_nothing(atlas, section, found):
    def restored(image):
        return im.Image(
            image.data.transpose(2, 0, 1)[::-1, :, ::-1], spacing=np.take(image.spacing, [2, 0, 1])
        )

    other = im.Atlas(restored(atlas.reference), restored(atlas.labels), orientation="lai")
    again = im.segment_with_atlas(section.image, other, plane=(5000, 8000))
    assert_near(again.plane, found.plane)
    assert agreement(again, found.labels) > 0.95
    ours, theirs = again.locate(section.cells), found.locate(section.cells)
    assert (ours["hemisphere"] == theirs["hemisphere"]).mean() > 0.97
    assert np.abs(ours["atlas axis-1"] - theirs["atlas axis-0"]).max() < 150


def test_a_fixed_plane_is_kept_and_a_range_is_respected(atlas, section, plane):
    fixed = im.segment_with_atlas(section.image, atlas, plane=plane)
    assert fixed.plane == plane
    assert agreement(fixed, section.labels) > 0.9
    narrowed = im.segment_with_atlas(section.image, atlas, plane=(3000, 3500), max_tilt=0, **PLACED)
    assert 3000 <= narrowed.plane.depth <= 3500
    assert narrowed.plane.tilts == (0, 0)


def test_a_dark_ground_with_missing_pixels_and_a_wrong_pixel_size(flat, upright):
    dark = 1000.0 - upright.image.data[..., 1]
    dark[:20, :50] = np.nan
    found = im.segment_with_atlas(im.Image(dark, spacing=2e-6, origin=(5, -3), unit="mm"), flat)
    assert found.plane is None
    assert agreement(found, upright.labels) > 0.9
    assert len(found.warnings) == 1
    assert "pixel size" in found.warnings[0]


@pytest.mark.parametrize("masked", [False, True])
def test_one_hemisphere(atlas, upright, masked):
    kept = np.broadcast_to(np.arange(240) < 120, (240, 240))
    image = upright.image.data if masked else np.where(kept[..., None], upright.image.data, np.uint8(238))
    found = im.segment_with_atlas(image, atlas, mask=kept if masked else None, plane=(5000, 8000))
    assert found.plane.depth == pytest.approx(6600, abs=150)
    assert agreement(found, upright.labels.data * kept) > 0.85
    areas = found.regions.groupby("hemisphere")["area"].sum()
    assert areas["right"] > 0.96 * areas.sum()


def test_masked_torn_tissue_gets_no_labels(flat, upright):
    torn = np.hypot(*(np.indices((240, 240)) - np.array([70, 180])[:, None, None])) < 45
    image = np.where(torn[..., None], np.uint8(238), upright.image.data)
    found = im.segment_with_atlas(image, flat, mask=~torn)
    assert not found.labels.data[torn].any()
    assert agreement(found, upright.labels.data * ~torn) > 0.88
    assert found.locate([[75, 165]])["id"].tolist() == [0]


def test_a_small_section_in_the_corner_of_a_slide(atlas, section, plane):
    slide = np.pad(section.image.data, [(20, 900), (1100, 30), (0, 0)], constant_values=238)
    found = im.segment_with_atlas(slide, atlas, plane=(5500, 7500), settings={"detail": 2})
    assert (found.labels.data[20:320, 1100:1400] == section.labels.data)[section.labels.data > 0].mean() > 0.9
    assert found.plane.depth == pytest.approx(plane.depth, abs=400)  # not carried on to the slide's centre


@pytest.mark.parametrize("kind", ["noise", "blot"])
def test_an_image_that_matches_no_plane_gets_a_warning(atlas, upright, kind):
    texture = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(240, 240)), 3)
    image = texture if kind == "noise" else (texture + 0.5) * (upright.labels.data > 0)
    found = im.segment_with_atlas(image, atlas, **PLACED)
    assert not found.matched
    assert "matches no part of the atlas" in found.warnings[0]


def test_lazy_pyramids_and_thread_counts_change_nothing(flat, upright, monkeypatch):
    image = upright.image.data
    first = im.segment_with_atlas(image, flat)
    monkeypatch.setenv("INTERMODAL_THREADS", "1")
    lazy = im.segment_with_atlas(
        [da.from_array(level, (100, 100, 3)) for level in (image, image[::2, ::2])], flat
    )
    assert np.array_equal(lazy.labels, first.labels)
    assert np.allclose(lazy.regions["mean red"], first.regions["mean red"])


@pytest.mark.parametrize("method", ["affine", "hmm", "patches"])
def test_any_method_can_finish_the_fit(flat, upright, method):
    found = im.segment_with_atlas(upright.image, flat, method=method)
    assert found.settings.kind == method
    assert agreement(found, upright.labels) > 0.75


def test_a_series_shares_its_tilts_and_keeps_its_order(atlas):
    depths = [8200, 6500, 4300]
    made = [brain_section(atlas, im.Plane(d, (4.0, -3.0)), size=240, angle=d % 37, seed=d) for d in depths]
    stack = np.stack([each.image.data for each in made])
    stray = brain_section(atlas, im.Plane(9500), size=240).image.data  # out of order
    found = im.segment_with_atlas(im.Image(np.insert(stack, 2, stray, 0), series_axis=0), atlas, **PLACED)
    assert len({plane.tilts for plane in found.plane}) == 1
    assert (np.diff([plane.depth for plane in found.plane]) <= 1e-6).all()
    for k, depth in zip((0, 1, 3), depths, strict=True):
        assert_near(found.plane[k], im.Plane(depth, (4.0, -3.0)))
    assert found.labels.data.shape == (4, 240, 240)
    points = [[3, 120, 100], [0, 90, 90], [3, 100, 140]]
    assert found.locate(points)["id"].tolist() == [found.labels.data[*point] for point in points]
    assert found.table(points).groupby("section")["count"].sum().tolist() == [1, 0, 0, 2]


@pytest.mark.parametrize("orientation", [None, "ipl"])
def test_a_whole_brain_with_other_axes_and_no_voxel_size(atlas, orientation):
    small = im.Atlas(
        *(im.Image(i.data[::2, ::2, ::2], spacing=i.spacing) for i in (atlas.reference, atlas.labels))
    )
    ids = np.pad(small.labels.data, 4).transpose(1, 0, 2)[::-1, ::-1, ::-1]
    brain = np.random.default_rng(0).normal(np.where(ids > 0, 60 + ids % 7 * 20, 10), 4)
    found = im.segment_with_atlas(brain, small, orientation=orientation)
    assert agreement(found, ids) > 0.8
    assert found.matched
    assert found.regions["volume"].sum() == np.count_nonzero(found.labels.data)
    assert found.locate([[30, 22, 20]])["hemisphere"].tolist() == ["left"]


def test_a_callback_sees_rising_progress_and_can_cancel(flat, upright):
    seen = []
    im.segment_with_atlas(upright.image, flat, progress=lambda step, done: seen.append(done))
    assert (np.diff(seen) > -1e-9).all()
    assert seen[-1] == 1
    with pytest.raises(ZeroDivisionError):
        im.segment_with_atlas(upright.image, flat, progress=lambda step, done: 1 / (done < 0.3))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cut": "axial"}, "no cut 'axial'"),
        ({"plane": 20_000}, "outside the atlas"),
        ({"plane": float("nan")}, "outside the atlas"),
        ({"plane": "12"}, "not a plane"),
        ({"plane": im.Plane(5000, (80, 0))}, "tilts"),
        ({"hemisphere": "top"}, "no hemisphere"),
        ({"plane": im.Plane(5000, centre=5)}, "centre"),
        ({"orientation": "asr"}, "Only a whole brain"),
        ({"section": np.ones((9, 40, 40)), "hemisphere": "left"}, "no plane or hemisphere"),
        ({"max_tilt": -1}, "max_tilt"),
        ({"mask": np.ones((5, 5))}, "mask has shape"),
        ({"section": np.zeros((80, 80))}, "blank"),
        ({"section": np.ones((9, 40, 40)), "plane": 5000}, "series_axis"),
        ({"atlas": "allen_mouse_25um"}, "from_brainglobe"),
    ],
)
def test_bad_input_is_explained(atlas, upright, options, message):
    with pytest.raises(im.InputError, match=message):
        im.segment_with_atlas(**{"section": upright.image, "atlas": atlas} | options)


def test_a_plate_is_the_atlas_at_its_depth(atlas):
    reference, labels = View(atlas, "coronal").cut(im.Plane(30 * atlas.labels.spacing[0]))
    assert np.array_equal(reference, atlas.reference.data[30])
    assert np.array_equal(labels, atlas.labels.data[30])


def test_a_real_section_lands_near_its_published_depth(public_data):
    atlas = im.Atlas(public_data / "atlas/template.ome.tif", public_data / "atlas/annotation.ome.tif")
    found = im.segment_with_atlas(public_data / "sections/brightfield-114.png", atlas)
    assert found.plane.depth == pytest.approx(7938, abs=250)
    assert found.warnings == []
