"""In a stained image, the background is often two things: the glass, and tissue or cells of no interest.

Scans are in optical density here. Both functions look at one part more than there are classes.
"""

from __future__ import annotations

import numpy as np

from ..mixture import Mixture, kmeans, maximise, nearest_centre
from .pure import likeliest, pure_classes
from .regions import Graph
from .scan import Scan

SURROUNDING = 0.7  # the share of the rim from which one class lies around all others
_DISTINCT = 0.6  # a counterstain is at least this far from the stain, for its distance from the glass
_OTHER_HUE = np.radians(4)  # in optical density; eosin lies 7 to 14° from haematoxylin, a paler stain 2°
# Shares of the rim: what each shade of a background holds at least, and the objects in it at most.
_SHADE, _OBJECTS = 0.15, 0.2
_STAINED = 0.2  # the least optical density, as a mean over the channels, of a shade that is not just glass
_HUE = 0.3  # hues vary less than brightness; at 0.5, they would be stretched to vary as much
_ITERATIONS = 25  # of K-means at most, and then of EM; too few leave two hues in one part
_FLATTEST = 1e-3  # an axis with less than this share of the widest one's variance is stretched no further
_NARROWEST = 2e-3  # the least variance of a part, in optical density
_THINNING = 3  # every so many of the drawn voxels suffice for a few Gaussians


def has_counterstain(scan: Scan, parts: Mixture) -> bool:
    """Whether three parts, darkest first, are stained objects in tissue of another stain that has gaps.

    A paler shade of the same stain is no counterstain, and glass that surrounds a specimen is no gap.
    """
    (stain, tissue, glass), labels = parts.means, likeliest(parts, scan.lattice, scan.values)
    sizes, rim = np.bincount(labels[scan.drawn], minlength=3), labels[scan.lattice.rim()]
    distinct = np.linalg.norm(tissue - stain) > _DISTINCT * np.linalg.norm(glass - tissue)
    first, second = (glass - stain) * scan.scale.gain, (glass - tissue) * scan.scale.gain
    same_hue = first @ second > np.cos(_OTHER_HUE) * np.linalg.norm(first) * np.linalg.norm(second)
    another = distinct and not same_hue and second.mean() > _STAINED
    return bool(another and sizes[1] > sizes[0] and np.mean(rim == 2) < SURROUNDING)


def parts_by_hue(scan: Scan, graph: Graph, n: int) -> tuple[Mixture, bool]:
    """`n` parts of which the last two are the likeliest background, and whether those surround the others.

    Each part has a covariance of its own, so that two hues part before two shades of one hue do.
    """
    samples = graph.features[:, graph.region[scan.drawn[::_THINNING]]].astype(float)
    densities = samples * scan.scale.gain[:, None]
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(densities, bias=True)))
    stretch = (1 + _FLATTEST) / (variances / max(variances[-1], 1e-12) + _FLATTEST)
    hues = axes.T @ densities * stretch[:, None] ** _HUE
    shares = nearest_centre(hues, kmeans(hues, n, iterations=_ITERATIONS)) == np.arange(n)[:, None]
    for _ in range(_ITERATIONS):
        shares = maximise(hues, shares, floor=_NARROWEST).posteriors(hues)
    parts = pure_classes(scan.lattice, scan.values, maximise(samples, shares))
    parts = parts.reordered(np.argsort(parts.means @ scan.scale.gain, kind="stable"))
    rim = scan.values[:, scan.lattice.rim()]
    holds = np.bincount(parts.log_densities(rim).argmax(0), minlength=n) / rim.shape[1]
    shade = int(holds[:-1].argmax())
    density = np.mean((parts.means[-1] - parts.means[shade]) * scan.scale.gain)
    surround = min(holds[shade], holds[-1]) > _SHADE and holds[shade] + holds[-1] > 1 - _OBJECTS
    order = np.array([*np.delete(np.arange(n - 1), shade), shade, n - 1])
    return parts.reordered(order), bool(surround and shade > 0 and density > _STAINED)
