"""Memberships against known fractions."""

import nibabel as nib
import numpy as np
import pytest
from scipy import ndimage as ndi

import napari_intermodal as im
from napari_intermodal.samples.tissues import MEANS, tissue_scan

SMALL = (36, 48, 44)


def error(result, fractions):
    return np.mean((result.memberships - np.asarray(fractions)) ** 2)


def noise(sigma, shape):
    return np.random.default_rng(1).normal(0, sigma, shape)


@pytest.mark.parametrize(("shape", "spacing"), [((150, 170), 1), (SMALL, 1), ((16, 70, 64), (4, 1, 1))])
def test_unmixing_gives_the_fractions_and_their_volumes(shape, spacing):
    scan, fractions = tissue_scan(shape, spacing=spacing, seed=3)
    result = im.classify(scan, 3)
    assert error(result, fractions) < 0.003
    true_volumes = fractions.data.reshape(3, -1).sum(1) * np.prod(scan.spacing)
    np.testing.assert_allclose(result.volumes["volume"], true_volumes, rtol=0.03)
    assert result.warnings == []


def test_where_the_darkest_meets_the_brightest_the_middle_class_is_not_made_up():
    scan, fractions = tissue_scan((150, 170), noise=0, shading=0)
    fluid, grey, white = fractions.data
    direct = (fluid > 0) & (white > 0) & ~ndi.binary_dilation(grey > 0, iterations=4)
    result = im.classify(scan, 3)
    assert direct.sum() > 50
    assert result.memberships[1][direct].mean() < 0.02
    np.testing.assert_allclose(result.means[:, 0], MEANS, atol=0.1)


@pytest.mark.parametrize("blur", [0, 1, 2])
def test_unmixing_beats_class_probabilities(blur):
    scan, fractions = tissue_scan((150, 170), noise=0.5, shading=0)
    blurred = ndi.gaussian_filter(scan.data, blur)
    auto, *others = (error(im.classify(blurred, 3, method=m), fractions) for m in ("auto", "frbhmm", "rbhmm"))
    assert auto < 0.5 * min(others)


def test_hard_classes_put_a_sharp_border_on_the_right_pixel():
    truth = ndi.gaussian_filter(noise(1, (100, 100)), 2.5) > 0.08
    result = im.classify(100 * truth + noise(3, truth.shape), 2, method="rbhmm")
    assert np.mean((result.labels == 2) != truth) < 0.002


