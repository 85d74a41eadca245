"""Lazy warping and budgeted reading: the same values as in memory, from no more reads than they need."""

import subprocess
import sys
import textwrap

import dask.array as da
import numpy as np
import pytest
import zarr

from napari_intermodal import Image, InputError, Transform
from napari_intermodal.geometry import reading, warp
from napari_intermodal.geometry.field import Field
from napari_intermodal.geometry.grid import Grid, homogeneous
from napari_intermodal.geometry.intake import intake
from napari_intermodal.geometry.levels import levels_of
from napari_intermodal.geometry.transform import identity, sampling_points

RNG = np.random.default_rng(0)


class Watched:
    """An array that remembers what was read from it."""

    def __init__(self, values, chunks=None):
        self.values, self.chunks, self.shape, self.dtype = values, chunks, values.shape, values.dtype
        self.reads = []

    def __getitem__(self, box):
        self.reads.append(box)
        return self.values[box]

    def times_read(self):
        counts = np.zeros(self.shape, int)
        for box in self.reads:
            counts[box] += 1
        return counts


@pytest.fixture(autouse=True)
def small_limits(monkeypatch):
    monkeypatch.setattr(warp, "_TILE", {2: (16, 32), 3: (4, 16, 16)})
    monkeypatch.setattr(warp, "_BLOCK_PIXELS", 64 * 64)
    monkeypatch.setattr(warp, "_FLAT_SIDE", {2: 128, 3: 128})
    monkeypatch.setattr(reading, "_READ_PIXELS", 64 * 64)


def bent(source, shape):
    ndim = len(shape)
    target = source.resized(shape)
    coarse = target.resized([5] * ndim)
    matrix = homogeneous(np.eye(ndim) + RNG.normal(0, 0.05, (ndim, ndim)), 1.3)
    return Transform(
        source, target, matrix, Field(RNG.normal(0, 0.1, (ndim, *coarse.shape)).astype("f4"), coarse)
    )


def ramps(grid):
    """An image whose two channels are its own world coordinates, which averaging does not change."""
    return np.moveaxis(grid.points(), -1, 0)


@pytest.mark.parametrize("method", ["warp", "warp_labels"])
@pytest.mark.parametrize(
    "lazy", [lambda a: da.from_array(a, 37), lambda a: zarr.array(a, chunks=(50,) * a.ndim)]
)
@pytest.mark.parametrize(
    ("shape", "axes"),
    [
        ((120, 150, 3), {"channel_axis": -1}),
        ((20, 5, 41, 50), {"channel_axis": 1}),
        ((3, 90, 70), {"series_axis": 0}),
    ],
)
def test_a_lazy_warp_equals_the_eager_one(method, lazy, shape, axes):
    image = Image(RNG.integers(0, 60_000, shape, np.uint16), **axes)
    apply = getattr(bent(image.grid, [n + 11 for n in image.grid.shape]), method)
    eager, found = apply(image), apply(image.with_data(lazy(image.data)))
    assert isinstance(eager.data, np.ndarray)
    assert isinstance(found.data, da.Array)
    np.testing.assert_array_equal(found.data, eager.data)


def test_a_tile_of_one_frame_reads_only_what_it_needs():
    data = Watched(RNG.random((4, 500, 500)))
    image = Image(data, series_axis=0)
    warped = bent(image.grid, (500, 500)).warp(image)
    assert not data.reads
    assert warped.data[2, 192:256, 256:320].compute().all()
    assert len(data.reads) == 1
    assert data.times_read().sum() == data.times_read()[2].sum() < 2 * 64 * 64


@pytest.mark.parametrize("lazy", [False, True])
def test_a_far_finer_source_is_read_in_bounded_pieces(monkeypatch, lazy):
    values = RNG.random((600, 700))
    transform = bent(Image(values).grid, (20, 25))
    expected = transform.warp(values).data
    monkeypatch.setattr(warp, "_READ_BYTES", 80_000)
    monkeypatch.setattr(warp, "_TILE_REACH", 5000)
    data = Watched(values)
    np.testing.assert_allclose(
        transform.warp(data if lazy else values).data, expected, atol=1e-5
    )  # the field is float32
    assert all(values[box].nbytes <= 80_000 for box in data.reads)


def test_every_level_of_the_result_lies_in_place_and_draws_on_a_suitable_level():
    grid = Image(np.zeros((801, 603))).grid
    pyramid = [Watched(ramps(grid.coarsened(2**k))) for k in range(4)]
    transform = bent(grid, (330, 250))
    levels = levels_of(transform.warp(pyramid, fill=np.nan))
    assert len(levels) == 5
    for level, used in zip(levels, [1, 2, 3, 3, 3], strict=True):
        for source in pyramid:
            source.reads.clear()
        found = np.moveaxis(np.asarray(level.data), 0, -1)
        expected = transform.target_to_source(level.grid.points())
        inside = ((expected > 8) & (expected < np.subtract(grid.shape, 8))).all(-1)
        np.testing.assert_allclose(found[inside], expected[inside], atol=1e-6)
        assert [index for index, source in enumerate(pyramid) if source.reads] == [used]


