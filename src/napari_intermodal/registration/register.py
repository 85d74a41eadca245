"""The public functions: check the arguments, and run the pipeline."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sized
from typing import Any

from ..runtime.errors import InputError
from ..runtime.files import PathLike
from ..runtime.presets import SettingsLike
from ..runtime.progress import Callback, Progress
from ..runtime.threads import serial_blas
from .hmm.driver import turbo_hmm
from .hmm.model import HmmModel
from .methods import settings_for
from .pipeline import Pipeline
from .result import Registration
from .settings import HmmSettings


def register(
    source: Any,
    target: Any,
    *,
    method: str = "auto",
    source_mask: Any = None,
    target_mask: Any = None,
    landmarks: Any = None,
    initial: Any = None,
    memberships: Any = None,
    model: HmmModel | PathLike | None = None,
    settings: SettingsLike = None,
    progress: Callback | None = None,
) -> Registration:
    """Find the transform that lines `source` up with `target`.

    Parameters
    ----------
    source, target : Image or array-like
        Both 2D or both 3D. They may differ in modality, shape, dtype, spacing, unit and channels.
    method : {"auto", "affine", "hmm", "patches"}
        ``"auto"`` is deformable and learns its parameters from the pair. It gives way to another method if
        `settings`, `memberships` or `model` belong to that one.
    source_mask, target_mask : Image or array-like, optional
        Non-zero where pixels count. Without a mask, every finite pixel does.
    landmarks : pair of (n, ndim) array-like, optional
        Corresponding points of the source and the target, in world coordinates and array order. One pair
        or more narrow the search, and count as evidence beside the pixels; see the setting ``landmark_mode``.
    initial : Transform, Registration, path-like or (ndim + 1, ndim + 1) array-like, optional
        A start to refine, in place of the search. A matrix takes the source's world to the target's.
    memberships : ``(n_classes, *source_shape)`` array-like or the result of `classify`, optional
        The source's classes for the HMM, which otherwise finds them with a Gaussian mixture.
    model : HmmModel or path-like, optional
        A trained HMM, which is applied without further training, with its own block and neighbourhood.
    settings : settings, dict, str or path-like, optional
        The method's settings, some of their values, or a preset's name (``"paper"``) or path.
    progress : callable, optional
        Called with the step's name and the fraction done. It cancels the run by raising.

    Returns
    -------
    Registration
        The transform, its uncertainty, any warnings, and the settings that were used.

    Raises
    ------
    InputError
        If the input cannot be registered; the message names the cause and the remedy.
    """
    chosen = settings_for(method, settings, for_hmm=memberships is not None or model is not None)
    pipeline = Pipeline(source, target, source_mask, target_mask, memberships)
    return pipeline.run(
        chosen, landmarks=landmarks, initial=initial, model=checked_model(model), progress=Progress(progress)
    )


def train_hmm(
    pairs: Iterable[tuple[Any, Any]], *, settings: SettingsLike = None, progress: Callback | None = None
) -> HmmModel:
    """Train one turbo HMM on several pairs at once, to register further pairs of their kind.

    Parameters
    ----------
    pairs : iterable of (source, target)
        Images as for `register`; all sources have the same channels, and so do all targets. NaN masks.
    settings : settings, dict, str or path-like, optional
        Of ``method="hmm"``.
    progress : callable, optional
        As for `register`.

    Returns
    -------
    HmmModel
        For ``register(model=...)``; its ``save`` keeps it for later.
    """
    pairs = list(pairs)
    if not all(isinstance(pair, Sized) and len(pair) == 2 for pair in pairs):
        raise InputError("Training takes a list of pairs. Give [(source, target), ...].")
    chosen, pipelines = settings_for("hmm", settings), [Pipeline(*pair) for pair in pairs]
    assert isinstance(chosen, HmmSettings)
    if len({(p.target.grid.ndim, p.source.n_channels, p.target.n_channels) for p in pipelines}) != 1:
        raise InputError(
            "Training needs one pair or more, all with the same axes and channels. Check the pairs."
        )
    *shares, training = Progress(progress).split([1] * len(pipelines) + [2 * len(pipelines)])
    read, starts = [], []
    with serial_blas():
        for pipeline, share in zip(pipelines, shares, strict=True):
            read.append(pipeline.pair(chosen, share.span(0, 0.2)))
            starts.append(pipeline.start(read[-1], chosen, None, None, share.span(0.2, 1))[1])
        return turbo_hmm(read, starts, chosen, training, lambda transform: None)[0].model


def checked_model(model: Any) -> HmmModel | None:
    """A user's ``model=``, read from its file if it is a path."""
    if isinstance(model, str | os.PathLike):
        return HmmModel.load(model)
    if model is not None and not isinstance(model, HmmModel):
        raise InputError(
            "The model is not a trained HMM. Pass the model of an HMM registration, or its path."
        )
    return model
