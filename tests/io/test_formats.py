"""The formats that are only read, on files that their own libraries write where those can."""

import gzip
import struct
import sys
from pathlib import Path

import cloudpickle
import h5py
import mrcfile
import nrrd
import numpy as np
import PIL.Image
import pytest
import SimpleITK as sitk
import tifffile
import zarr
from nionswift_plugin.DM_IO import dm3_image_utils, parse_dm3
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

from napari_intermodal import Image, InputError, read_image, write_image
from napari_intermodal.io.images import folder, leica, stored
from napari_intermodal.io.layout import axes_of

RNG = np.random.default_rng(0)
TURN = Rotation.from_rotvec([0.3, -0.2, 0.5]).as_matrix()


def noise(*shape, dtype=np.uint8):
    return RNG.integers(1, 250, shape).astype(dtype)


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(params=[False, True])
def lazily(request, monkeypatch):
    for module in (stored, folder, leica) if request.param else ():
        monkeypatch.setattr(module, "EAGER_BYTES", 10)
    return request.param


def assert_read(path, data, axes, spacing=None, lazily=False, **options):
    image = read_image(path, **options)
    assert (axes_of(image), hasattr(image.data, "dask")) == (axes, lazily)
    assert_array_equal(cloudpickle.loads(cloudpickle.dumps(image.data)), data)  # as a cluster gets it
    assert_allclose(image.spacing, spacing or 1, rtol=1e-6)
    return image


def assert_lies_as_in_itk(ours, theirs):
    assert_array_equal(ours.data, sitk.GetArrayFromImage(theirs))
    index = [3, 2, 1][: theirs.GetDimension()]
    assert_allclose(
        ours.grid.to_world(index[::-1]), theirs.TransformIndexToPhysicalPoint(index)[::-1], atol=1e-4
    )


# Axes in another order


@pytest.mark.parametrize("order", ["xyz", "yzx", "cxy", "xzc"])
def test_ome_zarr_comes_as_z_y_x(order):
    data, steps = noise(5, 6, 7), {"x": 0.25, "y": 0.5, "z": 3, "c": 1}
    group = zarr.open_group("a.zarr", mode="w")
    group.create_array("0", data=data)
    scale = [steps[name] for name in order]
    moves = [{"type": "scale", "scale": scale}, {"type": "translation", "translation": scale}]
    axes = [{"name": name, "type": "channel" if name == "c" else "space"} for name in order]
    group.attrs["multiscales"] = [
        {"axes": axes, "datasets": [{"path": "0", "coordinateTransformations": moves}]}
    ]
    image, space = read_image("a.zarr"), [name for name in "zyx" if name in order]
    assert image.spacing == image.origin == tuple(steps[name] for name in space)
    ours = np.moveaxis(image.data, image.spatial_axes, [order.index(name) for name in space])
    assert_array_equal(ours, data)


def test_a_tiff_or_a_plain_zarr_that_names_its_axes():
    tifffile.imwrite("a.tif", data := noise(5, 6, 7), metadata={"axes": "ZXY"})
    zarr.create_array("a.zarr", data=data, dimension_names=["z", "x", "y"])
    for name in ("a.tif", "a.zarr"):
        assert_read(name, data.swapaxes(1, 2), "ZYX")


def test_the_fields_of_a_plate_are_scenes():
    plate = zarr.open_group("a.zarr", mode="w")
    plate.attrs["ome"] = {"plate": {"wells": [{"path": "A/1"}, {"path": "B/2"}]}}
    for well, data in zip(["A/1", "B/2"], fields := noise(2, 6, 7), strict=True):
        plate.create_group(well).attrs["ome"] = {"well": {"images": [{"path": "0"}]}}
        write_image("field.zarr", data)
        Path("field.zarr").rename(f"a.zarr/{well}/0")
    assert_read("a.zarr", fields[1], "YX", scene=1)


# Electron microscopy


