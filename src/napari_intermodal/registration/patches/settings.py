"""The parameters of the patch method. ``None`` leaves a value to be chosen from the pair."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from ...runtime.settings import setting
from ..settings import AffineSettings


@dataclass(frozen=True, kw_only=True)
class PatchSettings(AffineSettings):
    """Settings of ``method="patches"``, the hierarchy of patches of Voronin, Vetrov and Ismailov."""

    kind: ClassVar[str] = "patches"
    presets: ClassVar[Mapping[str, Mapping[str, Any]]] = {
        "paper": {"fit": "alone", "bending_weight": 0.003, "stiffening": 1.0, "sweeps": 1}
    }

    placement: str = setting(
        "moran",
        "Where patches go: densest where there is structure; on a regular pyramid; or on that pyramid "
        "without its featureless patches.",
        choices=("moran", "pyramid", "pruned"),
    )
    fit: str = setting(
        "blended",
        "Fit each patch as it will be blended into the field, its bending included, or on its own.",
        choices=("blended", "alone"),
    )
    control: bool = setting(True, "Keep a patch only if it improves the registration as a whole.")
    bending_weight: float | None = setting(
        None,
        "The information that a unit of bending energy costs (lambda); larger is stiffer.",
        limits=(0, 10),
    )
    stiffening: float = setting(
        2.0, "The bending weight grows by this factor on each coarser level.", limits=(1, 10)
    )
    levels: int | None = setting(
        None, "Levels of the hierarchy, each with patches half as wide as the last.", limits=(1, 8)
    )
    sweeps: int = setting(2, "How often each level is covered with patches.", limits=(1, 20))
    n_classes: int = setting(
        24, "Each image's values are grouped into this many classes for the histogram.", limits=(2, 64)
    )