@pytest.mark.parametrize("blur", [0, 1, 2])
def test_as_published_the_fuzzy_model_beats_the_discrete_one_on_brainweb(public_data, blur):
    def slab(name, planes):
        return np.asarray(nib.load(public_data / f"brainweb/{name}.nii.gz").dataobj[planes], float)

    truth = np.stack([slab(f"{name}-2mm", slice(30, 38)) for name in ("csf", "gm", "wm")]) / 255
    scan, inside = ndi.gaussian_filter(slab("t1-clean-1mm", slice(60, 76)), blur), truth.sum(0) > 0
    mask = inside[np.ix_(*(np.arange(n) // 2 for n in scan.shape))]
    methods = "frbhmm", "rbhmm"
    found = (im.classify(scan, 3, mask=mask, method=m, settings="paper").memberships for m in methods)
    fuzzy, discrete = (np.mean((memberships[:, ::2, ::2, ::2] - truth) ** 2) for memberships in found)
    assert fuzzy < 0.8 * discrete


@pytest.mark.parametrize("kind", ["gain", "glow"])
def test_strong_shading_is_corrected_unless_turned_off(kind):
    scan, fractions = tissue_scan((150, 170), shading=0.4 * (kind == "gain"))
    shaded = scan.data + np.linspace(0, 80, 170) * (kind == "glow")
    assert error(im.classify(shaded, 3), fractions) < 0.002
    assert error(im.classify(shaded, 3, settings={"shading": False}), fractions) > 0.01


def test_noise_is_measured_and_smoothed_away():
    scan, fractions = tissue_scan(SMALL, noise=15, shading=0)
    result = im.classify(scan, 3)
    span = np.ptp(np.percentile(scan.data, [0.1, 99.9]))
    assert result.settings.noise / 100 * span == pytest.approx(15, rel=0.1)
    np.testing.assert_allclose(result.spreads, 15, rtol=0.15)
    assert error(result, fractions) < 0.6 * error(im.classify(scan, 3, settings="plain"), fractions)


def test_blur_is_measured_and_undone():
    scan, fractions = tissue_scan((150, 170), noise=0, shading=0)
    blurred = ndi.gaussian_filter(scan.data, 1.5)
    result = im.classify(blurred, 3)
    assert result.settings.blur == pytest.approx(1.5, rel=0.15)
    assert error(result, fractions) < 0.6 * error(im.classify(blurred, 3, settings={"blur": 0}), fractions)
    assert im.classify(scan, 3).settings.blur == 0


def test_many_channels_tell_apart_what_no_single_one_does(plate, method):
    _, fractions = plate
    colours = np.array([[10, 10, 0, 50] * 3, [10, 90, 0, 50] * 3, [90, 90, 0, 50] * 3])
    channels = np.tensordot(colours.T, fractions, 1)
    result = im.classify(im.Image(channels + noise(8, channels.shape), channel_axis=0), 3, method=method)
    assert error(result, fractions) < (0.001 if method == "auto" else 0.015)
    np.testing.assert_allclose(result.means, colours, atol=6)


def test_a_few_spots_get_a_class_of_their_own(method):
    spots = np.zeros((200, 200))
    spots[20:26, 30:36] = spots[120:126, 150:156] = 1
    result = im.classify(20 + 100 * spots + noise(10, spots.shape), 2, method=method)
    assert result.volumes["volume"][1] == pytest.approx(72, rel=0.2)


def test_the_papers_four_classes_include_the_background(plate, method):
    scan, fractions = plate
    padded = np.pad(scan, 40)
    result = im.classify(padded, 4, method=method)
    assert result.memberships[0][padded == 0].mean() > 0.99
    assert np.mean((result.memberships[1:, 40:-40, 40:-40] - fractions) ** 2) < 0.015


def test_lesions_do_not_upset_the_rest(plate, method):
    scan, fractions = plate
    seeds = (fractions[2] == 1) & (noise(1, scan.shape) > 2.5)
    lesions = ndi.binary_dilation(seeds, iterations=3) & (fractions[2] == 1)
    healthy, ill = (im.classify(x, 3, method=method) for x in (scan, scan - 65 * lesions))
    away = ~ndi.binary_dilation(lesions, iterations=3)
    assert lesions.sum() > 0.05 * fractions[2].sum()
    assert np.abs(healthy.memberships - ill.memberships)[:, away].mean() < 0.01


def test_a_noisy_shaded_brainweb_scan(public_data):
    names = ("t1-noisy", "csf", "gm", "wm")
    scan, *truth = (nib.load(public_data / f"brainweb/{name}-2mm.nii.gz").get_fdata() for name in names)
    result = im.classify(scan, 3, mask=sum(truth) > 0)
    _, grey, white = np.mean((result.memberships - np.divide(truth, 255)) ** 2, axis=(1, 2, 3))
    assert grey < 0.008
    assert white < 0.005


def test_the_white_matter_of_a_real_scan_agrees_with_fast(public_data):
    scan, fast = (nib.load(public_data / f"mri/{name}.nii.gz").get_fdata() for name in ("real-t1", "fast-wm"))
    white = im.classify(scan, 3, mask=scan > 0).memberships[2]
    assert np.mean((white - fast)[scan > 0] ** 2) < 0.02


def spots(*heights):
    image = 100 + noise(5, (512, 512))
    for turn, height in enumerate(heights, 1):
        image[100 * turn : 100 * turn + 8, 200:208] += height - 100
    return image


@pytest.mark.parametrize("heights", [(3100,), (1500, 3000)])
def test_a_few_bright_spots_on_noise_keep_their_brightness_and_size(heights):
    result = im.classify(spots(*heights), len(heights) + 1)
    np.testing.assert_allclose(result.means[:, 0], [100, *heights], rtol=0.02)
    np.testing.assert_allclose(result.volumes["volume"][1:], 64, rtol=0.05)
    assert result.warnings == []


def test_a_speck_far_brighter_than_the_tissue_is_cut_off_with_a_warning():
    image = spots(60_000)
    image[:, 256:] += 100
    assert any("cut off" in warning for warning in im.classify(image, 3).warnings)
