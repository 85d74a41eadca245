"""How well and how fast `segment_with_atlas` finds planes and regions.

python tests/benchmarks/atlas.py                  # sections generated from the sample atlas
python tests/benchmarks/atlas.py --data FOLDER    # from FOLDER/atlas, and the real FOLDER/sections
"""

import argparse
import time
from pathlib import Path

import numpy as np

import napari_intermodal as im
from napari_intermodal.atlas.plane import CUTS, View
from napari_intermodal.io.table import read_table
from napari_intermodal.samples.atlas import brain_section, toy_atlas


def timed(*arguments, **options):
    start = time.perf_counter()
    return im.segment_with_atlas(*arguments, **options), time.perf_counter() - start


def generated(atlas, cut, method, n, seed):
    """Planes with tilts of up to 8 degrees, stained, bent and turned at random."""
    rng, (first, last), rows = np.random.default_rng(seed), View(atlas, cut).depths, []
    # A sagittal section does not show which hemisphere it is from, so these come from the first half.
    shares, options = (0.2, 0.8), {}
    if cut == "sagittal":
        shares, options = (0.2, 0.42), {"plane": (first, (first + last) / 2)}
    print(f"{cut}, {method}\n depth  error  tilt error  same id  evidence  seconds")
    for k, share in enumerate(np.linspace(*shares, n)):
        plane = im.Plane(first + share * (last - first), tuple(rng.uniform(-8, 8, 2)))
        section = brain_section(atlas, plane, cut=cut, angle=rng.uniform(-180, 180), seed=seed * n + k)
        found, seconds = timed(section.image, atlas, cut=cut, method=method, **options)
        same = (found.labels.data == section.labels.data)[section.labels.data > 0].mean()
        tilt = np.abs(np.subtract(found.plane.tilts, plane.tilts)).max()
        rows.append((abs(found.plane.depth - plane.depth), tilt, same, found.evidence, seconds))
        print("{:6.0f} {:6.0f} {:11.1f} {:8.3f} {:9.2f} {:8.1f}".format(plane.depth, *rows[-1]))
    print("median {:6.0f} {:11.1f} {:8.3f} {:9.2f} {:8.1f}".format(*np.median(rows, 0)))
    print(f"within 100 um and 2 degrees: {sum(row[0] <= 100 and row[1] <= 2 for row in rows)} of {n}\n")


def real(atlas, folder, method):
    """Against the depths that another program estimated: one by one, then as a series."""
    table = read_table(folder / "depths.csv", ["file"])
    paths, depths = [folder / name for name in table.text("file")], table.numbers(1)
    alone = [timed(path, atlas, method=method) for path in paths]
    series, seconds = timed(paths, atlas, method=method)
    for title, results in (
        ("alone", alone),
        ("series", [(s, seconds / len(paths)) for s in series.sections]),
    ):
        errors = [found.plane.depth for found, _ in results] - depths
        print(f"{title}: median error {np.median(np.abs(errors)):.0f} um")
        for path, error, (found, took) in zip(paths, errors, results, strict=True):
            tilts = np.round(found.plane.tilts, 1)
            print(
                f"  {path.name} {found.plane.depth:6.0f} {error:+5.0f} {tilts} {took:.1f} s", *found.warnings
            )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--data", type=Path)
    parser.add_argument("--cut", choices=CUTS, nargs="+", default=["coronal"])
    parser.add_argument("--method", nargs="+", default=["auto"])
    parser.add_argument("-n", type=int, default=8, help="generated sections for each cut and method")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--generated-only", action="store_true")
    options = parser.parse_args()
    atlas = toy_atlas()
    im.segment_with_atlas(brain_section(atlas, im.Plane(6000)).image, atlas, plane=6000)  # compiles
    if options.data:
        reference, labels = (options.data / f"atlas/{name}.ome.tif" for name in ("template", "annotation"))
        atlas = im.Atlas(reference, labels, ontology=options.data / "atlas/ontology.csv")
    for method in options.method:
        for cut in options.cut if options.n else ():
            generated(atlas, cut, method, options.n, options.seed)
        if options.data and not options.generated_only:
            real(atlas, options.data / "sections", method)


if __name__ == "__main__":
    main()
