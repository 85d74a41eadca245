import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import napari_intermodal as im
from napari_intermodal.cli import main
from napari_intermodal.geometry.grid import homogeneous
from napari_intermodal.geometry.transform import identity
from napari_intermodal.samples.pairs import ellipses, stained_section

STEPS = [(1, 0), (-1, 0), (0, 1), (0, -1)]


def likeness(pair, transform):
    """The share of the target's variance that the moved source's value explains."""
    moved = transform.warp(pair.source.with_data(pair.source.data.astype(float)), fill=np.nan).data
    moved, target = (np.atleast_3d(x).mean(-1) for x in (moved, pair.target.data))
    inside = np.isfinite(moved)
    bins = np.digitize(moved[inside], np.histogram_bin_edges(moved[inside], 16)[1:-1])
    means = np.bincount(bins, target[inside]) / np.maximum(np.bincount(bins), 1)
    return means[bins].var() / target[inside].var()


@pytest.mark.parametrize("make", [stained_section, ellipses])
def test_the_true_transform_lines_the_pair_up(make):
    pair = make()
    unmoved = identity(pair.source.grid, pair.target.grid)
    nudged = [replace(pair.truth, matrix=pair.truth.matrix @ homogeneous(np.eye(2), step)) for step in STEPS]
    assert likeness(pair, pair.truth) > max(likeness(pair, other) for other in [unmoved, *nudged])
    assert pair.error(pair.truth) == 0
    assert pair.error(unmoved) > 3
    assert pair.truth.jacobian().data.min() > 0.3
    np.testing.assert_array_equal(make().source.data, pair.source.data)


@pytest.fixture
def intermodal(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["intermodal", *arguments])
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code

    return call


def test_the_demo_writes_its_results_and_never_over_earlier_ones(intermodal, tmp_path, capsys):
    assert intermodal("demo", "--no-window") == 0
    first = tmp_path / "intermodal-demo"
    error = stained_section().error(im.load_transform(first / "transform.npz"))
    assert error < 2
    assert f"{error:.2f} after" in capsys.readouterr().out
    assert im.read_image(first / "before-and-after.png").data.shape == (512, 1024, 3)
    written = (first / "transform.npz").stat().st_mtime_ns
    assert intermodal("demo", "--no-window") == 0
    assert (tmp_path / "intermodal-demo-2" / "registered.tif").exists()
    assert "--overwrite" in intermodal("demo", "--out", "intermodal-demo")
    assert (first / "transform.npz").stat().st_mtime_ns == written


def test_the_command_starts_without_the_heavy_libraries():
    script = "import napari_intermodal.cli, sys; print({'numba', 'scipy', 'napari'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"
