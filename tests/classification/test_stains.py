"""Without examples: stains, backgrounds of two shades, merged classes, and classes that are not real."""

import numpy as np
import pytest
from scipy import ndimage as ndi

import napari_intermodal as im

HAEMATOXYLIN, EOSIN = np.array([[1.3, 1.5, 0.6], [0.15, 0.9, 0.35]])  # optical densities of red, green, blue


def field(seed, sigma, shape=(128, 128)):
    smooth = ndi.gaussian_filter(np.random.default_rng(seed).normal(size=shape), sigma)
    return smooth / smooth.std()


def bright_field(density):
    light = np.random.default_rng(0).normal(240 * np.exp(-density), 1.5)
    return im.Image(light.clip(0, 255).astype(np.float32), channel_axis=-1)


def dice(found, truth):
    return 2 * np.sum(found & truth) / (found.sum() + truth.sum())


@pytest.fixture(scope="module")
def section():
    """Nuclei in pink tissue that has wide gaps, and where they are."""
    tissue = field(1, 6) > -0.3
    nuclei = tissue & (field(2, 3) > 1.1)
    uptake = 1 + 0.12 * field(3, 1)[..., None]
    return bright_field(uptake * np.where(nuclei[..., None], HAEMATOXYLIN, tissue[..., None] * EOSIN)), nuclei


def test_a_stain_mixes_in_optical_density():
    fraction = ndi.gaussian_filter((field(1, 8) > 0.3).astype(float), 1.5)
    image, mixed = bright_field(fraction[..., None] * HAEMATOXYLIN), abs(fraction - 0.5) < 0.4
    dense, linear = (im.classify(image, 2, settings={"blur": 0, "density": x}) for x in (None, False))
    assert dense.settings.density
    assert abs(dense.memberships[0] - fraction)[mixed].mean() < 0.04
    assert abs(linear.memberships[0] - fraction)[mixed].mean() > 0.1
    np.testing.assert_allclose(dense.means, [240 * np.exp(-HAEMATOXYLIN), [240] * 3], rtol=0.05)


def test_fluorescence_is_not_taken_for_a_stain():
    glow = np.random.default_rng(0).normal(10 + (field(1, 4) > 1)[..., None] * [200, 150, 90], 2)
    assert im.classify(im.Image(glow, channel_axis=-1), 2).settings.density is False


def test_tissue_and_glass_are_one_background_also_in_the_saved_model(section, tmp_path):
    image, nuclei = section
    result = im.classify(image, 2)
    assert result.settings.backgrounds == 2
    assert dice(result.labels == 1, nuclei) > 0.9
    assert dice(im.classify(image, 2, settings="plain").labels == 1, nuclei) < 0.5
    result.model.save(tmp_path / "stains.npz")
    assert dice(im.classify(image, model=tmp_path / "stains.npz").labels == 1, nuclei) > 0.9


def test_the_darkest_shades_can_be_made_one_background(plate):
    result = im.classify(plate[0], 2, settings={"backgrounds": 2})
    assert np.mean((result.memberships[1] - plate[1][2]) ** 2) < 0.002


def test_merged_classes_add_up_and_their_model_merges_the_next_image(plate, method, tmp_path):
    three = im.classify(plate[0], 3, method=method)
    two = three.merged([[2, 0], [1]])
    expected = [three.memberships[[0, 2]].sum(0), three.memberships[1]]
    np.testing.assert_allclose(two.memberships, expected, atol=1e-6)
    assert two.model.colours == (three.model.colours[2], three.model.colours[1])
    assert two.means[0, 0] == pytest.approx(np.average(plate[0], weights=expected[0]), rel=0.05)
    two.model.save(tmp_path / "two.npz")
    again = im.classify(plate[0], method=method, model=tmp_path / "two.npz")
    assert np.mean(again.labels == two.labels) > 0.98


def test_groups_and_names_that_do_not_suit_are_refused(plate):
    result = im.classify(plate[0], 3)
    for groups in ([[0, 1]], [[0, 1], [1, 2]], [[1, 2], [3]], [[0, 1, 2], []], [[0.5, 1], [2]], 2):
        with pytest.raises(im.InputError, match="Name each class from 0 to 2 once"):
            result.merged(groups)
    for names, colours in ("abc", None), (["a", "b"], None), (["a", " ", "c"], None), (None, ["red"] * 3):
        with pytest.raises(im.InputError, match="for each of the 3 classes"):
            result.model.named(names, colours)


def test_a_split_of_one_peak_is_called_arbitrary_until_it_is_merged():
    image = 100 + 10 * field(1, 4)
    image[:, 100:] += 150
    result = im.classify(image, 3)
    assert result.warnings[0].startswith("Classes 1 and 2 can hardly be told apart")
    assert "paint examples" in result.warnings[0]
    assert result.merged([[0, 1], [2]]).warnings == []


def test_speckle_is_named_but_small_clear_spots_are_not():
    (warning,) = (text for text in im.classify(field(1, 0.7), 2).warnings if "speckled" in text)
    assert "paint examples" in warning
    spots = np.random.default_rng(0).normal(100 * (field(1, 1.2) > 1.5), 2)
    assert im.classify(spots, 2).warnings == []
