"""Images whose classes no threshold finds, and strokes on them."""

import numpy as np


def rough_and_smooth(shape=(96, 96), seed=0):
    """A grainy disc (2) and a bright bar (3) on a smooth ground (1) as grey as the disc, and those labels."""
    rows, columns = np.indices(shape)[-2:]
    labels = np.where(np.hypot(rows - 40, columns - 40) < 26, 2, 1).astype(np.uint8)
    labels[columns >= 80] = 3
    grain = np.random.default_rng(seed).normal(0, 1, shape) * np.where(labels == 2, 20, 3)
    return (np.where(labels == 3, 180, 100) + grain).astype(np.float32), labels


def strokes_on(labels):
    """Three rows of each class, along a line through the middle of the disc, clear of the borders."""
    strokes = np.zeros_like(labels)
    for columns in (np.s_[1:9], np.s_[25:55], np.s_[84:94]):
        strokes[..., 39:42, columns] = labels[..., 39:42, columns]
    return strokes
