"""Decodes a text file, whatever saved it."""

import codecs
import re
from collections.abc import Iterable
from pathlib import Path

from pypsa_nwa.errors import InputError
from pypsa_nwa.io.files.code_pages import doubt, likely_page, page_that_spells
from pypsa_nwa.io.files.optional_steps import log

MAX_BYTES = 500_000_000
_MARKS = {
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
    path: Path,
    encoding: str | None = None,
    names: Iterable[str] = (),
    limit: int = MAX_BYTES,
    notes: list[str] | None = None,
) -> str:
    """The file's text, with "\\n" for every kind of line end.

    A file that is neither marked nor UTF-8 is in `encoding`. Without one, the code page is the one
    that spells known `names`, or else the one in whose script the text reads best. That last is a
    guess. It is added to `notes`, or logged as a warning if there are none.
    """
    check_file(path, limit)
    data = path.read_bytes()
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if marked is None and data[:200].count(0) > len(data[:200]) / 8:
        marked = "utf-16-le" if data[1:200:2].count(0) > data[0:200:2].count(0) else "utf-16-be"
    text = _decoded(data, marked or "utf-8")
    if text is None and marked is None:
        page = encoding or page_that_spells(data, names)
        guess = None if page else likely_page(data)
        if page := page or guess:
            text = _decoded(data, page)
        if encoding and text is None:
            raise InputError(f"{path.name}: it is neither UTF-8 nor {encoding}, which the study's key encoding names")
        if guess and text:
            remark = (
                f"{path.name} is read as {guess}, which is a guess. {doubt(data, guess)}, "
                "save the file as UTF-8 or set the study's key encoding."
            )
            if notes is None:
                log.warning("%s", remark)
            else:
                notes.append(remark)
    if text is not None and "\0" in text:
        raise InputError(f"{path.name}: it holds a NUL character, so it is damaged or is not text")
    if text is None:
        raise InputError(
            f"{path.name}: its encoding is not clear; save it as UTF-8, or name its code page with the study's "
            "key encoding"
        )
    return re.sub(r"\r+\n|\r", "\n", text.lstrip("\ufeff").rstrip("\x1a"))


def _decoded(data: bytes, encoding: str) -> str | None:
    try:
        return data.decode(encoding)
    except UnicodeError:
        return None
    except LookupError:
        raise InputError(f"encoding: '{encoding}' is not a known code page; try cp1252 or gb18030") from None
