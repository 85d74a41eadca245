"""Layers as users really have them."""

import threading

import dask.array as da
import numpy as np
import pytest
import zarr
from scipy.ndimage import map_coordinates

import napari_intermodal as im
from napari_intermodal.plugin.axes import guess_roles
from napari_intermodal.plugin.layers import snapshot


@pytest.fixture
def onto(viewer, dock, run):
    """Registers a source layer onto a target layer, and gives the widget and the moved layer."""

    def go(source, target, error=None, **settings):
        widget = dock("Register")
        widget.source.value, widget.target.value = source, target
        widget.form.settings = im.AffineSettings(**settings)
        run(widget, error)
        return widget, None if error else viewer.layers[f"{widget.source.layers[0].name} registered"]

    return go


@pytest.fixture(scope="module")
def scene(blobs):
    return blobs(96, 128)


def agreement(moved, target):
    inner = np.s_[12:-12, 12:-12]
    return abs(np.corrcoef(np.asarray(moved)[inner].ravel(), target[inner].ravel())[0, 1])


def corners(layer):
    return [layer.data_to_world(at) for at in ((0, 0), (95, 0), (0, 127))]


@pytest.mark.parametrize(
    ("on_source", "on_target"),
    [
        ({"scale": (0.02, 0.02), "translate": (3, -2)}, {"scale": (0.04, 0.04), "translate": (-1, 5)}),
        ({"scale": (20, 20), "units": "nm"}, {"scale": (0.04, 0.04), "units": "um"}),
        ({"scale": (1, 1), "rotate": 100}, {"scale": (2, 2), "rotate": -30, "translate": (9, 9)}),
        ({"affine": [[0, -1, 50], [1, 0, 7], [0, 0, 1]]}, {"affine": [[2, 0.1, 4], [0, 2, 1], [0, 0, 1]]}),
        ({"scale": (1e-6, 1e-6)}, {"scale": (2e-6, 2e-6)}),
        ({"scale": (-1e4, 1e4)}, {"scale": (-2e4, 2e4)}),
    ],
)
def test_the_result_overlays_the_target_whatever_their_places(viewer, onto, scene, on_source, on_target):
    target = viewer.add_image(scene, **on_target)
    _, moved = onto(viewer.add_image(1 - np.kron(scene, np.ones((2, 2))), **on_source), target)
    assert agreement(moved.data, scene) > 0.99
    np.testing.assert_allclose(corners(moved), corners(target), rtol=1e-9, atol=1e-12)
    assert moved.units == target.units


def test_a_layers_matrix_is_naparis_own(viewer):
    layer = viewer.add_image(
        np.eye(5),
        scale=(2, 3),
        rotate=20,
        shear=[0.3],
        translate=(1, 2),
        affine=[[1, 0.2, 3], [0, 2, 1], [0, 0, 1]],
    )
    np.testing.assert_allclose(snapshot(layer).image.grid.to_world([4, 1]), layer.data_to_world([4, 1]))
    layer = viewer.add_image(np.ones((2, 5, 5)), scale=(2, 50, 50), units=("um", "nm", "nm"))
    assert snapshot(layer).image.spacing == pytest.approx((2000, 50, 50))


def test_a_wrong_pixel_size_is_named_in_the_widget(viewer, onto, scene):
    widget, _ = onto(viewer.add_image(scene, scale=(20, 20)), viewer.add_image(scene))
    assert widget.verdict.warnings.isVisible()
    assert "1920 x 2560" in widget.verdict.warnings.text()
    assert "96 x 128" in widget.verdict.warnings.text()


@pytest.mark.parametrize("n_colours", [3, 4])
def test_float_colours_go_onto_smaller_bytes_as_a_2d_image(viewer, onto, scene, n_colours):
    colours = np.dstack([scene, 1 - scene, scene**2, np.ones_like(scene)][:n_colours])
    target = viewer.add_image((255 * scene[8:, :100]).astype(np.uint8))
    _, moved = onto(viewer.add_image(colours, rgb=True), target)
    assert (moved.rgb, moved.data.shape, moved.data.dtype) == (True, (88, 100, n_colours), np.float32)
    assert agreement(moved.data[..., 0], target.data) > 0.99


def test_nan_offsets_and_saturation_do_no_harm(viewer, onto, scene):
    target = scene - 1000
    target[40:50, 40:60] = np.nan
    source = (np.roll(scene, 5, axis=1) * 400).clip(0, 255).astype(np.uint8)
    _, moved = onto(viewer.add_image(source), viewer.add_image(target))
    assert moved.data.dtype == np.uint8
    assert np.abs(moved.data - (scene * 400).clip(0, 255))[5:-5, 5:-9].max() < 8


