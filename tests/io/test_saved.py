"""What users have stored opens for ever. Add a sample for each new version, and never change an old one.

The reports' samples are checked where they are read, in `cli/test_batch.py`.
"""

import json
import tomllib

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from textures import rough_and_smooth

import napari_intermodal as im
from napari_intermodal.cli.transforms import load_transforms
from napari_intermodal.io.images import note
from napari_intermodal.io.transforms.photographs import load_upright, noted_turns
from napari_intermodal.runtime.presets import resolve_settings

ARCHIVES = {
    "transform-1.npz": im.load_transform,
    "registration-model-1.npz": im.HmmModel.load,
    "classification-model-1.npz": im.ClassModel.load,
    "classification-model-2.npz": im.ClassModel.load,
}
IMAGES = ["image-1.ome.tif", "image-1.zarr", "image-1.nii", "image-1.png"]
SETTINGS = {
    "auto": im.AutoSettings,
    "affine": im.AffineSettings,
    "hmm": im.HmmSettings,
    "patches": im.PatchSettings,
    "unmixing": im.UnmixingSettings,
    "region-hmm": im.RegionHmmSettings,
}


def entries(path):
    with np.load(path) as archive:
        arrays = dict(archive)
    return json.loads(str(arrays.pop("header"))), arrays


def test_a_transform(saved):
    transform = im.load_transform(saved / "transform-1.npz")
    for grid in (transform.source, transform.target):
        assert (grid.shape, grid.affine.tolist(), grid.unit) == ((4, 6), np.eye(3).tolist(), "um")
    assert_array_equal(transform.matrix, [[2, 0, 10], [0, 1, 20], [0, 0, 1]])
    assert_array_equal(transform.field.grid.affine, [[2, 0, 0.5], [0, 3, 1], [0, 0, 1]])
    assert_array_equal(transform.field.shifts, np.full((2, 2, 2), [[[0.5]], [[-1]]]))
    assert_allclose(transform.target_to_source([[0, 0], [2, 3]]), [[12, 17], [16, 20]])


def test_a_transform_that_notes_its_photographs_turns(saved):
    path = saved / "transform-1-turned.npz"
    assert noted_turns(path) == [(6, 6), (1, 4)]
    assert (im.load_transform(path).source.shape, load_upright(path).source.shape) == ((4, 6), (6, 4))


def test_a_stacks_transforms_of_which_one_is_affine_and_one_inverted(saved):
    first, second = load_transforms(saved / "stack-transforms-1")
    for transform in (first, second):
        assert (transform.source.shape, transform.target.shape, transform.target.unit) == (
            (4, 6),
            (4, 6),
            "um",
        )
    assert_allclose(first.target_to_source([[0, 0], [2, 3]]), [[1, -2], [3, 1]])
    assert_allclose(second.target_to_source([[12, 17], [16, 20]]), [[0, 0], [2, 3]], atol=1e-4)


def test_a_registration_model(saved):
    model = im.HmmModel.load(path := saved / "registration-model-1.npz")
    assert (model.block, model.neighbourhood) == (8, 1)
    assert [level.n_classes for level in model.appearances] == [5, 5]
    assert_allclose(model.sigmas, [0.70745757, 0.44296374])
    mixtures = {f"level{i}": level.mixture for i, level in enumerate(model.appearances)}
    for key, stored in entries(path)[1].items():
        owner, part = key.split("_")
        assert_array_equal(getattr((mixtures | {"classes": model.classes})[owner], part), stored)


def test_a_classification_model(saved):
    model = im.ClassModel.load(path := saved / "classification-model-1.npz")
    assert model.method == "auto"
    assert_allclose(model.means[:, 0], [40.167611, 110.095418, 160.032824])
    for key, stored in entries(path)[1].items():
        assert_array_equal(getattr(model, "_tails" if key == "tails" else key), stored)


def test_a_classification_model_that_was_taught_in_optical_density_merged_and_named(saved):
    image, labels = rough_and_smooth(seed=1)
    result = im.classify(image, model=saved / "classification-model-2.npz")
    assert (result.model.names, result.model.colours) == (("smooth", "grainy"), ("#0072b2", "#e69f00"))
    assert result.settings.density
    assert np.mean((result.labels == 2) == (labels == 2)) > 0.95


@pytest.mark.parametrize("name", ARCHIVES)
def test_an_archive_is_written_as_it_was(saved, tmp_path, name):
    ARCHIVES[name](saved / name).save(tmp_path / name)
    np.testing.assert_equal(entries(tmp_path / name), entries(saved / name))


@pytest.mark.parametrize("name", ARCHIVES)
def test_a_newer_archive_is_refused(saved, tmp_path, name):
    newest = len(list(saved.glob(name.rpartition("-")[0] + "-?.npz")))
    np.savez(tmp_path / name, header=json.dumps(entries(saved / name)[0] | {"version": newest + 1}))
    with pytest.raises(im.InputError, match=f"{name} comes from a newer"):
        ARCHIVES[name](tmp_path / name)


def test_a_preset(saved, tmp_path):
    settings = resolve_settings(saved / "preset-1.toml", *SETTINGS.values())
    learned = dict.fromkeys(["max_angle", "reach", "smoothness", "detail"])
    assert settings == im.AutoSettings(
        motion="rigid", search=True, mirror=False, max_megapixels=4.2, stiffness=12.5, **learned
    )
    im.save_preset(tmp_path / "a.toml", settings)
    new, old = (tomllib.loads(path.read_text()) for path in (tmp_path / "a.toml", saved / "preset-1.toml"))
    assert new.items() >= old.items()


@pytest.mark.parametrize("kind", SETTINGS)
def test_each_kind_of_preset_opens_unless_it_is_newer(tmp_path, kind):
    (path := tmp_path / "a.toml").write_text(f'version = 1\nkind = "{kind}"')
    assert resolve_settings(path, *SETTINGS.values()) == SETTINGS[kind]()
    path.write_text(f'version = 2\nkind = "{kind}"')
    with pytest.raises(im.InputError, match=r"a\.toml comes from a newer"):
        resolve_settings(path, *SETTINGS.values())


@pytest.mark.parametrize("name", IMAGES)
def test_an_image(saved, name):
    image = im.read_image(saved / name)
    assert_array_equal(image.data, np.arange(24, dtype=np.uint8).reshape(3, 4, 2), strict=True)
    assert_array_equal(image.affine, [[0, 2, 5], [-3, 0, 7], [0, 0, 1]])
    assert (image.unit, image.channel_names) == ("nm", ("a", "b"))
    assert (image.channel_axis, image.series_axis) == (-1, None)


@pytest.mark.parametrize("name", [*IMAGES, "image.jpg"])
def test_a_newer_image_is_refused(tmp_path, monkeypatch, name):
    with monkeypatch.context() as future:
        future.setattr(note, "_VERSION", 2)
        im.write_image(tmp_path / name, np.eye(5, dtype=np.uint8))
    with pytest.raises(im.InputError, match=f"{name} comes from a newer"):
        im.read_image(tmp_path / name)
