import gzip
import json
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from napari_intermodal import Image, InputError, read_landmarks, read_points
from napari_intermodal.io.tables.point_list import Backdrop, PointList
from napari_intermodal.io.tables.points import open_points
from napari_intermodal.io.tables.table import write_table

FLAT, DEEP = [[2.5, 1], [4, 30]], [[0, 2.5, 1], [6, 4, 30]]
BIGWARP = '"Pt-0","true","1.0","2.5","7","8"\n"Pt-1","false","0","0","0","0"\n'
BIGWARP += '"Pt-2","true","5","5","Infinity","Infinity"\n"Pt-3","true","30","4","9","10"\n'
FCSV = (
    "# Markups fiducial file version = 5.6\n# CoordinateSystem = {}\n"
    "# columns = id,x,y,z,ow,ox,oy,oz,vis,sel,lock,label,desc,associatedNodeID\n"
    '1,{},0,0,0,1,1,1,0,"nose, tip",,,2,0\n2,,,,0,0,0,1,1,1,0,ear,,,0,0\n'
)
TRACKMATE = (
    "LABEL,POSITION_X,POSITION_Y,POSITION_Z,FRAME\nLabel,X,Y,Z,Frame\nLabel,X,Y,Z,Frame\n"
    ",({0}),({0}),({0}),\nID1,{1},0\n"
)
# The voxel (3, 8, 20) of the volume, and the pixel (8, 20) of the plane, lie at (6, 4, 5) µm.
VOLUME = Image(np.zeros((9, 30, 40)), spacing=(2000, 500, 250), unit="nm")
PLANE = Image(np.zeros((30, 40)), spacing=(500, 250), unit="nm")


def markups(system, unit, position):
    points = [{"label": "a", "position": position}, {"position": [0, 0, 0], "positionStatus": "undefined"}]
    markup = {
        "type": "Fiducial",
        "coordinateSystem": system,
        "coordinateUnits": unit,
        "controlPoints": points,
    }
    return json.dumps({"markups": [markup]})


IN_VOLUME = {
    "napari": "index,axis-0,axis-1,axis-2\n0,6000,4000,5000\n",
    "ImageJ": " ,Area,X,Y,Ch,Slice\n1,0,5000,4000,2,4\n",
    "Cell Counter": " ,Type,Slice,X,Y,Z-pos,X(µm),Y(µm),Z(µm)\n1,1,7,20,8,4,5,4,6\n",
    "TrackMate": TRACKMATE.format("micron", "5,4,6"),
    "TrackMate in pixels": TRACKMATE.format("pixel", "20,8,3"),
    "Imaris": "Position\n====\nPosition X,Position Y,Position Z,Unit,Category\n5,4,6,µm,Spot\n",
    "mixed units": "x_mm,y_mm,z (px)\n0.005,0.004,3\n",
    "scikit-image": "label,centroid-0,centroid-1,centroid-2\n1,3,8,20\n",
    "Xenium transcripts": "feature_name,x_location,y_location,z_location\nSEPT2,5,4,6\n",
    "elastix indices": "index\n1\n20 8 3\n",
    "elastix without a word": "1\n20 8 3\n",
    "fcsv": FCSV.format("LPS", "0.005,0.004,0.006"),
    "fcsv in RAS": FCSV.format("0", "-0.005,-0.004,0.006"),
    "fcsv in voxels": FCSV.format("2", "20,8,3"),
    "markups": markups("LPS", "mm", [0.005, 0.004, 0.006]),
    "markups in RAS": markups("RAS", ["um", "UCUM", "micrometer"], [-5, -4, 6]),
    "Slicer's table": "label,l,p,s,defined\na,0.005,0.004,0.006,1\nb,0,0,0,0\n",
    "Slicer's table in RAS": "label\tr\ta\ts\na\t-0.005\t-0.004\t0.006\n",
}
IN_PLANE = {
    "ImageJ": " ,XM,YM,Slice\n1,5000,4000,7\n",
    "TrackMate": TRACKMATE.format("µm", "5,4,0"),
    "TrackMate's tracks": "TRACK_X_LOCATION,TRACK_Y_LOCATION\nTrack X,Track Y\n(nm),(nm)\n5000,4000\n",
    "QuPath": "Class\tCentroid X µm\tCentroid Y µm\nTumor\t5\t4\n",
    "QuPath through Excel": "Class,Centroid X Âµm,Centroid Y Âµm\nTumor,5,4\n",
    "QuPath in pixels": "Class\tCentroid X px\tCentroid Y px\nTumor\t20.5\t8.5\n",
    "QuPath's counting tool": "x\ty\tclass\tcolor\n20.5\t8.5\tTumor\t-3670016\n",
    "GeoJSON": '[{"type": "Feature", "geometry": {"type": "Point", "coordinates": [20.5, 8.5]}}]',
    "Xenium cells": '"cell_id","x_centroid","y_centroid"\n"a-1",5,4\n',
    "Xenium outlines": "cell_id,vertex_x,vertex_y\na-1,5,4\n",
    "Xenium transcripts": IN_VOLUME["Xenium transcripts"],
    "ThunderSTORM": '"frame","x [nm]","y [nm]"\n1,5000,4000\n',
    "CellProfiler": "ObjectNumber,Location_Center_X,Location_Center_Y,Location_Center_Z\n1,20,8,0\n",
    "Visium": "barcode,pxl_row_in_fullres,pxl_col_in_fullres\nAC-1,8,20\n",
    "a remark in brackets": "x (raw),y (raw)\n5000,4000\n",
}


