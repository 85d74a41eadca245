"""The suites of registration cases. Each is a generator that takes the data folder and a random generator."""

import json
from collections.abc import Callable
from itertools import combinations, islice
from typing import NamedTuple

import numpy as np
from known_warps import turn
from scipy import ndimage as ndi
from skimage import draw, transform

import napari_intermodal as im

from .cases import Case, mapped_case, random_mapping, through
from .public import brainweb_fractions, pixels

T2_LEVELS = (230, 125, 85)  # of fluid, grey and white matter, in the order opposite to a T1's


def _seed(rng):
    return int(rng.integers(2**31))


def _noisy(image, sigma, rng):
    return rng.normal(image, sigma).astype(np.float32)


def cells(_, rng):
    """The turbo HMM paper's recipe. Unlike `samples.ellipses` it keeps each cell whole, for Dice."""
    for number in range(10):
        objects, count = np.zeros((256, 256), np.int32), 0
        while count < 100:
            cell = draw.ellipse(
                *rng.uniform(8, 248, 2), *rng.uniform(4, 11, 2), (256, 256), rng.uniform(0, 3)
            )
            if not objects[cell].any():
                objects[cell] = count = count + 1
        kinds = np.where(objects, rng.integers(1, 4, 101)[objects], 0)
        mapping = random_mapping(objects.shape, _seed(rng), rms=7, scale=20)
        moved = through(mapping, kinds, 0)
        source = _noisy(np.take([0.1, 0.4, 0.65, 0.9], kinds), 0.12, rng)
        target = _noisy(np.take([0.45, 0.9, 0.15, 0.68], moved), 0.12, rng)
        yield mapped_case(f"cells-{number}", source, target, mapping, moved > 0, objects)


def stained(_, rng):
    for number in range(3):
        source, target, truth = im.samples.stained_section(seed=_seed(rng))
        mapping = np.moveaxis(truth.target_to_source(target.grid.points()), -1, 0)
        yield mapped_case(f"stained-{number}", source.data, target.data, mapping)


def phantom(_, rng):
    scan, fractions = im.samples.tissue_scan((56, 64, 60), seed=_seed(rng))
    yield _against_t2("phantom", scan.data, fractions.data, fractions.data[0] < 0.5, rng)


def _against_t2(name, t1, fractions, brain, rng):
    mapping = random_mapping(t1.shape, _seed(rng), rms=3, scale=12)
    t2 = _noisy(through(mapping, np.tensordot(T2_LEVELS, fractions, 1)), 6, rng)
    tissues = (fractions.argmax(0) + 1) * brain
    return mapped_case(name, t1, t2, mapping, through(mapping, tissues, 0) > 0, tissues)


def connectome(data, rng):
    """Each profile of a real EM section is one of six kinds, which differ in six blurred light channels."""
    for number in range(6):
        profiles, count = ndi.label(pixels(data, f"em/membranes-{number}.png") > 0)
        kinds = np.where(profiles, rng.integers(1, 7, count + 1)[profiles], 0)
        spectra = rng.uniform(0.1, 0.9, (7, 6))
        spectra[0] = 0.1  # membranes hardly stain
        light = _noisy(ndi.gaussian_filter(spectra[kinds], 2, axes=(0, 1)), 0.08, rng)
        mapping = random_mapping(profiles.shape, _seed(rng), rms=10, scale=40)
        em = through(mapping, pixels(data, f"em/image-{number}.png"))
        yield mapped_case(f"em-{number}", light, em, mapping, objects=profiles)


def histology(data, _):
    """Every two sections of one block, whose files start with the same word."""
    for paths in combinations(sorted((data / "histology").glob("*.jpg")), 2):
        if len({path.stem.split("-")[0] for path in paths}) == 1:
            images = [pixels(path.parent, path.name) for path in paths]
            points = [im.read_points(path.with_suffix(".csv")) for path in paths]
            yield Case("+".join(path.stem for path in paths), *images, *points)


