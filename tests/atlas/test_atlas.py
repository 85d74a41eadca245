import json
import socket
import sys
from types import SimpleNamespace

import nibabel
import numpy as np
import pytest
import tifffile

import napari_intermodal as im
from napari_intermodal.atlas.reference.ontology import Region, read_ontology

IDS = np.arange(8 * 10 * 12, dtype=np.uint32).reshape(8, 10, 12) % 2 * 614454277


def written(tmp_path, text):
    (path := tmp_path / "ontology.csv").write_text(text, encoding="utf-8")
    return path


@pytest.mark.parametrize(
    "text",
    [
        "id,name,acronym,parent,colour\n1,Brain,b,,#FFFFFF\n614454277,Área,A,1,#019399\n",
        "ID;Name;Acronym;parent_structure_id;color_hex_triplet\n1;Brain;b;;FFFFFF\n614454277;Área;A;1.0;19399\n",
        'acronym,id,name,structure_id_path,rgb_triplet\nA,614454277,Área,/1/614454277/,"[1, 147, 153]"\n',
        "idx,name,abbreviation,parent id,r,g,b\n614454277,Área,A,1,1,147,153\n",
    ],
)
def test_ontologies_as_other_tools_write_them(tmp_path, text):
    assert read_ontology(written(tmp_path, text))[614454277] == Region(614454277, "Área", "A", 1, "#019399")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,name\n1,a\n1,b\n", "line 3: the id 1 is listed twice"),
        ("id,name\n,a\n", "id is missing"),
        ("id,name,parent\n1,a,2\n2,b,1\n", "its own ancestor"),
        ("id,name,colour\n1,a,greenish\n", "not a colour"),
        ("name,acronym\na,b\n", "no column 'id'"),
        ("id,name\n", "no region"),
    ],
)
def test_a_faulty_ontology_is_explained(tmp_path, text, message):
    with pytest.raises(im.InputError, match=message):
        read_ontology(written(tmp_path, text))


def test_an_atlas_from_files_shares_the_spacing_that_one_states(tmp_path):
    im.write_image(
        tmp_path / "ref ü.ome.tif", im.Image(IDS.astype(np.uint8), spacing=(50, 20, 20), unit="um")
    )
    ontology = written(tmp_path, "id,name\n614454277,Area\n")
    atlas = im.Atlas(tmp_path / "ref ü.ome.tif", IDS.astype(float), ontology=ontology)
    assert atlas.labels.spacing == (50, 20, 20)
    assert atlas.labels.data.dtype.kind == "i"
    assert np.array_equal(atlas.labels, IDS)
    assert atlas.ontology[614454277].name == "Area"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"labels": IDS[:4]}, "same resolution"),
        ({"labels": IDS + 0.5}, "not whole numbers"),
        ({"labels": im.Image(IDS, spacing=3)}, "spacing"),
        ({"orientation": "aps"}, "not an orientation"),
        ({"orientation": "sr"}, "not an orientation"),
        ({"ontology": 3}, "not a file"),
    ],
)
def test_a_faulty_atlas_is_explained(options, message):
    with pytest.raises(im.InputError, match=message):
        im.Atlas(**{"reference": im.Image(IDS, spacing=2), "labels": IDS} | options)


def write_brainglobe_2(root, name, atlas, resolution):
    """An atlas in the on-disk format of brainglobe-atlasapi 2."""
    folder = root / f"{name}_v1.0"
    folder.mkdir()
    tifffile.imwrite(folder / "reference.tiff", atlas.reference.data)
    tifffile.imwrite(folder / "annotation.tiff", atlas.labels.data)
    structures = [
        {
            "id": id_,
            "name": name_,
            "acronym": acronym,
            "structure_id_path": atlas.ontology.lineage(id_)[::-1],
            "rgb_triplet": list(bytes.fromhex(colour[1:])),
        }
        for id_, name_, acronym, _, colour in atlas.ontology.values()
    ]
    metadata = {
        "orientation": "asr",
        "resolution": resolution,
        "shape": atlas.labels.grid.shape,
        "additional_references": [],
    }
    (folder / "structures.json").write_text(json.dumps(structures))
    (folder / "metadata.json").write_text(json.dumps(metadata))


def write_brainglobe_3(root, name, atlas, resolution):
    """An atlas in the on-disk format of brainglobe-atlasapi 3."""
    import ngff_zarr

    scale = dict(zip("zyx", np.divide(resolution, 1000).tolist(), strict=True))
    for path, image in (
        ("templates/t/1_0/template.ome.zarr", atlas.reference),
        ("annotation-sets/a/1_0/annotations_compressed.ome.zarr", atlas.labels),
    ):
        volume = ngff_zarr.to_ngff_image(image.data, dims=list("zyx"), scale=scale)
        ngff_zarr.to_ngff_zarr(str(root / path), ngff_zarr.to_multiscales(volume, []), version="0.5")
    rows = [
        "identifier,parent_identifier,annotation_value,name,abbreviation,color_hex_triplet,root_identifier_path"
    ]
    for id_, name_, acronym, parent, colour in atlas.ontology.values():
        path = atlas.ontology.lineage(id_)[::-1]
        rows.append(f'{id_},{parent or ""},{id_},"{name_}",{acronym},{colour},"{path}"')
    manifest = {
        "name": name,
        "version": "1.0",
        "symmetric": True,
        "resolution": resolution,
        "shape": atlas.labels.grid.shape,
        "terminology": {"location": "/terminologies/o/1_0"},
        "annotation_set": {
            "location": "/annotation-sets/a/1_0",
            "template": {"location": "/templates/t/1_0"},
        },
    }
    for path, text in (
        ("terminologies/o/1_0/terminology.csv", "\n".join(rows)),
        (f"atlases/{name}/1_0/manifest.json", json.dumps(manifest)),
    ):
        (root / path).parent.mkdir(parents=True)
        (root / path).write_text(text)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")  # within BrainGlobe's own dependencies
