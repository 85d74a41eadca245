from dataclasses import dataclass

import numpy as np
import pytest

from napari_intermodal import InputError
from napari_intermodal.runtime.presets import resolve_settings, save_preset
from napari_intermodal.runtime.settings import Settings, setting


@dataclass(frozen=True, kw_only=True)
class Toy(Settings):
    kind = "toy"
    presets = {"big": {"size": 9}}  # noqa: RUF012

    size: int | None = setting(None, "Size, in µm.", limits=(1, 9), unit="pixels")
    shape: str = setting("round", "Shape.", choices=("round", "flat"))
    shiny: bool = setting(False, "Shine.")


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"size": 10}, "'size' cannot be 10.*from 1 to 9 pixels"),
        ({"size": 2.5}, "whole number"),
        ({"size": True}, "'size'"),
        ({"size": float("nan")}, "'size'"),
        ({"shape": "Round"}, "one of 'round', 'flat'"),
        ({"shiny": "no"}, "true or false"),
        ({"sise": 3}, "'sise'.*Did you mean 'size'"),
        ("huge", "default, big"),
    ],
)
def test_a_bad_setting_is_named(values, message):
    with pytest.raises(InputError, match=message):
        resolve_settings(values, Toy)


def test_every_way_to_give_settings_agrees(tmp_path):
    save_preset(tmp_path / "big.toml", Toy(size=np.int16(9)))
    for given in ("big", {"size": 9}, Toy(size=9), tmp_path / "big.toml", str(tmp_path / "big.toml")):
        assert resolve_settings(given, Toy) == Toy(size=9)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_preset_survives_any_editor(tmp_path, encoding):
    path = tmp_path / "toy.toml"
    save_preset(path, Toy(shiny=True))
    path.write_bytes(path.read_text("utf-8").replace("\n", "\r\n").encode(encoding))
    assert resolve_settings(path, Toy) == Toy(shiny=True)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("version = 2", "newer"),
        ("kind = 'hmm'", "for 'hmm'"),
        ("size = ", "cannot be read"),
        ("", "no settings"),
        ("version = 'x'", "states the version"),
    ],
)
def test_a_foreign_preset_is_named(tmp_path, text, message):
    (tmp_path / "toy.toml").write_text(text)
    with pytest.raises(InputError, match=rf"toy\.toml.*{message}"):
        resolve_settings(tmp_path / "toy.toml", Toy)
