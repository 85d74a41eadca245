"""Accuracy, time and memory of classification.

    python tests/benchmarks/classification.py [table1] [table3] [scaling] [--data FOLDER]

table1   The paper's Table 1: mean square errors of grey / white matter under blur and noise.
table3   Its Table 3: how far the white matter's memberships and volume fraction move under blur.
scaling  Time, peak memory and the longest wait for a progress report, up to ten times a 1 mm brain.

The scans are generated, unless FOLDER holds the public brainweb/ and mri/. Atropos (antspyx) and DIPY run
too where they are installed.
"""

import argparse
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from importlib.util import find_spec
from multiprocessing import get_context
from pathlib import Path

import nibabel as nib
import numpy as np
from scipy import ndimage as ndi

import napari_intermodal as im
from napari_intermodal.samples.tissues import tissue_scan

BRAIN_SHAPE = (181, 217, 181)


def ours(scan, mask, method):
    return im.classify(scan, 3, mask=mask, method=method).memberships


def atropos(scan, mask):
    import ants

    images = [ants.from_numpy(array.astype(np.float32)) for array in (scan, mask)]
    maps = ants.atropos(*images, i="kmeans[3]", m="[0.1,1x1x1]", c="[5,0]")["probabilityimages"]
    return np.array([image.numpy() for image in maps])


def dipy(scan, mask):
    from dipy.segment.tissue import TissueClassifierHMRF

    *_, maps = TissueClassifierHMRF(verbose=False).classify(scan * mask, 3, 0.1, max_iter=10)
    return maps.transpose(3, 0, 1, 2)


METHODS = {name: partial(ours, method=name) for name in ("auto", "frbhmm", "rbhmm")} | {
    run.__name__: run for run, package in [(atropos, "ants"), (dipy, "dipy")] if find_spec(package)
}


def read(folder, name):
    return nib.load(folder / f"{name}.nii.gz").get_fdata(dtype=np.float32)


def phantom(folder, shape=(90, 108, 90)):
    """A clean scan, its mask, its true fractions, and the step between the voxels where they are known."""
    if folder is None:
        scan, fractions = tissue_scan(shape, noise=0, shading=0)
        mask = ndi.binary_fill_holes(ndi.binary_dilation(fractions.data[0] < 1, iterations=3))
        return scan.data, mask, fractions.data * mask, 1
    fractions = np.array([read(folder, f"brainweb/{tissue}-2mm") for tissue in ("csf", "gm", "wm")]) / 255
    scan = read(folder, "brainweb/t1-clean-1mm")
    mask = fractions.any(0).repeat(2, 0).repeat(2, 1).repeat(2, 2)[tuple(map(slice, scan.shape))]
    return scan, mask, fractions, 2


def smoothed(scan, sigma):
    return ndi.gaussian_filter(scan, sigma, radius=3)  # the paper's kernel is 7 voxels wide


def table1(folder, methods):
    scan, mask, fractions, step = phantom(folder)
    cases = {f"blur {sigma}": smoothed(scan, sigma) for sigma in (0, 1, 2)}
    cases["noise 5%"] = scan + np.random.default_rng(0).normal(0, 7.5, scan.shape).astype(np.float32)
    for case, image in cases.items():
        for name in methods:
            start = time.perf_counter()
            found = METHODS[name](image, mask)[:, ::step, ::step, ::step]
            seconds, (_, grey, white) = (
                time.perf_counter() - start,
                np.mean((found - fractions) ** 2, (1, 2, 3)),
            )
            worst = np.abs(found.sum((1, 2, 3)) / fractions.sum((1, 2, 3)) - 1).max()
            print(f"{case:9} {name:8} {grey:.4f} / {white:.4f}  worst volume {worst:5.1%}  {seconds:5.1f} s")


def table3(folder, methods):
    if folder is None:
        scan, mask = tissue_scan((90, 108, 90))[0].data, phantom(None)[1]
    else:
        scan = read(folder, "mri/real-t1")
        mask = scan > 0
    for name in methods:
        sharp = METHODS[name](scan, mask)[2]
        line = f"{name:8} white matter {sharp[mask].mean():.1%}"
        for sigma in (1, 2):
            moved = METHODS[name](smoothed(scan, sigma), mask)[2] - sharp
            line += f"  blur {sigma}: MSE {np.mean(moved**2):.4f}, {100 * moved[mask].mean():+.1f} points"
        if folder is not None:
            line += f"  against FAST: MSE {np.mean((sharp - read(folder, 'mri/fast-wm'))[mask] ** 2):.4f}"
        print(line)


def measure(path, copies, method):
    """In a process of its own: the seconds, the peak GB with the input, and the longest silence."""
    im.classify(tissue_scan((40, 40))[0], 3, method=method)  # loads the kernels
    scan, mask = (np.tile(array, (copies, 1, 1)) for array in np.load(path).values())
    times = [time.perf_counter()]
    im.classify(scan, 3, mask=mask, method=method, progress=lambda *_: times.append(time.perf_counter()))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return times[-1] - times[0], peak / 1e9, np.diff(times).max()


def scaling(folder, methods):
    scan, mask, *_ = phantom(folder, BRAIN_SHAPE)
    noisy = scan + np.random.default_rng(0).normal(0, 7.5, scan.shape).astype(np.float32)
    with tempfile.TemporaryDirectory() as scratch:
        np.savez(path := Path(scratch) / "scan.npz", noisy, mask)
        for method in (name for name in methods if isinstance(METHODS[name], partial)):
            for copies in (1, 3, 10):
                with ProcessPoolExecutor(1, get_context("spawn")) as pool:
                    seconds, peak, wait = pool.submit(measure, path, copies, method).result()
                voxels = copies * scan.size / 1e6
                print(f"{method:8} {voxels:3.0f} M voxels {seconds:6.1f} s {peak:5.2f} GB  wait {wait:.1f} s")


def main():
    parts = {part.__name__: part for part in (table1, table3, scaling)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    parser.add_argument("--data", type=Path, metavar="FOLDER")
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"there is no part {unknown.pop()!r}; choose from {', '.join(parts)}")
    for name in options.parts or parts:
        print(f"# {name}")
        parts[name](options.data, options.methods)


if __name__ == "__main__":
    main()
