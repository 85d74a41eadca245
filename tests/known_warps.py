"""Generated pairs in two modalities whose true correspondence is known."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage as ndi

import napari_intermodal as im


def tissue(shape, seed, grain=3.0):
    """Patches of four kinds of tissue."""
    rng = np.random.default_rng(seed)
    return np.argmax([ndi.gaussian_filter(rng.normal(size=shape), grain) for _ in range(4)], axis=0)


def waves(shape, seed, rms, scale):
    rng = np.random.default_rng([seed, 1])
    shifts = np.array([ndi.gaussian_filter(rng.normal(size=shape), scale, mode="wrap") for _ in shape])
    return shifts * rms / np.sqrt((shifts**2).sum(0).mean())


def turn(degrees, scale=1.0, ndim=2):
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    linear = np.eye(ndim)
    linear[-2:, -2:] = [[cos, -sin], [sin, cos]]
    return scale * linear


@dataclass
class KnownPair:
    source: np.ndarray
    target: np.ndarray
    truth: np.ndarray  # (ndim, *shape): the source's index for each target pixel

    def points(self):
        """Corresponding (source, target) indices away from both borders."""
        shape = np.array(self.target.shape[: len(self.truth)])
        margin = np.minimum(shape // 4, 6)
        at = np.argwhere(np.ones(shape))[::17]
        to = self.truth[:, *at.T].T
        inside = ((np.minimum(at, to) >= margin) & (np.maximum(at, to) <= shape - 1 - margin)).all(1)
        return to[inside], at[inside].astype(float)

    def errors(self, transform):
        """In source pixels, whatever the images' worlds are."""
        source, target = self.points()
        found = transform.source.to_index(transform.target_to_source(transform.target.to_world(target)))
        return np.linalg.norm(found - source, axis=1)

    def error(self, **options):
        return np.median(self.errors(im.register(self.source, self.target, **options).transform))


def known_pair(shape=(120, 150), seed=0, rms=3.0, scale=18, linear=None, shift=0.0, noise=0.05, grain=3.0):
    """The two modalities rank the tissues differently, so no grey-level map relates them monotonically."""
    kinds, rng = tissue(shape, seed, grain), np.random.default_rng([seed, 2])
    centre = ((np.array(shape) - 1) / 2).reshape(-1, *[1] * len(shape))
    truth = np.indices(shape) - centre + waves(shape, seed, rms, scale)
    truth = np.tensordot(np.eye(len(shape)) if linear is None else linear, truth, 1) + centre
    truth += np.reshape(shift, (-1, *[1] * len(shape)))
    source, other = (
        ndi.gaussian_filter(np.array(levels)[kinds], 0.7)
        for levels in ([0.1, 0.4, 0.7, 0.9], [0.6, 0.9, 0.1, 0.4])
    )
    target = ndi.map_coordinates(other, truth, order=1, mode="mirror")
    return KnownPair(rng.normal(source, noise), rng.normal(target, noise), truth)
