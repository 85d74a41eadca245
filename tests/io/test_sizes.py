"""Pixel sizes and channel names, wherever a maker puts them."""

import json
import struct

import numpy as np
import PIL.Image
import pytest
import tifffile

from napari_intermodal import read_image
from napari_intermodal.io.layout import length_in

PIXELS = np.random.default_rng(0).integers(0, 256, (32, 64), np.uint8)


def microns(image):
    return np.multiply(image.spacing, length_in(image.unit, "um"))


def tags(*pairs):
    def entry(code, value):
        if isinstance(value, float):
            return code, "d", 1, value, True
        return code, "B", len(raw := value.encode("latin-1")), raw, True

    return {"extratags": [entry(*pair) for pair in pairs]}


def imagej(unit, dots, **more):
    return {
        "description": f"ImageJ=1.54f\nunit={unit}\n",
        "resolution": (dots, dots),
        "resolutionunit": 1,
    } | more


def ome(size):
    return {"ome": True, "metadata": {"PhysicalSizeX": size, "PhysicalSizeY": size}}


def meta_series(state):
    values = {"state": ("bool", state), "x": ("float", 0.25), "y": ("float", 0.5), "units": ("string", "um")}
    props = "".join(
        f'<prop id="spatial-calibration-{k}" type="{t}" value="{v}"/>' for k, (t, v) in values.items()
    )
    return {"software": "MetaSeries", "description": f"<MetaData><PlaneInfo>{props}</PlaneInfo></MetaData>"}


def jeol(mode):
    lenses = f"<ModeString>{mode}</ModeString><SelectorValue>20</SelectorValue>"
    text = f"<TemReporter><ImageFormingSystem>{lenses}</ImageFormingSystem></TemReporter>"
    return {"description": text, "resolution": (2000, 1000), "resolutionunit": 3}


PHILIPS = "<DataObject><A><B>{}</B></A></DataObject>".format(
    '<DataObject ObjectType="PixelDataRepresentation">'
    '<Attribute Name="DICOM_PIXEL_SPACING">"0.0005" "0.00025"</Attribute></DataObject>'
)
OBLONG, SQUARE = (0.5, 0.25), (0.25, 0.25)
MAKERS = {
    "FEI": (tags((34682, "[Scan]\r\nPixelWidth=2.5e-007\r\nPixelHeight=5e-007\r\n")), OBLONG),
    "FEI's camera": (tags((34682, "[IRBeam]\nHFW=1.6e-5\n[Image]\nResolutionX=64\n")), SQUARE),
    "FEI's XML": (
        tags((34683, '<PixelSize><X unit="m">2.5E-07</X><Y unit="m">5E-07</Y></PixelSize>')),
        OBLONG,
    ),
    "Phenom": (tags((34683, '<FeiImage><pixelWidth unit="nm">250</pixelWidth></FeiImage>')), SQUARE),
    "Zeiss": (tags((34118, "0\r\nAP_IMAGE_PIXEL_SIZE\r\nImage Pixel Size = 250.0 nm\r\n")), SQUARE),
    "old Zeiss": (
        tags((34118, "0\r\n0\r\n0\r\n1.5625e-008\r\nAP_PIXEL_SIZE\r\nPixel Size = 15.6 nm")),
        SQUARE,
    ),
    "Atlas": (tags((51023, '<Fibics><Scan><FOV_X units="um">16</FOV_X></Scan></Fibics>')), SQUARE),
    "Tescan": (tags((50431, "\x07\0PixelSizeX=250.0e-9\r\nPixelSizeY=500.0e-9\r\n")), OBLONG),
    "Gatan": (tags((65003, "nm"), (65004, "µm"), (65009, 250.0), (65010, 0.5)), OBLONG),
    "AMT": ({"description": "AMT Camera System\rXpixCal=4.000\rYpixCal=2.000\rUnit=micron\r##fv3"}, OBLONG),
    "JEOL": (jeol("MAG"), OBLONG),
    "MetaMorph": (meta_series("on"), OBLONG),
    "Micro-Manager": ({"extratags": [(51123, "s", 0, json.dumps({"PixelSizeUm": 0.25}), True)]}, SQUARE),
    "Micro-Manager's ImageJ": (imagej("um", 40_000, resolutionunit=3), SQUARE),
    "ImageJ's escapes": (imagej("\\u00C5", 4e-4), SQUARE),
    "ImageJ without a unit": (imagej("", 40_000, resolutionunit=3, description="ImageJ=1.54f\n"), SQUARE),
    "Aperio": ({"description": "Aperio Image Library\r\n64x32|MPP = 0,2500|a = b", "tile": (16, 16)}, SQUARE),
    "Philips": ({"description": PHILIPS, "software": "Philips DP v1.0", "tile": (16, 16)}, OBLONG),
    "Ventana": (
        tags((700, '<iScan ScanRes="0.25"/>')) | {"software": "Ventana", "description": "level=0"},
        SQUARE,
    ),
}


def saved(tmp_path, options, data=PIXELS):
    tifffile.imwrite(tmp_path / "a.tif", data, **{"metadata": None} | options)
    return tmp_path / "a.tif"


@pytest.mark.parametrize("maker", MAKERS)
def test_a_makers_pixel_size(tmp_path, maker):
    options, expected = MAKERS[maker]
    image = read_image(saved(tmp_path, options))
    np.testing.assert_allclose(microns(image), expected, rtol=1e-6)
    np.testing.assert_array_equal(image.data, PIXELS)


def record(layout, **values):
    found = np.zeros((), np.dtype(layout).newbyteorder("<"))
    for name, value in values.items():
        found[name] = value
    return found.tobytes()


