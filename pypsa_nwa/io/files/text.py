"""Decodes a text file, whatever saved it."""

import codecs
import re
from collections.abc import Iterable
from pathlib import Path

from pypsa_nwa.errors import InputError
from pypsa_nwa.io.files.code_pages import doubt, likely_page, page_that_spells
from pypsa_nwa.io.files.optional_steps import log

# Larger files are refused before they fill the memory.
MAX_BYTES = 500_000_000
# Text is taken for UTF-16 if more than this share of its first bytes are zero.
_UTF16_ZERO_SHARE = 1 / 8
_SAMPLE_BYTES = 200
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def check_file(path: Path, limit: int = MAX_BYTES) -> None:
    """Refuse a file that is missing, or too large to be what it should be."""
    if not path.is_file():
        raise InputError(f"{path}: " + ("this is a folder, not a file" if path.is_dir() else "no such file"))
    if path.stat().st_size > limit:
        raise InputError(f"{path.name}: larger than the limit of {limit / 1e6:g} MB")


def read_text(
    path: Path, encoding: str | None = None, names: Iterable[str] = (), notes: list[str] | None = None
) -> str:
    """The file's text, with "\\n" for every kind of line end.

    A file that is neither marked nor UTF-8 is in `encoding`. Without one, the code page is the one
    that spells known `names`, or else the one in whose script the text reads best. That last is a
    guess. It is added to `notes`, or logged as a warning if there are none.
    """
    check_file(path)
    data = path.read_bytes()
    unicode_encoding = _utf16_or_utf32(data)
    text = _decoded(data, unicode_encoding or "utf-8")
    if text is None and unicode_encoding is None:
        text = _decode_code_page(data, path, encoding, names, notes)
    if text is not None and "\0" in text:
        raise InputError(f"{path.name}: it holds a NUL character, so it is damaged or is not text")
    if text is None:
        raise InputError(
            f"{path.name}: its encoding is not clear; save it as UTF-8, or name its code page with the study's "
            "key encoding"
        )
    return re.sub(r"\r+\n|\r", "\n", text.lstrip("\ufeff").rstrip("\x1a"))


def _utf16_or_utf32(data: bytes) -> str | None:
    """The encoding that a byte order mark or many zero bytes show, if any."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    sample = data[:_SAMPLE_BYTES]
    if sample.count(0) <= _UTF16_ZERO_SHARE * len(sample):
        return None
    zeros_come_second = sample[1::2].count(0) > sample[0::2].count(0)
    return "utf-16-le" if zeros_come_second else "utf-16-be"


def _decode_code_page(
    data: bytes, path: Path, encoding: str | None, names: Iterable[str], notes: list[str] | None
) -> str | None:
    """The text of a file that is not Unicode, or None if its code page is not clear."""
    if encoding:
        text = _decoded(data, encoding)
        if text is None:
            raise InputError(f"{path.name}: it is neither UTF-8 nor {encoding}, which the study's key encoding names")
        return text
    page = page_that_spells(data, names)
    if page:
        return _decoded(data, page)
    guess = likely_page(data)
    if not guess:
        return None
    text = _decoded(data, guess)
    if text:
        remark = (
            f"{path.name} is read as {guess}, which is a guess. {doubt(data, guess)}, "
            "save the file as UTF-8 or set the study's key encoding."
        )
        if notes is None:
            log.warning("%s", remark)
        else:
            notes.append(remark)
    return text


def _decoded(data: bytes, encoding: str) -> str | None:
    try:
        return data.decode(encoding)
    except UnicodeError:
        return None
    except LookupError:
        raise InputError(f"encoding: '{encoding}' is not a known code page; try cp1252 or gb18030") from None
