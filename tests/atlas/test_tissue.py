"""The tissue is found among what else a slide shows, and a mask outlines it where the stain does not."""

import numpy as np
import pytest
from scipy import ndimage

import napari_intermodal as im
from napari_intermodal.atlas.tissue.specimen import read_specimen
from napari_intermodal.runtime.progress import SILENT

GLASS = 238


def overlap(outline, truth):
    """Intersection over union, on the truth's pixels."""
    at = outline.grid.to_index(np.moveaxis(np.indices(truth.shape), 0, -1))
    found = ndimage.map_coordinates(np.asarray(outline, float), np.moveaxis(at, -1, 0), order=0) > 0.5
    return (found & truth).sum() / (found | truth).sum()


def tissue_of(pixels):
    image = im.Image(pixels, channel_axis=-1 if pixels.ndim == 3 else None)
    (specimen,) = read_specimen(image, None, "section", SILENT)
    return im.Image(specimen.tissue, affine=specimen.grid.affine)


def distances(centre):
    return np.hypot(*(np.indices((360, 360)) - np.reshape(centre, (2, 1, 1))))


@pytest.fixture
def slide(upright):
    """The section on more glass, and where its tissue is."""
    colours = np.pad(upright.image.data, [(60, 60), (60, 60), (0, 0)], constant_values=GLASS)
    return colours, ndimage.binary_fill_holes(np.pad(upright.labels.data > 0, 60))


@pytest.mark.parametrize("intruder", ["ragged padding", "round field", "bubble", "neighbour"])
def test_what_is_not_tissue_is_left_out(slide, intruder):
    colours, truth = slide
    if intruder == "ragged padding":
        colours[:30] = colours[-30:] = colours[:, :25] = colours[:, -25:] = 0
        colours[:70, :110] = colours[-65:, -100:] = 0
    elif intruder == "round field":
        colours[distances((180, 180)) > 175] = 0
    elif intruder == "bubble":
        colours[np.abs(distances((50, 70)) - 35) < 2] = 60
    else:
        colours[distances((430, 180)) < 105] = colours[180, 120]
    assert overlap(tissue_of(colours), truth) > 0.92


@pytest.mark.parametrize("share", [0.02, 0.3])
def test_a_mask_of_cells_gets_an_outline_around_them(slide, share):
    _, truth = slide
    cells = truth & (np.random.default_rng(0).random(truth.shape) < share)
    assert overlap(tissue_of(255 * cells.astype(np.uint8)), truth) > 0.85


def test_a_mask_along_the_outline_serves_a_stain_of_deep_structures(flat, upright):
    ids = upright.labels.data
    glass = np.random.default_rng(0).normal(GLASS, 4, upright.image.data.shape).astype(np.uint8)
    sparse = np.where((ids > 30)[..., None], upright.image.data, glass)
    found = im.segment_with_atlas(sparse, flat, mask=ids > 0, method="affine")
    assert overlap(found.outline, ids > 0) > 0.95
    assert (found.labels.data == ids)[ids > 0].mean() > 0.8


@pytest.mark.parametrize("shape", ["box", "halo"])
def test_a_loose_mask_is_not_taken_for_the_outline(flat, slide, shape):
    colours, truth = slide
    mask = ndimage.distance_transform_edt(~truth) < 25
    if shape == "box":
        mask[ndimage.find_objects(mask.astype(int))[0]] = True
    found = im.segment_with_atlas(colours, flat, mask=mask, method="affine")
    assert overlap(found.outline, truth) > 0.92
