"""napari's reader and writer."""

import numpy as np
import pytest
from npe2 import PluginManager, PluginManifest
from qtpy.QtWidgets import QFileDialog

import napari_intermodal as im
from napari_intermodal.io.images import READ
from napari_intermodal.plugin.files import get_reader, write_layers
from napari_intermodal.plugin.layers import snapshot

PLUGIN = "napari-intermodal"


@pytest.fixture
def save_as(viewer, monkeypatch):
    """Saves all layers through napari's dialog, with our type of file."""

    def save(path):
        def choose(*_, filter, **__):
            return str(path), next(kind for kind in filter.split(";;") if "with spacing" in kind)

        monkeypatch.setattr(QFileDialog, "getSaveFileName", choose)
        viewer.window._qt_viewer._save_layers_dialog()

    return save


def test_the_reader_offers_every_format_that_holds_more_than_pixels():
    (reader,) = PluginManifest.from_distribution(PLUGIN).contributions.readers
    assert set(reader.filename_patterns) == {f"*{end}" for end, module in READ.items() if module != "picture"}


@pytest.mark.parametrize("ending", [".ome.tif", ".zarr"])
def test_channels_go_through_layers_and_back(viewer, dock, save_as, tmp_path, ending):
    data = np.random.default_rng(0).integers(0, 999, (3, 4, 2, 20, 24), np.uint16)
    place = {"spacing": (2, 0.5, 0.25), "origin": (1, 2, 3), "unit": "um"}
    im.write_image(
        tmp_path / f"a b ü{ending}",
        im.Image(data, series_axis=0, channel_axis=2, channel_names=["DAPI", "GFP"], **place),
    )
    layers = viewer.open(tmp_path / f"a b ü{ending}", plugin=PLUGIN)
    assert [layer.name for layer in layers] == ["DAPI (a b ü)", "GFP (a b ü)"]
    widget = dock("Register")
    assert widget.source.layers == tuple(layers)
    assert widget.source.current_choice == "a b ü (2 channels)"
    assert widget.source_axes.roles == ("time", "z")
    save_as(tmp_path / f"again{ending}")
    again = im.read_image(tmp_path / f"again{ending}")
    np.testing.assert_array_equal(
        np.moveaxis(again.data, (again.series_axis, again.channel_axis), (0, 2)), data
    )
    assert (again.spacing, again.origin, again.unit) == tuple(place.values())
    assert again.channel_names == ("DAPI (a b ü)", "GFP (a b ü)")


def test_turned_labels_keep_their_ids_and_their_place(viewer, save_as, tmp_path):
    ids = np.random.default_rng(0).choice([0, 2**24 + 1, 600_000_001], (3, 12, 14)).astype(np.uint32)
    layer = viewer.add_labels(ids, scale=(2, 1, 0.5), rotate=20, translate=(4, 5, 6), units="mm")
    save_as(tmp_path / "ids.nii.gz")
    (again,) = viewer.open(tmp_path / "ids.nii.gz", plugin=PLUGIN)
    assert type(again) is type(layer)
    np.testing.assert_array_equal(again.data, ids)
    np.testing.assert_allclose(again.data_to_world((2, 7, 9)), layer.data_to_world((2, 7, 9)), atol=1e-4)


def test_a_pyramid_in_colour_opens_as_one_lazy_multiscale_layer(viewer, tmp_path):
    im.write_image(
        tmp_path / "slide.tif", im.Image(np.zeros((64, 4200, 3), np.uint8), spacing=0.5, unit="um")
    )
    (layer,) = viewer.open(tmp_path / "slide.tif", plugin=PLUGIN)
    assert layer.multiscale
    assert layer.rgb
    assert hasattr(layer.data[0], "dask")
    assert snapshot(layer).image.grid.matches(im.read_image(tmp_path / "slide.tif").grid)


def test_other_plugins_keep_folders_and_stacks_of_files(tmp_path):
    assert get_reader(str(tmp_path)) is None
    assert get_reader(["a.tif", "b.tif"]) is None


def test_only_the_save_dialog_replaces_a_file(viewer, save_as, tmp_path):
    im.write_image(path := tmp_path / "kept.nii", np.zeros((8, 8)))
    layer = viewer.add_image(np.eye(8), scale=(2, 2))
    with pytest.raises(FileExistsError, match=r"kept\.nii"):
        layer.save(str(path), plugin=PLUGIN)
    assert not im.read_image(path).data.any()
    save_as(path)
    assert im.read_image(path).spacing == (2, 2)


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("kind", ["image", "labels"])
def test_naparis_own_writers_stay_the_default_whichever_plugin_is_found_first(kind, order):
    plugins = PluginManager()
    for name in ("napari", PLUGIN)[::order]:
        plugins.register(PluginManifest.from_distribution(name))
    assert (
        next(plugins.iter_compatible_writers([kind])).plugin_name == "napari"
    )  # the Save dialog's first type
    for name, owner in (("a", "napari"), ("a.tif", "napari"), ("a.tiff", "napari"), ("a.nii", PLUGIN)):
        assert plugins.get_writer(name, [kind])[0].plugin_name == owner
    assert plugins.get_writer("folder", [kind, kind])[0].plugin_name == "napari"


def test_a_name_without_an_ending_gets_one(viewer, tmp_path):
    layer = viewer.add_image(np.eye(8), scale=(2, 2))
    (written,) = write_layers(str(tmp_path / "plain"), [layer.as_layer_data_tuple()])
    assert (written, im.read_image(written).spacing) == (str(tmp_path / "plain.ome.tif"), (2, 2))


def test_a_script_hears_why_layers_cannot_be_saved(viewer, tmp_path):
    for side in (8, 9):
        viewer.add_image(np.eye(side))
    with pytest.raises(OSError, match="channels"):
        viewer.layers.save(str(tmp_path / "both.zarr"), plugin=PLUGIN)
    with pytest.raises(OSError, match="Only Image and Labels"):
        write_layers(str(tmp_path / "mesh.ome.tif"), [(None, {}, "surface")])