def saved_as(tmp_path, text, name="a.csv"):
    (tmp_path / name).write_text(text, encoding="utf-8")
    return tmp_path / name


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("index,axis-0,axis-1,x\n0.0,2.5,1,a\n1.0,4,30,b\n", FLAT),
        ("index,axis-0,axis-1,axis-2\n0,0,2.5,1\n1,6,4,30\n", DEEP),
        (" ,Area,X,Y,Slice\n1,0,1,2.5,1\n2,0,30,4,1\n", FLAT),
        (" ,X,Y,Slice\n1,1,2.5,1\n2,30,4,7\n", DEEP),
        ("Cells\n\nz (µm);y (µm);x (µm)\n0;2,5;1\n6;4;30\n", DEEP),
        ("Name\tCentroid X µm\tCentroid Y µm\na\t1\t2.5\nb\t30\t4\n", FLAT),
        ("point\n2\n1 2.5 0\n3.0e+01\t4 6\n", DEEP),
        (" ,Label,X,Y\n1,,1,2.5\n2,,30,4\n3,Mean,15.5,3.25\n4,SD,20.5,1.06\n", FLAT),
        ("X Y\n1   2.5 \n30 4\n", FLAT),
        ("# z y x\n0.0e+00 2.5e+00 1.0e+00\n6.0e+00 4.0e+00 3.0e+01\n", DEEP),
        ("index\n2\n1 2.5\n30 4", FLAT),
        (
            "Point\t0\t; InputPoint = [ 0 0 ] ; OutputPoint = [ 1 2.5 ]\n; OutputPoint = [ 30 4 ]",
            FLAT,
        ),
        ("index,axis-0,axis-1\n", np.empty((0, 2))),
    ],
)
def test_points_come_in_array_order(tmp_path, text, expected):
    np.testing.assert_array_equal(read_points(saved_as(tmp_path, text)), expected)


@pytest.mark.parametrize(
    "text",
    [
        BIGWARP,
        "Pairs\n" + BIGWARP.replace(",", ";").replace(".", ",").replace('"', "").replace("true", "WAHR"),
        "Source X,Source Y,Target X,Target Y\n1,2.5,7,8\n30,4,9,10\n",
        "fixed_y,fixed_x,moving_y,moving_x\n8,7,2.5,1\n10,9,4,30\n",
    ],
)
def test_landmarks_come_as_source_and_target(tmp_path, text):
    np.testing.assert_array_equal(read_landmarks(saved_as(tmp_path, text)), [FLAT, [[8, 7], [10, 9]]])


@pytest.mark.parametrize(
    ("text", "moved"),
    [
        ("Name\tCentroid X µm\tCentroid Y µm\na\t1\t2\n", "Name,Centroid X µm,Centroid Y µm\na,1.5,2.5\n"),
        (" ,X,Y,Slice\n1,1,2,3\n2,Mean,1,2\n", ",X,Y,Slice\n1,1.5,2.5,3.5\n"),
        ("x,y,note,note,,\n1,2,a,b,,\n", "x,y,note,note,,\n1.5,2.5,a,b,,\n"),
        (
            "x;y;area;class;well;id\n1;2;1,10;None;3E2;007\n",
            "x,y,area,class,well,id\n1.5,2.5,1.10,None,3E2,007\n",
        ),
        (
            "x,y,p,day,ok,gene,layer,sum,sign\n1,2,1.50e-03,2024-01-05,TRUE,SEPT2,'2/3,=1+1,-\n",
            "x,y,p,day,ok,gene,layer,sum,sign\n1.5,2.5,1.50e-03,2024-01-05,TRUE,SEPT2,'2/3,'=1+1,-\n",
        ),
        ("point\n1\n1 2\n", "X,Y\n1.5,2.5\n"),
        ("index\n1\n1 2\n", "X (px),Y (px)\n1.5,2.5\n"),
    ],
)
def test_moved_points_keep_the_rest_of_their_table(tmp_path, text, moved):
    path = saved_as(tmp_path, text)
    points = open_points(path)
    points.write(tmp_path / "b.csv", points.coordinates + 0.5)
    assert (tmp_path / "b.csv").read_text("utf-8-sig") == moved


