"""PICSL's greedy, with a setting for each kind of image. It is imported only when it runs."""

import io
import os
from functools import partial
from tempfile import TemporaryDirectory

import numpy as np

from .cases import Answer, darkened
from .meter import Meter, in_new_process

LEAST_PLANES = 17  # that its pyramid takes


def register(case, meter, affine, deformable, across=None):
    """Each stage has greedy's own options, or is left out. The affine one sees about `across` pixels."""
    # Once elastix is imported, greedy can write no image file in the same process.
    answer, own = in_new_process(_register, case, affine, deformable, across)
    vars(meter).update(vars(own))
    return answer


def _register(case, affine, deformable, across):
    import picsl_greedy  # noqa: F401 (not to be timed)
    import SimpleITK as sitk

    spacing = np.ones(case.ndim) if case.spacing is None else case.spacing
    lacking = max(LEAST_PLANES - case.shape[0], 0)
    padding = [(lacking // 2, lacking - lacking // 2)] + [(0, 0)] * (case.ndim - 1)
    with TemporaryDirectory() as scratch, Meter() as meter:
        images = {}
        for name, grey in zip(("source", "target"), case.greys(), strict=True):
            images[name] = sitk.GetImageFromArray(np.pad(darkened(grey), padding, "edge"))
            images[name].SetSpacing(spacing[::-1].tolist())
        run, steps = partial(_run, case.ndim), ""
        if affine:
            step = max(round(max(case.shape) / across), 1) if across else 1
            small = {name: _shrunk(image, step) for name, image in images.items()}
            options = affine.format(reach=max(case.shape * spacing) / 10)
            run(f"-a -i target source {options} -o {scratch}/affine.mat", **small)
            steps = f"{scratch}/affine.mat"
        if deformable:
            run(f"-i target source {steps and '-it ' + steps} {deformable} -o {scratch}/field.nii", **images)
            steps = f"{scratch}/field.nii {steps}"
        done = run(f"-rf target -rm source warped -rc shifts -r {steps}", warped=None, shifts=None, **images)
    shifts = sitk.GetArrayFromImage(done["shifts"])[padding[0][0] :][: case.shape[0], ..., ::-1] / spacing
    return Answer(np.indices(case.shape) + np.moveaxis(shifts, -1, 0)), meter


def _shrunk(image, step):
    import SimpleITK as sitk

    if step == 1:
        return image
    return sitk.Shrink(sitk.SmoothingRecursiveGaussian(image, step / 2), [step] * image.GetDimension())


def _run(ndim, options, **images):
    import picsl_greedy

    program = picsl_greedy.Greedy2D() if ndim == 2 else picsl_greedy.Greedy3D()
    program.execute(f"-V 0 -seed 1 -threads {os.cpu_count()} {options}", out=io.StringIO(), **images)
    return program


_BY_INFORMATION = "-m NMI -ia-identity -n 100x50x10"
SETTINGS = {
    "greedy-stains": partial(
        register,
        affine="-m WNCC 4x4 -ia-image-centers -search 2500 any {reach} -n 100x50x10",
        deformable="-m NCC 4x4 -s 6vox 2vox -n 100x50x0 -wp 0",
        across=256,
    ),
    "greedy-affine": partial(register, affine=_BY_INFORMATION, deformable=None, across=256),
    "greedy-nmi": partial(
        register, affine=_BY_INFORMATION, deformable="-m NMI -s 14vox 2vox -n 100x100x50 -wp 0", across=256
    ),
    "greedy-hearts": partial(register, affine=None, deformable="-m NCC 2x2x0 -s 4mm 1mm -n 100x50x10 -wp 0"),
    "greedy-brains": partial(
        register,
        affine="-m NCC 2x2x2 -ia-image-centers -n 100x50x0",
        deformable="-m NCC 2x2x2 -s 1.732vox 0.707vox -n 100x50x10 -wp 0",
    ),
}