def save_mrc(name, data, **header):
    with mrcfile.new(name, data) as file:
        file.voxel_size = (2, 3, 4)
        for key, value in header.items():
            file.header[key] = value
    return name


def test_mrc_with_its_axes_in_another_order(lazily):
    data = noise(5, 6, 7, dtype=">f4")
    image = assert_read(
        save_mrc("a.map", data, mapc=3, mapr=1, maps=2, nxstart=-2),
        data.transpose(2, 0, 1),
        "ZYX",
        (4, 3, 2),
        lazily,
    )
    assert (image.origin, image.unit) == ((-8, 0, 0), "angstrom")


def test_mrc_stacks_are_series_and_may_be_packed_or_lack_their_stamp(tmp_path):
    assert_read(save_mrc("tilts.st", data := noise(5, 6, 7, dtype="i2"), map=b""), data, "TYX", (3, 2))
    (tmp_path / "a.mrc.gz").write_bytes(gzip.compress((tmp_path / "tilts.st").read_bytes()))
    assert_read("a.mrc.gz", data, "ZYX", (4, 3, 2))
    assert_read(save_mrc("b.mrc", volumes := noise(2, 5, 6, 7, dtype="i2")), volumes, "TZYX", (4, 3, 2))


@pytest.mark.parametrize(("flags", "value", "x"), [(0, 200, -10), (5, -56, 10)])
def test_imods_flags_say_whether_bytes_have_a_sign_and_which_way_the_origin_counts(flags, value, x):
    with Path(save_mrc("a.rec", np.full((5, 6, 7), -56, "i1"), origin=(10, 0, 0))).open("r+b") as file:
        file.seek(152)
        file.write(struct.pack("<ii", 1146047817, flags))
    assert assert_read("a.rec", np.full((5, 6, 7), value), "ZYX", (4, 3, 2)).origin == (0, 0, x)


@pytest.mark.parametrize(
    ("version", "unit", "axes"), [(3, "nm", "ZYX"), (4, "eV", "CYX"), (4, "s", "TYX"), (4, "ms", "TYX")]
)
def test_gatan_images_without_their_thumbnail(tmp_path, version, unit, axes):
    data = noise(5, 6, 7, dtype="f4")
    thumbnail, image = (
        {"ImageData": dm3_image_utils.ndarray_to_imagedatadict(each)}
        for each in (noise(4, 4, dtype="u2"), data)
    )
    scales = [{"Scale": 0.5, "Units": "nm"}, {"Scale": 2.0, "Units": "A"}, {"Scale": 3.0, "Units": unit}]
    image["ImageData"]["Calibrations"] = {"Dimension": scales}
    with (path := tmp_path / f"a.dm{version}").open("wb") as file:
        parse_dm3.dm_write_header(
            file, version, {"ImageList": [thumbnail, image], "Thumbnails": [{"ImageIndex": 0}]}
        )
    found = assert_read(path, data, axes, (3, 0.2, 0.5)[axes[0] != "Z" :])
    assert (found.unit, found.frame_interval) == ("nm", {"s": 3, "ms": 0.003}.get(unit))


# Medical formats


@pytest.mark.parametrize("name", ["a.nrrd", "a.nhdr", "a.mha", "a.mhd"])
@pytest.mark.parametrize(("shape", "vector"), [((5, 6, 7), False), ((6, 7), False), ((5, 6, 7, 2), True)])
def test_what_itk_wrote_lies_where_itk_has_it(name, shape, vector):
    theirs = sitk.GetImageFromArray(noise(*shape, dtype="i2"), vector)
    n = theirs.GetDimension()
    theirs.SetSpacing([0.5, 0.75, 2][:n])
    theirs.SetOrigin([10, -20, 30][:n])
    theirs.SetDirection(TURN.ravel() if n == 3 else [0.6, -0.8, 0.8, 0.6])
    sitk.WriteImage(theirs, name, useCompression=vector)
    assert_lies_as_in_itk(read_image(name), theirs)


