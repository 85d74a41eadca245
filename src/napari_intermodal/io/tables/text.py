"""Text files, in whichever encoding a spreadsheet or an editor saved them."""

from __future__ import annotations

import codecs
import gzip
import json
import locale
import re
import zipfile
from pathlib import Path
from typing import IO, Any

import numpy as np

from ...runtime.errors import InputError
from ...runtime.files import staged
from ...runtime.memory import available_memory
from ..damage import reading

_SWELLING = 30  # the bytes of memory that a byte of text comes to as cells or as JSON's lists
_ALWAYS_FITS = 1 << 22  # bytes that are read at a time, and however little memory is free
_MAX_NESTING = 100  # GeoJSON needs 8, and 3 more for each level of QuPath's hierarchy
_ODD = 0.25  # the most oddness of a reading that is trusted; with more, accents would come out wrong
_ODD_RARE = 0.1  # the same for the code pages of macOS and DOS, which are far rarer than Windows's
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1")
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
    """A text file, which may be packed, with plain line ends. What no encoding explains becomes U+FFFD."""
    with reading(path, "a text file"):
        raw = _unpacked(path)
    if not raw.strip():
        raise InputError(f"{path} is empty. Save it again.")
    text = "" if raw.startswith(_WORKBOOKS) else _decoded(raw)
    if not text or "\0" in text:
        raise InputError(f"{path} is not a text file. If it is a workbook or Parquet, save it as CSV.")
    return re.sub(r"\r+\n|\r", "\n", text.lstrip("\ufeff").rstrip("\x1a"))


def is_json(path: Path, text: str) -> bool:
    """Whether a file is meant to be JSON."""
    return "json" in "".join(path.suffixes[-2:]).lower() or bool(re.match(r'\s*(\[\s*)?\{\s*"', text))


def parse_json(path: Path, text: str) -> Any:
    """A document that is not nested too deeply to be walked."""
    marks = np.frombuffer(re.sub(r'"(?:[^"\\]++|\\.)*+"?|[^"\[\]{}]+', "", text).encode(), np.uint8)
    if np.where(np.isin(marks, list(b"[{")), 1, -1).cumsum().max(initial=0) > _MAX_NESTING:
        raise InputError(f"{path} is nested over {_MAX_NESTING} levels deep. Export it as a flat list.")
    if "\ufffd" in text:
        raise InputError(f"{path} is in an unknown encoding. Save it as UTF-8.")
    try:
        return json.loads(text)
    except ValueError as error:
        raise InputError(f"{path} is cut off or not JSON ({error}). Export it again.") from error


def write_json(path: Path, document: Any, indent: int | None = None) -> None:
    """Write a document in ASCII, which every program reads alike."""
    with staged(path) as draft:
        draft.write_text(json.dumps(document, indent=indent) + "\n", encoding="ascii")


def _unpacked(path: Path) -> bytes:
    ending = path.suffix.lower()
    if ending == ".zip":
        with zipfile.ZipFile(path) as archive:
            entries = [each for each in archive.infolist() if not re.search(r"(^|/)(\._.*)?$", each.filename)]
            if len(entries) != 1:
                raise InputError(f"{path} holds {len(entries)} files. Unpack it, and choose one.")
            with archive.open(entries[0]) as file:
                return _within_memory(path, file, entries[0].file_size)
    with path.open("rb") as file:
        if file.peek(2).startswith(b"\x1f\x8b"):
            return _within_memory(path, gzip.GzipFile(fileobj=file), 0)
        return _within_memory(path, file, path.stat().st_size)


def _within_memory(path: Path, file: IO[bytes] | gzip.GzipFile, stated: int) -> bytes:
    limit = max(available_memory() // _SWELLING, _ALWAYS_FITS)
    pieces: list[bytes] = []
    while max(stated, len(pieces) * _ALWAYS_FITS - 1) <= limit:
        pieces.append(file.read(_ALWAYS_FITS))
        if len(pieces[-1]) < _ALWAYS_FITS:
            return b"".join(pieces)
    raise InputError(
        f"{path} holds over {limit / 1e6:,.0f} MB of text, more than the free memory can take. Split it."
    )


def _decoded(raw: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return raw.decode(encoding, "replace")
    even, odd = raw[::2].count(0), raw[1::2].count(0)
    if abs(even - odd) > len(raw) / 4:  # in UTF-16, every second byte of ASCII is 0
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
    trusted = [(odd, text) for odd, text in others if odd < min(windows[0], _ODD_RARE)]
    odd, text = min(trusted, key=lambda reading: reading[0], default=windows)
    return text if odd <= _ODD else raw.decode("utf-8", "replace")


def _oddness(text: str) -> float:
    """The share of the accents and signs that Western text would not have."""
    if re.search(r"[^\0-\x7f]{4}", text):  # another script
        return 1
    found = re.findall(r"[^\0-\x7f]", text)
    rare = sum(not _WESTERN.match(char) for char in found) / len(found)
    return rare + len(_MISPLACED.findall(text)) / max(len(_DISPUTED.findall(text)), 1)
