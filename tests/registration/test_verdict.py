"""Knowing when a result is wrong, and where."""

import numpy as np
import pytest
from known_warps import known_pair
from scipy import ndimage as ndi

import napari_intermodal as im

DISC = np.hypot(*np.indices((120, 120)) - 59.5) < 55


def two_pieces(second):
    """Two round pieces on glass. In the source, `second` turns and shifts the right one."""
    left, right = (known_pair((120, 120), seed, rms=0, noise=0, grain=2) for seed in (1, 2))
    source, target = np.zeros((2, 300, 330))
    for image, piece, corner in (
        (source, left.source, (30, 20)),
        (target, left.target, (30, 20)),
        (source, np.rot90(right.source, second[0]), (30 + second[1], 190)),
        (target, right.target, (30, 190)),
    ):
        image[corner[0] : corner[0] + 120, corner[1] : corner[1] + 120] = (piece + 0.3) * DISC
    return np.random.default_rng(0).normal([source, target], 0.01)


@pytest.mark.parametrize("method", ["auto", "affine", "hmm", "patches"])
def test_every_method_gives_a_verdict_and_a_map(method):
    pair = known_pair(rms=0.5)
    target = im.Image(pair.target, spacing=2, origin=(5, 7))
    result = im.register(im.Image(pair.source, spacing=2), target, method=method)
    assert result.trusted is True
    assert result.agreement.grid.matches(target.grid)
    assert 0.9 < np.median(result.agreement.data) <= result.agreement.data.max() <= 1


@pytest.mark.parametrize("options", [{}, {"settings": {"search": False}}, {"method": "hmm"}])
@pytest.mark.parametrize("seed", range(2))
def test_different_specimens_are_not_trusted_and_confirm_nothing(seed, options):
    result = im.register(known_pair(seed=seed + 20).source, known_pair(seed=seed + 30).target, **options)
    assert result.trusted is False
    assert "unrelated" in result.warnings[0]
    assert np.nanmax(result.agreement.data) < 0.5
    assert np.median(result.uncertainty.data) > 15


@pytest.mark.parametrize("masked", [False, True])
def test_a_shared_outline_earns_no_trust(masked):
    source, target = (5 + np.random.default_rng(0).normal(size=(2, 120, 120))) * DISC
    masks = {"source_mask": DISC, "target_mask": DISC} if masked else {}
    assert not im.register(source, target, **masks).trusted


def test_two_pieces_that_moved_alike_are_trusted_and_bare_glass_is_left_open():
    result = im.register(*two_pieces((0, 0)))
    assert result.warnings == []
    assert result.agreement.data[90, [80, 250]].min() > 0.9
    assert np.isnan(result.agreement.data[200:]).all()


@pytest.mark.parametrize("second", [(1, 0), (0, 140)], ids=["turned in place", "moved onto glass"])
def test_a_piece_that_does_not_fit_is_shown_and_named(second):
    result = im.register(*two_pieces(second))
    pieces = np.s_[60:120, 50:110], np.s_[60:120, 220:280]
    lost, found = sorted(pieces, key=lambda piece: np.median(result.agreement.data[piece]))
    assert np.median(result.agreement.data[lost]) < 0.5 < np.median(result.agreement.data[found])
    assert np.median(result.uncertainty.data[lost]) > 2 * np.median(result.uncertainty.data[found])
    assert not result.trusted
    assert "does not fit" in result.warnings[0]


def test_a_sparse_stain_is_no_misfit():
    pair = known_pair((200, 200), rms=0, noise=0.02)
    cells = np.zeros((200, 200))
    cells[20:80, 30:90] = cells[120:180, 100:170] = 1
    assert im.register(pair.source * ndi.gaussian_filter(cells, 2), pair.target).warnings == []


def test_the_next_best_place_can_be_the_start():
    pair = known_pair((60, 150), rms=0)
    source, target = (np.vstack([a, a[::-1, ::-1]]) for a in (pair.source, pair.target))
    result = im.register(source, target)
    assert not result.trusted
    turned = im.register(source, target, initial=result.alternatives[0]).transform
    np.testing.assert_allclose(turned.target_to_source([[10, 10]]), [[109, 139]], atol=0.5)
