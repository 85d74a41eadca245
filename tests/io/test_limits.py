"""Files past the limits are refused at once, in a process whose memory and time are capped."""

import gzip
import json
import struct
import subprocess
import sys
import zipfile
import zlib

import h5py
import mrcfile
import nibabel
import numpy as np
import PIL.Image
import pytest
import SimpleITK as sitk
import tifffile
import zarr
from nionswift_plugin.DM_IO import dm3_image_utils, parse_dm3

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the caps are Linux's")

OPENING = """
import json, resource, sys, psutil
import dask.array, h5py, mrcfile, nrrd, SimpleITK, zarr
import napari_intermodal as im

readers = {"image": im.read_image, "points": im.read_points, "transform": im.load_transform}
readers["field"] = lambda name: im.read_itk_transform(name, [[0, 1]] * 2, [[0, 1]] * 2)
used = psutil.Process().memory_info().vms
resource.setrlimit(resource.RLIMIT_AS, (used + 2**30,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
said = {}
for name in sys.argv[1:]:
    try:
        readers[name.partition("-")[0]](name)
        said[name] = "opened"
    except im.InputError as error:
        said[name] = str(error)
print(json.dumps(said))
"""
SIDE = 2**20  # of a square of a terabyte
DAMAGED, MEMORY, LIMIT = "cut off", "of memory", "over the limit"


def tiff(path):
    tifffile.imwrite(path, np.eye(8, dtype="u1"), metadata=None)
    with tifffile.TiffFile(path, mode="r+b") as file:
        for name in ("ImageWidth", "ImageLength", "RowsPerStrip"):
            file.pages.first.tags[name].overwrite(SIDE)


def ome(path):
    tifffile.imwrite(path, np.eye(8, dtype="u1"), ome=True)
    tifffile.tiffcomment(path, tifffile.tiffcomment(path).replace('SizeZ="1"', f'SizeZ="{2**34}"').encode())


def png(path):
    PIL.Image.new("L", (8, 8)).save(path)
    header = b"IHDR" + struct.pack(">II", SIDE, SIDE) + (raw := path.read_bytes())[24:29]
    path.write_bytes(raw[:12] + header + struct.pack(">I", zlib.crc32(header)) + raw[33:])


def bmp(path):
    PIL.Image.new("L", (8, 8)).save(path)
    path.write_bytes((raw := path.read_bytes())[:18] + struct.pack("<ii", SIDE, SIDE) + raw[26:])


def nifti(path, shape=(10_000,) * 3):
    (header := nibabel.Nifti1Header()).set_data_shape(shape)
    raw = header.binaryblock + bytes(100)
    path.write_bytes(gzip.compress(raw) if path.suffix == ".gz" else raw)


def mrc(path):
    with mrcfile.new(
        path, np.zeros((2, 2, 2), "i1"), compression="gzip" if path.suffix == ".gz" else None
    ) as file:
        file.header.nx = file.header.ny = file.header.nz = 10_000


def dicom(path):
    sitk.WriteImage(sitk.Image([8, 8, 10], sitk.sitkUInt8), path)
    raw = path.read_bytes()
    for element in (b"\x10", b"\x11"):  # rows and columns
        at = raw.index(b"\x28\0" + element + b"\0") + 8
        raw = raw[:at] + b"\xf0\xff" + raw[at + 2 :]
    path.write_bytes(raw)


def imaris(path):
    with h5py.File(path, "w") as file:
        file.create_group("DataSetInfo")
        name = "DataSet/ResolutionLevel 0/TimePoint 0/Channel 0/Data"
        file.create_dataset(name, (1, SIDE, SIDE), "u1", chunks=(1, 512, 512))


def gatan(path):
    image = {"ImageData": dm3_image_utils.ndarray_to_imagedatadict(np.zeros((7, 11), "f4"))}
    with path.open("wb") as file:
        parse_dm3.dm_write_header(file, 4, {"ImageList": [image]})
    path.write_bytes(path.read_bytes().replace(struct.pack(">Q", 77), struct.pack(">Q", SIDE**2 // 4)))


def archive(path):
    with zipfile.ZipFile(path, "w") as file, file.open("shifts.npy", "w") as entry:
        np.lib.format.write_array_header_1_0(
            entry, {"descr": "|u1", "fortran_order": False, "shape": (SIDE,) * 2}
        )


def text(contents):
    return lambda path: path.write_text(contents)


def sparse(path):
    with path.open("wb") as file:
        file.truncate(2**33)


FILES = {
    "image-a.tif": (tiff, DAMAGED),
    "image-b.ome.tif": (ome, "claims more"),
    "image-a.png": (png, MEMORY),
    "image-a.bmp": (bmp, MEMORY),
    "image-a.nii": (nifti, DAMAGED),
    "image-a.nii.gz": (nifti, DAMAGED),
    "image-a.mrc": (mrc, DAMAGED),
    "image-a.mrc.gz": (mrc, MEMORY),
    "image-a.dcm": (dicom, MEMORY),
    "image-a.dm4": (gatan, "free memory"),
    "image-a.ims": (imaris, LIMIT),
    "image-a.zarr": (
        lambda path: zarr.create_array(path, shape=(SIDE, SIDE), chunks=(512, 512), dtype="u1"),
        LIMIT,
    ),
    "image-a.nrrd": (
        text(f"NRRD0004\ntype: uchar\ndimension: 2\nsizes: {SIDE} {SIDE}\nencoding: raw\n\n0"),
        MEMORY,
    ),
    "image-a.mha": (
        text(f"NDims = 2\nDimSize = {SIDE} {SIDE}\nElementType = MET_UCHAR\nElementDataFile = LOCAL\n0"),
        MEMORY,
    ),
    "field-a.nii": (lambda path: nifti(path, (10_000, 10_000, 1000, 1, 3)), MEMORY),
    "transform-a.npz": (archive, DAMAGED),
    "points-a.geojson": (
        text('{"type": "GeometryCollection", "geometries": [' * 1000 + "]}" * 1000),
        "100 levels",
    ),
    "points-b.geojson": (text('{"type": "Polygon", "coordinates": ' + "[" * 10**6), "100 levels"),
    "points-a.txt": (text(f"point\n{10**12}\n1 2\n"), "announces"),
    "points-a.csv": (sparse, "MB of text"),
    "points-a.csv.gz": (lambda path: path.write_bytes(gzip.compress(b"1,2\n" * 2**20) * 2000), "MB of text"),
}


def test_files_that_claim_too_much_or_are_nested_too_deeply(tmp_path):
    for name, (write, _) in FILES.items():
        write(tmp_path / name)
    done = subprocess.run(
        [sys.executable, "-c", OPENING, *FILES], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    said = json.loads(done.stdout)
    assert {
        name: said[name]
        for name, (_, why) in FILES.items()
        if why not in said[name] or name not in said[name]
    } == {}
