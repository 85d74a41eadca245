from pathlib import Path

import numpy as np
import pytest
import SimpleITK as sitk

import napari_intermodal as im
from napari_intermodal.cli import register as work
from napari_intermodal.cli.masks import open_mask
from napari_intermodal.geometry.masks import mask_on

QUICK = "register source.tif target.tif --motion translation --method affine"
POINTS = np.array([[20.0, 30], [70, 25], [50, 90]])


def shift_in(path="out/transform.npz"):
    return (im.load_transform(path).source_to_target(POINTS) - POINTS).mean(0)


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def test_the_results_are_those_of_python(intermodal, pair, report, saved):
    assert "intermodal-register" in intermodal("register source.tif target.tif")
    found = im.register(pair.source, pair.target)
    np.testing.assert_allclose(shift_in("intermodal-register/transform.npz"), pair.shift, atol=0.2)
    np.testing.assert_array_equal(
        im.read_image("intermodal-register/registered.tif"), found.transform.warp(pair.source)
    )
    np.testing.assert_array_equal(im.read_image("intermodal-register/uncertainty.tif"), found.uncertainty)
    np.testing.assert_array_equal(im.read_image("intermodal-register/agreement.tif"), found.agreement)
    written = report("intermodal-register/register.json")
    assert written["trusted"] is True
    assert (written["fit"], written["warnings"]) == (found.fit.after, found.warnings)
    assert written["settings"]["stiffness"] == found.settings.stiffness
    assert written.keys() >= report(saved / "report-1.json").keys()
    assert {*written["files"], "register.json"} == set(contents("intermodal-register"))


def test_the_picture_is_grey_where_the_images_agree(intermodal, pair):
    im.write_image("target.tif", np.roll(pair.source, 7, axis=1), overwrite=True)
    intermodal(QUICK, "--out", "out")
    before, after = np.array_split(im.read_image("out/register.png").data.astype(float), 2, axis=1)
    tints = [np.median(np.abs(half[..., 0] - half[..., 1])) for half in (before, after)]
    assert tints[1] < tints[0] / 4


def test_options_override_a_preset_and_the_written_one_repeats_the_run(intermodal, pair, report):
    im.save_preset("mine.toml", im.HmmSettings(motion="rigid", sweeps=1, sigma=3, search=False))
    intermodal("register source.tif target.tif --preset mine.toml --sigma auto --search --block 8 --out a")
    asked = report("a/register.json")["options"]["settings"]
    assert [asked[key] for key in ("motion", "sweeps", "sigma", "search", "block")] == [
        "rigid",
        1,
        None,
        True,
        8,
    ]
    intermodal("register source.tif target.tif --preset a/register.toml --out b")
    np.testing.assert_array_equal(im.read_image("a/registered.tif"), im.read_image("b/registered.tif"))
    intermodal("register source.tif target.tif --model a/hmm.npz --motion rigid --out out")
    assert report("out/register.json")["settings"]["kind"] == "hmm"
    np.testing.assert_allclose(shift_in(), pair.shift, atol=0.5)


def test_results_are_replaced_only_if_asked_and_never_an_input(intermodal, pair):
    intermodal(QUICK, "--itk")
    first = contents("intermodal-register")
    assert "intermodal-register-2" in intermodal(QUICK)
    assert "--overwrite" in intermodal(QUICK, "--out", "intermodal-register", code=1)
    assert "is an input" in intermodal(
        "register intermodal-register/registered.tif target.tif --overwrite", code=1
    )
    assert contents("intermodal-register") == first
    Path("intermodal-register/notes.txt").write_text("mine")
    intermodal(QUICK, "--overwrite")
    assert set(contents("intermodal-register")) == set(first) - {"itk-affine.tfm"} | {"notes.txt"}


