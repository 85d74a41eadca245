"""Films and serial sections."""

from dataclasses import replace
from itertools import pairwise, product
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from known_films import KINDS, Camera, generated_scene
from scipy import ndimage as ndi

import napari_intermodal as im

from .. import peers, public
from ..meter import Meter, in_new_process
from ..table import table

SPECIMENS = ("phase/set25", "nuclei/02903040", "em/vnc-08", "he-nuclei/TCGA-AC-A2FO", "blood/d2-041")
AS_GOOD = 0.05  # pixels
SIDE = 512


def ours(film):
    return np.array([each.matrix for each in im.register_stack(film.frames, mask=film.mask).transforms])


def ours_error(film):
    return film.error(ours(film))


def stackreg_error(film):
    """Its best reference for this film, and it is told whether the film turns."""
    film, turns = _within_mask(film), not np.allclose(film.truth[:, :2, :2], np.eye(2))
    return min(film.error(peers.stackreg(film.frames, each, turns)) for each in ("previous", "first", "mean"))


def skimage_error(film):
    """Its best reference and normalisation for this film."""
    film, ways = _within_mask(film), product(("previous", "first"), ("phase", None))
    return min(film.error(peers.phase_correlation(film.frames, *way)) for way in ways)


def _within_mask(film):
    """The peers get the box that a mask shows."""
    (box,) = [(...,)] if film.mask is None else ndi.find_objects(film.mask.astype(int))
    return replace(film, frames=film.frames[:, *box].astype(float))


ERRORS = {"affine": ours_error, "pystackreg": stackreg_error, "skimage": skimage_error}


def drift(run):
    """Films with a known drift and a camera's faults, beside pystackreg and scikit-image."""
    scenes = {"generated": generated_scene(run.seed, (400, 400))}
    scenes |= {name: specimen(run.data, name) for name in SPECIMENS if run.data}
    yield table(
        "Error in pixels of a film's worst frame: the median of the specimens (and the worst)",
        (_row(run, kind, run.some(scenes.items())) for kind in KINDS),
    )


def specimen(folder, name):
    grey = np.atleast_3d(public.pixels(folder, f"classes/{name}/image.png")).mean(-1)
    return np.interp(grey, np.percentile(grey, (0.2, 99.8)), (0, 1))


def _row(run, kind, scenes):
    films = {name: getattr(Camera(scene, run.rng(kind + name)), kind)() for name, scene in scenes}
    errors = {
        who: np.array(
            [run.once(who, f"films/{kind}/{name}", ERRORS[who], film) for name, film in films.items()]
        )
        for who in run.among(ERRORS)
    }
    row = {"Film": kind.replace("_", " ")}
    row |= {who: f"{np.median(each):.2f} ({each.max():.2f})" for who, each in errors.items()}
    if "affine" in errors:
        best = np.sum(errors["affine"] <= np.min(list(errors.values()), axis=0) + AS_GOOD)
        row[f"Ours within {AS_GOOD} of the best"] = f"{best} of {len(films)}"
    return row


def serial(run):
    """Real serial sections, as they are and knocked out of place; needs --data."""
    rows = (
        {"Sections": name} | run.once("affine", f"serial/{name}", _fit, knocked(run.data, run.rng(name), *by))
        for name, by in {"as published": (0, 0), "shifted": (15, 0), "shifted and turned": (15, 20)}.items()
        if run.data
    )
    yield table("Mean correlation of each section with the next", rows)


def knocked(folder, rng, pixels, degrees):
    sections = [public.pixels(folder, f"em/image-{index}.png").astype(float) for index in range(6)]
    turned = [ndi.rotate(each, rng.uniform(-degrees, degrees), reshape=False) for each in sections]
    return np.array([ndi.shift(each, rng.uniform(-pixels, pixels, 2))[80:-80, 80:-80] for each in turned])


def _fit(stack):
    found = im.register_stack(stack)
    before, after = (
        np.mean(
            [np.ma.corrcoef(*np.ma.masked_invalid([a.ravel(), b.ravel()]))[0, 1] for a, b in pairwise(each)]
        )
        for each in (stack, found.warp(stack, fill=np.nan).data)
    )
    return {"Before": before, "After": after, "Skipped": len(found.skipped)}


def film_speed(run):
    """Time beside pystackreg, and how time and memory grow with the frames of a lazy film."""
    yield table(
        f"200 frames of {SIDE} x {SIDE} in memory",
        (
            {"Method": who} | run.once(who, "films/speed", _timed, who)
            for who in run.among(["affine", "pystackreg"])
        ),
    )
    yield table(
        f"Frames of {SIDE} x {SIDE}, from a Zarr file to another",
        (
            {"Frames": n} | run.once("affine", f"films/length-{n}", _streamed, n)
            for n in run.some([100, 1000])
        ),
    )


def _long_film(n):
    return Camera(generated_scene(0, (SIDE + 64,) * 2), 0, n, (SIDE, SIDE)).clean()


def _timed(who):
    film = _long_film(200)
    align = ours if who == "affine" else lambda film: peers.stackreg(film.frames, "previous")
    align(replace(film, frames=film.frames[:5]))  # warms up
    with Meter() as meter:
        found = align(film)
    return {"Seconds": meter.seconds, "Processor seconds": meter.busy, "Error": film.error(found)}


def _streamed(n):
    """The stage goes back and forth along one path, with fresh noise in every frame."""
    film, rng = _long_film(25), np.random.default_rng(0)
    order = np.abs((np.arange(n) + 24) % 48 - 24)
    frames = np.stack([film.frames[i] + rng.integers(0, 16, (SIDE, SIDE), np.uint16) for i in order])
    with TemporaryDirectory() as scratch:
        im.write_image(Path(scratch, "film.zarr"), im.Image(frames, series_axis=0))
        row, found = in_new_process(_file_to_file, Path(scratch))
    return row | {"Error": replace(film, truth=film.truth[order]).error(found)}


def _file_to_file(folder):
    import dask.array as da

    stack = im.Image(da.from_zarr(folder / "film.zarr", "0"), series_axis=0)
    im.register_stack(stack.data[:5]).warp(stack.data[:5]).data.compute()  # warms up
    with Meter() as measuring:
        found = im.register_stack(stack)
    with Meter() as writing:
        im.write_image(folder / "aligned.zarr", found.warp(stack))
    row = {"Seconds to measure": measuring.seconds, "To warp and write": writing.seconds}
    row |= {"Processor seconds": measuring.busy + writing.busy, "Peak GB": writing.peak}
    return row, np.array([each.matrix for each in found.transforms])
