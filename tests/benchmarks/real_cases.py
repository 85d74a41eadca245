"""Cases that are real on both sides. Each suite takes the data folder and a random generator."""

from dataclasses import replace
from itertools import permutations

import numpy as np
from known_warps import turn
from scipy import ndimage as ndi

import napari_intermodal as im

from .cases import Case
from .public import pixels
from .suites import shg

SLACK = 6.0  # pixels; the roughest of the published truths is this far off
NO_POINTS = np.empty((0, 3))


def real(data, rng):
    """Of a pair that was published aligned, the source is turned by any angle."""
    for folder in sorted(data.glob("pairs/*/*/")):
        name = f"{folder.parent.name}-{folder.name}"
        source, target = (pixels(folder, next(folder.glob(f"{x}.*")).name) for x in ("source", "target"))
        if (folder / "aligned").exists():
            yield _turned_apart(name, source, target, rng)
        else:
            points = np.loadtxt(folder / "points.csv", delimiter=",", skiprows=1)
            yield Case(name, source, target, *np.hsplit(points, 2), slack=SLACK)


def _turned_apart(name, source, target, rng):
    """Two squares inside the images, so that no padding tells the angle."""
    shape, linear = np.array(source.shape[:2]), turn(rng.uniform(-180, 180))
    side = int(0.88 * shape.min() / np.abs(linear[0]).sum())
    shift = rng.uniform(-0.04, 0.04, 2) * side
    source, source_at = _square(source, side, (shape - 1) / 2 + shift, linear)
    corner = np.rint((shape - side) / 2 - shift).astype(int)
    points = _lattice(side)
    in_target = source_at(points) - corner
    shared = ((in_target > 0) & (in_target < side - 1)).all(1)
    target = target[tuple(slice(first, first + side) for first in corner)]
    return Case(name, source, target, points[shared], in_target[shared], slack=SLACK)


def _square(image, side, centre, linear):
    """A square cut from an image, and the function that takes its points back there."""

    def back(points):
        return centre + (points - (side - 1) / 2) @ linear.T

    at = np.moveaxis(back(np.moveaxis(np.indices((side, side)), 0, -1)), -1, 0)
    planes = np.moveaxis(np.atleast_3d(image), -1, 0)
    cut = np.dstack([ndi.map_coordinates(plane, at, np.float32, mode="nearest") for plane in planes])
    return cut.reshape(side, side, *image.shape[2:]), back


def _lattice(side):
    return np.stack(np.meshgrid(*[np.linspace(0.1, 0.9, 9) * side] * 2), -1).reshape(-1, 2)


def insets(data, rng):
    """A whole H&E section against a second-harmonic field a half and a third as wide."""
    return (_field(case, rng, share) for case in shg(data, rng) for share in (1 / 2, 1 / 3))


def zoomed(data, rng):
    """The field's pixels are three times finer, which nothing states."""
    return (_field(case, rng, 0.45, zoom=3) for case in shg(data, rng))


def mirrored(data, rng):
    return (_field(case, rng, 0.68, hand=-1) for case in shg(data, rng))


def _field(case, rng, share, zoom=1, hand=1):
    """A turned square where the target has the most edges, as a person would choose it."""
    width, grey = share * min(case.shape), case.greys()[1]
    edges = ndi.uniform_filter(ndi.gaussian_gradient_magnitude(grey, 1.5) ** 0.5, int(width))
    margin = int(width / 2**0.5) + 1
    inner = edges[margin:-margin, margin:-margin]
    centre = margin + np.array(np.unravel_index(inner.argmax(), inner.shape))
    side = int(zoom * width)
    field, back = _square(case.target, side, centre, turn(rng.uniform(-180, 180), 1 / zoom) * [1, hand])
    truth = np.linalg.lstsq(np.c_[case.target_points, np.ones(len(case.target_points))], case.source_points)[
        0
    ]
    points = _lattice(side)
    known = {"source_points": back(points) @ truth[:2] + truth[2], "target_points": points}
    return replace(case, name=f"{case.name}-{share:.2f}", target=field, slack=SLACK, **known)


def hearts(data, _):
    """A contracted heart onto the same heart at rest."""
    for path in sorted(data.glob("moving/acdc/*-ed.nii.gz")):
        stems = [f"moving/acdc/{path.name[:3]}-{phase}" for phase in ("es", "ed")]
        yield _labelled(data, f"heart-{path.name[:3]}", stems, [f"{stem}-labels" for stem in stems])


def brains(data, _):
    """Two people's brains, each onto the other, with voxels of about 1.6 mm."""
    for people in permutations((16, 18)):
        stems = ([f"moving/ibsr/{person}-{part}" for person in people] for part in ("t1", "labels"))
        yield _labelled(data, "brain-{}-{}".format(*people), *stems, steps=(2, 1, 2))


def _labelled(data, name, scans, labels, steps=(1, 1, 1)):
    """With the axes in the files' own order, in which a heart's few planes come first."""
    kept, sigmas = tuple(slice(None, None, step) for step in steps), 0.7 * (np.array(steps) - 1)
    scans = [im.read_image(data / f"{stem}.nii.gz") for stem in scans]
    arrays = [ndi.gaussian_filter(np.asarray(scan.data, np.float32).T, sigmas)[kept] for scan in scans]
    objects = tuple(pixels(data, f"{stem}.nii.gz").T[kept].astype(int) for stem in labels)
    return Case(name, *arrays, NO_POINTS, NO_POINTS, objects, spacing=scans[0].grid.spacing[::-1] * steps)


SEARCHES = (real, insets, zoomed, mirrored)
ORGANS = (hearts, brains)
