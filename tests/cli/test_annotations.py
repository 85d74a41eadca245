"""Other programs' annotations and points through ``apply``, and on photographs that are tagged as turned."""

import gzip
import json
from pathlib import Path

import numpy as np
import PIL.Image
import PIL.ImageOps
import pytest
import tifffile
from napari_builtins.io import magic_imread
from numpy.testing import assert_allclose
from scipy.spatial import KDTree

import napari_intermodal as im
from napari_intermodal.geometry.field import Field
from napari_intermodal.geometry.grid import homogeneous, rotation

SOURCE = im.Image(np.zeros((200, 200)), spacing=0.5, unit="um").grid
TARGET = im.Image(np.zeros((100, 100)), spacing=1000, unit="nm").grid
SHIFT = im.Transform(SOURCE, TARGET, homogeneous(np.eye(2) / 1000, (-4, -10)))
RING = [[20, 20], [180, 20], [180, 180], [20, 180], [20, 20]]
HOLE = [[60, 60], [60, 90], [90, 90], [60, 60]]


def shifted(positions):
    return (np.array(positions) - 0.5) / 2 + (10, 4) + 0.5


def feature(kind, coordinates, properties=None, **more):
    geometry = {"type": kind, "coordinates": coordinates, **more}
    return {"type": "Feature", "geometry": geometry, "properties": properties}


@pytest.fixture
def carried(intermodal):
    def carry(document, transform=SHIFT, options=""):
        transform.save("t.npz", overwrite=True)
        Path("a.geojson").write_text(json.dumps(document, ensure_ascii=False), "utf-8")
        intermodal(f"apply t.npz --points a.geojson --out out --overwrite {options}")
        return json.loads(Path(f"out/a-on-{'source' if options else 'target'}.geojson").read_bytes())

    return carry


def test_qupaths_objects_keep_their_properties_holes_nuclei_and_children(carried):
    cell = feature("Polygon", [HOLE], {"objectType": "cell"}) | {
        "nucleusGeometry": feature("Point", [70, 80])["geometry"]
    }
    about = {"name": "Lésion", "measurements": {"Area": 1.5}, "metadata": feature("Point", [1, 2])}
    region = feature("MultiPolygon", [[RING, HOLE]], about | {"childObjects": [cell]}, plane={"z": 2})
    document = {"type": "FeatureCollection", "bbox": [0, 0, 9, 9], "features": [region | {"id": "a1"}]}
    found = carried(document)
    (moved,) = found["features"]
    (child,) = moved["properties"].pop("childObjects")
    assert (moved["id"], moved["properties"], moved["geometry"]["plane"]) == ("a1", about, {"z": 2})
    assert "bbox" not in found
    for ring, given in zip(moved["geometry"]["coordinates"][0], (RING, HOLE), strict=True):
        assert_allclose(ring, shifted(given))
    assert_allclose(child["geometry"]["coordinates"], [shifted(HOLE)])
    assert_allclose(child["nucleusGeometry"]["coordinates"], shifted([70, 80]))


def test_other_shapes_of_geojson_go_there_and_back(carried):
    line = {"type": "LineString", "coordinates": [[10, 20, 7], [30, 40, 8]]}
    group = {"type": "GeometryCollection", "geometries": [line, {"type": "Polygon", "coordinates": []}]}
    for document in (line, group, [feature("MultiPoint", HOLE), {"type": "Feature", "geometry": None}], []):
        assert carried(there := carried(document), options="--inverse") == document
        assert there != document or not document


def test_edges_get_vertices_only_where_the_field_bends_them(carried):
    coarse = TARGET.resized((25, 25))
    shifts = np.zeros((2, 25, 25), np.float32)
    shifts[0, :8] = 0.7 * np.sin(np.arange(25) / 2)  # the top edge waves, and its middle may stay
    bending = im.Transform(SOURCE, TARGET, homogeneous(np.eye(2) / 1000), Field(shifts, coarse))
    outline, dots = carried(
        [feature("Polygon", [RING], isEllipse=True), feature("MultiPoint", RING)], bending
    )
    assert "isEllipse" not in outline["geometry"]
    assert len(dots["geometry"]["coordinates"]) == len(RING)
    (ring,) = np.array(outline["geometry"]["coordinates"])
    assert ring[0].tolist() == ring[-1].tolist()
    assert (ring[:, 1] > 50).sum() == 2
    assert 10 < len(ring) < 40

    def densely(vertices):
        return np.linspace(vertices[:-1], vertices[1:], 5000).reshape(-1, 2)

    truth = TARGET.to_index(bending.source_to_target(SOURCE.to_world(densely(RING)[:, ::-1] - 0.5)))
    assert KDTree(densely(ring)).query(truth[:, ::-1] + 0.5)[0].max() < 0.2


