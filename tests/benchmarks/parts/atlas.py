"""How well and how fast `segment_with_atlas` finds planes and regions."""

from functools import cache

import numpy as np
import pandas as pd

import napari_intermodal as im

from ..meter import Meter
from ..public import allen_atlas
from ..table import table

CUTS = {"coronal": 0, "horizontal": 1, "sagittal": 2}  # the axis that each crosses


def planes(run):
    """Sections cut from an atlas at known planes, then stained, bent and turned."""
    name, atlas = ("allen", allen_atlas(run.data)) if run.data else ("toy", im.samples.toy_atlas())
    rows = (
        {"Cut": cut, "Method": method, "Depth": plane.depth}
        | run.once(method, f"planes/{name}-{cut}-{number}", _score, atlas, cut, method, plane, look)
        for method in run.among(run.only or ["auto"])
        for cut in CUTS
        for number, (plane, look) in enumerate(run.some(_planes(atlas, cut, run.rng(cut))))
    )
    yield table(f"Sections of the {name} atlas; lengths in µm, angles in degrees", rows)


def _planes(atlas, cut, rng):
    """A sagittal section does not show which hemisphere it is from, so those come from the first."""
    for share in np.linspace(0.2, 0.42 if cut == "sagittal" else 0.8, 4):
        plane = im.Plane(float(share * atlas.labels.grid.extent[CUTS[cut]]), tuple(rng.uniform(-8, 8, 2)))
        yield plane, {"angle": rng.uniform(-180, 180), "seed": int(rng.integers(2**31))}


def _score(atlas, cut, method, plane, look):
    section, truth, _ = im.samples.brain_section(atlas, plane, cut=cut, **look)
    depths = (0, atlas.labels.grid.centre[CUTS[cut]]) if cut == "sagittal" else None
    found, seconds = _timed(section, atlas, cut=cut, method=method, plane=depths)
    return {
        "Depth error": abs(found.plane.depth - plane.depth),
        "Tilt error": np.abs(np.subtract(found.plane.tilts, plane.tilts)).max(),
        "True ids": f"{np.mean((found.labels.data == truth.data)[truth.data > 0]):.1%}",
        "Warnings": len(found.warnings),
        "Seconds": seconds,
    }


def sections(run):
    """Real sections, against the depths that DeepSlice estimated; needs --data."""
    if not run.data:
        return
    atlas, listed = allen_atlas(run.data), run.some(pd.read_csv(run.data / "sections/depths.csv").values)
    paths = [run.data / "sections" / file for file, _ in listed]
    alone = [run.once("auto", f"sections/{path.name}", _depths, path, atlas)[0] for path in paths]
    series = run.once("auto", f"sections/series-of-{len(paths)}", _depths, paths, atlas)
    rows = (
        {
            "File": file,
            "DeepSlice": depth,
            "Alone": one["depth"] - depth,
            "In a series": other["depth"] - depth,
        }
        | {"Warnings alone": one["warnings"], "Seconds alone": one["seconds"]}
        for (file, depth), one, other in zip(listed, alone, series, strict=True)
    )
    yield table("Our depth less DeepSlice's, in µm", rows)


def _depths(paths, atlas):
    found, seconds = _timed(paths, atlas)
    each = found.sections if isinstance(paths, list) else [found]
    return [
        {"depth": s.plane.depth, "warnings": len(s.warnings), "seconds": seconds / len(each)} for s in each
    ]


def _timed(*arguments, **options):
    _warm_up()
    with Meter() as meter:
        found = im.segment_with_atlas(*arguments, **options)
    return found, meter.seconds


@cache
def _warm_up():
    atlas = im.samples.toy_atlas()
    im.segment_with_atlas(im.samples.brain_section(atlas, im.Plane(6000)).image, atlas, plane=6000)
