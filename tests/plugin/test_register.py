"""From the button to the layers."""

import gc
import threading
import weakref

import numba
import numpy as np
import pytest
from magicgui.widgets import Container
from napari.layers import Vectors
from npe2 import PluginManifest
from qtpy.QtCore import QEvent
from qtpy.QtWidgets import QLabel, QPushButton, QScrollArea, QWidget

import napari_intermodal as im
from napari_intermodal.cli.demo import demo
from napari_intermodal.geometry.transform import identity
from napari_intermodal.plugin import worker
from napari_intermodal.plugin.register import work
from napari_intermodal.registration.methods import METHODS


def names(viewer):
    return [layer.name.split(" ×")[0] for layer in viewer.layers]


def test_the_sample_lines_up_with_one_click(viewer, dock, run):
    from napari_intermodal.samples.pairs import stained_section

    widget = dock("Register")
    viewer.open_sample("napari-intermodal", "section")
    run(widget)
    pair = stained_section()
    assert isinstance(widget, Container)
    assert pair.error(widget.outcome.result.transform) < 2
    assert viewer.layers["fluorescence registered"].data.shape == pair.target.data.shape


def test_every_contribution_loads_and_the_widget_is_in_its_menu(viewer):
    manifest = PluginManifest.from_distribution("napari-intermodal")
    manifest.validate_imports()
    for name, commands in {"register": ["register", "channels"], "classify": ["classify"]}.items():
        menu = manifest.contributions.menus[f"napari/layers/{name}"]
        assert [item.command for item in menu] == [f"napari-intermodal.{each}" for each in commands]
    for sample in manifest.contributions.sample_data:
        assert viewer.open_sample("napari-intermodal", sample.key)
        viewer.layers.clear()


@pytest.mark.parametrize("method", METHODS)
def test_the_layer_is_what_the_function_gives(viewer, register, run, cells, method):
    register.method.value = method
    run(register)
    expected = im.register(cells.source, cells.target, method=method).transform.warp(cells.source)
    moved = viewer.layers["source registered"]
    np.testing.assert_array_equal(moved.data, expected.data)
    assert (moved.colormap.name, list(moved.contrast_limits)) == ("magenta", [0.1, 0.8])


def test_the_overlay_improves_by_level_and_arrows_show_the_bend(viewer, register, run, cells, monkeypatch):
    errors, real = [], work.result_layers

    def noting(inputs, transform, *rest, **options):
        errors.append(cells.error(transform))
        return real(inputs, transform, *rest, **options)

    monkeypatch.setattr(work, "result_layers", noting)
    run(register)
    assert len(errors) >= 3
    assert errors[-1] < errors[0] < cells.error(identity(cells.source.grid, cells.target.grid))

    (arrows,) = (layer for layer in viewer.layers if isinstance(layer, Vectors))
    starts, steps = arrows.data[:, 0], arrows.data[:, 1]
    matrix = register.outcome.result.transform.matrix
    truly = cells.truth.source_to_target(starts @ matrix[:2, :2].T + matrix[:2, 2])
    assert (
        np.median(np.linalg.norm(starts + steps - truly, axis=1)) < 0.5 * np.linalg.norm(steps, axis=1).mean()
    )
    assert len(starts) > 20


def test_a_rerun_updates_its_layers_in_the_users_look_and_another_source_gets_its_own(viewer, register, run):
    run(register)
    moved = viewer.layers["source registered"]
    first, moved.opacity = moved.data, 0.9
    layers = list(viewer.layers)
    run(register)
    assert list(viewer.layers) == layers
    register.method.value = "affine"
    run(register)
    assert names(viewer) == ["target", "source", "source registered"]
    assert viewer.layers["source registered"] is moved
    assert moved.opacity == 0.9
    assert not np.array_equal(moved.data, first)
    register.source.value = viewer.add_image(1 - viewer.layers["source"].data, name="other")
    run(register)
    assert {"source registered", "other registered"} <= set(names(viewer))


def test_pickers_keep_their_layer_when_it_is_renamed_or_moved(viewer, register):
    register.source.value, register.target.value = source, target = viewer.layers
    source.name = "renamed"
    viewer.layers.reverse()
    assert (register.source.value, register.target.value) == (source, target)
    assert register.source.current_choice == "renamed"
    edits, register.target.value = [], source
    register.target.edited.connect(lambda: edits.append(1))
    target.scale = source.scale = (2, 2)
    assert len(edits) == 1  # the layer that was chosen before no longer counts
    viewer.layers.remove(source)
    assert register.source.value is None