def turned(data, rng):
    for case in islice(histology(data, rng), 0, None, 2):
        linear = turn(rng.uniform(-180, 180), 1.25 ** rng.uniform(-1, 1))
        corners = np.argwhere(np.ones((2, 2))) * case.source.shape[:2] @ linear.T
        matrix = np.vstack([np.c_[linear, -corners.min(0)], [0, 0, 1]])
        to_old = np.linalg.inv(matrix)[[1, 0, 2]][:, [1, 0, 2]]  # scikit-image puts columns first
        shape, glass = np.ceil(np.ptp(corners, axis=0)), np.percentile(case.source, 90)
        source = transform.warp(case.source, to_old, output_shape=shape, cval=glass, preserve_range=True)
        points = case.source_points @ linear.T - corners.min(0)
        yield Case(case.name, source.round().astype(np.uint8), case.target, points, case.target_points)


def shg(data, _):
    """Scored inside the round core, against the affine maps of the data's authors."""
    for name, xy in json.loads((data / "shg-he" / "shg_xy_to_he_xy.json").read_text()).items():
        source, target = (pixels(data, f"shg-he/{kind}/{name}.tif") for kind in ("he", "shg"))
        rows, columns = np.indices(target.shape)
        mapping = np.tensordot(xy, [columns, rows, np.ones_like(rows)], 1)[::-1]
        core = np.hypot(rows - rows.mean(), columns - columns.mean()) < 0.4 * len(target)
        yield mapped_case(name, source, target, mapping, core)


def mri(data, rng):
    t1, density = (pixels(data, f"brainweb/{kind}-slice.png") for kind in ("t1", "pd"))
    for number in range(4):
        mapping = random_mapping(t1.shape, _seed(rng), rms=6, scale=25)
        target = through(mapping, density, 3)
        yield mapped_case(f"slice-{number}", t1, target, mapping, target > density.max() / 4)


def plates(data, rng):
    """A section shows little of the plate's own brightness: mostly dots, at a density for each region."""
    template, annotation = (pixels(data, f"atlas/{name}.ome.tif") for name in ("template", "annotation"))
    for depth in range(40, 101, 15):
        plate, regions = template[depth], np.unique(annotation[depth], return_inverse=True)[1]
        stretch = np.eye(2) + rng.normal(0, 0.05, (2, 2))
        mapping = random_mapping(plate.shape, _seed(rng), rms=6, scale=35, linear=stretch)
        moved = through(mapping, regions, 0)
        dots = rng.poisson(3 * rng.beta(0.8, 3, regions.max() + 1)[moved] * (moved > 0))
        absorbed = ndi.gaussian_filter(0.3 * dots + 0.15 * through(mapping, plate) / plate.max(), 0.7)
        section = _noisy(np.exp(-absorbed), 0.03, rng)
        yield mapped_case(f"plate-{depth}", plate, section, mapping, moved > 0, regions)


def volumes(data, rng):
    """A whole head against a T2-like brain, and real nuclei against a stain that avoids them."""
    t1, fractions = pixels(data, "brainweb/t1-noisy-2mm.nii.gz"), brainweb_fractions(data)
    yield _against_t2("head", t1, fractions, fractions.sum(0) > 0.5, rng)
    nuclei = pixels(data, "stacks/nuclei-zyx.tif")
    mapping = random_mapping(nuclei.shape, _seed(rng), rms=3, scale=20)
    moved = through(mapping, nuclei)
    cytoplasm = rng.poisson(5 + 60 / (1 + (moved / 30) ** 2)).astype(np.float32)
    yield mapped_case("nuclei", nuclei, cytoplasm, mapping, moved > 20)


class Suite(NamedTuple):
    make: Callable
    elastix: str  # the tuned settings of each peer that suit it
    ants: str = "ants-long"
    public: bool = True
    greedy: str | None = None


SUITES = {
    suite.make.__name__: suite
    for suite in (
        Suite(cells, "elastix-16", public=False),
        Suite(stained, "elastix-64", public=False),
        Suite(phantom, "elastix-16", public=False),
        Suite(connectome, "elastix-32"),
        Suite(histology, "elastix-64", greedy="greedy-stains"),
        Suite(turned, "elastix-64", "ants-search", greedy="greedy-stains"),
        Suite(shg, "elastix-affine", greedy="greedy-affine"),
        Suite(mri, "elastix-16", greedy="greedy-nmi"),
        Suite(plates, "elastix-64"),
        Suite(volumes, "elastix-16"),
    )
}
