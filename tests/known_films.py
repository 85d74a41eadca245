"""Generated time-lapse films whose true motion is known, with the faults that cameras and stages add."""

from dataclasses import dataclass, replace

import numpy as np
from known_warps import tissue, turn
from scipy import ndimage as ndi


@dataclass(frozen=True)
class Film:
    frames: np.ndarray
    truth: np.ndarray  # (n, ndim + 1, ndim + 1): from the first frame's indices to each frame's
    mask: np.ndarray | None = None
    ruined: tuple[int, ...] = ()

    def error(self, matrices):
        """How far the worst corner of the worst sound frame lies from its true place, in pixels."""
        shape = np.array(self.frames.shape[1:])
        corners = np.c_[np.argwhere(np.ones([2] * len(shape))) * (shape - 1), np.ones(2 ** len(shape))]
        off = (matrices @ np.linalg.inv(matrices[0]) - self.truth) @ corners.T
        return float(np.delete(np.linalg.norm(off, axis=1), list(self.ruined), 0).max())


def generated_scene(seed, shape=(256, 256)):
    return ndi.gaussian_filter(tissue(shape, seed) / 3, 1)


class Camera:
    """Films a scene of values from 0 to 1. Each method that `KINDS` names takes one kind of film."""

    def __init__(self, scene, seed=0, n=24, shape=(160, 208)):
        self.scene, self.n, self.shape, self.rng = scene, n, shape, np.random.default_rng(seed)
        self.y, self.x = np.indices(shape[-2:])

    def path(self, reach=12.0, shake=0.4):
        """A stage that settles as it warms up, along a slight curve."""
        time = np.linspace(0, 1, self.n)
        angle = self.rng.uniform(0, 2 * np.pi) + 0.8 * time
        path = reach * np.tanh(1.5 * time)[:, None] * np.c_[np.cos(angle), np.sin(angle)]
        path += self.rng.normal(0, shake, path.shape)
        return path - path[0]

    def view(self, path=None, degrees=0.0, scene=None):
        """The scene without noise, as it moves along a path and turns."""
        path = self.path() if path is None else path
        scene, ndim = self.scene if scene is None else scene, path.shape[1]
        centre, truth = (np.array(self.shape) - 1) / 2, np.tile(np.eye(ndim + 1), (len(path), 1, 1))
        for matrix, shift, angle in zip(truth, path, np.linspace(0, degrees, len(path)), strict=True):
            matrix[:-1, :-1] = turn(angle, 1, ndim)
            matrix[:-1, -1] = centre + shift - matrix[:-1, :-1] @ centre
        corner, spline = (np.array(scene.shape) - self.shape) / 2, ndi.spline_filter(scene)
        frames = [
            ndi.affine_transform(
                spline, m[:-1, :-1], m[:-1, -1] + corner, self.shape, None, 3, "mirror", 0, False
            )
            for m in np.linalg.inv(truth)
        ]
        return Film(np.clip(frames, 0, None), truth)

    def expose(self, film, photons, ground=0.2, light=1.0, offset=100.0):
        """Counts with shot noise; `light` multiplies what arrives, and `offset` is the sensor's."""
        counts = self.rng.poisson(photons * (ground + film.frames) * light) + offset
        return replace(film, frames=np.rint(counts).clip(0, 65535).astype(np.uint16))

    def fading(self, left=0.6):
        return np.geomspace(1, left, self.n)[:, None, None]

    def offsets(self, spread):
        """Of each pixel and each row, and a few hot pixels."""
        pixels, rows = (
            self.rng.normal(0, spread, self.shape),
            self.rng.normal(0, spread / 2, (self.shape[0], 1)),
        )
        return (
            200
            + pixels
            + rows
            + self.rng.exponential(40 * spread, self.shape) * (self.rng.random(self.shape) < 0.002)
        )

    def falloff(self):
        """The cosine's fourth power, about an axis that misses the middle."""
        y, x = self.rng.uniform(0.35, 0.65, 2) * self.shape
        return (1 + (np.hypot(self.y - y, self.x - x) / (0.7 * max(self.shape))) ** 2) ** -2

    def shadows(self):
        """Dust out of focus casts rings."""
        light = np.ones(self.shape)
        for y, x in self.rng.random((max(self.y.size // 1500, 6), 2)) * self.shape:
            radius, depth = self.rng.uniform(0, 8), self.rng.uniform(0.1, 0.45)
            light *= 1 - depth * np.exp(-((np.hypot(self.y - y, self.x - x) - radius) ** 2) / 6)
        return light

    def stamp(self, film):
        """White bars that change like a clock's digits, and a scale bar."""
        frames, white = film.frames.copy(), min(3 * int(film.frames.max()), 65535)
        for index, frame in enumerate(frames):
            for place, digit in enumerate(f"{17 * index:05}"):
                glyph = np.random.default_rng(int(digit)).random((5, 3)) < 0.6
                frame[-20:-5, 5 + 12 * place : 14 + 12 * place][np.kron(glyph, np.ones((3, 3), bool))] = white
            frame[6:10, -46:-6] = white
        return replace(film, frames=frames)

    def clean(self):
        return self.expose(self.view(), 300, light=self.fading())

    def pattern(self):
        return self.expose(self.view(), 30, offset=self.offsets(8))

    def uneven_gain(self):
        return self.expose(self.view(), 400, 10, self.rng.normal(1, 0.03, self.shape))

    def vignetting(self):
        return self.expose(self.view(), 300, 12, self.falloff() * self.rng.normal(1, 0.03, (self.n, 1, 1)))

    def dust(self):
        return self.expose(self.view(), 500, 5, self.shadows() * self.fading(0.8))

    def fringes(self):
        waves = np.sin(np.hypot(self.y + 90, self.x + 40) ** 2 / 1200)
        return self.expose(self.view(), 300, 4, 1 + 0.08 * waves)

    def field_stop(self):
        radius = np.hypot(self.y - self.shape[0] / 2, self.x - self.shape[1] / 2)
        return self.expose(self.view(), 200, 4, ndi.gaussian_filter(1.0 * (radius < 0.55 * self.shape[0]), 1))

    def clock(self):
        return self.stamp(self.expose(self.view(), 60))

    def all_at_once(self):
        return self.stamp(self.expose(self.view(), 200, 3, self.falloff() * self.shadows(), self.offsets(8)))

    def shaking_under_a_pattern(self):
        return self.expose(self.view(self.path(0, 2)), 30, offset=self.offsets(8))

    def creeping_under_a_pattern(self):
        return self.expose(self.view(self.path(3, 0)), 60, offset=self.offsets(8))

    def still(self):
        return self.expose(self.view(self.path(0, 0)), 60, light=self.fading(), offset=self.offsets(5))

    def dim_with_jumps(self):
        path = self.path(5)
        path[self.n // 3 :] += np.multiply(self.shape, (-0.15, 0.1))
        path[-self.n // 4 :] += np.multiply(self.shape, (0.1, 0.12))
        return self.expose(self.view(path), 4)

    def leaving_the_field(self):
        return self.expose(self.view(self.path(1.2 * self.shape[0])), 100)

    def turning(self):
        return self.expose(self.view(degrees=-2.0), 100)

    def changing(self):
        """By the last frame, another scene has taken the place of the first."""
        path, share = self.path(), np.linspace(0, 1, self.n)[:, None, None]
        first, last = self.view(path), self.view(path, scene=self.scene[::-1, ::-1])
        return self.expose(replace(first, frames=(1 - share) * first.frames + share * last.frames), 200)

    def crawling(self):
        """Bright cells crawl along the left half, and the mask shows the right."""
        path, edge = self.path(6), self.shape[1] // 2
        ground = self.view(path)
        cells = self.view(path + np.outer(range(self.n), (0.9, 0)), scene=self.scene[::-1] ** 2)
        frames = ground.frames + 8 * cells.frames * ndi.gaussian_filter(1.0 * (self.x < edge - 8), 2)
        return self.expose(replace(ground, frames=frames, mask=self.x >= edge), 100)

    def interrupted(self):
        """The shutter stays closed for two frames, and one is far out of focus."""
        film, dark, blurred = self.view(), self.n // 4, 2 * self.n // 3
        film.frames[dark : dark + 2] = 0
        film.frames[blurred] = ndi.gaussian_filter(film.frames[blurred], 9)
        return self.expose(replace(film, ruined=(dark, dark + 1, blurred)), 300)


KINDS = (
    "clean",
    "pattern",
    "uneven_gain",
    "vignetting",
    "dust",
    "fringes",
    "field_stop",
    "clock",
    "all_at_once",
    "shaking_under_a_pattern",
    "creeping_under_a_pattern",
    "still",
    "dim_with_jumps",
    "leaving_the_field",
    "turning",
    "changing",
    "crawling",
    "interrupted",
)


def beads(shape, shifts, zooms, seed=0):
    """A channel for each shift and magnification about the centre, of beads that shine in all."""
    rng, centre = np.random.default_rng(seed), (np.array(shape) - 1) / 2
    places, channels = rng.random((shape[-2] * shape[-1] // 250, len(shape))) * shape, []
    for shift, zoom in zip(shifts, zooms, strict=True):
        channels.append(np.full(shape, 100.0))
        for place in (places - centre) * zoom + centre + shift:
            squares = sum(
                (axis - at) ** 2 for axis, at in zip(np.indices(shape, sparse=True), place, strict=True)
            )
            channels[-1] += 20_000 * np.exp(-squares / 5)
    return rng.poisson(channels).clip(0, 65535).astype(np.uint16)