@pytest.mark.parametrize(("angle", "kept"), [(0, True), (np.pi / 2, True), (0.3, False)])
def test_an_ellipse_stays_one_only_while_it_is_upright(carried, angle, kept):
    turn = im.Transform(SOURCE, SOURCE, homogeneous(rotation(angle)))
    assert ("isEllipse" in carried(feature("Polygon", [RING], isEllipse=True), turn)["geometry"]) == kept


def test_packed_annotations_of_a_film_move_by_their_frames(intermodal):
    for frame in range(2):
        im.Transform(SOURCE, SOURCE, homogeneous(np.eye(2), (0, -frame))).save(f"film/{frame:04}.npz")
    spots = [feature("Point", [5, 5], plane={"t": 1}), feature("Point", [5, 5])]
    Path("a.geojson.gz").write_bytes(gzip.compress(json.dumps(spots).encode()))
    intermodal("apply film --points a.geojson.gz --out out")
    assert im.read_points("out/a-on-target.geojson").tolist() == [[5, 7], [5, 5]]


def test_a_table_keeps_its_unit_and_points_off_the_image_are_noticed(intermodal):
    SHIFT.save("t.npz")
    Path("a.csv").write_text("x (mm),y (mm)\n0.02,0.03\n")
    assert "Warning" not in intermodal("apply t.npz --points a.csv --out out")
    assert_allclose(im.read_points("out/a-on-target.csv"), [[0.034, 0.03]])
    Path("b.csv").write_text("x,y\n150,160\n")
    assert "lie outside" in intermodal("apply t.npz --points b.csv")


def test_slicers_files_come_back_as_slicers_in_itks_world(intermodal):
    for name in ("a.tif", "b.tif"):  # ITK takes its pixels for millimetres
        tifffile.imwrite(
            name, np.eye(30, dtype="u1"), imagej=True, resolution=(2, 2), metadata={"unit": "um"}
        )
    grid = im.read_image("a.tif").grid
    im.Transform(grid, grid, homogeneous(np.eye(2), (-1, -2))).save("t.npz")
    markup = {"coordinateSystem": "RAS", "controlPoints": [{"label": "tip", "position": [-10, -20, 0]}]}
    Path("F.mrk.json").write_text(json.dumps({"markups": [markup]}))
    intermodal("apply t.npz --points F.mrk.json --source a.tif --target b.tif --out out")
    (moved,) = json.loads(Path("out/F-on-target.mrk.json").read_text())["markups"][0]["controlPoints"]
    assert moved == {"label": "tip", "position": [-14, -22, 0]}


def save_photograph(name, upright, orientation):
    """Store the pixels so that the tag turns them upright again."""
    (exif := PIL.Image.Exif())[274] = {6: 8, 8: 6}.get(orientation, orientation)
    (picture := PIL.Image.fromarray(upright)).info["exif"] = exif.tobytes()
    exif[274] = orientation
    PIL.ImageOps.exif_transpose(picture).save(name, exif=exif, quality=100)


def brightest(pixels):
    return np.argwhere(pixels > 200).astype(float)


@pytest.mark.parametrize("orientation", range(2, 9))
def test_points_from_napari_land_on_a_turned_photograph(tmp_path, orientation):
    upright = np.zeros((20, 30), np.uint8)
    upright[4, 7] = 255
    save_photograph(photo := tmp_path / "a.jpg", upright, orientation)
    (tmp_path / "a.csv").write_text(
        "index,axis-0,axis-1\n0,{},{}\n".format(*brightest(magic_imread(photo))[0])
    )
    with pytest.warns(UserWarning, match="unturned"):
        found = im.read_points(tmp_path / "a.csv", image=photo)
    assert found.tolist() == brightest(im.read_image(photo).data).tolist() == [[4, 7]]


def test_a_saved_transform_remembers_how_its_photographs_were_turned(intermodal, pair):
    pixels = np.uint8(150 * (pair.source - pair.source.min()) / np.ptp(pair.source))
    pixels[40, 30] = 255
    save_photograph("a.jpg", pixels[:-4], 6)
    save_photograph("b.jpg", pixels[4:], 3)
    intermodal("register a.jpg b.jpg --method affine --motion rigid --no-search --out pair")
    here, there = (brightest(magic_imread(name)) for name in ("a.jpg", "b.jpg"))
    Path("napari.csv").write_text("index,axis-0,axis-1\n0,{},{}\n".format(*here[0]))
    Path("own.csv").write_text("x,y\n30,40\n")
    said = intermodal("apply pair/transform.npz --points napari.csv --points own.csv --out out")
    assert "as napari and ImageJ show it" in said
    assert_allclose(im.read_points("out/napari-on-target.csv"), there, atol=0.3)
    assert_allclose(im.read_points("out/own-on-target.csv"), [[36, 30]], atol=0.3)
