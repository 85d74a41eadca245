import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from napari_intermodal import InputError
from napari_intermodal.io.tables.table import read_table, write_table

PLAIN = 'id,name,size\n614454277,"Rückenmark, côté",1234.5\n7,Straße,0.25\n'
GERMAN = "ID;Name;Size (µm)\r\n614.454.277;Rückenmark, côté;1.234,5\r\n;;\r\n7; Straße ;0,25\r\n"


def table_of(tmp_path, text, encoding="utf-8"):
    (tmp_path / "a.csv").write_bytes(text.encode(encoding))
    return read_table(tmp_path / "a.csv", ["id", "name", "size"])


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252", "mac_roman", "cp850"]
)
@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        GERMAN,
        "sep=;\n" + GERMAN,
        "Regions, by size\n\n" + GERMAN.replace(";", "\t"),
        PLAIN.replace("\n", "\r"),
    ],
)
def test_every_way_to_save_a_table_reads_the_same(tmp_path, text, encoding):
    table = table_of(tmp_path, text, encoding)
    assert table.integers("key", "id") == [614454277, 7]
    assert table.text("name") == ["Rückenmark, côté", "Straße"]
    assert table.numbers("size").tolist() == [1234.5, 0.25]


@pytest.mark.parametrize(
    ("text", "method", "message"),
    [
        ('id,name\n"1,234",a\n', "numbers", "line 2.*decimals or thousands"),
        ("id,name\n1,a\n6.14E+08,b\n", "integers", "line 3.*lost its last digits"),
        ("id,name\n1.5,a\n", "integers", "not a whole number"),
        ("id,name\nx,a\n", "numbers", "'x' is not a number"),
        ("id,name\n1,5,a\n", "text", "more cells than names"),
        ("id,ID\n1,5\n", "text", "several columns"),
        ("key,name\n1,a\n", "text", "no column 'id'"),
        ("id\nШипящий\n", "text", "CSV UTF-8"),
        ('id,name\n1,"a\n2,b\n', "text", "never closed"),
        ("PK\x03\x04", "text", "workbook"),
    ],
)
def test_what_is_ambiguous_is_explained(tmp_path, text, method, message):
    with pytest.raises(InputError, match=message):
        getattr(table_of(tmp_path, text, "cp1251"), method)("id")


NAMES = st.text(st.characters(exclude_characters="\0\r\ufffd", exclude_categories=["Cs"])) | st.text(
    "'=\" ,;\n\t1#a"
)


@given(st.lists(st.tuples(st.integers(-(2**63), 2**63), NAMES, st.floats())))
def test_a_written_table_reads_back_unchanged(rows):
    ids, names, sizes = ([row[column] for row in rows] for column in range(3))
    with tempfile.TemporaryDirectory() as folder:
        write_table(Path(folder) / "a.csv", {"id": ids, "name": names, "size": sizes})
        table = read_table(Path(folder) / "a.csv", ["id", "name"])
    assert (table.integers("id"), table.text("name")) == (ids, names)
    np.testing.assert_array_equal(table.numbers("size"), sizes)


def test_names_stay_text_in_a_spreadsheet(tmp_path):
    risky = ["=1+1", "@SUM(A1)", "-x", "+x", "\t=1", "007", "2/3", "1e5", "SEPT2", "TRUE"]
    frame = pd.DataFrame({"=name": [*risky, "CA1"], "n": pd.array([-1] * 10 + [None], "Int64")})
    write_table(tmp_path / "a.csv", frame)
    written = pd.read_csv(tmp_path / "a.csv")
    assert written["'=name"].tolist() == [*("'" + name for name in risky), "CA1"]
    assert read_table(tmp_path / "a.csv", ["n"]).integers("n") == [-1] * 10 + [None]
