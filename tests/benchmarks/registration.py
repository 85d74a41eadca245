"""Time, memory and accuracy of registration, on generated images.

    python tests/benchmarks/registration.py [stages] [scaling] [startup] [training] [drift]

stages    Where the time goes on a 512 x 512 pair, and how busy the cores are.
scaling   Time and peak memory from 512^2 to 4096^2 and from 64^3 to 256^3, every pixel used.
startup   The import, and the first result with an empty and with a filled cache of kernels.
training  One iteration of the HMM's fast training and of Baum-Welch.
drift     A known drift over 20 noisy, bleaching frames; pystackreg runs too where it is installed.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from importlib.util import find_spec
from itertools import pairwise
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from scipy import ndimage as ndi

import napari_intermodal as im

sys.path.insert(0, str(Path(__file__).parents[1]))
from known_warps import KnownPair, known_pair, tissue, waves


def timed(work):
    start = time.perf_counter()
    return work(), time.perf_counter() - start


def stages():
    pair = known_pair((512, 512), rms=8, scale=40, grain=5)

    def run():
        marks, busy = [], time.process_time()
        result = im.register(
            pair.source, pair.target, progress=lambda s, _: marks.append((s, time.perf_counter()))
        )
        result.transform.warp(pair.source)
        spent = Counter()
        for (step, start), (_, stop) in pairwise([*marks, ("", time.perf_counter())]):
            spent["Reading" if "Reading" in step else "Warping" if step == "Done" else step] += stop - start
        return spent, time.process_time() - busy

    spent, busy = sorted((run() for _ in range(6)), key=lambda each: each[0].total())[2]
    for step, seconds in spent.items():
        print(f"{step:28}{1e3 * seconds:5.0f} ms")
    print(f"{'All':28}{1e3 * spent.total():5.0f} ms, on {busy / spent.total():.1f} cores")


def large_pair(shape):
    """Like `known_pair`, in float32 and with the field drawn small, so that making it costs little."""
    small = [n // 8 for n in shape]
    truth = np.array([ndi.zoom(u, 8, order=1, output="f4") for u in waves(small, 0, 4, 5)])
    truth += np.indices(shape, "f4")
    kinds = ndi.zoom(tissue([n // 2 for n in shape], 0, 2).astype("u1"), 2, order=0)
    source, other = (np.array(levels, "f4")[kinds] for levels in ([1, 4, 7, 9], [6, 9, 1, 4]))
    noise = np.random.default_rng(0).standard_normal((2, *shape), "f4")
    return KnownPair(source + noise[0], ndi.map_coordinates(other, truth, order=1) + noise[1], truth)


def measure_size(folder):
    source, target = (np.load(Path(folder, f"{name}.npy")) for name in ("source", "target"))
    im.register(*(a[(slice(48),) * a.ndim] for a in (source, target))).transform.warp(source[..., :48])
    settings = {"max_megapixels": 20}

    def work():
        transform = im.register(source, target, settings=settings).transform
        np.asarray(transform.warp(source))
        return transform

    transform, seconds = timed(work)
    peak = next(line for line in Path("/proc/self/status").read_text().splitlines() if "VmHWM" in line)
    return transform, seconds, int(peak.split()[1]) / 1e6


def scaling():
    for shape in [(n,) * 2 for n in (512, 1024, 2048, 4096)] + [(n,) * 3 for n in (64, 128, 256)]:
        pair = large_pair(shape)
        with tempfile.TemporaryDirectory() as folder:
            np.save(Path(folder, "source.npy"), pair.source)
            np.save(Path(folder, "target.npy"), pair.target)
            with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
                transform, seconds, peak = fresh.submit(measure_size, folder).result()
        print(
            f"{shape!s:18}{seconds:6.2f} s {peak:5.2f} GB  error {np.median(pair.errors(transform)):.2f} px"
        )


def startup():
    script = """
import time; start = time.perf_counter()
import napari_intermodal as im; imported = time.perf_counter() - start
import numpy as np; source, target = np.load("pair.npy")
im.register(source, target).transform.warp(source)
print(f"import {imported:.2f} s, first result {time.perf_counter() - start:.1f} s")
"""
    pair = known_pair((512, 512), rms=8, scale=40, grain=5)
    with tempfile.TemporaryDirectory() as folder:
        np.save(Path(folder, "pair.npy"), np.array([pair.source, pair.target], "f4"))
        for cache in ("empty", "filled"):
            print(f"{cache} cache:", end=" ", flush=True)
            subprocess.run(
                [sys.executable, "-c", script], cwd=folder, env=os.environ | {"NUMBA_CACHE_DIR": folder}
            )


def training():
    pair = known_pair((256, 256), rms=2, scale=25, grain=4)
    for name, form in {"blocks": {}, "a node a pixel": {"block": 1, "subpixel": False}}.items():
        for kind in ("fast", "baum-welch"):

            def seconds(iterations, settings=form | {"training": kind, "levels": 1, "search": False}):
                settings = im.HmmSettings(iterations=iterations, **settings)
                return min(
                    timed(lambda: im.register(pair.source, pair.target, settings=settings))[1] for _ in "ab"
                )

            print(f"{name}, {kind}: {1e3 * (seconds(5) - seconds(1)) / 4:.0f} ms an iteration")


def drift():
    rng = np.random.default_rng(0)
    scene = ndi.gaussian_filter(tissue((316, 316), 0) / 3, 1)
    truth = np.cumsum(np.r_[[[0, 0]], rng.normal(0.5, 0.8, (19, 2))], axis=0)
    stack = rng.normal(
        [0.93**t * ndi.shift(scene, step)[30:-30, 30:-30] for t, step in enumerate(truth)], 0.1
    )
    im.register_stack(stack[:2])
    runs = {
        f"ours, {to}": lambda to=to: im.register_stack(stack, reference=to).drift
        for to in ("previous", "first", "mean")
    }
    if find_spec("pystackreg"):
        from pystackreg import StackReg

        def peer(to):
            matrices = StackReg(StackReg.RIGID_BODY).register_stack(stack, reference=to)
            return (matrices @ [127.5, 127.5, 1])[:, 1::-1] - 127.5

        runs |= {f"pystackreg, {to}": lambda to=to: peer(to) for to in ("previous", "first")}
    for name, run in runs.items():
        found, seconds = timed(run)
        errors = np.linalg.norm(found - truth, axis=1)
        print(f"{name:22} last frame {errors[-1]:.2f} px, worst {errors.max():.2f} px, {seconds:.1f} s")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (stages, scaling, startup, training, drift)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="+", choices=parts)
    for name in parser.parse_args().parts:
        parts[name]()
