"""Where our time goes, and how time and memory grow with the image."""

import os
import subprocess
import sys
import time
from collections import Counter
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from known_warps import KnownPair, known_pair, tissue, waves
from scipy import ndimage as ndi

import napari_intermodal as im

from ..meter import Meter, in_new_process
from ..scoring import warm_up
from ..table import table
from .classification import clean_scan, noisy

FIRST_RESULT = """
import time; start = time.perf_counter()
import napari_intermodal as im; print(time.perf_counter() - start)
import numpy as np; source, target = np.load("pair.npy")
im.register(source, target).transform.warp(source); print(time.perf_counter() - start)
"""


def _usual_pair():
    return known_pair((512, 512), rms=8, scale=40, grain=5)


def stages(run):
    """Where the time goes on a 512 x 512 pair."""
    yield table("Milliseconds, in the median of seven runs", [run.once("auto", "stages", _median_stages)])


def _median_stages():
    pair = _usual_pair()
    return sorted((_stages(pair) for _ in range(7)), key=lambda row: row["All"])[3]


def _stages(pair):
    marks, spent = [], Counter()
    with Meter() as meter:
        result = im.register(
            pair.source, pair.target, progress=lambda s, _: marks.append((s, time.perf_counter()))
        )
        result.transform.warp(pair.source)
    for (step, start), (_, stop) in pairwise([*marks, ("", time.perf_counter())]):
        spent["Reading" if "Reading" in step else "Warping" if step == "Done" else step] += 1e3 * (
            stop - start
        )
    return {**spent, "All": 1e3 * meter.seconds, "Busy cores": meter.busy / meter.seconds}


def startup(run):
    """The import and the first result, with an empty and with a filled cache of kernels."""
    yield table("Seconds from the start of a script", run.once("auto", "startup", _startups))


def _startups():
    pair, rows = _usual_pair(), []
    with TemporaryDirectory() as folder:
        np.save(Path(folder, "pair.npy"), np.array([pair.source, pair.target], np.float32))
        environment = os.environ | {"NUMBA_CACHE_DIR": folder}
        for cache in ("Empty", "Filled"):
            printed = subprocess.check_output(
                [sys.executable, "-c", FIRST_RESULT], cwd=folder, env=environment
            )
            imported, done = map(float, printed.split())
            rows.append({"Cache": cache, "Import": imported, "First result": done})
    return rows


def sizes(run):
    """Registration from 512² to 4096² and from 64³ to 256³, with every pixel used."""
    shapes = [(n, n) for n in run.some([512, 1024, 2048, 4096])] + [
        (n,) * 3 for n in run.some([64, 128, 256])
    ]
    rows = ({"Shape": s} | run.once("auto", f"sizes/{len(s)}d-{s[0]}", _register_size, s) for s in shapes)
    yield table("Registration by size", rows)


def _register_size(shape):
    """The pair is like `known_pair`, in float32 and drawn small, so that making it costs little."""
    truth = np.array([ndi.zoom(u, 8, order=1, output="f4") for u in waves([n // 8 for n in shape], 0, 4, 5)])
    truth += np.indices(shape, "f4")
    kinds = ndi.zoom(tissue([n // 2 for n in shape], 0, 2).astype("u1"), 2, order=0)
    source, other = (np.array(levels, "f4")[kinds] for levels in ([1, 4, 7, 9], [6, 9, 1, 4]))
    noise = np.random.default_rng(0).standard_normal((2, *shape), "f4")
    pair = KnownPair(source + noise[0], ndi.map_coordinates(other, truth, order=1) + noise[1], truth)
    warm_up("auto", len(shape))
    transform, meter = in_new_process(_register, pair.source, pair.target)
    return {"Seconds": meter.seconds, "Peak GB": meter.peak, "Error": np.median(pair.errors(transform))}


def _register(source, target):
    warm_up("auto", source.ndim)
    with Meter() as meter:
        transform = im.register(source, target, settings={"max_megapixels": 20}).transform
        np.asarray(transform.warp(source))
    return transform, meter


def scan_sizes(run):
    """Classification of 1, 3 and 10 times the voxels of a 1 mm brain."""
    scan = noisy(clean_scan(run.data, (181, 217, 181)), run.rng("scan"))
    rows = (
        run.once(
            "auto", f"sizes/{scan.name}-{copies}", in_new_process, _classify, scan.values, scan.mask, copies
        )
        for copies in run.some([1, 3, 10])
    )
    yield table("Classification by size", rows)


def _classify(values, mask, copies):
    im.classify(im.samples.tissue_scan((24, 24, 24))[0], 3)  # warms up
    values, mask = (np.tile(array, (copies, 1, 1)) for array in (values, mask))
    reports = [time.perf_counter()]
    with Meter() as meter:
        im.classify(values, 3, mask=mask, progress=lambda *_: reports.append(time.perf_counter()))
    row = {"Million voxels": values.size / 1e6, "Seconds": meter.seconds, "Peak GB": meter.peak}
    return row | {"Longest wait for progress": np.diff(reports).max()}
