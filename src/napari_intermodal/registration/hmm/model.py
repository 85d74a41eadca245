"""What the HMM learns, and can take to the next pair."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...mixture import Mixture, fit_mixture, maximise
from ...runtime.files import PathLike, read_archive, write_archive

_KIND, _VERSION = "registration model", 1  # of the file's format
_OUTLIERS = 0.02  # the share of pixels that no class explains; bounds the say of any one pixel
_MAX_RATIO = 50.0  # bounds it from above likewise, for a rare class
_GUESSING_PIXELS = 1000  # for the Gaussians' first places, which training moves anyway


@dataclass(frozen=True, eq=False)
class Appearance:
    """How each class of the source looks in the target (eqs. 5 to 7).

    Attributes
    ----------
    mixture : Mixture
        K consecutive components a class. A weight is the class's share times the component's within it.
    n_classes : int
    """

    mixture: Mixture
    n_classes: int

    @classmethod
    def first_guess(cls, features: np.ndarray, shares: np.ndarray, n_gaussians: int) -> Appearance:
        """From (n_channels, n) target features and the (n_classes, n) classes that now lie over them."""
        few = slice(None, None, features.shape[1] // _GUESSING_PIXELS + 1)
        parts = [
            fit_mixture(features[:, few], n_gaussians, weights=share[few] + 1e-9, iterations=0)
            for share in shares
        ]
        mass = shares.mean(1) + 1e-9
        weights = np.concatenate([part.weights * m for part, m in zip(parts, mass, strict=True)])
        means, covariances = np.vstack([p.means for p in parts]), np.vstack([p.covariances for p in parts])
        return cls(Mixture(weights, means, covariances), len(shares)).trained(features, shares)

    @property
    def class_weights(self) -> np.ndarray:
        """The share of each class."""
        return self.mixture.weights.reshape(self.n_classes, -1).sum(1)

    def likelihoods(self, features: np.ndarray) -> np.ndarray:
        """P(target | class) over P(target), (n_classes, ...); the divisor is the same for every shift."""
        posteriors = self.mixture.posteriors(features)
        ratios = posteriors.reshape(self.n_classes, -1, *features.shape[1:]).sum(1)
        gain = (1 - _OUTLIERS) / self.class_weights
        ratios *= gain.astype(np.float32).reshape(-1, *[1] * (features.ndim - 1))
        return np.minimum(ratios + _OUTLIERS, _MAX_RATIO)

    def trained(self, features: np.ndarray, shares: np.ndarray) -> Appearance:
        """Eqs. 10 to 12, given each sample's (n_classes, n) weight in each class."""
        within = self.mixture.posteriors(features).reshape(self.n_classes, -1, features.shape[1])
        within = within * (shares / within.sum(1, dtype=float))[:, None]  # eq. 9
        return Appearance(maximise(features, within.reshape(-1, features.shape[1])), self.n_classes)


@dataclass(frozen=True, eq=False)
class HmmModel:
    """A trained turbo HMM, which ``register(model=...)`` applies to another pair without training.

    Attributes
    ----------
    sigmas : tuple of float
        The transition's sigma on each level, finest first, in that level's pixels.
    block, neighbourhood : int
        The settings that it was trained with.
    """

    classes: Mixture | None  # the source's; None if the user gave them as memberships
    appearances: tuple[Appearance, ...]  # one a level, finest first
    sigmas: tuple[float, ...]
    block: int
    neighbourhood: int

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the model as one ``.npz`` file, whose path ``register(model=...)`` takes."""
        contents = {"sigmas": list(self.sigmas), "block": self.block, "neighbourhood": self.neighbourhood}
        contents["n_classes"] = self.appearances[0].n_classes
        mixtures = {f"level{i}": level.mixture for i, level in enumerate(self.appearances)}
        for name, mixture in (mixtures | ({"classes": self.classes} if self.classes else {})).items():
            contents |= {f"{name}_{key}": value for key, value in vars(mixture).items()}
        write_archive(path, _KIND, _VERSION, contents, overwrite=overwrite)

    @classmethod
    def load(cls, path: PathLike) -> HmmModel:
        """Read a model that `save` wrote."""
        with read_archive(path, _KIND, _VERSION) as saved:

            def mixture(name: str) -> Mixture:
                return Mixture(*(saved[f"{name}_{key}"] for key in ("weights", "means", "covariances")))

            levels = range(len(saved["sigmas"]))
            appearances = tuple(Appearance(mixture(f"level{i}"), saved["n_classes"]) for i in levels)
            classes = mixture("classes") if "classes_means" in saved else None
            return cls(classes, appearances, tuple(saved["sigmas"]), saved["block"], saved["neighbourhood"])
