"""What holds for every method: inputs as they come, guidance, progress and refusals."""

from functools import partial

import dask.array as da
import numpy as np
import pytest
from known_warps import known_pair, turn
from scipy import ndimage as ndi

import napari_intermodal as im
from napari_intermodal.registration.pipeline import Pipeline
from napari_intermodal.runtime.progress import Progress

PAIR = known_pair((100, 130))
LIMITS = {"auto": 0.4, "hmm": 0.8, "patches": 0.8, "affine": 3}
every_method = pytest.mark.parametrize("method", LIMITS)
in_3d = pytest.mark.parametrize("method", ["auto", "hmm", "affine"])


def in_pixels(source, target, **options):
    transform = im.register(source, target, **options).transform
    return transform.source.to_index(transform.target_to_source(transform.target.to_world(PAIR.points()[1])))


@every_method
def test_any_number_of_threads_gives_the_same_result(method, monkeypatch):
    pair, found = known_pair((260, 300), grain=5), []
    for threads in ("1", "3"):
        monkeypatch.setenv("INTERMODAL_THREADS", threads)
        found.append(pair.errors(im.register(pair.source, pair.target, method=method).transform))
    np.testing.assert_array_equal(*found)


@every_method
@pytest.mark.parametrize("spacing", [1e-6, 2e4])
def test_the_size_of_a_pixel_and_the_gain_and_offset_make_no_difference(method, spacing):
    source, target = (
        im.Image(1000 + 50 * PAIR.source, spacing=spacing),
        im.Image(PAIR.target - 7, spacing=spacing),
    )
    gaps = in_pixels(source, target, method=method) - in_pixels(PAIR.source, PAIR.target, method=method)
    assert np.median(np.abs(gaps)) < 0.05


@every_method
def test_worlds_may_differ_in_spacing_origin_turn_and_unit(method):
    affine = np.eye(3)
    affine[:2] = np.c_[turn(25) @ np.diag([320, 160]), [9000, -4000]]
    source = im.Image(PAIR.source[::2], affine=affine, unit="nm")
    target = im.Image(PAIR.target[:, ::2], spacing=(0.16, 0.32), origin=(3, 1), unit="um")
    transform = im.register(source, target, method=method).transform
    to, at = PAIR.points()
    found = source.grid.to_index(transform.target_to_source(target.grid.to_world(at / [1, 2]))) * [2, 1]
    assert np.median(np.linalg.norm(found - to, axis=1)) < 1.5 * LIMITS[method]
    warped = transform.warp(source)
    assert (warped.data.shape, warped.spacing, warped.unit) == (target.data.shape, target.spacing, "um")


@every_method
def test_awkward_arrays_are_taken_and_left_unchanged(method):
    source = np.asfortranarray(np.dstack([PAIR.source, 0 * PAIR.source, -PAIR.source]).astype(">f4"))
    source[5, 5], source[50, 50], source[70:80, 10:30] = 1e30, np.inf, np.nan
    source.flags.writeable = False
    before, target = (
        source.copy(),
        da.from_array((PAIR.target.clip(0, 1) * 255).astype("u1")[:-9, :-5], chunks=40),
    )
    assert np.median(PAIR.errors(im.register(source, target, method=method).transform)) < LIMITS[method]
    np.testing.assert_array_equal(source, before)


@every_method
def test_masks_hide_what_would_mislead(method):
    source, target, mask = PAIR.source.copy(), PAIR.target.copy(), np.indices(PAIR.source.shape)[1] < 70
    decoy = 3 * known_pair((100, 130), seed=7).source
    source[~mask], target[~mask] = decoy[~mask], np.roll(decoy, 14, axis=0)[~mask]
    result = im.register(source, target, method=method, source_mask=mask, target_mask=mask.astype("u1"))
    assert np.median(PAIR.errors(result.transform)[PAIR.points()[1][:, 1] < 60]) < LIMITS[method]


