"""The experiments of the two papers on registration."""

import numpy as np
from known_warps import known_pair

import napari_intermodal as im

from .. import measures
from ..meter import Meter
from ..scoring import error_and_dice_cell, scorers
from ..suites import SUITES
from ..table import table

FORMS = ("hmm-paper", "hmm")
PUBLISHED_MODELS = {  # sections 3.1 and 3.2 of the turbo HMM paper
    "cells": {"n_classes": 4, "n_gaussians": 1},
    "connectome": {"n_classes": 7, "n_gaussians": 2, "neighbourhood": 5},
}
PATCH_VARIANTS = {
    "As it is": {},
    "No control step": {"control": False},
    "A plain pyramid of patches": {"placement": "pyramid"},
    "That pyramid, pruned": {"placement": "pruned"},
}


def _model(name, suite):
    return PUBLISHED_MODELS[suite] if name == "hmm-paper" else {}


def dice(run):
    """The turbo HMM paper's Tables 2 and 3: Dice, with a paired Wilcoxon test."""
    for scorer in scorers(run, PUBLISHED_MODELS):
        suite = SUITES[scorer.suite]
        names = run.among(["hmm-paper", "hmm", "auto", "elastix", suite.elastix, "ants", suite.ants])
        scores = {name: scorer(name, **_model(name, scorer.suite))["dice"] for name in names}
        rows = [{"Method": name, "Dice": f"{d.mean():.3f} ± {d.std():.3f}"} for name, d in scores.items()]
        for ours in run.among(["hmm-paper", "auto"]):
            for row, name in zip(rows, names, strict=True):
                row[f"p against {ours}"] = (
                    "" if name == ours else measures.paired_p(scores[ours], scores[name])
                )
        yield table(f"Dice on {scorer.suite}, over {len(scorer.cases)} pairs", rows)


def training(run):
    """Its Dice with fast and with Baum-Welch training."""
    rows = []
    for scorer in scorers(run, PUBLISHED_MODELS):
        for name in run.among(FORMS):
            model = _model(name, scorer.suite)
            fast, full = (scorer(name, **model, **how)["dice"] for how in ({}, {"training": "baum-welch"}))
            dices = {"Fast": fast.mean(), "Baum-Welch": full.mean(), "p": measures.paired_p(fast, full)}
            rows.append({"Suite": scorer.suite, "Method": name} | dices)
    yield table("Dice by training", rows)


def iterations(run):
    """Its Table 1: the time of one iteration of either training."""
    rows = (
        {"Method": name, "Side": side} | run.once(name, f"iteration/{side}", _iteration, name, side)
        for name in run.among(FORMS)
        for side in run.some([128, 256, 512])
    )
    yield table("Seconds for one iteration of training", rows)


def _iteration(name, side):
    """From the difference that four more iterations make on one level."""
    pair = known_pair((side, side), rms=2, scale=25, grain=4)
    form = im.HmmSettings.presets["paper"] if name == "hmm-paper" else {}

    def seconds(training, iterations):
        settings = {**form, "levels": 1, "search": False, "training": training, "iterations": iterations}
        with Meter() as meter:
            im.register(pair.source, pair.target, method="hmm", settings=settings)
        return meter.seconds

    def one(training):
        few, many = np.min([[seconds(training, n) for n in (1, 5)] for _ in range(2)], 0)
        return (many - few) / 4

    return {"Fast": one("fast"), "Baum-Welch": one("baum-welch")}


def patches(run):
    """The patch method without its control step, and with the paper's two baselines."""
    for scorer in scorers(run, ("plates", "histology") if run.data else ("stained",)):
        names = run.among(["patches", "patches-paper"])
        rows = (
            {"Variant": variant} | {name: error_and_dice_cell(scorer(name, **settings)) for name in names}
            for variant, settings in PATCH_VARIANTS.items()
        )
        yield table(f"Median error in pixels on {scorer.suite}, and Dice where there are objects", rows)