@pytest.mark.parametrize("n_planes", [1, 3])
def test_a_thin_volume_stays_as_thick(viewer, onto, scene, n_planes):
    volume = np.repeat(scene[None], n_planes, axis=0)
    _, moved = onto(viewer.add_image(np.roll(volume, 4, axis=1)), viewer.add_image(volume), motion="rigid")
    assert moved.data.shape == volume.shape
    assert agreement(moved.data[n_planes // 2], scene) > 0.99


def test_thirty_channels_keep_their_names_and_looks(viewer, onto, scene):
    data = np.array([np.roll(scene, 4, axis=0) * (n + 1) for n in range(30)])
    looks = {"name": [f"marker {n}" for n in range(30)], "contrast_limits": [(0, n + 1) for n in range(30)]}
    layers = viewer.add_image(data, channel_axis=0, visible=False, **looks)
    onto(layers, viewer.add_image(scene), motion="translation")
    for layer in layers:
        moved = viewer.layers[f"{layer.name} registered"]
        assert (moved.colormap, moved.contrast_limits) == (layer.colormap, layer.contrast_limits)
    assert agreement(moved.data, scene) > 0.99


def test_a_mirrored_slide_is_found_and_reported(viewer, onto, scene):
    widget, moved = onto(viewer.add_image(scene[:, ::-1]), viewer.add_image(scene), mirror=True)
    assert agreement(moved.data, scene) > 0.99
    assert "mirrored" in widget.verdict.warnings.text()


@pytest.mark.parametrize("wrap", [da.from_array, zarr.array])
def test_lazy_layers_work(viewer, onto, scene, wrap):
    _, moved = onto(viewer.add_image(wrap(np.roll(scene, 4, axis=0))), viewer.add_image(wrap(scene)))
    assert agreement(moved.data, scene) > 0.99


def test_a_huge_pyramid_is_read_coarsely_in_the_worker_and_gives_a_pyramid(viewer, onto, scene):
    reads = []

    def level(zoom, shift):
        def block(block_info=None):
            reads.append((zoom, shift, threading.current_thread().name))
            at = np.mgrid[*(slice(*span) for span in block_info[None]["array-location"])]
            return map_coordinates(scene, (at + 0.5) / zoom - 0.5 + shift, order=1, mode="nearest")

        chunks = da.core.normalize_chunks(1024, (96 * zoom, 128 * zoom))
        return da.map_blocks(block, chunks=chunks, meta=np.empty((0, 0), np.float32))

    source, target = (
        viewer.add_image([level(zoom, shift) for zoom in (256, 64, 16, 8)], contrast_limits=(0, 1))
        for shift in (3, 0)
    )
    target.visible = source.visible = False
    reads.clear()
    widget, moved = onto(source, target, motion="translation", max_megapixels=1)
    assert moved.multiscale
    assert moved.data.shape == (96 * 256, 128 * 256)
    assert {zoom for zoom, *_ in reads} <= {8, 16}
    assert all(thread.startswith("intermodal") for _, shift, thread in reads if shift == 0)
    np.testing.assert_allclose(widget.outcome.result.transform.matrix[:2, 2], -3 * 256, atol=20)


def test_a_plane_is_refused_against_a_volume(viewer, onto, scene):
    onto(viewer.add_image(scene), viewer.add_image(np.stack([scene] * 5)), error="2D and the target is 3D")


def test_a_channel_axis_between_z_and_y_lines_up_with_the_target(viewer, onto, blobs):
    volume = blobs(10, 40, 44)
    source = viewer.add_image(np.roll(np.stack([volume, 1 - volume], 1), 3, axis=3), scale=(2, 1, 1, 1))
    widget, moved = onto(source, viewer.add_image(volume, scale=(2, 1, 1)), motion="translation")
    assert widget.source_axes.roles == ("z", "channel")
    assert (moved.data.shape, list(moved.scale)) == ((2, 10, 40, 44), [1, 2, 1, 1])
    assert agreement(moved.data[1, 5], volume[5]) > 0.99


@pytest.mark.parametrize(
    ("sides", "stated", "roles"),
    [
        ((9,), {}, ("z",)),
        ((9,), {"units": ("s", "um", "um")}, ("time",)),
        ((2,), {"axis_labels": ("Channel", "y", "x")}, ("channel",)),
        ((9, 7), {}, ("time", "z")),
        ((3, 9), {}, ("channel", "z")),
        ((3, 9), {"metadata": {"axes": "TZYX"}}, ("time", "z")),
        ((6, 9, 5), {}, ("time", "z", "channel")),
    ],
)
def test_leading_axes_are_guessed_from_what_the_layer_states(sides, stated, roles):
    from napari.layers import Image

    assert guess_roles(Image(np.zeros((*sides, 8, 8)), **stated)) == roles
