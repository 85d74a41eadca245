"""The settings of the classification methods."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from ..runtime.errors import require_choice
from ..runtime.presets import SettingsLike, resolve_settings
from ..runtime.settings import Settings, setting

MAX_CLASSES = 32  # unmixing weighs every pair of classes, so its time grows with their square
_RESCALE = "Match a given model to this image's brightness. Automatic: if it then fits clearly better."


@dataclass(frozen=True, kw_only=True)
class RegionHmmSettings(Settings):
    """The settings of ``"frbhmm"`` and ``"rbhmm"``. The preset ``"paper"`` follows its experiments."""

    kind: ClassVar[str] = "region-hmm"
    presets: ClassVar[Mapping[str, Mapping[str, Any]]] = {
        "paper": {"iterations": 10, "tolerance": 0.0, "weigh_by_size": False}
    }

    iterations: int = setting(10, "The most iterations, each on a new random tree.", limits=(1, 200))
    tolerance: float = setting(
        1e-3, "Stop once the memberships' mean absolute change falls below this.", limits=(0, 0.1)
    )
    shared_variance: bool = setting(
        True, "Give all classes one variance. Otherwise a middle class may swallow the mixed voxels."
    )
    weigh_by_size: bool = setting(
        True, "For hard classes: a region's evidence counts by its size, so that thin structures stay."
    )
    seed: int = setting(0, "Chooses the random trees.", limits=(0, 2**31 - 1))
    rescale: bool | None = setting(None, _RESCALE)


@dataclass(frozen=True, kw_only=True)
class UnmixingSettings(Settings):
    """The settings of ``"auto"``. The preset ``"plain"`` unmixes the intensities as they are."""

    kind: ClassVar[str] = "unmixing"
    presets: ClassVar[Mapping[str, Mapping[str, Any]]] = {
        "plain": {"noise": 0.0, "shading": False, "blur": 0.0, "density": False, "backgrounds": 1}
    }

    noise: float | None = setting(
        None, "The noise to smooth away, as a share of the intensity range.", limits=(0, 100), unit="%"
    )
    shading: bool = setting(True, "Correct smooth shading, such as a bias field or uneven illumination.")
    blur: float | None = setting(
        None,
        "The standard deviation of the blur to undo, as far as noise allows.",
        limits=(0, 5),
        unit="pixels",
    )
    density: bool | None = setting(
        None, "Unmix in optical density, as stains mix. Automatic: for colour images on a white ground."
    )
    backgrounds: int | None = setting(
        None,
        "How many shades the background has: the darkest ones, or in optical density the palest.",
        limits=(1, 8),
    )
    rescale: bool | None = setting(None, _RESCALE)


AnySettings = UnmixingSettings | RegionHmmSettings

METHODS: Mapping[str, type[AnySettings]] = {
    "auto": UnmixingSettings,
    "frbhmm": RegionHmmSettings,
    "rbhmm": RegionHmmSettings,
}
"""Each method's settings."""


def settings_for(method: str, given: SettingsLike) -> tuple[str, AnySettings]:
    """The method and its settings; ``"auto"`` gives way to ``"frbhmm"`` if they belong to that."""
    require_choice("method", method, METHODS)
    methods = [method, "frbhmm"] if method == "auto" else [method]
    chosen = resolve_settings(given, *(METHODS[each] for each in methods))
    return next(each for each in methods if isinstance(chosen, METHODS[each])), chosen