def test_an_interrupted_run_keeps_the_earlier_results(intermodal, pair, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    intermodal(QUICK, "--out", "out")
    first = contents("out")
    monkeypatch.setattr(work, "_picture", interrupt)
    intermodal(QUICK, "--out", "out", "--overwrite", "--format", "zarr", code=130)
    assert contents("out") == first


def test_stated_spacings_axes_and_channels(intermodal, pair):
    noise = np.random.default_rng(0).random(pair.source.shape, np.float32)
    im.write_image("two.tif", np.stack([noise, pair.source])[:, :, ::2])
    line = "register two.tif target.tif --method affine --motion translation --out out --source-axes cyx"
    assert "3D and the target is 2D" in intermodal("register two.tif target.tif", code=1)
    intermodal(line, "--source-channels", 1, "--source-spacing", "500x1000 nm", "--target-spacing", "0.5µm")
    moved = im.load_transform("out/transform.npz").source_to_target(500 * POINTS)
    np.testing.assert_allclose(moved, 0.5 * (POINTS + pair.shift), atol=0.25)
    registered = im.read_image("out/registered.tif")
    assert (registered.data.shape, registered.spacing, registered.unit) == ((2, 96, 112), (0.5, 0.5), "um")


def test_a_mask_chooses_which_of_two_motions_is_found(intermodal, pair):
    target = np.where(np.arange(112) < 44, np.roll(pair.source, 9, 0), pair.source)
    im.write_image("target.tif", target, overwrite=True)
    painted = np.zeros((48, 56, 4), np.uint8)  # half the size, and black on nothing
    painted[:, :22, 3] = 255
    im.write_image("mask.png", painted)
    intermodal(QUICK, "--out", "out")
    np.testing.assert_allclose(shift_in(), 0, atol=0.3)
    intermodal(QUICK, "--out", "out", "--overwrite", "--target-mask", "mask.png")
    np.testing.assert_allclose(shift_in(), [9, 0], atol=0.3)


def test_a_mask_that_is_stored_flipped_keeps_its_place(tmp_path):
    image, top = im.Image(np.zeros((40, 50)), unit="mm"), np.uint8(np.indices((40, 50))[0] < 10)
    im.write_image(tmp_path / "mask.nii", im.Image(top[::-1], spacing=(-1, 1), origin=(39, 0), unit="mm"))
    mask = open_mask(tmp_path / "mask.nii", image)
    np.testing.assert_array_equal(mask_on(image.grid, mask, image.grid, "image"), top)


def test_a_mask_of_other_proportions_is_refused(tmp_path):
    im.write_image(tmp_path / "mask.png", np.ones((40, 40), np.uint8))
    with pytest.raises(im.InputError, match="same proportions"):
        open_mask(tmp_path / "mask.png", im.Image(np.zeros((80, 120))))


def test_landmarks_in_pixels_and_a_start_replace_the_search(intermodal, pair):
    im.write_image("target.tif", pair.source[::-1, ::-1], overwrite=True)
    turned = np.subtract(pair.source.shape, 1) - POINTS
    for name, points in (("a.csv", POINTS), ("b.csv", turned)):
        np.savetxt(name, points[:, ::-1], delimiter=",", header="X,Y", comments="")
    line = (
        "register source.tif target.tif --method affine --no-search --source-spacing 3um --target-spacing 3um"
    )
    intermodal(
        line, "--landmarks", "a.csv", "--target-landmarks", "b.csv", "--in-pixels", "--itk", "--out", "a"
    )
    intermodal(line, "--initial", "a/transform.npz", "--out", "b")
    intermodal(line, "--initial", "a/itk-affine.tfm", "--out", "c")
    for out in "abc":
        found = im.load_transform(f"{out}/transform.npz").source_to_target(3 * POINTS)
        np.testing.assert_allclose(found, 3 * turned, atol=1)


@pytest.mark.parametrize("method", ["affine", "auto"])
def test_itk_moves_the_files_as_we_do(intermodal, pair, method):
    intermodal(
        f"register source.tif target.tif --method {method} --target-spacing 2um --source-spacing 2um --itk",
        *("--slicer", "--elastix"),
    )
    assert Path("intermodal-register/elastix/TransformParameters.0.txt").is_file()
    assert Path("intermodal-register/slicer-field.nrrd").is_file() == (method == "auto")
    (path,) = Path("intermodal-register").glob("itk-*")
    if method == "affine":
        transform = sitk.ReadTransform(path)
    else:
        transform = sitk.DisplacementFieldTransform(sitk.ReadImage(path, sitk.sitkVectorFloat64))
    theirs = sitk.Resample(sitk.ReadImage("source.tif"), sitk.ReadImage("target.tif"), transform)
    ours = im.read_image("intermodal-register/registered.tif").data
    np.testing.assert_allclose(
        sitk.GetArrayFromImage(theirs)[10:-10, 10:-10], ours[10:-10, 10:-10], atol=1e-3
    )
