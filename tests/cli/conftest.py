import json
import sys
from types import SimpleNamespace

import numpy as np
import pytest

import napari_intermodal as im
from napari_intermodal.cli import main
from napari_intermodal.samples.pairs import ellipses


@pytest.fixture
def intermodal(monkeypatch, tmp_path, capsys):
    """Runs a command line in an empty folder; an error's sentence counts as output, as in a shell."""
    monkeypatch.chdir(tmp_path)

    def call(line, *more, code=0):
        monkeypatch.setattr(sys, "argv", ["intermodal", *line.split(), *map(str, more)])
        with pytest.raises(SystemExit) as ended:
            main()
        status = ended.value.code or 0
        output = "".join(capsys.readouterr()) + (status if isinstance(status, str) else "")
        assert (1 if isinstance(status, str) else status) == code, output
        return output

    return call


@pytest.fixture
def report(tmp_path):
    return lambda path: json.loads((tmp_path / path).read_text(encoding="utf-8"))


@pytest.fixture
def pair(tmp_path):
    """Cells in source.tif; in target.tif they have other brightnesses and lie `shift` pixels further on."""
    cells = ellipses(side=128).source.data
    source, target = cells[10:106, 10:122], np.cos(5 * cells[6:102, 16:128])
    im.write_image(tmp_path / "source.tif", source)
    im.write_image(tmp_path / "target.tif", target)
    return SimpleNamespace(source=source, target=target, shift=np.array([4, -6]))
