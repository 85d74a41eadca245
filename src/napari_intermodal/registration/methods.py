"""The registration methods, by name. Each deforms a pair from its affine start."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from ..geometry.transform import Transform
from ..runtime.errors import InputError, require_choice
from ..runtime.presets import SettingsLike, resolve_settings
from ..runtime.progress import Progress
from .hmm import driver as hmm
from .learned_field import driver as learned_field
from .pair.pair import Deformation, Pair, Preview
from .patches import driver as patches
from .patches.settings import PatchSettings
from .settings import AffineSettings, AutoSettings, HmmSettings


@dataclass(frozen=True)
class Method:
    """A method's settings, and its steps.

    Attributes
    ----------
    settings : type
    deform : callable
        Takes the pair, the start, the settings, the progress and the preview.
    complete : callable
        Takes the settings and the pair before any work is done, fills in what follows from them, and
        raises `InputError` for what the method cannot do.
    prepare : callable
        Takes the pair, the user's placement and the settings. It lists the parts of `deform`'s work that
        can be done ahead, while the start is searched for.
    """

    settings: type[AffineSettings]
    deform: Callable[[Pair, Transform, Any, Progress, Preview], Deformation]
    complete: Callable[[Any, Pair], AffineSettings] = lambda settings, pair: settings
    prepare: Callable[[Pair, Transform, Any], Sequence[Callable[[], object]]] = lambda *_: ()


def _keep(pair: Pair, start: Transform, settings: AffineSettings, *_: Progress | Preview) -> Deformation:
    return Deformation(start, settings)


METHODS = {
    "auto": Method(AutoSettings, learned_field.deform, prepare=learned_field.prepare),
    "affine": Method(AffineSettings, _keep),
    "hmm": Method(HmmSettings, hmm.deform, hmm.completed),
    "patches": Method(PatchSettings, patches.deform, patches.completed),
}


def settings_for(method: str, given: SettingsLike, *, for_hmm: bool = False) -> AffineSettings:
    """Resolve a user's ``settings=``; ``"auto"`` gives way to the method that they belong to.

    `for_hmm` says that the user gave memberships or a model, which only the HMM takes.
    """
    require_choice("method", method, METHODS)
    if for_hmm and method not in ("auto", "hmm"):
        raise InputError(f"The method {method!r} takes no memberships and no model. Use method='hmm'.")
    if for_hmm:
        return resolve_settings(given, HmmSettings)
    if method == "auto":
        return resolve_settings(given, *(each.settings for each in METHODS.values()))
    return resolve_settings(given, METHODS[method].settings)
