"""Which image of a file, or of a set of files, is meant."""

import json
import struct

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

from napari_intermodal import InputError, read_image
from napari_intermodal.io.images import tiff

RNG = np.random.default_rng(0)
OME = '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="{}">{}</OME>'


def noise(*shape):
    return RNG.integers(1, 250, shape, np.uint8)


@pytest.fixture(params=["at once", "lazily"])
def either_way(request, monkeypatch):
    if request.param == "lazily":
        monkeypatch.setattr(tiff, "EAGER_BYTES", 10)


@pytest.mark.parametrize("shape", [(5, 20, 30), (5, 1, 20, 30), (5, 20, 30, 3)])
@pytest.mark.parametrize("options", [{}, {"compression": "zlib"}, {"metadata": None}])
def test_planes_that_were_appended_are_a_stack(tmp_path, either_way, shape, options):
    for plane in (planes := noise(*shape)):
        tifffile.imwrite(tmp_path / "a.tif", plane, append=True, **options)
    assert_array_equal(read_image(tmp_path / "a.tif").data, planes.squeeze())


def test_appended_planes_may_differ_in_compression(tmp_path):
    for k, plane in enumerate(planes := noise(4, 20, 30)):
        tifffile.imwrite(tmp_path / "a.tif", plane, append=True, compression=k % 2 * 8 or None, metadata=None)
    assert_array_equal(read_image(tmp_path / "a.tif").data, planes)


@pytest.mark.parametrize(
    ("shape", "options", "is_ome"),
    [
        ((300, 20), {"subfiletype": 1, "metadata": None}, False),
        ((20, 30, 3), {}, False),
        ((300, 20), {"description": "Macro", "metadata": None}, False),
        ((300, 20, 3), {"metadata": {"Name": "label image"}}, True),
    ],
)
def test_thumbnails_and_labels_come_after_the_scan(tmp_path, shape, options, is_ome):
    with tifffile.TiffWriter(tmp_path / "a.tif", ome=is_ome) as file:
        file.write(small := noise(*shape), **options)
        file.write(scan := noise(200, 300), metadata={"PhysicalSizeX": 2} if is_ome else None)
    assert_array_equal((image := read_image(tmp_path / "a.tif")).data, scan)
    assert image.spacing[1] == 1 + is_ome
    assert_array_equal(read_image(tmp_path / "a.tif", scene=1).data, small)


def test_a_leica_slide_opens_at_its_scan_and_not_its_overview(tmp_path):
    image = (
        '<image><pixels sizeX="64" sizeY="32"><dimension r="0" ifd="{}"/></pixels>'
        '<view sizeX="{}" sizeY="{}"/></image>'
    )
    images = image.format(0, 2_000_000, 1_000_000) + image.format(1, 16_000, 16_000)
    xml = f'<scn xmlns="urn:scn"><collection sizeX="2000000" sizeY="1000000">{images}</collection></scn>'
    with tifffile.TiffWriter(tmp_path / "a.scn") as file:
        file.write(noise(32, 64, 3), description=xml, metadata=None)
        file.write(scan := noise(32, 64, 3), metadata=None)
    assert_array_equal((found := read_image(tmp_path / "a.scn")).data, scan)
    assert (found.spacing, found.unit) == ((0.5, 0.25), "um")


def save_set(folder, data, master=None):
    """A file for each position and channel; the metadata are in all of them, or only in `master`."""
    images = ""
    for p in range(2):
        links = "".join(
            f'<Channel Name="dye {c}"/><TiffData FirstC="{c}" IFD="0">'
            f'<UUID FileName="p{p}c{c}.ome.tif">p{p}c{c}.ome.tif</UUID></TiffData>'
            for c in range(2)
        )
        sizes = f'SizeX="30" SizeY="20" SizeC="2" SizeZ="1" SizeT="1" PhysicalSizeX="{p + 2}"'
        images += f'<Image><Pixels DimensionOrder="XYCZT" Type="uint8" {sizes}>{links}</Pixels></Image>'
    if master:
        (folder / master).write_text(OME.format(master, images) + "\n<!-- by hand -->\n")
    for p, c in np.ndindex(2, 2):
        name = f"p{p}c{c}.ome.tif"
        body = images if master in (None, name) else f'<BinaryOnly MetadataFile="{master}"/>'
        tifffile.imwrite(folder / name, data[p, c], description=OME.format(name, body), metadata=None)


