"""Numbers and units as the widgets write them."""

from __future__ import annotations

import os
from collections.abc import Sequence

import numpy as np

from ..geometry.grid import Grid

_CUT = "…"
_CONTEXT = 6  # letters kept in front of the place where two names part
_FINEST = 200  # parts of a pixel; a shorter estimate is written as 0


def number_text(value: float) -> str:
    """Four digits, or a whole number with its thousands set apart."""
    return f"{value:,.0f}" if 1e3 <= abs(value) < 1e9 else f"{value:.4g}"


def unit_text(unit: str) -> str:
    """A unit of length, area or volume, in short."""
    return unit.replace("um", "µm").replace("pixel", "px")


def unit_of(grid: Grid) -> str:
    """What distances in a grid's world are measured in."""
    return unit_text(grid.unit or ("px" if np.allclose(grid.spacing, 1) else "units"))


def length_text(value: float, grid: Grid) -> str:
    """A distance in a grid's world, with its unit."""
    return f"{value:,.0f} {unit_of(grid)}" if value >= 100 else f"{value:.3g} {unit_of(grid)}"


def field_text(grid: Grid) -> str:
    """The sides of a grid in its world, and where it starts unless that is at zero."""
    sides, corner = (map(number_text, values) for values in (grid.extent, grid.affine[:-1, -1]))
    return f"{' × '.join(sides)} {unit_of(grid)}" + f" from ({'; '.join(corner)})" * bool(
        grid.affine[:-1, -1].any()
    )


def rough_length_text(value: float, grid: Grid) -> str:
    """A distance to two digits, for one that is only an estimate."""
    too_fine = value < grid.spacing.min() / _FINEST
    return length_text(0 if too_fine else float(f"{value:.2g}"), grid)


def shortened(names: Sequence[str], width: int) -> list[str]:
    """Names of at most `width` letters, cut where they agree. Those that would be alike stay whole."""
    cut = [_cut(name, [other for other in names if other != name], width) for name in names]
    return [short if cut.count(short) == 1 else name for short, name in zip(cut, names, strict=True)]


def _cut(name: str, others: list[str], width: int) -> str:
    if len(name) <= width:
        return name
    parts = {len(os.path.commonprefix([name, other])) for other in others}  # noqa: RUF071  # these are no paths

    def distance(index: int) -> float:
        """From the nearest place that matters: where the name parts from another, or one of its ends."""
        from_parts = (
            index - part if index >= part else (part - index) * width / _CONTEXT / 2 for part in parts
        )
        return min(2 * index, 2 * (len(name) - index), *from_parts)

    ranked = sorted(range(len(name)), key=distance)
    for count in range(width, 0, -1):
        kept = sorted(ranked[:count])
        pieces = (_CUT * (at > before + 1) + name[at] for before, at in zip([-1, *kept], kept, strict=False))
        if len(short := "".join(pieces) + _CUT * (kept[-1] < len(name) - 1)) <= width:
            break
    return short
