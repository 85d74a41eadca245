from pathlib import Path

import numpy as np
import pytest
import tifffile

import napari_intermodal as im
from napari_intermodal.cli import series
from napari_intermodal.io.tables.table import read_table, write_table
from napari_intermodal.samples.atlas import brain_section, toy_atlas
from napari_intermodal.samples.tissues import tissue_scan

DRIFT = np.array([[0, 0], [2, -1], [5, -3], [6, 1]])


def test_classify_finds_the_fractions_and_its_model_serves_a_series(intermodal, report):
    scan, truth = tissue_scan((72, 80), noise=3)
    im.write_image("scan.nii.gz", scan)
    intermodal("classify scan.nii.gz --out a")
    found = im.read_image("a/memberships.nii.gz")
    assert (found.spacing, found.channel_axis) == (scan.spacing, 0)
    assert np.mean((found.data - truth.data) ** 2) < 0.01
    volumes = read_table("a/volumes.csv", ["volume"]).numbers("volume")
    np.testing.assert_allclose(volumes, found.data.sum((1, 2)) * 1.5**2, rtol=1e-4)
    assert report("a/classify.json")["fit"] > 0.8

    tifffile.imwrite("twice.tif", np.stack([scan.data] * 2))
    tifffile.imwrite("mask.tif", np.uint8(np.indices((2, 72, 80))[1] >= [[[0]], [[30]]]))
    intermodal("classify twice.tif --axes TYX --model a/classes.npz --mask mask.tif --out b")
    labels = im.read_image("b/classes.tif").data
    assert not labels[1, :30].any()
    assert np.mean(labels[0] == im.read_image("a/classes.nii.gz").data) > 0.97


@pytest.mark.parametrize("files", ["film.tif", "0.tif 1.tif 2.tif 3.tif"])
def test_stack_finds_the_drift_and_apply_follows_it(intermodal, pair, report, files):
    frames = np.stack([np.roll(pair.source, shift, (0, 1)) for shift in DRIFT])
    tifffile.imwrite("film.tif", frames, photometric="minisblack")
    for i, frame in enumerate(frames):
        im.write_image(f"{i}.tif", frame)
    intermodal(f"stack {files} --spacing 2um --reference 0 --out out")
    table = read_table("out/drift.csv", ["frame"])
    np.testing.assert_allclose(np.c_[table.numbers("y"), table.numbers("x")], 2 * DRIFT, atol=0.3)
    assert report("out/stack.json")["settings"]["motion"] == "rigid"
    aligned = im.read_image("out/aligned.tif")
    assert aligned.series_axis == 0
    assert np.abs(aligned.data - pair.source)[:, 10:-10, 10:-10].mean() < 0.02

    write_table("spot.csv", {"axis-0": range(4), "axis-1": 40 + DRIFT[:, 0], "axis-2": 50 + DRIFT[:, 1]})
    intermodal("apply out/stack-transforms film.tif --points spot.csv --in-pixels --out out")
    np.testing.assert_array_equal(im.read_image("out/film-on-target.tif"), aligned)
    np.testing.assert_allclose(
        im.read_points("out/spot-on-target.csv"), [[i, 40, 50] for i in range(4)], atol=0.2
    )