@pytest.mark.parametrize(
    ("text", "image"),
    [
        pytest.param(text, image, id=f"{name}, {image.grid.ndim}D")
        for texts, image in ((IN_VOLUME, VOLUME), (IN_PLANE, PLANE))
        for name, text in texts.items()
    ],
)
def test_each_programs_points_land_on_their_pixel_and_are_written_as_they_came(tmp_path, text, image):
    pixel = np.array([[3, 8, 20][-image.grid.ndim :]])
    path = saved_as(tmp_path, text)
    np.testing.assert_allclose(image.grid.to_index(read_points(path, image=image)), pixel)
    if isinstance(points := open_points(path), PointList):
        backdrop = Backdrop(image.grid)
        points.write(
            tmp_path / "b.csv", points.from_world(points.to_world(backdrop) + image.spacing, backdrop)
        )
        np.testing.assert_allclose(
            image.grid.to_index(read_points(tmp_path / "b.csv", image=image)), pixel + 1
        )
        assert len(open_points(tmp_path / "b.csv").coordinates) == len(points.coordinates)


def test_a_packed_table_is_read(tmp_path):
    (tmp_path / "cells.csv.gz").write_bytes(gzip.compress(IN_PLANE["Xenium cells"].encode()))
    assert read_points(tmp_path / "cells.csv.gz").tolist() == [[4, 5]]


def test_imagejs_slices_follow_the_array_however_the_volume_lies(tmp_path):
    image = Image(np.zeros((9, 30, 40)), affine=[[0, 0, 3, 5], [0, -2, 0, 6], [4, 0, 0, 7], [0, 0, 0, 1]])
    found = read_points(saved_as(tmp_path, " ,X,Y,Slice\n1,60,16,1\n"), image=image)
    np.testing.assert_allclose(image.grid.to_index(found), [[0, 8, 20]], atol=1e-9)


def test_lengths_on_an_image_without_a_pixel_size_give_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="in um, but an image states no pixel size"):
        read_points(saved_as(tmp_path, IN_PLANE["QuPath"]), image=np.zeros((9, 9)))


def test_a_landmark_that_is_not_placed_takes_its_partner_along(tmp_path):
    files = saved_as(tmp_path, IN_VOLUME["fcsv"]), saved_as(tmp_path, "index\n2\n20 8 3\n1 1 1\n", "b.txt")
    np.testing.assert_allclose(
        read_landmarks(*files, source=VOLUME, target=VOLUME), [[[6000, 4000, 5000]]] * 2
    )


@given(arrays(float, st.tuples(st.integers(0, 5), st.integers(2, 3)), elements=st.floats(-1e9, 1e9)))
def test_round_trip(points):
    with tempfile.TemporaryDirectory() as folder:
        write_table(
            path := Path(folder) / "a.csv", {f"axis-{i}": column for i, column in enumerate(points.T)}
        )
        np.testing.assert_array_equal(read_landmarks(path, path), [points, points])


@pytest.mark.parametrize(
    ("read", "text", "message"),
    [
        (read_points, "1,2\n3,4\n", "which column is which axis"),
        (read_points, "", "is empty"),
        (read_landmarks, BIGWARP.replace("2.5", ""), "line 1: a coordinate is missing"),
        (read_points, "x,y\n1,2\n3,\n", "line 3: a coordinate is missing"),
        (read_points, "point\n3\n1 2\n3 4\n", "announces 3 points but holds 2"),
        (read_points, "point\n2\n1 2 3\n3 4\n", "line 4"),
        (read_points, BIGWARP, "read_landmarks"),
        (read_points, "x,X,y\n1,2,3\n", "several columns"),
        (read_points, '{"type": "LineString", "coordinates": [[1, 2], [3, 4]]}', "outlines"),
        (read_points, '{"name": "settings"}', "not GeoJSON"),
        (read_points, '{"markups": [', "cut off or not JSON"),
        (read_points, FCSV.format("voxels", "1,2,3"), "coordinate system 'voxels'"),
        (read_points, FCSV.format("LPS", "1,,3"), "line 4: a coordinate is missing"),
        (read_landmarks, "x,y\n1,2\n", "no pairs"),
        (read_landmarks, BIGWARP[:-6], "line 4"),
    ],
)
def test_unusable_files_are_explained(tmp_path, read, text, message):
    with pytest.raises(InputError, match=f"a.csv.*{message}"):
        read(saved_as(tmp_path, text))


def test_two_files_must_hold_the_same_landmarks(tmp_path):
    with pytest.raises(InputError, match=r"holds 1 points.*holds 2"):
        read_landmarks(saved_as(tmp_path, "x,y\n1,2\n"), saved_as(tmp_path, "x,y\n1,2\n3,4", "b.csv"))
