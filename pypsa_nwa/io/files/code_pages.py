"""Tells the code page of a text that is not Unicode.

A table holds only a few foreign words, which is too little for a statistical detector alone. So a
code page counts only if the words look like its script, and the detector chooses among those left.
"""

import re
from collections.abc import Iterable

from charset_normalizer import from_bytes

_CODE_PAGES = ("gb18030", "cp1252", "cp1250", "cp1251", "big5", "cp932", "cp949", "mac_roman", "cp850")
_FOREIGN = re.compile(r"[^\0-\x7f]+")
_RUSSIAN = re.compile(r"[А-Я]?[а-я]+")
_CYRILLIC = re.compile(r"[А-ЯЁІЇЄҐ]*[а-яёіїєґ]*|[№«»–—\xa0]")
_WESTERN = re.compile(r"[À-ÿŒœŠšŽžŸ€£¥°²³µ§©®±·«»–—‘’‚“”„…\xa0]{1,3}")
# Polish and Chinese letters turn into these signs when they are read as Western European.
_SIGN_IN_A_WORD = re.compile(r"[£¥³§©®±][a-zß-ÿ]{2}|[a-z]{2}[£¥³§±]|[a-zß-ÿ]Ÿ|[£¥§©®±][À-ÿ_@^`|~]")
# So do short Russian words into accents alone, and UTF-8 with one damaged byte into pairs that start with Ã.
_NO_WESTERN_WORD = re.compile(r"(?<!\w)[À-ÿ]{3}(?!\w)|Ã[\xa0-\xbf]")
_JAPANESE = re.compile(r"[\u3000-\u30ff\u4e00-\u9fff\uff01-\uff5e]{2,}")
_IDEOGRAPHS = re.compile(r"[\u3000-\u303f\u4e00-\u9fff\uff01-\uff5e]{2,}")
_KANA_OR_DRAWING = re.compile(r"[\u2500-\u257f\u3040-\u312f]")
_BETWEEN_LATIN = re.compile(r"[A-Za-z][^\0-\x7f]|[^\0-\x7f][a-z]")
# Positions in Unicode's order of Hangul: the doubled first consonants, and the usual last ones.
_DOUBLED_INITIALS = (1, 4, 8, 10, 13)
_USUAL_FINALS = (0, 1, 4, 8, 16, 17, 21)
_VOWELS, _FINALS = 21, 28
# In real Korean, at least this share of the letters are everyday syllables.
_USUAL_SYLLABLE_SHARE = 0.85
# This many words are enough for the detector, and keep it quick.
_MOST_WORDS = 200
# The detector does not judge fewer than about ten letters, so the words are repeated.
_REPEATS = 8
# So high that the detector measures every text and rejects none.
_MOST_DISORDER = 10
# About one Chinese character in four decodes as an everyday syllable, so this many are no accident.
_SURELY_KOREAN = 5


def decoded(data: bytes, page: str) -> str:
    """The text in a code page, or nothing if the bytes are not valid in it."""
    try:
        return data.decode(page)
    except UnicodeError:
        return ""


def page_that_spells(data: bytes, names: Iterable[str]) -> str | None:
    """The code page in which the data has the most of the known names that are not ASCII."""
    foreign = [name for name in names if not name.isascii()]
    if not foreign:
        return None
    spelt = {}
    for page in _CODE_PAGES:
        text = decoded(data, page)
        spelt[page] = sum(name in text for name in foreign)
    return max(spelt, key=lambda page: spelt[page]) if any(spelt.values()) else None


def likely_page(data: bytes) -> str | None:
    """A guess from the text alone, or None if it reads equally well in several scripts, or in none."""
    latin = decoded(data, "cp1252")
    western = _reads_as(data, "cp1252", _WESTERN) and not _SIGN_IN_A_WORD.search(latin)
    chinese, korean = decoded(data, "gb2312"), _is_korean(decoded(data, "cp949"))
    traditional = _reads_as(data, "big5", _IDEOGRAPHS)
    # Accents inside Latin words can decode as Chinese by chance, and so can Russian words.
    if chinese and not (western and _BETWEEN_LATIN.search(chinese)):
        if western or _reads_as(data, "cp1251", _RUSSIAN) or (traditional and _KANA_OR_DRAWING.search(chinese)):
            return None
        if not korean:
            return "gb18030"
        many = len(set("".join(_FOREIGN.findall(chinese)))) >= _SURELY_KOREAN
        return "cp949" if many or _disorder(data, "cp949") < _disorder(data, "gb18030") else "gb18030"
    if western:
        return None if _NO_WESTERN_WORD.search(latin) else "cp1252"
    others = {
        "cp949": korean,
        "cp932": _reads_as(data, "cp932", _JAPANESE),
        "big5": traditional,
        "cp1251": _reads_as(data, "cp1251", _CYRILLIC) and not _BETWEEN_LATIN.search(decoded(data, "cp1251")),
    }
    possible = [page for page, fits in others.items() if fits]
    if len(possible) != 1:
        return None
    # Chinese with a rare character is not valid in gb2312, and may pass for one of the others.
    if _reads_as(data, "gb18030", _IDEOGRAPHS) and _disorder(data, "gb18030") <= _disorder(data, possible[0]):
        return None
    return possible[0]


def doubt(data: bytes, page: str) -> str:
    """A clause that shows a word in the guessed code page, and in its closest rival."""
    word = _first_foreign_word(decoded(data, page))
    rival = {"cp1252": "cp1250", "cp949": "gb18030"}.get(page)
    if page == "gb18030":
        rival = "cp949" if _is_korean(decoded(data, "cp949")) else "big5"
    other = _first_foreign_word(decoded(data, rival)) if rival else ""
    if other in ("", word):
        return f"If '{word}' looks wrong"
    return f"If '{word}' looks wrong (in {rival} it is '{other}')"


def _first_foreign_word(text: str) -> str:
    match = re.search(r"[A-Za-z]{0,12}[^\0-\x7f]\w{0,12}", text)
    return match[0] if match else ""


def _reads_as(data: bytes, page: str, word: re.Pattern[str]) -> bool:
    text = decoded(data, page)
    return bool(text) and all(word.fullmatch(run) for run in set(_FOREIGN.findall(text)))


def _is_korean(text: str) -> bool:
    """Whether nearly all letters are everyday Hangul syllables. Other scripts decode as rare ones."""
    letters = {letter for letter in set(text) if letter.isalpha() and not letter.isascii()}
    usual = 0
    for letter in letters:
        if "가" <= letter <= "힣":
            initial, rest = divmod(ord(letter) - ord("가"), _VOWELS * _FINALS)
            usual += initial not in _DOUBLED_INITIALS and rest % _FINALS in _USUAL_FINALS
    return bool(letters) and usual >= _USUAL_SYLLABLE_SHARE * len(letters)


def _disorder(data: bytes, page: str) -> float:
    """How unlike real text the detector finds the foreign words, from 0 upwards."""
    words = list(dict.fromkeys(_FOREIGN.findall(decoded(data, page))))[:_MOST_WORDS]
    match = from_bytes(" ".join(words * _REPEATS).encode(page), cp_isolation=[page], threshold=_MOST_DISORDER).best()
    return match.chaos if match else float("inf")
