"""Live previews, automatic values, presets and the list of runs."""

import gc
import html
import threading
from collections import Counter

import numpy as np
import pytest
from qtpy.QtCore import QEvent, Qt
from qtpy.QtGui import QFocusEvent
from qtpy.QtWidgets import QApplication, QFileDialog

import napari_intermodal as im
from napari_intermodal.registration import pipeline
from napari_intermodal.registration.learned_field import driver
from napari_intermodal.registration.methods import METHODS


def test_twenty_quick_changes_end_on_the_last_ones_result(viewer, register, settle, cells, qtbot):
    register.live.value = True
    for turn, stiffness in enumerate(np.linspace(40, 2, 20).round(1)):
        register.form["stiffness"].editor.setValue(stiffness)
        register.form["motion"].value = ("rigid", "affine", "similarity")[turn % 3]
        qtbot.wait(7 * (turn % 5))
    settle(register)
    expected = im.register(cells.source, cells.target, settings={"stiffness": 2, "motion": "affine"})
    np.testing.assert_array_equal(
        viewer.layers["PREVIEW source registered"].data, expected.transform.warp(cells.source).data
    )
    assert len(viewer.layers) == 4
    assert not register.history.runs


def test_live_redoes_only_the_stages_that_a_change_reaches(viewer, register, settle, monkeypatch):
    starts, real = [], pipeline.find_start
    register.live.value = True
    settle(register)
    monkeypatch.setattr(pipeline, "find_start", lambda *a, **k: starts.append(1) or real(*a, **k))
    learnt, learn = [], driver._learn
    monkeypatch.setattr(driver, "_learn", lambda *a: learnt.append(1) or learn(*a))
    first = viewer.layers["PREVIEW source registered"].data
    register.form["stiffness"].value = 2
    settle(register)
    assert (len(starts), len(learnt), register.outcome.settings.stiffness) == (0, 0, 2)
    assert not np.array_equal(viewer.layers["PREVIEW source registered"].data, first)
    register.form["stiffness"].auto.click()
    settle(register)
    np.testing.assert_array_equal(viewer.layers["PREVIEW source registered"].data, first)
    register.form["motion"].value = "rigid"
    settle(register)
    viewer.layers["source"].data = 1 - viewer.layers["source"].data
    settle(register)
    assert (len(starts), len(learnt)) == (2, 2)


@pytest.mark.parametrize("method", METHODS)
def test_every_setting_has_a_field_with_its_help(dock, method):
    register = dock("Register")
    register.method.value = method
    assert register.form.settings == METHODS[method].settings()
    for parameter in METHODS[method].settings.parameters():
        assert html.escape(parameter.help, False) in register.form[parameter.name].toolTip()


def test_an_automatic_value_shows_after_a_run_and_can_be_taken_over(register, run):
    register.method.value = "hmm"
    run(register)
    used = register.outcome.result.settings
    chosen = [p.name for p in used.parameters() if p.default is None and getattr(used, p.name) is not None]
    assert chosen
    for name in chosen:
        field = register.form[name]
        assert field.value is None
        field.auto.click()
        assert field.value == pytest.approx(getattr(used, name))
        field.auto.click()
        assert field.value is None


def test_typing_a_number_ends_the_automatic_choice(register, qtbot):
    field = register.form["stiffness"]
    field.show_chosen(13.6)
    QApplication.sendEvent(field.editor, QFocusEvent(QEvent.Type.FocusIn, Qt.FocusReason.MouseFocusReason))
    qtbot.waitUntil(field.editor.lineEdit().hasSelectedText)
    qtbot.keyClicks(field.editor, "1.25")
    qtbot.keyClick(field.editor, Qt.Key.Key_Return)
    assert (register.form.settings.stiffness, field.editor.text()) == (1.25, "1.25")
    field.auto.click()
    field.editor.setFocus()
    qtbot.keyClick(field.editor, Qt.Key.Key_Return)
    assert register.form.settings.stiffness is None


def test_presets_are_the_files_that_scripts_take(register, tmp_path, monkeypatch, cells):
    path = tmp_path / "mine.toml"
    for dialog in ("getSaveFileName", "getOpenFileName"):
        monkeypatch.setattr(QFileDialog, dialog, lambda *_: (str(path), ""))
    register.form.settings = im.AffineSettings(motion="rigid")
    register.form.save_button.click()
    assert im.register(cells.source, cells.target, settings=path).settings.motion == "rigid"
    register.form.settings = im.AutoSettings(stiffness=1)
    register.form.load_button.click()
    assert (register.method.value, register.form.settings) == ("affine", im.AffineSettings(motion="rigid"))
    for text, named in (("stifness = 1", "'stifness'"), ("stiffness = 1e9", "'stiffness' cannot be")):
        path.write_text(text)
        register.method.value = "auto"
        register.form.load_button.click()
        assert named in register.status.error.text()
    register.form.load("default")
    assert not register.status.error.text()


def test_the_list_of_runs_goes_back_and_flips(viewer, register, run, settle):
    overlays = []
    for settings in (im.AutoSettings(stiffness=2), im.AffineSettings(motion="rigid"), im.AffineSettings()):
        register.form.settings = settings
        run(register)
        overlays.append(viewer.layers["source registered"].data)
    oldest = register.history.list.item(2)
    assert "Move and bend, stiffness 2\nMoved by" in oldest.text()
    register.history.list.itemClicked.emit(oldest)
    for shown in (0, 2, 0):
        settle(register)
        np.testing.assert_array_equal(viewer.layers["source registered"].data, overlays[shown])
        assert register.method.value == ("auto" if shown == 0 else "affine")
        register.history.flip.click()


def test_fifty_runs_leave_no_threads_and_do_not_grow_memory(viewer, dock, run, blobs):
    image = blobs(48, 48)
    viewer.add_image(image)
    viewer.add_image(np.kron(image, np.ones((2, 2))), scale=(0.5, 0.5))
    widget = dock("Register")
    widget.form["motion"].value = "translation"
    widget.guides.placed.setChecked(True)

    def census(n_runs):
        for _ in range(n_runs):
            run(widget)
        gc.collect()
        ours = [x for x in gc.get_objects() if str(type(x).__module__).startswith("napari_intermodal")]
        kinds = Counter(type(x).__name__ for x in ours)
        return kinds, threading.active_count(), len(viewer.layers), len(widget.native.children())

    assert census(15) == census(35)
