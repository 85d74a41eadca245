"""What a full disk, a SIGTERM or a lack of memory leaves behind, and what is then advised."""

import errno
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import napari_intermodal as im
from napari_intermodal.cli import classify
from napari_intermodal.io.images import picture, pyramid
from napari_intermodal.runtime.files import staged

on_posix = pytest.mark.skipif(sys.platform == "win32", reason="Windows has neither the signal nor the limit")
WRITING = """
import sys, time
from napari_intermodal.runtime.files import staged

def write():
    with staged("out/a.txt") as draft:
        draft.write_text("half")
        time.sleep(60)

if __name__ == "__main__" and sys.argv[1] == "batch":
    from napari_intermodal.cli.batch.workers import on_cores
    list(on_cores([write], 1))
elif __name__ == "__main__":
    write()
"""


@on_posix
@pytest.mark.parametrize("kind", ["script", "batch"])
def test_a_process_that_is_ended_removes_its_drafts_and_dies_of_the_signal(tmp_path, kind):
    (tmp_path / "writing.py").write_text(WRITING)
    with subprocess.Popen([sys.executable, "writing.py", kind], cwd=tmp_path) as run:
        while run.poll() is None and not any(tmp_path.glob("out/.partial-*/a.txt")):
            time.sleep(0.02)
        run.terminate()
    assert run.returncode == -signal.SIGTERM
    assert list((tmp_path / "out").iterdir()) == []


@pytest.mark.parametrize("handler", [signal.SIG_DFL, print])
def test_a_programs_own_handler_stays(tmp_path, handler):
    before = signal.signal(signal.SIGTERM, handler)
    try:
        with staged(tmp_path / "a.txt") as draft:
            draft.touch()
            assert (signal.getsignal(signal.SIGTERM) is print) == (handler is print)
        assert signal.getsignal(signal.SIGTERM) is handler
    finally:
        signal.signal(signal.SIGTERM, before)


@on_posix
@pytest.mark.parametrize("name", ["a.tif", "a.zarr", "a.nii"])
def test_a_full_disk_leaves_nothing(tmp_path, monkeypatch, name):
    import resource

    monkeypatch.setattr(pyramid, "_FLAT_SIDE", 1024)
    slide = np.random.default_rng(0).integers(0, 255, (2048, 2048), np.uint8)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, limits[1]))
    try:
        with pytest.raises(im.InputError, match=r"cannot be written.*Make room"):
            im.write_image(tmp_path / name, slide)
        time.sleep(0.2)  # for tiles that would still be on their way
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert list(tmp_path.iterdir()) == []


def test_a_command_names_its_own_folder_and_gives_advice_that_it_can_take(intermodal, monkeypatch, tmp_path):
    def fill_the_disk(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    im.write_image("a.png", np.eye(4, dtype=np.uint8))
    monkeypatch.setattr(picture, "write", fill_the_disk)
    monkeypatch.setattr(classify, "run", lambda job, folder, _: im.write_image(folder / "b.png", np.eye(4)))
    assert f"Error: {Path('out', 'b.png')} " in intermodal("classify a.png --out out", code=1)
    monkeypatch.setattr(classify, "run", lambda *_: np.empty(2**60, np.uint8))
    assert "--" not in intermodal("classify a.png --out out", code=1)
    assert [path.name for path in tmp_path.iterdir()] == ["a.png"]
