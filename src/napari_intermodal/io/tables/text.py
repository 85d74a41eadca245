"""Text files, in whichever encoding a spreadsheet or an editor saved them."""

from __future__ import annotations

import codecs
import locale
import re
from pathlib import Path

from ...runtime.errors import InputError
from ..damage import reading

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_WESTERN_PAGES = ("cp1252", "mac_roman", "cp850")  # what Excel calls CSV, CSV (Macintosh) and CSV (MS-DOS)
_WESTERN = re.compile("[à-ïñ-öø-üßœšžÀ-ÊÍÑÓÖØÚÜµ°º±²³×€£«»¿¡\xa0\u2013\u2014\u2018\u2019“”„…]")
_DISPUTED = re.compile("[^\0-\x7fáâäçéëíîóôöúüßÁÂÄÇÉÍÓÖÚÜµ°±×€\xa0]")  # not the same byte in Central Europe

_VOWEL, _CONSONANT = "[aeiouyáéíóú]", "[b-df-hj-np-tv-xz]"
# Where Western spelling does not put a character. The comments say what else its byte may mean.
_MISPLACED = re.compile(
    "|".join(
        [
            rf"\b[èÈ]\B|(?<=[aeáéí])è|è(?!{_CONSONANT}{{1,2}}(u?e|[ié])|s?\b)",  # č
            r"[àìòù]\B|(?<=[^\Woi])ù",  # ą, ě, ň, ů
            rf"(?<={_VOWEL})[øæ]|[øæØ][aiouáéí]",  # ř, ć
            rf"(?<![Vv]oc)ê(?!{_CONSONANT}{{1,2}}([eéiî]|\b))",  # ę
            rf"ñ(?!{_VOWEL})|õ(?!e)|ã(?![oe])|û\b|œ(?![ui])",  # ń, ő, ă, ű, ś
            rf"(?<={_CONSONANT})[ëï]",  # ė, ď
            rf"(?i:{_CONSONANT}[šž]{_CONSONANT})",  # ö and û on a Mac
            r"[a-z][À-Þ]|[A-Z][À-Þ][a-z]|\bß",  # a capital inside a word
            r"[a-z][“”„…°±£«»][a-z]|[a-z][„¿¡]|[²³º][a-z]|[a-ln-z]³|[a-z]{2}º",  # signs for letters
        ]
    )
)


def read_text(path: Path) -> str:
    """A text file with plain line ends. What no usual encoding explains becomes U+FFFD."""
    with reading(path, "a text file"):
        raw = path.read_bytes()
    if not raw.strip():
        raise InputError(f"{path} is empty. Save it again.")
    text = "" if raw.startswith(_WORKBOOKS) else _decoded(raw)
    if not text or "\0" in text:
        raise InputError(f"{path} is not a text file. If it is a workbook, save its sheet as CSV.")
    return re.sub(r"\r+\n|\r", "\n", text.lstrip("\ufeff").rstrip("\x1a"))


def _decoded(raw: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return raw.decode(encoding, "replace")
    even, odd = raw[::2].count(0), raw[1::2].count(0)
    if abs(even - odd) > len(raw) / 4:
        return raw.decode("utf-16-be" if even > odd else "utf-16-le", "replace")
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return _from_code_page(raw)


def _from_code_page(raw: bytes) -> str:
    """A file does not name its code page, so only a reading that looks like Western text is trusted."""
    if (own := locale.getencoding()).startswith("cp") and own not in (*_WESTERN_PAGES, "cp65001"):
        return raw.decode(own, "replace")  # Windows in another region, where Excel would read it so too
    readings = (raw.decode(page, "replace") for page in _WESTERN_PAGES)
    windows, *others = [(_oddness(text), text) for text in readings]
    trusted = [(odd, text) for odd, text in others if odd < min(windows[0], 0.1)]
    odd, text = min(trusted, key=lambda reading: reading[0], default=windows)
    return text if odd <= 0.25 else raw.decode("utf-8", "replace")


def _oddness(text: str) -> float:
    """The share of the accents and signs that Western text would not have."""
    if re.search(r"[^\0-\x7f]{4}", text):  # another script
        return 1
    found = re.findall(r"[^\0-\x7f]", text)
    rare = sum(not _WESTERN.match(char) for char in found) / len(found)
    return rare + len(_MISPLACED.findall(text)) / max(len(_DISPUTED.findall(text)), 1)
