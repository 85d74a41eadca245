"""The real SimpleITK must move points and pixels as we do, on the same files."""

import shutil
import subprocess
import sys

import nibabel
import numpy as np
import PIL.Image
import pytest
import SimpleITK as sitk
import tifffile
from scipy import ndimage
from scipy.spatial.transform import Rotation

import napari_intermodal as im
from napari_intermodal.geometry.field import Field
from napari_intermodal.geometry.grid import homogeneous, unit_ratio
from napari_intermodal.io.transforms import fields


def turn(ndim, angle):
    return Rotation.from_rotvec(np.array([1, 0, 0] if ndim == 2 else [0.8, 0.5, -0.3]) * angle).as_matrix()[
        -ndim:, -ndim:
    ]


def pixels(shape):
    noise = ndimage.gaussian_filter(np.random.default_rng(0).random(shape), 2)
    return np.interp(noise, (noise.min(), noise.max()), (0, 255)).astype(np.uint8)


def ours(name, unit, scale=1):
    def write(folder, shape):
        ndim = len(shape)
        affine = homogeneous(turn(ndim, 0.4) * [1.5, 0.7, 1.1][:ndim], [5, -8, 3][:ndim])
        affine[:-1] *= scale
        im.write_image(folder / name, im.Image(pixels(shape), affine=affine, unit=unit))
        return folder / name

    return write


def by_itk(name):
    def write(folder, shape):
        image, ndim = sitk.GetImageFromArray(pixels(shape)), len(shape)
        image.SetSpacing([0.5, 1.25, 1.6][:ndim])
        image.SetOrigin([20, -7, 11][:ndim])
        image.SetDirection(turn(ndim, -0.7).ravel())
        sitk.WriteImage(image, folder / name)
        return folder / name

    return write


def unoriented_nifti(folder, shape):
    file = nibabel.Nifti1Image(pixels(shape).T, None)
    file.header.set_zooms([2, 3, 1.5][: len(shape)])
    file.to_filename(folder / "bare.nii")
    return folder / "bare.nii"


def realigned_nifti(folder, shape):
    file = nibabel.Nifti1Image(pixels(shape).T, homogeneous(turn(3, 0.2), 4))
    file.set_qform(homogeneous(turn(3, -0.5), 1), "scanner")
    file.to_filename(folder / "realigned.nii")
    return folder / "realigned.nii"


def imagej(folder, shape):
    tifffile.imwrite(
        folder / "ij.tif", pixels(shape), imagej=True, resolution=(2, 3), metadata={"unit": "um"}
    )
    return folder / "ij.tif"


def tagged(name, orientation, **options):
    def write(folder, shape):
        (exif := PIL.Image.Exif())[274] = orientation
        PIL.Image.fromarray(pixels(shape)).save(folder / name, exif=exif, **options)
        return folder / name

    return write


PAIRS = {
    "nifti 3D": (3, by_itk("a.nii.gz"), ours("b.nii", "mm"), False),
    "nifti 2D": (2, ours("a.nii", "um", 1000), by_itk("b.nii.gz"), False),
    "nifti 2D in mm": (2, ours("a.nii", "mm"), by_itk("b.nii.gz"), False),
    "nifti in nm": (3, unoriented_nifti, ours("b.nii", "nm", 1e6), False),
    "two placements": (3, by_itk("a.nii"), realigned_nifti, True),
    "tiff 3D": (3, ours("a.tif", "um"), ours("b.nii", "um"), True),
    "tiff 2D": (2, imagej, ours("b.tif", "um"), True),
    "pictures": (2, tagged("a.jpg", 1, dpi=(72, 96)), by_itk("b.png"), True),
    "metaimage and nrrd": (3, by_itk("a.mha"), by_itk("b.nrrd"), False),
}


