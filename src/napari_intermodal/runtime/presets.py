"""Presets: settings by name, or in a small TOML file."""

from __future__ import annotations

import codecs
import dataclasses
import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

import tomli_w

from .errors import InputError
from .files import PathLike, staged
from .settings import Settings

S = TypeVar("S", bound=Settings)
SettingsLike = Settings | Mapping[str, Any] | PathLike | None
"""Settings, some of their values, a preset's name or its path; ``None`` gives the defaults."""

_VERSION = 1  # of the file's format


def resolve_settings(given: SettingsLike, *kinds: type[S]) -> S:
    """Turn what a user passed as ``settings=`` into the first of `kinds` that it fits."""
    if given is None or (isinstance(given, str) and given == "default"):
        return kinds[0]()
    if isinstance(given, Settings):
        return _of_kind(given.kind, dataclasses.asdict(given), kinds)
    if isinstance(given, Mapping):
        return _of_kind(None, given, kinds)
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"{given!r} is not settings. Pass a dict, a preset's name or a preset's path.")
    for kind in kinds:
        if isinstance(given, str) and given in kind.presets:
            return kind(**kind.presets[given])
    if not (path := Path(given).expanduser()).is_file():
        names = dict.fromkeys(["default", *(name for kind in kinds for name in kind.presets)])
        raise InputError(
            f"{os.fspath(given)!r} is neither a file nor a preset of this method. "
            f"Give a preset's path, or one of: {', '.join(names)}."
        )
    return _load(path, kinds)


def save_preset(path: PathLike, settings: Settings, *, overwrite: bool = False) -> None:
    """Write settings as a TOML file, which scripts, widgets and the command line all take.

    Parameters
    ----------
    path : str or path-like
        The file to write, by convention ending in ``.toml``.
    settings : Settings
        Any method's settings, such as ``result.settings``.
    overwrite : bool
        Whether an existing file may be replaced.
    """
    if not isinstance(settings, Settings):
        raise InputError(
            f"A {type(settings).__name__} does not say which method it is for. "
            "Pass the .settings of a result, or settings such as AutoSettings(stiffness=2)."
        )
    lines = ["# A napari-intermodal preset\n", tomli_w.dumps({"version": _VERSION, "kind": settings.kind})]
    for parameter in settings.parameters():
        value = getattr(settings, parameter.name)
        lines.append(f"\n# {parameter.help}\n")
        lines.append(tomli_w.dumps({parameter.name: "auto" if value is None else value}))
    with staged(path, overwrite=overwrite) as draft:
        draft.write_text("".join(lines), encoding="utf-8")


def _load(path: Path, kinds: tuple[type[S], ...]) -> S:
    try:
        raw = path.read_bytes()
        utf16 = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        # Keys and values are ASCII, so a legacy code page can only garble a comment.
        text = raw.decode("utf-16" if utf16 else "utf-8-sig", errors="replace")
        values = tomllib.loads("\n".join(text.replace("\xa0", " ").splitlines()))
    except (OSError, tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path} cannot be read as a preset ({error}). Mend it, or save it anew.") from error
    if not values:
        raise InputError(f"{path} holds no settings. Save the preset again.")
    if not (version := str(values.pop("version", _VERSION))).isdecimal():
        raise InputError(f"{path} states the version {version!r}. Set it to {_VERSION}.")
    if int(version) > _VERSION:
        raise InputError(f"{path} comes from a newer napari-intermodal. Update the plugin to open it.")
    try:
        return _of_kind(values.pop("kind", None), values, kinds)
    except InputError as error:
        raise InputError(f"In {path}: {error}") from error


def _of_kind(name: str | None, values: Mapping[str, Any], kinds: tuple[type[S], ...]) -> S:
    named = [kind for kind in kinds if name in (None, kind.kind)]
    if not named:
        raise InputError(
            f"These settings are for {name!r}, not for {kinds[0].kind!r}. Choose the method they belong to."
        )
    fitting = [kind for kind in named if set(values) <= {field.name for field in dataclasses.fields(kind)}]
    if len(fitting) > 1 and named[0] not in fitting:
        methods = " and ".join(repr(kind.kind) for kind in fitting)
        raise InputError(f"The methods {methods} both have {', '.join(values)}. Choose the method.")
    return (fitting or named)[0]().replace(**{str(key): value for key, value in values.items()})
