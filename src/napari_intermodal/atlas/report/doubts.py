"""Reasons to doubt a segmentation."""

from __future__ import annotations

from ...geometry.grid import is_length, unit_ratio
from ...geometry.transform import Transform
from ...registration.pair.pyramid import magnification
from ...registration.result import Registration
from ..placing.pose import Pose
from ..placing.scope import Scope
from ..placing.search import Search

MIN_EVIDENCE = 0.17  # unrelated images and wrong cuts stayed under it
_AMPLE_EVIDENCE = 0.3  # most real sections that are placed well have more
_WEAK_MATCH = (
    "The image shows little that the atlas explains, so it may be placed wrongly. "
    "Check the outlines; narrowing the search, or giving a whole series, helps."
)
_NO_MATCH = (
    "The image matches no part of the atlas well, so the labels are a guess. "
    "Check the cut and the atlas, and mask any torn or foreign tissue."
)
_TIED = (
    "{} fits about as well, so the labels are a guess. "
    "Flip through the next best planes, narrow the search, or add landmarks."
)
_CLOSE = "{} fits nearly as well. Check the outlines, and try the next best planes if they are wrong."
_GRAINS = 900  # puts the lead that chance gives one place, up to about 150 grains, under MIN_EVIDENCE
_MAX_SCALE = 1.7  # tissue shrinks or swells by less, unless it was expanded on purpose


def match_doubts(evidence: float) -> list[str]:
    """A sentence if the atlas explains little more of an image than chance would."""
    return [_NO_MATCH] if evidence < MIN_EVIDENCE else [_WEAK_MATCH] if evidence < _AMPLE_EVIDENCE else []


def section_verdict(search: Search, pose: Pose, scope: Scope) -> tuple[float, list[str]]:
    """The evidence for a section's pose, and sentences about it.

    A high score is worth nothing if a distant place shares it, as all places do for a featureless blob.
    The fewer grains of detail a section has, the more of its score and of its lead is luck.
    """
    best, rivals, grains = search.finalists[0], search.rivals(scope), search.grains()
    score = best.score - best.terms.size / grains  # each free term explains a grain by chance
    lead = grains / _GRAINS * (best.score - rivals[0].score) if rivals else score
    evidence = min(score, lead)
    if lead < min(score, _AMPLE_EVIDENCE) and score >= MIN_EVIDENCE:
        elsewhere = f"A plane near depth {search.plane(rivals[0]).depth:.5g}"
        rival = "Another turn in this plane" if rivals[0].is_at_depth_of(best) else elsewhere
        doubt = _TIED if lead < MIN_EVIDENCE else _CLOSE
        return evidence, [doubt.format(rival)]
    return evidence, match_doubts(evidence) or ([] if scope.side_is_known else _side_doubts(pose, scope))


def _side_doubts(pose: Pose, scope: Scope) -> list[str]:
    if scope.side_by_depth or pose.side:
        return ["The section shows one hemisphere, and either fits alike. Choose the one that it came from."]
    if pose.hand < 0:
        return ["The atlas was mirrored to fit, so left and right are exchanged. Check that this is right."]
    return []


def landmark_doubts(fit: Registration) -> list[str]:
    """What the final fit says of pairs that are plainly wrong."""
    return [sentence for sentence in fit.warnings if sentence.startswith("Landmark ")]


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
