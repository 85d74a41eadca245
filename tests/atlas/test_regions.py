import numpy as np
import pytest

import napari_intermodal as im
from napari_intermodal.atlas.reference.ontology import Ontology, Region
from napari_intermodal.io.tables.table import read_table


def test_areas_and_means_equal_a_direct_count(found, section):
    for id_, rows in found.regions.groupby("id"):
        inside = found.labels.data == id_
        assert rows["area"].sum() == inside.sum()
        mean = np.average(rows["mean green"], weights=rows["area"])
        assert mean == pytest.approx(section.image.data[inside, 1].mean())
    assert set(found.regions["id"]) == set(np.unique(found.labels.data)) - {0}


def test_points_get_their_region_side_and_place(found, section, atlas):
    located = found.locate(section.cells)
    assert np.array_equal(located["id"], found.labels.data[*section.cells.astype(int).T])
    at = atlas.labels.grid.to_index(located.filter(like="atlas axis").to_numpy())
    inside = located["id"].to_numpy() > 0
    assert (atlas.labels.data[*np.rint(at).astype(int).T] == located["id"]).mean() > 0.95
    assert np.array_equal((located["hemisphere"] == "left")[inside], at[inside, 2] > 67.5)
    counts = found.table(section.cells).set_index(["id", "hemisphere"])["count"]
    assert counts[counts > 0].to_dict() == located[inside].groupby(["id", "hemisphere"]).size().to_dict()


def test_points_outside_and_none_at_all(found):
    assert found.locate([[-500, 3], [np.nan, 1]])["id"].tolist() == [0, 0]
    assert found.table(np.empty((0, 2)))["count"].sum() == 0
    assert len(found.locate([])) == 0
    with pytest.raises(im.InputError, match=r"\(n, 2\)"):
        found.locate([[1, 2, 3]])


def test_sums_run_up_the_ontology(found, section):
    plain, summed = (
        found.table(section.cells, summed=flag).query("hemisphere == 'left'") for flag in (False, True)
    )
    layers, cortex = (
        plain[plain["acronym"].isin(["CTXo", "CTXi", "HIP"])],
        summed.set_index("acronym").loc["CTX"],
    )
    assert cortex["area"] == layers["area"].sum()
    assert cortex["count"] == layers["count"].sum()
    assert cortex["mean red"] == pytest.approx(np.average(layers["mean red"], weights=layers["area"]))
    assert summed.iloc[0][["name", "area"]].tolist() == ["Brain", plain["area"].sum()]


def test_the_table_has_units_and_channel_names_and_saves_text_as_text(flat, upright, tmp_path):
    atlas = im.Atlas(flat.reference, flat.labels, ontology=Ontology([Region(10, "=1+1", "2/3")]))
    image = im.Image(
        upright.image.data[..., :2],
        spacing=(45, 46),
        unit="um",
        channel_axis=2,
        channel_names=["DAPI", "GFP"],
    )
    found = im.segment_with_atlas(image, atlas)
    assert found.regions["area"].sum() == pytest.approx(45 * 46 * np.count_nonzero(found.labels.data))
    found.save_table(path := tmp_path / "Schnitt ä.csv")
    table = read_table(path, ["id"])
    assert table.header[4:] == ("area", "unit", "mean DAPI", "mean GFP")
    assert table.text("name")[:3] == ["=1+1", "=1+1", "Region 11"]
    assert "'=1+1" in path.read_text(encoding="utf-8")
    assert 614454277 in table.integers("id")
    with pytest.raises(im.InputError):
        found.save_table(path)