def known_transform(source, target, deformable):
    ndim = target.ndim
    linear = turn(ndim, 2.5) * 0.6 * source.extent.min() / target.extent.max()
    matrix = homogeneous(linear, source.centre - linear @ target.centre)
    coarse = target.resized([6] * ndim)
    shifts = np.random.default_rng(1).normal(0, 0.08, (ndim, *coarse.shape)).astype(np.float32)
    return im.Transform(source, target, matrix, Field(shifts, coarse) if deformable else None)


def open_in_itk(path):
    if path.suffix not in (".tfm", ".mat"):
        return sitk.DisplacementFieldTransform(sitk.ReadImage(path, sitk.sitkVectorFloat64))
    return sitk.ReadTransform(path)


def itk_indices(transform, moving, fixed, indices):
    points = (fixed.TransformContinuousIndexToPhysicalPoint(index[::-1].tolist()) for index in indices * 1.0)
    return [moving.TransformPhysicalPointToContinuousIndex(transform.TransformPoint(p))[::-1] for p in points]


def our_indices(transform, indices):
    return transform.source.to_index(transform.target_to_source(transform.target.to_world(indices)))


@pytest.mark.parametrize("name", ["t.tfm", "t.mat", "t.nii.gz", "inverse.nii", "t.nrrd"])
@pytest.mark.parametrize("pair", PAIRS)
def test_itk_moves_points_and_pixels_as_we_do(tmp_path, pair, name):
    ndim, write_source, write_target, named = PAIRS[pair]
    files = {
        "source": write_source(tmp_path, (20, 31, 26)[-ndim:]),
        "target": write_target(tmp_path, (14, 17, 23)[-ndim:]),
    }
    source, target = map(im.read_image, files.values())
    transform = known_transform(source.grid, target.grid, name not in ("t.tfm", "t.mat"))
    if name == "inverse.nii":
        forward = known_transform(target.grid, source.grid, True)
        transform = im.Transform(
            target.grid, source.grid, np.linalg.inv(transform.matrix), forward.field
        ).inverse()
    im.write_itk_transform(tmp_path / name, transform, **(files if named else {}))

    theirs = open_in_itk(tmp_path / name)
    moving, fixed = (sitk.ReadImage(file, sitk.sitkFloat32) for file in files.values())
    indices = np.random.default_rng(2).integers(0, target.grid.shape, (30, ndim))
    np.testing.assert_allclose(
        itk_indices(theirs, moving, fixed, indices), our_indices(transform, indices), atol=2e-3
    )
    warped = transform.warp(source.with_data(source.data.astype(float))).data
    assert warped.std() > 10
    np.testing.assert_allclose(sitk.GetArrayFromImage(sitk.Resample(moving, fixed, theirs)), warped, atol=0.1)

    back = im.read_itk_transform(tmp_path / name, *(files.values() if named else (source, target)))
    np.testing.assert_allclose(our_indices(back, indices), our_indices(transform, indices), atol=2e-3)
    there = transform.target_to_source(target.grid.to_world(indices))
    np.testing.assert_allclose(target.grid.to_index(back.source_to_target(there)), indices, atol=0.01)


@pytest.mark.parametrize("orientation", range(2, 9))
@pytest.mark.parametrize("ending", ["jpg", "png", "tif"])
def test_itk_finds_the_same_pixels_in_files_that_are_tagged_as_turned(tmp_path, ending, orientation):
    files = {
        "source": tagged(f"a.{ending}", orientation, dpi=(72, 96))(tmp_path, (31, 26)),
        "target": by_itk("b.nii")(tmp_path, (17, 23)),
    }
    source, target = map(im.read_image, files.values())
    transform = known_transform(source.grid, target.grid, False)
    im.write_itk_transform(tmp_path / "t.tfm", transform, **files)
    moving, fixed = map(sitk.ReadImage, files.values())
    theirs = sitk.GetArrayFromImage(sitk.Resample(moving, fixed, open_in_itk(tmp_path / "t.tfm")))
    grey = np.atleast_3d(theirs)[..., 0]  # ITK makes colours of a TIFF that it mirrors
    np.testing.assert_allclose(grey, transform.warp(source).data, atol=2)


