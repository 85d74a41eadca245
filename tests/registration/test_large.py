"""What is done piece by piece on a very large image gives what the whole would."""

import numpy as np
import pytest
from known_warps import known_pair

import napari_intermodal as im
from napari_intermodal.geometry.field import Field
from napari_intermodal.geometry.grid import homogeneous
from napari_intermodal.geometry.intake import intake
from napari_intermodal.registration.pair import details, fields, pair
from napari_intermodal.registration.pair.features import detail, with_classes
from napari_intermodal.registration.verdict import maps


def _masked_noise(shape):
    rng = np.random.default_rng(0)
    return intake(im.Image(rng.random((2, *shape)), channel_axis=0), rng.random(shape) > 0.1)


@pytest.mark.parametrize(("shape", "tile"), [((70, 90), (30, 25)), ((6, 50, 45), (4, 24, 40))])
def test_tiles_of_detail_leave_no_seam(monkeypatch, shape, tile):
    monkeypatch.setitem(details._TILE, len(shape), tile)
    signal, rng = _masked_noise(shape), np.random.default_rng(1)
    held, tiled = details.HeldDetail(detail(with_classes(signal))), details.TiledDetail(signal)
    at = (rng.uniform(-0.1, 1.1, (len(shape), 3000)) * np.array(shape)[:, None]).astype(np.float32)
    mix = rng.normal(size=(3, held.n_features))
    np.testing.assert_allclose(tiled.sampled(at), held.sampled(at), atol=1e-5)
    np.testing.assert_allclose(tiled.sampled(at, mix), held.sampled(at, mix), atol=1e-5)
    np.testing.assert_allclose(tiled.combined(mix).values, held.combined(mix).values, atol=1e-5)


@pytest.mark.parametrize("shape", [(41, 30), (11, 12, 13)])
def test_slabs_pull_what_the_whole_does(monkeypatch, shape):
    source, ndim = _masked_noise(shape), len(shape)
    grid, nodes = source.grid, source.grid.coarsened(3)
    shifts = np.random.default_rng(1).normal(0, 0.3, (ndim, *nodes.shape)).astype(np.float32)
    transform = im.Transform(grid, grid, homogeneous(np.eye(ndim) + 0.03, -1.2), Field(shifts, nodes))
    values, covered = fields.pulled(source, transform, grid)
    monkeypatch.setattr(fields, "_SLAB", 320)
    in_slabs = fields.pulled(source, transform, grid)
    np.testing.assert_allclose(in_slabs[0], values, atol=1e-4)
    np.testing.assert_array_equal(in_slabs[1], covered)


def test_a_pair_too_large_to_hold_is_registered_as_exactly(monkeypatch):
    known = known_pair((256, 256), rms=4, scale=30, grain=4)
    held = np.median(known.errors(im.register(known.source, known.target).transform))
    monkeypatch.setattr(pair, "_HELD_PIXELS", 200**2)
    tiled = np.median(known.errors(im.register(known.source, known.target).transform))
    assert tiled != held
    assert tiled < 1.15 * held


def test_a_large_agreement_is_computed_only_when_it_is_read(monkeypatch):
    pair = known_pair((200, 240))
    monkeypatch.setattr(maps, "MAX_MAP_PIXELS", 150**2)
    result = im.register(pair.source, pair.target)
    assert hasattr(result.agreement.data, "dask")
    assert isinstance(result.uncertainty.data, np.ndarray)
    monkeypatch.setattr(maps, "lazy_array", lambda read, *_: read(...))
    held = im.register(pair.source, pair.target).agreement.data
    assert isinstance(held, np.ndarray)
    np.testing.assert_allclose(np.asarray(result.agreement), held, atol=1e-4)
