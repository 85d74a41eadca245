"""Numbers as they are spelt in any locale: with decimal commas, and with grouped thousands."""

from __future__ import annotations

import re
import unicodedata

MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none"}
"""What stands for no number, in compact form."""

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?|[+-]?inf(inity)?")
_GROUPED = {
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}


def compact(cell: str) -> str:
    """Text in lower case and plain digits, without the spaces or apostrophes that group thousands."""
    digits = unicodedata.normalize("NFKC", cell).lower().replace("\u2212", "-").lstrip("'")
    return re.sub(r"(?<=\d)[\s'\u2019](?=\d{3}(?!\d))", "", digits)


def decimal_marks(digits: str) -> set[str]:
    """The decimal marks with which compact text is a number: both for ``1,234``, none for a word."""
    return {mark for mark in ".," if _NUMBER.fullmatch(plain(digits, mark))}


def plain(digits: str, mark: str) -> str:
    """Compact text with this decimal mark as Python spells it; empty if its groups are not thousands."""
    group = "," if mark == "." else "."
    if group in digits and not _GROUPED[group].fullmatch(digits):
        return ""
    return digits.replace(group, "").replace(mark, ".")