def test_split_channels_are_offered_and_registered_as_one_image(viewer, dock, run, cells):
    viewer.add_image(cells.target.data, name="target")
    layers = viewer.add_image(
        np.stack([cells.source.data, cells.source.data**2]), channel_axis=0, name="cells"
    )
    widget = dock("Register")
    assert widget.source.layers == tuple(layers)
    run(widget)
    both = im.Image(np.stack([layer.data for layer in layers]), channel_axis=0)
    expected = im.register(both, cells.target).transform.warp(both).data
    np.testing.assert_array_equal([viewer.layers[f"{x.name} registered"].data for x in layers], expected)
    assert all(viewer.layers[f"{layer.name} registered"].colormap == layer.colormap for layer in layers)


def test_any_layers_can_be_ticked_as_channels(viewer, register, monkeypatch):
    monkeypatch.setattr("napari_intermodal.plugin.panels.pickers.ask_for_several", lambda *_: [0, 1])
    register.source.native.setCurrentText("Several layers as channels…")
    assert register.source.layers == tuple(viewer.layers)
    assert "2 channels" in register.source.current_choice


@pytest.mark.parametrize("kind", ["labels", "shapes"])
def test_a_mask_keeps_a_misleading_part_out(viewer, dock, run, blobs, kind):
    target = blobs(120, 160)
    source = np.roll(target, 9, axis=0)
    source[:, 110:] = np.roll(target, -6, axis=0)[:, 110:]
    viewer.add_image(target, scale=(2, 2))
    viewer.add_image(source, scale=(2, 2))
    widget = dock("Register")
    widget.form.settings = im.AffineSettings(motion="translation")
    if kind == "labels":
        mask = viewer.add_labels((np.indices(source.shape)[1] >= 112).astype(np.uint8), scale=(2, 2))
    else:
        mask = viewer.add_shapes([[[0, 226], [0, 318], [238, 318], [238, 226]]], shape_type="ellipse")
    widget.guides.source_mask.value = mask
    run(widget)
    np.testing.assert_allclose(widget.outcome.result.transform.matrix[:2, 2], [-12, 0], atol=1)


def test_an_error_is_plain_text_and_the_widget_works_again(viewer, register, run):
    register.source.value = viewer.add_image(np.zeros((64, 64)), name="<b>blank</b>")
    run(register, error="The source is blank")
    assert register.status.error.isVisible()
    assert register.status.error.textFormat().name == "PlainText"
    register.source.value = viewer.layers["source"]
    run(register)
    assert "source registered" in viewer.layers


def test_an_empty_viewer_is_explained(dock, run):
    run(dock("Register"), error="There is no source")


def test_an_unforeseen_error_is_reported_too(register, run, monkeypatch, caplog):
    def fail(*_):
        raise RuntimeError("out of order")

    monkeypatch.setattr(work.PairRun, "__call__", fail)
    run(register, error="RuntimeError: out of order")
    assert "Traceback" in caplog.text


def test_progress_names_the_step_and_cancel_puts_everything_back(viewer, register, held, qtbot):
    held(register)
    assert register.status.bar.isVisible()
    assert register.status.bar.format() == "Waiting"
    assert "PREVIEW source registered" in viewer.layers
    register.status.cancel.click()
    assert not register.busy
    assert not register.status.bar.isVisible()
    qtbot.waitUntil(lambda: register.runner.idle)
    assert names(viewer) == ["target", "source"]
    assert viewer.layers["source"].visible


def test_a_layer_deleted_during_a_run_ends_it(viewer, register, held, settle, qtbot):
    held(register)
    viewer.layers.remove("target")
    settle(register, error="'target' was removed")
    qtbot.waitUntil(lambda: register.runner.idle)
    assert names(viewer) == ["source"]


def test_closing_the_dock_during_a_run_ends_it(viewer, register, held, qtbot):
    held(register)
    register.native.parent().destroyOnClose()
    qtbot.waitUntil(lambda: register.runner.idle)
    assert names(viewer) == ["target", "source"]


