import sys
import tempfile
from pathlib import Path
from unittest.mock import Mock

import cloudpickle
import dask.array as da
import nibabel
import numpy as np
import PIL.Image
import pytest
import SimpleITK as sitk
import tifffile
import zarr
from hypothesis import given
from hypothesis import strategies as st

from napari_intermodal import Image, InputError, read_image, write_image
from napari_intermodal.io import layout
from napari_intermodal.io.images import note, pyramid, stored, tiff

RNG = np.random.default_rng(0)
DTYPES = ["bool", "u1", "i1", "u2", ">u2", "i2", "u4", "i4", "i8", "u8", "f2", "f4", "f8"]


@st.composite
def images(draw, dtypes=DTYPES, others=("", "C", "T", "CT"), ndims=(2, 3), channels=(1, 2, 3, 4, 5)):
    ndim = draw(st.sampled_from(ndims))
    axes = list("ZYX"[-ndim:])
    for letter in draw(st.sampled_from(others)):
        axes.insert(draw(st.integers(0, len(axes))), letter)
    shape = [draw(st.sampled_from(channels if axis == "C" else (1, 3, 4, 7))) for axis in axes]
    rng = np.random.default_rng(draw(st.integers(0, 99)))
    affine = np.eye(ndim + 1)
    affine[:-1, :-1] = np.diag(rng.uniform(0.5, 2, ndim)) * draw(st.sampled_from([1e-6, 1, 2e4]))
    if draw(st.booleans()):
        affine[:-1] = np.linalg.qr(rng.normal(size=(ndim, ndim)))[0] @ affine[:-1]
        affine[:-1, -1] = rng.normal(size=ndim)
    n = shape[axes.index("C")] if "C" in axes else 1
    return Image(
        rng.integers(0, 100, shape).astype(draw(st.sampled_from(dtypes))),
        affine=affine,
        unit=draw(st.sampled_from([None, "nm", "um", "µm", "mm", "pixel"])),
        channel_axis=axes.index("C") if "C" in axes else None,
        series_axis=axes.index("T") if "T" in axes else None,
        channel_names=draw(st.none() | st.lists(st.text(min_size=1, max_size=5), min_size=n, max_size=n)),
    )


def assert_same(found, image):
    np.testing.assert_array_equal(found.data, image.data)
    np.testing.assert_array_equal(found.affine, image.affine)
    assert layout.axes_of(found) == layout.axes_of(image)
    assert (found.unit, found.channel_names) == (image.unit, image.channel_names)
    assert found.data.dtype.name == image.data.dtype.name


def round_trip(image, name, **options):
    with tempfile.TemporaryDirectory() as folder:
        write_image(path := Path(folder) / f"größe 1{name}", image, **options)
        return read_image(path)


@pytest.fixture
def small_limits(monkeypatch):
    """Makes images of a few hundred pixels count as large."""
    monkeypatch.setattr(pyramid, "_FLAT_SIDE", 600)
    monkeypatch.setattr(pyramid, "_TOP_SIDE", 300)
    monkeypatch.setattr(pyramid, "_BLOCK", 1 << 18)
    for module in (stored, tiff, tiff.writing):
        monkeypatch.setattr(module, "EAGER_BYTES", 1000)


@pytest.mark.parametrize(
    ("name", "version"),
    [(".tif", "0.5"), (".zarr", "0.4"), (".zarr", "0.5"), (".nii.gz", "0.5"), (".NII", "0.5")],
)
@given(image=images())
def test_round_trip(name, version, image):
    assert_same(round_trip(image, name, zarr_version=version), image)


@given(images(["bool", "u1", "u2", "i8"], ("", "C"), [2], (1, 2, 3, 4)))
def test_round_trip_through_png(image):
    assert_same(round_trip(image, ".png"), image)


@given(images(["u1"], ("", "C"), [2], (1, 3)))
def test_round_trip_through_jpeg(image):
    found = round_trip(image, ".jpg")
    assert np.abs(found.data.astype(int) - image.data).mean() < 6
    assert_same(found.with_data(image.data), image)