@pytest.mark.parametrize("master", [None, "run.companion.ome", "p0c0.ome.tif"])
def test_an_ome_set_opens_whole_from_any_of_its_files(tmp_path, either_way, master):
    save_set(tmp_path, data := noise(2, 2, 20, 30), master)
    for path in tmp_path.iterdir():
        image, p = read_image(path), int(path.name.startswith("p1"))
        assert_array_equal(image.data, data[p])
        assert (image.spacing[1], image.channel_names) == (p + 2, ("dye 0", "dye 1"))
        assert_array_equal(read_image(path, scene=1 - p).data, data[1 - p])


@pytest.mark.parametrize("gone", [["p0c1.ome.tif"], ["p0c0.ome.tif", "p0c1.ome.tif"]])
def test_a_missing_file_is_named_and_spoils_only_its_own_image(tmp_path, gone):
    save_set(tmp_path, data := noise(2, 2, 20, 30))
    for name in gone:
        (tmp_path / name).unlink()
    with pytest.raises(InputError, match=f"lacks {', '.join(gone)}"):
        read_image(tmp_path / "p1c0.ome.tif", scene=0)
    assert_array_equal((image := read_image(tmp_path / "p1c0.ome.tif")).data, data[1])
    assert image.spacing[1] == 3


def test_a_missing_companion_is_named(tmp_path):
    save_set(tmp_path, noise(2, 2, 20, 30), "run.companion.ome")
    (tmp_path / "run.companion.ome").unlink()
    with pytest.raises(InputError, match=r"lacks run\.companion\.ome"):
        read_image(tmp_path / "p0c0.ome.tif")


def save_micro_manager(folder, position, data, **summary):
    """One position's (t, c, y, x) planes, laid out as Micro-Manager does, of a run planned for 3 times."""
    plan = {"MicroManagerVersion": "2.0", "Prefix": "run", "Frames": 3, "Channels": 2, "Positions": 3}
    plan |= {"ChNames": ["Cy5", "DAPI"], "PixelSize_um": 0.65, "Interval_ms": 5000} | summary
    text = json.dumps(plan).encode().ljust(400)
    height, width = data.shape[2:]
    body, index, places = b"", b"", list(np.ndindex(data.shape[:2]))
    for t, c in places:
        at = 440 + len(body)
        values = {256: width, 257: height, 258: 8, 259: 1, 262: 1, 273: at + 162, 274: 1, 277: 1, 278: height}
        values |= {279: height * width, 284: 1, 296: 1}
        entries = b"".join(struct.pack("<HHII", code, 4, 1, value) for code, value in values.items())
        entries += struct.pack("<HHII", 51123, 2, 8, at + 162 + height * width)
        following = 0 if (t, c) == places[-1] else at + 170 + height * width
        body += struct.pack("<H", 13) + entries + struct.pack("<I", following) + data[t, c].tobytes()
        body += b'{"a": 1}'
        index += struct.pack("<5I", c, 0, t, position, at)
    head = b"II*\0" + struct.pack("<9I", 440, 54773648, 440 + len(body), 0, 0, 0, 0, 2355492, 400)
    path = folder / f"run_MMStack_Pos{position}.ome.tif"
    path.write_bytes(head + text + body + struct.pack("<II", 3453623, len(places)) + index)
    return path


def test_micro_managers_positions_are_scenes_even_of_a_run_that_was_stopped(tmp_path, either_way):
    data = noise(2, 2, 2, 20, 30)
    paths = [save_micro_manager(tmp_path, p, data[p]) for p in range(2)]
    for p, path in enumerate(paths):
        assert_array_equal((image := read_image(path)).data, data[p])
        assert_array_equal(read_image(path, scene=1 - p).data, data[1 - p])
    assert (image.spacing, image.channel_names, image.frame_interval) == ((0.65, 0.65), ("Cy5", "DAPI"), 5)
    with pytest.raises(InputError, match="lacks the file of position 2"):
        read_image(paths[0], scene=2)


def test_an_uncalibrated_micro_manager_run_has_no_unit(tmp_path):
    assert read_image(save_micro_manager(tmp_path, 0, noise(3, 2, 20, 30), PixelSize_um=0)).unit is None
