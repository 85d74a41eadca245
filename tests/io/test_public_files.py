"""Files as other programs wrote them."""

import numpy as np
import PIL.Image
import pytest
import SimpleITK as sitk
import tifffile
import zarr

from napari_intermodal import InputError, read_image, read_landmarks, read_points
from napari_intermodal.io.layout import axes_of
from napari_intermodal.io.tables.table import read_table

# axes, shape, spacing in micrometres, number of levels
EXPECTED = {
    "formats/tiff/boxes.tiff": ("YXC", (250, 300, 3), None, 4),
    "formats/tiff/cells-2c.ome.tif": ("CYX", (2, 131, 93), (0.25, 0.25), 1),
    "formats/tiff/cells-2t.ome.tif": ("TYX", (2, 131, 93), (0.25, 0.25), 1),
    "formats/tiff/cells-2z.ome.tif": ("ZYX", (2, 131, 93), (1, 0.25, 0.25), 1),
    "formats/tiff/cells-gray16.tif": ("YX", (131, 93), (0.25, 0.25), 1),
    "formats/tiff/cells-gray32.tif": ("YX", (131, 93), (0.25, 0.25), 1),
    "formats/tiff/cells.ome.tif": ("YXC", (131, 93, 3), (0.25, 0.25), 1),
    "formats/tiff/cells.tif": ("YXC", (131, 93, 3), (0.25, 0.25), 1),
    "formats/tiff/multiseries.ome.tiff": ("CYX", (4, 5, 5), (0.65, 0.65), 1),
    "formats/tiff/neuron-4Ch_labels.tiff": ("CYX", (4, 2508, 2500), (0.12408, 0.12408), 1),
    "formats/tiff/ome.tiff": ("CYX", (2, 6, 6), None, 1),
    "formats/tiff/res.ome.tiff": ("YXC", (25, 26, 4), None, 4),
    "formats/tiff/small.svs": ("YXC", (16, 16, 3), (0.499, 0.499), 1),
    "formats/zarr/cyx_uint8.zarr": ("CYX", (3, 16, 20), None, 1),
    "formats/zarr/image-02.zarr": ("YX", (200, 200), (1, 1), 1),
    "formats/zarr/image-03.zarr": ("ZYX", (2, 100, 100), (1, 1, 1), 1),
    "formats/zarr/image-04.zarr": ("ZYX", (2, 64, 64), (1, 1, 1), 2),
    "formats/vendor/ND2_dims_rgb.nd2": ("YXC", (64, 64, 3), (0.34286, 0.34286), 1),
    "formats/vendor/xyz__multiple_images.czi": ("ZYX", (2, 251, 251), (0.3, 0.19564, 0.19564), 1),
    "atlas/annotation.ome.tif": ("ZYX", (132, 320, 456), (100, 25, 25), 1),
    "sections/whole-brain-100um.tif": ("ZYX", (135, 77, 108), None, 1),
    "shg-he/he/1B_A1.tif": ("YXC", (512, 512, 3), None, 1),
    "stacks/dna-confocal-widefield.tif": ("ZCYX", (45, 2, 130, 133), (0.49941, 0.51188, 0.51188), 1),
    "stacks/hela-3-channels.tif": ("YXC", (512, 672, 3), (0.051493, 0.051493), 1),
    "stacks/nuclei-zyx.tif": ("ZYX", (37, 118, 132), (4, 0.82864, 0.82864), 1),
}


@pytest.mark.parametrize("name", EXPECTED)
def test_axes_and_spacing(public_data, name):
    if "vendor" in name:
        pytest.importorskip(f"bioio_{name[-3:]}")
    image = read_image(public_data / name)
    axes, shape, spacing, n_levels = EXPECTED[name]
    assert (axes_of(image), image.data.shape, len(image.levels)) == (axes, shape, n_levels)
    assert image.unit == ("um" if spacing else None)
    np.testing.assert_allclose(image.spacing, spacing or 1, rtol=1e-4)
    for index, level in enumerate(image.levels):
        if name.endswith(".zarr"):
            np.testing.assert_array_equal(level, zarr.open(public_data / name, mode="r")[str(index)])
        elif "vendor" not in name and name != "formats/tiff/cells.ome.tif":
            np.testing.assert_array_equal(level, tifffile.imread(public_data / name, series=0, level=index))


