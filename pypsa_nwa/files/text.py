"""Decodes a text file, whatever saved it."""

import codecs
import re
from collections.abc import Iterable
from pathlib import Path

from pypsa_nwa.errors import InputError

MAX_BYTES = 500_000_000
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ("gb18030", "cp1252", "cp1250", "cp1251", "big5", "cp932", "cp949", "mac_roman", "cp850")
_RUSSIAN = re.compile(r"[А-Я]?[а-я]+")
_WESTERN = re.compile(r"[À-ÿŒœŠšŽžŸ€£¥°²³µ§©®±·«»–—‘’‚“”„…\xa0]{1,3}")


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
    that spells known `names`, or else Chinese or Western European if the text reads as only one.
    That last is a guess, and is added to `notes`.
    """
    check_file(path, limit)
    data = path.read_bytes()
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if marked is None and data[:200].count(0) > len(data[:200]) / 8:
        marked = "utf-16-le" if data[1:200:2].count(0) > data[0:200:2].count(0) else "utf-16-be"
    text = _decoded(data, marked or "utf-8")
    if text is None and marked is None:
        page = encoding or _spelling(data, names)
        if page is None and (page := _guess(data)) and notes is not None:
            notes.append(f"{path.name} is read as {page}; if its names look wrong, set the study's key encoding.")
        text = _decoded(data, page) if page else None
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


def _spelling(data: bytes, names: Iterable[str]) -> str | None:
    """The code page in which the data has the most of the known names that are not ASCII."""
    foreign = [name for name in names if not name.isascii()]
    readings = {page: _decoded(data, page) or "" for page in _CODE_PAGES}
    spelt = {page: sum(name in text for name in foreign) for page, text in readings.items()}
    return max(spelt, key=lambda page: spelt[page]) if any(spelt.values()) else None


def _guess(data: bytes) -> str | None:
    def reads_as(page: str, word: re.Pattern[str]) -> bool:
        text = _decoded(data, page)
        return text is not None and all(word.fullmatch(run) for run in re.findall(r"[^\0-\x7f]+", text))

    western, chinese = reads_as("cp1252", _WESTERN), _decoded(data, "gb2312")
    # Accents inside Latin words can decode as Chinese by chance, and so can Russian words.
    if chinese and not (western and re.search(r"[A-Za-z][^\0-\x7f]|[^\0-\x7f][a-z]", chinese)):
        return None if western or reads_as("cp1251", _RUSSIAN) else "gb18030"
    return "cp1252" if western else None
