"""A stack's drift."""

import numpy as np
from known_warps import tissue
from scipy import ndimage as ndi

import napari_intermodal as im

from .. import peers
from ..meter import Meter
from ..table import table

ALIGNERS = {
    "affine": lambda stack, reference: im.register_stack(stack, reference=reference).drift,
    "pystackreg": peers.stackreg,
}


def drift(run):
    """A known drift over 20 noisy, bleaching frames, beside pystackreg."""
    rng = run.rng("drift")
    scene = ndi.gaussian_filter(tissue((316, 316), run.seed) / 3, 1)
    truth = np.cumsum([[0, 0], *rng.normal(0.5, 0.8, (19, 2))], axis=0)
    frames = [0.93**t * ndi.shift(scene, step)[30:-30, 30:-30] for t, step in enumerate(truth)]
    stack = rng.normal(frames, 0.1)
    rows = (
        {"Reference": reference, "Method": name}
        | run.once(name, f"drift/{reference}", _score, ALIGNERS[name], stack, reference, truth)
        for reference in run.some(["previous", "first", "mean"])
        for name in run.among(ALIGNERS)
    )
    yield table("Error in pixels of the drift since the first frame", rows)


def _score(align, stack, reference, truth):
    align(stack[:2], reference)  # warms up
    with Meter() as meter:
        found = align(stack, reference)
    errors = np.linalg.norm(found - found[0] - truth, axis=1)
    return {"Last frame": errors[-1], "Worst frame": errors.max(), "Seconds": meter.seconds}