@pytest.mark.skipif(not shutil.which("transformix"), reason="elastix is not installed")
@pytest.mark.parametrize("deformable", [False, True])
@pytest.mark.parametrize("pair", ["nifti 3D", "nifti 2D in mm", "tiff 2D", "pictures"])
def test_transformix_warps_as_we_do(tmp_path, pair, deformable):
    ndim, write_source, write_target, named = PAIRS[pair]
    files = {
        "source": write_source(tmp_path, (20, 31, 26)[-ndim:]),
        "target": write_target(tmp_path, (14, 17, 23)[-ndim:]),
    }
    source, target = map(im.read_image, files.values())
    transform = known_transform(source.grid, target.grid, deformable)
    im.write_elastix_transform(tmp_path, transform, **(files if named else {}))
    command = ["transformix", "-in", files["source"], "-tp", "TransformParameters.0.txt", "-out", "."]
    subprocess.run([*command, "-def", "all"], cwd=tmp_path, check=True, capture_output=True)
    warped = transform.warp(source.with_data(source.data.astype(float))).data
    assert warped.std() > 10
    np.testing.assert_allclose(im.read_image(tmp_path / "result.nii").data, warped, atol=0.1)

    back = im.read_itk_transform(tmp_path / "deformationField.nii", *files.values())
    indices = np.random.default_rng(2).integers(0, target.grid.shape, (30, ndim))
    np.testing.assert_allclose(our_indices(back, indices), our_indices(transform, indices), atol=2e-3)
    with pytest.raises(im.InputError, match="already exists"):
        im.write_elastix_transform(tmp_path, transform)
    with pytest.raises(im.InputError, match="transformix -def all"):
        im.read_itk_transform(tmp_path / "TransformParameters.0.txt", source, target)


def spline():
    transform = sitk.BSplineTransform(2)
    transform.SetTransformDomainOrigin((0, -30))
    transform.SetTransformDomainPhysicalDimensions((60, 60))
    transform.SetParameters(np.random.default_rng(0).normal(0, 3, 32))
    return transform


def euler_zyx():
    transform = sitk.Euler3DTransform((1, 2, 3), 0.1, 0.2, 0.3, (4, 5, 6))
    transform.SetComputeZYX(True)
    return transform


LINEAR = [
    sitk.TranslationTransform(2, (3, 4)),
    sitk.Euler2DTransform((1, 2), 0.3, (4, 5)),
    sitk.Similarity2DTransform(1.2, 0.3, (4, 5), (1, 2)),
    sitk.Euler3DTransform((1, 2, 3), 0.1, 0.2, 0.3, (4, 5, 6)),
    euler_zyx(),
    sitk.VersorRigid3DTransform((0.6, 0, 0.8), 0.5, (4, 5, 6), (1, 2, 3)),
    sitk.Similarity3DTransform(1.2, (0.6, 0, 0.8), 0.5, (4, 5, 6), (1, 2, 3)),
    sitk.AffineTransform((1, 0.2, 0.1, 0.9), (4, 5), (1, 2)),
]
CHAIN = sitk.CompositeTransform(LINEAR[:3])


