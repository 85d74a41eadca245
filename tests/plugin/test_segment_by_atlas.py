import numpy as np
import pytest
from qtpy.QtCore import Qt

import napari_intermodal as im
from napari_intermodal.io.tables.table import read_table
from napari_intermodal.plugin.segment.planes import FIXED, RANGE
from napari_intermodal.samples.atlas import brain_section, toy_atlas

HIPPOCAMPUS = 614454277


@pytest.fixture
def segment(viewer, dock):
    viewer.open_sample("napari-intermodal", "atlas")
    return dock("Segment by atlas")


def click_row(qtbot, table, row):
    table.scrollTo(index := table.model().index(row, 0))
    qtbot.mouseClick(table.viewport(), Qt.MouseButton.LeftButton, pos=table.visualRect(index).center())


def test_the_sample_from_one_click_to_the_saved_tables(viewer, segment, run, settle, qtbot, tmp_path):
    run(segment)
    results, layer = segment.results, viewer.layers["brain section regions"]
    assert results.outcome.result.plane.depth == pytest.approx(6600, abs=100)
    assert segment.planes.tilts[1].value() == pytest.approx(-6, abs=2)
    assert (layer.data.shape, tuple(layer.scale), layer.contour) == ((420, 420), (26, 26), 1)
    results.filled.click()
    assert np.allclose(layer.get_color(HIPPOCAMPUS), (0, 192 / 255, 192 / 255, 1))
    assert layer.contour == 0

    viewer.cursor.position = (0, *(26.0 * np.argwhere(layer.data == HIPPOCAMPUS)[200]))
    assert results.under.text() == "Hippocampus"

    results.points.value = cells = viewer.layers["cells"]
    results.summed.click()
    settle(segment)
    under = layer.data[*cells.data.astype(int).T]
    assert np.array_equal(viewer.layers["cells in the atlas"].features["id"], under)
    for which in ("regions", "points"):
        results.save(which, tmp_path / f"{which}.csv")
    assert sum(read_table(tmp_path / "regions.csv", ["id"]).integers("count")[:2]) == np.count_nonzero(under)
    assert read_table(tmp_path / "points.csv", ["id"]).integers("id") == under.tolist()

    rows = results.table.regions.cells
    for row in np.flatnonzero(rows["region"] == "CTX: Cortex").tolist():
        click_row(qtbot, results.table, row)
        settle(segment)
        lit = viewer.layers["brain section highlight"]
        assert [lit.get_color(id_)[3] for id_ in (10, HIPPOCAMPUS, 41)] == [1, 1, 0]
        pixels = np.argwhere(np.isin(lit.data, (10, 11, HIPPOCAMPUS)))
        assert len(pixels) * 26**2 == pytest.approx(rows["µm²"].iat[row])
        assert set(results.outcome.result.locate(26 * pixels[::50])["hemisphere"]) == {rows["side"].iat[row]}
    click_row(qtbot, results.table, row)
    assert lit not in viewer.layers
    viewer.layers.clear()
    assert not results.isVisible()


def test_scrubbing_shows_the_plate_and_fixes_or_narrows_the_plane(viewer, segment, run, settle):
    planes, segment.method.value = segment.planes, "affine"
    planes.mode.value = FIXED
    settle(segment)
    before = planes.picture.pixmap().toImage()
    planes.at.setValue(6600)
    planes.tilts[0].setValue(4)
    settle(segment)
    assert planes.picture.pixmap().toImage() != before
    run(segment)
    assert segment.results.outcome.result.plane == im.Plane(6600, (4, 0))
    n_layers, planes.mode.value = len(viewer.layers), RANGE
    planes.low.setValue(8000)
    planes.high.setValue(8500)
    segment.planes.max_tilt.value = 0
    run(segment)
    assert 8000 <= segment.results.outcome.result.plane.depth <= 8500
    assert len(viewer.layers) == n_layers


def test_a_series_with_an_atlas_from_files(viewer, dock, run, settle, tmp_path):
    atlas = toy_atlas()
    sections = [brain_section(atlas, im.Plane(depth), size=200).image.data for depth in (6000, 7000)]
    viewer.add_image(np.stack(sections), name="series", axis_labels=("section", "y", "x"))
    widget = dock("Segment by atlas")
    run(widget, error="no atlas yet")
    widget.atlas.kind.value, widget.method.value = "files", "affine"
    for field, name in ((widget.atlas.reference_file, "reference"), (widget.atlas.labels_file, "labels")):
        im.write_image(path := tmp_path / f"{name}.ome.tif", getattr(atlas, name))
        field.value = path
    widget.planes.mode.value = RANGE
    settle(widget)
    widget.planes.low.setValue(5500)
    widget.planes.high.setValue(7500)
    widget.results.points.value = viewer.add_points([[1, 100, 80], [0, 70, 60]], name="cells")
    run(widget)
    assert [plane.depth for plane in widget.results.outcome.result.plane] == pytest.approx(
        [6000, 7000], abs=150
    )
    labels = viewer.layers["series regions"].data
    assert viewer.layers["cells in the atlas"].features["id"].tolist() == [
        labels[1, 100, 80],
        labels[0, 70, 60],
    ]


def test_an_image_that_matches_nothing_shows_a_warning_and_no_labels(viewer, segment, run, blobs):
    segment.section.value = viewer.add_image(blobs(200, 200), name="other")
    segment.method.value = "affine"
    run(segment)
    assert "matches no part" in segment.results.warnings.text()
    assert not viewer.layers["other regions (no match)"].visible


def test_removing_the_atlas_stops_the_run(viewer, segment, settle):
    segment.run.native.click()
    viewer.layers.remove("atlas labels")
    settle(segment, error="was removed")
    assert segment.results.outcome is None