def test_labels_come_from_the_finest_level():
    ids = RNG.choice([5, 614454277], (200, 200))
    grid = Image(ids).grid
    found = identity(grid, grid.resized((40, 40))).warp_labels([ids, np.full((50, 50), 7)])
    np.testing.assert_array_equal(found.data, ids[2::5, 2::5])


def test_a_huge_result_is_lazy_and_an_absurd_one_is_refused():
    small = Image(np.full((10, 10), 7.0))
    found = identity(small.grid, small.grid.resized((20_000, 20_000))).warp(small)
    np.testing.assert_allclose(found.levels[-1][:-1, :-1], 7)
    np.testing.assert_allclose(found.data[9000:9010, 500:510], 7)
    with pytest.raises(InputError, match="too large"):
        identity(small.grid, Grid((10**7, 10**7), np.eye(3))).warp(small)


@pytest.mark.parametrize("dtype", ["u1", "i4", "f4"])
@pytest.mark.parametrize("chunks", [(25, 40), (301, 410), (3, 410)])
def test_intake_reads_each_chunk_once(dtype, chunks):
    data = Watched(RNG.integers(0, 200, (301, 410)).astype(dtype), chunks)
    pixels = intake(data, max_pixels=2600)
    assert (data.times_read() == 1).all()
    assert all(part.start % side == 0 for box in data.reads for part, side in zip(box, chunks, strict=True))
    padded = np.pad(data.values.astype(float), ((0, 0), (0, 3)), constant_values=np.nan)
    means = np.nanmean(padded.reshape(43, 7, 59, 7), (1, 3))
    found = pixels.offset + pixels.gain * pixels.values[0]
    np.testing.assert_allclose(found, means.clip(found.min(), found.max()), atol=1e-3)


def test_intake_reads_only_the_finest_level_in_its_budget_and_the_mask_likewise():
    grid = Image(np.zeros((801, 603))).grid
    image = [Watched(ramps(grid.coarsened(2**k))[0]) for k in range(5)]
    mask = [Watched(level.values < 400) for level in image]
    pixels = intake(image, mask, max_pixels=31_000)
    for levels in (image, mask):
        assert [bool(level.reads) for level in levels] == [False, False, True, False, False]
    rows = pixels.grid.points()[..., 0]
    np.testing.assert_array_equal(pixels.valid, rows < 400)
    np.testing.assert_allclose((pixels.offset + pixels.gain * pixels.values[0])[:100], rows[:100], atol=1e-3)


def test_a_lazy_mask_without_levels_is_sampled():
    rows = np.indices((600, 500))[0]
    pixels = intake(da.from_array(rows, 128), da.from_array(rows < 300, 128), max_pixels=3000)
    np.testing.assert_array_equal(pixels.valid, pixels.grid.points()[..., 0] < 300)


@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory is Linux's")
def test_under_a_cap_on_memory_large_work_is_lazy_or_refused_before_it_allocates(tmp_path):
    script = """
        import resource, sys, numpy as np, psutil, dask.array as da, napari_intermodal as im
        from napari_intermodal.geometry.intake import intake
        from napari_intermodal.geometry.transform import identity
        from napari_intermodal.io.images import nifti, picture
        from napari_intermodal.io.transforms import itk

        small, huge = im.Image(np.eye(9, dtype="u1")), im.Image(da.zeros((30_000, 30_000), dtype="u1"))
        identity(small.grid, small.grid).warp(small)
        transform, me = identity(small.grid, huge.grid), psutil.Process()
        resource.setrlimit(resource.RLIMIT_AS, (me.memory_info().vms + 400_000_000, -1))
        before = me.memory_info().rss
        for work in (
            lambda: intake(huge),
            transform.jacobian,
            lambda: im.write_image(sys.argv[1] + "/a.nii", transform.warp(small)),
            lambda: im.write_image(sys.argv[1] + "/b.nii", huge.data[:13_000, :13_000]),
            lambda: im.write_image(sys.argv[1] + "/a.png", huge),
            lambda: im.write_itk_transform(sys.argv[1] + "/t.nii", transform),
        ):
            try:
                work()
            except im.InputError as error:
                print(error)
        peak = next(line for line in open("/proc/self/status") if line.startswith("VmHWM"))
        print(int(peak.split()[1]) * 1024 - before)
    """
    *refusals, growth = subprocess.check_output(
        [sys.executable, "-c", textwrap.dedent(script), tmp_path], text=True
    ).splitlines()
    assert ["GB of memory" in line for line in refusals] == [True] * 6
    assert int(growth) < 50e6
    assert not list(tmp_path.iterdir())


def test_the_quick_sampling_points_stay_precise_far_out_in_a_slide():
    grid = Grid((200_000, 150_000), np.eye(3))
    shifts = RNG.uniform(-0.001, 0.001, (2, 300, 200)).astype("f4")
    transform = Transform(grid, grid, np.eye(3), Field(shifts, grid.resized((300, 200))))
    corner = grid.cropped([slice(-900, -500), slice(-700, -400)])
    quick = sampling_points(transform, corner, np.eye(3), exact=False)
    np.testing.assert_allclose(
        np.moveaxis(quick, 0, -1), transform.target_to_source(corner.points()), 0, 1e-3
    )
