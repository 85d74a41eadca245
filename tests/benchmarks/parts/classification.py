"""The experiments of the fuzzy region HMM paper, with our other methods and the peers beside it."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import ndimage as ndi

import napari_intermodal as im

from .. import measures, ours, peers
from ..meter import Meter, in_new_process
from ..public import brainweb_fractions, pixels
from ..table import table

CLASSIFIERS = ours.CLASSIFIERS | peers.CLASSIFIERS
WHITE = 2
NOISE = 7.5  # 5% of the white matter's brightness


class Scan(NamedTuple):
    name: str
    values: np.ndarray
    mask: np.ndarray
    truth: np.ndarray  # (3, ...) fractions, at every `step`-th voxel
    step: int = 1


def clean_scan(data, shape=(64, 80, 64)):
    """BrainWeb's, or else a generated one of that shape."""
    if not data:
        values, truth = (image.data for image in im.samples.tissue_scan(shape, noise=0, shading=0))
        mask = ndi.binary_fill_holes(ndi.binary_dilation(truth[0] < 1, iterations=3))
        return Scan("phantom", values, mask, truth * mask)
    values, truth = pixels(data, "brainweb/t1-clean-1mm.nii.gz").astype(np.float32), brainweb_fractions(data)
    mask = truth.any(0).repeat(2, 0).repeat(2, 1).repeat(2, 2)[tuple(map(slice, values.shape))]
    return Scan("brainweb", values, mask, truth, step=2)


def noisy(scan, rng):
    return scan._replace(name=f"{scan.name}-noise", values=rng.normal(scan.values, NOISE).astype(np.float32))


def _blurred(values, sigma):
    return ndi.gaussian_filter(values, sigma, radius=3)  # the paper's kernel is 7 voxels wide


def _scans(run):
    """The smallest comes first, for a quick run."""
    clean = clean_scan(run.data)
    if run.data:
        shaded = pixels(run.data, "brainweb/t1-noisy-2mm.nii.gz").astype(np.float32)
        yield Scan("brainweb-shaded-2mm", shaded, clean.truth.any(0), clean.truth)
    yield clean
    yield noisy(clean, run.rng("scan"))
    for sigma in (1, 2):
        yield clean._replace(name=f"{clean.name}-blur-{sigma}", values=_blurred(clean.values, sigma))


def fractions(run):
    """The fuzzy region HMM paper's Table 1: errors of the tissue fractions."""
    names, scans = run.among(CLASSIFIERS), run.some(_scans(run))
    scores = {
        scan.name: {name: run.once(name, f"fractions/{scan.name}", _score, name, scan) for name in names}
        for scan in scans
    }
    for title, cell in {
        "Mean square error of grey / white matter": "{errors[1]:.4f} / {errors[2]:.4f}",
        "The same against each voxel's main tissue": "{crisp[1]:.4f} / {crisp[2]:.4f}",
        "The worst error of a tissue's volume": "{volume:.1%}",
        "Seconds, and peak GB": "{seconds:.1f}, {peak:.2f}",
    }.items():
        rows = ({"Scan": scan} | {n: cell.format(**row[n]) for n in names} for scan, row in scores.items())
        yield table(title, rows)


def _score(name, scan):
    _compile(name)
    return in_new_process(_measure, name, scan)


@cache
def _compile(name):
    """Ours keep their kernels on disk, where a new process finds them."""
    if name not in peers.NAMES:
        _warm_up(name)


def _warm_up(name):
    small = noisy(clean_scan(None, (24, 24, 24)), np.random.default_rng(0))
    CLASSIFIERS[name](small.values, small.mask)


def _measure(name, scan):
    _warm_up(name)
    with Meter() as meter:
        found = CLASSIFIERS[name](scan.values, scan.mask)
    inside = scan.truth.any(0)
    found = found[:, :: scan.step, :: scan.step, :: scan.step] * inside
    errors, volume = measures.fraction_errors(found, scan.truth)
    crisp, _ = measures.fraction_errors(found, [inside & (scan.truth.argmax(0) == k) for k in range(3)])
    return {"errors": errors, "crisp": crisp, "volume": volume, "seconds": meter.seconds, "peak": meter.peak}


def blur(run):
    """Its Table 3: how far the white matter of one scan moves under blur."""
    if run.data:
        name, values = "real", pixels(run.data, "mri/real-t1.nii.gz").astype(np.float32)
        mask, fast = values > 0, pixels(run.data, "mri/fast-wm.nii.gz")
    else:
        name, values, mask, *_ = noisy(clean_scan(None), run.rng("scan"))
        fast = None
    rows = (
        {"Method": method} | run.once(method, f"blur/{name}", _moves, CLASSIFIERS[method], values, mask, fast)
        for method in run.among([*ours.CLASSIFIERS, "atropos"])
    )
    yield table("Mean square change of the white matter's memberships, and of its share in points", rows)


def _moves(classify, values, mask, fast):
    sharp = classify(values, mask)[WHITE]
    row = {"Share": f"{sharp[mask].mean():.1%}"}
    for sigma in (1, 2):
        moved = classify(_blurred(values, sigma), mask)[WHITE] - sharp
        row[f"Blur {sigma}"] = f"{np.mean(moved**2):.4f}, {100 * moved[mask].mean():+.1f}"
    if fast is not None:
        row["Dice with FAST"] = measures.dice(
            *((white > white.max() / 2).astype(int) for white in (sharp, fast))
        )
    return row
