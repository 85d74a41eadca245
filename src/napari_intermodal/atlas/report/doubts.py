"""Reasons to doubt a segmentation."""

from __future__ import annotations

import numpy as np

from ...geometry.grid import is_length, unit_ratio
from ...geometry.transform import Transform
from ...registration.pair.pyramid import magnification
from ..placing.pose import Pose
from ..placing.scope import Scope
from ..placing.search import Search

MIN_EVIDENCE = 0.17
_AMPLE_EVIDENCE = 0.3
_WEAK_MATCH = (
    "The image shows little that the atlas explains, so it may be placed wrongly. "
    "Check the outlines; narrowing the search, or giving a whole series, helps."
)
_NO_MATCH = (
    "The image matches no part of the atlas well, so the labels are a guess. "
    "Check the cut and the atlas, and mask any torn or foreign tissue."
)
_RIVAL = 0.9  # of the evidence
_ELSEWHERE = 0.25  # radii of the tissue
_MAX_SCALE = 1.7


def match_doubts(evidence: float) -> list[str]:
    """A sentence if the atlas explains little more of an image than chance would."""
    return [_NO_MATCH] if evidence < MIN_EVIDENCE else [_WEAK_MATCH] if evidence < _AMPLE_EVIDENCE else []


def section_doubts(search: Search, pose: Pose, scope: Scope) -> list[str]:
    """Sentences about a section's pose."""
    if doubts := match_doubts(search.evidence):
        return doubts
    found = [] if scope.side_is_known else _side_doubts(pose, scope)
    best, *others = search.rounds[-2]
    rivals = [other for other in others if abs(other.depth - best.depth) > _ELSEWHERE * best.radius]
    twin = scope.side_by_depth and not scope.side_is_known
    if rivals and not twin and rivals[0].score > best.score - (1 - _RIVAL) * search.evidence:
        found.append(
            f"A plane near depth {rivals[0].depth:.5g} fits about as well. "
            "Check the outlines, and narrow the search if they are wrong."
        )
    return found


def _side_doubts(pose: Pose, scope: Scope) -> list[str]:
    if scope.side_by_depth or pose.side:
        return ["The section shows one hemisphere, and either fits alike. Choose the one that it came from."]
    if np.linalg.det(pose.linear) < 0:
        return ["The atlas was mirrored to fit, so left and right are exchanged. Check that this is right."]
    return []


def size_doubts(transform: Transform) -> list[str]:
    """A sentence if both images state a size, and the fit contradicts it."""
    atlas, image = transform.source, transform.target
    if not (is_length(atlas.unit) and is_length(image.unit)):
        return []
    scale = magnification(transform.matrix) / unit_ratio(image.unit, atlas.unit)
    if 1 / _MAX_SCALE < scale < _MAX_SCALE:
        return []
    stated, fitted = (" x ".join(f"{side:.4g}" for side in image.extent * k) for k in (1, scale))
    return [
        f"The image's extent is stated as {stated} {image.unit}, but the atlas makes it {fitted}. "
        "Check the pixel size, on which the table's sizes depend."
    ]
