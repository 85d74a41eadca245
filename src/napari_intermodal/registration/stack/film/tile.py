"""Lay frames onto the scene's lattice, where any two can be compared pixel by pixel.

A pose is the homogeneous matrix that takes the scene's indices to a frame's. Values are weighted by a cubic
B-spline without its prefilter: that smooths a little, but alike at every fraction of a pixel, so whole
shifts are not favoured.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ....geometry.grid import apply_affine, homogeneous
from ....geometry.lazy import Box
from ....runtime.threads import kernel
from .band import View

_THIN = 6  # planes; a thinner volume cannot spare its outer ones, whose splines reach outside


@dataclass(frozen=True, eq=False)
class Tile(View):
    """A frame whose first pixel lies at the scene's whole index `corner`."""

    corner: np.ndarray

    def overlap(self, other: Tile) -> tuple[Box, Box] | None:
        """The box that two tiles share, in the indices of each."""
        low = np.maximum(self.corner, other.corner)
        high = np.minimum(self.corner, other.corner) + self.values.shape
        if (high <= low).any():
            return None
        mine, theirs = (tuple(map(slice, low - tile.corner, high - tile.corner)) for tile in (self, other))
        return mine, theirs


def laid(frame: View, pose: np.ndarray) -> Tile:
    """A frame on the scene's lattice."""
    centre = (np.array(frame.values.shape) - 1) / 2
    corner = np.rint(apply_affine(np.linalg.inv(pose), centre) - centre).astype(int)
    matrix, weight = pose @ homogeneous(np.eye(len(centre)), corner), frame.weight
    if weight.ndim == 3 and len(weight) >= _THIN:
        weight = weight.copy()
        weight[[0, -1]] = 0
    return Tile(_resampled(frame.values, matrix), _resampled(weight, matrix), corner)


def lifted(values: np.ndarray, corner: np.ndarray, pose: np.ndarray) -> np.ndarray:
    """The values of a tile, back on its frame's pixels."""
    return _resampled(values, np.linalg.inv(pose @ homogeneous(np.eye(len(corner)), corner)))


def as_volume(values: np.ndarray) -> np.ndarray:
    """The one layout that kernels take: (z, y, x) float32."""
    return np.require(values, np.float32, ["C", "W"]).reshape(-1, *values.shape[-2:])


def _resampled(values: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    volume, whole = as_volume(values), np.eye(4)
    whole[-len(matrix) :, -len(matrix) :] = matrix
    out = np.zeros_like(volume)
    if np.allclose(whole[:3, :3], np.eye(3), rtol=0, atol=1e-9):
        _shift(volume, whole[:3, 3].copy(), out)
    else:
        _transform(volume, whole, out)
    return out.reshape(values.shape)


@kernel
def _spline(position: float) -> tuple[int, tuple[float, float, float, float]]:
    """The first of the four pixels around a position, and their weights."""
    below = np.floor(position)
    t = position - below
    s = 1 - t
    return int(below) - 1, (s**3 / 6, 2 / 3 - t * t * (1 - t / 2), 2 / 3 - s * s * (1 - s / 2), t**3 / 6)


@kernel
def _shift(volume: np.ndarray, shift: np.ndarray, out: np.ndarray) -> None:
    """For shifts of under a pixel. All pixels share their weights, so the loops vectorise."""
    nz, ny, nx = volume.shape
    (z0, wz), (y0, wy), (x0, wx) = _spline(shift[0]), _spline(shift[1]), _spline(shift[2])
    padded = np.empty(nx + 4, np.float32)
    mixed = padded[2:-2]
    for z in range(nz):
        for y in range(ny):
            mixed[:] = 0
            for i in range(4 if nz > 1 else 1):
                for j in range(4):
                    row = volume[min(max(z + z0 + i, 0), nz - 1), min(max(y + y0 + j, 0), ny - 1)]
                    weight = np.float32(wy[j] * (wz[i] if nz > 1 else 1))
                    for x in range(nx):
                        mixed[x] += weight * row[x]
            padded[:2], padded[-2:] = mixed[0], mixed[-1]
            line = out[z, y]
            for k in range(4):
                weight, row = np.float32(wx[k]), padded[2 + x0 + k :]
                for x in range(nx):
                    line[x] += weight * row[x]


@kernel
def _transform(volume: np.ndarray, m: np.ndarray, out: np.ndarray) -> None:
    nz, ny, nx = volume.shape
    for z in range(nz):
        for y in range(ny):
            for x in range(nx):
                at_z = m[0, 0] * z + m[0, 1] * y + m[0, 2] * x + m[0, 3]
                at_y = m[1, 0] * z + m[1, 1] * y + m[1, 2] * x + m[1, 3]
                at_x = m[2, 0] * z + m[2, 1] * y + m[2, 2] * x + m[2, 3]
                if not (-1 < at_z < nz and -1 < at_y < ny and -1 < at_x < nx):
                    continue
                (z0, wz), (y0, wy), (x0, wx) = _spline(at_z), _spline(at_y), _spline(at_x)
                a, b, c, d = max(x0, 0), max(x0 + 1, 0), min(x0 + 2, nx - 1), min(x0 + 3, nx - 1)
                total = 0.0
                for i in range(4 if nz > 1 else 1):
                    p, plane = min(max(z0 + i, 0), nz - 1), 0.0
                    for j in range(4):
                        q = min(max(y0 + j, 0), ny - 1)
                        left = wx[0] * volume[p, q, a] + wx[1] * volume[p, q, b]
                        plane += wy[j] * (left + wx[2] * volume[p, q, c] + wx[3] * volume[p, q, d])
                    total += plane * (wz[i] if nz > 1 else 1)
                out[z, y, x] = total
