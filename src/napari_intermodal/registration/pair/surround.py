"""Find what surrounds the picture proper: padding, a field stop, the outside of an ultrasound sweep.

An empty ground may also be the specimen's own, and then its outline is evidence. Instruments give
themselves away by geometry: they cut along straight lines and circles, more exactly than any specimen does.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import ndimage as ndi
from scipy.spatial import ConvexHull, QhullError

from ...geometry.filters import blur
from ...geometry.lazy import Box
from ...geometry.pixels import Pixels

_PIXELS = {2: 256**2, 3: 48**3}  # outlines are traced on about so many
_MIN_SIDE = 48  # pixels; in a smaller image, any outline looks straight
_DARK = (0.04, 0.12)  # of the range: the outside of a field stop, without stray light and with it
_FLAT = 0.025  # of the range: the most that a surround's own pixels spread
_EXACT = 1.0  # pixels that an instrument's edge may stray from its line or circle
_MIN_LINE = 0.15  # of the image's side
_SURE_LINE = 0.45  # a gentle curve passes for straight over less, so a shorter line, or arc, needs company:
_MIN_EXPLAINED = 0.75  # this share of the outline must be lines and arcs
_BAND, _WIDE_BAND = 1.5, 4.5  # times `_EXACT`: the depths within which a line's run is measured
_MAX_WIDENING = 1.35  # of the run in the wide band: a line ends in corners, but a curve's run grows 1.7 times
_MIN_ARC, _SURE_ARC = 0.5, 0.65  # of the circle's length in the frame
_MIN_RADIUS = 0.3  # of the image's side
_BEYOND = 0.05  # the share of the content that may lie outside a circle, like a stop's index tab
_SPECK = 0.02  # of the largest piece of content
_N_CIRCLES = 64  # through random triples of the outline; one must lie wholly on the stop
_N_JUDGES = 300  # points of the outline at most, by which each of those circles is judged
_BLUR = 2.0  # pixels that an edge darkens inside itself; a stop, which is out of focus, takes twice that
_MIN_SOLIDITY = 0.7  # of its convex hull, which a sweep fills and scattered cells do not
_MIN_STEP = 0.3  # of the content's brightness: a sweep is cut off, while a stain fades into its ground
_TINY = 1e-6  # settles ties, and gives points on one line a circle too
_MIN_GROUND = 0.1  # of a volume
_GROUND_BLUR = 2.0  # pixels, so that scattered dark pixels do not pass for empty ground


def surround(pixels: Pixels) -> np.ndarray | None:
    """The padding of a 2D image and the outside of its field stop, if it has any."""
    grid = pixels.grid
    if grid.ndim != 2 or min(grid.shape) < _MIN_SIDE:
        return None
    grey, valid, step = _sampled(pixels)
    y, x = (index.astype(np.float32) / step for index in np.indices(grid.shape, sparse=True))
    inside, seen, cut = pixels.valid.copy(), np.where(valid, grey, np.nan), False
    for ground in _grounds(grey, valid):
        circle, lines = _cuts(seen, _content(ground | ~valid))
        cut = cut or bool(lines) or circle is not None
        for a, b, c in lines:
            box, beyond = _reaching(a * y, b * x, -c - _BLUR)
            inside[box] &= ~beyond
        if circle is not None:
            inside &= (x - circle[1]) ** 2 < (circle[2] - 2 * _BLUR) ** 2 - (y - circle[0]) ** 2
            break
    return ~inside if cut else None


def beyond_sweep(pixels: Pixels, other: Pixels) -> np.ndarray | None:
    """The blank outside of a volume that was swept, if it has one.

    A freehand sweep has no exact shape, and nor has a stripped brain. But if the `other` volume shows no
    empty ground at all, nothing in it can match that outline.
    """
    if pixels.grid.ndim != 3 or min(pixels.grid.shape) < 4:
        return None
    grey, valid, _ = _sampled(pixels)
    if np.mean(valid & (blank := grey == grey.min())) < _MIN_GROUND:
        return None
    if np.mean(~_content(blur(_sampled(other)[0], [_GROUND_BLUR] * 3) < _DARK[-1])) > _MIN_GROUND:
        return None
    hull = _hull(content := _content(blank))
    if hull is None or content.all() or content.sum() < _MIN_SOLIDITY * hull.volume:
        return None
    if np.median(grey[content & _beside(~content)]) < _MIN_STEP * grey[content].mean():
        return None
    outside = ~_content((pixels.values == pixels.values.min((1, 2, 3), keepdims=True)).all(0))
    return outside | _beside(outside)


def _sampled(pixels: Pixels) -> tuple[np.ndarray, np.ndarray, int]:
    """Every `step`-th pixel's brightness from 0 to 1, unaveraged so that a constant stays exact."""
    ndim = pixels.grid.ndim
    step = max(round((pixels.grid.size / _PIXELS[ndim]) ** (1 / ndim)), 1)
    every = (slice(None, None, step),) * ndim
    weights = (pixels.gain / pixels.gain.sum()).astype(np.float32)
    return np.einsum("c,c...->...", weights, pixels.values[:, *every]), pixels.valid[every], step