@pytest.mark.parametrize(
    ("theirs", "name"),
    [
        *((t, name) for t in LINEAR for name in ("t.tfm", "t.mat")),
        (CHAIN, "t.txt"),
        (CHAIN, "t.nii"),
        (LINEAR[3], "t.nii"),
        (LINEAR[3], "t.mhd"),
        (CHAIN, "t.h5"),
        (sitk.ScaleTransform(2, (2, 3)), "t.tfm"),
        (spline(), "t.tfm"),
        (sitk.CompositeTransform([LINEAR[1], spline()]), "t.h5"),
    ],
)
def test_we_move_points_as_itk_does(tmp_path, theirs, name):
    ndim = theirs.GetDimension()
    file = by_itk("a.nii")(tmp_path, (9, 12, 15)[-ndim:])
    fixed = sitk.ReadImage(file)
    if name in ("t.nii", "t.mhd"):
        to_field = sitk.TransformToDisplacementFieldFilter()
        to_field.SetReferenceImage(fixed)
        sitk.WriteImage(to_field.Execute(theirs), tmp_path / name)
    else:
        theirs.WriteTransform(str(tmp_path / name))
    indices = np.random.default_rng(0).uniform(0, 8, (10, ndim))
    indices = indices if theirs.IsLinear() else indices.round()  # it is sampled at the pixels
    found = our_indices(im.read_itk_transform(tmp_path / name, file, file), indices)
    np.testing.assert_allclose(found, itk_indices(theirs, fixed, fixed, indices), atol=1e-3)


@pytest.mark.parametrize("ndim", [2, 3])
def test_a_field_that_is_marked_as_ras_is_read_as_itk_reads_it(tmp_path, ndim):
    file = nibabel.Nifti1Image(
        np.ones((5, 5, 5 if ndim == 3 else 1, 1, ndim)) * [1, 2, 3][:ndim], np.diag([-1, -1, 1, 1])
    )
    file.header.set_intent(1006)
    file.to_filename(path := tmp_path / "t.nii")
    image = np.eye(5) if ndim == 2 else np.ones((5, 5, 5))
    found = im.read_itk_transform(path, image, image).target_to_source([2] * ndim)
    np.testing.assert_allclose(found[::-1], open_in_itk(path).TransformPoint([2.0] * ndim))


def test_the_field_of_a_huge_target_is_coarser_and_reaches_its_corners(tmp_path, monkeypatch):
    monkeypatch.setattr(fields, "_MAX_FIELD_PIXELS", 1000)
    grid = im.Image(np.zeros((300, 411)), unit="um").grid
    transform = known_transform(grid, grid, False)
    im.write_itk_transform(tmp_path / "t.nii", transform)
    assert sitk.ReadImage(tmp_path / "t.nii").GetNumberOfPixels() <= 1000
    moved = open_in_itk(tmp_path / "t.nii").TransformPoint([0.410, 0.299])
    np.testing.assert_allclose(
        np.multiply(moved[::-1], unit_ratio("mm", "um")), transform.target_to_source([299, 410]), atol=1e-3
    )


def test_only_other_transforms_than_the_usual_linear_ones_need_the_extra(tmp_path, monkeypatch):
    CHAIN.WriteTransform(str(tmp_path / "chain.tfm"))
    spline().WriteTransform(str(tmp_path / "spline.tfm"))
    monkeypatch.setitem(sys.modules, "SimpleITK", None)
    assert im.read_itk_transform(tmp_path / "chain.tfm", np.eye(9), np.eye(9)).field is None
    with pytest.raises(im.InputError, match=r"napari-intermodal\[medical\]"):
        im.read_itk_transform(tmp_path / "spline.tfm", np.eye(9), np.eye(9))


def test_what_cannot_be_exchanged_is_explained(tmp_path):
    flat = im.Image(np.eye(9))
    with pytest.raises(im.InputError, match=r"End its name in \.nii"):
        im.write_itk_transform(tmp_path / "t.tfm", known_transform(flat.grid, flat.grid, True))
    by_itk("image.mha")(tmp_path, (9, 9))
    LINEAR[3].WriteTransform(str(tmp_path / "volume.tfm"))
    (tmp_path / "cut.tfm").write_bytes((tmp_path / "volume.tfm").read_bytes()[:110])
    im.write_image(tmp_path / "image.nii", flat)
    for name, message in {
        "image.mha": "an image",
        "volume.tfm": "3D",
        "cut.tfm": "cut off",
        "image.nii": "an image",
    }.items():
        with pytest.raises(im.InputError, match=f"{name}.*{message}"):
            im.read_itk_transform(tmp_path / name, flat, flat)
