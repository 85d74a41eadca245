import pytest

from napari_intermodal import InputError
from napari_intermodal.runtime.files import staged


def write(path, text, *, fail=False, **options):
    with staged(path, **options) as draft:
        draft.write_text(text)
        if fail:
            raise KeyboardInterrupt


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    path = tmp_path / "größe 1.txt"
    write(path, "old")
    with pytest.raises(KeyboardInterrupt):
        write(path, "new", fail=True, overwrite=True)
    assert [(file, file.read_text()) for file in tmp_path.iterdir()] == [(path, "old")]


def test_a_file_is_replaced_only_when_asked(tmp_path):
    write(tmp_path / "a", "old")
    with pytest.raises(InputError, match="already exists"):
        write(tmp_path / "a", "new")
    write(tmp_path / "a", "new", overwrite=True)
    assert (tmp_path / "a").read_text() == "new"


def test_a_folder_is_replaced_whole(tmp_path):
    for name in ("old", "new"):
        with staged(tmp_path / "a.zarr", overwrite=True) as draft:
            (draft / name).mkdir(parents=True)
    assert [path.name for path in tmp_path.rglob("*")] == ["a.zarr", "new"]
