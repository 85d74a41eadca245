"""The formulas. A mapping is (ndim, *target_shape): the source's index that each target pixel shows."""

import numpy as np
from scipy import ndimage as ndi

LOST = 0.015  # of the source's diagonal
SMALLEST_OBJECT = 30  # pixels; in smaller ones, Dice measures little but rounding


def sampled(image, points):
    return ndi.map_coordinates(image, points.T, float, order=1, mode="nearest")


def distances(mapping, target_points, source_points):
    """How far the mapping sends each target point from its partner, in source pixels."""
    found = np.transpose([sampled(axis, target_points) for axis in mapping])
    return np.linalg.norm(found - source_points, axis=1)


def is_lost(error, source_shape, slack=0.0):
    return bool(error > max(LOST * np.linalg.norm(source_shape), slack))


def folded_share(mapping):
    derivatives = np.array([np.gradient(axis) for axis in mapping])
    return np.mean(np.linalg.det(np.moveaxis(derivatives, (0, 1), (-2, -1))) <= 0)


def dice(found, truth):
    """The mean over the true objects; 0 is the background."""
    ids, sizes = np.unique(truth[truth > 0], return_counts=True)
    ids, sizes = ids[sizes >= SMALLEST_OBJECT], sizes[sizes >= SMALLEST_OBJECT]
    shared, claimed = ndi.sum_labels(found == truth, truth, ids), ndi.sum_labels(found > 0, found, ids)
    return np.mean(2 * shared / (sizes + claimed))


def class_dice(found, truth, background, matched=False):
    """The mean over the classes but the background. Found classes that have no names are `matched` first."""
    from scipy.optimize import linear_sum_assignment

    classes = range(int(truth.max()) + 1)
    shared = np.array([[np.sum((truth == i) & (found == j)) for j in classes] for i in classes])
    dices = 2 * shared / np.add.outer(shared.sum(1), shared.sum(0))
    partners = linear_sum_assignment(-dices)[1] if matched else classes
    return np.mean([dices[k, partners[k]] for k in classes if k != background])


def paired_p(ours, theirs):
    """Of the two-sided Wilcoxon signed-rank test."""
    from scipy.stats import wilcoxon  # slow to import, and it would count towards every contender's memory

    return 1.0 if np.array_equal(ours, theirs) else float(wilcoxon(ours, theirs).pvalue)


def ranking(errors, radii):
    """The mean error of the least trusted fifth of the points, over that of the most trusted fifth."""
    surest, *_, vaguest = np.array_split(errors[np.argsort(radii, kind="stable")], 5)
    return vaguest.mean() / surest.mean()


def fraction_errors(found, truth):
    """Of (n_classes, *shape) fractions: each class's mean square error, and the worst error of a volume."""
    found, truth = (np.reshape(each, (len(each), -1)).astype(float) for each in (found, truth))
    return np.mean((found - truth) ** 2, 1), np.abs(found.sum(1) / truth.sum(1) - 1).max()


def geometric_mean(values):
    return float(np.exp(np.mean(np.log(values))))
