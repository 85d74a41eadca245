import dask.array as da
import numpy as np
import pytest
from known_warps import known_pair, tissue, waves
from scipy import ndimage as ndi

import napari_intermodal as im


def drifting(n, shape=(96, 112), seed=0, noise=0.08):
    """Noisy, bleaching frames, and how far the scene has moved in each."""
    rng = np.random.default_rng(seed)
    scene = ndi.gaussian_filter(tissue(np.add(shape, 40), seed) / 3, 1)
    drift = np.cumsum(np.r_[np.zeros((1, len(shape))), rng.normal(0.4, 0.7, (n - 1, len(shape)))], axis=0)
    inner = (slice(20, -20),) * len(shape)
    frames = [0.95**t * ndi.shift(scene, step, order=3)[inner] for t, step in enumerate(drift)]
    return rng.normal(frames, noise).astype("f4"), drift


@pytest.mark.parametrize("reference", ["previous", "first", "mean"])
def test_a_known_drift_is_recovered_to_the_last_frame(reference):
    stack, drift = drifting(20)
    aligned = im.register_stack(stack, reference=reference)
    assert np.linalg.norm(aligned.drift - drift, axis=1).max() < 0.5
    assert (aligned.skipped, aligned.warnings, aligned.settings.motion) == ([], [], "rigid")
    np.testing.assert_allclose([np.linalg.det(each.matrix) for each in aligned.transforms], 1)


def test_a_chosen_frame_stands_still():
    stack, drift = drifting(4)
    aligned = im.register_stack(im.Image(stack, series_axis=0, spacing=(2, 2)), reference=-2)
    np.testing.assert_allclose(aligned.drift, 2 * (drift - drift[2]), atol=0.5)
    np.testing.assert_allclose(aligned.warp(stack).data[2], stack[2], atol=1e-6)


@pytest.mark.parametrize("reference", ["previous", "mean", 1])
def test_blank_and_ruined_frames_are_bridged_and_reported(reference):
    stack, drift = drifting(9)
    stack[0], stack[3], stack[6] = 0, np.nan, np.random.default_rng(1).random(stack.shape[1:])
    aligned = im.register_stack(stack, reference=reference)
    assert aligned.skipped == [0, 3, 6]
    assert aligned.warnings[0].startswith("Frames 0, 3, 6:")
    good = [1, 2, 4, 5, 7, 8]
    np.testing.assert_allclose(aligned.drift[good], drift[good] - drift[1], atol=0.4)
    np.testing.assert_allclose(aligned.drift[3], aligned.drift[[2, 4]].mean(0), atol=1e-6)


def test_chosen_channels_move_all():
    stack, drift = drifting(3)
    still = np.broadcast_to(5 * drifting(1, seed=5)[0], stack.shape)
    image = im.Image(np.stack([still, stack]), channel_axis=0, series_axis=1, channel_names=["dirt", "cell"])
    aligned = im.register_stack(image, channels=["cell"])
    np.testing.assert_allclose(aligned.drift, drift, atol=0.3)
    warped = aligned.warp(image)
    assert (warped.data.shape, warped.channel_names) == (image.data.shape, image.channel_names)
    np.testing.assert_allclose(warped.data[0, 2], aligned.transforms[2].warp(still[2]).data)


@pytest.mark.parametrize("reference", ["previous", "mean"])
def test_listed_frames_keep_their_own_sizes_and_spacings(reference):
    stack, drift = drifting(3, noise=0.01)
    cropped = [stack[0], stack[1, :90], stack[2, :84]]  # ever smaller, but no pyramid
    placed = [
        im.Image(cropped[0], spacing=2, unit="um"),
        im.Image(stack[1, 6:], spacing=2, origin=(12, 0), unit="um"),
        im.Image(cropped[2], spacing=2000, unit="nm"),
    ]
    for frames, spacing in ((cropped, 1), (placed, 2)):
        aligned = im.register_stack(frames, reference=reference)
        np.testing.assert_allclose(aligned.drift / spacing, drift, atol=0.3)
        warped = aligned.warp(frames)
        assert (warped.data.shape, warped.series_axis, warped.spacing) == (stack.shape, 0, (spacing, spacing))
        assert np.abs(warped.data[2] / 0.95**2 - stack[0])[10:75, 10:-10].mean() < 0.02


def test_frames_may_be_volumes():
    stack, drift = drifting(3, shape=(16, 40, 44))
    np.testing.assert_allclose(im.register_stack(stack).drift, drift, atol=0.3)