@pytest.mark.parametrize("name", ["a.tif", "a.zarr"])
@pytest.mark.parametrize(("shape", "channel_axis"), [((701, 1100, 3), -1), ((2, 3, 40, 1101), 1)])
def test_large_images_get_a_pyramid_of_means(tmp_path, small_limits, name, shape, channel_axis):
    data = RNG.integers(0, 256, shape, np.uint8)
    image = Image(da.from_array(data, 300), spacing=0.5, unit="um", channel_axis=channel_axis)
    fractions = []
    write_image(tmp_path / name, image, progress=lambda step, done: fractions.append(done))
    found = read_image(tmp_path / name)
    assert_same(found, image)
    assert [isinstance(level, da.Array) for level in found.levels] == [True] * 3
    fine, half = (np.moveaxis(np.asarray(a), found.spatial_axes[-2:], (0, 1)) for a in found.levels[:2])
    means = fine[:40, :1100].reshape(20, 2, 550, 2, *fine.shape[2:]).mean((1, 3))
    np.testing.assert_allclose(half[:20, :550], means, atol=0.5)
    assert fractions == sorted(fractions)
    assert [entry.name for entry in tmp_path.iterdir()] == [name]


@pytest.mark.parametrize("name", ["a.tif", "a.zarr"])
@pytest.mark.parametrize(("ids", "labels"), [(np.array([0, 614454277]), False), (np.uint8([0, 90]), True)])
def test_a_pyramid_of_labels_invents_no_id(tmp_path, small_limits, name, ids, labels):
    write_image(tmp_path / name, RNG.choice(ids, (30, 700)), labels=labels)
    for level in read_image(tmp_path / name).levels:
        np.testing.assert_array_equal(np.unique(np.asarray(level)), ids)


@pytest.mark.parametrize(
    "options",
    [{}, {"byteorder": ">"}, {"compression": "lzw", "rowsperstrip": 7}, {"tile": (16, 16)}, {"imagej": True}],
)
def test_large_tiffs_open_lazily(tmp_path, small_limits, options):
    data = RNG.integers(0, 9999, (5, 40, 50), np.uint16)
    tifffile.imwrite(tmp_path / "a.tif", data, **options)
    found = read_image(tmp_path / "a.tif").data
    assert isinstance(found, da.Array)
    np.testing.assert_array_equal(found, data)
    np.testing.assert_array_equal(cloudpickle.loads(cloudpickle.dumps(found)), data)  # as a cluster does
    np.testing.assert_array_equal(found[3, ::-3, None, 4:9], data[3, ::-3, None, 4:9])


def test_a_large_nifti_opens_lazily(tmp_path, small_limits):
    data = RNG.integers(0, 9999, (5, 40, 50), np.int16)
    nibabel.save(nibabel.Nifti1Image(data, np.eye(4)), tmp_path / "a.nii")
    found = read_image(tmp_path / "a.nii").data
    assert isinstance(found, da.Array)
    np.testing.assert_array_equal(found, data.T)


def test_other_programs_see_the_spacing_and_names(tmp_path):
    data = RNG.integers(0, 99, (2, 5, 6, 7), np.uint8)
    image = Image(data, spacing=(900, 200, 100), unit="nm", channel_axis=0, channel_names=["a", "<b>"])
    for name in ("a.tif", "a.zarr", "a.nii"):
        write_image(tmp_path / name, image)
    pixels = tifffile.xml2dict(tifffile.tiffcomment(tmp_path / "a.tif"))["OME"]["Image"]["Pixels"]
    assert [pixels[f"PhysicalSize{axis}"] for axis in "ZYX"] == pytest.approx([0.9, 0.2, 0.1])
    assert [channel["Name"] for channel in pixels["Channel"]] == ["a", "<b>"]
    assert sitk.ReadImage(tmp_path / "a.nii").GetSpacing() == pytest.approx([1e-4, 2e-4, 9e-4])
    group = zarr.open_group(tmp_path / "a.zarr")
    del group.attrs[note.NOTE]
    assert_same(read_image(tmp_path / "a.zarr"), image)


def test_a_spacing_that_another_program_corrected_wins_over_our_note(tmp_path):
    write_image(path := tmp_path / "a.tif", Image(np.eye(5), spacing=2, unit="um"))
    tifffile.tiffcomment(path, tifffile.tiffcomment(path).replace('SizeX="2.0"', 'SizeX="3.0"').encode())
    assert read_image(path).spacing == (2, 3)


@pytest.mark.parametrize("edit", [lambda a: a + 0.5, lambda a: a * np.uint8(7), lambda a: a[:3]])
def test_our_note_never_changes_what_another_program_saved_under_it(tmp_path, edit):
    write_image(tmp_path / "a.nii", np.eye(5, dtype=bool))
    file = nibabel.load(tmp_path / "a.nii", mmap=False)
    edited = edit(np.asarray(file.dataobj))
    nibabel.Nifti1Image(edited, file.affine, file.header, dtype=edited.dtype).to_filename(tmp_path / "b.nii")
    np.testing.assert_array_equal(read_image(tmp_path / "b.nii").data, edited.T)


