"""Our methods, through the public API. Like a peer, each times its work with the warped image included."""

from dataclasses import replace
from functools import partial

import numpy as np

import napari_intermodal as im

from .cases import Answer


def images(case):
    spacing = [1] * case.ndim if case.spacing is None else case.spacing
    return [
        im.Image(array, spacing=spacing, channel_axis=-1 if array.ndim > case.ndim else None)
        for array in (case.source, case.target)
    ]


def register(case, meter, method="auto", **settings):
    source, target = images(case)
    with meter:
        result = im.register(source, target, method=method, settings=settings)
        np.asarray(result.transform.warp(source))
    mapping = np.moveaxis(
        source.grid.to_index(result.transform.target_to_source(target.grid.points())), -1, 0
    )
    scale = abs(np.linalg.det(result.transform.matrix)) ** (1 / case.ndim)
    radii = None if result.uncertainty is None else scale * np.asarray(result.uncertainty)
    return Answer(mapping, radii, result.trusted)


def register_greys(case, meter):
    """The default method on what the peers see."""
    source, target = case.greys()
    return register(replace(case, source=source, target=target), meter)


REGISTRATIONS = {
    "auto": register,
    "auto-grey": register_greys,
    "affine": partial(register, method="affine"),
    "hmm": partial(register, method="hmm"),
    "hmm-paper": partial(register, method="hmm", **im.HmmSettings.presets["paper"]),
    "patches": partial(register, method="patches"),
    "patches-paper": partial(register, method="patches", **im.PatchSettings.presets["paper"]),
}


def classify(scan, mask, method):
    return im.classify(scan, 3, mask=mask, method=method).memberships


CLASSIFIERS = {method: partial(classify, method=method) for method in ("auto", "frbhmm", "rbhmm")}