def test_one_picture_reads_the_same_from_three_formats(public_data):
    names = ("png/cells.png", "tiff/cells.tif", "tiff/cells.ome.tif")
    png, *tiffs = (read_image(public_data / "formats" / name).data for name in names)
    np.testing.assert_array_equal(tiffs, [png, png])


def test_a_colour_nd2_comes_as_red_green_blue(public_data):
    nd2 = pytest.importorskip("nd2")
    path = public_data / "formats" / "vendor" / "ND2_dims_rgb.nd2"
    np.testing.assert_array_equal(read_image(path).data, nd2.imread(path)[..., ::-1])


def test_channel_names_and_scenes(public_data):
    folder = public_data / "formats" / "tiff"
    assert read_image(folder / "neuron-4Ch_labels.tiff").channel_names == ("DAPI", "FTN", "NCOA4", "PHALL")
    last = read_image(path := folder / "multiseries.ome.tiff", scene=5)
    np.testing.assert_array_equal(last.data, tifffile.imread(path, series=5))
    with pytest.raises(InputError, match="from 0 to 5"):
        read_image(path, scene=6)


def test_every_nifti_lies_where_itk_puts_it(public_data):
    for path in sorted(public_data.rglob("*.nii*")):
        if "nifti2" in path.name:  # which not every ITK reads; it has the geometry of this one
            other = read_image(path.with_name("example4d.nii.gz"))
            np.testing.assert_allclose(read_image(path).affine, other.affine, atol=1e-5)
            continue
        ours, theirs = read_image(path), sitk.ReadImage(path)
        np.testing.assert_allclose(ours.data, sitk.GetArrayViewFromImage(theirs), rtol=1e-6)
        point = theirs.TransformIndexToPhysicalPoint([7, 5, 2, 0][: theirs.GetDimension()])
        np.testing.assert_allclose(ours.grid.to_world([2, 5, 7]), point[2::-1], atol=1e-3)


def test_every_png_and_jpeg_shows_what_pillow_shows(public_data):
    for path in sorted([*public_data.rglob("*.png"), *public_data.rglob("*.jpg")]):
        image = read_image(path)
        assert image.grid.ndim == 2
        bit_depth = path.read_bytes()[24] if path.suffix == ".png" else 8  # from its header
        assert (image.data.dtype == np.uint16) == (bit_depth == 16)
        with PIL.Image.open(path) as picture:
            mode = "I" if picture.mode in ("I", "I;16") else ["L", "LA", "RGB", "RGBA"][image.n_channels - 1]
            shown = np.asarray(picture.convert(mode))
        np.testing.assert_array_equal(image.data >> 8 * (image.data.itemsize > shown.itemsize), shown)


def test_points_and_tables(public_data):
    folder = public_data / "formats" / "points"
    imagej, elastix = read_landmarks(folder / "Rat-Kidney_HE.csv", folder / "Rat-Kidney_HE.pts")
    np.testing.assert_array_equal(imagej, elastix)
    assert imagej[0].tolist() == [309, 63]
    assert [read_points(path).shape for path in sorted(folder.glob("elastix*"))] == [(51, 3), (51, 3), (5, 2)]
    pairs = [read_landmarks(path) for path in sorted(folder.glob("bigwarp*"))]
    assert [source.shape[1] for source, _ in pairs] == [2, 3, 3]
    np.testing.assert_allclose(np.array(pairs[0])[:, 0], [[104, 47.5], [195.28125, 51.09375]])
    ontology = read_table(public_data / "atlas" / "ontology.csv", ["id", "name"])
    assert max(ontology.integers("id")) == 614454277
