"""Plain words for methods and settings. The papers' terms, and the names that scripts use, go in tooltips."""

from __future__ import annotations

from typing import NamedTuple


class Term(NamedTuple):
    """What the form says, and what the literature calls it."""

    words: str
    known_as: str = ""

    def tooltip(self, name: str) -> str:
        """The other names of what scripts call `name`."""
        return f"Known as {self.known_as}. " * bool(self.known_as) + f"In scripts and presets: {name}."


# By the kind of the settings, and the name.
_METHODS = {
    ("auto", "auto"): Term("Move and bend", "deformable registration, here with learned parameters"),
    ("affine", "affine"): Term("Move without bending", "affine or rigid registration"),
    ("hmm", "hmm"): Term("Bend by kinds of tissue", "the turbo HMM of Shenoy, Shih and Rose"),
    ("patches", "patches"): Term(
        "Bend patch by patch", "the patch hierarchy of Voronin, Vetrov and Ismailov"
    ),
    ("unmixing", "auto"): Term("True fractions", "partial-volume unmixing"),
    ("region-hmm", "frbhmm"): Term("Soft classes, by regions", "the fuzzy region-based HMM"),
    ("region-hmm", "rbhmm"): Term("Hard classes, by regions", "the region-based HMM"),
}

# By the name alone, or with the kind where methods mean different things by it.
_SETTINGS: dict[str | tuple[str, str], Term] = {
    "motion": Term("may at most", "the affine, similarity, rigid or translation model"),
    "max_angle": Term("largest turn"),
    "mirror": Term("mirror image", "a reflection"),
    "landmark_mode": Term("landmarks", "observations of a Gaussian process, or a thin-plate spline's knots"),
    "local_motion": Term("local motion", "a prior whose stiffness varies over the image"),
    "max_megapixels": Term("working size"),
    "reach": Term("bend width", "the correlation length"),
    "detail": Term("finest detail"),
    ("hmm", "n_classes"): Term("tissue kinds", "M, the number of classes"),
    ("patches", "n_classes"): Term("grey levels", "the bins of the joint histogram"),
    "n_gaussians": Term("shades each", "K, the Gaussians of each mixture"),
    "neighbourhood": Term("average over", "the feature's neighbourhood"),
    "sigma": Term("looseness", "sigma, of the transition probabilities"),
    "block": Term("block size", "a node's block"),
    "radius": Term("largest step", "the search radius"),
    "levels": Term("zoom levels", "the levels of the pyramid"),
    "iterations": Term("rounds", "EM iterations"),
    ("hmm", "sweeps"): Term("passes", "turbo iterations"),
    ("patches", "sweeps"): Term("passes"),
    "training": Term("learn from", "Viterbi or Baum-Welch training"),
    "subpixel": Term("sub-pixel", "the posterior mean, in place of the Viterbi path"),
    "placement": Term("put patches", "placement by Moran's I, or on a pyramid"),
    ("patches", "fit"): Term("fit patches"),
    "control": Term("only if better", "the control of the global objective"),
    "bending_weight": Term("stiffness", "lambda, the weight of the bending energy"),
    "tolerance": Term("stop below", "the tolerance of convergence"),
    "shared_variance": Term("equal spread", "a shared variance"),
    "weigh_by_size": Term("weigh by size"),
    "density": Term("as stains", "optical density, or absorbance"),
    "seed": Term("random seed"),
    "rescale": Term("match levels"),
    "shading": Term("fix shading", "bias-field correction"),
    "blur": Term("undo blur", "the point spread function's sigma"),
}

_CHOICES = {
    "motion": {
        "affine": "stretch",
        "similarity": "scale",
        "rigid": "turn",
        "translation": "shift",
    },
    "landmark_mode": {"evidence": "guide the images", "exact": "are met exactly", "only": "alone decide"},
    "training": {"fast": "the best shift", "baum-welch": "all shifts"},
    "placement": {"moran": "on structure", "pyramid": "on a grid", "pruned": "on a grid, not on blanks"},
}


def method_term(kind: str, name: str) -> Term:
    """The words for a method whose settings are of this `kind`."""
    return _METHODS.get((kind, name), Term(name))


def setting_term(kind: str, name: str) -> Term:
    """The words for a setting; its name, where that is plain already."""
    return (
        _SETTINGS.get((kind, name)) or _SETTINGS.get(name) or Term(name.removeprefix("n_").replace("_", " "))
    )


def choice_words(setting: str, choice: str) -> str:
    """The words for one of a setting's choices."""
    return _CHOICES.get(setting, {}).get(choice, choice)