@pytest.mark.parametrize(
    "header",
    [
        {
            "space": "RAS",
            "space directions": TURN * 2,
            "space origin": [1, 2, 3],
            "space units": ["microns"] * 3,
        },
        {"space": "left-anterior-superior", "space directions": TURN, "space origin": [1, 2, 3]},
        {"spacings": [0.5, 2, 3], "axis mins": [1, 2, 3], "centerings": ["cell"] * 3, "units": ["um"] * 3},
    ],
)
def test_nrrd_in_other_spaces_and_units(header):
    nrrd.write("a.nrrd", noise(7, 6, 5), header)
    assert_lies_as_in_itk(image := read_image("a.nrrd"), sitk.ReadImage("a.nrrd"))
    assert image.unit == ("um" if "units" in str(header) else None)


@pytest.mark.parametrize("name", ["a.nhdr", "a.mhd"])
def test_a_header_names_the_file_that_it_lacks(tmp_path, name):
    sitk.WriteImage(sitk.GetImageFromArray(noise(5, 6)), name)
    (tmp_path / "a.raw").unlink()
    with pytest.raises(InputError, match=r"a\.raw"):
        read_image(name)


def save_slice(path, data, place, number, series="1.2.3"):
    image, writer = sitk.GetImageFromArray(data), sitk.ImageFileWriter()
    image.SetSpacing((0.5, 0.75))
    tags = {
        "0008|0060": "CT",
        "0020|000e": series,
        "0020|0013": str(number),
        "0020|0037": "0\\1\\0\\0\\0\\-1",
    }
    for key, value in (tags | {"0020|0032": "\\".join(map(str, place))}).items():
        image.SetMetaData(key, value)
    writer.KeepOriginalImageUIDOn()
    writer.SetImageIO("GDCMImageIO")
    writer.SetFileName(str(path))
    writer.Execute(image)


@pytest.mark.parametrize("n_times", [1, 2])
def test_dicom_slices_are_stacked_by_their_places_even_under_a_tilt(tmp_path, n_times):
    data = noise(n_times, 4, 6, 7, dtype="i2") - 100
    for name, (t, k) in zip(RNG.permutation(8), np.ndindex(n_times, 4), strict=False):
        save_slice(tmp_path / f"IM{name}", data[t, k], (10 - 2 * k, 20 + k, 30), 10 * t - k + 5)
    save_slice(tmp_path / "scout", data[0, 0], (0, 0, 0), 1, series="1.2.4")
    image = assert_read(tmp_path, data.squeeze(), "TZYX"[2 - n_times :], (5**0.5, 0.75, 0.5))
    assert_allclose(image.grid.to_world([3, 2, 4]), [30 - 1.5, 23 + 2, 4])
    assert assert_read(tmp_path, data[0, 0], "YX", (0.75, 0.5), scene=1).unit == "mm"


def test_a_ct_is_rescaled_and_no_image_of_ids(tmp_path):
    save_slice(path := tmp_path / "a.dcm", data := noise(6, 7, dtype="i2"), (0, 0, 0), 1)
    at = (raw := path.read_bytes()).index(b"\x28\0\x52\x10") + 8  # the intercept's value
    path.write_bytes(raw[:at] + b"-9" + raw[at + 2 :])
    assert assert_read(path, data - 9, "YX", (0.75, 0.5)).data.dtype == np.int16


def test_a_gap_between_dicom_slices_is_named(tmp_path):
    for k in (0, 1, 3):
        save_slice(tmp_path / f"{k}.dcm", noise(6, 7, dtype="i2"), (k, 0, 0), k)
    with pytest.warns(UserWarning, match="unevenly"):
        read_image(tmp_path)


