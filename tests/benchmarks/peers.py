"""Other programs, each imported only when it runs. All but the forest see the mean of an image's channels."""

import os
from functools import partial
from importlib.util import find_spec
from tempfile import TemporaryDirectory

import numpy as np

from . import greedy
from .cases import Answer, darkened

_PACKAGES = {
    "greedy": "picsl_greedy",
    "elastix": "itk",
    "atropos": "ants",
    "forest": "sklearn",
    "otsu": "skimage",
}  # the others are named as they are imported


def installed(name):
    program = name.split("-")[0]
    return find_spec(_PACKAGES.get(program, program)) is not None


def elastix(case, meter, stages=("rigid", "affine", "bspline"), grid=None):
    """Its default parameter maps. A `grid` of B-splines, in pixels, comes with a tuned start and pyramid."""
    import itk

    plan = itk.ParameterObject.New()
    for stage in stages:
        if grid is None:
            plan.AddParameterMap(plan.GetDefaultParameterMap(stage))
        else:
            tuned = plan.GetDefaultParameterMap(stage, 4 + (min(case.shape) > 400), float(grid))
            tuned["AutomaticTransformInitialization"] = ["true"]
            plan.AddParameterMap(tuned)
    with meter:
        source, target = map(itk.image_from_array, case.greys())
        _, fitted = itk.elastix_registration_method(target, source, parameter_object=plan)
    with TemporaryDirectory() as scratch:
        xyz = itk.array_from_image(
            itk.transformix_deformation_field(source, fitted, output_directory=scratch)
        )
    return _displaced(xyz[..., ::-1])


def syn(case, meter, iterations=None, search=False):
    """ANTs' affine and SyN stages. Tuned, it gets more `iterations` and the dark background it assumes."""
    os.environ.setdefault("ANTS_RANDOM_SEED", "1")
    import ants

    with TemporaryDirectory() as scratch:
        with meter:
            source, target = (ants.from_numpy(darkened(a) if iterations else a) for a in case.greys())
            options = {"reg_iterations": iterations} if iterations else {}
            if search:
                options["initial_transform"] = _best_angle(source, target, f"{scratch}/angle.mat")
            steps = ants.registration(target, source, "SyN", outprefix=f"{scratch}/", **options)
        field = ants.apply_transforms(target, source, steps["fwdtransforms"], compose=f"{scratch}/")
        return _displaced(ants.image_read(field).numpy())


def _best_angle(source, target, path):
    import ants

    coarse = [ants.resample_image(ants.smooth_image(a, 3), [6] * a.dimension) for a in (target, source)]
    return ants.affine_initializer(*coarse, search_factor=15, radian_fraction=1, txfn=path)


def _displaced(shifts):
    return Answer(np.indices(shifts.shape[:-1]) + np.moveaxis(shifts, -1, 0))


REGISTRATIONS = {
    "elastix": elastix,
    "elastix-affine": partial(elastix, stages=("affine",), grid=64),
    **{f"elastix-{n}": partial(elastix, stages=("affine", "bspline"), grid=n) for n in (8, 16, 32, 64, 128)},
    "ants": syn,
    "ants-long": partial(syn, iterations=(100, 100, 50, 10)),
    "ants-search": partial(syn, iterations=(100, 100, 50, 0), search=True),
    **greedy.SETTINGS,
}


def atropos(scan, mask, n4=False):
    import ants

    scan, mask = (ants.from_numpy(array.astype(np.float32)) for array in (scan, mask))
    if n4:
        scan = ants.n4_bias_field_correction(scan, mask)
    maps = ants.atropos(scan, mask, i="kmeans[3]", m="[0.1,1x1x1]", c="[5,0]")["probabilityimages"]
    return np.array([image.numpy() for image in maps])


def dipy(scan, mask):
    from dipy.segment.tissue import TissueClassifierHMRF

    *_, maps = TissueClassifierHMRF(verbose=False).classify(scan * mask, 3, 0.1, max_iter=10)
    return maps.transpose(3, 0, 1, 2)


CLASSIFIERS = {"atropos": atropos, "atropos-n4": partial(atropos, n4=True), "dipy": dipy}


def forest(image, strokes):
    """The strokes' label for each pixel, much as in ilastik."""
    from skimage.feature import multiscale_basic_features
    from sklearn.ensemble import RandomForestClassifier

    channels = image.reshape(*strokes.shape, -1)
    features = multiscale_basic_features(channels, sigma_min=0.5, sigma_max=4, channel_axis=-1)
    rows, labels = features.reshape(strokes.size, -1), strokes.ravel()
    learner = RandomForestClassifier(n_estimators=100, random_state=0)
    return learner.fit(rows[labels > 0], labels[labels > 0]).predict(rows).reshape(strokes.shape)


def otsu(image, n_classes):
    from skimage.filters import threshold_multiotsu

    grey = np.atleast_3d(image).mean(-1, dtype=np.float32)
    return np.searchsorted(threshold_multiotsu(grey, n_classes), grey)


def stackreg(stack, reference, turns=True):
    """A matrix a frame, from the reference's indices to that frame's."""
    from pystackreg import StackReg

    aligner = StackReg(StackReg.RIGID_BODY if turns else StackReg.TRANSLATION)
    return aligner.register_stack(stack, reference=reference)[:, [1, 0, 2]][..., [1, 0, 2]]


def phase_correlation(stack, reference, normalization="phase"):
    """The same from scikit-image, to a hundredth of a pixel."""
    from skimage.registration import phase_cross_correlation

    partners = stack[:-1] if reference == "previous" else [stack[0]] * (len(stack) - 1)
    shifts = [
        phase_cross_correlation(frame, partner, upsample_factor=100, normalization=normalization)[0]
        for frame, partner in zip(stack[1:], partners, strict=True)
    ]
    matrices = np.tile(np.eye(stack.ndim), (len(stack), 1, 1))
    matrices[1:, :-1, -1] = np.cumsum(shifts, axis=0) if reference == "previous" else shifts
    return matrices


NAMES = (*REGISTRATIONS, *CLASSIFIERS, "forest", "otsu", "pystackreg", "skimage")
