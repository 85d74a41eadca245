"""Classes in micrographs that people labelled, with and without painted examples."""

from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import ndimage as ndi

import napari_intermodal as im

from .. import measures, peers
from ..meter import Meter
from ..public import pixels
from ..table import table

BACKGROUNDS = {"nuclei": 0, "he-nuclei": 0, "blood": 0, "em": 2, "phase": 0}  # the class that is not scored
PAINTED = 0.005  # of the image
BRUSH = 3  # pixels wide
STROKES = 5  # a class, if there is room for them; else there are more and shorter ones
DIRECTIONS = 6  # that a stroke tries, as a hand follows the shape
POOR = 0.6  # a Dice under this should come with a warning


class Micrograph(NamedTuple):
    name: str
    values: np.ndarray  # colours last
    truth: np.ndarray  # classes from 0
    strokes: np.ndarray  # classes from 1
    background: int = 0


def painted(truth, rng):
    """Straight strokes at random inside the true classes, with as many pixels in each."""
    strokes, classes = np.zeros(truth.shape, np.uint8), np.unique(truth)
    due = PAINTED * truth.size / len(classes)
    length = max(int(due / (STROKES * BRUSH)) - (BRUSH - 1), 1)  # the brush overhangs both ends
    for k in classes:
        room = ndi.minimum_filter(truth == k, BRUSH, mode="constant")
        while room.any() and np.count_nonzero(strokes == k + 1) < due:
            start, path = rng.choice(np.argwhere(room)), np.zeros_like(room)
            walks = [_walk(room, start, angle, length) for angle in rng.uniform(-np.pi, np.pi, DIRECTIONS)]
            path[*np.transpose(max(walks, key=len))] = True
            strokes[ndi.maximum_filter(path, BRUSH)] = k + 1
            room &= strokes == 0
    return strokes


def _walk(room, start, angle, length):
    """The pixels along a ray, until it leaves the room, which never reaches the image's edge."""
    path = []
    for step in range(length):
        at = round(start[0] + step * np.sin(angle)), round(start[1] + step * np.cos(angle))
        if not room[at]:
            break
        path.append(at)
    return path


def _generated(name, rng, side=192):
    """Blobs that are brighter and rougher than their unevenly lit ground."""
    truth = ndi.gaussian_filter(rng.normal(size=(side, side)), 5)
    truth = (truth > truth.std() / 2).astype(np.uint8)
    light = np.linspace(80, 130, side)
    values = ndi.gaussian_filter(rng.normal(light + 40 * truth, 6 + 18 * truth), 0.7)
    return Micrograph(name, values.astype(np.float32), truth, painted(truth, rng))


def _kinds(run):
    if not run.data:
        yield "generated", [_generated(name, run.rng(name)) for name in run.some(["a", "b", "c"])]
        return
    for kind, background in BACKGROUNDS.items():
        cases = []
        for folder in run.some(sorted((run.data / "classes" / kind).glob("*/"))):
            values, truth = pixels(folder, "image.png"), pixels(folder, "labels.png")
            strokes = painted(truth, run.rng(folder.name))
            cases.append(Micrograph(folder.name, values, truth, strokes, background))
        if not cases:
            raise SystemExit(f"{run.data / 'classes' / kind} holds no images; docs/figures.md has the layout")
        yield kind, cases


def _classify(case, n_classes=None, **options):
    image = im.Image(case.values, channel_axis=-1 if case.values.ndim == 3 else None)
    return im.classify(image, n_classes, **options)


def _ours(case, n_classes=None, **options):
    found = _classify(case, n_classes, **options)
    return found.labels - 1, bool(found.warnings)


# Each returns the classes from 0, and whether it warned
TAUGHT = {
    "auto-strokes": lambda case: _ours(case, examples=case.strokes),
    "forest": lambda case: (peers.forest(case.values, case.strokes) - 1, False),
}
UNTAUGHT = {
    "auto": lambda case: _ours(case, int(case.truth.max()) + 1),
    "otsu": lambda case: (peers.otsu(case.values, int(case.truth.max()) + 1), False),
}
METHODS = TAUGHT | UNTAUGHT
REUSED = "auto-model"
OURS = ("auto-strokes", "auto", REUSED)


def micrographs(run):
    """Dice on labelled micrographs, beside a random forest and Otsu's thresholds."""
    rows = []
    for kind, cases in _kinds(run):
        for name in run.among([*METHODS, REUSED]):
            for case in cases[name == REUSED :]:
                how = (_reused, cases[0]) if name == REUSED else (_measure, name)
                scores = run.once(name, f"micrographs/{kind}/{case.name}", *how, case)
                rows.append({"method": name, "kind": kind, "image": case.name} | scores)
    if not rows:
        return
    scores = pd.DataFrame(rows)
    methods = dict(list(scores.groupby("method", sort=False)))
    yield table("Mean Dice", ({"Method": name} | _means(own) for name, own in methods.items()))
    yield table("Warnings", ({"Method": n} | _warnings(own) for n, own in methods.items() if n in OURS))
    yield table("Seconds for an image", ({"Method": name} | _times(own) for name, own in methods.items()))
    if methods.keys() >= TAUGHT.keys():
        lead = np.subtract(*(methods[name]["dice"].to_numpy() for name in ("forest", "auto-strokes")))
        row = {"Images": len(lead), "Forest is better": np.sum(lead > 0), "By up to": max(lead.max(), 0.0)}
        yield table("The same strokes, image by image", [row])


def _means(scores):
    means = scores.groupby("kind", sort=False)["dice"].mean()
    return means.to_dict() | {"Mean": means.mean()}


def _warnings(scores):
    poor, warned = scores["dice"] < POOR, scores["warned"]
    return {
        f"Under {POOR}": poor.sum(),
        "Of those, warned": (poor & warned).sum(),
        "Others": (~poor).sum(),
        "Of the others, warned": (~poor & warned).sum(),
    }


def _times(scores):
    return dict(zip(("Least", "Median", "Most"), scores["seconds"].quantile([0, 0.5, 1]), strict=True))


@cache
def _warm_up(name):
    METHODS[name](_generated("small", np.random.default_rng(0), 64))


def _measure(name, case):
    _warm_up(name)
    with Meter() as meter:
        found, warned = METHODS[name](case)
    unpainted = case.strokes == 0
    dice = measures.class_dice(found[unpainted], case.truth[unpainted], case.background, name in UNTAUGHT)
    return {"dice": dice, "warned": warned, "seconds": meter.seconds}


def _reused(teacher, case):
    """Scored on all pixels, since none of them was painted."""
    model = _classify(teacher, examples=teacher.strokes).model
    with Meter() as meter:
        found, warned = _ours(case, model=model)
    dice = measures.class_dice(found, case.truth, case.background)
    return {"dice": dice, "warned": warned, "seconds": meter.seconds}