def _grounds(grey: np.ndarray, valid: np.ndarray) -> list[np.ndarray]:
    """What might be surround: the dark, and any one value that fills a corner."""
    corners = [grey[rows, columns] for rows in (np.s_[:3], np.s_[-3:]) for columns in (np.s_[:3], np.s_[-3:])]
    constants = sorted({float(corner[0, 0]) for corner in corners if not np.ptp(corner)})
    found = [grey < level for level in _DARK] + [grey == np.float32(value) for value in constants]
    rim = np.s_[0], np.s_[-1], np.s_[1:-1, 0], np.s_[1:-1, -1]
    grounds = [ground & valid for ground in found]
    return [each for each in grounds if np.concatenate([each[side] for side in rim]).mean() > _MIN_LINE / 2]


def _content(ground: np.ndarray) -> np.ndarray:
    """All but the ground that reaches the border, and the specks in it."""
    labels, n = ndi.label(ground)
    outer = np.zeros(n + 1, bool)
    for axis in range(ground.ndim):
        outer[labels.take([0, -1], axis)] = True
    outer[0] = False
    if not outer.any():
        return np.ones_like(ground)
    labels, n = ndi.label(~outer.take(labels))
    if n < 2:
        return labels > 0
    sizes = np.bincount(labels.ravel())
    sizes[0] = 0
    return (sizes > _SPECK * sizes.max()).take(labels)


def _cuts(grey: np.ndarray, content: np.ndarray) -> tuple[np.ndarray | None, list[np.ndarray]]:
    """The circle (row, column, radius) and the lines that end the content; `grey` is NaN where invalid."""
    edge = np.flatnonzero(content & _beside(~content & np.isfinite(grey)))
    outline = np.array(np.divmod(edge, grey.shape[1]), np.float32).T
    side, y, x = min(grey.shape), np.arange(grey.shape[0])[:, None], np.arange(grey.shape[1])
    if len(outline) < _MIN_LINE * side:
        return None, []
    explained = np.zeros(len(outline), bool)
    circle, arc = _circle(outline, side, grey.shape)
    if circle is not None:
        beyond = (x - circle[1]) ** 2 > (circle[2] + _BLUR) ** 2 - (y - circle[0]) ** 2
        if _is_flat(grey[beyond]) and (content & beyond).sum() < _BEYOND * content.sum():
            explained = np.abs(np.linalg.norm(outline - circle[:2], axis=1) - circle[2]) < 2 * _EXACT
        else:
            circle = None
    lines, runs = [], []
    sides = _hull_sides(content)
    for line, depth in zip(sides, -sides[:, :2] @ outline.T.astype(float) - sides[:, 2:], strict=True):
        near, close = depth < _BAND * _EXACT, np.flatnonzero(depth < _WIDE_BAND * _EXACT)
        along = np.rint(outline[close] @ [-line[1], line[0]] / 2)
        run, wider = (2 * len(set(each.tolist())) / side for each in (along[near[close]], along))
        if run <= _MIN_LINE or wider >= _MAX_WIDENING * run:
            continue
        box, beyond = _reaching(line[0] * y, line[1] * x, _EXACT + _TINY - line[2])
        if _is_flat(grey[box][beyond]):
            lines.append(line)
            runs.append(run)
            explained |= near
    if explained.mean() > _MIN_EXPLAINED:
        return circle, lines
    return circle if arc > _SURE_ARC else None, [
        line for line, run in zip(lines, runs, strict=True) if run > _SURE_LINE
    ]


