"""Mutual information between the classes of two images, as a function of an affine map."""

from __future__ import annotations

import numpy as np

from ...geometry.pixels import Pixels
from ...geometry.sampling import draw
from ...mixture import kmeans, nearest_centre
from ...runtime.threads import kernel
from ..pair.pyramid import scattered


def quantised(pixels: Pixels, n_classes: int) -> np.ndarray:
    """Each pixel's K-means class over all channels, as uint8; invalid pixels get `n_classes`."""
    centres = kmeans(draw(pixels.values, pixels.valid, 1500), n_classes, iterations=5)
    labels = nearest_centre(pixels.values, centres.astype(np.float32))
    return np.where(pixels.valid, labels, n_classes).astype(np.uint8)


class Information:
    """Compares scattered points of the target with the source pixels that a matrix sends them to.

    Classes stand in for the usual grey-level bins, so any number of channels fills one small histogram.
    """

    def __init__(self, source: Pixels, target: Pixels, n_classes: int, n_samples: int) -> None:
        ndim, self._n_classes = target.grid.ndim, n_classes
        at, values = scattered(target, n_samples)
        centres = kmeans(values[:, :: len(at[0]) // 1500 + 1], n_classes, iterations=5)
        self._classes = nearest_centre(values, centres).astype(np.uint8)
        self._points = np.zeros((3, at.shape[1]), np.float32)
        self._points[-ndim:] = at
        # A rim of "no data" lets points fade out smoothly, and spares the kernel its bounds checks.
        labels = np.pad(quantised(source, n_classes), 1, constant_values=n_classes)
        self._labels = labels.reshape(-1, *labels.shape[-2:])
        self._enter = np.zeros((ndim + 1, 4))
        self._enter[:, -ndim - 1 :] = target.grid.affine
        self._leave = np.zeros((3, ndim + 1))
        self._leave[-ndim:] = source.grid.from_world[:-1]
        self._leave[-ndim:, -1] += 1

    def __call__(self, matrix: np.ndarray) -> tuple[float, float]:
        """The mutual information, in nats, and the share of the target that the source covers."""
        return _information(
            self._points, self._classes, self._labels, self._leave @ matrix @ self._enter, self._n_classes
        )


@kernel
def _information(
    points: np.ndarray, classes: np.ndarray, labels: np.ndarray, m: np.ndarray, n_classes: int
) -> tuple[float, float]:
    """Each point shares its count among the pixels around it (partial-volume interpolation)."""
    nz, ny, nx = labels.shape
    flat, row, one = labels.reshape(-1), np.uintp(nx), np.uintp(1)
    joint = np.zeros((n_classes, n_classes + 1))
    for p in range(len(classes)):
        a, b, c = points[0, p], points[1, p], points[2, p]
        z = m[0, 0] * a + m[0, 1] * b + m[0, 2] * c + m[0, 3]
        y = m[1, 0] * a + m[1, 1] * b + m[1, 2] * c + m[1, 3]
        x = m[2, 0] * a + m[2, 1] * b + m[2, 2] * c + m[2, 3]
        if not (0 <= z < max(nz - 1, 1) and 0 <= y < ny - 1 and 0 <= x < nx - 1):
            continue
        k, j, i, mine = int(z), int(y), int(x), classes[p]
        wz, wy, wx = z - k, y - j, x - i
        for plane in range(min(nz, 2)):
            weight, at = wz if plane else 1 - wz, np.uintp(((k + plane) * ny + j) * nx + i)
            joint[mine, flat[at]] += weight * (1 - wy) * (1 - wx)
            joint[mine, flat[at + one]] += weight * (1 - wy) * wx
            joint[mine, flat[at + row]] += weight * wy * (1 - wx)
            joint[mine, flat[at + row + one]] += weight * wy * wx
    nats, total = 0.0, 1e-9
    for r in range(n_classes):
        in_row, in_column = 1e-9, 1e-9
        for s in range(n_classes):
            in_row += joint[r, s]
            in_column += joint[s, r]
            nats += joint[r, s] * np.log(joint[r, s] + 1e-9)
        nats -= in_row * np.log(in_row) + in_column * np.log(in_column)
        total += in_row
    chance = (n_classes - 1) ** 2 / (4 * total)  # few points show some information by luck
    return max(nats / total + np.log(total) - chance, 0.0), total / len(classes)
