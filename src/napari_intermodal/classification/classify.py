"""The public way to classify an image."""

from __future__ import annotations

import numbers
import os
from typing import Any

from ..geometry.image import as_image
from ..runtime.errors import InputError
from ..runtime.files import PathLike
from ..runtime.presets import SettingsLike
from ..runtime.progress import Callback, Progress
from ..runtime.threads import serial_blas
from .model import ClassModel
from .result import Classification
from .series import SeriesStages
from .settings import MAX_CLASSES, UnmixingSettings, settings_for
from .stages import Stages
from .taught.examples import read_examples


def classify(
    image: Any,
    n_classes: int | None = None,
    *,
    examples: Any = None,
    mask: Any = None,
    method: str = "auto",
    model: ClassModel | PathLike | None = None,
    settings: SettingsLike = None,
    progress: Callback | None = None,
) -> Classification:
    """Find what fraction of each voxel belongs to each of `n_classes` classes.

    Parameters
    ----------
    image : Image or array-like
        2D or 3D, with any number of channels. All frames of a series are classified by one model.
    n_classes : int
        From 2 to 32. It may be left out if `examples` or a `model` are given.
    examples : Image or array-like, optional
        Integers on the image's grid: 0 where nothing is painted, and a label from 1 on a few strokes in each
        class. The classes come in the order of their labels, and are told apart by colour, texture and
        neighbourhood. For a series, the frames come first. One painted plane or frame serves all.
    mask : Image or array-like, optional
        Non-zero where voxels count. For a series, one mask for all frames or one for each.
    method : {"auto", "frbhmm", "rbhmm"}
        ``"auto"`` gives partial volumes by unmixing, after correcting noise, shading and blur. ``"frbhmm"``
        is the fuzzy region hidden Markov model of Huang et al., and ``"rbhmm"`` its discrete baseline.
        ``"auto"`` gives way to ``"frbhmm"`` if `settings` belong to that.
    model : ClassModel or path-like, optional
        Classes from an earlier result, or their saved file, which are applied in their order.
    settings : UnmixingSettings, RegionHmmSettings, dict, str or path-like, optional
        The method's settings, some of their values, a preset's name such as ``"paper"``, or its path.
    progress : callable, optional
        Called with the step's name and the fraction done. It cancels the run by raising.

    Returns
    -------
    Classification
        With ``memberships``, float32 ``(n_classes, *shape)``; ``labels``; ``volumes``; and ``model``.

    Raises
    ------
    InputError
        If the image is constant, the mask is empty, or the examples, the model or the settings do not suit.

    References
    ----------
    A. Huang, R. Abugharbieh and R. Tam, "A fuzzy region-based hidden Markov model for partial-volume
    classification in brain MRI", MICCAI 2009.
    """
    return Classifier(image, mask).run(
        n_classes, examples=examples, method=method, model=model, settings=settings, progress=progress
    )


class Classifier:
    """`classify` for a live preview: each run repeats only the stages that its changes affect.

    It does not notice changes to the pixels of the image or the mask; make a new one then.
    """

    def __init__(self, image: Any, mask: Any = None) -> None:
        self._image = image = as_image(image)
        self.stages = Stages(image, mask) if image.series_axis is None else SeriesStages(image, mask)

    def run(
        self,
        n_classes: int | None = None,
        *,
        examples: Any = None,
        method: str = "auto",
        model: ClassModel | PathLike | None = None,
        settings: SettingsLike = None,
        progress: Callback | None = None,
    ) -> Classification:
        """Classify, with the arguments of `classify`."""
        (method, chosen), model = settings_for(method, settings), _checked_model(model)
        report = Progress(progress)
        with serial_blas():
            if examples is not None:
                if model is not None:
                    raise InputError("Examples teach a new model, but one is given. Use one or the other.")
                if not isinstance(chosen, UnmixingSettings):
                    raise InputError(f"The method {method!r} takes no examples. Use 'auto', or no examples.")
                painted = read_examples(examples, self._image)
                _require_count(n_classes, len(painted.ids), "The examples have", "paint others")
                result = self.stages.teach(painted, chosen, report)
            elif model is not None:
                _require_count(n_classes, len(model.means), "The model has", "fit anew")
                result = self.stages.apply(model, method, chosen, report)
            else:
                result = self.stages.find(_checked_count(n_classes), method, chosen, report)
        report("Done", 1)
        return result


def _checked_model(model: Any) -> ClassModel | None:
    if isinstance(model, str | os.PathLike):
        return ClassModel.load(model)
    if model is not None and not isinstance(model, ClassModel):
        raise InputError(
            f"A {type(model).__name__} is no classification model. Pass the .model of a result, or its path."
        )
    return model


def _require_count(n_classes: Any, k: int, subject: str, remedy: str) -> None:
    if n_classes not in (None, k):
        raise InputError(f"{subject} {k} classes, not {n_classes}. Ask for as many, or {remedy}.")


def _checked_count(n_classes: Any) -> int:
    if not isinstance(n_classes, numbers.Real) or n_classes not in range(2, MAX_CLASSES + 1):
        raise InputError(f"n_classes cannot be {n_classes!r}. Use a whole number from 2 to {MAX_CLASSES}.")
    return int(float(n_classes))
