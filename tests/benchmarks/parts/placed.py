"""Real sections against the places that people gave them in QuickNII and VisuAlign."""

import json

import numpy as np
import pandas as pd
from scipy.interpolate import griddata

import napari_intermodal as im

from ..public import allen_atlas, pixels
from ..table import table

LAST, MICRONS = np.array([527, 319, 455]), 25  # QuickNII's last voxel along our axes, and its side
LOST, GOOD = 1000, 500  # µm


def placed(run):
    """Sections as masks of cells or stain, alone and with their series; needs --data."""
    if not run.data:
        return
    atlas, listed = allen_atlas(run.data), pd.read_csv(run.data / "placed/anchors.csv").head(run.first or 99)
    rows = []
    for (series, cut), group in listed.groupby(["series", "cut"], sort=False):
        sections = [row for _, row in group.iterrows()]
        alone = [run.once("auto", f"placed/{x['name']}", _scores, run, atlas, [x], cut)[0] for x in sections]
        name = f"placed/{series}-{len(sections)}"
        joint = run.once("auto", name, _scores, run, atlas, sections, cut) if len(alone) > 1 else alone
        for section, one, other in zip(sections, alone, joint, strict=True):
            rows.append({"Section": section["name"]} | one | {f"{k} in series": v for k, v in other.items()})
    yield table("Median distance from the given place, in µm", rows)
    yield table("All sections", [_summary(pd.DataFrame(rows), way) for way in ("", " in series")])


def _summary(rows, way):
    errors, matched = rows[f"Error{way}"], rows[f"Matched{way}"]
    return {
        "Placed": way or "alone",
        "Median": errors.median(),
        "Over 1 mm": sum(errors > LOST),
        "Of those, matched": sum((errors > LOST) & matched),
        "Alarms": sum((errors < GOOD) & ~matched),
    }


def _scores(run, atlas, sections, cut):
    images = [im.Image(pixels(run.data, f"placed/{section['name']}.png")) for section in sections]
    markers = json.loads((run.data / "placed/markers.json").read_text())
    found = im.segment_with_atlas(images if len(images) > 1 else images[0], atlas, cut=cut)
    return [
        {"Error": _error(each, section, markers.get(section["name"]), atlas), "Matched": each.matched}
        for each, section in zip(found.sections if len(images) > 1 else [found], sections, strict=True)
    ]


def _error(found, section, markers, atlas):
    """Over the section's points in the brain; a mirror image counts as right."""
    shares = (np.argwhere(np.ones((40, 40))) + 0.5) / 40
    xy = shares[:, ::-1]
    if markers:  # VisuAlign holds four points outside the corners still
        pairs = np.vstack([markers, np.tile(np.argwhere(np.ones((2, 2))) * 1.2 - 0.1, 2)])
        xy = griddata(pairs[:, 2:], pairs[:, :2], xy)
    vectors = np.array([[section[vector + axis] for axis in "yzx"] for vector in "ouv"], float)
    truth = MICRONS * (LAST - np.c_[np.ones(len(xy)), xy] @ vectors)
    labels = np.asarray(atlas.labels.data)
    at = np.rint(atlas.labels.grid.to_index(truth)).astype(int).clip(0, np.array(labels.shape) - 1)
    inside = labels[*at.T] > 0
    points = shares[inside] * found.labels.grid.shape - 0.5
    ours = found.locate(points).filter(like="atlas axis").to_numpy()
    sides = truth[inside], truth[inside] * [1, 1, -1] + [0, 0, MICRONS * LAST[2]]
    return min(float(np.median(np.linalg.norm(ours - side, axis=1))) for side in sides)