def test_the_compiling_note_shows_while_a_kernel_compiles(register, qtbot, settle):
    def fresh(x):
        return x + 1

    qtbot.waitUntil(lambda: register.runner.idle and not worker.compiling(), timeout=120_000)
    assert not register.status.compile_note.isVisible()
    fresh.__module__, seen = worker.__name__, threading.Event()
    register.runner.submit(lambda job: (numba.njit(fresh)(1), seen.wait(10)), lambda _: None)
    qtbot.waitUntil(register.status.compile_note.isVisible)
    seen.set()
    settle(register)
    assert not register.status.compile_note.isVisible()


@pytest.mark.parametrize("title", ["Register", "Classify"])
def test_the_first_view_is_plain_and_all_of_it_fits_a_laptop(themed, dock, qtbot, title):
    widget = dock(title)
    qtbot.wait(20)
    buttons = [each for each in widget.native.findChildren(QPushButton) if each.isVisible()]
    actions = {"Register": ["Register"], "Classify": ["Classify", "Paint examples"]}[title]
    assert sorted(each.text() for each in buttons if not each.isCheckable()) == actions
    assert "axes" not in [each.text() for each in widget.native.findChildren(QLabel) if each.isVisible()]
    for heading in buttons:
        heading.setChecked(True)
    qtbot.wait(20)
    scroll = widget.native.findChild(QScrollArea)
    assert widget.native.minimumSizeHint().height() < 500
    assert scroll.widget().minimumSizeHint().width() <= scroll.viewport().width() < 400


def test_a_widget_that_opens_later_is_a_tab_and_picks_the_newest_visible_images(viewer, dock, cells, qtbot):
    *_, older, newer = (viewer.add_image(cells.source.data + n) for n in range(3))
    viewer.add_image(cells.target.data, visible=False)
    register, classify = dock("Register"), dock("Classify")
    assert (register.target.value, register.source.value, classify.image.value) == (older, newer, newer)
    first, second = register.native.parent(), classify.native.parent()
    qtbot.waitUntil(lambda: first.parent().tabifiedDockWidgets(first) == [second])
    qtbot.waitUntil(lambda: not classify.run.native.visibleRegion().isEmpty())


def test_naparis_private_names_may_vanish(viewer, register, run, monkeypatch):
    del viewer.layers["source"]._initial_affine
    viewer.layers["source"].affine = [[1, 0, 3], [0, 1, 0], [0, 0, 1]]
    assert not register.guides.placed.isChecked()
    with monkeypatch.context() as patch:
        patch.delattr(type(viewer.window), "_qt_viewer")
        viewer.layers.events.removing(index=0)
    register.method.value = "affine"
    run(register)


def test_an_emptied_viewer_starts_afresh(viewer, register, run, cells):
    run(register)
    viewer.layers.clear()
    assert not register.summary.isVisible()
    layers = [viewer.add_image(image.data) for image in cells[:2]]
    assert [register.target.value, register.source.value] == layers


@pytest.mark.parametrize("title", ["Register", "Classify"])
def test_a_closed_widget_lets_go_of_its_results(viewer, dock, run, cells, qtbot, title):
    for image in cells[:2]:
        viewer.add_image(image.data)
    widget = dock(title)
    run(widget)
    result = weakref.ref(widget.outcome.result)
    viewer.window.remove_dock_widget(widget.native)
    del widget
    qtbot.wait(20)
    gc.collect()
    assert result() is None


def test_a_closed_widget_may_be_collected_by_another_thread(has_display, qapp):
    cycle = []
    cycle += [cycle, parent := QWidget(), worker.Runner(parent)]
    gone = weakref.ref(parent)
    del cycle, parent
    collector = threading.Thread(target=gc.collect)
    collector.start()
    collector.join()
    qapp.sendPostedEvents(None, QEvent.Type.DeferredDelete)  # Qt deletes it only now, and calls back
    assert gone() is None


def test_the_demo_opens_the_sample_in_the_widget(viewer, monkeypatch):
    monkeypatch.setattr("napari.run", lambda: None)
    monkeypatch.setattr("napari.Viewer", lambda: viewer)
    demo()
    (widget,) = viewer.window.dock_widgets.values()
    assert (widget.source.value.name, widget.target.value.name) == ("fluorescence", "stained section")
