import re
from pathlib import Path

import numpy as np

import napari_intermodal as im
from napari_intermodal.samples.pairs import stained_section

README = Path(__file__).parents[1] / "README.md"


def test_the_script_runs_and_registers_the_sample(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (script,) = re.findall(r"```python\n(.*?)```", README.read_text("utf-8"), re.DOTALL)
    exec(script, {})
    _, target, truth = stained_section()
    points = target.grid.points()[50:-50:20, 50:-50:20].reshape(-1, 2)
    misses = im.load_transform("transform.npz").target_to_source(points) - truth.target_to_source(points)
    assert np.median(np.linalg.norm(misses, axis=1)) < min(target.spacing)
    assert im.read_image("registered.ome.tif").grid.matches(target.grid)


def test_every_link_between_pages_leads_somewhere():
    for page in [README, *README.parent.glob("docs/*.md")]:
        for link in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / link).exists(), f"{page.name} links to {link}"