def test_a_dicom_encoding_that_itk_would_misread_is_refused(tmp_path):
    def element(group, number, kind, value, order=">"):
        return struct.pack(f"{order}HH2sH", group, number, kind, len(value)) + value

    meta = element(2, 2, b"UI", b"1.2.840.10008.5.1.4.1.1.7\0", "<") + element(
        2, 16, b"UI", b"1.2.840.10008.1.2.2\0", "<"
    )
    head = bytes(128) + b"DICM" + element(2, 0, b"UL", struct.pack("<I", len(meta)), "<") + meta
    for bits in (16, 32):
        data = noise(2, 3, dtype=f">u{bits // 8}")
        numbers = {0x10: 2, 0x11: 3, 0x100: bits, 0x101: bits, 0x102: bits - 1, 0x103: 0}
        tags = b"".join(element(0x28, key, b"US", struct.pack(">H", n)) for key, n in numbers.items())
        pixels = struct.pack(">HH2sHI", 0x7FE0, 0x10, b"OW", 0, data.nbytes) + data.tobytes()
        (tmp_path / f"{bits}.dcm").write_bytes(
            head + element(0x28, 4, b"CS", b"MONOCHROME2 ") + tags + pixels
        )
    assert read_image("16.dcm").data.max() < 250
    with pytest.raises(InputError, match="little-endian"):
        read_image("32.dcm")


# Light microscopy


def test_imaris_with_times_and_levels():
    def describe(node, **values):
        node.attrs.update({key: np.frombuffer(str(value).encode(), "S1") for key, value in values.items()})

    data = noise(3, 2, 4, 20, 30)
    with h5py.File("a.ims", "w") as file:
        extents = {"ExtMin0": 100, "ExtMax0": 107.5, "ExtMin1": 0, "ExtMax1": 10, "ExtMin2": -4, "ExtMax2": 4}
        describe(file.create_group("DataSetInfo/Image"), Unit="um", **extents)
        times = {"TimePoint1": "2020-01-01 10:00:00.000", "TimePoint3": "2020-01-01 10:01:00.000"}
        describe(file.create_group("DataSetInfo/TimeInfo"), **times)
        describe(file.create_group("DataSetInfo/Channel 0"), Name="DAPI")
        for level, t, c in np.ndindex(2, 3, 2):
            voxels = data[t, c, :, :: level + 1, :: level + 1]
            group = file.create_group(f"DataSet/ResolutionLevel {level}/TimePoint {t}/Channel {c}")
            describe(group, **{f"ImageSize{axis}": n for axis, n in zip("ZYX", voxels.shape, strict=True)})
            group.create_dataset("Data", data=np.pad(voxels, (0, 5)), chunks=(4, 8, 8), compression="gzip")
    image = assert_read("a.ims", data, "TCZYX", (2, 0.5, 0.25), lazily=True)
    assert_array_equal(image.levels[1], data[..., ::2, ::2])
    assert (image.origin, image.frame_interval) == ((-3, 0.25, 100.125), 30)
    assert image.channel_names == ("DAPI", "Channel 1")