def test_an_atlas_on_disk_opens_by_name_through_brainglobe(atlas, tmp_path, monkeypatch):
    def offline(*_, **__):
        pytest.fail("An atlas on disk must open without the network.")

    monkeypatch.setattr(socket.socket, "connect", offline)
    monkeypatch.setattr(socket, "getaddrinfo", offline)
    library = pytest.importorskip("brainglobe_atlasapi")
    monkeypatch.setattr(library.config, "CONFIG_PATH", tmp_path / "bg_config.conf")
    if library.__version__.startswith("2."):
        write_brainglobe_2(tmp_path, "toy_mouse_80um", atlas, [160, 80, 80])
    else:
        write_brainglobe_3(tmp_path / "brainglobe-atlasapi", "toy_mouse_80um", atlas, [160, 80, 80])
    opened = im.Atlas.from_brainglobe("toy_mouse_80um", folder=tmp_path)
    assert np.array_equal(opened.labels, atlas.labels)
    assert np.array_equal(opened.reference, atlas.reference)
    assert (opened.labels.spacing, opened.labels.unit, opened.orientation) == ((160, 80, 80), "um", "asr")
    assert dict(opened.ontology) == dict(atlas.ontology)


def test_without_brainglobe_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "brainglobe_atlasapi", None)
    with pytest.raises(im.InputError, match=r"napari-intermodal\[atlas\]"):
        im.Atlas.from_brainglobe("toy_mouse_80um")


def test_labels_that_are_stored_the_other_way_round_are_refused():
    with pytest.raises(im.InputError, match="different directions"):
        im.Atlas(im.Image(IDS, spacing=2), im.Image(IDS, affine=np.diag([2.0, 2, -2, 1])))


def test_left_and_right_come_from_brainglobes_own_map(atlas, upright, monkeypatch):
    class Lopsided:
        template, annotation = (
            np.pad(x.data, [(0, 0), (0, 0), (0, 40)]) for x in (atlas.reference, atlas.labels)
        )
        hemispheres = np.broadcast_to(np.uint8(1 + (np.arange(176) < 68)), annotation.shape)
        resolution, orientation, structures_list = atlas.labels.spacing, "asr", ()

        def __init__(self, *_, **__):
            self.metadata = {"symmetric": False}

    monkeypatch.setitem(sys.modules, "brainglobe_atlasapi", SimpleNamespace(BrainGlobeAtlas=Lopsided))
    options = {"plane": 6600, "hemisphere": "both", "method": "affine", "settings": {"max_angle": 0}}
    found = im.segment_with_atlas(upright.image, im.Atlas.from_brainglobe("lopsided"), **options)
    cells = found.locate(upright.cells).query("id > 0")
    left = cells["atlas axis-2"] > 67.5 * atlas.labels.spacing[2]
    assert ((cells["hemisphere"] == "left") == left).all()
    areas = found.regions.groupby("hemisphere")["area"].sum()
    assert areas["left"] == pytest.approx(areas["right"], rel=0.1)


@pytest.mark.parametrize(
    ("axes", "code"),
    [
        (np.eye(3), "ipl"),
        (np.diag([-1, 1, 1]), "ipr"),
        ([[0, 0, -1], [-1, 0, 0], [0, -1, 0]], "rsa"),
        (None, "asr"),
    ],
)
def test_a_nifti_atlas_is_oriented_by_its_header_unless_the_user_says_otherwise(tmp_path, axes, code):
    affine = None if axes is None else nibabel.affines.from_matvec(np.array(axes, float))
    nibabel.save(nibabel.Nifti1Image(IDS.T, affine), path := tmp_path / "ids.nii.gz")
    assert im.Atlas(path, path).orientation == code
    assert im.Atlas(path, path, orientation="psl").orientation == "psl"


def test_a_header_that_was_only_filled_in_says_nothing(tmp_path):
    im.write_image(ours := tmp_path / "ours.nii", im.Image(IDS, spacing=25, unit="um"))
    longest_first = np.zeros((13, 8, 11), np.uint8)
    nibabel.save(nibabel.Nifti1Image(longest_first.T, np.eye(4)), theirs := tmp_path / "theirs.nii")
    assert im.Atlas(ours, ours).orientation == im.Atlas(theirs, theirs).orientation == "asr"
