"""The joint histogram of two images' classes, and the information that it shows."""

from __future__ import annotations

import numpy as np

from ...runtime.threads import kernel


@kernel
def joint_histogram(labels: np.ndarray, classes: np.ndarray, at: np.ndarray, n: int) -> np.ndarray:
    """The (n, n + 1) counts of target classes and source labels; the last column counts "no data".

    Point ``p`` of the target has ``classes[p]``, lies at the index ``at[:, p]`` of the 2D or 3D source, and
    shares its count among the pixels there (partial-volume interpolation). `labels` is (z, y, x) either way,
    and has a rim of "no data" along the source's own axes, which lets points fade out smoothly.
    """
    nz, ny, nx = labels.shape
    flat, row, one, deep = labels.reshape(-1), np.uintp(nx), np.uintp(1), len(at) - 2
    joint = np.zeros((n, n + 1))
    for p in range(len(classes)):
        z, y, x = at[0, p] if deep else 0.0, at[deep, p], at[deep + 1, p]
        if not (0 <= z < nz - deep and 0 <= y < ny - 1 and 0 <= x < nx - 1):
            continue
        k, j, i, mine = int(z), int(y), int(x), classes[p]
        wz, wy, wx = z - k, y - j, x - i
        for plane in range(1 + deep):
            weight, corner = wz if plane else 1 - wz, np.uintp(((k + plane) * ny + j) * nx + i)
            joint[mine, flat[corner]] += weight * (1 - wy) * (1 - wx)
            joint[mine, flat[corner + one]] += weight * (1 - wy) * wx
            joint[mine, flat[corner + row]] += weight * wy * (1 - wx)
            joint[mine, flat[corner + row + one]] += weight * wy * wx
    return joint


@kernel
def mutual_information(joint: np.ndarray) -> float:
    """In nats, of a histogram from `joint_histogram`."""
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
