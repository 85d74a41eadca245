import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from napari_intermodal import InputError, read_landmarks, read_points
from napari_intermodal.io.tables.points import write_points
from napari_intermodal.io.tables.table import write_table

FLAT, DEEP = [[2.5, 1], [4, 30]], [[0, 2.5, 1], [6, 4, 30]]
BIGWARP = '"Pt-0","true","1.0","2.5","7","8"\n"Pt-1","false","0","0","0","0"\n'
BIGWARP += '"Pt-2","true","5","5","Infinity","Infinity"\n"Pt-3","true","30","4","9","10"\n'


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
            "x,y,area,class,well,id\n1.5,2.5,1.10,None,'3E2,'007\n",
        ),
        ("point\n1\n1 2\n", "X,Y\n1.5,2.5\n"),
    ],
)
def test_moved_points_keep_the_rest_of_their_table(tmp_path, text, moved):
    path = saved_as(tmp_path, text)
    write_points(tmp_path / "b.csv", read_points(path) + 0.5, like=path)
    assert (tmp_path / "b.csv").read_text("utf-8-sig") == moved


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