def test_the_tiles_of_a_lif_are_scenes(tmp_path, lazily):
    data = noise(2, 3, 2, 6, 7)  # tiles, z, channels, y, x
    axes = [(1, 7, 1.5e-6, 1), (2, 6, 2.5e-6, 7), (3, 3, -4e-6, 84), (10, 2, 1, 252)]
    sides = "".join(
        f'<DimensionDescription DimID="{kind}" NumberOfElements="{n}" Origin="0" Length="{length}" Unit="m" '
        f'BytesInc="{stride}" BitInc="0"/>'
        for kind, n, length, stride in axes
    )
    channels = "".join(
        '<ChannelDescription DataType="0" ChannelTag="0" Resolution="8" NameOfMeasuredQuantity="" Min="0" '
        f'Max="255" Unit="" LUTName="{name}" IsLUTInverted="0" BytesInc="{42 * c}" BitInc="0"/>'
        for c, name in enumerate(["Green", "Red"])
    )
    about = f"<Channels>{channels}</Channels><Dimensions>{sides}</Dimensions>"
    about = f"<Data><Image><ImageDescription>{about}</ImageDescription></Image></Data>"
    image = f'<Element Name="a">{about}<Memory Size="504" MemoryBlockID="M"/></Element>'
    xml = f'<LMSDataContainerHeader Version="2"><Element Name="p"><Children>{image}</Children></Element>'
    xml = (xml + "</LMSDataContainerHeader>").encode("utf-16-le")
    head = struct.pack("<IIBI", 0x70, len(xml) + 5, 0x2A, len(xml) // 2) + xml
    block = struct.pack("<IIBQBI", 0x70, 16, 0x2A, data.nbytes, 0x2A, 1) + b"M\0" + data.tobytes()
    (tmp_path / "a.lif").write_bytes(head + block)
    assert assert_read("a.lif", data[1], "ZCYX", (2, 0.5, 0.25), lazily, scene=1).channel_names == (
        "Green",
        "Red",
    )


@pytest.mark.parametrize(("mode", "shown"), [("L", "L"), ("RGB", "RGB"), ("P", "RGB"), ("1", "L")])
def test_bmp(mode, shown):
    (picture := PIL.Image.fromarray(noise(6, 7, 3)).convert(mode)).save("a.bmp")
    assert_read("a.bmp", np.asarray(picture.convert(shown)), "YXC" if shown == "RGB" else "YX")


# Folders


@pytest.mark.parametrize(
    ("pattern", "shape", "axes"),
    [("run3_{}.tif", (11,), "ZYX"), ("t{}.png", (3,), "TYX"), ("a_t{}_z{}_ch0{}.tif", (2, 3, 2), "TZCYX")],
)
def test_numbered_files_are_one_image(tmp_path, lazily, pattern, shape, axes):
    data = noise(*shape, 6, 7)
    for index in np.ndindex(shape):
        write_image(pattern.format(*index), Image(data[index], spacing=0.5, unit="um"))
    for name in ("._t0.png", "notes.txt", "Thumbs.db"):
        (tmp_path / name).write_text("no image")
    assert assert_read(tmp_path, data, axes, (1, 0.5, 0.5)["Z" not in axes :], lazily).unit == "um"


@pytest.mark.parametrize(
    ("names", "caught", "message"),
    [
        ("z1 z2 z4", pytest.warns, "jump after 2"),
        ("gfp1 gfp2 overview", pytest.warns, "gfp#.tif were read"),
        ("r1c1 r1c2 r2c1", pytest.raises, "whole stack"),
        ("x1y1 x1y2 x2y1 x2y2", pytest.raises, "whole stack"),
        ("z1 z2 z3!", pytest.raises, "z3.tif has another shape"),
        ("he dapi", pytest.raises, "not numbered"),
        ("", pytest.raises, "holds no image"),
    ],
)
def test_a_folder_that_is_no_plain_stack_is_explained(tmp_path, names, caught, message):
    for name in names.split():
        tifffile.imwrite(f"{name.strip('!')}.tif", noise(6, 7 + name.endswith("!")))
    with caught(UserWarning if caught is pytest.warns else InputError, match=message):
        read_image(tmp_path)


@pytest.mark.parametrize(
    ("name", "library", "extra"),
    [
        ("a.mrc", "mrcfile", "em"),
        ("a.dm4", "nionswift_plugin.DM_IO", "em"),
        ("a.nrrd", "nrrd", "medical"),
        ("a.mha", "SimpleITK", "medical"),
        ("a.dcm", "SimpleITK", "medical"),
        ("a.ims", "h5py", "vendor"),
        ("a.lif", "liffile", "vendor"),
    ],
)
def test_a_foreign_file_is_damaged_but_without_its_library_the_extra_is_named(
    tmp_path, monkeypatch, name, library, extra
):
    (tmp_path / name).write_bytes(noise(3000).tobytes())
    with pytest.raises(InputError, match=f"{name} is cut off, damaged"):
        read_image(name)
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(InputError, match=rf'pip install "napari-intermodal\[{extra}\]"$'):
        read_image(name)