def _reaching(down: np.ndarray, across: np.ndarray, level: float) -> tuple[Box, np.ndarray]:
    """Where the sum of a column and a row reaches a level: a box, mostly small, and which pixels in it."""
    rows, columns = np.flatnonzero(down + across.max() >= level), np.flatnonzero(across + down.max() >= level)
    box = tuple(slice(each[0], each[-1] + 1) if len(each) else slice(0) for each in (rows, columns))
    return box, down[box[0]] + across[..., box[1]] >= level


def _beside(flags: np.ndarray) -> np.ndarray:
    """The pixels that share a side with a true one."""
    near = np.zeros_like(flags)
    for axis in range(flags.ndim):
        out, given = np.moveaxis(near, axis, 0), np.moveaxis(flags, axis, 0)
        out[1:] |= given[:-1]
        out[:-1] |= given[1:]
    return near


def _hull(content: np.ndarray) -> ConvexHull | None:
    """From the two ends of each row."""
    rows = np.argwhere(content.any(-1))
    lines = content[tuple(rows.T)]
    ends = lines.argmax(1), lines.shape[1] - 1 - lines[:, ::-1].argmax(1)
    try:
        return ConvexHull(np.vstack([np.c_[rows, end] for end in ends]))
    except (QhullError, ValueError):  # too few, or all on one line
        return None


def _hull_sides(content: np.ndarray) -> np.ndarray:
    """The long sides of the content's hull, each as ``a y + b x + c``, which grows outwards."""
    if (hull := _hull(content)) is None:
        return np.empty((0, 3))
    ends = hull.points[hull.simplices]
    return hull.equations[
        np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1) > _MIN_LINE / 2 * min(content.shape)
    ]


def _circle(outline: np.ndarray, side: int, shape: tuple[int, ...]) -> tuple[np.ndarray | None, float]:
    """A large circle that the outline runs along for much of its way through the frame; and that share."""
    triples = outline[np.random.default_rng(0).integers(len(outline), size=(_N_CIRCLES, 3))]
    centres, radii = _fitted_circles(triples)
    some = outline[:: len(outline) // _N_JUDGES + 1]
    down, across = some.T[:, None] - centres.T[..., None]
    near = np.abs(np.sqrt(down**2 + across**2) - radii[:, None]) < 2 * _EXACT
    if not (on := near[near.sum(1).argmax()]).any():
        return None, 0.0
    (centre,), (radius,) = _fitted_circles(some[None, on])
    if not _MIN_RADIUS * side < radius < math.hypot(*shape):
        return None, 0.0
    angles = np.arange(0, 2 * np.pi, 1 / radius)
    ring = centre + radius * np.c_[np.sin(angles), np.cos(angles)]
    in_frame = ((ring > 1) & (ring < np.array(shape) - 2)).all(1).sum()
    followed = (np.abs(np.linalg.norm(outline - centre, axis=1) - radius) < _EXACT).sum()
    arc = float(followed / max(in_frame, 2 * radius))
    return np.r_[centre, radius] if arc > _MIN_ARC else None, arc


def _fitted_circles(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The least-squares circle of each of (n_sets, n_points, 2), from ``|p|² = 2 p·c + k``."""
    mean = points.mean(1, dtype=float)
    centred = points - mean[:, None]
    squares = (centred**2).sum(-1, keepdims=True)
    centres = np.linalg.solve(centred.mT @ centred + _TINY * np.eye(2), centred.mT @ squares / 2)[..., 0]
    return mean + centres, np.sqrt(squares.mean((1, 2)) + (centres**2).sum(1))


def _is_flat(values: np.ndarray) -> bool:
    """By the middle 80%, since a caption may be burnt into the surround."""
    ranked = np.sort(values[np.isfinite(values)])
    return len(ranked) > 0 and ranked[-1 - len(ranked) // 10] - ranked[len(ranked) // 10] < 2 * _FLAT
