"""Every parameter of every registration method. ``None`` leaves a value to be learned from the pair."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from ..runtime.settings import Settings, setting


@dataclass(frozen=True, kw_only=True)
class AffineSettings(Settings):
    """Settings of ``method="affine"``, which is also the start of every other method."""

    kind: ClassVar[str] = "affine"

    motion: str | None = setting(
        None,
        "What the start may do: also stretch and shear; shift, turn and scale; shift and turn; only shift. "
        "Automatic is affine, but rigid where the affine method aligns a stack.",
        choices=("affine", "similarity", "rigid", "translation"),
    )
    search: bool = setting(
        True, "Search everywhere for the start. Off, only the present placement is refined."
    )
    max_angle: float | None = setting(
        None, "The largest turn that the search tries: 180 in 2D, 20 in 3D.", limits=(0, 180), unit="degrees"
    )
    mirror: bool | None = setting(
        None,
        "Also try the source's mirror image, as for a section mounted face down. "
        "Automatic takes it only where it fits clearly better.",
    )
    landmark_mode: str = setting(
        "evidence",
        "Weigh the landmarks against the pixels, as clicks that may be off; pass through them exactly; "
        "or use them alone, with no pixels.",
        choices=("evidence", "exact", "only"),
    )
    max_megapixels: float = setting(
        4.2, "Larger images are registered from a coarser level.", limits=(0.01, 2000), unit="megapixels"
    )


@dataclass(frozen=True, kw_only=True)
class HmmSettings(AffineSettings):
    """Settings of ``method="hmm"``, the turbo HMM of Shenoy, Shih and Rose."""

    kind: ClassVar[str] = "hmm"
    presets: ClassVar[Mapping[str, Mapping[str, Any]]] = {
        "paper": {"block": 1, "subpixel": False, "levels": 3, "radius": 3},
    }

    n_classes: int | None = setting(None, "Kinds of object in the source (M).", limits=(2, 32))
    n_gaussians: int = setting(2, "Gaussians that describe each class in the target (K).", limits=(1, 8))
    neighbourhood: int = setting(
        1, "The target's feature is its mean over a window this wide.", limits=(1, 15), unit="pixels"
    )
    sigma: float | None = setting(
        None,
        "How far the shifts of neighbouring nodes differ; smaller is stiffer.",
        limits=(0.1, 10),
        unit="pixels",
    )
    block: int | None = setting(
        None, "The side of the block that a node stands for.", limits=(1, 64), unit="pixels"
    )
    radius: int | None = setting(
        None, "The largest shift tried on each level.", limits=(1, 32), unit="pixels"
    )
    levels: int | None = setting(
        None, "Levels of the pyramid, each twice as fine as the last.", limits=(1, 10)
    )
    iterations: int = setting(3, "Rounds of training on each level.", limits=(0, 50))
    sweeps: int = setting(2, "Turbo iterations: how often each direction is decoded.", limits=(1, 20))
    training: str = setting(
        "fast", "Train on each node's best shift, or on all shifts.", choices=("fast", "baum-welch")
    )
    subpixel: bool = setting(True, "Take each node's mean shift. Off, take the Viterbi path's whole pixels.")


@dataclass(frozen=True, kw_only=True)
class AutoSettings(AffineSettings):
    """Settings of ``method="auto"``."""

    kind: ClassVar[str] = "auto"

    stiffness: float | None = setting(
        None,
        "How little the tissue deforms: at 10, it stretches locally by about 1 part in 10.",
        limits=(1, 10000),
    )
    reach: float | None = setting(
        None, "The distance over which the deformation stays alike.", limits=(2, 100000), unit="pixels"
    )
    smoothness: float | None = setting(
        None, "Low values allow sharp local shifts, high values only gentle waves.", limits=(0.25, 8)
    )
    detail: float | None = setting(
        None, "The finest scale at which the images are compared.", limits=(1, 256), unit="pixels"
    )
    local_motion: bool | None = setting(
        None,
        "Follow parts that move far more than the rest, and each pixel of two images of one kind. "
        "Automatic does, unless stiffness, reach or smoothness is set.",
    )