@pytest.mark.parametrize("memory", [0, 1e12])
def test_sections_of_several_sizes_are_padded_with_their_ground(intermodal, pair, monkeypatch, memory):
    monkeypatch.setattr(series, "available_memory", lambda: memory)
    slide = np.pad(np.uint8(200 * pair.source.clip(0, 1)), 20, constant_values=240)
    slide = np.dstack([slide, slide // 2, slide // 3])
    im.write_image("a.png", slide[:-8])
    im.write_image("b.png", slide[3:, 5:])
    intermodal("stack a.png b.png --out out")
    first, second = im.read_image("out/aligned.tif").data.astype(float)
    np.testing.assert_array_equal(first, slide[:-3])
    assert np.abs(second - first)[10:-10, 10:-10].mean() < 3


def test_stack_takes_a_real_file_with_unnamed_axes_as_a_series(intermodal, public_data):
    intermodal("stack --out out", public_data / "stacks" / "drifting-cell-tyx.tif")
    np.testing.assert_allclose(
        read_table("out/drift.csv", ["y"]).numbers("y"), [0, -8, -14, -15, -12], atol=2
    )


@pytest.mark.parametrize("n", [1, 2])
def test_atlas_labels_sections_and_counts_their_cells(intermodal, report, n):
    atlas = toy_atlas((36, 78, 102))
    section = brain_section(atlas, im.Plane(6600), size=200)
    for name, image in (("reference", atlas.reference), ("ids", atlas.labels), ("section", section.image)):
        im.write_image(f"{name}.tif", image)
    Path("names.csv").write_text("id,name\n10,Outer cortex\n")
    cells = np.c_[np.full(len(section.cells), n - 1), section.cells][:, 2 - n :]
    write_table("cells.csv", {f"axis-{i}": column for i, column in enumerate(cells.T)})
    intermodal(
        f"atlas {'section.tif ' * n} --reference reference.tif --labels ids.tif --ontology names.csv",
        *("--depth", "6600", "--max-angle", 20, "--points", "cells.csv", "--out", "out"),
    )
    labels = im.read_image("out/regions.tif" if n == 1 else "out/atlas-sections/0001/regions.tif")
    assert np.mean(labels.data == section.labels.data) > 0.85
    assert report("out/atlas.json")["sections"][-1]["plane"]["depth"] == pytest.approx(6600, abs=1)
    regions, located = read_table("out/regions.csv", ["id"]), read_table("out/located.csv", ["id"])
    assert "Outer cortex" in regions.text("name")
    assert regions.numbers("count").sum() == np.count_nonzero(located.numbers("id")) > 0.9 * len(cells)


def test_atlas_takes_a_folder_its_own_anchoring_and_landmarks(intermodal, report):
    atlas = toy_atlas((36, 52, 68))
    im.write_image("reference.tif", atlas.reference)
    im.write_image("ids.tif", atlas.labels)
    for name, depth in (("brain/9.tif", 7000), ("brain/10.tif", 7500)):
        im.write_image(name, brain_section(atlas, im.Plane(depth), size=120).image)
    common = "--reference reference.tif --labels ids.tif --method affine --max-angle 0 --hemisphere both"
    write_table("cell.csv", {"axis-0": [1], "axis-1": [60], "axis-2": [45]})
    intermodal(f"atlas brain {common} --depth 6800..7700 --points cell.csv --in-pixels --out a")
    assert [each["filename"] for each in report("a/anchoring.json")["slices"]] == ["9.tif", "10.tif"]

    located = read_table("a/located.csv", ["id"])
    z, y, x = atlas.labels.grid.to_index([located.numbers(f"atlas axis-{k}")[0] for k in range(3)])
    Path("pairs.csv").write_text(f"Pt-0,true,{x},{y},{z},45,60,0\n")
    common += " --anchoring a/anchoring.json"
    intermodal(f"atlas brain/10.tif {common} --landmarks pairs.csv --in-pixels --out b")
    (section,) = report("b/atlas.json")["sections"]
    assert section["plane"]["depth"] == pytest.approx(7500, abs=250)
    assert section["landmark_errors"] == [pytest.approx(0, abs=200)]
    assert "Leave one of them out" in intermodal(f"atlas brain {common} --depth 6000 --out c", code=1)


def test_files_that_a_shell_has_sorted_as_text_are_noticed():
    def warnings(names):
        return series.order_warnings([Path(f"s{name}.tif") for name in names])

    assert "s2.tif was taken after s10.tif" in warnings([1, 10, 2])[0]
    assert warnings([10, 1, 2])
    assert warnings([1, 2, 10]) == warnings([10, 2, 1]) == warnings(["01", "02", "10"]) == []