@every_method
def test_an_initial_transform_is_refined_and_not_replaced(method):
    pair = known_pair((100, 130), linear=turn(180), rms=1)
    rough = np.array([[-1, 0, 101], [0, -1, 127], [0, 0, 1]])
    assert pair.error(method=method, initial=rough) < LIMITS[method]
    assert pair.error(method=method, initial=np.eye(3)) > 20
    backwards = im.register(pair.target, pair.source, initial=np.linalg.inv(rough)).transform
    assert pair.error(method=method, initial=backwards.inverse()) < LIMITS[method]


@every_method
def test_three_landmarks_rescue_a_pair(method):
    pair = known_pair((100, 130), linear=turn(60) @ np.diag([0.9, -0.6]), rms=1)
    at = np.array([[20, 30], [80, 50], [40, 110]])
    assert pair.error(method=method, settings={"mirror": False}) > 10
    assert pair.error(method=method, landmarks=(pair.truth[:, *at.T].T + 0.4, at)) < 1.5 * LIMITS[method]


@in_3d
@pytest.mark.parametrize("planes", [1, 2, 3])
def test_a_thin_volume_works(method, planes):
    source, target = (np.stack([a] * planes) for a in (PAIR.source, PAIR.target))
    transform = im.register(source, target, method=method).transform
    to, at = (np.insert(points, 0, planes // 2, axis=1) for points in PAIR.points())
    assert np.median(np.linalg.norm(transform.target_to_source(at) - to, axis=1)) < 1.5 * LIMITS[method]
    assert transform.warp(source).data[:, 20:-20, 20:-20].all(axis=(1, 2)).sum() == planes


@in_3d
def test_spacing_may_differ_tenfold(method):
    pair = known_pair((100, 70, 80), rms=2.5, scale=18, grain=4, shift=(3, 2, -2))
    source, target = (
        im.Image(ndi.uniform_filter1d(a, 10, 0)[5::10], spacing=(10, 1, 1), origin=(5, 0, 0))
        for a in (pair.source, pair.target)
    )
    to, at = pair.points()
    found = im.register(source, target, method=method).transform.target_to_source(at)
    assert np.median(np.linalg.norm(found - to, axis=1)) < (3 if method == "affine" else 1.5)


@every_method
def test_progress_runs_forwards_and_cancels_by_raising(method):
    reports = []
    im.register(PAIR.source, PAIR.target, method=method, progress=lambda *report: reports.append(report))
    steps, fractions = zip(*reports, strict=True)
    assert len(set(steps)) > 3
    assert np.diff(fractions).min() > -1e-9
    assert (fractions[0], fractions[-1]) == (0, 1)

    def cancel(step, fraction):
        if fraction > 0.5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        im.register(PAIR.source, PAIR.target, method=method, progress=cancel)


def test_a_pipeline_redoes_only_what_a_setting_affects():
    pipeline, steps, soft = Pipeline(PAIR.source, PAIR.target), set(), im.AutoSettings(stiffness=8)
    pipeline.run(im.AutoSettings())
    again = pipeline.run(soft, progress=Progress(lambda step, _: steps.add(step)))
    assert not any("start" in step or "Reading" in step for step in steps)
    fresh = im.register(PAIR.source, PAIR.target, settings=soft)
    np.testing.assert_array_equal(again.transform.field.shifts, fresh.transform.field.shifts)


def test_the_start_is_previewed_before_any_level():
    shown = []
    Pipeline(PAIR.source, PAIR.target).run(im.AutoSettings(), preview=shown.append)
    assert [transform.field is None for transform in shown[:2]] == [True, False]


def test_an_earlier_result_or_its_file_serves_as_the_start(tmp_path):
    register = partial(im.register, PAIR.source, PAIR.target, method="affine")
    first = register(settings={"motion": "rigid"})
    first.transform.save(tmp_path / "first.npz")
    expected = register(initial=first.transform).transform.matrix
    for initial in (first, tmp_path / "first.npz"):
        np.testing.assert_array_equal(register(initial=initial).transform.matrix, expected)


def test_the_affine_of_a_result_runs_the_way_that_a_start_does():
    pair = known_pair(rms=0, shift=(14, -11))
    found = im.register(pair.source, pair.target, method="affine")
    np.testing.assert_allclose(found.transform.affine @ [60, 75, 1], [46, 86, 1], atol=0.2)
    assert pair.error(method="affine", initial=found.transform.affine) < 0.2


@pytest.mark.parametrize("motion", ["rigid", "similarity"])
def test_landmarks_may_mirror_if_asked(motion):
    pair = known_pair(rms=0, linear=np.diag([1, -1]))
    marks = [points[[0, len(points) // 2 + 3, -1]] for points in pair.points()]
    assert pair.error(method="affine", landmarks=marks, settings={"motion": motion, "mirror": True}) < 0.2


def test_a_volume_of_one_plane_is_searched_at_every_angle():
    pair = known_pair((120, 120), rms=0, linear=[[0, -1], [1, 0]])
    found = im.register(pair.source[None], pair.target[None], method="affine").transform
    source, target = (np.insert(points, 0, 0, axis=1) for points in pair.points())
    np.testing.assert_allclose(found.target_to_source(target), source, atol=0.5)


def test_settings_choose_the_method_only_if_they_belong_to_one():
    assert im.register(PAIR.source, PAIR.target, settings={"block": 16, "levels": 1}).method == "hmm"
    with pytest.raises(im.InputError, match="'hmm' and 'patches' both have levels"):
        im.register(PAIR.source, PAIR.target, settings={"levels": 2})


LINE = [[1, 1], [2, 2], [9, 9]]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"source": np.ones((50, 50))}, "source is blank"),
        ({"target_mask": np.zeros(PAIR.target.shape)}, "covers none of the target"),
        ({"target": np.zeros((9, 50, 50))}, "source is 2D and the target is 3D"),
        ({"source": np.zeros((2, 9, 50, 50)), "target": np.zeros((9, 50, 50))}, "4 spatial axes"),
        ({"source": PAIR.source[:2, :3]}, "too few pixels"),
        ({"method": "elastic"}, "no method 'elastic'"),
        ({"method": "affine", "settings": "paper"}, "neither a file nor a preset"),
        ({"method": "affine", "settings": im.HmmSettings()}, "for 'hmm'"),
        ({"method": "affine", "model": "a.npz"}, "takes no"),
        ({"settings": {"stifness": 3}}, "Did you mean 'stiffness'"),
        ({"landmarks": (LINE, LINE[:2])}, "3 source landmarks but 2"),
        ({"settings": {"landmark_mode": "only"}}, "no landmarks"),
        ({"landmarks": ([[1, 2, 3]], [[1, 2, 3]])}, "2 finite coordinates"),
        ({"initial": np.zeros((3, 3))}, "initial transform"),
        ({"source_mask": "mask.tif"}, "read_image"),
        ({"progress": True}, "Give a function"),
    ],
)
def test_what_cannot_be_registered_is_explained(options, message):
    with pytest.raises(im.InputError, match=message):
        im.register(**{"source": PAIR.source, "target": PAIR.target} | options)


def test_settings_beyond_the_memory_are_refused_before_any_search():
    volume, steps = np.random.default_rng(0).random((130, 130, 130), "f4"), []
    with pytest.raises(im.InputError, match=r"GB of memory.*block"):
        im.register(
            volume, volume, settings={"block": 1, "radius": 32}, progress=lambda step, _: steps.append(step)
        )
    assert all("Reading" in step for step in steps)


@pytest.mark.parametrize("method", LIMITS)
@pytest.mark.parametrize("shape", [(4, 4), (5, 300), (16, 17)])
def test_tiny_images_give_a_finite_result(method, shape):
    source, target = np.random.default_rng(0).random((2, *shape))
    assert np.isfinite(im.register(source, target, method=method).transform.jacobian().data).all()


def test_preset_format_1_still_opens(saved):
    result = im.register(PAIR.source, PAIR.target, settings=saved / "preset-1.toml")
    assert (result.settings.kind, result.settings.stiffness, result.settings.motion) == (
        "auto",
        12.5,
        "rigid",
    )