def lsm(at):
    sizes = {"DimensionX": 64, "DimensionY": 32, "DimensionZ": 1, "DimensionChannels": 1, "DimensionTime": 1}
    sizes |= {"VoxelSizeX": 2.5e-7, "VoxelSizeY": 5e-7}
    return record(tifffile.TIFF.CZ_LSMINFO, MagicNumber=67127628, StructureSize=380, **sizes)


def fluoview(at):
    axes = [(b"X", 64, 0, 0.25, b"um"), (b"Y", 32, 0, 0.5, b"um"), *[(b"", 1, 0, 0, b"")] * 8]
    return record(tifffile.TIFF.MM_HEADER, Dimensions=axes)


def tvips(at):
    second = record(tifffile.TIFF.TVIPS_HEADER_V2, Magic=0xAAAAAAAA, PixelSizeX=250, PixelSizeY=500)
    return record(tifffile.TIFF.TVIPS_HEADER_V1, Version=2) + second


def olympus(at):
    head = struct.pack("<4s54xHhhI", b"SIS0", 1, 1, 1, at + 68)
    return head + struct.pack("<10xhdd84x", -9, 250, 500)


def stk(at):
    ids = struct.pack("<8I", 3, 1, 4, at + 32, 5, at + 40, 6, at + 48)  # calibrated; x, y and their unit
    return ids + struct.pack("<5I3s", 1, 4, 1, 2, 3, b"um")


@pytest.mark.parametrize(
    "structures",
    [
        {34412: (1, 380, lsm)},
        {34361: (1, 500, fluoview), 34362: (12, 8, lambda at: bytes(64))},
        {37706: (4, 1, tvips)},
        {33560: (4, 1, olympus)},
        {33628: (4, 4, stk), 33629: (5, 1, lambda at: struct.pack("<6I", 0, 1, 2451545, 0, 2451545, 0))},
    ],
    ids=["LSM", "FluoView", "TVIPS", "Olympus", "STK"],
)
def test_a_pixel_size_in_a_makers_binary_structure(tmp_path, structures):
    path = saved(tmp_path, {"extratags": [(code, "I", 1, 0, True) for code in structures]})
    if 34412 in structures:  # a thumbnail follows each plane
        tifffile.imwrite(path, PIXELS[:8, :8], append=True, subfiletype=1, metadata=None)
    raw = bytearray(path.read_bytes())
    for code, (kind, count, structure) in structures.items():
        entry = raw.index(struct.pack("<HHI", code, 4, 1))
        raw[entry : entry + 12] = struct.pack("<HHII", code, kind, count, len(raw))
        raw += structure(len(raw))
    path.write_bytes(raw)
    np.testing.assert_allclose(microns(read_image(path)), OBLONG, rtol=1e-6)


@pytest.mark.parametrize(
    "options",
    [
        meta_series("off"),
        jeol("DIFF"),
        tags((34682, "[Scan]\nPixelWidth=none\n"), (65009, "another maker's"), (34118, "?")),
        imagej("", 72, resolutionunit=2, description="ImageJ=1.54f\n"),
        ome(0),
    ],
)
def test_what_states_no_size_has_none(tmp_path, options):
    image = read_image(saved(tmp_path, options))
    assert (image.spacing, image.unit) == ((1, 1), None)


@pytest.mark.parametrize("picture", ["a.tif", "a.png"])
@pytest.mark.parametrize(
    ("name", "text", "expected"),
    [
        ("a.txt", "[SemImageFile]\nDataSize=64x32\nPixelSize=250\n", 0.25),
        ("a.txt", "$CM_FULL_SIZE 64 32\n$$SM_MICRON_BAR 40\n$$SM_MICRON_MARKER 10µm\n", 0.25),
        ("a-{}.hdr", "[MAIN]\nPixelSizeX=250.0e-9\nPixelSizeY=250.0e-9\n", 0.25),
        ("a.txt", "[SemImageFile]\nDataSize=128x64\nPixelSize=250\n", None),
        ("a.txt", "My notes. PixelSize=3?", None),
    ],
)
def test_a_size_in_a_file_beside_the_picture(tmp_path, picture, name, text, expected):
    PIL.Image.fromarray(PIXELS).save(tmp_path / picture)
    (tmp_path / name.format(picture[-3:])).write_text(text, "utf-16")
    image = read_image(tmp_path / picture)
    assert (image.unit and microns(image)[1]) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("options", "expected", "message"),
    [
        (imagej("um", 1) | MAKERS["Phenom"][0], 1, "1 µm in ImageJ's .* used, and 0.25 µm in Phenom's"),
        (ome(0.5) | {"resolution": (1e4, 1e4), "resolutionunit": 3}, 0.5, "two pixel sizes"),
        (ome(1e4) | MAKERS["Phenom"][0], 0.25, "0.25 µm in Phenom's tag, which was used"),
        (ome(352.778), 352.778, "unlikely"),
        (ome(2.5e-7), 2.5e-7, "unlikely"),
    ],
)
def test_sizes_that_disagree_or_are_absurd_are_named(tmp_path, options, expected, message):
    with pytest.warns(UserWarning, match=f"a.tif.*{message}"):
        image = read_image(saved(tmp_path, options))
    np.testing.assert_allclose(microns(image), expected)


def test_akoya_channels_are_named_by_marker_or_else_by_filter(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.qptiff") as file:
        for about in ("<Name>DAPI</Name>", "<Name>Opal 520</Name><Biomarker>CD8</Biomarker>"):
            file.write(PIXELS, software="PerkinElmer-QPI", description=f"<Q>{about}</Q>", metadata=None)
    assert read_image(tmp_path / "a.qptiff").channel_names == ("DAPI", "CD8")
