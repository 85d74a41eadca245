from pathlib import Path

import numpy as np
import pytest

import napari_intermodal as im
from napari_intermodal.geometry.grid import homogeneous
from napari_intermodal.io.tables.table import read_table


@pytest.fixture
def ids(tmp_path):
    """Labels that state no spacing, and a transform that moves them by 2 and 3 pixels onto a wider grid."""
    ids = np.random.default_rng(0).integers(2**24, 2**30, (40, 50), np.uint32)
    source, target = (
        im.Image(np.zeros(shape), spacing=(2, 0.5), unit="um") for shape in ((40, 50), (45, 60))
    )
    im.Transform(source.grid, target.grid, homogeneous(np.eye(2), (-4, -1.5))).save(tmp_path / "t.npz")
    im.write_image(tmp_path / "ids.tif", ids)
    return ids


def test_images_and_labels_go_there_and_back(intermodal, ids):
    im.write_image("grey.nii.gz", im.Image(np.float32(ids % 100), spacing=(2, 0.5), unit="um"))
    intermodal("apply t.npz grey.nii.gz --labels ids.tif --fill -1 --out there")
    np.testing.assert_array_equal(im.read_image("there/ids-on-target.tif"), np.pad(ids, [(2, 3), (3, 7)]))
    grey = im.read_image("there/grey-on-target.nii.gz").data
    np.testing.assert_allclose(grey[2:42, 3:53], ids % 100, atol=1e-3)
    assert grey[0, 0] == -1
    intermodal("apply t.npz --inverse --labels there/ids-on-target.tif --out back")
    np.testing.assert_array_equal(im.read_image("back/ids-on-target-on-source.tif"), ids)


def test_the_wrong_direction_and_a_wrong_spacing_are_noticed(intermodal, ids):
    assert "--inverse" in intermodal("apply t.npz --inverse --labels ids.tif", code=1)
    im.write_image("wrong.tif", im.Image(ids, spacing=7, unit="um"))
    assert "Warning: wrong.tif" in intermodal("apply t.npz --labels wrong.tif")
    assert "Warning" not in intermodal("apply t.npz --labels wrong.tif --spacing 2x0.5 --out out")
    np.testing.assert_array_equal(im.read_image("out/wrong-on-target.tif").data[2:42, 3:53], ids)


@pytest.mark.parametrize(("options", "moved"), [("", [14, 21.5]), ("--in-pixels", [12, 23])])
def test_points_keep_their_other_columns(intermodal, ids, options, moved):
    Path("cells.csv").write_text("Label;X;Y;Area;Animal\n=1+1;20;10;2,5;007\n")
    intermodal(f"apply t.npz --points cells.csv --out there {options}")
    np.testing.assert_allclose(im.read_points("there/cells-on-target.csv"), [moved])
    table = read_table("there/cells-on-target.csv", ["X"])
    assert [table.text(name)[0] for name in ("Label", "Area", "Animal")] == ["=1+1", "2.5", "007"]
    intermodal(f"apply t.npz --points there/cells-on-target.csv --inverse --out back {options}")
    np.testing.assert_allclose(im.read_points("back/cells-on-target-on-source.csv"), [[10, 20]])


def test_elastix_points_through_an_itk_transform(intermodal, pair):
    grid = im.Image(pair.source).grid
    im.write_itk_transform("t.tfm", im.Transform(grid, grid, homogeneous(np.eye(2), (-1, -2))))
    Path("cells.txt").write_text("point\n1\n20 10\n")
    assert "--source and --target" in intermodal("apply t.tfm --points cells.txt", code=1)
    intermodal("apply t.tfm --points cells.txt --source source.tif --target target.tif --out out")
    np.testing.assert_allclose(im.read_points("out/cells-on-target.csv"), [[11, 22]])
