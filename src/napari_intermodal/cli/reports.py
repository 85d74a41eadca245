"""The JSON reports of runs and batches, from which a batch also resumes."""

from __future__ import annotations

import json
import math
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from ..runtime.errors import InputError
from ..runtime.files import staged

Report = dict[str, Any]

_VERSION = 1  # of the file's format


def write_report(path: Path, kind: str, contents: Report, *, overwrite: bool = False) -> Report:
    """Write the contents under their format and version, and return what was written."""
    head = {"format": f"napari-intermodal {kind}", "version": _VERSION}
    report = head | {"software": version("napari-intermodal")} | as_json(contents)
    with staged(path, overwrite=overwrite) as draft:
        draft.write_text(json.dumps(report, indent=2) + "\n", encoding="utf-8")
    return report


def read_report(path: Path, kind: str) -> Report | None:
    """A report of this kind; ``None`` if the file is missing, damaged or anything else."""
    try:
        report = json.loads(path.read_bytes())
        if report["format"] != f"napari-intermodal {kind}":
            return None
        newer = report["version"] > _VERSION
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        return None
    if newer:
        raise InputError(f"{path} comes from a newer napari-intermodal. Update the plugin to open it.")
    return report


def as_json(value: Any) -> Any:
    """A value as strict JSON holds it, which has no NaN."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: as_json(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [as_json(each) for each in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, Path | str) else value
