import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage as ndi

from napari_intermodal import Image, InputError, Transform, load_transform
from napari_intermodal.geometry.field import Field
from napari_intermodal.geometry.grid import homogeneous
from napari_intermodal.geometry.transform import identity

seeds, ndims = st.integers(0, 999), st.sampled_from([2, 3])


def random_transform(seed, ndim):
    """Between non-square grids of unequal spacing, with a field on a coarser grid."""
    rng = np.random.default_rng(seed)
    source = Image(np.zeros((30, 41, 26)[:ndim]), spacing=(2, 1.5, 2.5)[:ndim], origin=-5).grid
    target = Image(np.zeros((37, 22, 20)[:ndim]), spacing=(1.3, 2.2, 2)[:ndim], origin=1).grid
    coarse = target.resized([n // 2 for n in target.shape])
    shifts = ndi.gaussian_filter(rng.normal(size=(ndim, *coarse.shape)), (0,) + (3,) * ndim, mode="wrap")
    matrix = homogeneous(np.eye(ndim) + rng.normal(0, 0.05, (ndim, ndim)), rng.normal(0, 1, ndim))
    return Transform(source, target, matrix, Field((0.5 * shifts / shifts.std()).astype("f4"), coarse))


def coordinates(grid):
    return Image(grid.points(), affine=grid.affine, channel_axis=-1)


@given(seeds, ndims)
def test_there_and_back(seed, ndim):
    transform = random_transform(seed, ndim)
    points = np.random.default_rng(seed).uniform(-20, 80, (200, ndim))
    np.testing.assert_allclose(
        transform.source_to_target(transform.target_to_source(points)), points, atol=5e-3
    )
    np.testing.assert_allclose(
        transform.inverse().inverse().target_to_source(points), transform.target_to_source(points)
    )


@given(seeds, ndims, st.booleans())
def test_points_land_where_pixels_land(seed, ndim, backwards):
    transform = random_transform(seed, ndim)
    transform = transform.inverse() if backwards else transform
    shown = transform.warp(coordinates(transform.source)).data
    expected = transform.target_to_source(transform.target.points())
    index = transform.source.to_index(expected)
    inside = ((index >= 0) & (index <= np.array(transform.source.shape) - 1)).all(-1)
    assert inside.mean() > 0.2
    np.testing.assert_allclose(shown[inside], expected[inside], atol=1e-3)
    assert not shown[(index < -0.51).any(-1)].any()


@pytest.mark.parametrize("ndim", [2, 3])
def test_the_jacobian_equals_differences_of_points(ndim):
    transform = random_transform(0, ndim)
    mapped = transform.target_to_source(transform.target.points())
    slopes = np.stack(np.gradient(mapped, *transform.target.spacing, axis=range(ndim)), -1)
    inner = (slice(1, -1),) * ndim
    np.testing.assert_allclose(transform.jacobian().data[inner], np.linalg.det(slopes)[inner], rtol=1e-4)


@pytest.mark.parametrize("dtype", ["u1", ">i2", "u8", "i8", "f2", "f8", "?"])
def test_a_warp_keeps_the_dtype_and_never_overshoots(dtype):
    top = np.iinfo(dtype).max if np.dtype(dtype).kind in "iu" else 1
    image = np.full((30, 41), top, dtype)
    warped = random_transform(0, 2).warp(image).data
    assert warped.dtype == image.dtype
    np.testing.assert_allclose(warped[5:-5, 5:-5].astype(float), top)


def test_integers_are_rounded():
    grid = Image(np.zeros((2, 2))).grid
    warped = Transform(grid, grid, homogeneous(np.eye(2), (0, 0.4))).warp(np.array([[0, 2], [0, 1]], "u1"))
    np.testing.assert_array_equal(warped.data[:, 0], [1, 0])


def test_large_label_ids_survive():
    ids = np.array([0, 2**24 + 1, 614454277, 2**63 + 1], "u8")
    labels = ids[np.random.default_rng(0).integers(0, 4, (30, 41))]
    np.testing.assert_array_equal(np.unique(random_transform(0, 2).warp_labels(labels).data), ids)


def test_channels_series_and_names_survive():
    transform = random_transform(0, 2)
    data = np.random.default_rng(0).random((4, 30, 2, 41))
    image = Image(data, affine=transform.source.affine, series_axis=0, channel_axis=2, channel_names="ab")
    warped = transform.warp(image)
    assert (warped.series_axis, warped.channel_axis, warped.channel_names) == (0, 2, ("a", "b"))
    np.testing.assert_allclose(warped.data[3, :, 1], transform.warp(data[3, :, 1]).data)


def test_tiles_leave_no_seams():
    image = Image(np.random.default_rng(0).random((300, 600)))
    matrix = homogeneous(np.array([[0.9, 0.1], [-0.1, 0.9]]), (3, 40))
    expected = ndi.affine_transform(image.data, matrix, order=1, cval=np.nan)
    warped = Transform(image.grid, image.grid, matrix).warp(image).data
    np.testing.assert_allclose(warped[np.isfinite(expected)], expected[np.isfinite(expected)], atol=1e-9)


def test_units_are_converted():
    data = np.random.default_rng(0).random((8, 9))
    source, target = Image(data, spacing=500, unit="nm"), Image(data, spacing=0.5, unit="µm")
    transform = identity(source.grid, target.grid)
    np.testing.assert_allclose(transform.source_to_target([[1000, 500]]), [[1, 0.5]])
    np.testing.assert_allclose(transform.warp(target).data, data, atol=1e-9)
    np.testing.assert_allclose(transform.jacobian().data, 1)


@pytest.mark.parametrize("backwards", [False, True])
def test_saving_loses_nothing(tmp_path, backwards):
    transform = random_transform(1, 3).inverse() if backwards else random_transform(1, 3)
    transform.save(tmp_path / "t.npz")
    loaded, points = load_transform(tmp_path / "t.npz"), transform.target.points()[::5, ::5]
    np.testing.assert_array_equal(loaded.target_to_source(points), transform.target_to_source(points))
    assert loaded.target.matches(transform.target)


def test_format_1_still_opens(saved):
    loaded = load_transform(saved / "transform-1.npz")
    assert (loaded.source.unit, loaded.target.shape) == ("um", (4, 6))
    np.testing.assert_allclose(loaded.target_to_source([[0, 0], [2, 3]]), [[12, 17], [16, 20]])


def test_damaged_foreign_and_newer_files_are_named(tmp_path):
    random_transform(0, 2).save(tmp_path / "whole.npz")
    (tmp_path / "cut.npz").write_bytes((tmp_path / "whole.npz").read_bytes()[:-99])
    np.savez(tmp_path / "foreign.npz", a=1)
    np.savez(tmp_path / "newer.npz", header='{"format": "napari-intermodal transform", "version": 99}')
    for name, message in {
        "cut": "cut off",
        "foreign": "not a transform",
        "newer": "newer",
        "gone": "path",
    }.items():
        with pytest.raises(InputError, match=rf"{name}\.npz.*{message}"):
            load_transform(tmp_path / f"{name}.npz")


def test_an_image_that_states_no_geometry_lies_on_the_source():
    transform = random_transform(0, 2)
    labels = np.random.default_rng(0).integers(9, size=transform.source.shape)
    expected = transform.warp_labels(Image(labels, affine=transform.source.affine)).data
    for bare in (labels, Image(labels)):
        np.testing.assert_array_equal(transform.warp_labels(bare).data, expected)
    assert (transform.warp_labels(Image(labels, unit="um")).data != expected).any()
    with pytest.raises(InputError, match="Say where it lies"):
        transform.warp_labels(labels[1:])
