"""The two terms of the quality measure (eq. 6): mutual information, and bending energy."""

from __future__ import annotations

import numpy as np

from ...runtime.threads import kernel


def bending_products(maps: np.ndarray, spacing: np.ndarray) -> np.ndarray:
    """The (n, n) inner products of (n, height, width) maps whose squares are their bending energies.

    The trace is the energy of a field whose components are the maps, in the unit of `spacing`.
    """
    down, across = np.diff(maps, axis=1), np.diff(maps, axis=2)
    (dy, dx), products = spacing, np.zeros((len(maps), len(maps)))
    for slopes, axis, weight in ((down, 1, dy**-4), (down, 2, 2 / (dy * dx) ** 2), (across, 2, dx**-4)):
        curvatures = np.diff(slopes, axis=axis).reshape(len(maps), -1)
        products += weight * dy * dx * (curvatures @ curvatures.T)
    return products


@kernel
def joint_histogram(
    labels: np.ndarray, classes: np.ndarray, at: np.ndarray, modes: np.ndarray, move: np.ndarray, n: int
) -> np.ndarray:
    """The (n, n + 1) counts of target classes and source labels; the last column counts "no data".

    Point ``p`` of the target has ``classes[p]``, lies at ``at[:, p] + move @ modes[:, p]`` in `labels`, and
    shares its count among the four pixels there. `labels` has a rim of "no data".
    """
    height, width = labels.shape
    joint = np.zeros((n, n + 1))
    flat, row, one = labels.reshape(-1), np.uintp(width), np.uintp(1)
    (a, b, c), (d, e, f) = move[0], move[1]
    for p in range(len(classes)):
        y = at[0, p] + a * modes[0, p] + b * modes[1, p] + c * modes[2, p]
        x = at[1, p] + d * modes[0, p] + e * modes[1, p] + f * modes[2, p]
        if 0 <= y < height - 1 and 0 <= x < width - 1:
            j, i, mine = int(y), int(x), classes[p]
            wy, wx, corner = y - j, x - i, np.uintp(j * width + i)
            joint[mine, flat[corner]] += (1 - wy) * (1 - wx)
            joint[mine, flat[corner + one]] += (1 - wy) * wx
            joint[mine, flat[corner + row]] += wy * (1 - wx)
            joint[mine, flat[corner + row + one]] += wy * wx
    return joint


@kernel
def mutual_information(joint: np.ndarray) -> float:
    """Eq. 2, in nats, of a histogram from `joint_histogram`."""
    nats, total = 0.0, 1e-9
    for r in range(len(joint)):
        in_row, in_column = 1e-9, 1e-9
        for s in range(len(joint)):
            in_row += max(joint[r, s], 0.0)
            in_column += max(joint[s, r], 0.0)
            if joint[r, s] > 0:
                nats += joint[r, s] * np.log(joint[r, s])
        nats -= in_row * np.log(in_row) + in_column * np.log(in_column)
        total += in_row
    return nats / total + np.log(total) if total > 1 else 0.0
