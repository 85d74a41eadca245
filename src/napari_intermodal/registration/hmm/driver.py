"""Train the HMM and infer the shifts, coarse to fine."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage as ndi

from ...geometry.grid import Grid
from ...geometry.pixels import Pixels
from ...geometry.sampling import draw
from ...geometry.transform import Transform
from ...mixture import Mixture, fit_mixture
from ...runtime.errors import InputError
from ...runtime.memory import require_memory
from ...runtime.progress import Progress
from ..pair.pair import Deformation, Pair, Preview
from ..pair.pyramid import Pyramid, magnification
from ..settings import HmmSettings
from .emissions import Layout
from .level import Counts, Level
from .model import Appearance, HmmModel

_COARSEST = {2: 64**2, 3: 28**3}  # pixels of the top level, which still has several nodes across
_BLOCK = {2: 8, 3: 5}  # pixels along a node, which so has about a hundred to go by
_RADIUS = {2: 3, 3: 2}  # pixels of shift on a level; the states number its square, or its cube
_GREY_CLASSES, _COLOUR_CLASSES = 5, 8  # three channels or more tell more kinds of tissue apart
_SOURCE_PIXELS, _SOURCE_ROUNDS = 5000, 8  # for the source's mixture, whose classes need only be rough
_FIRST_SIGMA = 2.0  # pixels; loose, so that the first round may use all its shifts
_LEAST_SIGMA, _LEAST_WHOLE_SIGMA = 0.65, 0.85  # pixels, with and without subpixel shifts; see `_sigma`
_MAX_SIGMA = 10.0  # pixels; the transitions are then as good as flat over the usual shifts


def deform(
    pair: Pair, start: Transform, settings: HmmSettings, progress: Progress, preview: Preview
) -> Deformation:
    """Register one pair from its start."""
    return turbo_hmm([pair], [start], settings, progress, preview)[0]


def turbo_hmm(
    pairs: Sequence[Pair],
    starts: Sequence[Transform],
    settings: HmmSettings,
    progress: Progress,
    preview: Preview,
) -> list[Deformation]:
    """Register each pair from its start, with one model: the given one, or one trained on all of them."""
    progress("Finding the source's classes")
    settings, model = completed(settings, pairs[0]), pairs[0].model
    mixture = model.classes if model else _source_mixture(pairs, settings)
    sources = [Pyramid(_source_classes(pair, mixture)) for pair in pairs]
    targets = [Pyramid(_features(pair.target.channels, settings.neighbourhood)) for pair in pairs]
    transforms, learned = list(starts), []
    depths = range(settings.levels or 1)[::-1]
    for depth, share in zip(depths, progress.split([3.0**-depth for depth in depths]), strict=True):
        levels = [_level(*each, depth, settings) for each in zip(sources, targets, transforms, strict=True)]
        training, inference = share.split([settings.iterations, 1])
        if model:
            stored = min(depth, len(model.sigmas) - 1)
            appearance, sigma = model.appearances[stored], settings.sigma or model.sigmas[stored]
        else:
            appearance, sigma = _train(levels, settings, training)
        for level, part in zip(levels, inference.split([1] * len(levels)), strict=True):
            level.infer(appearance, sigma, part)
        transforms = [level.transform for level in levels]
        learned.append((appearance, sigma))
        preview(transforms[0])
    appearances, sigmas = zip(*learned[::-1], strict=True)
    model = model or HmmModel(mixture, appearances, sigmas, settings.block or 1, settings.neighbourhood)
    settings = settings.replace(sigma=sigmas[0])
    return [Deformation(level.transform, settings, level.uncertainty, model) for level in levels]


def completed(settings: HmmSettings, pair: Pair) -> HmmSettings:
    """Fill in what follows from the pair or the model, and refuse what cannot work."""
    grid, model = pair.target.grid, pair.model
    if model:
        _check_model(model, pair)
        n_classes = model.appearances[0].n_classes
        settings = settings.replace(n_classes=n_classes, block=model.block, neighbourhood=model.neighbourhood)
    is_grey = len(pair.source.signal.finest.values) < 3
    usual_classes = settings.n_classes or (_GREY_CLASSES if is_grey else _COLOUR_CLASSES)
    halvings = math.log2(max(grid.size / _COARSEST[grid.ndim], 1)) / grid.ndim
    settings = settings.replace(
        n_classes=len(pair.memberships.values) if pair.memberships else usual_classes,
        block=settings.block or _BLOCK[grid.ndim],
        radius=settings.radius or _RADIUS[grid.ndim],
        levels=settings.levels or 1 + round(halvings),
    )
    layout = _layout(grid, settings)
    states = float(np.prod(2.0 * layout.radii + 1)) * math.prod(layout.nodes(grid.shape))
    n_bytes = 4 * (grid.ndim + 5) * states + 8 * grid.size * (settings.n_classes or 0) * (
        settings.n_gaussians + 2
    )
    require_memory(n_bytes, "The HMM with these settings", "Raise block, or lower radius or max_megapixels.")
    return settings


def _train(levels: Sequence[Level], settings: HmmSettings, progress: Progress) -> tuple[Appearance, float]:
    """EM over all pairs at once (eqs. 9 to 15)."""
    counts = _pooled([level.overlaid() for level in levels])
    appearance = Appearance.first_guess(counts.features, counts.shares, settings.n_gaussians)
    sigma = settings.sigma or _FIRST_SIGMA
    for turn in progress.split([1] * settings.iterations):
        parts = zip(levels, turn.split([1] * len(levels)), strict=True)
        counts = _pooled([level.expect(appearance, sigma, part) for level, part in parts])
        appearance = appearance.trained(counts.features, counts.shares)
        sigma = settings.sigma or _sigma(counts.square_step, settings)
    return appearance, sigma


def _sigma(square_step: float, settings: HmmSettings) -> float:
    """Eq. 13, kept above the value at which whole-pixel states lock the field flat for good.

    A block's pixels share their noise, so its emission is too sure; stiffer transitions restore the balance.
    """
    floor = _LEAST_SIGMA if settings.subpixel else _LEAST_WHOLE_SIGMA
    return float(np.clip(math.sqrt(square_step / (1 if settings.block == 1 else 2)), floor, _MAX_SIGMA))


def _pooled(counts: Sequence[Counts]) -> Counts:
    features, shares = np.hstack([c.features for c in counts]), np.hstack([c.shares for c in counts])
    return Counts(features, shares, float(np.mean([c.square_step for c in counts])))


def _level(source: Pyramid, target: Pyramid, start: Transform, depth: int, settings: HmmSettings) -> Level:
    pitch = target.pitch * 2**depth
    features = target.at(pitch)
    classes = source.at(pitch * magnification(start.matrix))
    return Level(classes, features, start, _layout(features.grid, settings), settings)


def _layout(grid: Grid, settings: HmmSettings) -> Layout:
    return Layout.for_grid(grid, settings.block or 1, settings.radius or 1)


def _source_mixture(pairs: Sequence[Pair], settings: HmmSettings) -> Mixture | None:
    if pairs[0].memberships:
        return None
    sources = [pair.source.channels for pair in pairs]
    samples = np.hstack([draw(source.values, source.valid, _SOURCE_PIXELS) for source in sources])
    return fit_mixture(samples, settings.n_classes or 2, iterations=_SOURCE_ROUNDS)


def _source_classes(pair: Pair, mixture: Mixture | None) -> Pixels:
    if pair.memberships:
        return pair.memberships
    assert mixture is not None
    source = pair.source.channels
    return replace(source, values=mixture.posteriors(source.values) * source.valid)


def _features(target: Pixels, neighbourhood: int) -> Pixels:
    if neighbourhood == 1:
        return target
    window = np.maximum(np.round(neighbourhood * target.grid.spacing.min() / target.grid.spacing), 1).astype(
        int
    )
    share = np.maximum(ndi.uniform_filter(target.valid.astype(np.float32), window), 1e-6)
    return replace(target, values=ndi.uniform_filter(target.values, (1, *window)) / share * target.valid)


def _check_model(model: HmmModel, pair: Pair) -> None:
    level = model.appearances[0]
    if pair.memberships:
        source = "classes", level.n_classes, len(pair.memberships.values)
    elif model.classes:
        source = "source channels", model.classes.means.shape[1], len(pair.source.channels.values)
    else:
        raise InputError("This model was trained on given memberships. Pass the source's memberships too.")
    target = "target channels", level.mixture.means.shape[1], len(pair.target.channels.values)
    for what, trained, given in (source, target):
        if trained != given:
            raise InputError(
                f"The model knows {trained} {what}, but here are {given}. Train it on such images."
            )