def test_a_colour_czi_comes_as_red_green_blue(tmp_path):
    pytest.importorskip("bioio_czi")
    from pylibCZIrw import czi

    with czi.create_czi(str(tmp_path / "a.czi")) as file:
        file.write(np.full((40, 50, 3), [1, 2, 3], np.uint8))  # the library takes blue, green, red
        file.write_metadata(channel_names={0: "TL"}, scale_x=2e-7, scale_y=2e-7)
    assert read_image(tmp_path / "a.czi").data[0, 0].tolist() == [3, 2, 1]


@pytest.mark.parametrize(("name", "colour"), [("czi", [3, 2, 1]), ("nd2", [3, 2, 1])])
def test_colours_that_bioio_gives_blue_first_are_reordered(tmp_path, monkeypatch, name, colour):
    data = np.full((1, 1, 1, 4, 5, 3), [1, 2, 3], np.uint8)
    file = Mock(data=data, dask_data=data, scenes=[0], physical_pixel_sizes=(None, 2, 2), channel_names=[])
    file.dims = Mock(order="TCZYXS", T=1)
    for module in ("bioio", f"bioio_{name}"):
        monkeypatch.setitem(sys.modules, module, Mock(BioImage=Mock(return_value=file)))
    (tmp_path / f"a.{name}").touch()
    assert read_image(tmp_path / f"a.{name}").data[0, 0].tolist() == colour


def test_a_photograph_is_turned_upright(tmp_path):
    exif = PIL.Image.Exif()
    exif[274] = 6
    PIL.Image.new("CMYK", (30, 20)).save(tmp_path / "a.jpg", exif=exif)
    assert read_image(tmp_path / "a.jpg").data.shape == (30, 20, 3)


@pytest.mark.parametrize("name", ["a.tif", "imagej.tif", "pages.tif", "a.nii", "a.nii.gz", "a.png", "a.jpg"])
@pytest.mark.parametrize("share", [0, 0.01, 0.3, 0.6, 0.9])
def test_a_cut_off_file_is_named(tmp_path, name, share):
    data, path = RNG.integers(0, 256, (6, 50, 60), np.uint8), tmp_path / name
    if name.startswith("a."):
        write_image(path, data[0] if name.endswith("g") else data)
    elif name == "imagej.tif":
        tifffile.imwrite(path, data, imagej=True)
    else:
        for plane in data:
            tifffile.imwrite(path, plane, append=True, metadata=None)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(InputError, match=f"{name} is cut off"):
        read_image(path)


@pytest.mark.parametrize(
    ("name", "data", "message"),
    [
        ("a.png", np.eye(5), "whole numbers"),
        ("a.jpg", np.full((5, 5), 300), "0 to 255"),
        ("a.png", np.ones((5, 5, 5), "u1"), "one plane"),
        ("a.tif", np.full((5, 5), 2**40), "32 bits"),
        ("a.gif", np.eye(5), "no format"),
        ("a.nii", da.zeros((10**6, 10**6), chunks=10**5), "GB of memory"),
    ],
)
def test_what_a_format_cannot_hold_is_refused(tmp_path, name, data, message):
    with pytest.raises(InputError, match=message):
        write_image(tmp_path / name, data)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["a.tif", "a.zarr"])
def test_nothing_is_replaced_unasked_or_by_a_cancelled_run(tmp_path, name):
    def cancel(step, done):
        raise KeyboardInterrupt

    write_image(tmp_path / name, np.eye(5))
    with pytest.raises(InputError, match="already exists"):
        write_image(tmp_path / name, np.eye(6))
    with pytest.raises(KeyboardInterrupt):
        write_image(tmp_path / name, np.eye(6), overwrite=True, progress=cancel)
    assert read_image(tmp_path / name).data.shape == (5, 5)
    write_image(tmp_path / name, np.eye(6), overwrite=True)
    assert read_image(tmp_path / name).data.shape == (6, 6)


def test_missing_and_foreign_files_are_explained(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "bioio", None)
    for name in ("a.czi", "a.doc"):
        (tmp_path / name).write_text("text")
    cases = {"a.czi": r"pip install .*\[vendor\]", "a.doc": "known format", "b.tif": "path"}
    for name, message in cases.items():
        with pytest.raises(InputError, match=f"{name}.*{message}"):
            read_image(tmp_path / name)
