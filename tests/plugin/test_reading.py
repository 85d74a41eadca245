"""Readable at a glance: the summary, the words, the colour bars and the arrows; and picking one channel."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QLabel
from scipy.spatial.distance import pdist

import napari_intermodal as im
from napari_intermodal.plugin.panels.basics import Section
from napari_intermodal.plugin.quirks import camera_of
from napari_intermodal.plugin.wording import shortened


def test_the_summary_and_the_colour_bars_speak_in_the_layers_units(viewer, dock, hand, settle, blobs):
    image, place = blobs(96, 96), {"scale": (0.5, 0.5), "units": "um"}
    viewer.add_image(image[6:, 8:], **place)
    viewer.add_image(image[:-6, :-8], **place)
    widget = dock("Register")
    hand.press(widget.run)
    settle(widget)
    moved, _, sure = widget.summary.facts.text().splitlines()
    assert moved.startswith("Moved by 5 µm")
    usual = float(re.match(r"Error under ([\d.]+) µm", sure)[1])
    assert usual == pytest.approx(np.median(widget.outcome.result.uncertainty.data), rel=0.3)
    assert widget.verdict.words.y() < widget.summary.y()
    for view, unit in (("Agreement", "%"), ("Jacobian", "× area"), ("Uncertainty", "µm")):
        hand.press(widget.views.buttons[view])
        settle(widget)
        assert widget.views.bar.labels[-1].endswith(unit)
    viewer.layers["uncertainty"].contrast_limits = (0, 4)
    assert widget.views.bar.labels == ["0", "2", "4 µm"]
    picture = widget.views.bar.grab().toImage()
    assert (
        picture.pixelColor(1, 4).lightness()
        < 20
        < 180
        < picture.pixelColor(picture.width() - 1, 4).lightness()
    )
    hand.press(widget.views.buttons["Uncertainty"])
    assert widget.views.bar.isHidden()


def test_the_form_has_plain_words_and_the_papers_terms_in_its_tooltips(dock, hand):
    widget = dock("Register")
    hand.choose(widget.method, "Bend by kinds of tissue")
    assert widget.method.value == "hmm"
    assert "turbo HMM" in widget.method.native.currentData(Qt.ItemDataRole.ToolTipRole)
    tips = {label.text(): label.toolTip() for label in widget.form.findChildren(QLabel)}
    assert "sigma" not in tips
    assert "sigma" in tips["looseness"]
    hand.choose(widget.form["motion"].editor, "turn")
    assert widget.form.settings.motion == "rigid"


def test_a_section_that_is_opened_comes_into_sight(register, hand, run, qtbot):
    run(register)
    headings = {x.heading.text()[2:]: x.heading for x in register.native.findChildren(Section)}
    for title in ("Parameters", "Save, load and apply"):
        hand.press(headings[title])
    ends = register.landmarks.place, register.reuse.save_button
    qtbot.waitUntil(lambda: [each.visibleRegion().isEmpty() for each in ends] == [True, False])
    hand.press(register.landmarks.place)
    qtbot.waitUntil(lambda: [each.visibleRegion().isEmpty() for each in ends] == [False, True])


def test_long_names_keep_the_part_in_which_they_differ(viewer, dock, hand):
    stains = ("DAPI", "GFAP", "Iba1")
    layers = [
        viewer.add_image(
            np.eye(8), name=f"2024-03-11_mouse17_hippocampus_{x}_20x_stitched_maximum_projection"
        )
        for x in stains
    ]
    picker = dock("Register").source
    for row, (stain, layer) in enumerate(zip(stains, layers, strict=True), 1):
        text = picker.native.itemText(row)
        assert stain in text
        assert len(text) <= 30
        hand.choose(picker, text)
        assert picker.value is layer


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.lists(st.text("ab_", min_size=1, max_size=50), unique=True, max_size=5))
def test_shortened_names_stay_apart_and_short_ones_whole(names):
    cut = shortened(names, 20)
    assert len(set(cut)) == len(names)
    assert all(short == name or len(short) <= 20 < len(name) for short, name in zip(cut, names, strict=True))


def test_arrows_are_as_many_as_can_be_read_at_any_zoom(viewer, dock, hand, settle, blobs, qtbot):
    volume = blobs(16, 48, 48)
    viewer.add_image(volume)
    viewer.add_image(np.roll(volume, 2, axis=2))
    widget, camera = dock("Register"), camera_of(viewer)
    widget.guides.placed.setChecked(True)
    hand.press(widget.run)
    settle(widget)
    arrows = viewer.layers[-1]

    def redrawn(owner, name, value):
        before = arrows.data
        setattr(owner, name, value)
        qtbot.waitUntil(lambda: arrows.data is not before)
        return arrows.data[:, 0]

    for zoom in (2, 6, 20):
        starts = redrawn(camera, "zoom", zoom)
        assert 36 <= pdist(starts).min() * zoom < 45
    assert set(redrawn(viewer.dims, "current_step", (3, 0, 0))[:, 0]) == {3}
    redrawn(viewer.dims, "ndisplay", 3)
    assert 8 < len(redrawn(camera, "zoom", 12)) <= 7**3


@pytest.mark.parametrize("reader", ["napari", "napari-intermodal"])
def test_any_one_channel_is_a_source_or_a_target(viewer, dock, hand, settle, blobs, tmp_path, reader):
    image = blobs(64, 72)
    channels = np.stack([image[::-1], image, np.roll(image, 3, axis=1), image[:, ::-1], 1 - image])
    im.write_image(tmp_path / "cells.ome.tif", im.Image(channels, channel_axis=0))
    layers = viewer.open(tmp_path / "cells.ome.tif", plugin=reader)
    widget = dock("Register")
    widget.form.settings = im.AffineSettings(motion="translation")
    if reader == "napari":
        hand.choose(widget.source_axes[0], "channel")
        hand.choose(widget.target, "cells")
        hand.choose(widget.source_channel, "channel 2")
        hand.choose(widget.target_channel, "channel 1")
    else:
        hand.choose(widget.target, "channel 1")
        widget.source.value = layers[2]
    hand.press(widget.run)
    settle(widget)
    (moved,) = (layer for layer in viewer.layers if layer not in layers)
    assert "channel 2" in moved.name
    np.testing.assert_allclose(moved.data[2:-2, 2:-5], image[2:-2, 2:-5], atol=0.03)