def test_a_lazy_stack_stays_lazy_frame_by_frame():
    stack, read = drifting(4)[0], []

    def noted(block, block_id=None):
        read.append(block_id[0])
        return block

    lazy = da.from_array(stack, chunks=(1, -1, -1)).map_blocks(noted, meta=stack[:0])
    aligned = im.register_stack(lazy)
    read.clear()
    warped = aligned.warp(lazy)
    assert not read
    np.testing.assert_array_equal(warped.data[2], aligned.warp(stack).data[2])
    assert set(read) == {2}


def test_a_deformable_chain_is_composed():
    scene, steps = known_pair(noise=0).source, [waves((120, 150), seed, 1.5, 20) for seed in range(2)]
    truths = np.indices(scene.shape) + np.cumsum([0 * steps[0], *steps], axis=0)
    aligned = im.register_stack(
        [ndi.map_coordinates(scene, at, mode="mirror") for at in truths], method="auto"
    )
    at = np.argwhere(np.ones((80, 110)))[::13] + 20
    assert np.median(np.abs(aligned.transforms[2].source_to_target(at) - truths[2][:, *at.T].T)) < 0.2


def test_two_stacks_go_frame_by_frame():
    pairs = [known_pair(seed=seed, rms=0, shift=(seed, -3)) for seed in range(3)]
    aligned = im.register_stack([p.source for p in pairs], reference=np.array([p.target for p in pairs]))
    np.testing.assert_allclose(aligned.drift, [[0, -3], [1, -3], [2, -3]], atol=0.2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"reference": "last"}, "'previous', 'first', 'mean'"),
        ({"reference": 3}, "index below 3"),
        ({"reference": np.ones((2, 50, 50))}, "3 frames and its reference 2"),
        ({"channels": [1]}, "no channels"),
        ({"channels": ["dapi"]}, "no channels"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(im.InputError, match=message):
        im.register_stack(drifting(3)[0], **options)


def test_a_stack_without_a_usable_pair_is_refused():
    with pytest.raises(im.InputError, match="No frame could be registered"):
        im.register_stack(np.zeros((3, 40, 40)))


def test_the_real_drifting_cell_stands_still(public_data):
    stack = im.read_image(public_data / "stacks" / "drifting-cell-tyx.tif")
    aligned = im.register_stack(stack)
    np.testing.assert_allclose(np.abs(aligned.drift[:, 0]), [0, 8, 14, 15, 12], atol=1.5)
    assert np.abs(im.register_stack(aligned.warp(stack, fill=np.median(stack))).drift).max() < 0.5


def test_a_stack_is_rigid_however_other_settings_are_given(tmp_path):
    (preset := tmp_path / "mine.toml").write_text("max_angle = 10")
    stack, _ = drifting(2)
    for settings in ({"max_angle": 10}, im.AffineSettings(max_angle=10), "default", preset):
        assert im.register_stack(stack, settings=settings).settings.motion == "rigid"
    assert im.register_stack(stack, settings={"motion": "affine"}).settings.motion == "affine"


def test_frames_that_state_no_geometry_lie_on_those_that_were_registered():
    frames = np.stack([drifting(3)[0]] * 2, axis=1)
    stack = im.Image(frames, spacing=0.5, series_axis=0, channel_axis=1)
    aligned = im.register_stack(stack)
    for bare in (frames, im.Image(frames, series_axis=0, channel_axis=1)):
        np.testing.assert_array_equal(aligned.warp(bare).data, aligned.warp(stack).data)
    with pytest.raises(im.InputError, match="Say where they lie"):
        aligned.warp(frames[:, 0, 1:])


def test_the_planes_of_a_volume_with_exchanged_axes_are_frames():
    stack, drift = drifting(3)
    aligned = im.register_stack(im.Image(stack, affine=np.diag([5.0, 2, 2, 1])[[2, 1, 0, 3]]))
    np.testing.assert_allclose(aligned.drift, 2 * drift, atol=0.5)


@pytest.mark.parametrize("shape", [(64, 64), (64, 64, 3)])
def test_one_image_is_no_stack(shape):
    with pytest.raises(im.InputError, match="single 2D image"):
        im.register_stack(np.zeros(shape))


@pytest.mark.parametrize("kind", ["tiny", "one round cell"])
def test_frames_with_too_little_to_verify_are_still_aligned(kind):
    rng, shifts = np.random.default_rng(0), np.array([[0, 0], [1.5, -1], [2, 1]])
    if kind == "tiny":
        scene = ndi.gaussian_filter(rng.normal(0, 5, (28, 28)), 2)
    else:
        scene = np.exp(-((np.indices((96, 96)) - 45) ** 2).sum(0) / 128)
    film = [rng.normal(ndi.shift(scene, shift, mode="nearest"), 0.02) for shift in shifts]
    aligned = im.register_stack(np.array(film))
    np.testing.assert_allclose(aligned.drift, shifts, atol=0.5)
    assert aligned.skipped == []
